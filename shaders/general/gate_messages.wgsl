// All messages of some gates, for the kernel that follows to find.
#import shared/each
#import general/encodings/gate

fn run(item: u32, lane: u32) {
    send_gate_messages(gate_at(item), false);
}

// λ = log q - m
#import shared/each
#import shared/active
#import shared/schedule
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers

fn run(item: u32, lane: u32) {
    let slot = slots[schedule[item]];
    for (var state = lane; state < select(0u, slot.states, is_awake(slot.variable)); state += TEAM) {
        multipliers[slot.values + state] = beliefs[slot.belief + state] - messages[slot.values + state];
    }
}

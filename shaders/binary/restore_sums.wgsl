// The sums of the messages of a state that was loaded.
#import shared/each
#import shared/pairs/wiring/$wiring
#import binary/messages
#import binary/message_sum

fn run(variable: u32, lane: u32) {
    sums[rank_of(variable)] = message_sum(variable);
}

// Belief propagation: log q = -c + Σ m.
#import shared/each
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import binary/message_sum

fn run(variable: u32, lane: u32) {
    beliefs[variable] = message_sum(variable) - fields[rank_of(variable)];
}

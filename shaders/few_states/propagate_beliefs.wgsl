// Belief propagation: log q = -c + Σ m.
#import shared/each
#import shared/pairs/wiring/$wiring
#import few_states/links/$wiring
#import few_states/buffers

alias Sum = Vector;

fn with_link(sum: Sum, link: Link) -> Sum {
    return plus(sum, 1.0, message_at(link.slot));
}

fn run(variable: u32, lane: u32) {
    set_belief(variable, levelled(minus(over_links(variable, Vector()), costs_of(variable))));
}

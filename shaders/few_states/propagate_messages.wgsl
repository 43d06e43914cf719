// Belief propagation: both messages of an edge, from the old ones.
#import shared/each
#import shared/params
#import shared/pairs/wiring/$wiring
#import few_states/buffers
#import few_states/tables

fn set_damped(slot: u32, old: Vector, input: Vector) {
    let fresh = message(slot, input);
    set_message(slot, plus(fresh, params.damping, minus(old, fresh)));
}

fn run(item: u32, lane: u32) {
    for (var number = 0u; number < EDGES_PER_ITEM; number++) {
        let edge = edge_of(item, number);
        if edge.ends.x != NONE {
            let slot = 2u * edge.index;
            let first = message_at(slot);
            let second = message_at(slot + 1u);
            set_damped(slot, first, minus(belief_of(edge.ends.y), second));
            set_damped(slot + 1u, second, minus(belief_of(edge.ends.x), first));
        }
    }
}

// Belief propagation: both messages of an edge, from the old ones.
#import shared/each
#import shared/params
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import binary/messages
#import binary/spins

fn run(item: u32, lane: u32) {
    for (var number = 0u; number < EDGES_PER_ITEM; number++) {
        let edge = edge_of(item, number);
        if edge.ends.x != NONE {
            let at = vec2u(message_place(2u * edge.index), message_place(2u * edge.index + 1u));
            let old = Pair(messages[at.x], messages[at.y]);
            let coupling = coupling_of(edge.index);
            let fresh = Pair(message(beliefs[edge.ends.y] - old.y, coupling), message(beliefs[edge.ends.x] - old.x, coupling));
            let damped = fresh + params.damping * (old - fresh);
            messages[at.x] = damped.x;
            messages[at.y] = damped.y;
        }
    }
}

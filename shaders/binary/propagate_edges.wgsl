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
            let slot = 2u * edge.index;
            let old = Pair(messages[slot], messages[slot + 1u]);
            let coupling = coupling_of(edge.index);
            let fresh = Pair(message(beliefs[edge.ends.y] - old.y, coupling), message(beliefs[edge.ends.x] - old.x, coupling));
            let damped = fresh + params.damping * (old - fresh);
            messages[slot] = damped.x;
            messages[slot + 1u] = damped.y;
        }
    }
}

// Belief propagation: all messages of a factor, from the old ones.
#import shared/each
#import shared/params
#import shared/pairs/wiring/$wiring
#import few_states/buffers
#import $formulas

fn set_damped(slot: u32, old: Vector, inputs: Others) {
    let fresh = message(slot, inputs);
    set_message(slot, plus(fresh, params.damping, minus(old, fresh)));
}

fn run(item: u32, lane: u32) {
    for (var number = 0u; number < EDGES_PER_ITEM; number++) {
        let edge = edge_of(item, number);
        if edge.ends.x != NONE {
            let slot = ARITY * edge.index;
            var old: Sides;
            #each old[SIDE] = message_at(slot + SIDEu);
            var inputs: Sides;
            #each inputs[SIDE] = minus(belief_of(end_of(edge, SIDEu)), old[SIDE]);
            if LOOPS_OVER_SIDES {
                for (var side = 0u; side < ARITY; side++) {
                    set_damped(slot + side, message_at(slot + side), without(inputs, side));
                }
            } else {
                #each set_damped(slot + SIDEu, old[SIDE], without(inputs, SIDEu));
            }
        }
    }
}

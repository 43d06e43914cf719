// The factor update and the dual step in one pass, with no stored Q.
#import shared/each
#import shared/params
#import shared/pairs/wiring/$wiring
#import few_states/buffers
#import $formulas

// Where the vectors are large, they wait in memory and not in registers: a belief in the place of the old marginal.
const RELOADS = STATES > 5u || ARITY > 2u;

fn moved_potential(slot: u32, belief: Vector) -> Vector {
    let old = potential_at(slot);
    let goal = plus(multiplier_at(slot), params.penalty, minus(belief, marginal_at(slot)));
    let potential = levelled(plus(old, params.pull, minus(goal, old)));
    if RELOADS {
        set_marginal(slot, belief);
    }
    set_potential(slot, potential);
    return potential;
}

fn dual_step(slot: u32, held_belief: Vector, held_potential: Vector, others: Others) {
    let fresh = message(slot, others);
    var belief = held_belief;
    var potential = held_potential;
    if RELOADS {
        belief = marginal_at(slot);
        potential = potential_at(slot);
    }
    let marginal = levelled(plus(potential, 1.0, fresh));
    set_marginal(slot, marginal);
    set_multiplier(slot, plus(multiplier_at(slot), params.penalty, minus(belief, marginal)));
}

fn run(item: u32, lane: u32) {
    for (var number = 0u; number < EDGES_PER_ITEM; number++) {
        let edge = edge_of(item, number);
        if edge.ends.x != NONE {
            let slot = ARITY * edge.index;
            var at_ends: Sides;
            #each at_ends[SIDE] = belief_of(end_of(edge, SIDEu));
            var moved: Sides;
            #each moved[SIDE] = moved_potential(slot + SIDEu, at_ends[SIDE]);
            if LOOPS_OVER_SIDES {
                for (var side = 0u; side < ARITY; side++) {
                    var others: Others;
                    others[0] = potential_at(slot + 1u - side);
                    dual_step(slot + side, Vector(), Vector(), others);
                }
            } else {
                #each dual_step(slot + SIDEu, at_ends[SIDE], moved[SIDE], without(moved, SIDEu));
            }
        }
    }
}

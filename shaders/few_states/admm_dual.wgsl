// The edge update and the dual step in one pass, with no stored Q.
#import shared/each
#import shared/params
#import shared/pairs/wiring/$wiring
#import few_states/buffers
#import few_states/tables

fn moved_potential(slot: u32, belief: Vector) -> Vector {
    let old = potential_at(slot);
    let goal = plus(multiplier_at(slot), params.penalty, minus(belief, marginal_at(slot)));
    let potential = levelled(plus(old, params.pull, minus(goal, old)));
    set_potential(slot, potential);
    return potential;
}

fn dual_step(slot: u32, belief: Vector, potential: Vector, other: Vector) {
    let marginal = levelled(plus(potential, 1.0, message(slot, other)));
    set_marginal(slot, marginal);
    set_multiplier(slot, plus(multiplier_at(slot), params.penalty, minus(belief, marginal)));
}

fn run(item: u32, lane: u32) {
    for (var number = 0u; number < EDGES_PER_ITEM; number++) {
        let edge = edge_of(item, number);
        if edge.ends.x != NONE {
            let slot = 2u * edge.index;
            let first_belief = belief_of(edge.ends.x);
            let second_belief = belief_of(edge.ends.y);
            let first = moved_potential(slot, first_belief);
            let second = moved_potential(slot + 1u, second_belief);
            dual_step(slot, first_belief, first, second);
            dual_step(slot + 1u, second_belief, second, first);
        }
    }
}

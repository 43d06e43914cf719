// The edge update and the dual step in one pass, with no stored Q.
#import shared/each
#import shared/params
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import $formulas

fn run(item: u32, lane: u32) {
    for (var number = 0u; number < EDGES_PER_ITEM; number++) {
        let edge = edge_of(item, number);
        if edge.ends.x != NONE {
            var at_ends = Pair(beliefs[edge.ends.x], beliefs[edge.ends.y]);
            var multiplier = multipliers[edge.index];
            let old = potentials[edge.index];
            let potential = old + params.pull * (multiplier + params.penalty * (at_ends - marginals[edge.index]) - old);
            // The old marginal has been used, so its place can hold the beliefs meanwhile.
            if RELOADS {
                marginals[edge.index] = at_ends;
            }
            potentials[edge.index] = potential;
            let marginal = log_marginals(edge.index, potential);
            if RELOADS {
                at_ends = marginals[edge.index];
                multiplier = multipliers[edge.index];
            }
            marginals[edge.index] = marginal;
            multipliers[edge.index] = multiplier + params.penalty * (at_ends - marginal);
        }
    }
}

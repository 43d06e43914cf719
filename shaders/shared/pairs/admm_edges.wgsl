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
            let at_ends = Pair(beliefs[edge.ends.x], beliefs[edge.ends.y]);
            let multiplier = multipliers[edge.index];
            let old = potentials[edge.index];
            let potential = old + params.pull * (multiplier + params.penalty * (at_ends - marginals[edge.index]) - old);
            let marginal = log_marginals(edge.index, potential);
            potentials[edge.index] = potential;
            marginals[edge.index] = marginal;
            multipliers[edge.index] = multiplier + params.penalty * (at_ends - marginal);
        }
    }
}

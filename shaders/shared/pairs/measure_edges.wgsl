// The primal residual, and the edges' terms of the dual. An edge counts in the part that owns its second end.
#import shared/reduce
#import shared/params
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import $formulas

fn measure(item: u32, lane: u32) -> vec3f {
    var result = vec3f();
    for (var number = 0u; number < EDGES_PER_ITEM; number++) {
        let edge = edge_of(item, number);
        if edge.ends.x != NONE && is_owned(edge.ends.y) {
            let marginal = marginals[edge.index];
            let multiplier = multipliers[edge.index];
            let primal = belief_divergence(beliefs[edge.ends.x], marginal[0]) + belief_divergence(beliefs[edge.ends.y], marginal[1]);
            let dual = edge_divergence(edge.index, potentials[edge.index], multiplier);
            result = join(result, vec3f(primal, dual, max(magnitude(multiplier[0]), magnitude(multiplier[1]))));
        }
    }
    return result;
}

// The variables' terms of the dual residual.
#import shared/reduce
#import shared/params
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import shared/pairs/links/$wiring
#import $formulas

struct Sum {
    belief: Value,
    // c + Σ λ - (d - 1) log q, summed as small differences, which round less.
    excess: Value,
}

fn with_link(sum: Sum, link: Link) -> Sum {
    return Sum(sum.belief, sum.excess + max(multipliers[link.slot / 2u][link.slot % 2u] - sum.belief, Value(LOWEST)));
}

fn measure(variable: u32, lane: u32) -> vec3f {
    let belief = beliefs[variable];
    let excess = over_links(variable, Sum(belief, fields[rank_of(variable)] + belief)).excess;
    let others = degree_of(variable) - 1.0;
    return vec3f(0.0, belief_divergence(belief, belief + excess / select(others, -1.0, others == 0.0)), 0.0);
}

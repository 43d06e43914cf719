// The ADMM's primal residual, and the variables' terms of its dual one.
#import shared/reduce
#import shared/pairs/wiring/$wiring
#import few_states/links/$wiring
#import few_states/buffers

struct Sum {
    log_belief: Vector,
    belief: Distribution,
    // c + Σ λ - (d - 1) log q, summed as small differences, which round less.
    excess: Vector,
    result: vec3f,
}

fn with_link(sum: Sum, link: Link) -> Sum {
    let multiplier = multiplier_at(link.slot);
    let own = vec3f(divergence(sum.belief, minus(sum.log_belief, marginal_at(link.slot))), 0.0, magnitude(multiplier));
    return Sum(sum.log_belief, sum.belief, plus(sum.excess, 1.0, minus(multiplier, sum.log_belief)), join(sum.result, own));
}

fn measure(variable: u32, lane: u32) -> vec3f {
    let log_belief = belief_of(variable);
    let sum = over_links(variable, Sum(log_belief, normalised(log_belief), plus(costs_of(variable), 1.0, log_belief), vec3f()));
    let dual = divergence(sum.belief, plus(Vector(), -1.0 / (degree_of(variable) - 1.0), sum.excess));
    return sum.result + vec3f(0.0, dual, 0.0);
}

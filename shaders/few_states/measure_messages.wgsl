// Both residuals of a state that is held as messages.
#import shared/reduce
#import shared/pairs/residuals
#import shared/pairs/wiring/$wiring
#import few_states/links/$wiring
#import few_states/buffers
#import few_states/inputs
#import $formulas

struct Sum {
    log_belief: Vector,
    belief: Distribution,
    messages: Vector,
    result: vec3f,
}

fn with_link(sum: Sum, link: Link) -> Sum {
    let held = message_at(link.slot);
    let fresh = message(link.slot, inputs_of(link));
    let own = vec3f(divergence(sum.belief, minus(held, fresh)), 0.0, magnitude(minus(sum.log_belief, held)));
    return Sum(sum.log_belief, sum.belief, plus(sum.messages, 1.0, held), join(sum.result, own));
}

fn measure(variable: u32, lane: u32) -> vec3f {
    if has_current_terms(variable) {
        return kept_terms(variable);
    }
    let log_belief = belief_of(variable);
    let sum = over_links(variable, Sum(log_belief, normalised(log_belief), Vector(), vec3f()));
    let misfit = minus(minus(sum.messages, costs_of(variable)), log_belief);
    var result = sum.result;
    result.y = divergence(sum.belief, plus(Vector(), 1.0 / (degree_of(variable) - 1.0), misfit));
    keep_terms(variable, result);
    return result;
}

// Both residuals of a state that is held as messages.
#import shared/reduce
#import shared/pairs/residuals
#import shared/params
#import shared/math
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import shared/pairs/links/$wiring
#import binary/messages

struct Sum {
    belief: f32,
    messages: f32,
    result: vec3f,
}

fn with_link(sum: Sum, link: Link) -> Sum {
    let held = messages[message_place(link.slot)];
    let own = vec3f(log_odds_divergence(sum.belief, incoming(link, coupling_of(link.slot / 2u)) - held), 0.0, abs(sum.belief - held));
    return Sum(sum.belief, sum.messages + held, join(sum.result, own));
}

fn measure(variable: u32, lane: u32) -> vec3f {
    if has_current_terms(variable) {
        return kept_terms(variable);
    }
    let belief = beliefs[variable];
    let sum = over_links(variable, Sum(belief, -fields[rank_of(variable)], vec3f()));
    var result = sum.result;
    result.y = log_odds_divergence(belief, (belief - sum.messages) / (degree_of(variable) - 1.0));
    keep_terms(variable, result);
    return result;
}

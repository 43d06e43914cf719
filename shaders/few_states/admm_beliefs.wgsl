// log q = ((d - 1) log q - c - Σ (λ - ρ u)) / (ρ d)
#import shared/each
#import shared/params
#import shared/pairs/wiring/$wiring
#import few_states/links/$wiring
#import few_states/buffers

alias Sum = Vector;

fn with_link(sum: Sum, link: Link) -> Sum {
    return plus(sum, 1.0, plus(multiplier_at(link.slot), -params.penalty, marginal_at(link.slot)));
}

fn run(variable: u32, lane: u32) {
    let degree = degree_of(variable);
    let negated = plus(over_links(variable, costs_of(variable)), 1.0 - degree, belief_of(variable));
    set_belief(variable, levelled(plus(Vector(), -1.0 / (params.penalty * degree), negated)));
}

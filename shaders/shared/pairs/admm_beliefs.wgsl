// log q = ((d - 1) log q - c - Σ (λ - ρ u)) / (ρ d)
#import shared/each
#import shared/params
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import shared/pairs/links/$wiring

alias Sum = Value;

fn with_link(sum: Sum, link: Link) -> Sum {
    return sum + multipliers[link.slot / 2u][link.slot % 2u] - params.penalty * marginals[link.slot / 2u][link.slot % 2u];
}

fn run(variable: u32, lane: u32) {
    let sum = over_links(variable, fields[rank_of(variable)]);
    let degree = degree_of(variable);
    beliefs[variable] = (max(degree - 1.0, 0.0) * beliefs[variable] - sum) / select(params.penalty * degree, 1.0, degree == 0.0);
}

// log q = ((d - 1) log q - c - Σ (λ - ρ u)) / (ρ d)
#import shared/each
#import shared/params
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring

fn run(variable: u32, lane: u32) {
    var sum = fields[variable];
    var degree = 0.0;
    let range = link_range(variable);
    for (var number = range.x; number < range.y; number++) {
        let slot = link_of(variable, number).slot;
        if slot != NONE {
            sum += multipliers[slot / 2u][slot % 2u] - params.penalty * marginals[slot / 2u][slot % 2u];
            degree += 1.0;
        }
    }
    beliefs[variable] = (max(degree - 1.0, 0.0) * beliefs[variable] - sum) / select(params.penalty * degree, 1.0, degree == 0.0);
}

// The variables' share of the dual residual.
#import shared/reduce
#import shared/params
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import $formulas

fn measure(variable: u32, lane: u32) -> vec3f {
    let belief = beliefs[variable];
    // c + Σ λ - (d - 1) log q, summed as small differences, which round less.
    var excess = fields[variable] + belief;
    var others = -1.0;
    let range = link_range(variable);
    for (var number = range.x; number < range.y; number++) {
        let slot = link_of(variable, number).slot;
        if slot != NONE {
            excess += max(multipliers[slot / 2u][slot % 2u] - belief, Value(LOWEST));
            others += 1.0;
        }
    }
    return vec3f(0.0, belief_divergence(belief, belief + excess / select(others, -1.0, others == 0.0)), 0.0);
}

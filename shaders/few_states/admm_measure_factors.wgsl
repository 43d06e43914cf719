// The factors' terms of the ADMM's dual residual. A factor counts in the part that owns its second variable.
#import shared/reduce
#import shared/params
#import shared/pairs/wiring/$wiring
#import few_states/buffers
#import $formulas

// A potential, and what it exceeds its multiplier by.
fn held_and_excess(slot: u32, state: u32) -> vec2f {
    let held = potentials[word_of(slot, state)];
    return vec2f(held, max(held - multipliers[word_of(slot, state)], LOWEST));
}

// An entry's log in the factor's belief, and what that exceeds the log that the multipliers imply by; or the reverse.
fn log_and_excess(factor: u32, entry: u32, is_reversed: bool) -> vec2f {
    var sums = vec2f();
    #each sums += held_and_excess(ARITY * factor + SIDEu, entry / TABLE_STRIDES[SIDE] % STATES);
    let cost = cost_of_entry(factor, entry);
    let alpha = select(params.alpha, 1.0, is_gate(factor));
    let log = sums.x - alpha * cost;
    let excess = select(sums.y + (1.0 - alpha) * cost, 0.0, cost >= FORBIDDEN);
    return select(vec2f(log, excess), vec2f(log - excess, -excess), is_reversed);
}

fn factor_divergence(factor: u32, is_reversed: bool) -> f32 {
    var top = LOWEST;
    var sums = vec2f();
    for (var entry = 0u; entry < ENTRIES; entry++) {
        let own = log_and_excess(factor, entry, is_reversed);
        let raised = max(top, own.x);
        sums = sums * decay(top - raised) + vec2f(1.0, own.y) * decay(own.x - raised);
        top = raised;
    }
    let origin = vec2f(top + log(sums.x), sums.y / sums.x);
    var other_top = 0.0;
    for (var entry = 0u; entry < ENTRIES; entry++) {
        let own = log_and_excess(factor, entry, is_reversed) - origin;
        other_top = max(other_top, own.x - own.y);
    }
    sums = vec2f();
    for (var entry = 0u; entry < ENTRIES; entry++) {
        let own = log_and_excess(factor, entry, is_reversed) - origin;
        sums += divergence_sums(own.x, decay(min(own.x, 0.0)), own.y, other_top);
    }
    return divergence_of_sums(sums, other_top);
}

fn measure(item: u32, lane: u32) -> vec3f {
    var dual = 0.0;
    for (var number = 0u; number < EDGES_PER_ITEM; number++) {
        let edge = edge_of(item, number);
        if edge.ends.x != NONE && is_owned(edge.ends.y) {
            // A gate's term is the sum of the divergences both ways.
            for (var way = 0u; way <= u32(is_gate(edge.index)); way++) {
                dual += factor_divergence(edge.index, way == 1u);
            }
        }
    }
    return vec3f(0.0, dual, 0.0);
}

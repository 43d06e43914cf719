// The edges' terms of the ADMM's dual residual. An edge counts in the part that owns its second end.
#import shared/reduce
#import shared/params
#import shared/pairs/wiring/$wiring
#import few_states/buffers
#import few_states/tables

// An entry's log in the edge's belief, and what that exceeds the log that the multipliers imply by.
fn log_and_excess(slot: u32, entry: u32) -> vec2f {
    let words = vec2u(word_of(slot, entry / STATES), word_of(slot + 1u, entry % STATES));
    let cost = cost_of(slot, entry / STATES, entry % STATES);
    let held = vec2f(potentials[words.x], potentials[words.y]);
    let excess = max(held - vec2f(multipliers[words.x], multipliers[words.y]), vec2f(LOWEST));
    return vec2f(held.x + held.y - params.alpha * cost, select(excess.x + excess.y + (1.0 - params.alpha) * cost, 0.0, cost >= FORBIDDEN));
}

fn edge_divergence(slot: u32) -> f32 {
    var top = LOWEST;
    var sums = vec2f();
    for (var entry = 0u; entry < STATES * STATES; entry++) {
        let own = log_and_excess(slot, entry);
        let raised = max(top, own.x);
        sums = sums * decay(top - raised) + vec2f(1.0, own.y) * decay(own.x - raised);
        top = raised;
    }
    let origin = vec2f(top + log(sums.x), sums.y / sums.x);
    var other_top = 0.0;
    for (var entry = 0u; entry < STATES * STATES; entry++) {
        let own = log_and_excess(slot, entry) - origin;
        other_top = max(other_top, own.x - own.y);
    }
    sums = vec2f();
    for (var entry = 0u; entry < STATES * STATES; entry++) {
        let own = log_and_excess(slot, entry) - origin;
        sums += divergence_sums(own.x, decay(min(own.x, 0.0)), own.y, other_top);
    }
    return divergence_of_sums(sums, other_top);
}

fn measure(item: u32, lane: u32) -> vec3f {
    var dual = 0.0;
    for (var number = 0u; number < EDGES_PER_ITEM; number++) {
        let edge = edge_of(item, number);
        if edge.ends.x != NONE && is_owned(edge.ends.y) {
            dual += edge_divergence(2u * edge.index);
        }
    }
    return vec3f(0.0, dual, 0.0);
}

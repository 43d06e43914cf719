// The edges' terms of the dual residual. An edge counts in the part that owns its second end.
#import shared/reduce
#import shared/params
#import shared/threads/$threads
#import shared/slots/buffers
#import dense/tensors

fn implied_log_belief(first: Slot, second: Slot, entry: u32) -> f32 {
    let states = states_of(entry, second);
    return multipliers[first.values + states.x] + multipliers[second.values + states.y] - costs[first.table + entry];
}

fn measure(edge: u32, lane: u32) -> vec3f {
    let first = slots[2u * edge];
    let second = slots[2u * edge + 1u];
    let entries = select(0u, first.states * second.states, is_owned(second.variable));
    var total = NO_TERMS;
    for (var entry = lane; entry < entries; entry += TEAM) {
        total = with_term(total, implied_log_belief(first, second, entry));
    }
    total = team_log_total(total);
    var dual = 0.0;
    for (var entry = lane; entry < entries; entry += TEAM) {
        dual += log_divergence_term(joint[first.table + entry], normalised(implied_log_belief(first, second, entry), total));
    }
    return vec3f(0.0, dual, 0.0);
}

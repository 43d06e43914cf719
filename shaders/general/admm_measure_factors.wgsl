// The factors' share of the dual residual. A factor is measured from its last slot, in the part that owns that variable.
#import shared/reduce
#import shared/params
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers
#import $constants

@group(0) @binding(16) var<storage, read> last_slots: array<u32>;

// The unnormalised log belief of one entry: as the potentials have it, and as the multipliers imply.
// `number` counts the entries in which the slot has this state.
fn entry_logs(slot: Slot, state: u32, number: u32) -> vec2f {
    var logs = inputs_at(slot.values + state);
    var cost_at = slot.table + select(number * slot.states + state, u32(number != state), slot.encoding == POTTS);
    if HAS_ENTRIES && slot.encoding == ENTRIES {
        cost_at = tables[slot.table + state] + number * (slot.others + 1u);
        for (var other = 1u; other <= slot.others; other++) {
            logs += inputs_at(slot.factor_values + tables[cost_at + other]);
        }
    } else {
        logs += inputs_at(other_values(slot) + number);
    }
    return logs - vec2f(params.alpha, 1.0) * table_value(cost_at);
}

fn inputs_at(at: u32) -> vec2f {
    return vec2f(potentials[at], multipliers[at]);
}

fn entry_count(slot: Slot, state: u32) -> u32 {
    if HAS_ENTRIES && slot.encoding == ENTRIES {
        return (tables[slot.table + state + 1u] - tables[slot.table + state]) / (slot.others + 1u);
    }
    return slot.others;
}

fn measure(factor: u32, lane: u32) -> vec3f {
    let slot = slots[last_slots[factor]];
    let states = select(0u, slot.states, is_owned(slot.variable));
    var held = NO_TERMS;
    var implied = NO_TERMS;
    for (var state = lane; state < states; state += TEAM) {
        let count = entry_count(slot, state);
        for (var number = 0u; number < count; number++) {
            let logs = entry_logs(slot, state, number);
            held = with_term(held, logs.x);
            implied = with_term(implied, logs.y);
        }
    }
    held = team_log_total(held, lane);
    implied = team_log_total(implied, lane);
    var dual = 0.0;
    for (var state = lane; state < states; state += TEAM) {
        let count = entry_count(slot, state);
        for (var number = 0u; number < count; number++) {
            let logs = entry_logs(slot, state, number);
            dual += log_divergence_term(normalised(logs.x, held), normalised(logs.y, implied));
        }
    }
    return vec3f(0.0, dual, 0.0);
}

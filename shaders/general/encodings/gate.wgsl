// A gate's messages, by one thread. `src/model/factor/gate/sums.rs` says how; here every pair is of logs.
// The messages from a gate's inputs go to `marginals`, and the ones that the multipliers imply to `slot_residuals`.
#import shared/math
#import shared/slots/buffers
#import general/buffers
#import $constants

const PARITY = 0u;
const ANY = 1u;
const NEVER = -1e30;

// The first slot of an item of the list of gates.
fn gate_at(item: u32) -> Slot {
    return slots[tables[GATE_SLOTS + item]];
}

fn log_add(a: f32, b: f32) -> f32 {
    return max(a, b) + log_one_plus(decay(-abs(a - b)));
}

fn log_dot(a: vec2f, b: vec2f) -> f32 {
    return log_add(a.x + b.x, a.y + b.y);
}

fn levelled(logs: vec2f) -> vec2f {
    return max(logs - max(logs.x, logs.y), vec2f(NEVER));
}

fn pair_at(at: u32) -> vec2f {
    return vec2f(table_value(at), table_value(at + 1u));
}

fn gate_input(gate: Slot, place: u32, implied: bool) -> vec2f {
    let first = inputs_at(gate.values + 2u * place);
    let second = inputs_at(gate.values + 2u * place + 1u);
    return levelled(select(vec2f(first.x, second.x), vec2f(first.y, second.y), implied));
}

fn keep(gate: Slot, place: u32, implied: bool, logs: vec2f) {
    let at = gate.values + 2u * place;
    if implied {
        slot_residuals[at] = logs.x;
        slot_residuals[at + 1u] = logs.y;
    } else {
        marginals[at] = logs.x;
        marginals[at + 1u] = logs.y;
    }
}

fn kept(gate: Slot, place: u32, implied: bool) -> vec2f {
    let at = gate.values + 2u * place;
    return select(vec2f(marginals[at], marginals[at + 1u]), vec2f(slot_residuals[at], slot_residuals[at + 1u]), implied);
}

// Turns a pair for the states into one for the inactive and the active state, and back.
fn by_activity(gate: Slot, place: u32, logs: vec2f) -> vec2f {
    return select(logs.yx, logs, tables[gate.table + 7u + 3u * place] == 1u);
}

fn if_active(gate: Slot, place: u32) -> vec2f {
    return pair_at(gate.table + 8u + 3u * place);
}

fn firing(gate: Slot, place: u32, implied: bool) -> vec2f {
    let logs = by_activity(gate, place, gate_input(gate, place, implied));
    let chances = if_active(gate, place) + logs.y;
    return vec2f(log_add(logs.x, chances.x), chances.y);
}

fn join_firings(logic: u32, first: vec2f, second: vec2f) -> vec2f {
    let both = first.y + second.y;
    let idle = log_add(first.x + second.x, select(3.0 * NEVER, both, logic == PARITY));
    return levelled(vec2f(idle, log_add(log_dot(first, second.yx), select(3.0 * NEVER, both, logic == ANY))));
}

fn outcomes_beside(logic: u32, outcomes: vec2f, others: vec2f) -> vec2f {
    let if_twice = select(select(NEVER, outcomes.y, logic == ANY), outcomes.x, logic == PARITY);
    return levelled(vec2f(log_dot(outcomes, others), log_dot(vec2f(outcomes.y, if_twice), others)));
}

fn send_gate_messages(gate: Slot, implied: bool) {
    let logic = tables[gate.table + 1u];
    let count = tables[gate.table + 2u];
    var before = vec2f(0.0, NEVER);
    for (var place = 0u; place < count; place++) {
        keep(gate, place, implied, before);
        before = join_firings(logic, before, firing(gate, place, implied));
    }
    var after = -pair_at(gate.table + 3u);
    if count == gate.others {
        let if_true = -pair_at(gate.table + 5u);
        keep(gate, count, implied, vec2f(log_dot(before, after), log_dot(before, if_true)));
        let output = gate_input(gate, count, implied);
        after = vec2f(log_dot(output, vec2f(after.x, if_true.x)), log_dot(output, vec2f(after.y, if_true.y)));
    }
    for (var left = count; left > 0u; left--) {
        let place = left - 1u;
        let own = outcomes_beside(logic, after, kept(gate, place, implied));
        keep(gate, place, implied, by_activity(gate, place, vec2f(own.x, log_dot(own, if_active(gate, place)))));
        after = outcomes_beside(logic, after, firing(gate, place, implied));
    }
}

// The gates' terms of the dual residual. A gate is measured in the part that owns its first variable.
#import shared/reduce
#import shared/params
#import general/encodings/gate

fn probability(log_odds: f32) -> f32 {
    let odds = decay(-abs(log_odds));
    return select(odds, 1.0, log_odds > 0.0) / (1.0 + odds);
}

fn measure(item: u32, lane: u32) -> vec3f {
    let gate = gate_at(item);
    if lane != 0u || !is_owned(gate.variable) {
        return vec3f();
    }
    send_gate_messages(gate, true);
    var sum = 0.0;
    for (var place = 0u; place <= gate.others; place++) {
        let held = kept(gate, place, false);
        let multipliers = gate_input(gate, place, true);
        let implied = kept(gate, place, true) + multipliers;
        let shift = gate_input(gate, place, false) - multipliers;
        // From the rarer state, whose probability keeps its relative accuracy.
        let rarer = select(vec2f(-1.0, 1.0), vec2f(1.0, -1.0), held.y > held.x);
        sum += (probability(dot(rarer, held)) - probability(dot(rarer, implied))) * dot(rarer, shift);
    }
    return vec3f(0.0, abs(sum), 0.0);
}

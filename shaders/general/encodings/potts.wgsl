// Messages from a Potts table.
#import shared/params
#import shared/math
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers
#import $constants

// The sum of the weights below the largest, and how many are the largest: apart, so that taking one away cannot cancel.
fn potts_sums(slot: Slot, states: u32, lane: u32) -> vec2f {
    var sums = vec2f();
    for (var other = lane; other < select(0u, states, slot.encoding == POTTS); other += TEAM) {
        let at = other_values(slot) + other;
        sums += select(vec2f(weights[at], 0.0), vec2f(0.0, 1.0), potentials[at] == 0.0);
    }
    return vec2f(team_sum(sums.x, lane), team_sum(sums.y, lane));
}

fn potts_message(slot: Slot, state: u32, sums: vec2f) -> f32 {
    let at = other_values(slot) + state;
    // Without the max, a compiler may add the small sum to the count first, and lose it.
    let rest = select(sums.x - weights[at] + sums.y, sums.x + max(sums.y - 1.0, 0.0), potentials[at] == 0.0);
    let same = potentials[at] - params.alpha * table_value(slot.table);
    let different = log(max(rest, 1e-30)) - params.alpha * table_value(slot.table + 1u);
    return max(same, different) + log_one_plus(decay(-abs(same - different)));
}

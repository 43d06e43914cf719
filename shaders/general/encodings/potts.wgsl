// Messages from a Potts table.
#import shared/params
#import shared/math
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers
#import $constants

// The sum of the weights below the largest, and how many are the largest: apart, so that taking one away cannot cancel.
// `top` is the largest input.
fn potts_sums(slot: Slot, top: f32, lane: u32) -> vec2f {
    var sums = vec2f();
    for (var other = lane; other < select(0u, slot.states, slot.encoding == POTTS); other += TEAM) {
        let input = input_at(other_values(slot) + other);
        sums += select(vec2f(decay(input - top), 0.0), vec2f(0.0, 1.0), input == top);
    }
    return vec2f(team_sum(sums.x), team_sum(sums.y));
}

fn potts_message(slot: Slot, state: u32, top: f32, sums: vec2f) -> f32 {
    let input = input_at(other_values(slot) + state);
    // Without the max, a compiler may add the small sum to the count first, and lose it.
    let rest = select(sums.x - decay(input - top) + sums.y, sums.x + max(sums.y - 1.0, 0.0), input == top);
    let same = min(input - top, 0.0) - alpha_of(slot) * table_value(slot.table);
    let different = log(max(rest, 1e-30)) - alpha_of(slot) * table_value(slot.table + 1u);
    return max(same, different) + log_one_plus(decay(-abs(same - different)));
}

// Messages from a band: the sum of all inputs at the far cost, and what the near ones add to that.
#import shared/math
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers
#import $constants

// `top` is the largest input.
fn band_sum(slot: Slot, top: f32, lane: u32) -> f32 {
    var sum = 0.0;
    for (var other = lane; other < select(0u, slot.states, slot.encoding == BAND); other += TEAM) {
        sum += decay(input_at(other_values(slot) + other) - top);
    }
    return team_sum(sum);
}

fn band_message(slot: Slot, state: u32, top: f32, sum: f32) -> f32 {
    let reach = tables[slot.table];
    let far = decay(-alpha_of(slot) * table_value(slot.table + 1u + reach));
    var total = far * sum;
    for (var other = max(state + 1u, reach) - reach; other < min(state + reach, slot.states); other++) {
        let cost = table_value(slot.table + 1u + max(other, state) - min(other, state));
        total += decay(input_at(other_values(slot) + other) - top) * (decay(-alpha_of(slot) * cost) - far);
    }
    return log(total);
}

// The entries of a large dense table. Its slots are always cut into pieces.
#import shared/slots/buffers
#import general/buffers

fn tensor_entry_count(slot: Slot) -> u32 {
    return tables[slot.table + 2u];
}

fn tensor_cost_at(slot: Slot, state: u32, number: u32) -> u32 {
    let stride = tables[slot.table + 1u];
    return slot.table + tables[slot.table] + (number / stride * slot.states + state) * stride + number % stride;
}

fn tensor_inputs(slot: Slot, number: u32) -> vec2f {
    var sum = vec2f();
    var rest = number;
    for (var other = slot.others; other > 0u; other--) {
        let states = tables[slot.table + 1u + 2u * other];
        sum += inputs_at(slot.factor_values + tables[slot.table + 2u + 2u * other] + rest % states);
        rest /= states;
    }
    return sum;
}

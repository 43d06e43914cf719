// A table's entries one by one, in whichever encoding it has. `number` counts those in which the slot has one state.
#import shared/params
#import shared/slots/buffers
#import general/buffers
#import general/encodings/tensor
#import $constants

fn entry_count(slot: Slot, state: u32) -> u32 {
    if HAS_ENTRIES && slot.encoding == ENTRIES {
        return (tables[slot.table + state + 1u] - tables[slot.table + state]) / (slot.others + 1u);
    }
    if HAS_TENSOR && slot.encoding == TENSOR {
        return tensor_entry_count(slot);
    }
    return slot.others;
}

// -α C + the other potentials, and -C + the other multipliers.
fn entry_terms(slot: Slot, state: u32, number: u32) -> vec2f {
    var inputs = vec2f();
    var cost_at: u32;
    if HAS_ENTRIES && slot.encoding == ENTRIES {
        cost_at = slot.table + tables[slot.table + state] + number * (slot.others + 1u);
        for (var other = 1u; other <= slot.others; other++) {
            inputs += inputs_at(slot.factor_values + tables[cost_at + other]);
        }
    } else if HAS_TENSOR && slot.encoding == TENSOR {
        cost_at = tensor_cost_at(slot, state, number);
        inputs = tensor_inputs(slot, number);
    } else if HAS_BAND && slot.encoding == BAND {
        cost_at = slot.table + 1u + min(max(number, state) - min(number, state), tables[slot.table]);
        inputs = inputs_at(other_values(slot) + number);
    } else {
        cost_at = slot.table + select(number * slot.states + state, u32(number != state), slot.encoding == POTTS);
        inputs = inputs_at(other_values(slot) + number);
    }
    return inputs - vec2f(params.alpha, 1.0) * slot.weight * table_value(cost_at);
}

// The entry's unnormalised log belief: as the potentials have it, and as the multipliers imply.
fn entry_logs(slot: Slot, state: u32, number: u32) -> vec2f {
    return entry_terms(slot, state, number) + inputs_at(slot.values + state);
}

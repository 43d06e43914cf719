// What the general kernels hold besides the vectors of every slot. Tables are only read.
#import shared/params
#import shared/slots/buffers
#import general/inputs/$inputs

@group(0) @binding(11) var<storage, read> tables: array<u32>;
@group(0) @binding(13) var<storage, read_write> messages: array<f32>;

fn table_value(at: u32) -> f32 {
    return bitcast<f32>(tables[at]);
}

// What the slot's compiled costs are multiplied by in its belief.
fn alpha_of(slot: Slot) -> f32 {
    return params.alpha * slot.weight;
}

// Where the other slot's values start, in a factor over two variables.
fn other_values(slot: Slot) -> u32 {
    return select(slot.factor_values, slot.values + slot.states, slot.values == slot.factor_values);
}

// An input, and its multiplier.
fn inputs_at(at: u32) -> vec2f {
    return vec2f(input_at(at), multipliers[at]);
}

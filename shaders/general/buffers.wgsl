// What the general kernels hold besides the vectors of every slot. Tables are only read.
#import shared/slots/buffers

@group(0) @binding(11) var<storage, read> tables: array<u32>;
// The exponentials of the inputs.
@group(0) @binding(12) var<storage, read_write> weights: array<f32>;
@group(0) @binding(13) var<storage, read_write> messages: array<f32>;
// Whether each variable is swept.
@group(0) @binding(14) var<storage, read_write> awake: array<f32>;
// The slots by colour, and then the owned variables by colour.
@group(0) @binding(15) var<storage, read> schedule: array<u32>;

fn table_value(at: u32) -> f32 {
    return bitcast<f32>(tables[at]);
}

// Where the other slot's values start, in a factor over two variables.
fn other_values(slot: Slot) -> u32 {
    return select(slot.factor_values, slot.values + slot.states, slot.values == slot.factor_values);
}

// An input as the potentials have it, and as the multipliers do.
fn inputs_at(at: u32) -> vec2f {
    return vec2f(potentials[at], multipliers[at]);
}

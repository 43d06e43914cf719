// The paper's form: C and log Q as r x r x m tensors. A slot's `table` is where its edge's matrix starts.
#import shared/slots/buffers

@group(0) @binding(11) var<storage, read> costs: array<f32>;
@group(0) @binding(12) var<storage, read_write> joint: array<f32>;

// Stands for an infinite cost.
const FORBIDDEN = 1e30;

// The row and the column of an entry of an edge's matrix.
fn states_of(entry: u32, second: Slot) -> vec2u {
    let row = entry / second.states;
    return vec2u(row, entry - row * second.states);
}

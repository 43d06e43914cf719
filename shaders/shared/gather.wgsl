// Packs the values that another part of the model needs.
#import shared/each

@group(0) @binding(1) var<storage, read> places: array<u32>;
@group(0) @binding(2) var<storage, read> values: array<f32>;
@group(0) @binding(3) var<storage, read_write> outbox: array<f32>;

fn run(item: u32, lane: u32) {
    outbox[item] = values[places[item]];
}

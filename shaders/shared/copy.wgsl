// A plain copy, whose speed is the yardstick for the solvers' use of memory bandwidth.
#import shared/each

@group(0) @binding(1) var<storage, read> source: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> destination: array<vec4f>;

fn run(item: u32, lane: u32) {
    destination[item] = source[item];
}

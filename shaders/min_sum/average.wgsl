// Adds an error's belief to its running average. A shot that has just met its syndrome keeps the belief itself.
#import min_sum/buffers

@group(0) @binding(7) var<storage, read_write> destination: array<i32>;

fn run(item: u32, lane: u32) {
    let unmet = atomicLoad(&awake[item % params.groups]);
    if unmet == params.output {
        destination[item] = beliefs[item];
    } else if unmet > params.output {
        destination[item] += (beliefs[item] >> 2u) - (destination[item] >> 2u);
    }
}

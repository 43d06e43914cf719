// Gives an error its prior as its belief.
#import min_sum/buffers

@group(0) @binding(7) var<storage, read> fields: array<i32>;

fn run(item: u32, lane: u32) {
    beliefs[item] = fields[item / params.groups];
}

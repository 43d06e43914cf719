// What the kernels of min-sum share. An item is one shot of one check or error, and the shot runs fastest.
// `params.groups` is the number of shots, `params.output` the iteration, and `params.places` the largest message.
#import shared/each

// For each check, its first slot and its bit of the syndrome; and then the end of the slots.
@group(0) @binding(1) var<storage, read> slots: array<vec2u>;
// The error of each slot.
@group(0) @binding(2) var<storage, read> links: array<u32>;
// The syndromes, as a row of shots for each word.
@group(0) @binding(3) var<storage, read> source: array<u32>;
@group(0) @binding(4) var<storage, read_write> beliefs: array<i32>;
@group(0) @binding(5) var<storage, read_write> messages: array<i32>;
// For each shot, how many iterations have ended with a check unmet.
@group(0) @binding(6) var<storage, read_write> awake: array<atomic<u32>>;

fn is_running(shot: u32) -> bool {
    return atomicLoad(&awake[shot]) >= params.output;
}

// Negative if the check has fired.
fn sign_of_check(check: u32, shot: u32) -> i32 {
    let bit = slots[check].y;
    return bitcast<i32>(source[bit / 32u * params.groups + shot] << (31u - bit % 32u));
}

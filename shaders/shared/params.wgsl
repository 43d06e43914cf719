// What changes from one dispatch to the next. `src/backends/gpu/params.rs` has its twin.
struct Params {
    // The items of this dispatch.
    first: u32,
    count: u32,
    // The variables that this part of the model owns. The others are copies from neighbouring parts.
    owned_first: u32,
    owned_count: u32,
    // Where a reduction's partial sums start, or which cursor a compaction moves.
    output: u32,
    penalty: f32,
    pull: f32,
    alpha: f32,
    relaxation: f32,
    damping: f32,
    message_floor: f32,
    threshold: f32,
    least_strength: f32,
    anticipation: f32,
    // The length of an array with a value for each factor of this part.
    places: u32,
    // The sampler's groups of chains, and the key of some random numbers.
    groups: u32,
    key: vec4u,
    // Drawn numbers are scaled and shifted by these.
    scale: f32,
    mean: f32,
    // A site's number in the model is its number in the part plus this.
    site_shift: u32,
}

@group(0) @binding(0) var<uniform> params: Params;

const WORKGROUP = 64u;
const NONE = 0xffffffffu;
// Stands for minus infinity, which shaders may not use.
const LOWEST = -3e38;

// This thread's place in its workgroup.
var<private> seat: u32;

fn is_owned(variable: u32) -> bool {
    return variable - params.owned_first < params.owned_count;
}

// A dispatch has two dimensions, since one holds only 65,535 workgroups.
fn group_number(group: vec3u, groups: vec3u) -> u32 {
    return group.y * groups.x + group.x;
}

// Combines two measurements: terms of the primal and the dual residual, and a largest multiplier.
fn join(a: vec3f, b: vec3f) -> vec3f {
    return vec3f(a.xy + b.xy, max(a.z, b.z));
}

// How much of its old log belief a variable keeps in a relaxed sweep.
#import shared/params

// `src/engine/strength.rs` says what these are.
@group(0) @binding(18) var<storage, read> strengths: array<f32>;

// `others` is the variable's degree less one.
fn kept_share(variable: u32, others: f32) -> f32 {
    let inertia = params.relaxation * min(others, max(strengths[variable], params.least_strength));
    return inertia / (1.0 + inertia);
}

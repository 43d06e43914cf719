// How a relaxed sweep moves a log belief. `src/backends/reference/relaxed.rs` has the formula.
#import shared/params

// The fraction of its old log belief that a variable keeps. `others` is its degree less one.
fn kept_fraction(strength: f32, others: f32) -> f32 {
    let inertia = params.relaxation * min(others, max(strength, params.least_strength));
    return inertia / (1.0 + inertia);
}

// `sum` is -c + Σ m, and `change` is what it has just changed by.
fn relaxed(old: f32, sum: f32, change: f32, kept: f32) -> f32 {
    let goal = sum + min(kept, params.anticipation) * change;
    return goal + (old - goal) * kept;
}

// Each variable's terms of the residuals, which are kept so that a tail measures again only where it has swept.
#import shared/params

// The sum of a variable's primal and dual terms, or OUTDATED.
@group(0) @binding(11) var<storage, read_write> variable_residuals: array<f32>;
@group(0) @binding(24) var<storage, read_write> dual_terms: array<f32>;

const OUTDATED = -1.0;

fn has_current_terms(variable: u32) -> bool {
    return params.threshold >= 0.0 && variable_residuals[variable] != OUTDATED;
}

// A variable at rest cannot blow up, so its largest multiplier counts as 0.
fn kept_terms(variable: u32) -> vec3f {
    return vec3f(variable_residuals[variable] - dual_terms[variable], dual_terms[variable], 0.0);
}

fn keep_terms(variable: u32, measured: vec3f) {
    variable_residuals[variable] = measured.x + measured.y;
    dual_terms[variable] = measured.y;
}

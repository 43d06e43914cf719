// Qubit formulas. A 2 x 2 logarithm is a vector, its coefficients of X, Y and Z, so it has closed forms.
#import shared/params
#import shared/math
#import quantum/eigen
#import $constants

alias Value = vec4f;
alias Pair = mat2x4f;

// Four rows for each edge, or for all if the host sets SHARED: real parts on and above the
// diagonal, and their imaginary parts mirrored below it.
@group(0) @binding(9) var<storage, read> terms: array<vec4f>;

// The eigenproblem needs all registers, so what is needed after it waits in memory meanwhile.
const RELOADS = true;
const IDENTITY = Basis(Column(vec3f(1.0, 0.0, 0.0), vec3f()), Column(vec3f(0.0, 1.0, 0.0), vec3f()), Column(vec3f(0.0, 0.0, 1.0), vec3f()), Column());

// The spectrum of norm(-α C + a ⊗ I + I ⊗ b), with its vectors multiplied by `basis`.
fn spectrum(edge: u32, alpha: f32, inputs: Pair, basis: Basis) -> Spectrum {
    let first = 4u * select(edge, 0u, SHARED);
    let c = -alpha * mat4x4f(terms[first], terms[first + 1u], terms[first + 2u], terms[first + 3u]);
    let a = inputs[0];
    let b = inputs[1];
    var m = diagonalise(Eigen(
        vec4f(c[0].x, c[1].y, c[2].z, c[3].w) + vec4f(a.z + b.z, a.z - b.z, b.z - a.z, -a.z - b.z),
        vec2f(c[0].y, c[1].x) + conjugate(b.xy),
        vec2f(c[0].z, c[2].x) + conjugate(a.xy),
        vec2f(c[0].w, c[3].x),
        vec2f(c[1].z, c[2].y),
        vec2f(c[1].w, c[3].y) + conjugate(a.xy),
        vec2f(c[2].w, c[3].z) + conjugate(b.xy),
        basis,
    ));
    m.values = min(m.values - max(max(m.values.x, m.values.y), max(m.values.z, m.values.w)), vec4f());
    m.values -= log(dot(weights_of(m), vec4f(1.0)));
    return m;
}

fn weights_of(m: Spectrum) -> vec4f {
    return exp(max(m.values, vec4f(-50.0)));
}

// The first site's Bloch vector in a pure state of the pair.
fn bloch(v: Ket) -> vec3f {
    let sizes = v.re * v.re + v.im * v.im;
    let x = dot(v.re.xy, v.re.zw) + dot(v.im.xy, v.im.zw);
    let y = dot(v.re.xy, v.im.zw) - dot(v.im.xy, v.re.zw);
    return vec3f(2.0 * x, 2.0 * y, sizes.x + sizes.y - sizes.z - sizes.w);
}

// The squared length of what is left of `v` when the first site is contracted with (on_up, on_down).
fn contracted(v: Ket, on_up: vec2f, on_down: vec2f) -> f32 {
    let re = on_up.x * v.re.xy - on_up.y * v.im.xy + on_down.x * v.re.zw - on_down.y * v.im.zw;
    let im = on_up.x * v.im.xy + on_up.y * v.re.xy + on_down.x * v.im.zw + on_down.y * v.re.zw;
    return dot(re, re) + dot(im, im);
}

// The logarithm of the first site's partial trace, whose Bloch vector is `r`.
fn log_partial_trace(r: vec3f, weights: vec4f, v0: Ket, v1: Ket, v2: Ket, v3: Ket) -> Value {
    let square = dot(r, r);
    if square < 1.0 / 9.0 {
        return Value(r * atanh_ratio(square), 0.0);
    }
    // The smaller eigenvalue as a sum of squares along its eigenvector; 1 - radius would cancel.
    let radius = sqrt(square);
    let pivot = vec2f(-radius - abs(r.z), 0.0);
    let up = select(pivot, r.xy, r.z >= 0.0);
    let down = select(conjugate(r.xy), pivot, r.z >= 0.0);
    let smaller = dot(weights, vec4f(contracted(v0, up, down), contracted(v1, up, down), contracted(v2, up, down), contracted(v3, up, down)));
    return Value(r * (0.5 * log((1.0 + radius) * radius * -pivot.x / max(smaller, 1e-30)) / radius), 0.0);
}

fn swap_sites(v: Ket) -> Ket {
    return Ket(v.re.xzyw, v.im.xzyw);
}

// Both sites' Bloch vectors. They have terms in common, which would take registers if they were worked out apart.
fn both_blochs(v: Ket) -> mat2x3f {
    return mat2x3f(bloch(v), bloch(swap_sites(v)));
}

fn log_marginals(edge: u32, potential: Pair) -> Pair {
    let m = spectrum(edge, params.alpha, potential, IDENTITY);
    let unscaled = weights_of(m);
    let weights = unscaled / dot(unscaled, vec4f(1.0));
    var r = weights.x * both_blochs(m.v0);
    r += weights.y * both_blochs(m.v1);
    r += weights.z * both_blochs(m.v2);
    r += weights.w * both_blochs(m.v3);
    let first = log_partial_trace(r[0], weights, m.v0, m.v1, m.v2, m.v3);
    return Pair(first, log_partial_trace(r[1], weights, swap_sites(m.v0), swap_sites(m.v1), swap_sites(m.v2), swap_sites(m.v3)));
}

fn magnitude(value: Value) -> f32 {
    return max(abs(value.x), max(abs(value.y), abs(value.z)));
}

// The divergence of two qubit beliefs: that of their eigenvalues, and a term for the angle between their axes.
fn belief_divergence(p: Value, q: Value) -> f32 {
    let radii = max(vec2f(length(p), length(q)), vec2f(1e-15));
    let chord = p / radii.x - q / radii.y;
    let odds = decay(-2.0 * radii.x);
    return log_odds_divergence(2.0 * radii.x, 2.0 * (radii.y - radii.x)) + 0.5 * (1.0 - odds) / (1.0 + odds) * radii.y * dot(chord, chord);
}

// One column of the conjugate transpose of some eigenvectors.
fn conjugate_row(m: Spectrum, row: u32) -> Column {
    return Column(vec3f(m.v0.re[row], m.v1.re[row], m.v2.re[row]), -vec3f(m.v0.im[row], m.v1.im[row], m.v2.im[row]));
}

// The terms of KL(P || Q) from one eigenpair of Q, whose vector is written in the eigenbasis of P.
fn eigenpair_divergence(v: Ket, log_q: f32, logs_of_p: vec4f) -> f32 {
    let q = exp(max(log_q, -50.0));
    let p = exp(max(logs_of_p, vec4f(-50.0)));
    let deltas = logs_of_p - log_q;
    let each = vec4f(divergence_term(p.x, q, deltas.x), divergence_term(p.y, q, deltas.y), divergence_term(p.z, q, deltas.z), divergence_term(p.w, q, deltas.w));
    return dot(v.re * v.re + v.im * v.im, each);
}

// The second eigenproblem starts from the inverse of the first one's basis, so that only one basis is ever held.
fn edge_divergence(edge: u32, potential: Pair, multiplier: Pair) -> f32 {
    let p = spectrum(edge, params.alpha, potential, IDENTITY);
    let q = spectrum(edge, 1.0, multiplier, Basis(conjugate_row(p, 0u), conjugate_row(p, 1u), conjugate_row(p, 2u), conjugate_row(p, 3u)));
    return eigenpair_divergence(q.v0, q.values.x, p.values) + eigenpair_divergence(q.v1, q.values.y, p.values)
        + eigenpair_divergence(q.v2, q.values.z, p.values) + eigenpair_divergence(q.v3, q.values.w, p.values);
}

// Two-state formulas in log-odds, for an edge with the weight exp((a s + b t - K s t) / 2) on spins s, t = ±1.
#import shared/params
#import shared/math
#import $constants

alias Value = f32;
alias Pair = vec2f;

// An edge needs few registers, so nothing is loaded twice.
const RELOADS = false;

// The couplings: one for each edge, or one for all if the host sets SHARED.
@group(0) @binding(9) var<storage, read> terms: array<f32>;

fn coupling_of(edge: u32) -> f32 {
    return terms[select(edge, 0u, SHARED)];
}

// The message to one end, given the other end's input.
fn message(input: f32, coupling: f32) -> f32 {
    let saturated = sign(coupling) * clamp(input, -abs(coupling), abs(coupling));
    return log_ratio(exp(-min(abs(input - coupling), 25.0)), exp(-min(abs(input + coupling), 25.0))) - saturated;
}

// How strongly an edge holds its ends. `src/engine/strength.rs` says what that is.
fn strength(coupling: f32) -> f32 {
    let square = min(0.25 * coupling * coupling, 9.0);
    let ratio = (27.0 + square) / (27.0 + 9.0 * square);
    return square * ratio * ratio;
}

fn log_marginals(edge: u32, potential: Pair) -> Pair {
    let coupling = params.alpha * coupling_of(edge);
    return potential + Pair(message(potential.y, coupling), message(potential.x, coupling));
}

fn magnitude(value: Value) -> f32 {
    return abs(value);
}

fn belief_divergence(p: Value, q: Value) -> f32 {
    return log_odds_divergence(p, q - p);
}

fn exponents(inputs: Pair, coupling: f32) -> vec4f {
    let sum = inputs.x + inputs.y;
    let difference = inputs.x - inputs.y;
    return 0.5 * vec4f(-sum - coupling, coupling - difference, coupling + difference, sum - coupling);
}

// KL = ln(1 + E[exp(-δ) - 1 + δ]) if δ has mean 0, which needs no normaliser of the second belief.
fn edge_divergence(edge: u32, potential: Pair, multiplier: Pair) -> f32 {
    let coupling = coupling_of(edge);
    var logs = exponents(potential, params.alpha * coupling);
    logs = min(logs - max(max(logs.x, logs.y), max(logs.z, logs.w)), vec4f());
    let weights = exp(max(logs, vec4f(-40.0)));
    let total = dot(weights, vec4f(1.0));
    var deltas = exponents(potential - multiplier, (params.alpha - 1.0) * coupling);
    deltas -= dot(weights, deltas) / total;
    let others = exp(clamp(logs - deltas, vec4f(-40.0), vec4f(80.0)));
    let sum = divergence_term(weights.x, others.x, deltas.x) + divergence_term(weights.y, others.y, deltas.y)
        + divergence_term(weights.z, others.z, deltas.z) + divergence_term(weights.w, others.w, deltas.w);
    return log_one_plus(abs(sum) / total);
}

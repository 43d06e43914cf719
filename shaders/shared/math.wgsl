// Elementary functions with a small relative error near 0, which the built-in log does not have.
//
// FXC and fast-math compilers regroup sums, brackets or not. Where the order matters, a min or a max fences it.

// atanh(z) / z, from z² <= 1/9.
fn atanh_ratio(square: f32) -> f32 {
    let high = 1.0 / 7.0 + square * (1.0 / 9.0 + square * (1.0 / 11.0 + square * (1.0 / 13.0)));
    return 1.0 + square * (1.0 / 3.0 + square * (0.2 + square * high));
}

// ln((1 + x) / (1 + y)), for x and y between 0 and 1.
fn log_ratio(x: f32, y: f32) -> f32 {
    let z = (x - y) / (2.0 + x + y);
    return 2.0 * z * atanh_ratio(z * z);
}

// ln(x / y) of positive, normal numbers, with a smaller error than the built-in log has near 1.
fn log_of_ratio(x: f32, y: f32) -> f32 {
    let bits = bitcast<vec2u>(vec2f(x, y));
    let mantissas = bitcast<vec2f>((bits & vec2u(0x007fffffu)) | vec2u(0x3f800000u)) - 1.0;
    return f32(i32(bits.x >> 23u) - i32(bits.y >> 23u)) * 0.6931471805599453 + log_ratio(mantissas.x, mantissas.y);
}

fn log_one_plus(x: f32) -> f32 {
    return select(log(1.0 + x), log_ratio(min(x, 1.0), 0.0), x < 1.0);
}

// exp(x) for x <= 0, kept to arguments that every driver handles.
fn decay(x: f32) -> f32 {
    return select(exp(max(x, -80.0)), 0.0, x < -80.0);
}

// A logsumexp that takes one term at a time: the largest so far, and the sum relative to it.
const NO_TERMS = vec2f(-3e38, 0.0);

fn with_term(sum: vec2f, term: f32) -> vec2f {
    let smaller = decay(-abs(term - max(sum.x, -1e38)));
    return select(vec2f(sum.x, sum.y + smaller), vec2f(term, sum.y * smaller + 1.0), term > sum.x);
}

fn log_of(sum: vec2f) -> f32 {
    return sum.x + log_one_plus(sum.y - 1.0);
}

// One term of KL(p || q), p (exp(-δ) - 1 + δ) with δ = ln p - ln q: a series where the sum would cancel.
fn divergence_term(p: f32, q: f32, delta: f32) -> f32 {
    if abs(delta) < 0.25 {
        let high = 1.0 / 24.0 + delta * (delta * (1.0 / 720.0) - 1.0 / 120.0);
        return p * delta * delta * (0.5 + delta * (delta * high - 1.0 / 6.0));
    }
    return q + p * (delta - 1.0);
}

// KL(q || q') between two-state beliefs, where q' has log-odds `shift` above q's.
fn log_odds_divergence(log_odds: f32, shift: f32) -> f32 {
    // Mirrored, so that `rare` is the smaller probability and keeps its relative accuracy.
    let start = -abs(log_odds);
    let delta = select(shift, -shift, log_odds > 0.0);
    let odds = decay(start);
    let rare = odds / (1.0 + odds);
    if abs(delta) < 0.1 {
        let variance = rare - rare * rare;
        let cubic = 1.0 / 6.0 - rare * (1.0 / 3.0) + delta * (1.0 / 24.0 - 0.25 * variance);
        return variance * delta * delta * (0.5 + delta * cubic);
    }
    let end = start + delta;
    return abs(max(end, 0.0) + log_ratio(decay(-abs(end)), odds) - rare * delta);
}

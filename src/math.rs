//! Probability vectors in the log domain, in f64.

pub(crate) fn largest(values: &[f64]) -> f64 {
    values.iter().fold(f64::NEG_INFINITY, |top, &value| top.max(value))
}

pub(crate) fn least(values: &[f64]) -> f64 {
    least_by(values, |value| value)
}

/// The least key of some values. It runs in four chains, so that no comparison waits for the last.
#[inline]
pub(crate) fn least_by(values: &[f64], key: impl Fn(f64) -> f64) -> f64 {
    let (fours, rest) = values.as_chunks::<4>();
    let lower = |low: [f64; 4], four: &[f64; 4]| std::array::from_fn(|at| lesser(low[at], key(four[at])));
    let [a, b, c, d] = fours.iter().fold([f64::INFINITY; 4], lower);
    rest.iter().fold(lesser(lesser(a, b), lesser(c, d)), |low, &value| lesser(low, key(value)))
}

/// Quicker than `f64::min`, for numbers that are no NaN.
#[inline(always)]
pub(crate) fn lesser(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

/// Quicker than `f64::max`, for numbers that are no NaN.
#[inline(always)]
pub(crate) fn greater(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// The larger of two figures. Unlike `f64::max` it keeps a NaN, so that a blow-up is seen.
pub(crate) fn worst(a: f64, b: f64) -> f64 {
    if a > b || a.is_nan() { a } else { b }
}

pub(crate) fn log_sum_exp(values: &[f64]) -> f64 {
    let top = largest(values);
    if top == f64::NEG_INFINITY {
        return top;
    }
    top + values.iter().map(|value| (value - top).exp()).sum::<f64>().ln()
}

pub(crate) fn log_add_exp(a: f64, b: f64) -> f64 {
    let top = a.max(b);
    if a.min(b) == f64::NEG_INFINITY { top } else { top + (-(a - b).abs()).exp().ln_1p() }
}

/// Shifts `values` so that their exponentials sum to 1, and returns the shift.
pub(crate) fn normalise(values: &mut [f64]) -> f64 {
    // In two steps, since the log of the sum could be lost in rounding beside a huge largest value.
    let top = largest(values);
    values.iter_mut().for_each(|value| *value -= top);
    let rest = values.iter().map(|value| value.exp()).sum::<f64>().ln();
    values.iter_mut().for_each(|value| *value -= rest);
    top + rest
}

/// The probabilities of the states whose costs are given.
pub(crate) fn boltzmann(costs: &[f64]) -> Vec<f64> {
    let mut logs: Vec<f64> = costs.iter().map(|cost| -cost).collect();
    normalise(&mut logs);
    logs.iter().map(|log| log.exp()).collect()
}

/// exp(norm(logs)).
pub(crate) fn softmax(logs: &[f64]) -> Vec<f64> {
    let top = largest(logs);
    let mut weights: Vec<f64> = logs.iter().map(|log| (log - top).exp()).collect();
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
    weights
}

/// One term of KL(p || q), as p (exp(-δ) - 1 + δ) with δ = log p - log q: it is never negative.
pub(crate) fn divergence_term(log_p: f64, log_q: f64) -> f64 {
    if log_p == f64::NEG_INFINITY {
        return log_q.exp();
    }
    let delta = log_p - log_q;
    if delta.abs() < 1.0 {
        log_p.exp() * ((-delta).exp_m1() + delta)
    } else {
        log_q.exp() + log_p.exp() * (delta - 1.0)
    }
}

/// The expectation of `values`, in which a state of probability 0 counts for nothing.
pub(crate) fn expectation(probabilities: &[f64], values: &[f64]) -> f64 {
    probabilities.iter().zip(values).filter(|(p, _)| **p != 0.0).map(|(p, value)| p * value).sum()
}

/// -Σ p ln p.
pub(crate) fn entropy(probabilities: &[f64]) -> f64 {
    -probabilities.iter().filter(|&&p| p != 0.0).map(|p| p * p.ln()).sum::<f64>()
}

/// The largest difference between two lists, entry by entry.
pub(crate) fn largest_difference(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, worst)
}

/// The two probabilities that have these log-odds, each accurate however small.
pub(crate) fn from_log_odds(log_odds: f64) -> [f64; 2] {
    let ratio = (-log_odds.abs()).exp();
    let likely = 1.0 / (1.0 + ratio);
    if log_odds > 0.0 { [ratio * likely, likely] } else { [likely, ratio * likely] }
}

/// The first state of least cost.
pub(crate) fn cheapest(costs: &[f64]) -> usize {
    (0..costs.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0)
}

/// The first state of greatest probability, or of greatest log probability.
pub(crate) fn likeliest(belief: &[f64]) -> usize {
    (0..belief.len()).min_by(|&a, &b| belief[b].total_cmp(&belief[a])).unwrap_or(0)
}

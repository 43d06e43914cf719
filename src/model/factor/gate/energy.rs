//! A gate's mean cost under its belief.
//!
//! For a noisy gate that is not a sum over outcomes. Where it weighs w (1 - Q), with Q the chance that nothing fires,
//!
//! ```text
//! -(1 - Q) ln(1 - Q) = Σ from k = 2 of (Q - Q^k) / (k (k - 1))
//! ```
//!
//! and the mean of each power of Q is a product over the inputs.

use super::{Gate, Input};
use crate::math;

/// The terms that are summed one by one. The rest is an integral over ln k, in steps of `STEP`.
const PLAIN_TERMS: usize = 32;
const STEP: f64 = 0.1;
/// The range of ln k over which the integrand falls to nothing, once k times the smallest chance of firing is 1.
const DECAY_RANGE: f64 = 28.0;
/// The logarithm of the smallest positive f64, rounded down.
const LOG_OF_LEAST_CHANCE: f64 = -745.0;

pub(super) fn of(gate: Gate, belief: &[f64]) -> f64 {
    if gate.is_hard() {
        return 0.0;
    }
    let mut logs = belief.as_chunks::<2>().0.to_vec();
    logs.iter_mut().for_each(|pair| _ = math::normalise(pair));
    let inputs = &gate.circuit.inputs;
    let outcomes = gate.outcomes(logs.as_flattened());
    if !gate.is_noisy() {
        return math::expectation(&outcomes, gate.costs);
    }
    let noisy = Noisy(inputs.iter().zip(&logs).map(|(&input, logs)| (input, logs[input.active])).collect());
    let of_state = |(fractions, costs): (&[f64], &[f64])| match fractions[0] + fractions[1] {
        0.0 => 0.0,
        fraction => fraction * noisy.mean_cost(costs[0], costs[1]),
    };
    outcomes.chunks(2).zip(gate.costs.chunks(2)).map(of_state).sum()
}

/// Each input, and the log probability that it is active before the gate is counted.
struct Noisy(Vec<(Input, f64)>);

impl Noisy {
    /// The gate's mean cost given one state of its output, for which it has these two costs.
    fn mean_cost(&self, idle: f64, fired: f64) -> f64 {
        if fired == f64::INFINITY {
            let of_input = |&(input, log_active): &(Input, f64)| match log_active.exp() * (1.0 - input.chance) {
                0.0 => 0.0,
                missed => -missed / (missed - log_active.exp_m1()) * input.log_miss(),
            };
            return idle + self.0.iter().map(of_input).sum::<f64>();
        }
        // Only presolve makes a gate that would rather not fire, and the energy that is reported is never of those.
        if idle <= fired {
            return fired;
        }
        let firing = Firing::new(&self.0, fired - idle);
        let once = firing.chance_per_trial(0.0);
        let range = DECAY_RANGE - firing.log_least_chance().max(LOG_OF_LEAST_CHANCE);
        fired + series(|log_k| firing.chance_per_trial(log_k) / once - (-log_k).exp(), range)
    }
}

/// The chance that a gate fires in any of k trials with the same active inputs, which is the mean of 1 - Q^k.
/// Chances are divided by that of the likeliest cause, since all causes may be too unlikely for an f64.
struct Firing {
    causes: Vec<Cause>,
    log_leak: f64,
    log_scale: f64,
}

/// An input that may fire.
struct Cause {
    active: f64,
    scaled_active: f64,
    log_miss: f64,
}

impl Firing {
    fn new(inputs: &[(Input, f64)], log_leak: f64) -> Self {
        let inputs = inputs.iter().filter(|(input, _)| input.chance > 0.0);
        let log_chances = inputs.clone().map(|(input, log_active)| log_active + input.chance.ln());
        let log_scale = log_chances.fold(log_leak, f64::max);
        let cause = |&(input, log_active): &(Input, f64)| Cause {
            active: log_active.exp(),
            scaled_active: (log_active - log_scale).exp().min(f64::MAX),
            log_miss: input.log_miss(),
        };
        Self { causes: inputs.map(cause).collect(), log_leak, log_scale }
    }

    /// The logarithm of the smallest chance of firing that is not 0, or of the scale if that is larger.
    fn log_least_chance(&self) -> f64 {
        let least_rate = self.causes.iter().map(|cause| -cause.log_miss).fold(1.0, f64::min);
        let log_leak = if self.log_leak.is_finite() { self.log_leak } else { 0.0 };
        least_rate.ln().min(log_leak).max(self.log_scale)
    }

    /// The scaled chance of firing in any of k trials, divided by k.
    fn chance_per_trial(&self, log_k: f64) -> f64 {
        let k = log_k.exp();
        let leak = self.log_leak.exp();
        let log_rate = if leak < f64::EPSILON { self.log_leak } else { (-(-leak).ln_1p()).ln() };
        let expected_leaks = (log_k + log_rate).exp();
        let log_leaked =
            if expected_leaks < f64::EPSILON { log_k + log_rate } else { (-(-expected_leaks).exp_m1()).ln() };
        let mut silent = (-expected_leaks).exp();
        let mut caused = 0.0;
        for cause in &self.causes {
            let fires = -(k * cause.log_miss).exp_m1();
            caused += silent * cause.scaled_active * fires;
            silent *= 1.0 - cause.active * fires;
        }
        (log_leaked - self.log_scale - log_k).exp() + caused / k
    }
}

/// Σ from k = 2 of f(ln k) / (k - 1), for a smooth f that is negligible once ln k is beyond `range`.
fn series(f: impl Fn(f64) -> f64, range: f64) -> f64 {
    let term = |k: f64| f(k.ln()) / (k - 1.0);
    let plain: f64 = (2..=PLAIN_TERMS).map(|k| term(k as f64)).sum();
    // Euler and Maclaurin's midpoint formula, with Boole's rule for its integral.
    let start = PLAIN_TERMS as f64 + 0.5;
    let rise = |reach: f64| term(start + reach) - term(start - reach);
    let correction = rise(0.5) / 24.0 - (rise(1.5) - 3.0 * rise(0.5)) * 17.0 / 5760.0;
    let steps = ((range / STEP) as usize).next_multiple_of(4);
    let sample = |step: usize| {
        let log_k = start.ln() + STEP * step as f64;
        let weight = if step == 0 || step == steps { 7.0 } else { [14.0, 32.0, 12.0, 32.0][step % 4] };
        weight * f(log_k) / -(-log_k).exp_m1()
    };
    plain + correction + (0..=steps).map(sample).sum::<f64>() * STEP * 2.0 / 45.0
}

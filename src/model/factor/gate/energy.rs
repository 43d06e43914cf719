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

/// The terms that are summed one by one. The rest is an integral over ln k, with these steps and this many of them.
const PLAIN_TERMS: usize = 32;
const STEP: f64 = 0.1;
const STEPS: usize = 280;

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
    let noisy = Noisy(inputs.iter().zip(&logs).map(|(&input, logs)| (input, logs[input.active].exp())).collect());
    let of_state = |(shares, costs): (&[f64], &[f64])| match shares[0] + shares[1] {
        0.0 => 0.0,
        share => share * noisy.mean_cost(costs[0], costs[1]),
    };
    outcomes.chunks(2).zip(gate.costs.chunks(2)).map(of_state).sum()
}

/// Each input, and the probability that it is active before the gate is counted.
struct Noisy(Vec<(Input, f64)>);

impl Noisy {
    /// Given one state of the output, with these costs.
    fn mean_cost(&self, idle: f64, fired: f64) -> f64 {
        if fired == f64::INFINITY {
            let of_input = |&(input, active): &(Input, f64)| match active * (1.0 - input.chance) {
                0.0 => 0.0,
                missed => -missed / (1.0 - active * input.chance) * (-input.chance).ln_1p(),
            };
            return idle + self.0.iter().map(of_input).sum::<f64>();
        }
        // Only presolve makes a gate that would rather not fire, and the energy that is reported is never of those.
        if idle <= fired {
            return fired;
        }
        let log_no_leak = (-(fired - idle).exp()).ln_1p();
        let not_silent = |power: f64| {
            let of_input =
                |&(input, active): &(Input, f64)| (active * (power * (-input.chance).ln_1p()).exp_m1()).ln_1p();
            -(power * log_no_leak + self.0.iter().map(of_input).sum::<f64>()).exp_m1()
        };
        let total = not_silent(1.0);
        fired + series(|power| not_silent(power) / total - 1.0)
    }
}

/// Σ from k = 2 of f(k) / (k (k - 1)), for an f that rises smoothly to a limit.
fn series(f: impl Fn(f64) -> f64) -> f64 {
    let term = |k: f64| f(k) / (k * (k - 1.0));
    let plain: f64 = (2..=PLAIN_TERMS).map(|k| term(k as f64)).sum();
    // Euler and Maclaurin's midpoint formula, with Boole's rule for its integral.
    let start = PLAIN_TERMS as f64 + 0.5;
    let rise = |reach: f64| term(start + reach) - term(start - reach);
    let correction = rise(0.5) / 24.0 - (rise(1.5) - 3.0 * rise(0.5)) * 17.0 / 5760.0;
    let sample = |step: usize| {
        let k = start * (STEP * step as f64).exp();
        let weight = if step == 0 || step == STEPS { 7.0 } else { [14.0, 32.0, 12.0, 32.0][step % 4] };
        weight * k * term(k)
    };
    plain + correction + (0..=STEPS).map(sample).sum::<f64>() * STEP * 2.0 / 45.0
}

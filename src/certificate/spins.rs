//! Distributions of one spin and of two, on lanes of f64. They share no code with the kernels.

use fearless_simd::prelude::*;

use crate::simd::{Doubles, exp, ln, ln_of_ratio, twice_atanh};

/// Below this, a probability has lost digits or is about to.
const TINY: f64 = 1e-280;
/// Within this, a divergence is a series, since its closed form would cancel.
const NEAR: f64 = 1e-2;

/// ln(1 + exp(-|x|)), with a small relative error.
#[inline(always)]
fn soft_excess<S: Simd>(x: Doubles<S>) -> Doubles<S> {
    log_one_plus(exp(-x.abs()))
}

#[inline(always)]
fn log_one_plus<S: Simd>(x: Doubles<S>) -> Doubles<S> {
    let sum = x + 1.0;
    ln(sum) + (x - (sum - 1.0)) / sum
}

#[inline(always)]
fn log_add_exp<S: Simd>(a: Doubles<S>, b: Doubles<S>) -> Doubles<S> {
    a.max(b) + soft_excess(a - b)
}

/// +1 where the log-odds are positive, and else -1.
#[inline(always)]
pub(super) fn likeliest<S: Simd>(log_odds: Doubles<S>) -> Doubles<S> {
    log_odds.simd_gt(0.0).select(Doubles::splat(log_odds.simd, 1.0), Doubles::splat(log_odds.simd, -1.0))
}

#[derive(Clone, Copy)]
pub(super) struct Spin<S: Simd> {
    pub log_odds: Doubles<S>,
    pub down: Doubles<S>,
    pub up: Doubles<S>,
}

impl<S: Simd> Spin<S> {
    #[inline(always)]
    pub fn new(log_odds: Doubles<S>) -> Self {
        let ratio = exp(-log_odds.abs());
        let likely = Doubles::splat(ratio.simd, 1.0) / (ratio + 1.0);
        let is_up = log_odds.simd_gt(0.0);
        Self { log_odds, down: is_up.select(ratio * likely, likely), up: is_up.select(likely, ratio * likely) }
    }

    #[inline(always)]
    pub fn entropy(self) -> Doubles<S> {
        soft_excess(self.log_odds) + self.down.min(self.up) * self.log_odds.abs()
    }

    /// KL(p || this), from the log-odds of p.
    #[inline(always)]
    pub fn divergence_of(self, p: Doubles<S>) -> Doubles<S> {
        let delta = p - self.log_odds;
        let variance = self.down * self.up;
        let cubic = delta.mul_add(variance.mul_add(-0.75, 0.125), (self.down - self.up) / 3.0);
        let series = variance * delta * delta * delta.mul_add(cubic, 0.5);
        let is_near = delta.abs().simd_lt(NEAR);
        if is_near.all_true() {
            return series;
        }
        // Mirrored, so that p's rarer state keeps its relative accuracy.
        let mirror = -likeliest(p);
        let odds = exp(-p.abs());
        // ln((1 + rare / likely) / (1 + odds)), with this spin's probabilities.
        let (rare, likely) = (self.down.min(self.up), self.down.max(self.up));
        let of_normalisers = twice_atanh::<S, 16>((rare - odds * likely) / (odds + 2.0).mul_add(likely, rare));
        let far = (mirror * self.log_odds).max(0.0) + of_normalisers;
        is_near.select(series, far + odds / (odds + 1.0) * mirror * delta)
    }
}

/// A distribution over two spins s and t, proportional to exp((a s + b t - K s t) / 2).
#[derive(Clone, Copy)]
pub(super) struct Pair<S: Simd> {
    pub logs: [Doubles<S>; 4],
    pub probabilities: [Doubles<S>; 4],
    pub log_total: Doubles<S>,
}

impl<S: Simd> Pair<S> {
    #[inline(always)]
    pub fn new([a, b]: [Doubles<S>; 2], coupling: Doubles<S>) -> Self {
        let mut logs = [-a - b - coupling, b - a + coupling, a - b + coupling, a + b - coupling];
        let top = logs[0].max(logs[1]).max(logs[2].max(logs[3]));
        let mut probabilities = logs;
        for entry in 0..4 {
            logs[entry] = (logs[entry] - top) * 0.5;
            probabilities[entry] = exp(logs[entry]);
        }
        let total = probabilities[0] + probabilities[1] + probabilities[2] + probabilities[3];
        let rest = ln(total);
        let inverse = Doubles::splat(a.simd, 1.0) / total;
        for entry in 0..4 {
            logs[entry] -= rest;
            probabilities[entry] *= inverse;
        }
        Self { logs, probabilities, log_total: top.mul_add(0.5, rest) }
    }

    #[inline(always)]
    pub fn marginal(&self, place: usize) -> Spin<S> {
        let [only_other_up, only_own_up] = [[1, 2], [2, 1]][place];
        let down = self.probabilities[0] + self.probabilities[only_other_up];
        let up = self.probabilities[only_own_up] + self.probabilities[3];
        let log_odds = if down.min(up).simd_gt(TINY).all_true() {
            ln_of_ratio(up, down)
        } else {
            log_add_exp(self.logs[only_own_up], self.logs[3]) - log_add_exp(self.logs[0], self.logs[only_other_up])
        };
        Spin { log_odds, down, up }
    }

    #[inline(always)]
    pub fn mean_of(&self, values: [Doubles<S>; 4]) -> Doubles<S> {
        let [a, b, c, d] = self.probabilities;
        a * values[0] + b * values[1] + c * values[2] + d * values[3]
    }

    /// KL(other || this), as Σ p (exp(-δ) - 1 + δ), whose terms are never negative.
    #[inline(always)]
    pub fn divergence_of(&self, other: &Self) -> Doubles<S> {
        let mut sum = Doubles::splat(self.log_total.simd, 0.0);
        for entry in 0..4 {
            let p = other.probabilities[entry];
            let delta = other.logs[entry] - self.logs[entry];
            let high = delta.mul_add(1.0 / 720.0, -1.0 / 120.0).mul_add(delta, 1.0 / 24.0);
            let series = p * delta * delta * high.mul_add(delta, -1.0 / 6.0).mul_add(delta, 0.5);
            sum += delta.abs().simd_lt(NEAR).select(series, p.mul_add(delta - 1.0, self.probabilities[entry]));
        }
        sum
    }
}

//! Two-state formulas in log-odds, for an edge with the weight exp((a s + b t - K s t) / 2) on spins s, t = ±1.

use fearless_simd::prelude::*;

use crate::backends::cpu::simd::{Lanes, decay, divergence_term, exp, ln_one_plus, log_ratio, splat};

/// The message to one end, given the other end's input.
#[inline(always)]
pub(super) fn message<S: Simd>(input: Lanes<S>, coupling: Lanes<S>) -> Lanes<S> {
    HalfMessage::new(input, coupling).finish()
}

/// A message is a long chain of operations. Of several, the processor overlaps more if their halves come in turn.
#[derive(Clone, Copy)]
pub(super) struct HalfMessage<S: Simd> {
    below: Lanes<S>,
    above: Lanes<S>,
    saturated: Lanes<S>,
}

impl<S: Simd> HalfMessage<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        let zero = splat(simd, 0.0);
        Self { below: zero, above: zero, saturated: zero }
    }

    #[inline(always)]
    pub fn new(input: Lanes<S>, coupling: Lanes<S>) -> Self {
        Self {
            below: decay(input - coupling),
            above: decay(input + coupling),
            saturated: input.abs().min(coupling.abs()).copysign(input * coupling),
        }
    }

    #[inline(always)]
    pub fn finish(self) -> Lanes<S> {
        log_ratio(self.below, self.above) - self.saturated
    }
}

/// How strongly an edge holds its ends: `engine::strength` of its table.
#[inline(always)]
pub(super) fn strength<S: Simd>(coupling: Lanes<S>) -> Lanes<S> {
    let square = (coupling * coupling * 0.25).min(9.0);
    let ratio = (square + 27.0) / square.mul_add(9.0, 27.0);
    square * ratio * ratio
}

/// A belief, mirrored so that `rare` is the smaller probability and keeps its relative accuracy.
#[derive(Clone, Copy)]
pub(in crate::backends::cpu) struct Spin<S: Simd> {
    log_odds: Lanes<S>,
    odds: Lanes<S>,
    rare: Lanes<S>,
}

impl<S: Simd> Spin<S> {
    #[inline(always)]
    pub fn new(log_odds: Lanes<S>) -> Self {
        let odds = exp(-log_odds.abs(), -40.0);
        Self { log_odds, odds, rare: odds / (odds + 1.0) }
    }

    /// KL(this || q), where q has log-odds `shift` above this one's.
    #[inline(always)]
    pub fn divergence(self, shift: Lanes<S>) -> Lanes<S> {
        let Self { log_odds, odds, rare } = self;
        let shift = log_odds.simd_gt(0.0).select(-shift, shift);
        let variance = rare - rare * rare;
        let cubic = shift.mul_add(variance.mul_add(-0.25, 1.0 / 24.0), rare.mul_add(-1.0 / 3.0, 1.0 / 6.0));
        let series = variance * shift * shift * shift.mul_add(cubic, 0.5);
        let near = shift.abs().simd_lt(0.1);
        if near.all_true() {
            return series;
        }
        let end = shift - log_odds.abs();
        near.select(series, (end.max(0.0) + log_ratio(exp(-end.abs(), -40.0), odds) - rare * shift).abs())
    }
}

/// The four exponents (a s + b t - K s t) / 2.
#[inline(always)]
fn exponents<S: Simd>([a, b]: [Lanes<S>; 2], coupling: Lanes<S>) -> [Lanes<S>; 4] {
    let sum = (a + b) * 0.5;
    let difference = (a - b) * 0.5;
    let coupling = coupling * 0.5;
    [-sum - coupling, coupling - difference, coupling + difference, sum - coupling]
}

/// KL(Q || Q'), from the parameters of Q and from what they exceed those of Q' by.
#[inline(always)]
pub(super) fn edge_divergence<S: Simd>(
    potentials: [Lanes<S>; 2],
    coupling: Lanes<S>,
    excess: [Lanes<S>; 2],
    excess_coupling: Lanes<S>,
) -> Lanes<S> {
    let zero = splat(coupling.simd, 0.0);
    let logs = exponents(potentials, coupling);
    let deltas = exponents(excess, excess_coupling);
    let top = logs[0].max(logs[1]).max(logs[2].max(logs[3]));
    let mut weights = [zero; 4];
    let mut total = zero;
    let mut mean = zero;
    for entry in 0..4 {
        weights[entry] = exp(logs[entry] - top, -40.0);
        total += weights[entry];
        mean = weights[entry].mul_add(deltas[entry], mean);
    }
    // KL = ln(1 + E[exp(-δ) - 1 + δ]) if δ has mean 0, which needs no normaliser of Q'.
    let mean = mean / total;
    let mut sum = zero;
    for entry in 0..4 {
        let delta = deltas[entry] - mean;
        sum += divergence_term(weights[entry], exp((logs[entry] - top - delta).min(80.0), -40.0), delta);
    }
    ln_one_plus((sum / total).abs())
}

//! Two-state formulas in log-odds, for an edge with the weight exp((a s + b t - K s t) / 2) on spins s, t = ±1.

use fearless_simd::prelude::*;

use crate::backends::cpu::simd::{Lanes, divergence_term, exp, ln, log_ratio, only, splat};

/// Beyond this, a term is far below the rounding of f32.
const NEGLIGIBLE: f32 = -25.0;

/// The message to one end, given the other end's input.
#[inline(always)]
pub(super) fn message<S: Simd>(input: Lanes<S>, coupling: Lanes<S>) -> Lanes<S> {
    let below = (input - coupling).abs();
    let above = (input + coupling).abs();
    let saturated = input.abs().min(coupling.abs()).copysign(input * coupling);
    log_ratio(exp(-below, NEGLIGIBLE), exp(-above, NEGLIGIBLE)) - saturated
}

/// KL(q || q'), where q' has log-odds `shift` above q's.
#[inline(always)]
pub(super) fn divergence<S: Simd>(log_odds: Lanes<S>, shift: Lanes<S>) -> Lanes<S> {
    // Mirrored, so that `rare` is the smaller probability and keeps its relative accuracy.
    let start = -log_odds.abs();
    let shift = log_odds.simd_gt(0.0).select(-shift, shift);
    let odds = exp(start, -40.0);
    let rare = odds / (odds + 1.0);
    let variance = rare - rare * rare;
    let cubic = shift.mul_add(variance.mul_add(-0.25, 1.0 / 24.0), rare.mul_add(-1.0 / 3.0, 1.0 / 6.0));
    let series = variance * shift * shift * shift.mul_add(cubic, 0.5);
    let near = shift.abs().simd_lt(0.1);
    if near.all_true() {
        return series;
    }
    let end = start + shift;
    near.select(series, (end.max(0.0) + log_ratio(exp(-end.abs(), -40.0), odds) - rare * shift).abs())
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
    let sum = (sum / total).abs();
    let small = sum.simd_lt(1.0);
    small.select(log_ratio(only(small, sum), zero), ln(sum + 1.0))
}

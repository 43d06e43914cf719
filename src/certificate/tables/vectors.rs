//! Vectors over states, with another vector in each lane.

use fearless_simd::prelude::*;

use crate::simd::{Doubles, WIDTH, exp, ln};

/// One state's value in each lane.
pub(super) type Row = [f64; WIDTH];

/// The cost of a state that a variable lacks. Its weight is 0, and sums of such costs stay finite.
pub(super) const PADDING: f64 = 1e100;

#[inline(always)]
pub(super) fn load<S: Simd>(simd: S, row: &Row) -> Doubles<S> {
    (*row).simd_into(simd)
}

/// Sets one lane of a vector to some values, and `padding` after them.
#[inline(always)]
pub(super) fn set_lane(vector: &mut [Row], lane: usize, values: &[f64], padding: f64) {
    let (own, rest) = vector.split_at_mut(values.len());
    own.iter_mut().zip(values).for_each(|(row, &value)| row[lane] = value);
    rest.iter_mut().for_each(|row| row[lane] = padding);
}

#[inline(always)]
pub(super) fn dot<S: Simd>(simd: S, first: &[Row], second: &[Row]) -> Doubles<S> {
    let mut sum = Doubles::splat(simd, 0.0);
    for (first, second) in first.iter().zip(second) {
        sum = load(simd, first).mul_add(load(simd, second), sum);
    }
    sum
}

/// Shifts `logs` so that the largest is 0, sets `weights` to their exponentials, and returns the sum of those.
#[inline(always)]
pub(super) fn level<S: Simd>(simd: S, logs: &mut [Row], weights: &mut [Row]) -> Doubles<S> {
    let mut top = load(simd, &logs[0]);
    for log in logs.iter() {
        top = top.max(load(simd, log));
    }
    let mut total = Doubles::splat(simd, 0.0);
    for (log, weight) in logs.iter_mut().zip(weights) {
        *log = *(load(simd, log) - top);
        *weight = *exp(load(simd, log));
        total += load(simd, weight);
    }
    total
}

/// One term of KL(p || q), p (exp(-δ) - 1 + δ) with δ = ln p - ln q: a series where the sum would cancel.
#[inline(always)]
pub(super) fn divergence_term<S: Simd>(p: Doubles<S>, q: Doubles<S>, delta: Doubles<S>) -> Doubles<S> {
    let series = delta.mul_add(delta.mul_add(delta.mul_add(-1.0 / 120.0, 1.0 / 24.0), -1.0 / 6.0), 0.5);
    delta.abs().simd_lt(4e-3).select(p * delta * delta * series, p.mul_add(delta - 1.0, q))
}

/// One or more distributions in turn, as logarithms and as probabilities.
#[derive(Default)]
pub(super) struct Distribution {
    pub logs: Vec<Row>,
    pub probabilities: Vec<Row>,
}

impl Distribution {
    pub fn of_length(rows: usize) -> Self {
        Self { logs: vec![[0.0; WIDTH]; rows], probabilities: vec![[0.0; WIDTH]; rows] }
    }

    pub fn resize(&mut self, rows: usize) {
        self.logs.resize(rows, [0.0; WIDTH]);
        self.probabilities.resize(rows, [0.0; WIDTH]);
    }

    /// Normalises each run of `states` logs, and sets the probabilities from them.
    #[inline(always)]
    pub fn normalise<S: Simd>(&mut self, simd: S, states: usize) {
        for (logs, weights) in self.logs.chunks_exact_mut(states).zip(self.probabilities.chunks_exact_mut(states)) {
            let total = level(simd, logs, weights);
            let (log_total, scale) = (ln(total), Doubles::splat(simd, 1.0) / total);
            for (log, weight) in logs.iter_mut().zip(weights) {
                *log = *(load(simd, log) - log_total);
                *weight = *(load(simd, weight) * scale);
            }
        }
    }

    /// The sum of KL(each of these || the other's).
    #[inline(always)]
    pub fn divergence_from<S: Simd>(&self, simd: S, other: &Self) -> Doubles<S> {
        let mut sum = Doubles::splat(simd, 0.0);
        for ((log_p, p), (log_q, q)) in
            self.logs.iter().zip(&self.probabilities).zip(other.logs.iter().zip(&other.probabilities))
        {
            sum += divergence_term(load(simd, p), load(simd, q), load(simd, log_p) - load(simd, log_q));
        }
        sum
    }
}

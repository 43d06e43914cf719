//! Many KL divergences at once, so that short vectors still fill the SIMD lanes.

use fearless_simd::prelude::*;

use crate::backends::cpu::simd::{divergence_term, exp, in_blocks, level, load, only, sum};

/// Probabilities below the exponential of this count as 0.
const FLOOR: f32 = -60.0;

/// Append unnormalised logs to `first` and `second`, and `close` each pair of vectors.
#[derive(Default)]
pub(super) struct Divergences {
    pub first: Vec<f32>,
    pub second: Vec<f32>,
    ends: Vec<usize>,
    deltas: Vec<f32>,
}

impl Divergences {
    #[inline(always)]
    pub fn close<S: Simd>(&mut self, simd: S) {
        let start = self.ends.last().copied().unwrap_or(0);
        level(simd, &mut self.first[start..]);
        level(simd, &mut self.second[start..]);
        self.ends.push(self.first.len());
    }

    /// KL(first || second) for each pair. Leaves the batch empty.
    #[inline(always)]
    pub fn take<S: Simd>(&mut self, simd: S) -> Vec<f32> {
        self.deltas.clear();
        for (first, second) in in_blocks(&mut self.first, 0.0).iter_mut().zip(in_blocks(&mut self.second, 0.0)) {
            let log_p = load(simd, first, 0);
            let log_q = load(simd, second, 0);
            self.deltas.extend_from_slice((log_p - log_q).as_slice());
            only(!log_p.simd_lt(FLOOR), exp(log_p, FLOOR)).store_slice(first);
            only(!log_q.simd_lt(FLOOR), exp(log_q, FLOOR)).store_slice(second);
        }
        let mut start = 0;
        for &end in &self.ends {
            let first = &mut self.first[start..end];
            let second = &mut self.second[start..end];
            let first_scale = 1.0 / sum(simd, first);
            let second_scale = 1.0 / sum(simd, second);
            let shift = (first_scale / second_scale).ln();
            for ((p, q), delta) in first.iter_mut().zip(second).zip(&mut self.deltas[start..end]) {
                *p *= first_scale;
                *q *= second_scale;
                *delta += shift;
            }
            start = end;
        }
        for ((delta, p), q) in in_blocks(&mut self.deltas, 0.0)
            .iter_mut()
            .zip(in_blocks(&mut self.first, 0.0))
            .zip(in_blocks(&mut self.second, 0.0))
        {
            divergence_term(load(simd, p, 0), load(simd, q, 0), load(simd, delta, 0)).store_slice(delta);
        }
        let mut results = Vec::with_capacity(self.ends.len());
        let mut start = 0;
        for end in self.ends.drain(..) {
            results.push(sum(simd, &self.deltas[start..end]));
            start = end;
        }
        self.first.clear();
        self.second.clear();
        results
    }
}

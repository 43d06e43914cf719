//! Messages from a matrix of exp(-cost).

use fearless_simd::prelude::*;

use super::Messenger;
use crate::backends::cpu::simd::{LANES, flat, ln, load, splat};

/// An input this far below the largest adds nothing, even if the table lifts it by its whole range.
const NEGLIGIBLE_INPUT: f32 = -54.0;

impl Messenger {
    /// One multiplication for each entry, and no exponential.
    #[inline(always)]
    pub(super) fn products_message<S: Simd>(
        &mut self,
        simd: S,
        table: &[f32],
        states: usize,
        inputs: &[f32],
        others: usize,
    ) {
        self.fit_row(states);
        self.exponentiate(simd, inputs, others, NEGLIGIBLE_INPUT);
        let (pairs, rest) = flat(&self.weights)[..others].as_chunks::<2>();
        for (block, out) in self.row.iter_mut().enumerate() {
            let mut even = splat(simd, 0.0);
            let mut odd = splat(simd, 0.0);
            let mut at = block * LANES;
            for &[first, second] in pairs {
                even = load(simd, table, at).mul_add(first, even);
                odd = load(simd, table, at + states).mul_add(second, odd);
                at += 2 * states;
            }
            if let &[last] = rest {
                even = load(simd, table, at).mul_add(last, even);
            }
            out.store(ln(even + odd));
        }
    }
}

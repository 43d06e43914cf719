//! Messages from a Potts table.

use fearless_simd::prelude::*;

use super::{Inputs, Messenger, NEGLIGIBLE, floats};
use crate::backends::cpu::simd::{exp, ln, load_or, log_ratio, splat};
use crate::backends::layout::tables::Slot;

impl Messenger {
    /// Each state meets one equal state and the sum of the rest, so the work is linear in the states.
    #[inline(always)]
    pub(super) fn potts_message<S: Simd>(
        &mut self,
        simd: S,
        [equal, different]: [f32; 2],
        inputs: &[f32],
        states: usize,
        alpha: f32,
    ) {
        self.fit_row(states);
        let top = self.exponentiate(simd, inputs, states, -70.0);
        // The largest weights are counted apart, so that taking one away again cannot cancel.
        let zero = splat(simd, 0.0);
        let mut below = splat(simd, 0.0);
        let mut ties = 0;
        for (block, weights) in self.weights.iter().enumerate() {
            let is_top = load_or(simd, inputs, states, block, f32::MIN).simd_eq(top);
            below += is_top.select(zero, weights.load(simd));
            ties += is_top.to_bitmask().count_ones();
        }
        let below = below.reduce_sum();
        let ties = ties as f32;
        for (block, (out, weights)) in self.row.iter_mut().zip(&self.weights).enumerate() {
            let input = load_or(simd, inputs, states, block, f32::MIN) - top;
            let rest = input.simd_eq(0.0).select(splat(simd, below + (ties - 1.0)), -weights.load(simd) + below + ties);
            let same = input - alpha * equal;
            let other = ln(rest.max(1e-30)) - alpha * different;
            out.store(same.max(other) + log_ratio(exp(-(same - other).abs(), NEGLIGIBLE), zero));
        }
    }
}

/// Appends -α C + Σ inputs for every entry.
#[inline(always)]
pub(super) fn push_joint(joint: &mut Vec<f32>, words: &[u32], slot: &Slot, inputs: Inputs) {
    super::push_by_distance(joint, &floats(words, slot)[..2], slot, inputs);
}

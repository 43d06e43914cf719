//! Messages from a matrix of costs.

use fearless_simd::prelude::*;

use super::{Inputs, Messenger, NEGLIGIBLE, floats};
use crate::backends::cpu::simd::{Block, LANES, exp, largest, ln, load, splat};
use crate::backends::layout::tables::Slot;

impl Messenger {
    /// A message from a table's rows, in the log domain, which is safe for any costs. Lanes past a row's end are of no
    /// use.
    #[inline(always)]
    pub(super) fn rows_message<S: Simd>(&mut self, simd: S, costs: &[f32], states: usize, inputs: &[f32], alpha: f32) {
        self.fit_row(states);
        // No cost is negative, so a row whose input is far below every term of the best row need not be read.
        let top = largest(simd, inputs);
        let best = inputs.iter().position(|&input| input == top).unwrap_or(0);
        let cutoff = top - alpha * largest(simd, &costs[best * states..][..states]) + NEGLIGIBLE;
        self.rows_in_use.clear();
        for (other, &input) in inputs.iter().enumerate() {
            if input >= cutoff || other == best {
                self.rows_in_use.push((other * states, input));
            }
        }
        self.row.fill(Block([f32::MIN; LANES]));
        for &(start, input) in &self.rows_in_use {
            for (top, costs) in self.row.iter_mut().zip(costs[start..].as_chunks::<LANES>().0) {
                top.store(top.load(simd).max(load(simd, costs, 0).mul_add(-alpha, input)));
            }
        }
        for (block, out) in self.row.iter_mut().enumerate() {
            let top = out.load(simd);
            let costs = &costs[block * LANES..];
            let mut total = splat(simd, 0.0);
            for &(start, input) in &self.rows_in_use {
                let term = load(simd, costs, start).mul_add(-alpha, input) - top;
                if term.simd_gt(NEGLIGIBLE).any_true() {
                    total += exp(term, NEGLIGIBLE);
                }
            }
            out.store(top + ln(total));
        }
    }
}

/// Appends -α C + Σ inputs for every entry.
#[inline(always)]
pub(super) fn push_joint(joint: &mut Vec<f32>, words: &[u32], slot: &Slot, inputs: Inputs) {
    let own = inputs.own(slot);
    for (input, costs) in inputs.opposite(slot).iter().zip(floats(words, slot).chunks(own.len())) {
        let first = joint.len();
        joint.extend_from_slice(own);
        for (term, cost) in joint[first..].iter_mut().zip(costs) {
            *term += input - inputs.alpha * cost;
        }
    }
}

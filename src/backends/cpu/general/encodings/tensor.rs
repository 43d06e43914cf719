//! Messages from a large dense table.

use fearless_simd::prelude::*;

use super::{Inputs, Messenger};
use crate::backends::cpu::simd::{exp, flat_mut, in_blocks, level, load, splat};
use crate::backends::layout::tables::Slot;

/// A floor for log terms, so low that millions of terms held up at it add nothing.
const FLOOR: f32 = -60.0;
/// Blocks summed in f32 before their total moves to f64.
const BLOCKS_PER_SUM: usize = 64;

/// Sets `sums` to the sum of the other inputs, for each of their joint states.
#[inline(always)]
fn sum_other_inputs(sums: &mut Vec<f32>, words: &[u32], slot: &Slot, inputs: Inputs) {
    let others = words[slot.table as usize + 3..].as_chunks().0;
    sums.clear();
    sums.push(0.0);
    for &[states, offset] in others[..slot.others as usize].iter().rev() {
        let values = &inputs.from((slot.factor_values + offset) as usize)[..states as usize];
        let length = sums.len();
        (1..states).for_each(|_| sums.extend_from_within(..length));
        for (run, value) in sums.chunks_exact_mut(length).zip(values) {
            run.iter_mut().for_each(|sum| *sum += value);
        }
    }
}

/// Appends -α C + the other inputs, for the entries in which the slot has this state.
#[inline(always)]
fn push_terms(terms: &mut Vec<f32>, sums: &[f32], words: &[u32], slot: &Slot, state: usize, alpha: f32) {
    let costs: &[f32] = bytemuck::cast_slice(&words[slot.table.wrapping_add(words[slot.table as usize]) as usize..]);
    let stride = words[slot.table as usize + 1] as usize;
    let runs = costs[state * stride..].chunks(slot.states as usize * stride);
    for (sums, costs) in sums.chunks_exact(stride).zip(runs) {
        terms.extend(sums.iter().zip(costs).map(|(sum, cost)| sum - alpha * cost));
    }
}

impl Messenger {
    #[inline(always)]
    pub(super) fn tensor_message<S: Simd>(&mut self, simd: S, words: &[u32], slot: &Slot, inputs: Inputs) {
        self.fit_row(slot.states as usize);
        sum_other_inputs(&mut self.sums, words, slot, inputs);
        for state in 0..slot.states as usize {
            self.tensor_terms.clear();
            push_terms(&mut self.tensor_terms, &self.sums, words, slot, state, inputs.alpha);
            let top = level(simd, &mut self.tensor_terms);
            let mut total = 0.0;
            for blocks in in_blocks(&mut self.tensor_terms, FLOOR).chunks(BLOCKS_PER_SUM) {
                let mut totals = splat(simd, 0.0);
                for block in blocks {
                    totals += exp(load(simd, block, 0), FLOOR);
                }
                total += f64::from(totals.reduce_sum());
            }
            flat_mut(&mut self.row)[state] = top + total.ln() as f32;
        }
    }
}

/// Appends -α C + Σ inputs for every entry.
#[inline(always)]
pub(super) fn push_joint(joint: &mut Vec<f32>, words: &[u32], slot: &Slot, inputs: Inputs) {
    let mut sums = Vec::new();
    sum_other_inputs(&mut sums, words, slot, inputs);
    for (state, input) in inputs.own(slot).iter().enumerate() {
        let first = joint.len();
        push_terms(joint, &sums, words, slot, state, inputs.alpha);
        joint[first..].iter_mut().for_each(|term| *term += input);
    }
}

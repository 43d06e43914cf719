//! A batch of slots' messages, with a file for each encoding of a table.

mod band;
mod entries;
mod gate;
mod potts;
mod products;
mod rows;
mod tensor;

use fearless_simd::prelude::*;

use crate::backends::cpu::simd::{Block, LANES, exp, lanes_before, level, load_or, mask, splat};
use crate::backends::layout::tables::{Encoding, Slot};
use crate::model::Tables;
pub(super) use gate::{gate_divergences, gate_messages};

/// A term this far below the largest adds nothing in f32.
const NEGLIGIBLE: f32 = -22.0;

/// The inputs of some factors: `values[0]` is the slot value numbered `origin`.
#[derive(Clone, Copy)]
pub(super) struct Inputs<'a> {
    pub values: &'a [f32],
    pub origin: usize,
    pub alpha: f32,
}

/// Where the messages of gates come from.
#[derive(Clone, Copy)]
pub(super) enum Gates<'a> {
    /// The slots are those of whole factors, so each gate's are computed at its first.
    Whole(&'a Tables),
    /// Inputs that have been computed, and lie as all slots' values do.
    Ready(&'a [f32]),
}

impl<'a> Inputs<'a> {
    /// These inputs, with the slot's weight multiplied into α.
    #[inline(always)]
    fn weighted(self, slot: &Slot) -> Self {
        Self { alpha: self.alpha * slot.weight, ..self }
    }

    #[inline(always)]
    fn from(&self, start: usize) -> &'a [f32] {
        &self.values[start - self.origin..]
    }

    #[inline(always)]
    fn own(&self, slot: &Slot) -> &'a [f32] {
        &self.from(slot.values as usize)[..slot.states as usize]
    }

    #[inline(always)]
    fn opposite(&self, slot: &Slot) -> &'a [f32] {
        &self.from(slot.other_values())[..slot.others as usize]
    }
}

#[derive(Default)]
pub(super) struct Messenger {
    /// The slots' messages one after another, each with 0 as its largest entry.
    pub messages: Vec<f32>,
    /// Small tables fill no vector alone, so their terms are gathered here and exponentiated together.
    terms: Vec<f32>,
    /// For each state of the pending messages: where its message is, and its number of terms.
    pending: Vec<[u32; 2]>,
    sums: Vec<f32>,
    weights: Vec<Block>,
    /// The rows of a table that can matter.
    rows_in_use: Vec<(usize, f32)>,
    row: Vec<Block>,
    tensor_terms: Vec<f32>,
    /// The weights, with zeros on either side.
    padded: Vec<f32>,
}

impl Messenger {
    #[inline(always)]
    pub fn compute<S: Simd>(&mut self, simd: S, words: &[u32], slots: &[Slot], inputs: Inputs, gates: Gates) {
        self.messages.clear();
        self.terms.clear();
        self.pending.clear();
        for slot in slots {
            let inputs = inputs.weighted(slot);
            let table = floats(words, slot);
            let states = slot.states as usize;
            let others = slot.others as usize;
            match slot.encoding {
                Encoding::Entries => {
                    self.gather_entries(words, slot, inputs);
                    continue;
                }
                Encoding::Gate => {
                    match gates {
                        Gates::Ready(messages) => self.messages.extend(&messages[slot.range()]),
                        Gates::Whole(tables) if slot.values == slot.factor_values => {
                            self.messages.extend(gate_messages(tables, words, slot, inputs))
                        }
                        Gates::Whole(_) => {}
                    }
                    continue;
                }
                Encoding::Band => self.band_message(simd, words, slot, inputs),
                Encoding::Potts => self.potts_message(
                    simd,
                    [table[0], table[1]],
                    inputs.from(slot.other_values()),
                    states,
                    inputs.alpha,
                ),
                Encoding::Tensor => self.tensor_message(simd, words, slot, inputs),
                Encoding::Products if inputs.alpha == 1.0 => self.products_message(
                    simd,
                    &table[states * others..],
                    states,
                    inputs.from(slot.other_values()),
                    others,
                ),
                Encoding::Products | Encoding::Rows => {
                    self.rows_message(simd, table, states, inputs.opposite(slot), inputs.alpha)
                }
            }
            self.append_row(simd, states);
        }
        if slots.iter().all(|slot| slot.encoding != Encoding::Entries) {
            return;
        }
        self.finish_entries(simd);
        let mut rest = &mut self.messages[..];
        for slot in slots {
            let message = rest.split_off_mut(..slot.states as usize).unwrap_or_default();
            if slot.encoding == Encoding::Entries {
                level(simd, message);
            }
        }
    }

    /// Makes `row` just long enough for a message.
    #[inline(always)]
    fn fit_row(&mut self, states: usize) {
        self.row.resize(states.div_ceil(LANES), Block([0.0; LANES]));
    }

    /// Levels `row` and appends it, in whole blocks, which is quicker than a copy of just the right length.
    #[inline(always)]
    fn append_row<S: Simd>(&mut self, simd: S, states: usize) {
        let end = self.messages.len() + states;
        let mut tops = splat(simd, f32::MIN);
        for (block, values) in self.row.iter().enumerate() {
            tops = mask(simd, lanes_before(states, block)).select(tops.max(values.load(simd)), tops);
        }
        let top = tops.reduce_max();
        for values in &self.row {
            self.messages.extend_from_slice(&(values.load(simd) - top).to_array());
        }
        self.messages.truncate(end);
    }

    /// Sets `weights` to the exponentials of the first `count` inputs over the largest, which it returns.
    #[inline(always)]
    fn exponentiate<S: Simd>(&mut self, simd: S, inputs: &[f32], count: usize, floor: f32) -> f32 {
        self.weights.resize(count.div_ceil(LANES), Block([0.0; LANES]));
        let mut tops = splat(simd, f32::MIN);
        for block in 0..self.weights.len() {
            tops = tops.max(load_or(simd, inputs, count, block, f32::MIN));
        }
        let top = tops.reduce_max();
        for (block, weights) in self.weights.iter_mut().enumerate() {
            weights.store(exp(load_or(simd, inputs, count, block, f32::MIN) - top, floor));
        }
        top
    }
}

/// Appends -α C + Σ inputs for every entry of the factor whose first slot this is. A gate has none.
#[inline(always)]
pub(super) fn push_joint(joint: &mut Vec<f32>, words: &[u32], slot: &Slot, inputs: Inputs) {
    let inputs = inputs.weighted(slot);
    match slot.encoding {
        Encoding::Gate => {}
        Encoding::Band => band::push_joint(joint, words, slot, inputs),
        Encoding::Entries => entries::push_joint(joint, words, slot, inputs),
        Encoding::Rows | Encoding::Products => rows::push_joint(joint, words, slot, inputs),
        Encoding::Tensor => tensor::push_joint(joint, words, slot, inputs),
        Encoding::Potts => potts::push_joint(joint, words, slot, inputs),
    }
}

/// Appends the joint terms of a table with a cost for each distance, of which the last holds for all beyond it.
#[inline(always)]
fn push_by_distance(joint: &mut Vec<f32>, costs: &[f32], slot: &Slot, inputs: Inputs) {
    for (other, input) in inputs.opposite(slot).iter().enumerate() {
        let first = joint.len();
        joint.extend_from_slice(inputs.own(slot));
        for (state, term) in joint[first..].iter_mut().enumerate() {
            *term += input - inputs.alpha * costs[state.abs_diff(other).min(costs.len() - 1)];
        }
    }
}

/// A slot's table, and all that follows it, as f32.
#[inline(always)]
fn floats<'a>(words: &'a [u32], slot: &Slot) -> &'a [f32] {
    bytemuck::cast_slice(&words[slot.table as usize..])
}

//! A batch of slots' messages, for every kind of table. `shaders/general/message.wgsl` is the twin.

use fearless_simd::prelude::*;

use crate::backends::cpu::simd::{
    Block, LANES, exp, flat, in_blocks, lanes_before, largest, level, ln, load, load_or, log_ratio, mask, splat,
};
use crate::backends::layout::tables::{ENTRIES, POTTS, PRODUCTS, Slot};

/// A term this far below the largest adds nothing in f32.
const NEGLIGIBLE: f32 = -22.0;
/// The same for an input of a product, whose table may lift it by its whole range.
const NEGLIGIBLE_INPUT: f32 = -54.0;

/// The inputs of some factors: `values[0]` is the slot value numbered `origin`.
#[derive(Clone, Copy)]
pub(super) struct Inputs<'a> {
    pub values: &'a [f32],
    pub origin: usize,
    pub alpha: f32,
}

impl<'a> Inputs<'a> {
    #[inline(always)]
    fn from(&self, start: usize) -> &'a [f32] {
        &self.values[start - self.origin..]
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
    /// For each state of those: where its message is, and its number of terms.
    pending: Vec<[u32; 2]>,
    sums: Vec<f32>,
    weights: Vec<Block>,
    /// The rows of a table that can matter.
    rows_in_play: Vec<(usize, f32)>,
    row: Vec<Block>,
}

impl Messenger {
    #[inline(always)]
    pub fn compute<S: Simd>(&mut self, simd: S, words: &[u32], slots: &[Slot], inputs: Inputs) {
        self.messages.clear();
        self.terms.clear();
        self.pending.clear();
        for slot in slots {
            if slot.kind == ENTRIES {
                self.gather_entries(words, slot, inputs);
                continue;
            }
            let table = bytemuck::cast_slice(&words[slot.table as usize..]);
            let states = slot.states as usize;
            self.row.resize(states.div_ceil(LANES), Block([0.0; LANES]));
            match slot.kind {
                POTTS => self.potts(simd, [table[0], table[1]], inputs.from(slot.other_values()), states, inputs.alpha),
                PRODUCTS if inputs.alpha == 1.0 => self.products(
                    simd,
                    &table[states * slot.others as usize..],
                    states,
                    inputs.from(slot.other_values()),
                    slot.others as usize,
                ),
                _ => self.rows(simd, table, states, inputs.opposite(slot), inputs.alpha),
            }
            self.append_row(simd, states);
        }
        if slots.iter().all(|slot| slot.kind != ENTRIES) {
            return;
        }
        self.finish_entries(simd);
        let mut rest = &mut self.messages[..];
        for slot in slots {
            let message = rest.split_off_mut(..slot.states as usize).unwrap_or_default();
            if slot.kind == ENTRIES {
                level(simd, message);
            }
        }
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

    #[inline(always)]
    fn gather_entries(&mut self, words: &[u32], slot: &Slot, inputs: Inputs) {
        for bounds in words[slot.table as usize..][..=slot.states as usize].windows(2) {
            let first = self.terms.len();
            let top = push_terms(&mut self.terms, &words[bounds[0] as usize..bounds[1] as usize], slot, inputs);
            if self.terms.len() == first + 1 {
                self.terms.pop();
            } else {
                self.pending.push([self.messages.len() as u32, (self.terms.len() - first) as u32]);
            }
            self.messages.push(top);
        }
    }

    #[inline(always)]
    fn finish_entries<S: Simd>(&mut self, simd: S) {
        self.sums.clear();
        for &[at, count] in &self.pending {
            let top = self.messages[at as usize];
            for _ in 0..count {
                self.sums.push(top);
            }
        }
        for (terms, tops) in in_blocks(&mut self.terms, 0.0).iter_mut().zip(in_blocks(&mut self.sums, 0.0)) {
            exp(load(simd, terms, 0) - load(simd, tops, 0), NEGLIGIBLE).store_slice(terms);
        }
        self.sums.clear();
        let mut terms = &self.terms[..];
        for &[_, count] in &self.pending {
            let own = terms.split_off(..count as usize).unwrap_or_default();
            self.sums.push(own.iter().sum());
        }
        for sums in in_blocks(&mut self.sums, 1.0) {
            ln(load(simd, sums, 0)).store_slice(sums);
        }
        for (&[at, _], log) in self.pending.iter().zip(&self.sums) {
            self.messages[at as usize] += log;
        }
    }

    /// In the log domain, which is safe for any costs. Lanes past a row's end hold nothing of use.
    #[inline(always)]
    fn rows<S: Simd>(&mut self, simd: S, costs: &[f32], states: usize, inputs: &[f32], alpha: f32) {
        // No cost is negative, so a row whose input is far below every term of the best row need not be read.
        let top = largest(simd, inputs);
        let best = inputs.iter().position(|&input| input == top).unwrap_or(0);
        let cutoff = top - alpha * largest(simd, &costs[best * states..][..states]) + NEGLIGIBLE;
        self.rows_in_play.clear();
        for (other, &input) in inputs.iter().enumerate() {
            if input >= cutoff || other == best {
                self.rows_in_play.push((other * states, input));
            }
        }
        self.row.fill(Block([f32::MIN; LANES]));
        for &(start, input) in &self.rows_in_play {
            for (top, costs) in self.row.iter_mut().zip(costs[start..].as_chunks::<LANES>().0) {
                top.store(top.load(simd).max(load(simd, costs, 0).mul_add(-alpha, input)));
            }
        }
        for (block, out) in self.row.iter_mut().enumerate() {
            let top = out.load(simd);
            let costs = &costs[block * LANES..];
            let mut total = splat(simd, 0.0);
            for &(start, input) in &self.rows_in_play {
                let term = load(simd, costs, start).mul_add(-alpha, input) - top;
                if term.simd_gt(NEGLIGIBLE).any_true() {
                    total += exp(term, NEGLIGIBLE);
                }
            }
            out.store(top + ln(total));
        }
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

    /// One multiplication for each entry, and no exponential.
    #[inline(always)]
    fn products<S: Simd>(&mut self, simd: S, table: &[f32], states: usize, inputs: &[f32], others: usize) {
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

    /// Each state meets one equal state and the sum of the rest, so the work is linear in the states.
    #[inline(always)]
    fn potts<S: Simd>(&mut self, simd: S, [equal, different]: [f32; 2], inputs: &[f32], states: usize, alpha: f32) {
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

/// Appends -α C + the other inputs for some records, and returns the largest.
#[inline(always)]
fn push_terms(terms: &mut Vec<f32>, mut records: &[u32], slot: &Slot, inputs: Inputs) -> f32 {
    let values = inputs.from(slot.factor_values as usize);
    let mut top = f32::MIN;
    while let Some((record, rest)) = records.split_at_checked(slot.others as usize + 1) {
        let mut term = values[record[1] as usize] - inputs.alpha * f32::from_bits(record[0]);
        for &offset in &record[2..] {
            term += values[offset as usize];
        }
        top = if term > top { term } else { top };
        terms.push(term);
        records = rest;
    }
    top
}

/// Appends -α C + Σ inputs for every entry of the factor whose first slot this is.
#[inline(always)]
pub(super) fn push_joint(joint: &mut Vec<f32>, words: &[u32], slot: &Slot, inputs: Inputs) {
    let own = &inputs.from(slot.values as usize)[..slot.states as usize];
    let table = &words[slot.table as usize..];
    if slot.kind == ENTRIES {
        for (bounds, input) in table.windows(2).zip(own) {
            let first = joint.len();
            push_terms(joint, &words[bounds[0] as usize..bounds[1] as usize], slot, inputs);
            joint[first..].iter_mut().for_each(|term| *term += input);
        }
        return;
    }
    let costs: &[f32] = bytemuck::cast_slice(table);
    for (other, input) in inputs.opposite(slot).iter().enumerate() {
        let first = joint.len();
        joint.extend_from_slice(own);
        if slot.kind == POTTS {
            for (state, term) in joint[first..].iter_mut().enumerate() {
                *term += input - inputs.alpha * costs[usize::from(state != other)];
            }
        } else {
            for (term, cost) in joint[first..].iter_mut().zip(&costs[other * own.len()..]) {
                *term += input - inputs.alpha * cost;
            }
        }
    }
}

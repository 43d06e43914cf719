//! Messages from a list of allowed entries.

use fearless_simd::prelude::*;

use super::{Inputs, Messenger, NEGLIGIBLE};
use crate::backends::cpu::simd::{exp, in_blocks, ln, load};
use crate::backends::layout::tables::Slot;

impl Messenger {
    #[inline(always)]
    pub(super) fn gather_entries(&mut self, words: &[u32], slot: &Slot, inputs: Inputs) {
        let words = &words[slot.table as usize..];
        for bounds in words[..=slot.states as usize].windows(2) {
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
    pub(super) fn finish_entries<S: Simd>(&mut self, simd: S) {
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

/// Appends -α C + Σ inputs for every entry.
#[inline(always)]
pub(super) fn push_joint(joint: &mut Vec<f32>, words: &[u32], slot: &Slot, inputs: Inputs) {
    let words = &words[slot.table as usize..];
    for (bounds, input) in words.windows(2).zip(inputs.own(slot)) {
        let first = joint.len();
        push_terms(joint, &words[bounds[0] as usize..bounds[1] as usize], slot, inputs);
        joint[first..].iter_mut().for_each(|term| *term += input);
    }
}

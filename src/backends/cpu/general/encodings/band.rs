//! Messages from a band: the sum of all inputs at the far cost, and what the near ones add to that.

use fearless_simd::prelude::*;

use super::{Inputs, Messenger, floats};
use crate::backends::cpu::simd::{LANES, flat, ln, load, sum};
use crate::backends::layout::tables::Slot;

const FLOOR: f32 = -85.0;

impl Messenger {
    #[inline(always)]
    pub(super) fn band_message<S: Simd>(&mut self, simd: S, words: &[u32], slot: &Slot, inputs: Inputs) {
        let states = slot.states as usize;
        let reach = words[slot.table as usize] as usize;
        let costs = &floats(words, slot)[1..][..=reach];
        self.fit_row(states);
        self.exponentiate(simd, inputs.from(slot.other_values()), states, FLOOR);
        let weights = &flat(&self.weights)[..states];
        self.padded.clear();
        self.padded.resize(states + 2 * reach + LANES, 0.0);
        self.padded[reach..][..states].copy_from_slice(weights);
        let far = (-inputs.alpha * costs[reach]).exp();
        let from_all = far * sum(simd, weights);
        self.row.iter_mut().for_each(|out| out.0 = [from_all; LANES]);
        for (distance, cost) in costs[..reach].iter().enumerate() {
            // The two sides of the band meet at the distance 0.
            let extra = ((-inputs.alpha * cost).exp() - far) * if distance == 0 { 0.5 } else { 1.0 };
            for (out, at) in self.row.iter_mut().zip((reach..).step_by(LANES)) {
                let near = load(simd, &self.padded, at - distance) + load(simd, &self.padded, at + distance);
                out.store(near.mul_add(extra, out.load(simd)));
            }
        }
        for out in &mut self.row {
            out.store(ln(out.load(simd)));
        }
    }
}

/// Appends -α C + Σ inputs for every entry.
#[inline(always)]
pub(super) fn push_joint(joint: &mut Vec<f32>, words: &[u32], slot: &Slot, inputs: Inputs) {
    let reach = words[slot.table as usize] as usize;
    super::push_by_distance(joint, &floats(words, slot)[1..][..=reach], slot, inputs);
}

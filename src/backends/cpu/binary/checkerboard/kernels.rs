//! The relaxed sweep and its measurement, on blocks of one colour. Each is one pass.

use fearless_simd::prelude::*;

use super::grid::{MOST_LINKS, Sites};
use crate::backends::cpu::binary::spins::{HalfMessage, Spin, strength};
use crate::backends::cpu::ledger::{BLOCKS_AHEAD, Gauge, ResidualTerms};
use crate::backends::cpu::simd::{Block, LANES, Lanes, lanes_within, mask, ones, only, prefetch, splat};
use crate::backends::layout::Relaxation;

/// The blocks between the one that is worked on and the one that is fetched.
const AHEAD: usize = 4;

/// An array, from the values that belong with block 0 on.
pub(super) type Shifted<'a> = &'a [[f32; LANES]];

/// A block, and its lanes that are swept.
#[derive(Clone, Copy)]
pub(super) struct Awake {
    pub block: u32,
    pub lanes: u16,
}

/// What the sites of one colour read, by link, and do not change.
pub(super) struct Surroundings<'a, const LINKS: usize> {
    pub sites: &'a [Sites],
    pub fields: Shifted<'a>,
    pub couplings: [Shifted<'a>; LINKS],
    pub beliefs: [Shifted<'a>; LINKS],
    /// The messages that the neighbours have from these sites.
    pub messages: [Shifted<'a>; LINKS],
}

#[inline(always)]
fn load<S: Simd>(simd: S, array: Shifted, block: usize) -> Lanes<S> {
    array[block].simd_into(simd)
}

/// The strengths that count for the inertia. `others` are the degrees less one.
#[inline(always)]
pub(super) fn raised_strengths<S: Simd>(strengths: Lanes<S>, others: Lanes<S>, relaxation: Relaxation) -> Lanes<S> {
    strengths.max(others.min(relaxation.least_strength))
}

/// How far a belief moves towards `target`, when the sum of its messages has just moved by `change`.
#[inline(always)]
pub(super) fn belief_step<S: Simd>(
    old: Lanes<S>,
    target: Lanes<S>,
    change: Lanes<S>,
    strengths: Lanes<S>,
    relaxation: Relaxation,
) -> Lanes<S> {
    let inertia = strengths * relaxation.rate;
    let kept = inertia / (inertia + 1.0);
    let target = kept.min(relaxation.anticipation).mul_add(change, target);
    (target - old) * (-kept + 1.0)
}

impl<const LINKS: usize> Surroundings<'_, LINKS> {
    /// The degrees less one.
    #[inline(always)]
    fn others<S: Simd>(&self, simd: S, block: usize) -> Lanes<S> {
        let mut others = splat(simd, LINKS as f32 - 1.0);
        for &on_face in &self.sites[block].on_face[..LINKS / 2] {
            others -= ones(simd, on_face);
        }
        others
    }

    #[inline(always)]
    fn begin_messages<S: Simd>(&self, simd: S, block: usize, halves: &mut [HalfMessage<S>; LINKS]) {
        for (link, half) in halves.iter_mut().enumerate() {
            let input = load(simd, self.beliefs[link], block) - load(simd, self.messages[link], block);
            *half = HalfMessage::new(input, load(simd, self.couplings[link], block));
        }
    }

    /// What `begin_messages` reads. A shifted block ends in the next cache line.
    #[inline(always)]
    fn prefetch(&self, block: usize, lines: usize) {
        prefetch(self.fields, block);
        for link in 0..LINKS {
            for line in block + 2 - lines..block + 2 {
                prefetch(self.couplings[link], line);
                prefetch(self.beliefs[link], line);
                prefetch(self.messages[link], line);
            }
        }
    }

    /// Each site's strength, or its degree less one if that is less.
    #[inline(always)]
    pub fn strengths<S: Simd>(&self, simd: S, block: usize) -> Lanes<S> {
        let mut sum = splat(simd, 0.0);
        for couplings in self.couplings {
            sum += strength(load(simd, couplings, block));
        }
        sum.min(self.others(simd, block))
    }

    /// `state` is the beliefs and then each link's messages, from the first block in `awake` on.
    #[inline(always)]
    pub fn sweep<S: Simd>(
        &self,
        simd: S,
        awake: &[Awake],
        strengths: &[Block],
        state: [&mut [Block]; 1 + MOST_LINKS],
        relaxation: Relaxation,
    ) {
        let first = awake[0].block as usize;
        let mut halves = [HalfMessage::zero(simd); LINKS];
        for (at, &Awake { block, lanes }) in awake.iter().enumerate() {
            if let Some([before, ahead]) = awake.get(at + AHEAD - 1..).and_then(|rest| rest.first_chunk()) {
                let block = ahead.block as usize;
                if before.block + 1 == ahead.block {
                    self.prefetch(block, 1)
                } else {
                    self.prefetch(block, 2)
                }
                prefetch(strengths, block);
                state[..=LINKS].iter().for_each(|array| prefetch(array, block - first));
            }
            let block = block as usize;
            // A product, since a choice would become a masked store, which is slow on some processors.
            let moves = ones(simd, lanes);
            let mut target = -load(simd, self.fields, block);
            let mut change = splat(simd, 0.0);
            self.begin_messages(simd, block, &mut halves);
            for (link, half) in halves.iter().enumerate() {
                let fresh = half.finish();
                let held = &mut state[1 + link][block - first];
                let step = fresh - held.load(simd);
                held.store(step.mul_add(moves, held.load(simd)));
                target += fresh;
                change += step;
            }
            let mut strengths = strengths[block].load(simd);
            if relaxation.least_strength > 0.0 {
                strengths = raised_strengths(strengths, self.others(simd, block), relaxation);
            }
            let belief = &mut state[0][block - first];
            let old = belief.load(simd);
            belief.store(belief_step(old, target, change, strengths, relaxation).mul_add(moves, old));
        }
    }
}

/// The sites of one colour, with their own beliefs and messages.
pub(super) struct Colour<'a, const LINKS: usize> {
    pub surroundings: Surroundings<'a, LINKS>,
    pub state: [Shifted<'a>; 1 + MOST_LINKS],
    pub owned: std::ops::Range<usize>,
}

impl<const LINKS: usize> Colour<'_, LINKS> {
    /// Asks for all that belongs with a block, and for this many cache `lines` of each array that is shifted.
    #[inline(always)]
    pub fn prefetch(&self, block: usize, lines: usize) {
        self.surroundings.prefetch(block, lines);
        self.state[..=LINKS].iter().for_each(|array| prefetch(array, block));
    }
}

impl<const LINKS: usize> Gauge for Colour<'_, LINKS> {
    #[inline(always)]
    fn measure<S: Simd>(&self, simd: S, block: usize, upcoming: usize) -> ResidualTerms<S> {
        let around = &self.surroundings;
        if upcoming == block + BLOCKS_AHEAD {
            self.prefetch(upcoming, 1);
        } else {
            self.prefetch(upcoming, 2);
        }
        let present = mask(simd, around.sites[block].present & lanes_within(&self.owned, block));
        let belief = load(simd, self.state[0], block);
        let mut target = -load(simd, around.fields, block);
        let mut residual_terms = ResidualTerms::zero(simd);
        let spin = Spin::new(belief);
        let mut halves = [HalfMessage::zero(simd); LINKS];
        around.begin_messages(simd, block, &mut halves);
        for (link, half) in halves.iter().enumerate() {
            let held = load(simd, self.state[1 + link], block);
            let fresh = half.finish();
            residual_terms.primal += spin.divergence(only(present, fresh - held));
            residual_terms.largest = residual_terms.largest.max((belief - held).abs());
            target += held;
        }
        residual_terms.dual = spin.divergence(only(present, (belief - target) / around.others(simd, block)));
        residual_terms
    }
}

//! The relaxed sweep and its measurement, on blocks of one colour. Each is one pass.

use fearless_simd::prelude::*;

use super::grid::{MOST_LINKS, Sites};
use crate::backends::cpu::binary::ledger::{Gauge, Shares};
use crate::backends::cpu::binary::spins::{HalfMessage, Spin, strength};
use crate::backends::cpu::simd::{Block, LANES, Lanes, mask, only, splat};
use crate::backends::layout::Relaxation;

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
    /// Those that the neighbours have from these sites.
    pub messages: [Shifted<'a>; LINKS],
}

#[inline(always)]
fn load<S: Simd>(simd: S, array: Shifted, block: usize) -> Lanes<S> {
    array[block].simd_into(simd)
}

impl<const LINKS: usize> Surroundings<'_, LINKS> {
    /// The degrees less one.
    #[inline(always)]
    fn others<S: Simd>(&self, simd: S, block: usize) -> Lanes<S> {
        let mut others = splat(simd, LINKS as f32 - 1.0);
        for &on_face in &self.sites[block].on_face[..LINKS / 2] {
            others -= only(mask(simd, on_face), splat(simd, 1.0));
        }
        others
    }

    #[inline(always)]
    fn begin_messages<S: Simd>(&self, simd: S, block: usize) -> [HalfMessage<S>; LINKS] {
        let mut halves = [HalfMessage::zero(simd); LINKS];
        for (link, half) in halves.iter_mut().enumerate() {
            let input = load(simd, self.beliefs[link], block) - load(simd, self.messages[link], block);
            *half = HalfMessage::new(input, load(simd, self.couplings[link], block));
        }
        halves
    }

    /// `state` is the beliefs and then each link's messages, from the first block in `awake` on.
    #[inline(always)]
    pub fn sweep<S: Simd>(
        &self,
        simd: S,
        awake: &[Awake],
        state: [&mut [Block]; 1 + MOST_LINKS],
        relaxation: Relaxation,
    ) {
        for &Awake { block, lanes } in awake {
            let own = (block - awake[0].block) as usize;
            let block = block as usize;
            let lanes = mask(simd, lanes);
            let mut target = -load(simd, self.fields, block);
            let mut hold = splat(simd, 0.0);
            for (link, half) in self.begin_messages(simd, block).iter().enumerate() {
                let fresh = half.finish();
                let held = &mut state[1 + link][own];
                held.store(lanes.select(fresh, held.load(simd)));
                target += fresh;
                hold += strength(load(simd, self.couplings[link], block));
            }
            let inertia = self.others(simd, block).min(hold.max(relaxation.least_strength)) * relaxation.rate;
            let old = state[0][own].load(simd);
            state[0][own].store(lanes.select(target + (old - target) * inertia / (inertia + 1.0), old));
        }
    }
}

/// With the sites' own beliefs and messages.
pub(super) struct Colour<'a, const LINKS: usize> {
    pub surroundings: Surroundings<'a, LINKS>,
    pub state: [Shifted<'a>; 1 + MOST_LINKS],
}

impl<const LINKS: usize> Gauge for Colour<'_, LINKS> {
    #[inline(always)]
    fn measure<S: Simd>(&self, simd: S, block: usize) -> Shares<S> {
        let around = &self.surroundings;
        let present = mask(simd, around.sites[block].present);
        let belief = load(simd, self.state[0], block);
        let mut target = -load(simd, around.fields, block);
        let mut shares = Shares::zero(simd);
        let spin = Spin::new(belief);
        for (link, half) in around.begin_messages(simd, block).iter().enumerate() {
            let held = load(simd, self.state[1 + link], block);
            let fresh = half.finish();
            shares.primal += spin.divergence(only(present, fresh - held));
            shares.largest = shares.largest.max((belief - held).abs());
            target += held;
        }
        shares.dual = spin.divergence(only(present, (belief - target) / around.others(simd, block)));
        shares
    }
}

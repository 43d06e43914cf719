//! Measuring the residuals block by block. In a local tail, only the blocks that have changed are measured again.

use fearless_simd::prelude::*;

use crate::backends::cpu::simd::{Lanes, splat, with_simd};
use crate::engine::Residuals;
use crate::tasks;

/// The size of a task, for blocks of spins.
pub(super) const BLOCKS_PER_TASK: usize = 512;
/// The blocks between the one that is measured and the upcoming one.
pub(super) const BLOCKS_AHEAD: usize = 3;

/// Each lane's terms of the residuals, and its largest multiplier.
#[derive(Clone, Copy)]
pub(super) struct ResidualTerms<S: Simd> {
    pub primal: Lanes<S>,
    pub dual: Lanes<S>,
    pub largest: Lanes<S>,
}

pub(super) trait Gauge: Sync {
    /// The terms of one block. The `upcoming` one will soon be measured, and may be fetched meanwhile.
    fn measure<S: Simd>(&self, simd: S, block: usize, upcoming: usize) -> ResidualTerms<S>;
}

impl<S: Simd> ResidualTerms<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        let zero = splat(simd, 0.0);
        Self { primal: zero, dual: zero, largest: zero }
    }

    #[inline(always)]
    fn add(&mut self, other: Self) {
        self.primal += other.primal;
        self.dual += other.dual;
        self.largest = self.largest.max(other.largest);
    }

    #[inline(always)]
    fn tally(self) -> Tally {
        Tally {
            primal: self.primal.reduce_sum(),
            dual: self.dual.reduce_sum(),
            largest: self.largest.reduce_max(),
            largest_residual: (self.primal + self.dual).reduce_max(),
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Tally {
    primal: f32,
    dual: f32,
    largest: f32,
    largest_residual: f32,
}

impl From<Tally> for Residuals {
    #[inline(always)]
    fn from(tally: Tally) -> Self {
        Self { primal: tally.primal.into(), dual: tally.dual.into(), largest_multiplier: tally.largest.into() }
    }
}

/// The residuals from measuring every block, for updates that change them all.
pub(super) fn total(gauge: &impl Gauge, blocks: usize) -> Residuals {
    let of_blocks = |blocks: std::ops::Range<usize>| {
        with_simd!(simd => {
            let mut sum = ResidualTerms::zero(simd);
            for block in blocks.clone() {
                sum.add(gauge.measure(simd, block, (block + BLOCKS_AHEAD).min(blocks.end - 1)));
            }
            Residuals::from(sum.tally())
        })
    };
    tasks::in_pieces(blocks, BLOCKS_PER_TASK, of_blocks).into_iter().fold(Residuals::default(), Residuals::join)
}

/// What each block measured last.
#[derive(Default)]
pub(super) struct Ledger(Vec<Tally>);

impl Ledger {
    /// `changed` has a word for each block, which is not 0 if it must be measured again. Each word then gets the lanes
    /// whose terms are above `threshold`.
    pub fn measure(&mut self, gauge: &impl Gauge, changed: &mut [u16], threshold: f32, per_task: usize) -> Residuals {
        self.0.resize(changed.len(), Tally::default());
        let pieces = self.0.chunks_mut(per_task).zip(changed.chunks_mut(per_task));
        let pieces: Vec<_> = (0..).step_by(per_task).zip(pieces).collect();
        let totals = tasks::run(pieces, |(first, (tallies, words)): (usize, (&mut [Tally], &mut [u16]))| {
            let is_due = |&at: &usize| words[at] != 0 || tallies[at].largest_residual > threshold;
            let due: Vec<usize> = (0..words.len()).filter(is_due).collect();
            with_simd!(simd => for (turn, &at) in due.iter().enumerate() {
                let upcoming = due[(turn + BLOCKS_AHEAD).min(due.len() - 1)];
                let residual_terms = gauge.measure(simd, first + at, first + upcoming);
                tallies[at] = residual_terms.tally();
                words[at] = (residual_terms.primal + residual_terms.dual).simd_gt(threshold).to_bitmask() as u16;
            });
            tallies.iter().fold(Residuals::default(), |total, &tally| total.join(tally.into()))
        });
        totals.into_iter().fold(Residuals::default(), Residuals::join)
    }
}

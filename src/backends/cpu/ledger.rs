//! Measuring the residuals block by block. In a local tail, only the blocks that have changed are measured again.

use fearless_simd::prelude::*;

use crate::backends::cpu::simd::{Lanes, splat, with_simd};
use crate::engine::Residuals;
use crate::tasks;

/// The size of a task, for blocks of spins.
pub(super) const BLOCKS_PER_TASK: usize = 512;

/// Each lane's terms of the residuals, and its largest multiplier.
#[derive(Clone, Copy)]
pub(super) struct ResidualTerms<S: Simd> {
    pub primal: Lanes<S>,
    pub dual: Lanes<S>,
    pub largest: Lanes<S>,
}

pub(super) trait Gauge: Sync {
    fn measure<S: Simd>(&self, simd: S, block: usize) -> ResidualTerms<S>;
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
            for block in blocks {
                sum.add(gauge.measure(simd, block));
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
        let totals = tasks::run(pieces, |(first, (tallies, words))| {
            with_simd!(simd => {
                let mut total = Residuals::default();
                for ((block, tally), word) in (first..).zip(tallies).zip(words) {
                    if *word != 0 || tally.largest_residual > threshold {
                        let residual_terms = gauge.measure(simd, block);
                        *tally = residual_terms.tally();
                        *word = (residual_terms.primal + residual_terms.dual).simd_gt(threshold).to_bitmask() as u16;
                    }
                    total = total.join((*tally).into());
                }
                total
            })
        });
        totals.into_iter().fold(Residuals::default(), Residuals::join)
    }
}

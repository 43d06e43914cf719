//! The binary kernels, each over a range of blocks. `shaders/binary/` has their twins.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::prelude::*;

use super::spins::{Spin, edge_divergence, message};
use super::wiring::{Sides, Wiring};
use crate::backends::cpu::ledger::{Gauge, ResidualTerms};
use crate::backends::cpu::simd::{Block, Lanes, lanes_within, mask, only};
use crate::backends::layout::EdgeStep;
use crate::partition::{Colouring, Subdomain};

/// What no iteration changes.
pub(super) struct Terms<W> {
    pub wiring: W,
    pub variables: usize,
    pub subdomain: Arc<Subdomain>,
    pub colouring: Colouring,
    /// 1 for each variable that is its own, and 0 for a copy, if there are copies.
    pub ownership: Option<Vec<Block>>,
    pub fields: Vec<Block>,
    pub couplings: Vec<Block>,
}

/// What a measurement reads.
#[derive(Clone, Copy)]
pub(super) enum Slots<'a> {
    Admm { multipliers: &'a Sides, potentials: &'a Sides, marginals: &'a Sides, alpha: f64 },
    Messages(&'a Sides),
}

#[inline(always)]
fn both<S: Simd>(simd: S, sides: &Sides, block: usize) -> [Lanes<S>; 2] {
    [sides[0][block].load(simd), sides[1][block].load(simd)]
}

impl<W: Wiring> Terms<W> {
    #[inline(always)]
    pub fn admm_beliefs<S: Simd>(
        &self,
        simd: S,
        blocks: Range<usize>,
        beliefs: &mut [Block],
        [multipliers, marginals]: [&Sides; 2],
        penalty: f32,
    ) {
        for (block, belief) in blocks.zip(beliefs) {
            let degree = self.wiring.degrees(simd, block);
            let pull = self
                .wiring
                .summed(simd, marginals, block)
                .mul_sub(penalty, self.wiring.summed(simd, multipliers, block));
            belief.store(
                (degree - 1.0).mul_add(belief.load(simd), pull - self.fields[block].load(simd)) / (degree * penalty),
            );
        }
    }

    /// The edge update and the dual step in one pass. `slots` is both sides of λ, then of a, then of u.
    #[inline(always)]
    pub fn admm_edges<S: Simd>(
        &self,
        simd: S,
        blocks: Range<usize>,
        slots: [&mut [Block]; 6],
        beliefs: &[Block],
        step: EdgeStep,
    ) {
        for (at, block) in blocks.enumerate() {
            let (beliefs, present) = self.wiring.at_ends(simd, beliefs, block);
            let multipliers = [slots[0][at].load(simd), slots[1][at].load(simd)];
            let mut potentials = multipliers;
            for side in 0..2 {
                let target = (beliefs[side] - slots[4 + side][at].load(simd)).mul_add(step.penalty, multipliers[side]);
                let old = slots[2 + side][at].load(simd);
                potentials[side] = only(present, (target - old).mul_add(step.pull, old));
            }
            let coupling = self.couplings[block].load(simd) * step.alpha;
            for side in 0..2 {
                let marginal = potentials[side] + message(potentials[1 - side], coupling);
                slots[side][at]
                    .store(only(present, (beliefs[side] - marginal).mul_add(step.penalty, multipliers[side])));
                slots[2 + side][at].store(potentials[side]);
                slots[4 + side][at].store(marginal);
            }
        }
    }

    #[inline(always)]
    pub fn propagate_beliefs<S: Simd>(&self, simd: S, blocks: Range<usize>, beliefs: &mut [Block], messages: &Sides) {
        for (block, belief) in blocks.zip(beliefs) {
            belief.store(self.wiring.summed(simd, messages, block) - self.fields[block].load(simd));
        }
    }

    /// Updates both messages of each edge. A lane with no edge has no coupling, so its messages are 0.
    #[inline(always)]
    pub fn propagate_edges<S: Simd>(
        &self,
        simd: S,
        blocks: Range<usize>,
        messages: [&mut [Block]; 2],
        beliefs: &[Block],
        damping: f32,
    ) {
        for (at, block) in blocks.enumerate() {
            let (beliefs, _) = self.wiring.at_ends(simd, beliefs, block);
            let coupling = self.couplings[block].load(simd);
            let old = [messages[0][at].load(simd), messages[1][at].load(simd)];
            for side in 0..2 {
                let fresh = message(beliefs[1 - side] - old[1 - side], coupling);
                messages[side][at].store((old[side] - fresh).mul_add(damping, fresh));
            }
        }
    }
}

/// A state to measure.
pub(super) struct Measured<'a, W> {
    pub terms: &'a Terms<W>,
    pub beliefs: &'a [Block],
    pub slots: Slots<'a>,
}

pub(super) struct Edges<'a, W>(pub &'a Measured<'a, W>);
pub(super) struct Variables<'a, W>(pub &'a Measured<'a, W>);

impl<W: Wiring> Gauge for Edges<'_, W> {
    #[inline(always)]
    fn measure<S: Simd>(&self, simd: S, block: usize, _: usize) -> ResidualTerms<S> {
        self.0.measure_edges(simd, block)
    }
}

impl<W: Wiring> Gauge for Variables<'_, W> {
    #[inline(always)]
    fn measure<S: Simd>(&self, simd: S, block: usize, _: usize) -> ResidualTerms<S> {
        ResidualTerms { dual: self.0.measure_variables(simd, block), ..ResidualTerms::zero(simd) }
    }
}

impl<W: Wiring> Measured<'_, W> {
    #[inline(always)]
    fn measure_edges<S: Simd>(&self, simd: S, block: usize) -> ResidualTerms<S> {
        let mut residual_terms = ResidualTerms::zero(simd);
        let (beliefs, present) = self.terms.wiring.at_ends(simd, self.beliefs, block);
        let coupling = self.terms.couplings[block].load(simd);
        let (multipliers, misfits) = match self.slots {
            Slots::Admm { multipliers, potentials, marginals, alpha } => {
                let multipliers = both(simd, multipliers, block);
                let potentials = both(simd, potentials, block);
                let marginals = both(simd, marginals, block);
                let excess = [potentials[0] - multipliers[0], potentials[1] - multipliers[1]];
                residual_terms.dual =
                    edge_divergence(potentials, coupling * alpha as f32, excess, coupling * (alpha - 1.0) as f32);
                (multipliers, [marginals[0] - beliefs[0], marginals[1] - beliefs[1]])
            }
            Slots::Messages(messages) => {
                let messages = both(simd, messages, block);
                let multipliers = [beliefs[0] - messages[0], beliefs[1] - messages[1]];
                let fresh = [message(multipliers[1], coupling), message(multipliers[0], coupling)];
                (multipliers, [fresh[0] - messages[0], fresh[1] - messages[1]])
            }
        };
        // A slot counts where its variable is owned, and the rest with the second.
        let mut counted = [present; 2];
        if let Some(ownership) = &self.terms.ownership {
            let (ends, _) = self.terms.wiring.at_ends(simd, ownership, block);
            counted = [present & ends[0].simd_gt(0.0), present & ends[1].simd_gt(0.0)];
            residual_terms.dual = only(counted[1], residual_terms.dual);
        }
        for side in 0..2 {
            residual_terms.primal += Spin::new(beliefs[side]).divergence(only(counted[side], misfits[side]));
            residual_terms.largest = residual_terms.largest.max(only(counted[side], multipliers[side].abs()));
        }
        residual_terms
    }

    #[inline(always)]
    fn measure_variables<S: Simd>(&self, simd: S, block: usize) -> Lanes<S> {
        let Terms { wiring, fields, subdomain, .. } = self.terms;
        let belief = self.beliefs[block].load(simd);
        let field = fields[block].load(simd);
        let others = wiring.degrees(simd, block) - 1.0;
        let excess = match self.slots {
            Slots::Admm { multipliers, .. } => {
                (-others).mul_add(belief, field + wiring.summed(simd, multipliers, block))
            }
            Slots::Messages(messages) => belief - (wiring.summed(simd, messages, block) - field),
        };
        only(mask(simd, lanes_within(&subdomain.owned, block)), Spin::new(belief).divergence(excess / others))
    }
}

//! The binary kernels, each over a range of blocks. `shaders/binary/` has their twins.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::spins::{divergence, edge_divergence, message};
use super::wiring::{Sides, Wiring};
use crate::backends::cpu::simd::{Block, Lanes, lanes_before, mask, only, splat};
use crate::backends::layout::{EdgeStep, Relaxation};
use crate::engine::Residuals;

/// What no iteration changes.
pub(super) struct Terms<W> {
    pub wiring: W,
    pub variables: usize,
    pub fields: Vec<Block>,
    /// Empty unless it sweeps.
    pub strengths: Vec<Block>,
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

#[inline(always)]
fn total<S: Simd>(primal: Lanes<S>, dual: Lanes<S>, largest: Lanes<S>) -> Residuals {
    Residuals {
        primal: primal.reduce_sum().into(),
        dual: dual.reduce_sum().into(),
        largest_multiplier: largest.reduce_max().into(),
    }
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

    /// Beliefs from the messages, for the variables of one colour or for all.
    #[inline(always)]
    pub fn relaxed_beliefs<S: Simd>(
        &self,
        simd: S,
        blocks: Range<usize>,
        beliefs: &mut [Block],
        messages: &Sides,
        relaxation: Relaxation,
        colour: Option<usize>,
    ) {
        for (block, belief) in blocks.zip(beliefs) {
            let old = belief.load(simd);
            let strength = match self.strengths.get(block) {
                Some(strengths) => strengths.load(simd).max(relaxation.least_strength),
                None => splat(simd, 0.0),
            };
            let inertia = (self.wiring.degrees(simd, block) - 1.0).min(strength) * relaxation.rate;
            let target = self.wiring.summed(simd, messages, block) - self.fields[block].load(simd);
            let lanes = colour.map_or(u16::MAX, |colour| self.lanes_of(colour, block));
            belief.store(mask(simd, lanes).select(target + (old - target) * inertia / (inertia + 1.0), old));
        }
    }

    #[inline(always)]
    fn lanes_of(&self, colour: usize, variable_block: usize) -> u16 {
        let odd = self.wiring.odd_variables(variable_block).unwrap_or(0);
        if colour == 1 { odd } else { !odd }
    }

    /// Both messages of each edge. A lane with no edge has no coupling, so its messages are 0.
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

    /// The messages into one of two colours. Every edge has exactly one, so no lane is idle.
    #[inline(always)]
    pub fn colour_messages<S: Simd>(
        &self,
        simd: S,
        blocks: Range<usize>,
        [first, second]: [&mut [Block]; 2],
        beliefs: &[Block],
        colour: usize,
    ) {
        for ((block, first), second) in blocks.zip(first).zip(second) {
            let (beliefs, _) = self.wiring.at_ends(simd, beliefs, block);
            let to_second = mask(simd, self.lanes_of(colour, self.wiring.second_ends(block)));
            let old = [first.load(simd), second.load(simd)];
            let fresh =
                message(to_second.select(beliefs[0] - old[0], beliefs[1] - old[1]), self.couplings[block].load(simd));
            first.store(to_second.select(old[0], fresh));
            second.store(to_second.select(fresh, old[1]));
        }
    }

    /// The edges' terms. `hot` gets the lanes whose primal term is above `threshold`.
    #[inline(always)]
    pub fn measure_edges<S: Simd>(
        &self,
        simd: S,
        blocks: Range<usize>,
        hot: &mut [u16],
        beliefs: &[Block],
        slots: Slots,
        threshold: f32,
    ) -> Residuals {
        let [mut primal, mut dual, mut largest] = [splat(simd, 0.0); 3];
        for (block, hot) in blocks.zip(hot) {
            let (beliefs, present) = self.wiring.at_ends(simd, beliefs, block);
            let coupling = self.couplings[block].load(simd);
            let (multipliers, misfits) = match slots {
                Slots::Admm { multipliers, potentials, marginals, alpha } => {
                    let multipliers = both(simd, multipliers, block);
                    let potentials = both(simd, potentials, block);
                    let marginals = both(simd, marginals, block);
                    let excess = [potentials[0] - multipliers[0], potentials[1] - multipliers[1]];
                    dual +=
                        edge_divergence(potentials, coupling * alpha as f32, excess, coupling * (alpha - 1.0) as f32);
                    (multipliers, [marginals[0] - beliefs[0], marginals[1] - beliefs[1]])
                }
                Slots::Messages(messages) => {
                    let messages = both(simd, messages, block);
                    let multipliers = [beliefs[0] - messages[0], beliefs[1] - messages[1]];
                    (
                        multipliers,
                        [
                            message(multipliers[1], coupling) - messages[0],
                            message(multipliers[0], coupling) - messages[1],
                        ],
                    )
                }
            };
            let term = only(
                present,
                divergence(beliefs[0], only(present, misfits[0])) + divergence(beliefs[1], only(present, misfits[1])),
            );
            primal += term;
            largest = largest.max(only(present, multipliers[0].abs().max(multipliers[1].abs())));
            *hot = term.simd_gt(threshold).to_bitmask() as u16;
        }
        total(primal, dual, largest)
    }

    /// The variables' terms. `hot` gets the lanes whose term is above `threshold`.
    #[inline(always)]
    pub fn measure_variables<S: Simd>(
        &self,
        simd: S,
        blocks: Range<usize>,
        hot: &mut [u16],
        beliefs: &[Block],
        slots: Slots,
        threshold: f32,
    ) -> Residuals {
        let zero = splat(simd, 0.0);
        let mut dual = splat(simd, 0.0);
        for (block, hot) in blocks.zip(hot) {
            let belief = beliefs[block].load(simd);
            let field = self.fields[block].load(simd);
            let others = self.wiring.degrees(simd, block) - 1.0;
            let excess = match slots {
                Slots::Admm { multipliers, .. } => {
                    (-others).mul_add(belief, field + self.wiring.summed(simd, multipliers, block))
                }
                Slots::Messages(messages) => belief - (self.wiring.summed(simd, messages, block) - field),
            };
            let term = only(mask(simd, lanes_before(self.variables, block)), divergence(belief, excess / others));
            dual += term;
            *hot = term.simd_gt(threshold).to_bitmask() as u16;
        }
        total(zero, dual, zero)
    }
}

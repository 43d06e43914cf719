//! The updates of one slice's beliefs and slots. Each vector is in logarithms, and has a block for each state.

use fearless_simd::prelude::*;

use super::layout::{Layout, Row};
use super::tables::Tables;
use super::vectors::level;
use crate::backends::cpu::simd::{Block, Lanes, blend, mask, ones, only, prefetch, prefetch_beyond, splat};
use crate::backends::layout::{EdgeStep, Relaxation};

/// The slices between the one that is worked on and the one that is fetched.
pub(super) const SLICES_AHEAD: usize = 2;

/// What no iteration changes.
pub(super) struct Terms {
    pub layout: Layout,
    pub tables: Tables,
    /// The unary costs of each slice, or of only one if all variables have the same.
    pub costs: Vec<Block>,
    pub strengths: Strengths,
    /// The most joint states that the other variables of a factor have.
    pub most_other_states: usize,
    /// Messages are held up at this.
    pub floor: f32,
}

pub(super) enum Strengths {
    /// Every factor adds this much to its variables' strength.
    PerFactor(f32),
    OfSlices(Vec<Block>),
}

/// One slice's part of the state. The arrays that an update does not have are empty.
pub(super) struct Own<'a> {
    pub slice: usize,
    /// The lanes that are awake.
    pub lanes: u16,
    /// A slice that this thread will soon work on.
    pub upcoming: usize,
    pub belief: &'a mut [Block],
    pub multipliers: &'a mut [Block],
    /// The potentials of the ADMM, or else the messages.
    pub companions: &'a mut [Block],
    pub marginals: &'a mut [Block],
}

impl Own<'_> {
    /// About how far on in an array of rows the upcoming slice lies, if all slices are awake.
    fn blocks_ahead(&self) -> usize {
        SLICES_AHEAD * self.multipliers.len()
    }
}

#[inline(always)]
pub(super) fn degrees<S: Simd>(simd: S, rows: &[Row]) -> Lanes<S> {
    let mut degrees = splat(simd, 0.0);
    for row in rows {
        degrees += ones(simd, row.present);
    }
    degrees
}

impl Terms {
    #[inline(always)]
    pub fn costs_of(&self, slice: usize) -> &[Block] {
        let states = self.layout.order.states;
        &self.costs[if self.costs.len() == states { 0 } else { slice * states }..][..states]
    }

    /// Moves the beliefs of a relaxed sweep, and leaves the fresh `messages` where the multipliers were.
    #[inline(always)]
    pub fn sweep_beliefs<S: Simd>(
        &self,
        simd: S,
        own: &mut Own,
        messages: &[Block],
        goal: &mut [Block],
        relaxation: Relaxation,
    ) {
        let states = own.belief.len();
        let degrees = degrees(simd, self.layout.rows_of(own.slice));
        let strength = match &self.strengths {
            Strengths::PerFactor(each) => degrees * *each,
            Strengths::OfSlices(all) => all[own.slice].load(simd),
        };
        let inertia = strength.max(relaxation.least_strength).min(degrees - 1.0).max(0.0) * relaxation.rate;
        let kept = inertia / (inertia + 1.0);
        let ahead = kept.min(relaxation.anticipation);
        let moves = ones(simd, own.lanes);
        for (state, (goal, cost)) in goal.iter_mut().zip(self.costs_of(own.slice)).enumerate() {
            prefetch(own.belief, SLICES_AHEAD * states + state);
            prefetch_beyond(cost, SLICES_AHEAD * states);
            let old = own.belief[state].load(simd);
            let mut sum = -cost.load(simd);
            let mut change = splat(simd, 0.0);
            // A lane with no slot has the message 0, and the multiplier that goes with it.
            for (multipliers, fresh) in own.multipliers.chunks_exact_mut(states).zip(messages.chunks_exact(states)) {
                let multiplier = multipliers[state].load(simd);
                let fresh = fresh[state].load(simd);
                sum += fresh;
                change += fresh - (old - multiplier);
                multipliers[state].store(blend(moves, fresh, multiplier));
            }
            goal.store(ahead.mul_add(change, sum));
        }
        level(simd, goal);
        for (goal, old) in goal.iter_mut().zip(own.belief.iter()) {
            goal.store(kept.mul_add(old.load(simd) - goal.load(simd), goal.load(simd)));
        }
        level(simd, goal);
        for (belief, goal) in own.belief.iter_mut().zip(goal.iter()) {
            belief.store(blend(moves, goal.load(simd), belief.load(simd)));
        }
    }

    /// λ = log q - m, for the messages that `sweep_beliefs` has left.
    #[inline(always)]
    pub fn sweep_multipliers<S: Simd>(&self, simd: S, own: &mut Own) {
        let moves = ones(simd, own.lanes);
        for slot in own.multipliers.chunks_exact_mut(own.belief.len()) {
            for (value, belief) in slot.iter_mut().zip(own.belief.iter()) {
                value.store(blend(moves, belief.load(simd) - value.load(simd), value.load(simd)));
            }
        }
    }

    /// log q = -c + Σ m.
    #[inline(always)]
    pub fn propagate_beliefs<S: Simd>(&self, simd: S, own: &mut Own) {
        let states = own.belief.len();
        for (state, (belief, cost)) in own.belief.iter_mut().zip(self.costs_of(own.slice)).enumerate() {
            let mut sum = -cost.load(simd);
            for messages in own.companions.chunks_exact(states) {
                sum += messages[state].load(simd);
            }
            belief.store(sum);
        }
        level(simd, own.belief);
    }

    /// λ = log q - m, for the messages of belief propagation.
    #[inline(always)]
    pub fn propagate_multipliers<S: Simd>(&self, simd: S, own: &mut Own) {
        let beliefs = own.belief.iter().cycle();
        for ((multiplier, message), belief) in own.multipliers.iter_mut().zip(own.companions.iter()).zip(beliefs) {
            multiplier.store(belief.load(simd) - message.load(simd));
        }
    }

    #[inline(always)]
    pub fn propagate_messages<S: Simd>(&self, simd: S, own: &mut Own, fresh: &[Block], damping: f32) {
        for (message, fresh) in own.companions.iter_mut().zip(fresh) {
            message.store((message.load(simd) - fresh.load(simd)).mul_add(damping, fresh.load(simd)));
        }
    }

    /// log q = ((d - 1) log q - c - Σ (λ - ρ u)) / (ρ d).
    #[inline(always)]
    pub fn admm_beliefs<S: Simd>(&self, simd: S, own: &mut Own, penalty: f32) {
        let states = own.belief.len();
        let rows = self.layout.rows_of(own.slice);
        let degrees = degrees(simd, rows).max(1.0);
        let ahead = own.blocks_ahead();
        for (belief, cost) in own.belief.iter_mut().zip(self.costs_of(own.slice)) {
            belief.store(belief.load(simd) * (degrees - 1.0) - cost.load(simd));
        }
        let slots = own.multipliers.chunks_exact(states).zip(own.marginals.chunks_exact(states));
        for (row, (multipliers, marginals)) in rows.iter().zip(slots) {
            let present = mask(simd, row.present);
            for ((belief, multiplier), marginal) in own.belief.iter_mut().zip(multipliers).zip(marginals) {
                prefetch_beyond(multiplier, ahead);
                prefetch_beyond(marginal, ahead);
                belief.subtract(only(present, marginal.load(simd).mul_add(-penalty, multiplier.load(simd))));
            }
        }
        for belief in own.belief.iter_mut() {
            belief.store(belief.load(simd) / (degrees * penalty));
        }
        level(simd, own.belief);
    }

    /// The factor update, a += pull (λ + ρ (log q - u) - a).
    #[inline(always)]
    pub fn admm_potentials<S: Simd>(&self, simd: S, own: &mut Own, step: EdgeStep) {
        let states = own.belief.len();
        let ahead = own.blocks_ahead();
        let known = own.multipliers.chunks_exact(states).zip(own.marginals.chunks_exact(states));
        for (potentials, (multipliers, marginals)) in own.companions.chunks_exact_mut(states).zip(known) {
            for (state, (potential, belief)) in potentials.iter_mut().zip(own.belief.iter()).enumerate() {
                prefetch_beyond(potential, ahead);
                let goal = (belief.load(simd) - marginals[state].load(simd))
                    .mul_add(step.penalty, multipliers[state].load(simd));
                potential.store((goal - potential.load(simd)).mul_add(step.pull, potential.load(simd)));
            }
            level(simd, potentials);
        }
    }

    /// Turns the messages in `own.marginals` into the new marginals, and takes the dual step.
    #[inline(always)]
    pub fn admm_dual<S: Simd>(&self, simd: S, own: &mut Own, potentials: &[Block], penalty: f32) {
        let states = own.belief.len();
        let ahead = own.blocks_ahead();
        let slots = own.multipliers.chunks_exact_mut(states).zip(own.marginals.chunks_exact_mut(states));
        let known = self.layout.rows_of(own.slice).iter().zip(potentials.chunks_exact(states));
        for ((multipliers, marginals), (row, potentials)) in slots.zip(known) {
            for (marginal, potential) in marginals.iter_mut().zip(potentials) {
                prefetch_beyond(marginal, ahead);
                marginal.store(marginal.load(simd) + potential.load(simd));
            }
            level(simd, marginals);
            let rate = only(mask(simd, row.present), splat(simd, penalty));
            for ((multiplier, marginal), belief) in multipliers.iter_mut().zip(marginals.iter()).zip(own.belief.iter())
            {
                prefetch_beyond(multiplier, ahead);
                multiplier.store((belief.load(simd) - marginal.load(simd)).mul_add(rate, multiplier.load(simd)));
            }
        }
    }
}

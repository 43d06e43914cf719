//! A pack's sweep and measurement. No lane's result depends on what the others hold.

use bytemuck::Zeroable;
use fearless_simd::prelude::*;

use super::Pack;
use super::messages::{known, normalise};
use super::plan::FLOOR;
use crate::backends::cpu::simd::{Block, Lanes, exp, ln, mask, splat};
use crate::engine::LaneBits;

/// A belief is divided by a message, so it is held up much lower than they are.
const LEAST_LOG_BELIEF: f32 = -85.0;

/// Sets `weights` to the exponentials of logs whose largest is 0.
#[inline(always)]
fn exponentiate<S: Simd>(simd: S, logs: &[Block], weights: &mut [Block]) {
    if let [first, second] = logs {
        let lower = exp(first.load(simd) + second.load(simd), LEAST_LOG_BELIEF);
        let is_first_lower = first.load(simd).simd_lt(0.0);
        weights[0].store(is_first_lower.select(lower, splat(simd, 1.0)));
        return weights[1].store(is_first_lower.select(splat(simd, 1.0), lower));
    }
    for (weight, log) in weights.iter_mut().zip(logs) {
        weight.store(exp(log.load(simd), LEAST_LOG_BELIEF));
    }
}

#[inline(always)]
fn level<S: Simd>(simd: S, logs: &mut [Block]) {
    let mut top = splat(simd, f32::MIN);
    for log in &*logs {
        top = top.max(log.load(simd));
    }
    for log in logs {
        log.subtract(top);
    }
}

/// Sets `inputs` to a belief over a message, scaled to sum to 1.
#[inline(always)]
fn divide<S: Simd>(simd: S, belief: &[Block], message: &[Block], inputs: &mut [Block]) {
    if let [first, second] = message {
        // Across, which needs no division. The scale keeps a small product normal.
        let across = [
            belief[0].load(simd) * FLOOR.recip() * second.load(simd),
            belief[1].load(simd) * FLOOR.recip() * first.load(simd),
        ];
        let scale = splat(simd, 1.0) / (across[0] + across[1]);
        inputs[0].store((across[0] * scale).max(FLOOR));
        return inputs[1].store((across[1] * scale).max(FLOOR));
    }
    for ((input, message), weight) in inputs.iter_mut().zip(message).zip(belief) {
        input.store(weight.load(simd) / message.load(simd));
    }
    normalise(simd, inputs);
}

/// The triangular discrimination, which is KL to the second order, and takes no logarithm.
#[inline(always)]
fn distance<S: Simd>(simd: S, first: &[Block], second: &[Block]) -> Lanes<S> {
    let mut sum = splat(simd, 0.0);
    for (first, second) in first.iter().zip(second) {
        let difference = first.load(simd) - second.load(simd);
        sum += difference * difference / (first.load(simd) + second.load(simd));
    }
    sum
}

impl Pack<'_> {
    /// Gives the lanes that have a new instance its first state.
    #[inline(always)]
    pub(super) fn restart<S: Simd>(&mut self, simd: S, starts_from_costs: bool) {
        let is_new = mask(simd, self.new_lanes);
        let zero = splat(simd, 0.0);
        for (variable, states) in self.plan.listing.factor_graph.graph.values.ranges().enumerate() {
            let belief = &mut self.scratch[..states.len()];
            for (at, weight) in states.zip(&mut *belief) {
                let log = if starts_from_costs { -self.costs[at].load(simd) } else { zero };
                let logs = &mut self.log_beliefs[at];
                logs.store(is_new.select(log, logs.load(simd)));
                let sums = &mut self.sums[at];
                sums.store(is_new.select(zero, sums.load(simd)));
                weight.store(exp(log, LEAST_LOG_BELIEF));
            }
            normalise(simd, belief);
            for &start in self.plan.links_of(variable) {
                for (input, weight) in self.inputs[start as usize..].iter_mut().zip(&*belief) {
                    input.store(is_new.select(weight.load(simd), input.load(simd)));
                }
            }
        }
    }

    #[inline(always)]
    pub(super) fn sweep_all<S: Simd, const STATES: usize>(&mut self, simd: S) {
        for class in &self.plan.classes {
            self.plan.send::<S, STATES>(
                simd,
                class,
                [&self.weights, &self.inputs],
                [&mut self.messages, &mut self.firings],
            );
            for &variable in &class.variables {
                self.relax::<S, STATES>(simd, variable as usize);
            }
        }
    }

    /// The fraction of its belief that a variable keeps, and how far it looks ahead.
    #[inline(always)]
    pub(super) fn inertia<S: Simd>(&self, simd: S, variable: usize) -> [Lanes<S>; 2] {
        let [rate, least_strength, anticipation] = &self.relaxation;
        let strength = self.strengths[variable].load(simd).max(least_strength.load(simd));
        let inertia = rate.load(simd) * strength.min(self.plan.links_of(variable).len().saturating_sub(1) as f32);
        let kept = inertia / (inertia + 1.0);
        [kept, kept.min(anticipation.load(simd))]
    }

    /// Moves one log belief, given the sum of its log messages.
    #[inline(always)]
    pub(super) fn step_towards<S: Simd>(&mut self, sum: Lanes<S>, [kept, ahead]: [Lanes<S>; 2], at: usize) {
        let simd = sum.simd;
        let goal = (sum - self.sums[at].load(simd)).mul_add(ahead, sum - self.costs[at].load(simd));
        self.sums[at].store(sum);
        let log = &mut self.log_beliefs[at];
        log.store((log.load(simd) - goal).mul_add(kept, goal));
    }

    #[inline(always)]
    fn relax<S: Simd, const STATES: usize>(&mut self, simd: S, variable: usize) {
        let values = &self.plan.listing.factor_graph.graph.values;
        let first = if STATES > 0 { STATES * variable } else { values.start(variable) };
        let states = if STATES > 0 { STATES } else { values.length(variable) };
        let links = self.plan.links_of(variable);
        let inertia = self.inertia(simd, variable);
        for state in 0..states {
            let mut sum = splat(simd, 0.0);
            let mut rest = if state == 0 { &[] } else { links };
            while let Some(group) = rest.split_off(..self.plan.links_per_log.min(rest.len()).max(1)) {
                let mut products = [splat(simd, 1.0); 2];
                for &start in group {
                    products[0] *= self.messages[start as usize].load(simd);
                    products[1] *= self.messages[start as usize + state].load(simd);
                }
                sum += ln(products[1] / products[0]);
            }
            self.step_towards(sum, inertia, first + state);
        }
        let logs = &mut self.log_beliefs[first..][..states];
        level(simd, logs);
        // In registers, where the compiler knows its length.
        let mut local = [Block::zeroed(); STATES];
        let belief = if STATES > 0 { &mut local[..] } else { &mut self.scratch[..states] };
        exponentiate(simd, logs, belief);
        for start in links.iter().map(|&start| start as usize) {
            let inputs = &mut self.inputs[start..][..states];
            divide(simd, belief, &self.messages[start..][..states], inputs);
        }
    }

    /// Each lane's primal residual, and its dual.
    #[inline(always)]
    pub(super) fn measure_all<S: Simd, const STATES: usize>(&mut self, simd: S) -> [Block; 2] {
        for class in &self.plan.classes {
            self.plan.send::<S, STATES>(
                simd,
                class,
                [&self.weights, &self.inputs],
                [&mut self.marginals, &mut self.firings],
            );
        }
        let mut totals = [splat(simd, 0.0); 2];
        for (variable, values) in self.plan.listing.factor_graph.graph.values.ranges().enumerate() {
            let states = known::<STATES>(values.len());
            let links = self.plan.links_of(variable);
            let logs = &self.log_beliefs[values.start..][..states];
            let (belief, implied) = self.scratch[..2 * states].split_at_mut(states);
            exponentiate(simd, logs, belief);
            normalise(simd, belief);
            for start in links.iter().map(|&start| start as usize) {
                let marginal = &mut self.marginals[start..][..states];
                for (weight, input) in marginal.iter_mut().zip(&self.inputs[start..][..states]) {
                    weight.store(weight.load(simd) * input.load(simd));
                }
                normalise(simd, marginal);
                totals[0] += distance(simd, belief, marginal);
            }
            // With fewer links there is no inertia, and so no misfit.
            if links.len() > 1 {
                for ((implied, log), at) in implied.iter_mut().zip(logs).zip(values) {
                    let excess = self.costs[at].load(simd) + log.load(simd) - self.sums[at].load(simd);
                    implied.store(excess.mul_add(1.0 / (links.len() - 1) as f32, log.load(simd)));
                }
                level(simd, implied);
                for weight in &mut *implied {
                    weight.store(exp(weight.load(simd), LEAST_LOG_BELIEF));
                }
                normalise(simd, implied);
                totals[1] += distance(simd, belief, implied);
            }
        }
        [Block(totals[0].to_array()), Block(totals[1].to_array())]
    }

    /// For each state of each variable, the lanes in which it is the first of the likeliest.
    #[inline(always)]
    pub(super) fn likeliest<S: Simd>(&self, simd: S) -> Vec<LaneBits> {
        let mut chosen = Vec::with_capacity(self.log_beliefs.len());
        for states in self.plan.listing.factor_graph.graph.values.ranges() {
            let mut undecided = LaneBits::MAX;
            for log in &self.log_beliefs[states] {
                let lanes = log.load(simd).simd_eq(0.0).to_bitmask() as LaneBits & undecided;
                undecided &= !lanes;
                chosen.push(lanes);
            }
        }
        chosen
    }
}

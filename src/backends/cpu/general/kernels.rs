//! The general kernels, each over a range of variables or factors. Vectors are kept with 0 as their largest entry.

use std::cell::RefCell;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::divergences::Divergences;
use super::encodings::{Gates, Inputs, Messenger, gate_divergences, push_joint};
use crate::backends::cpu::simd::level;
use crate::backends::layout::EdgeStep;
use crate::backends::layout::tables::{Compiled, Encoding, Slot};
use crate::engine::Problem;
use crate::model::Offsets;

/// Working space that each thread keeps, since a task is too short to allocate it anew.
#[derive(Default)]
pub(super) struct Scratch {
    pub messenger: Messenger,
    divergences: Divergences,
}

thread_local! {
    pub(super) static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// What no iteration changes.
pub(super) struct Terms {
    pub problem: Problem,
    pub tables: Compiled,
    pub costs: Vec<f32>,
    pub strengths: Vec<f32>,
    /// Where the values of each variable's slots start.
    pub links: (Offsets, Vec<u32>),
    pub floor: f32,
}

impl Terms {
    #[inline(always)]
    fn links_of(&self, variable: usize) -> &[u32] {
        &self.links.1[self.links.0.range(variable)]
    }

    #[inline(always)]
    fn slots_of(&self, factors: Range<usize>) -> (&[Slot], usize) {
        let graph = &self.problem.graph;
        (&self.tables.slots[graph.slots.span(factors.clone())], graph.factor_values.start(factors.start))
    }

    #[inline(always)]
    pub fn admm_beliefs<S: Simd>(
        &self,
        simd: S,
        variables: Range<usize>,
        mut beliefs: &mut [f32],
        [multipliers, marginals]: [&[f32]; 2],
        penalty: f32,
    ) {
        for variable in variables {
            let states = self.problem.graph.values.range(variable);
            let links = self.links_of(variable);
            let belief = beliefs.split_off_mut(..states.len()).unwrap_or_default();
            let inertia = links.len() as f32 - 1.0;
            belief.iter_mut().zip(&self.costs[states]).for_each(|(log, cost)| *log = inertia * *log - cost);
            for start in links.iter().map(|&start| start as usize) {
                for ((log, multiplier), marginal) in
                    belief.iter_mut().zip(&multipliers[start..]).zip(&marginals[start..])
                {
                    *log += penalty * marginal - multiplier;
                }
            }
            belief.iter_mut().for_each(|log| *log /= penalty * links.len() as f32);
            level(simd, belief);
        }
    }

    #[inline(always)]
    pub fn propagate_beliefs<S: Simd>(
        &self,
        simd: S,
        variables: Range<usize>,
        mut beliefs: &mut [f32],
        messages: &[f32],
    ) {
        for variable in variables {
            let states = self.problem.graph.values.range(variable);
            let belief = beliefs.split_off_mut(..states.len()).unwrap_or_default();
            belief.iter_mut().zip(&self.costs[states]).for_each(|(log, cost)| *log = -cost);
            for &start in self.links_of(variable) {
                belief.iter_mut().zip(&messages[start as usize..]).for_each(|(log, message)| *log += message);
            }
            level(simd, belief);
        }
    }

    /// The factor update.
    #[inline(always)]
    pub fn admm_potentials<S: Simd>(
        &self,
        simd: S,
        factors: Range<usize>,
        potentials: &mut [f32],
        [multipliers, marginals]: [&[f32]; 2],
        beliefs: &[f32],
        step: EdgeStep,
    ) {
        let (slots, origin) = self.slots_of(factors);
        for slot in slots {
            let values = slot.range().start - origin..slot.range().end - origin;
            let known = multipliers[values.clone()]
                .iter()
                .zip(&marginals[values.clone()])
                .zip(&beliefs[slot.belief as usize..]);
            for (potential, ((multiplier, marginal), belief)) in potentials[values.clone()].iter_mut().zip(known) {
                *potential += step.pull * (multiplier + step.penalty * (belief - marginal) - *potential);
            }
            level(simd, &mut potentials[values]);
        }
    }

    /// The new marginals, and the dual step.
    #[inline(always)]
    pub fn admm_dual<S: Simd>(
        &self,
        simd: S,
        factors: Range<usize>,
        [multipliers, potentials, marginals]: [&mut [f32]; 3],
        beliefs: &[f32],
        step: EdgeStep,
        scratch: &mut Scratch,
    ) {
        let (slots, origin) = self.slots_of(factors);
        self.marginals(simd, slots, Inputs { values: potentials, origin, alpha: step.alpha }, marginals, scratch);
        for slot in slots {
            let values = slot.range().start - origin..slot.range().end - origin;
            level(simd, &mut marginals[values.clone()]);
            for ((multiplier, marginal), belief) in
                multipliers[values.clone()].iter_mut().zip(&marginals[values]).zip(&beliefs[slot.belief as usize..])
            {
                *multiplier += step.penalty * (belief - marginal);
            }
        }
    }

    #[inline(always)]
    fn marginals<S: Simd>(
        &self,
        simd: S,
        slots: &[Slot],
        inputs: Inputs,
        marginals: &mut [f32],
        scratch: &mut Scratch,
    ) {
        self.sweep_messages(simd, slots, inputs, Gates::Whole(&self.problem.tables), scratch);
        for ((marginal, message), input) in marginals.iter_mut().zip(&scratch.messenger.messages).zip(inputs.values) {
            *marginal = message + input;
        }
    }

    /// λ = log q - m.
    #[inline(always)]
    pub fn sweep_multipliers(&self, factors: Range<usize>, multipliers: &mut [f32], messages: &[f32], beliefs: &[f32]) {
        let (slots, origin) = self.slots_of(factors);
        for slot in slots {
            let values = slot.range().start - origin..slot.range().end - origin;
            for ((multiplier, message), belief) in
                multipliers[values.clone()].iter_mut().zip(&messages[values]).zip(&beliefs[slot.belief as usize..])
            {
                *multiplier = belief - message;
            }
        }
    }

    /// Leaves the slots' messages in `scratch`, each with 0 as its largest entry and none below the floor.
    #[inline(always)]
    pub fn sweep_messages<S: Simd>(
        &self,
        simd: S,
        slots: &[Slot],
        inputs: Inputs,
        gates: Gates,
        scratch: &mut Scratch,
    ) {
        scratch.messenger.compute(simd, &self.tables.words, slots, inputs, gates);
        for value in &mut scratch.messenger.messages {
            *value = if *value < self.floor { self.floor } else { *value };
        }
    }

    #[inline(always)]
    pub fn propagate<S: Simd>(
        &self,
        simd: S,
        factors: Range<usize>,
        [messages, multipliers]: [&mut [f32]; 2],
        beliefs: &[f32],
        damping: f32,
        scratch: &mut Scratch,
    ) {
        self.sweep_multipliers(factors.clone(), multipliers, messages, beliefs);
        let (slots, origin) = self.slots_of(factors);
        let inputs = Inputs { values: multipliers, origin, alpha: 1.0 };
        self.sweep_messages(simd, slots, inputs, Gates::Whole(&self.problem.tables), scratch);
        for (message, fresh) in messages.iter_mut().zip(&scratch.messenger.messages) {
            *message = fresh + damping * (*message - fresh);
        }
    }

    /// The marginals that the multipliers imply.
    #[inline(always)]
    pub fn implied_marginals<S: Simd>(
        &self,
        simd: S,
        factors: Range<usize>,
        marginals: &mut [f32],
        multipliers: &[f32],
        scratch: &mut Scratch,
    ) {
        let (slots, origin) = self.slots_of(factors);
        self.marginals(simd, slots, Inputs { values: &multipliers[origin..], origin, alpha: 1.0 }, marginals, scratch);
    }

    /// The factors' terms of the dual residual.
    #[inline(always)]
    pub fn admm_measure_factors<S: Simd>(
        &self,
        simd: S,
        factors: Range<usize>,
        potentials: Inputs,
        multipliers: &[f32],
        scratch: &mut Scratch,
    ) -> f64 {
        let batch = &mut scratch.divergences;
        let multipliers = Inputs { values: multipliers, origin: 0, alpha: 1.0 };
        let mut of_gates = 0.0;
        for factor in factors {
            let slot = &self.tables.slots[self.problem.graph.slots.start(factor)];
            if slot.encoding == Encoding::Gate {
                of_gates += gate_divergences(&self.problem.tables, &self.tables.words, slot, [potentials, multipliers]);
                continue;
            }
            push_joint(&mut batch.first, &self.tables.words, slot, potentials);
            push_joint(&mut batch.second, &self.tables.words, slot, multipliers);
            batch.close(simd);
        }
        of_gates + batch.take(simd).into_iter().map(f64::from).sum::<f64>()
    }

    /// Each variable's terms of the primal residual, and of the dual.
    #[inline(always)]
    pub fn measure_variables<S: Simd>(
        &self,
        simd: S,
        variables: Range<usize>,
        residual_terms: &mut [[f32; 2]],
        [beliefs, multipliers, marginals]: [&[f32]; 3],
        scratch: &mut Scratch,
    ) {
        let batch = &mut scratch.divergences;
        for variable in variables.clone() {
            let states = self.problem.graph.values.range(variable);
            let links = self.links_of(variable);
            let belief = &beliefs[states.clone()];
            for &start in links {
                for (&log, &marginal) in belief.iter().zip(&marginals[start as usize..]) {
                    batch.first.push(log);
                    batch.second.push(marginal);
                }
                batch.close(simd);
            }
            for (state, (&log, cost)) in belief.iter().zip(&self.costs[states]).enumerate() {
                // Summed as small differences from log q, which round less.
                let excess = links
                    .iter()
                    .fold(cost + log, |excess, &start| excess + (multipliers[start as usize + state] - log));
                batch.first.push(log);
                batch.second.push(log + excess / (links.len() as f32 - 1.0));
            }
            batch.close(simd);
        }
        let mut terms = batch.take(simd).into_iter();
        for (variable, fraction) in variables.zip(residual_terms) {
            *fraction = [terms.by_ref().take(self.links_of(variable).len()).sum(), terms.next().unwrap_or(f32::NAN)];
        }
    }
}

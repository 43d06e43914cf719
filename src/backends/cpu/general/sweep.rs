//! The relaxed sweep: batches of variables of one colour are computed side by side, then written back.

use fearless_simd::prelude::*;

use super::encodings::{Gates, Inputs, gate_messages};
use super::kernels::{SCRATCH, Scratch, Terms};
use crate::backends::cpu::simd::{level, with_simd};
use crate::backends::layout::Relaxation;
use crate::backends::layout::tables::{Encoding, Slot};
use crate::engine::{Problem, Update};
use crate::partition::Halo;
use crate::tasks;

#[derive(Default)]
struct Batch {
    variables: Vec<u32>,
    /// The variables' slots in turn.
    slots: Vec<Slot>,
    beliefs: Vec<f32>,
    messages: Vec<f32>,
}

pub(super) struct Colour {
    /// Copies and the variables that are copied; and the interior.
    variables: [Vec<u32>; 2],
    halo: Halo,
}

impl Colour {
    pub fn all(problem: &Problem) -> Vec<Self> {
        let Problem { factor_graph, subdomain, .. } = problem;
        let colouring = &problem.colouring(Update::Sweep);
        let colour = |(colour, class): (usize, Vec<u32>)| {
            let (interior, outer) =
                class.iter().partition(|&&variable| subdomain.interior.contains(&(variable as usize)));
            let values =
                |variable| factor_graph.graph.values.range(variable).filter(move |_| colouring.of(variable) == colour);
            Self { variables: [outer, interior], halo: subdomain.halo.at(values) }
        };
        colouring.classes(factor_graph.graph.variables()).into_iter().enumerate().map(colour).collect()
    }
}

/// The active variables of one colour.
struct Class {
    /// The batches of the outer and of the interior variables, as `Colour::variables` divides them.
    batches: [Vec<Batch>; 2],
    /// A slot of each of their gates.
    gates: Vec<Slot>,
}

#[derive(Default)]
pub(super) struct Schedule(Vec<Class>);

impl Schedule {
    pub fn new(terms: &Terms, colours: &[Colour], is_active: impl Fn(usize) -> bool) -> Self {
        let graph = &terms.problem.graph;
        let batches = |class: &Vec<u32>| {
            let active: Vec<u32> = class.iter().copied().filter(|&variable| is_active(variable as usize)).collect();
            let links = |variable: &u32| graph.links(*variable as usize);
            let work =
                |at: usize| links(&active[at]).iter().map(|link| super::work_of(&terms.problem, link.factor())).sum();
            let batch = |range: std::ops::Range<usize>| {
                let slots = active[range.clone()]
                    .iter()
                    .flat_map(links)
                    .map(|&link| terms.tables.slots[graph.slot(link)])
                    .collect();
                Batch { variables: active[range].to_vec(), slots, ..Batch::default() }
            };
            tasks::by_weight(active.len(), super::WORK_PER_TASK, work).into_iter().map(batch).collect()
        };
        Self(colours.iter().map(|colour| Class::of(colour.variables.each_ref().map(batches))).collect())
    }

    pub fn variables(&self) -> impl Iterator<Item = usize> {
        let batches = self.0.iter().flat_map(|class| class.batches.iter().flatten());
        batches.flat_map(|batch| &batch.variables).map(|&variable| variable as usize)
    }

    /// `of_gates` is working space.
    pub fn sweep(
        &mut self,
        terms: &Terms,
        colours: &[Colour],
        [beliefs, messages, multipliers, of_gates]: [&mut [f32]; 4],
        relaxation: Relaxation,
    ) {
        for (class, colour) in self.0.iter_mut().zip(colours) {
            class.compute_gates(terms, multipliers, of_gates);
            let update = |batches: &mut [Batch], beliefs: &mut [f32]| {
                let arrays = [&*beliefs, messages, multipliers, of_gates];
                tasks::run(batches.iter_mut().collect(), |batch| {
                    SCRATCH.with_borrow_mut(
                        |scratch| with_simd!(simd => batch.compute(simd, terms, arrays, relaxation, scratch)),
                    );
                });
                batches.iter().for_each(|batch| batch.write_beliefs(terms, beliefs));
            };
            let [outer, interior] = &mut class.batches;
            update(outer, beliefs);
            colour.halo.refresh_during(beliefs, |beliefs| update(interior, beliefs));
            class.batches.iter().flatten().for_each(|batch| batch.write_slots(beliefs, messages, multipliers));
        }
    }
}

impl Class {
    fn of(batches: [Vec<Batch>; 2]) -> Self {
        let slots = batches.iter().flatten().flat_map(|batch| &batch.slots);
        let mut gates: Vec<Slot> = slots.filter(|slot| slot.encoding == Encoding::Gate).copied().collect();
        gates.sort_unstable_by_key(|slot| slot.factor_values);
        gates.dedup_by_key(|slot| slot.factor_values);
        Self { batches, gates }
    }

    fn compute_gates(&self, terms: &Terms, multipliers: &[f32], messages: &mut [f32]) {
        const GATES_PER_TASK: usize = 128;
        let end = messages.len();
        let start_of = |gate: usize| self.gates.get(gate).map_or(end, |slot| slot.factor_values as usize);
        let inputs = Inputs { values: multipliers, origin: 0, alpha: 1.0 };
        tasks::run_on(
            crate::model::chunks(0..self.gates.len(), GATES_PER_TASK),
            |gates| start_of(gates.start)..start_of(gates.end),
            [&mut messages[start_of(0)..]],
            |gates, [messages]| {
                for slot in &self.gates[gates.clone()] {
                    let own = &mut messages[slot.factor_values as usize - start_of(gates.start)..];
                    let fresh = gate_messages(&terms.problem.tables, &terms.tables.words, slot, inputs);
                    own.iter_mut().zip(fresh).for_each(|(message, fresh)| *message = fresh);
                }
            },
        );
    }
}

impl Batch {
    #[inline(always)]
    fn compute<S: Simd>(
        &mut self,
        simd: S,
        terms: &Terms,
        [old_beliefs, old_messages, multipliers, of_gates]: [&[f32]; 4],
        relaxation: Relaxation,
        scratch: &mut Scratch,
    ) {
        let inputs = Inputs { values: multipliers, origin: 0, alpha: 1.0 };
        terms.sweep_messages(simd, &self.slots, inputs, Gates::Ready(of_gates), scratch);
        self.messages.clone_from(&scratch.messenger.messages);
        self.sweep_beliefs(simd, terms, [old_beliefs, old_messages], relaxation);
    }

    #[inline(always)]
    fn sweep_beliefs<S: Simd>(
        &mut self,
        simd: S,
        terms: &Terms,
        [old_beliefs, old_messages]: [&[f32]; 2],
        relaxation: Relaxation,
    ) {
        self.beliefs.clear();
        let mut rest = &self.messages[..];
        let mut slots = self.slots.iter();
        for variable in self.variables.iter().map(|&variable| variable as usize) {
            let states = terms.problem.graph.values.range(variable);
            let degree = terms.links.0.length(variable);
            let first = self.beliefs.len();
            self.beliefs.extend(terms.costs[states.clone()].iter().map(|cost| -cost));
            let belief = &mut self.beliefs[first..];
            let keep = relaxation.kept(degree, terms.strengths[variable]);
            let ahead = keep.min(relaxation.anticipation);
            for slot in slots.by_ref().take(degree) {
                for (log, (message, old)) in belief.iter_mut().zip(rest.iter().zip(&old_messages[slot.range()])) {
                    *log += message + ahead * (message - old);
                }
                rest = &rest[belief.len()..];
            }
            level(simd, belief);
            belief.iter_mut().zip(&old_beliefs[states]).for_each(|(log, old)| *log += keep * (old - *log));
            level(simd, belief);
        }
    }

    fn write_beliefs(&self, terms: &Terms, beliefs: &mut [f32]) {
        let states = self.variables.iter().flat_map(|&variable| terms.problem.graph.values.range(variable as usize));
        states.zip(&self.beliefs).for_each(|(at, &log)| beliefs[at] = log);
    }

    fn write_slots(&self, beliefs: &[f32], messages: &mut [f32], multipliers: &mut [f32]) {
        let mut fresh = &self.messages[..];
        for slot in &self.slots {
            let targets = messages[slot.range()].iter_mut().zip(&mut multipliers[slot.range()]);
            for ((message, multiplier), (&fresh, belief)) in
                targets.zip(fresh.iter().zip(&beliefs[slot.belief as usize..]))
            {
                *message = fresh;
                *multiplier = belief - fresh;
            }
            fresh = &fresh[slot.states as usize..];
        }
    }
}

//! The family for pairwise models in which all variables have the same few states. A thread takes a variable or an
//! edge, and holds its vectors in registers.

use std::ops::Range;

use super::buffers::BufferId;
use super::family::Items::{Factors, OwnedVariables};
use super::family::Op::{Exchange, Run};
use super::family::{ADMM_STATE, Contents, Family, MESSAGE_STATE, PartSetup, Program, WORK_PER_VALUE};
use super::shaders::KernelId;
use super::wiring::{self, slot_arrays};
use crate::backends::layout::tables::FORBIDDEN;
use crate::backends::layout::{self, Colouring};
use crate::engine::{Problem, SlotArray, Update};
use crate::error::Result;
use crate::math;
use crate::model::{FEW_STATES, PaddedCosts};
use crate::partition::Part;
use crate::tasks::Scatter;

/// Up to this size of the tables' costs, every sum of weights keeps a term that is far above underflow.
const LARGEST_MULTIPLIED_COST: f64 = 30.0;

pub(super) struct FewStates {
    update: Update,
    states: usize,
    colouring: Colouring,
    strengths: Vec<f32>,
    /// Whether all edges have one table, whether that has a weight for each, and whether it is a Potts table.
    is_shared: bool,
    is_weighted: bool,
    is_potts: bool,
    /// Whether messages are products of weights. Else they are sums in logarithms.
    multiplies: bool,
}

impl FewStates {
    pub fn suits(problem: &Problem) -> bool {
        let has_few_states = problem.graph.values.common_length().is_some_and(|states| states <= FEW_STATES);
        problem.subdomain.ranks().all(has_few_states && problem.is_pairwise() && !problem.is_quantum())
    }

    pub fn new(problem: &Problem, update: Update, colouring: Colouring) -> Self {
        let states = problem.graph.values.longest();
        let tables = &problem.tables;
        let shared = tables.unweighted(0).filter(|table| tables.extents.count() == 1 && table.is_dense());
        Self {
            update,
            states,
            colouring,
            strengths: layout::strengths(problem, update),
            is_shared: shared.is_some(),
            is_weighted: shared.is_some() && tables.weights.is_some(),
            is_potts: shared.and_then(|table| table.profile(&[states; 2])).is_some_and(|profile| profile.len() <= 2),
            multiplies: !tables.forbid_any() && tables.survey().largest <= LARGEST_MULTIPLIED_COST,
        }
    }

    fn holds_weights(&self) -> bool {
        self.multiplies && !self.is_weighted
    }

    /// The words that each edge adds to the tables.
    fn table_words(&self) -> usize {
        if self.is_shared { usize::from(self.is_weighted) } else { self.states.pow(2) }
    }

    /// Turns some tables' costs into what the kernels hold: costs less each table's least, or the weights of those.
    fn encode(&self, mut costs: Vec<f64>) -> Vec<f32> {
        let sign = if self.holds_weights() { -1.0 } else { 1.0 };
        for table in costs.chunks_mut(self.states.pow(2)) {
            let least = math::least(table);
            table.iter_mut().for_each(|cost| *cost = sign * (*cost - least));
        }
        if self.holds_weights() {
            crate::simd::take_exponentials(&mut costs);
        }
        costs.into_iter().map(|value| (value as f32).min(FORBIDDEN)).collect()
    }

    fn terms(&self, problem: &Problem, part: &Part) -> Contents {
        let shared = problem.tables.unweighted(0).filter(|_| self.is_shared);
        let shared = shared.map_or(Vec::new(), |table| self.encode(table.costs().into_owned()));
        let of_edges = |factors: Range<usize>| match &problem.tables.weights {
            Some(weights) if self.is_shared => layout::narrow(&weights.read(factors)),
            _ => {
                let mut costs = Vec::with_capacity(factors.len() * self.states.pow(2));
                let mut tables = PaddedCosts::new(problem, self.states);
                factors.for_each(|factor| costs.extend_from_slice(&tables.of(factor)));
                self.encode(costs)
            }
        };
        let (size, places) = (self.table_words(), part.places());
        let runs = if size > 0 { part.factor_runs() } else { Vec::new() };
        let mut words = Scatter::run(shared.len() + size * places, runs, |factors, words| {
            let terms = of_edges(factors.clone());
            part.for_each_place(factors, |at, place| {
                (0..size).for_each(|word| words.set(shared.len() + word * places + place, terms[size * at + word]))
            });
        });
        words[..shared.len()].copy_from_slice(bytemuck::cast_slice(&shared));
        Contents::Words(words)
    }

    fn constants(&self) -> String {
        let flags = [
            ("SHARED", self.is_shared),
            ("WEIGHTED", self.is_weighted),
            ("POTTS", self.is_potts),
            ("MULTIPLIES", self.multiplies),
            ("HOLDS_WEIGHTS", self.holds_weights()),
            ("IS_ADMM", self.update == Update::Admm),
        ];
        let flags = flags.map(|(name, value)| format!("const {name} = {value};\n")).concat();
        format!("{flags}const STATES = {}u;\n", self.states)
    }
}

impl Family for FewStates {
    fn name(&self) -> &'static str {
        "few-states"
    }

    fn program(&self) -> Program {
        let exchange = Exchange(BufferId::Beliefs);
        match self.update {
            Update::Admm => {
                let edges = Run(KernelId::FewStatesAdmmDual, Factors);
                Program {
                    restore: vec![edges],
                    iterate: vec![Run(KernelId::FewStatesAdmmBeliefs, OwnedVariables), exchange, edges],
                    measure: vec![
                        Run(KernelId::FewStatesAdmmMeasureFactors, Factors),
                        Run(KernelId::FewStatesMeasureVariables, OwnedVariables),
                    ],
                    ..Program::default()
                }
            }
            Update::Propagation => Program {
                iterate: vec![
                    Run(KernelId::FewStatesPropagateBeliefs, OwnedVariables),
                    exchange,
                    Run(KernelId::FewStatesPropagateMessages, Factors),
                ],
                measure: vec![Run(KernelId::FewStatesMeasureMessages, OwnedVariables)],
                ..Program::default()
            },
            Update::Sweep => {
                wiring::sweeps(KernelId::FewStatesSweep, KernelId::FewStatesMeasureMessages, &self.colouring)
            }
        }
    }

    fn bytes(&self, problem: &Problem) -> usize {
        let graph = &problem.graph;
        let per_edge =
            2 * self.states * slot_arrays(self.update).len() + self.table_words() + wiring::words_per_edge(graph);
        4 * (per_edge * graph.factors() + (2 * self.states + 4) * graph.variables())
    }

    fn split(&self, problem: &Problem, limit: usize) -> Result<Vec<Part>> {
        // A shared table comes before the weights in their buffer.
        let of_shared = if self.is_weighted { 4 * self.states.pow(2) } else { 0 };
        wiring::split(problem, 4 * self.table_words().max(2 * self.states), limit.saturating_sub(of_shared))
    }

    fn plan(&self, problem: &Problem, part: &Part) -> PartSetup {
        let work = 2 * self.states * (self.states + WORK_PER_VALUE);
        let mut plan = wiring::plan(part, self.update, &self.colouring, work);
        plan.variant.states = self.states;
        plan.variant.constants += &self.constants();
        plan.buffers.push((BufferId::Terms, self.terms(problem, part)));
        plan.slot_values = 2 * self.states * part.places();
        plan.add_slot_arrays(slot_arrays(self.update));
        if self.update == Update::Sweep {
            let strengths: Vec<f32> = part.model_variables().map(|variable| self.strengths[variable]).collect();
            plan.buffers.push((BufferId::Strengths, Contents::of(&strengths)));
        }
        plan
    }

    fn state(&self) -> &'static [(SlotArray, BufferId)] {
        if self.update == Update::Admm { ADMM_STATE } else { MESSAGE_STATE }
    }

    fn has_words_apart(&self) -> bool {
        true
    }
}

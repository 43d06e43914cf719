//! The family for models with small factors, in which all variables have the same few states. A thread takes a variable
//! or a factor, and holds its vectors in registers.

use std::ops::Range;

use super::buffers::BufferId;
use super::family::Items::{Factors, OwnedVariables};
use super::family::Op::{Exchange, Run};
use super::family::{ADMM_STATE, Contents, Family, MESSAGE_STATE, PartSetup, Program, WORK_PER_VALUE};
use super::shaders::{Formulas, KernelId};
use super::wiring::{self, slot_arrays};
use crate::backends::layout::tables::FORBIDDEN;
use crate::backends::layout::{self, Colouring};
use crate::engine::{Problem, SlotArray, Update};
use crate::error::Result;
use crate::math;
use crate::model::PaddedCosts;
use crate::partition::Part;

/// Up to this size of the tables' costs, every sum of weights keeps a term that is far above underflow.
const LARGEST_MULTIPLIED_COST: f64 = 30.0;
/// Every table is padded to the largest. That may multiply the entries by this much.
const MOST_PADDING: usize = 4;

/// Whether the factors have tables of their own, or one for all.
#[derive(Clone, Copy, PartialEq)]
enum Sharing {
    OwnTables,
    OneTable { is_weighted: bool, is_potts: bool },
}

pub(super) struct FewStates {
    update: Update,
    states: usize,
    /// The most variables of a factor. Only pairs share a table, or multiply weights.
    arity: usize,
    colouring: Colouring,
    strengths: Vec<f32>,
    sharing: Sharing,
    /// Whether messages are products of weights. Else they are sums in logarithms.
    multiplies: bool,
}

impl FewStates {
    pub fn suits(problem: &Problem) -> bool {
        let graph = &problem.graph;
        let suits = |states: usize| {
            let entries = |arity: usize| states.pow(arity as u32);
            let own_entries = || graph.slots.ranges().map(|slots| entries(slots.len())).sum::<usize>();
            let is_snug = || graph.factors() * entries(graph.slots.longest()) <= MOST_PADDING * own_entries();
            problem.has_small_factors() && (graph.slots.common_length().is_some() || is_snug())
        };
        problem.subdomain.ranks().all(!problem.is_quantum() && graph.values.common_length().is_some_and(suits))
    }

    pub fn new(problem: &Problem, update: Update, colouring: Colouring) -> Self {
        let states = problem.graph.values.longest();
        let tables = &problem.tables;
        // A gate of two variables needs the formulas for factors too.
        let arity = problem.graph.slots.longest().max(if problem.has_gates { 3 } else { 2 });
        let shared = tables.unweighted(0).filter(|table| arity == 2 && tables.extents.count() == 1 && table.is_dense());
        Self {
            update,
            states,
            arity,
            colouring,
            strengths: layout::strengths(problem, update),
            sharing: shared.map_or(Sharing::OwnTables, |table| Sharing::OneTable {
                is_weighted: tables.weights.is_some(),
                is_potts: table.profile(&[states; 2]).is_some_and(|profile| profile.len() <= 2),
            }),
            multiplies: arity == 2 && !tables.forbid_any() && tables.survey().largest <= LARGEST_MULTIPLIED_COST,
        }
    }

    /// The family as the sampler uses it, for tables of costs and nothing else.
    pub fn in_costs(problem: &Problem) -> Self {
        Self { multiplies: false, ..Self::new(problem, Update::Propagation, Colouring::single()) }
    }

    /// Gives the kernels the formulas that read the tables.
    pub fn add_formulas(&self, plan: &mut PartSetup) {
        plan.variant.formulas = if self.arity == 2 { Formulas::PairTables } else { Formulas::FactorTables };
        plan.variant.states = self.states;
        plan.variant.constants += &self.constants();
    }

    fn is_weighted(&self) -> bool {
        matches!(self.sharing, Sharing::OneTable { is_weighted: true, .. })
    }

    fn holds_weights(&self) -> bool {
        self.multiplies && !self.is_weighted()
    }

    fn entries(&self) -> usize {
        self.states.pow(self.arity as u32)
    }

    /// The words that each factor adds to the tables.
    pub fn table_words(&self) -> usize {
        match self.sharing {
            Sharing::OwnTables => self.entries() + usize::from(self.arity > 2),
            Sharing::OneTable { is_weighted, .. } => usize::from(is_weighted),
        }
    }

    fn slot_arrays(&self) -> &'static [BufferId] {
        if self.colouring.is_folded { &[BufferId::Messages, BufferId::Marginals] } else { slot_arrays(self.update) }
    }

    /// Some factors' tables, in which the variables that a factor lacks come last and change nothing.
    fn tables(&self, problem: &Problem, factors: Range<usize>) -> Vec<f32> {
        let mut costs = Vec::with_capacity(factors.len() * self.entries());
        let mut tables = PaddedCosts::new(problem, self.states);
        for factor in factors.clone() {
            let table = tables.of(factor);
            match self.entries() / table.len() {
                1 => costs.extend_from_slice(&table),
                repeats => costs.extend(table.iter().flat_map(|&cost| std::iter::repeat_n(cost, repeats))),
            }
        }
        let words = self.encode(costs);
        if self.arity == 2 {
            return words;
        }
        let is_gate = factors.map(|factor| f32::from(problem.tables.gate_of(factor).is_some()));
        words
            .chunks(self.entries())
            .zip(is_gate)
            .flat_map(|(table, flag)| table.iter().copied().chain([flag]))
            .collect()
    }

    /// Turns some tables' costs into what the kernels hold: costs less each table's least, or the weights of those.
    fn encode(&self, mut costs: Vec<f64>) -> Vec<f32> {
        let sign = if self.holds_weights() { -1.0 } else { 1.0 };
        for table in costs.chunks_mut(self.entries()) {
            let least = math::least(table);
            table.iter_mut().for_each(|cost| *cost = sign * (*cost - least));
        }
        if self.holds_weights() {
            crate::simd::take_exponentials(&mut costs);
        }
        costs.into_iter().map(|value| (value as f32).min(FORBIDDEN)).collect()
    }

    pub fn tables_of(&self, problem: &Problem, part: &Part) -> Contents {
        let shared = problem.tables.unweighted(0).filter(|_| self.sharing != Sharing::OwnTables);
        let shared = shared.map_or(Vec::new(), |table| self.encode(table.costs().into_owned()));
        let of_edges = |factors: Range<usize>| match &problem.tables.weights {
            Some(weights) if self.is_weighted() => layout::narrow(&weights.read(factors)),
            _ => self.tables(problem, factors),
        };
        let places = part.places();
        wiring::factor_words(part, &shared, self.table_words(), of_edges, |place, word| word * places + place)
    }

    fn constants(&self) -> String {
        let flags = [
            ("SHARED", self.sharing != Sharing::OwnTables),
            ("WEIGHTED", self.is_weighted()),
            ("POTTS", matches!(self.sharing, Sharing::OneTable { is_potts: true, .. })),
            ("MULTIPLIES", self.multiplies),
            ("HOLDS_WEIGHTS", self.holds_weights()),
            ("IS_ADMM", self.update == Update::Admm),
        ];
        let flags = flags.map(|(name, value)| format!("const {name} = {value};\n")).concat();
        let strides: Vec<_> =
            (0..self.arity as u32).rev().map(|later| format!("{}u", self.states.pow(later))).collect();
        let sizes = format!("const STATES = {}u;\nconst ENTRIES = {}u;\n", self.states, self.entries());
        format!("{flags}{sizes}const TABLE_STRIDES = array({});\n", strides.join(", "))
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
                let in_steps = [KernelId::FewStatesSweepMessages, KernelId::FewStatesSweepBeliefs];
                let kernels = if self.colouring.is_folded { &in_steps[..] } else { &[KernelId::FewStatesSweep] };
                wiring::sweeps(kernels, KernelId::FewStatesMeasureMessages, &self.colouring)
            }
        }
    }

    fn bytes(&self, problem: &Problem) -> usize {
        let graph = &problem.graph;
        let per_edge = self.arity * self.states * self.slot_arrays().len()
            + self.table_words()
            + wiring::words_per_edge(graph, self.arity);
        4 * (per_edge * graph.factors() + (2 * self.states + 5) * graph.variables())
    }

    fn split(&self, problem: &Problem, limit: usize) -> Result<Vec<Part>> {
        // A shared table comes before the weights in their buffer.
        let of_shared = if self.is_weighted() { 4 * self.states.pow(2) } else { 0 };
        wiring::split(
            problem,
            self.arity,
            4 * self.table_words().max(self.arity * self.states),
            limit.saturating_sub(of_shared),
        )
    }

    fn plan(&self, _: &Problem, part: &Part) -> PartSetup {
        let work = self.arity * (self.entries() + self.states * WORK_PER_VALUE);
        let mut plan = wiring::plan(part, self.update, &self.colouring, self.arity, work);
        self.add_formulas(&mut plan);
        plan.slot_values = self.arity * self.states * part.places();
        plan.add_slot_arrays(self.slot_arrays());
        if self.update == Update::Sweep {
            let strengths: Vec<f32> = part.model_variables().map(|variable| self.strengths[variable]).collect();
            plan.buffers.push((BufferId::Strengths, Contents::of(&strengths)));
        }
        plan
    }

    fn terms(&self, problem: &Problem, part: &Part) -> Option<Contents> {
        Some(self.tables_of(problem, part))
    }

    fn state(&self) -> &'static [(SlotArray, BufferId)] {
        if self.update == Update::Admm { ADMM_STATE } else { MESSAGE_STATE }
    }

    fn words_apart(&self) -> Option<usize> {
        Some(self.arity * self.states)
    }
}

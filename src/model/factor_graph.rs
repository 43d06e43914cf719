//! A graph with its costs: what a model holds, and what a solver works on.

use std::ops::Range;
use std::sync::Arc;

use super::{AnyFactor, Factor, Graph, Tables, Unary, chunks};
use crate::tasks;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Kind {
    #[default]
    Classical,
    /// Costs are packed Hermitian matrices (see `hermitian`), and factors are pairs.
    Quantum,
}

/// Clones share the large arrays.
#[derive(Clone, Debug, Default)]
pub(crate) struct FactorGraph {
    pub kind: Kind,
    pub graph: Arc<Graph>,
    pub unary: Unary,
    pub tables: Arc<Tables>,
    pub constant: f64,
}

impl FactorGraph {
    #[inline]
    pub fn unary_of(&self, variable: usize) -> &[f64] {
        &self.unary[self.graph.values.range(variable)]
    }

    /// The state count, or the local dimension.
    pub fn states(&self, variable: usize) -> usize {
        let width = self.graph.values.length(variable);
        if self.kind == Kind::Quantum { width.isqrt() } else { width }
    }

    /// No finite cost is larger in size.
    pub fn largest_cost(&self) -> f64 {
        self.unary.survey().largest.max(self.tables.survey().largest)
    }

    /// The costs divided by `temperature`.
    pub fn at_temperature(&self, temperature: f64) -> Self {
        let mut scaled = self.clone();
        if temperature != 1.0 {
            Arc::make_mut(&mut scaled.tables).stored_costs_mut().iter_mut().for_each(|cost| *cost /= temperature);
            scaled.unary = self.unary.divided_by(temperature);
            scaled.constant /= temperature;
        }
        scaled
    }

    /// Whether the two differ in nothing but their unary costs and constant.
    pub fn shares_factors_with(&self, other: &Self) -> bool {
        fn same<T: PartialEq>(a: &Arc<T>, b: &Arc<T>) -> bool {
            Arc::ptr_eq(a, b) || a == b
        }
        self.kind == other.kind && same(&self.graph, &other.graph) && same(&self.tables, &other.tables)
    }

    /// The cost of one factor, with `state_of` giving each variable's state.
    pub fn factor_cost(&self, factor: usize, scope: &[u32], state_of: impl Fn(usize) -> usize) -> f64 {
        self.tables.factor(factor).cost_of(scope.iter().map(|&v| (state_of(v as usize), self.graph.width(v))))
    }

    pub fn cost_of(&self, states: &[usize]) -> f64 {
        self.cost_within(states, 0..states.len(), 0..self.graph.factors())
    }

    /// The constant, and the costs of some variables and factors.
    pub fn cost_within(&self, states: &[usize], variables: Range<usize>, factors: Range<usize>) -> f64 {
        const FACTORS_PER_TASK: usize = 1 << 14;
        let of_factors = |factors: Range<usize>| {
            let mut cost = 0.0;
            self.graph.for_each_scope(factors, |factor, scope| cost += self.factor_cost(factor, scope, |v| states[v]));
            cost
        };
        let own = self.constant + variables.map(|variable| self.unary_of(variable)[states[variable]]).sum::<f64>();
        own + tasks::run(chunks(factors, FACTORS_PER_TASK).collect(), of_factors).into_iter().sum::<f64>()
    }

    /// The first factor that forbids a joint state.
    pub fn broken_by(&self, states: &[usize]) -> Option<usize> {
        let is_broken =
            |&factor: &usize| self.factor_cost(factor, self.graph.scope(factor), |v| states[v]) == f64::INFINITY;
        self.tables.forbid_any().then(|| (0..self.graph.factors()).find(is_broken)).flatten()
    }

    /// The first factor that forbids the joint state in which each variable has its likeliest state.
    pub fn broken_by_likeliest(&self, marginals: &[f64]) -> Option<usize> {
        self.tables.forbid_any().then(|| self.broken_by(&self.graph.likeliest_states(marginals)))?
    }

    /// The factors that are gates.
    pub fn gate_factors(&self) -> impl Iterator<Item = usize> {
        let factors = if self.tables.has_gates() { self.graph.factors() } else { 0 };
        (0..factors).filter(|&factor| self.tables.gate_of(factor).is_some())
    }

    /// Whether two tables have two variables in common.
    pub fn has_overlapping_tables(&self) -> bool {
        let mut pairs = rustc_hash::FxHashSet::default();
        let mut tables = (0..self.graph.factors()).filter(|&factor| self.tables.gate_of(factor).is_none());
        tables.any(|factor| {
            let scope = self.graph.scope(factor);
            let mut own = scope.iter().flat_map(|first| scope.iter().map(move |second| (first, second)));
            own.any(|(first, second)| first < second && !pairs.insert((first, second)))
        })
    }

    /// Whether every factor is a table over two variables.
    pub fn is_pairwise(&self) -> bool {
        self.graph.is_pairwise() && !self.tables.has_gates()
    }

    /// Each factor's number of joint states, which for a sparse table is more than it stores.
    pub fn joint_states_of_factors(&self) -> impl Iterator<Item = f64> {
        (0..self.graph.factors()).map(|factor| match self.tables.stored(self.tables.number_of(factor)) {
            AnyFactor::Table(table) if table.is_dense() => table.entries() as f64,
            _ => self.graph.scope(factor).iter().map(|&variable| self.graph.width(variable) as f64).product(),
        })
    }

    /// The entries of all factors, shared ones counted each time: a measure of an iteration's work.
    pub fn entries(&self) -> usize {
        match self.tables.common_entries() {
            Some(size) => size * self.graph.factors(),
            None => (0..self.graph.factors()).map(|factor| self.tables.entries_of(factor)).sum(),
        }
    }
}

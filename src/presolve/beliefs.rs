//! Beliefs about a model's variables and factors.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::scaling::scale_to;
use crate::error::Result;
use crate::model::{AnyFactor, Factor, FactorGraph, GateBelief, Graph, Offsets, Table};
use crate::watch::Watch;
use crate::{math, tasks};

const FACTORS_PER_TASK: usize = 1 << 12;
const ENTRIES_PER_TASK: usize = 1 << 14;
/// A sparse factor with more joint states has no dense table of beliefs.
pub(crate) const LARGEST_SPREAD_TABLE: usize = 1 << 24;

/// Probabilities, or packed density matrices.
#[derive(Clone, Debug, Default)]
pub(crate) struct Beliefs {
    pub variables: Vec<f64>,
    pub factors: Option<FactorBeliefs>,
}

impl Beliefs {
    /// The expected cost of `factor_graph`. The beliefs must include the factors'.
    pub fn energy(&self, factor_graph: &FactorGraph, watch: &Watch) -> Result<f64> {
        let FactorGraph { graph, tables, unary, constant, .. } = factor_graph;
        let beliefs = self.factors.as_ref().expect("the energy is asked of beliefs that include the factors'");
        let of_factor = |factor: usize| {
            watch.spend(tables.entries_of(factor))?;
            Ok(match (tables.factor(factor), beliefs.correlated.get(&factor)) {
                (AnyFactor::Gate(gate), Some(belief)) => belief.energy(gate),
                (any, _) => any.energy(beliefs.of(factor)),
            })
        };
        let sums =
            tasks::in_pieces(graph.factors(), FACTORS_PER_TASK, |factors| factors.map(of_factor).sum::<Result<f64>>());
        let of_factors = sums.into_iter().sum::<Result<f64>>()?;
        Ok(constant + math::expectation(&self.variables, unary) + of_factors)
    }

    /// Scales each table's belief until it has its variables' marginals.
    pub fn reconcile(&mut self, factor_graph: &FactorGraph, watch: &Watch) -> Result<()> {
        const MOST_SWEEPS: usize = 200;
        let Self { variables, factors: Some(factors) } = self else { return Ok(()) };
        let graph = &factor_graph.graph;
        factors.try_for_each_mut(graph, |factor, scope, belief| {
            let marginals: smallvec::SmallVec<[&[f64]; 6]> =
                scope.iter().map(|&variable| &variables[graph.values.range(variable as usize)]).collect();
            if let Some(table) = factor_graph.tables.unweighted(factor) {
                scale_to(table, belief, &marginals, MOST_SWEEPS);
            }
            watch.spend(8 * belief.len())
        })
    }
}

/// Which beliefs are wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Detail {
    Variables,
    VariablesAndFactors,
}

impl Detail {
    pub fn with_factors_if(are_wanted: bool) -> Self {
        if are_wanted { Self::VariablesAndFactors } else { Self::Variables }
    }
}

/// Each factor's belief: a table's is a probability for each of its entries, and a gate's is its inputs.
#[derive(Clone, Debug, Default)]
pub(crate) struct FactorBeliefs {
    pub extents: Offsets,
    pub values: Vec<f64>,
    /// The beliefs of the gates that elimination has solved. Their `values` mean nothing.
    pub correlated: FxHashMap<usize, GateBelief>,
}

impl FactorBeliefs {
    pub fn zeros(factor_graph: &FactorGraph) -> Self {
        let extents: Offsets =
            (0..factor_graph.graph.factors()).map(|factor| factor_graph.tables.entries_of(factor)).collect();
        Self { values: vec![0.0; extents.total()], extents, ..Self::default() }
    }

    /// The most bytes that `zeros` takes.
    pub fn bytes(factor_graph: &FactorGraph) -> usize {
        let offsets =
            if factor_graph.tables.common_entries().is_some() { 0 } else { 16 * factor_graph.graph.factors() };
        8 * factor_graph.entries() + offsets
    }

    pub fn of(&self, factor: usize) -> &[f64] {
        &self.values[self.extents.range(factor)]
    }

    pub fn of_mut(&mut self, factor: usize) -> &mut [f64] {
        &mut self.values[self.extents.range(factor)]
    }

    /// Changes each factor's belief, in parallel. `change` is given the factor and its scope too.
    pub fn try_for_each_mut(
        &mut self,
        graph: &Graph,
        change: impl Fn(usize, &[u32], &mut [f64]) -> Result<()> + Sync,
    ) -> Result<()> {
        let extents = &self.extents;
        let change_some = |factors: Range<usize>, [mut values]: [&mut [f64]; 1]| {
            let mut outcome = Ok(());
            graph.for_each_scope(factors, |factor, scope| {
                let belief = values.split_off_mut(..extents.length(factor)).unwrap_or_default();
                if outcome.is_ok() {
                    outcome = change(factor, scope, belief);
                }
            });
            outcome
        };
        let ranges = tasks::by_weight(extents.count(), ENTRIES_PER_TASK, |factor| extents.length(factor));
        tasks::run_on(ranges, |factors| extents.span(factors), [&mut self.values], change_some).into_iter().collect()
    }

    /// A probability for each of a factor's joint states, unless there are too many. The beliefs must be `in_full`.
    pub fn dense(&self, factor_graph: &FactorGraph, factor: usize) -> Option<Vec<f64>> {
        let belief = self.of(factor);
        let Some(table) = factor_graph.tables.unweighted(factor).filter(|table| !table.is_dense()) else {
            return (!belief.is_empty()).then(|| belief.to_vec());
        };
        let size: usize = factor_graph.graph.shape_of(factor).iter().product();
        (size <= LARGEST_SPREAD_TABLE).then(|| table.spread(belief, size, 0.0))
    }

    /// These beliefs as users get them: a narrow gate has a probability for each joint state, and a wide one none.
    pub fn in_full(self, factor_graph: &FactorGraph) -> Self {
        if !factor_graph.tables.has_gates() {
            return self;
        }
        Self::from_iter((0..factor_graph.graph.factors()).map(|factor| match factor_graph.tables.gate_of(factor) {
            None => self.of(factor).to_vec(),
            Some(gate) if gate.is_narrow() => match self.correlated.get(&factor) {
                Some(GateBelief::Table(table)) => table.clone(),
                _ => Table::dense(&gate.to_dense()).belief(&factor_graph.graph.shape_of(factor), 1.0, self.of(factor)),
            },
            Some(_) => Vec::new(),
        }))
    }

    /// The probability of one joint state of a table.
    pub(super) fn at(&self, factor_graph: &FactorGraph, factor: usize, position: u64) -> f64 {
        let index = factor_graph.tables.unweighted(factor).and_then(|table| table.index_of(position));
        index.map_or(0.0, |index| self.of(factor)[index])
    }
}

impl<T: AsRef<[f64]>> FromIterator<T> for FactorBeliefs {
    fn from_iter<I: IntoIterator<Item = T>>(beliefs: I) -> Self {
        let mut all = Self::default();
        for belief in beliefs {
            all.extents.push(belief.as_ref().len());
            all.values.extend(belief.as_ref());
        }
        all
    }
}

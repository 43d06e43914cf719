//! A proof that no joint state costs less than a bound, from any `Duals`, in f64 and with the model's own tables.

use std::ops::Range;

use crate::engine::Duals;
use crate::error::Result;
use crate::model::{Factor, FactorGraph, TableGraph};
use crate::watch::Watch;
use crate::{math, tasks};

const ITEMS_PER_TASK: usize = 1 << 12;

/// A sum, and enough to bound its rounding.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub total: f64,
    terms: f64,
    size: f64,
    /// What the terms themselves may have been rounded by.
    doubt: f64,
}

impl Tally {
    pub fn add(&mut self, term: f64) {
        self.total += term;
        self.terms += 1.0;
        self.size += term.abs();
    }

    /// Adds the least of some sums of `count` numbers. The sizes of all of those but one add up to `size` at most.
    fn add_least(&mut self, least: f64, count: usize, size: f64) {
        self.add(least);
        self.doubt += f64::EPSILON * count as f64 * (least.abs() + 2.0 * size);
    }

    fn and(self, other: Self) -> Self {
        Self {
            total: self.total + other.total,
            terms: self.terms + other.terms,
            size: self.size + other.size,
            doubt: self.doubt + other.doubt,
        }
    }

    /// The most that the total is off by, in whatever order it was summed.
    pub fn rounding(self) -> f64 {
        if self.total.is_finite() { self.doubt + f64::EPSILON * self.terms * self.size } else { 0.0 }
    }
}

fn size_of_largest(values: &[f64]) -> f64 {
    -math::least_by(values, |value| -value.abs()).min(0.0)
}

/// The cost if each variable and each factor had its least.
pub(crate) fn crude_bound(factor_graph: &FactorGraph) -> Tally {
    let FactorGraph { graph, tables, .. } = factor_graph;
    let mut tally = Tally::default();
    tally.add(factor_graph.constant);
    (0..graph.variables()).for_each(|variable| tally.add(math::least(factor_graph.unary_of(variable))));
    let range = |number: usize| {
        let costs = tables.stored(number).listed_costs();
        [math::least(&costs), math::largest(&costs)]
    };
    let ranges: Vec<[f64; 2]> = (0..tables.extents.count()).map(range).collect();
    for factor in 0..graph.factors() {
        let weight = tables.weight_of(factor);
        tally.add(weight * ranges[tables.number_of(factor)][usize::from(weight < 0.0)]);
    }
    tally
}

/// The cost of a joint state.
pub(crate) fn cost(factor_graph: &FactorGraph, states: &[usize]) -> Tally {
    let mut tally = Tally::default();
    tally.add(factor_graph.constant);
    states.iter().enumerate().for_each(|(variable, &state)| tally.add(factor_graph.unary_of(variable)[state]));
    factor_graph.graph.for_each_scope(0..factor_graph.graph.factors(), |factor, scope| {
        tally.add(factor_graph.factor_cost(factor, scope, |variable| states[variable]))
    });
    tally
}

/// Sets what a variable is left with. Returns the size of what it has handed on.
fn kept_by(factor_graph: &FactorGraph, duals: &Duals, variable: usize, kept: &mut Vec<f64>) -> f64 {
    let graph = &factor_graph.graph;
    let states = graph.values.length(variable);
    kept.clear();
    kept.extend_from_slice(factor_graph.unary_of(variable));
    kept.resize(2 * states, 0.0);
    let (own, handed) = kept.split_at_mut(states);
    let mut size = 0.0;
    for &link in graph.links(variable) {
        duals.read(graph.slot(link), handed);
        own.iter_mut().zip(&*handed).for_each(|(cost, dual)| *cost -= dual);
        size += size_of_largest(handed);
    }
    kept.truncate(states);
    size
}

/// For each state of the variable at `place`, the least of the factor's costs with all its `inputs`.
fn least_by_state(factor_graph: &TableGraph, factor: usize, place: usize, inputs: &[f64], out: &mut Vec<f64>) {
    let shape = factor_graph.graph.shape_of(factor);
    out.resize(shape[place], 0.0);
    factor_graph.table(factor).least_message(&shape, place, inputs, out);
    let own = &inputs[shape[..place].iter().sum()..];
    out.iter_mut().zip(own).for_each(|(cost, dual)| *cost += dual);
}

pub(crate) fn bound(factor_graph: &TableGraph, duals: &Duals, watch: &Watch) -> Result<f64> {
    let graph = &factor_graph.graph;
    let of_variables = |variables: Range<usize>| {
        let mut tally = Tally::default();
        let mut kept = Vec::new();
        for variable in variables {
            let size = kept_by(factor_graph, duals, variable, &mut kept);
            tally.add_least(math::least(&kept), 1 + graph.links(variable).len(), size);
        }
        watch.check_after_grace().map(|()| tally)
    };
    let of_factors = |factors: Range<usize>| {
        let mut tally = Tally::default();
        let mut inputs = Vec::new();
        let mut costs = Vec::new();
        for factor in factors {
            duals.read_factor(graph, factor, &mut inputs);
            least_by_state(factor_graph, factor, 0, &inputs, &mut costs);
            let arity = graph.slots.length(factor);
            tally.add_least(math::least(&costs), 1 + arity, arity as f64 * size_of_largest(&inputs));
            watch.spend(inputs.len())?;
        }
        Ok(tally)
    };
    let mut tally = Tally::default();
    tally.add(factor_graph.constant);
    for part in tasks::in_pieces(graph.variables(), ITEMS_PER_TASK, of_variables) {
        tally = tally.and(part?);
    }
    for part in tasks::in_pieces(graph.factors(), ITEMS_PER_TASK, of_factors) {
        tally = tally.and(part?);
    }
    Ok(tally.total - 2.0 * tally.rounding())
}

/// For each state of each variable, how much more than the `bound` any joint state with it costs, at least.
pub(crate) fn regrets(factor_graph: &TableGraph, duals: &Duals, watch: &Watch) -> Result<Vec<f64>> {
    let graph = &factor_graph.graph;
    let mut regrets = vec![0.0; factor_graph.unary.len()];
    let mut add = |variable: usize, costs: &[f64]| {
        let least = math::least(costs);
        let own = &mut regrets[graph.values.range(variable)];
        own.iter_mut().zip(costs).for_each(|(regret, cost)| *regret += cost - least);
    };
    let mut inputs = Vec::new();
    let mut costs = Vec::new();
    for variable in 0..graph.variables() {
        kept_by(factor_graph, duals, variable, &mut costs);
        add(variable, &costs);
    }
    for factor in 0..graph.factors() {
        duals.read_factor(graph, factor, &mut inputs);
        for (place, &variable) in graph.scope(factor).iter().enumerate() {
            least_by_state(factor_graph, factor, place, &inputs, &mut costs);
            add(variable as usize, &costs);
        }
        watch.spend(factor_graph.tables.entries_of(factor))?;
    }
    Ok(regrets)
}

//! Replacing forbidden states by costs too high to matter, which leaves the graph as it is.
//!
//! A lattice then stays a lattice under evidence, and a model already on a GPU can stay there.

use super::{Beliefs, Halt};
use crate::math;
use crate::model::FactorGraph;

/// A pinned state's probability is below exp(-MARGIN), which f64 cannot tell from 0 beside 1.
const MARGIN: f64 = 40.0;

/// Needs finite tables. No weight is larger in size than `most_weight`.
pub(super) fn apply(factor_graph: &FactorGraph, most_weight: f64) -> Result<FactorGraph, Halt> {
    let graph = &factor_graph.graph;
    super::require(8 * (factor_graph.tables.extents.count() + graph.variables() + factor_graph.unary.len()))?;
    let spread = |costs: &[f64]| math::largest(costs) - math::least(costs);
    let tables = &factor_graph.tables;
    let spreads: Vec<f64> = tables.extents.ranges().map(|entries| spread(&tables.stored_costs()[entries])).collect();
    let mut pull = vec![0.0; graph.variables()];
    graph.for_each_scope(0..graph.factors(), |factor, scope| {
        scope.iter().for_each(|&variable| pull[variable as usize] += most_weight * spreads[tables.number_of(factor)]);
    });
    let mut unary = factor_graph.unary.to_vec();
    for (variable, range) in graph.values.ranges().enumerate() {
        let costs = &mut unary[range];
        let cheapest = math::least(costs);
        if cheapest == f64::INFINITY {
            return Err(Halt::NoStateFor(variable));
        }
        costs
            .iter_mut()
            .filter(|cost| **cost == f64::INFINITY)
            .for_each(|cost| *cost = cheapest + pull[variable] + MARGIN);
    }
    Ok(FactorGraph { unary: unary.into(), ..factor_graph.clone() })
}

/// Makes the pinned states' probabilities exactly 0.
pub(super) fn lift(before: &FactorGraph, mut beliefs: Beliefs) -> Beliefs {
    let graph = &before.graph;
    let forbidden = |variable: usize, state: usize| before.unary_of(variable)[state] == f64::INFINITY;
    for (variable, range) in graph.values.ranges().enumerate() {
        keep_only(&mut beliefs.variables[range], |state| !forbidden(variable, state));
    }
    if let Some(factors) = &mut beliefs.factors {
        let mut allowed = Vec::new();
        graph.for_each_scope(0..graph.factors(), |factor, scope| {
            allowed.clear();
            let Some(table) = before.tables.table_of(factor) else { return };
            table.for_each_allowed(&graph.shape(scope), |_, states, _| {
                allowed.push(!scope.iter().zip(states).any(|(&variable, &state)| forbidden(variable as usize, state)));
            });
            keep_only(factors.of_mut(factor), |entry| allowed[entry]);
        });
    }
    beliefs
}

fn keep_only(probabilities: &mut [f64], keep: impl Fn(usize) -> bool) {
    for (at, probability) in probabilities.iter_mut().enumerate() {
        *probability = if keep(at) { probability.max(f64::MIN_POSITIVE) } else { 0.0 };
    }
    let total: f64 = probabilities.iter().sum();
    probabilities.iter_mut().for_each(|probability| *probability /= total);
}

//! The joint distribution of variables that need share no factor.
//!
//! It is the belief of a factor over them that costs nothing: in the whole model if the estimate is exact, and else in
//! a window around them. That window's messages are fitted to the estimate's marginals, whatever found those.

use std::cell::OnceCell;
use std::ops::Range;
use std::sync::Arc;

use super::modes::Modes;
use super::surroundings::Surroundings;
use super::{Basis, Estimate, ExactPlan, windows};
use crate::elimination::Effort;
use crate::error::Result;
use crate::model::{Draft, Factor, FactorGraph, Gate, Kind, Table, position};
use crate::presolve::scaling::{FITTED, scale_to};
use crate::presolve::{Messages, Outcome, Presolved};
use crate::watch::Watch;
use crate::{math, memory, tasks};

/// Fitting a table's inputs ends after this many sweeps or reads of an entry.
const MOST_SWEEPS: usize = 200;
const MOST_READS: usize = 1 << 20;
/// A gate's inputs are only needed roughly, for the forks of its tree.
const GATE_SWEEPS: usize = 12;
/// This much of an approximate joint is spread evenly, so that it can take any marginals.
const LEAST_FRACTION: f64 = 1e-12;
/// A marginal's logarithm counts as at least this.
const LEAST_LOG: f64 = -700.0;

/// Finds joint distributions that agree with one estimate. Each has its last variable running fastest.
pub(crate) struct Joiner<'a> {
    posed: &'a FactorGraph,
    /// The marginals that windows are fitted to: of one mode, if the estimate averages over several.
    marginals: Arc<Vec<f64>>,
    surroundings: OnceCell<Surroundings<'a>>,
    watch: &'a Watch,
}

impl<'a> Joiner<'a> {
    pub fn new(posed: &'a FactorGraph, estimate: &Estimate, watch: &'a Watch) -> Self {
        let marginals = estimate.single_mode.as_ref().unwrap_or(&estimate.marginals).clone();
        Self { posed, marginals, surroundings: OnceCell::new(), watch }
    }

    /// The joint that the estimate already holds: a marginal, or a part of a factor's belief. A Bethe belief about a
    /// factor is not taken, since a window does better.
    pub fn held_by(&self, estimate: &Estimate, scope: &[u32]) -> Option<Vec<f64>> {
        let graph = &self.posed.graph;
        if let &[variable] = scope {
            return Some(estimate.marginals[graph.values.range(variable as usize)].to_vec());
        }
        let beliefs = estimate.factor_beliefs.as_ref().filter(|_| estimate.basis != Basis::Bethe)?;
        graph.links(scope[0] as usize).iter().find_map(|link| {
            let members = graph.scope(link.factor());
            let place_of = |variable: &u32| members.iter().position(|member| member == variable);
            let places: Vec<usize> = scope.iter().map(place_of).collect::<Option<_>>()?;
            let belief = beliefs.dense(self.posed, link.factor())?;
            let shape = graph.shape(members);
            let mut joint = vec![0.0; graph.shape(scope).iter().product()];
            Table::dense(&belief).for_each_allowed(&shape, |_, states, probability| {
                joint[position(places.iter().map(|&place| (states[place], shape[place]))) as usize] += probability;
            });
            Some(joint)
        })
    }

    /// The exact joint, or `None` if it would not fit the time of `watch`.
    pub fn exact(&self, scope: &[u32], watch: &Watch) -> Outcome<Option<Vec<f64>>> {
        let FactorGraph { graph, tables, .. } = self.posed;
        let bytes = Draft::bytes(graph, graph.variables(), graph.factors() + 1) + 2 * tables.bytes();
        memory::require(bytes as f64, "a joint distribution")?;
        let mut draft = Draft::of_variables(self.posed);
        graph.for_each_scope(0..graph.factors(), |factor, scope| draft.add_like(scope, tables, factor));
        draft.add(scope, Table::dense(&vec![0.0; graph.shape(scope).iter().product()]));
        let extended = draft.finish(Kind::Classical);

        let seconds = watch.seconds_left();
        let plan = ExactPlan::for_factor(&extended, graph.factors(), Effort::within(seconds), watch)?;
        if plan.seconds(tasks::cores()) > seconds {
            return Ok(None);
        }
        Ok(plan.answer(&extended, watch)?.beliefs.factors.map(|factors| factors.of(graph.factors()).to_vec()))
    }

    /// The joint in a window around the variables, or `None` if there is no such window.
    pub fn in_a_window(&self, scope: &[u32]) -> Result<Option<Vec<f64>>> {
        self.watch.monitor.begin("joining", 0);
        self.watch.check_after_grace()?;
        let surroundings = match self.surroundings.get() {
            Some(surroundings) => surroundings,
            None => {
                let fitted = self.fitted_surroundings()?;
                self.surroundings.get_or_init(|| fitted)
            }
        };
        windows::joint(surroundings, scope, self.watch)
    }

    /// The distribution nearest to a window's joint that has the estimate's marginals. With no window it is their
    /// product.
    pub fn fitted_to(&self, estimate: &Estimate, scope: &[u32], of_window: Option<Vec<f64>>) -> Vec<f64> {
        let graph = &self.posed.graph;
        let free = vec![0.0; graph.shape(scope).iter().product()];
        let mut joint = of_window.unwrap_or_else(|| free.clone());
        joint.iter_mut().for_each(|belief| *belief += LEAST_FRACTION / free.len() as f64);
        let marginals: Vec<&[f64]> =
            scope.iter().map(|&variable| &self.marginals[graph.values.range(variable as usize)]).collect();
        scale_to(Table::dense(&free), &mut joint, &marginals, usize::MAX);
        if estimate.basis == Basis::Averaged {
            Modes { graph, single: &self.marginals, averaged: &estimate.marginals }.average(
                scope,
                Table::dense(&free),
                &mut joint,
            );
        }
        joint
    }

    fn fitted_surroundings(&self) -> Result<Surroundings<'a>> {
        let Self { posed, watch, .. } = *self;
        let unrolled = Presolved::unchanged(posed).unrolled()?;
        let mut marginals = self.marginals.clone();
        if unrolled.core.graph.variables() > posed.graph.variables() {
            let mut inputs = vec![0.0; posed.graph.factor_values.total()];
            for factor in posed.gate_factors() {
                let Some(gate) = posed.tables.gate_of(factor).filter(|gate| !gate.is_narrow()) else { continue };
                let targets = marginals_of(posed, posed.graph.scope(factor), &marginals);
                inputs[posed.graph.factor_values.range(factor)].copy_from_slice(&fit_gate(gate, &targets));
                watch.spend(GATE_SWEEPS * targets.len())?;
            }
            marginals = unrolled.lower_messages(Messages { inputs, marginals: marginals.to_vec() }).marginals.into();
        }
        let (tables, targets) = (unrolled.core.clone(), marginals.clone());
        let inputs = move |factors: Range<usize>| {
            let mut inputs = Vec::new();
            tables.graph.for_each_scope(factors, |factor, scope| {
                let own = marginals_of(&tables, scope, &targets);
                inputs.extend(fit_table(tables.table(factor), &tables.graph.shape(scope), &own, watch));
            });
            inputs
        };
        Ok(Surroundings::new(&unrolled.core, posed.largest_cost(), marginals, Box::new(inputs)))
    }
}

/// The marginals of a scope's variables, one after another.
fn marginals_of(factor_graph: &FactorGraph, scope: &[u32], marginals: &[f64]) -> Vec<f64> {
    scope.iter().flat_map(|&variable| &marginals[factor_graph.graph.values.range(variable as usize)]).copied().collect()
}

fn logs_of(marginals: &[f64]) -> Vec<f64> {
    marginals.iter().map(|probability| probability.ln().max(LEAST_LOG)).collect()
}

/// The inputs with which a table has these marginals, as nearly as iterative scaling finds them.
fn fit_table(table: Table, shape: &[usize], marginals: &[f64], watch: &Watch) -> Vec<f64> {
    let targets = logs_of(marginals);
    let mut inputs = targets.clone();
    let sweeps = (MOST_READS / (table.entries() * shape.len().pow(2)).max(1)).clamp(1, MOST_SWEEPS);
    for _ in (0..sweeps).take_while(|_| watch.spend(table.entries()).is_ok()) {
        let mut misfit = 0.0;
        let mut start = 0;
        for (place, &states) in shape.iter().enumerate() {
            let mut message = vec![0.0; states];
            table.message(shape, place, 1.0, &inputs, &mut message);
            for (at, message) in (start..).zip(message).filter(|(_, message)| message.is_finite()) {
                misfit += ((inputs[at] + message).exp() - marginals[at]).abs();
                inputs[at] = targets[at] - message;
            }
            start += states;
        }
        if misfit < FITTED {
            break;
        }
    }
    inputs
}

/// Like `fit_table`, in linear time: all inputs move at once, and half way.
fn fit_gate(gate: Gate, marginals: &[f64]) -> Vec<f64> {
    let targets = logs_of(marginals);
    let mut inputs = targets.clone();
    for _ in 0..GATE_SWEEPS {
        let found = logs_of(&gate.marginals(&[], &inputs));
        inputs
            .iter_mut()
            .zip(targets.iter().zip(found))
            .for_each(|(input, (target, found))| *input += (target - found) / 2.0);
        inputs.chunks_mut(2).for_each(|pair| _ = math::normalise(pair));
    }
    inputs
}

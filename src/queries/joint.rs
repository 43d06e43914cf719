//! The joint distribution of variables that need share no factor.
//!
//! It is the belief of a factor over them that costs nothing: in the whole model if the run is exact, and else in a
//! window around them. That window's messages are fitted to the run's marginals, whatever found those.

use std::ops::Range;

use super::exact::{self, if_it_fits};
use super::{Outcome, Solution, Threads};
use crate::elimination::{Effort, Exact, Surroundings, windows};
use crate::error::{Result, fail, unless_stopped};
use crate::model::{Draft, FactorGraph, Kind, Model, Table, input_places, validate};
use crate::watch::Watch;
use crate::{math, memory};

const MOST_JOINT_STATES: usize = 1 << 20;
/// Fitting a table to marginals ends when they are this near, or after this many sweeps or reads of an entry.
const FITTED: f64 = 1e-9;
const MOST_SWEEPS: usize = 200;
const MOST_READS: usize = 1 << 23;
/// A marginal's logarithm counts as at least this.
const LEAST_LOG: f64 = -700.0;

/// The joint distribution of some variables, from [`Options::joint`](crate::Options::joint).
#[derive(Clone, Debug, PartialEq)]
pub struct Joint {
    scope: Vec<usize>,
    shape: Vec<usize>,
    beliefs: Vec<f64>,
    is_exact: bool,
}

impl Joint {
    /// The variables, as they were given.
    pub fn scope(&self) -> &[usize] {
        &self.scope
    }

    /// Their state counts.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// A probability for each joint state, with the last variable running fastest.
    pub fn beliefs(&self) -> &[f64] {
        &self.beliefs
    }

    /// Whether they are exact. They are if the run is, unless that did not fit the time or the memory.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }
}

/// The numbers of the variables with these labels.
pub(super) fn scope_of(model: &Model, labels: &[usize]) -> Result<Vec<u32>> {
    let checked = || {
        if model.is_quantum() {
            fail!(Usage, "a quantum model has no joint distributions; its edges have density matrices");
        }
        if labels.is_empty() {
            fail!(Usage, "name at least one variable");
        }
        validate::scope(labels, usize::MAX)?;
        let scope = labels.iter().map(|&label| Ok(model.variable_of(label)? as u32)).collect::<Result<Vec<u32>>>()?;
        let size: f64 = scope.iter().map(|&variable| model.states(variable as usize) as f64).product();
        if size > MOST_JOINT_STATES as f64 {
            fail!(Usage, "these variables have {size:.3e} joint states, and the most is {MOST_JOINT_STATES}");
        }
        Ok(scope)
    };
    let words: Vec<String> = labels.iter().map(usize::to_string).collect();
    checked()
        .map_err(|error| crate::Error::new(crate::ErrorKind::Usage, error.at(format!("joint {}", words.join(",")))))
}

impl Solution {
    /// `exact_watch` limits the search for an exact one.
    pub(super) fn add_joint(
        &mut self,
        posed: &FactorGraph,
        labels: &[usize],
        exact_watch: &Watch,
        watch: &Watch,
    ) -> Outcome<()> {
        let scope = scope_of(&self.model, labels)?;
        let exact = match scope[..] {
            _ if !self.accuracy.is_exact => None,
            [variable] => Some(self.marginal(variable as usize).to_vec()),
            _ => if_it_fits(exact_joint(posed, &scope, exact_watch))?.flatten(),
        };
        let is_exact = exact.is_some();
        if self.accuracy.is_exact && !is_exact {
            self.notes.push(format!(
                "the joint of {labels:?} is approximate: the exact one did not fit the time or the memory"
            ));
        }
        let beliefs = match exact {
            Some(beliefs) => beliefs,
            None => approximate_joint(posed, &scope, &self.marginals, watch)?,
        };
        self.joints.push(Joint {
            scope: labels.to_vec(),
            shape: posed.graph.shape(&scope).to_vec(),
            beliefs,
            is_exact,
        });
        Ok(())
    }
}

fn exact_joint(posed: &FactorGraph, scope: &[u32], watch: &Watch) -> Outcome<Option<Vec<f64>>> {
    let graph = &posed.graph;
    let bytes = Draft::bytes(graph, graph.variables(), graph.factors() + 1) + 2 * posed.tables.bytes();
    memory::require(bytes as f64, "a joint distribution")?;
    let mut draft = Draft::default();
    draft.tables = (*posed.tables).clone();
    (0..graph.variables()).for_each(|variable| _ = draft.add_variable(posed.unary_of(variable).iter().copied()));
    graph.for_each_scope(0..graph.factors(), |factor, scope| draft.add_factor(scope, posed.tables.id_of(factor)));
    draft.add(scope, Table::dense(&vec![0.0; graph.shape(scope).iter().product()]));
    let presolved = exact::presolve(&draft.finish(Kind::Classical), watch)?;

    let seconds = watch.seconds_left();
    let exact =
        Exact::find(&presolved.core, Effort { most: Effort::FULL.most.min(seconds / 2.0), ..Effort::FULL }, watch)?;
    if exact.seconds(Threads::cores()) > seconds {
        return Ok(None);
    }
    let (_, lifted) = exact::solve(&presolved, &exact, watch)?;
    Ok(lifted.beliefs.factors.map(|factors| factors.of(graph.factors()).to_vec()))
}

fn approximate_joint(posed: &FactorGraph, scope: &[u32], marginals: &[f64], watch: &Watch) -> Result<Vec<f64>> {
    let graph = &posed.graph;
    let targets = |scope: &[u32]| -> Vec<f64> {
        scope.iter().flat_map(|&variable| &marginals[graph.values.range(variable as usize)]).copied().collect()
    };
    let inputs = |factors: Range<usize>| {
        let mut inputs = Vec::new();
        graph.for_each_scope(factors, |factor, scope| {
            inputs.extend(fit(posed.tables.of(factor), &graph.shape(scope), &targets(scope)));
        });
        inputs
    };
    let surroundings = Surroundings::new(posed, posed.largest_cost(), marginals, Box::new(inputs));
    let shape = graph.shape(scope);
    let of_window = unless_stopped(windows::joint(&surroundings, scope, watch))?.flatten();
    let costs: Vec<f64> = match of_window {
        Some(beliefs) => beliefs.iter().map(|belief| -belief.ln()).collect(),
        None => vec![0.0; shape.iter().product()],
    };
    let table = Table::dense(&costs);
    let mut logs = table.log_joint(&shape, 1.0, &fit(table, &shape, &targets(scope)));
    math::normalise(&mut logs);
    let targets = targets(scope);
    let mut beliefs = vec![0.0; logs.len()];
    table.for_each_allowed(&shape, |index, states, _| {
        if input_places(&shape, states).all(|at| targets[at] > 0.0) {
            beliefs[index] = logs[index].exp();
        }
    });
    Ok(beliefs)
}

/// The inputs with which a table has these marginals, as nearly as iterative scaling finds them.
fn fit(table: Table, shape: &[usize], marginals: &[f64]) -> Vec<f64> {
    let targets: Vec<f64> = marginals.iter().map(|probability| probability.ln().max(LEAST_LOG)).collect();
    let mut inputs = targets.clone();
    let sweeps = (MOST_READS / (table.costs().len() * shape.len().pow(2)).max(1)).clamp(1, MOST_SWEEPS);
    for _ in 0..sweeps {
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

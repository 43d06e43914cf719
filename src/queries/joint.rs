//! The joint distribution of variables that need share no factor.
//!
//! It is the belief of a factor over them that costs nothing: in the whole model if the run is exact, and else in a
//! window around them. That window's messages are fitted to the run's marginals, whatever found those.

use std::ops::Range;

use super::exact::{self, if_it_fits};
use super::{Outcome, Solution, Threads};
use crate::driver::Status;
use crate::elimination::{Effort, Exact};
use crate::error::{Result, fail, unless_stopped};
use crate::model::{Draft, FactorGraph, Kind, Model, Table, validate};
use crate::refine::{Surroundings, windows};
use crate::watch::Watch;
use crate::{math, memory};

const MOST_JOINT_STATES: usize = 1 << 20;
/// Fitting a table to marginals ends when they are this near, or after this many sweeps or reads of an entry.
const FITTED: f64 = 1e-9;
const MOST_SWEEPS: usize = 200;
const MOST_READS: usize = 1 << 20;
/// Scaling the joint itself takes no logarithms, and so may read more.
const MOST_SCALINGS: usize = 1 << 27;
/// This much of a window's joint is spread evenly, so that it can take any marginals.
const LEAST_SHARE: f64 = 1e-12;
/// A marginal's logarithm counts as at least this.
const LEAST_LOG: f64 = -700.0;

/// The joint distribution of some variables, from [`Options::joint`](crate::Options::joint).
#[derive(Clone, Debug, PartialEq)]
pub struct Joint {
    pub(crate) scope: Vec<usize>,
    pub(crate) shape: Vec<usize>,
    pub(crate) beliefs: Vec<f64>,
    pub(crate) is_exact: bool,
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
    checked().map_err(|error| {
        crate::error::Error::new(crate::error::ErrorKind::Usage, error.at(format!("joint {}", words.join(","))))
    })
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
        let mut is_exact = self.accuracy.is_exact;
        let mut beliefs = (scope.len() == 1).then(|| self.marginal(scope[0] as usize).to_vec());
        if is_exact && beliefs.is_none() {
            beliefs = if_it_fits(exact_joint(posed, &scope, exact_watch))?.flatten();
            is_exact = beliefs.is_some();
            if !is_exact {
                self.notes.push(format!(
                    "the joint of {labels:?} is approximate: the exact one did not fit the time or the memory"
                ));
            }
        }
        let beliefs = match beliefs {
            Some(beliefs) => beliefs,
            None => {
                let of_window = unless_stopped(window_joint(posed, &scope, &self.marginals, watch))?.flatten();
                if of_window.is_none() && posed.graph.factors() > 0 {
                    self.notes.push(format!(
                        "the joint of {labels:?} takes them as independent: no window around them was solved"
                    ));
                }
                scaled_to(
                    of_window,
                    &scope.iter().map(|&variable| self.marginal(variable as usize)).collect::<Vec<_>>(),
                )
            }
        };
        if !is_exact && watch.monitor.is_stopped() {
            self.status = Status::Interrupted;
        }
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
    let mut draft = Draft::of_variables(posed);
    graph.for_each_scope(0..graph.factors(), |factor, scope| draft.add_like(scope, &posed.tables, factor));
    draft.add(scope, Table::dense(&vec![0.0; graph.shape(scope).iter().product()]));
    let presolved = exact::presolve(&draft.finish(Kind::Classical), watch)?;

    let seconds = watch.seconds_left();
    let exact =
        Exact::find(presolved.core.as_tables().expect("its gates were unrolled"), Effort::within(seconds), watch)?;
    if exact.seconds(Threads::cores()) > seconds {
        return Ok(None);
    }
    let (_, lifted) = exact::solve(&presolved, &exact, watch)?;
    Ok(lifted.beliefs.factors.map(|factors| factors.of(graph.factors()).to_vec()))
}

fn window_joint(posed: &FactorGraph, scope: &[u32], marginals: &[f64], watch: &Watch) -> Result<Option<Vec<f64>>> {
    let posed = posed.as_tables().expect("its gates were unrolled");
    let graph = &posed.graph;
    let inputs = |factors: Range<usize>| {
        let mut inputs = Vec::new();
        graph.for_each_scope(factors, |factor, scope| {
            let targets = scope.iter().flat_map(|&variable| &marginals[graph.values.range(variable as usize)]);
            inputs.extend(fit(posed.table(factor), &graph.shape(scope), &targets.copied().collect::<Vec<_>>(), watch));
        });
        inputs
    };
    watch.monitor.begin("joining", 0);
    windows::joint(&Surroundings::new(posed, posed.largest_cost(), marginals, Box::new(inputs)), scope, watch)
}

/// The distribution nearest to `beliefs` that has these marginals. Without any, it is their product.
fn scaled_to(beliefs: Option<Vec<f64>>, marginals: &[&[f64]]) -> Vec<f64> {
    let size = marginals.iter().map(|marginal| marginal.len()).product();
    let mut beliefs = beliefs.unwrap_or_else(|| vec![0.0; size]);
    beliefs.iter_mut().for_each(|belief| *belief += LEAST_SHARE / size as f64);
    for _ in 0..(MOST_SCALINGS / (size * marginals.len())).clamp(2, 100 * MOST_SWEEPS) {
        let mut misfit = 0.0;
        let mut run = size;
        for marginal in marginals {
            run /= marginal.len();
            let states = || (0..marginal.len()).cycle();
            let mut sums = vec![0.0; marginal.len()];
            beliefs.chunks(run).zip(states()).for_each(|(entries, state)| sums[state] += entries.iter().sum::<f64>());
            misfit += math::largest_difference(&sums, marginal);
            for (entries, state) in beliefs.chunks_mut(run).zip(states()).filter(|(_, state)| sums[*state] > 0.0) {
                entries.iter_mut().for_each(|entry| *entry = *entry / sums[state] * marginal[state]);
            }
        }
        if misfit < FITTED {
            break;
        }
    }
    beliefs
}

/// The inputs with which a table has these marginals, as nearly as iterative scaling finds them.
fn fit(table: Table, shape: &[usize], marginals: &[f64], watch: &Watch) -> Vec<f64> {
    let targets: Vec<f64> = marginals.iter().map(|probability| probability.ln().max(LEAST_LOG)).collect();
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

//! What is known about some variables.

use std::collections::BTreeSet;

use super::{FactorGraph, Label, Model};
use crate::error::{Result, fail, quoted};
use crate::note::Note;

/// Observed states and likelihoods. ln Z then becomes the log of the evidence's total weight.
///
/// Variables go by their numbers, or by their [labels](Model::labels) if the model has any.
/// Two different observations of one variable make the model infeasible.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Evidence {
    observed: Vec<(Label, usize)>,
    /// Each likelihood as its cost, -ln.
    likelihoods: Vec<(Label, Vec<f64>)>,
    pub(crate) notes: Vec<Note>,
}

impl Evidence {
    /// No evidence.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds that `variable` is in `state`.
    #[must_use]
    pub fn observe(mut self, variable: usize, state: usize) -> Self {
        self.observed.push((Label(variable), state));
        self
    }

    /// The observation `NAME=STATE`, in which each is a name or a number, as for [`Model::find`].
    ///
    /// # Errors
    /// If the text has another form, or the model has no such variable or state.
    pub fn parse(text: &str, model: &Model) -> Result<Self> {
        const MOST_SIGNS_TRIED: usize = 8;
        let unquoted = |word: &'_ str| {
            let word = word.trim();
            word.strip_prefix('"').and_then(|word| word.strip_suffix('"')).unwrap_or(word).to_owned()
        };
        // A name may have the sign in it too.
        let cuts =
            text.match_indices('=').take(MOST_SIGNS_TRIED).map(|(at, _)| (model.find(&unquoted(&text[..at])), at));
        let Some((variable, at)) =
            cuts.reduce(|first, next| if first.0.is_err() && next.0.is_ok() { next } else { first })
        else {
            fail!(Input, "expected NAME=STATE, and found {}", quoted(text));
        };
        let variable = variable?;
        Ok(Self::new().observe(variable, model.find_state(variable, &unquoted(&text[at + 1..]))?))
    }

    pub(crate) fn notes(&self) -> impl Iterator<Item = Note> {
        self.notes.iter().cloned()
    }

    /// Whether its observations are these pairs of a label and a state, in any order.
    pub(crate) fn observes_just(&self, pairs: impl Iterator<Item = (usize, usize)>) -> bool {
        let own: BTreeSet<(usize, usize)> = self.observed.iter().map(|&(label, state)| (label.0, state)).collect();
        own == pairs.collect()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.observed.is_empty() && self.likelihoods.is_empty()
    }

    pub(crate) fn is_soft(&self) -> bool {
        !self.likelihoods.is_empty()
    }

    /// Multiplies the weight of each state of `variable` by its likelihood, whatever the temperature.
    #[must_use]
    pub fn weigh(self, variable: usize, likelihoods: &[f64]) -> Self {
        self.with_costs(variable, likelihoods.iter().map(|likelihood| -likelihood.ln()).collect())
    }

    pub(crate) fn with_costs(mut self, variable: usize, costs: Vec<f64>) -> Self {
        self.likelihoods.push((Label(variable), costs));
        self
    }

    /// Adds all of `other`.
    #[must_use]
    pub fn and(mut self, other: Self) -> Self {
        self.observed.extend(other.observed);
        self.likelihoods.extend(other.likelihoods);
        self.notes.extend(other.notes);
        self
    }

    pub(crate) fn check(&self, model: &Model) -> Result<()> {
        for &(label, state) in &self.observed {
            let states = states_of(model, label)?;
            if state >= states {
                let label = model.mention(model.index_of(label)?);
                fail!(Input, "state {state} of variable {label} is out of range: it has {states}, numbered from 0");
            }
        }
        for (label, likelihoods) in &self.likelihoods {
            let states = states_of(model, *label)?;
            let label = model.mention(model.index_of(*label)?);
            if likelihoods.len() != states {
                fail!(Input, "variable {label} has {states} states, but {} likelihoods", likelihoods.len());
            }
            if super::validate::costs(likelihoods).is_err() {
                fail!(Input, "variable {label} has a likelihood that is negative or not finite");
            }
        }
        Ok(())
    }

    /// Writes the evidence into the unary costs of `factor_graph`, which is `model` at some temperature.
    pub(crate) fn apply(&self, model: &Model, factor_graph: &mut FactorGraph) -> Result<()> {
        if !self.is_empty() {
            crate::memory::require(8.0 * factor_graph.unary.len() as f64, "the evidence")?;
        }
        let mut add = |label: Label, cost_of: &dyn Fn(usize) -> f64| {
            let Some(range) = model.held_values(model.index_of(label)?) else { return Ok(()) };
            factor_graph.unary.make_mut()[range]
                .iter_mut()
                .enumerate()
                .for_each(|(state, cost)| *cost += cost_of(state));
            Ok(())
        };
        for &(label, observed) in &self.observed {
            add(label, &|state| if state == observed { 0.0 } else { f64::INFINITY })?;
        }
        self.likelihoods.iter().try_for_each(|(label, costs)| add(*label, &|state| costs[state]))
    }
}

fn states_of(model: &Model, label: Label) -> Result<usize> {
    if model.is_quantum() {
        fail!(Unsupported, "a quantum model takes no evidence");
    }
    Ok(model.states(model.index_of(label)?))
}

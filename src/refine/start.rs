//! What the refiners and the checks start from: a Bethe answer, and its messages on the core's tables.

use std::cell::OnceCell;
use std::ops::Range;
use std::sync::Arc;

use super::Estimate;
use super::surroundings::Surroundings;
use super::windows::Sample;
use crate::engine::{Form, Problem, SlotArray, State};
use crate::error::{Result, fail};
use crate::model::{FactorGraph, TableGraph};
use crate::note::Note;
use crate::presolve::{Detail, Messages, Presolved, Unrolled};

/// A finished run of the Bethe solver on a model's core.
pub(crate) struct BetheAnswer<'a> {
    pub posed: &'a FactorGraph,
    pub presolved: &'a Presolved,
    pub problem: &'a Problem,
    /// The marginals of the core.
    pub marginals: Arc<Vec<f64>>,
    pub iterations: u64,
    pub has_diverged: bool,
    /// The cost of a joint state, if the run looked for one.
    pub known_cost: Option<f64>,
    /// The windows that ranks took while all were at hand.
    pub sample: Option<Sample>,
    /// The beliefs that an estimate must have.
    pub detail: Detail,
    /// Whether the run ended because its likeliest states were allowed, so that they must stay so.
    pub must_stay_feasible: bool,
}

impl BetheAnswer<'_> {
    /// What the answer is, if windows cannot be built on it.
    pub(super) fn obstacle_to_rounds(&self) -> Option<&'static str> {
        match () {
            () if self.has_diverged => Some("a run that has diverged"),
            () if self.problem.graph.variables() == 0 => Some("a model whose loops all pass through free outputs"),
            () => None,
        }
    }

    /// Whether approximate marginals may replace those of `estimate`. If not, a note says why.
    pub(super) fn admits(&self, marginals: &[f64], estimate: &mut Estimate) -> bool {
        let is_refused = self.must_stay_feasible && self.posed.broken_by_likeliest(marginals).is_some();
        estimate.notes.extend(is_refused.then_some(Note::KeptFeasible));
        !is_refused
    }
}

/// The core without gates, and the Bethe messages on it.
pub(super) struct InTables<'a> {
    pub unrolled: Unrolled,
    pub surroundings: Surroundings<'a>,
}

pub(super) struct Start<'a> {
    pub bethe: &'a BetheAnswer<'a>,
    pub state: Option<&'a State<'a>>,
    in_tables: OnceCell<InTables<'a>>,
}

/// The messages of an engine's state, on tables that have the same slots as `problem`.
pub(super) fn surroundings_of<'a>(
    problem: &'a Problem,
    tables: &TableGraph,
    marginals: Arc<Vec<f64>>,
    state: &'a State,
) -> Surroundings<'a> {
    let inputs = |factors| state.read(problem, SlotArray::Multipliers, Form::Full, factors);
    Surroundings::new(tables, problem.scale, marginals, Box::new(inputs))
}

impl<'a> Start<'a> {
    /// `state` is that of the engine which found the answer, if it is at hand.
    pub fn new(bethe: &'a BetheAnswer<'a>, state: Option<&'a State<'a>>) -> Self {
        Self { bethe, state, in_tables: OnceCell::new() }
    }

    pub fn has_messages(&self) -> bool {
        self.state.is_some()
    }

    /// The core is unrolled when this is first asked for.
    pub fn in_tables(&self) -> Result<&InTables<'a>> {
        if let Some(in_tables) = self.in_tables.get() {
            return Ok(in_tables);
        }
        let BetheAnswer { presolved, problem, marginals, .. } = self.bethe;
        let Some(state) = self.state else { fail!(Unsupported, "the run has left no messages") };
        let unrolled = presolved.unrolled()?;
        let core = &unrolled.core;
        let surroundings = if core.graph.variables() == problem.graph.variables() {
            surroundings_of(problem, core, marginals.clone(), state)
        } else {
            let inputs = state.read(problem, SlotArray::Multipliers, Form::Full, 0..problem.graph.factors());
            let Messages { inputs, marginals } =
                unrolled.lower_messages(Messages { inputs, marginals: marginals.to_vec() });
            let graph = core.graph.clone();
            let inputs = move |factors: Range<usize>| inputs[graph.factor_values.span(factors)].to_vec();
            Surroundings::new(core, problem.scale, marginals.into(), Box::new(inputs))
        };
        Ok(self.in_tables.get_or_init(|| InTables { unrolled, surroundings }))
    }
}

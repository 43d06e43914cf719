//! What the stages of a question hand on to each other.

use std::sync::Arc;

use crate::error::ErrorKind;
use crate::math;
use crate::model::{Factor, FactorGraph, Graph, Kind};
use crate::note::Note;
use crate::presolve::{Beliefs, Detail, FactorBeliefs, Halt, Outcome};
use crate::sampling::Sampled;

/// Beside costs this large that must be paid, f64 cannot hold a probability to 1e-6.
const TOO_COSTLY: f64 = 1e9;
/// The fraction of the sum of the costs' sizes that rounding may account for in an exact ln Z.
const ROUNDING: f64 = 1e-13;

/// How an estimate's beliefs were obtained.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Basis {
    Bethe,
    Windows,
    /// The windows' beliefs, which are those of one mode, were averaged over the modes that mini-buckets found.
    Averaged,
    /// Markov chains.
    Sampled,
    /// The arithmetic was exact, on costs so large that rounding may show.
    Rounded,
    Exact,
}

/// The best answer so far. It is in the model's own variables, so it can be reported whichever stage is stopped.
pub(crate) struct Estimate {
    pub basis: Basis,
    /// Probabilities, or packed density matrices.
    pub marginals: Arc<Vec<f64>>,
    /// The factors' beliefs if they were asked for, in the form of `FactorBeliefs::in_full`.
    pub factor_beliefs: Option<FactorBeliefs>,
    /// The marginals over all modes, from when mini-buckets find that `marginals` are of one until refining ends.
    pub other_modes: Option<Vec<f64>>,
    /// The marginals before they were averaged over modes, if they were.
    pub single_mode: Option<Arc<Vec<f64>>>,
    pub log_z: f64,
    pub free_energy: f64,
    pub energy: f64,
    pub refinement: Refinement,
    /// How long the last round of refining took.
    pub round_seconds: f64,
    pub outlook: Outlook,
    /// The standard errors and the other figures, if the estimate has them.
    pub sampled: Option<Sampled>,
    pub notes: Vec<Note>,
}

/// The proved bounds on ln Z, and how far the rounds of refining have come.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Refinement {
    pub lower: f64,
    pub upper: f64,
    pub rounds: usize,
    pub last_change: Option<f64>,
}

/// What the checks have found out about the exact answer.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outlook {
    /// The largest error in a probability, if the exact answer was cheap.
    pub largest_error: Option<f64>,
    /// About how long refining would take to the exact answer.
    pub exact_seconds: Option<f64>,
    /// About how long refining would take through its first round.
    pub round_seconds: Option<f64>,
}

impl Refinement {
    pub const UNBOUNDED: Self = Self { lower: f64::NEG_INFINITY, upper: f64::INFINITY, rounds: 0, last_change: None };
}

impl Estimate {
    /// A Bethe estimate of `posed`. It keeps the beliefs that `detail` asks for.
    pub fn new(posed: &FactorGraph, beliefs: Beliefs, detail: Detail, log_z: f64, energy: f64) -> Self {
        let factors = beliefs.factors.filter(|_| detail == Detail::VariablesAndFactors).map(|all| all.in_full(posed));
        Self::of_full_beliefs(Beliefs { factors, ..beliefs }, log_z, energy)
    }

    /// A Bethe estimate whose factors' beliefs are `in_full` already.
    pub(super) fn of_full_beliefs(beliefs: Beliefs, log_z: f64, energy: f64) -> Self {
        Self {
            basis: Basis::Bethe,
            marginals: beliefs.variables.into(),
            factor_beliefs: beliefs.factors,
            other_modes: None,
            single_mode: None,
            log_z,
            free_energy: -log_z,
            energy,
            refinement: Refinement::UNBOUNDED,
            round_seconds: 0.0,
            outlook: Outlook::default(),
            sampled: None,
            notes: Vec::new(),
        }
    }

    /// What rounding may account for in ln Z, and the largest cost that every joint state must pay.
    fn rounding_and_cost_paid(&self, posed: &FactorGraph) -> [f64; 2] {
        let unary = (0..posed.graph.variables()).map(|variable| math::least(posed.unary_of(variable)));
        let tables = (0..posed.graph.factors()).map(|factor| math::least(&posed.tables.factor(factor).listed_costs()));
        let mut least_cost = posed.constant;
        let mut size = 1.0 + posed.constant.abs() + self.log_z.abs();
        let mut largest = 0.0f64;
        for least in unary.chain(tables) {
            least_cost += least;
            size += 1.0 + least.abs();
            largest = largest.max(least.abs());
        }
        let rounding = ROUNDING * size;
        // A table whose own least cost is huge may have been rounded already, when it was summed or scaled.
        [rounding, largest.max(self.energy - least_cost - rounding)]
    }

    /// Whether every joint state pays a cost so large that f64 cannot hold the probabilities beside it.
    pub fn is_blurred_by_rounding(&self, posed: &FactorGraph) -> bool {
        posed.kind == Kind::Classical && self.rounding_and_cost_paid(posed)[1] >= TOO_COSTLY
    }

    /// Marks the estimate as the result of exact arithmetic on `posed`. It is exact unless rounding may have spoilt it.
    pub fn solved(self, posed: &FactorGraph) -> Self {
        let [rounding, paid] = self.rounding_and_cost_paid(posed);
        Self {
            basis: if posed.kind == Kind::Quantum || paid < TOO_COSTLY { Basis::Exact } else { Basis::Rounded },
            refinement: Refinement {
                lower: self.log_z - rounding,
                upper: self.log_z + rounding,
                ..Refinement::UNBOUNDED
            },
            ..self
        }
    }

    /// Whether no refiner can improve on it.
    pub fn is_solved(&self) -> bool {
        matches!(self.basis, Basis::Exact | Basis::Rounded)
    }

    /// The result of a later `step`, or `None` if that was stopped or failed. A failure becomes a note, and the
    /// estimate stands. Only a proof that the model is infeasible is passed on.
    pub fn survive<T>(&mut self, step: &'static str, outcome: Result<T, impl Into<Halt>>) -> Outcome<Option<T>> {
        match outcome.map_err(Into::into) {
            Err(Halt::Failed(cause)) => {
                self.notes.extend((cause.kind() != ErrorKind::Stopped).then_some(Note::StepFailed { step, cause }));
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}

/// Turns optional work that ran out of time or memory into `None`.
pub(crate) fn if_it_fits<T>(outcome: Outcome<T>) -> Outcome<Option<T>> {
    match outcome {
        Err(Halt::Failed(error)) if matches!(error.kind(), ErrorKind::Stopped | ErrorKind::Memory) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// For each variable, the largest difference between two sets of marginals.
pub(super) fn differences<'a>(graph: &'a Graph, a: &'a [f64], b: &'a [f64]) -> impl Iterator<Item = f64> {
    graph.values.ranges().map(|states| math::largest_difference(&a[states.clone()], &b[states]))
}

pub(super) fn mean_difference(graph: &Graph, a: &[f64], b: &[f64]) -> f64 {
    differences(graph, a, b).sum::<f64>() / graph.variables().max(1) as f64
}

//! A Bethe answer, as the checks and refining take it.

use super::Solution;
use crate::driver::EngineCache;
use crate::engine::{Form, Problem, SlotArray};
use crate::error::Result;
use crate::presolve::Presolved;
use crate::refine::Surroundings;
use crate::refine::windows::Sample;

/// What a run has found out for the checks.
#[derive(Clone, Copy, Default)]
pub(super) struct Findings {
    /// The cost of a joint state, if it looked for one.
    pub known_cost: Option<f64>,
    /// Ranks take their windows while all are at hand.
    pub sample: Option<Sample>,
}

pub(super) struct Bethe<'a> {
    pub presolved: &'a Presolved,
    pub problem: &'a Problem,
    /// Those of the core.
    pub marginals: &'a [f64],
    pub findings: Findings,
    /// It holds the answer's figures, and takes what is found out about them.
    pub solution: &'a mut Solution,
}

/// Runs `work` on the messages of the engine that found these marginals.
pub(super) fn with_surroundings<T>(
    problem: &Problem,
    marginals: &[f64],
    engines: &mut EngineCache,
    work: impl FnOnce(&Surroundings) -> Result<T>,
) -> Result<T> {
    let state = engines.state()?;
    let inputs = |factors| state.read(problem, SlotArray::Multipliers, Form::Full, factors);
    work(&Surroundings::new(
        problem.as_tables().expect("its gates were unrolled"),
        problem.scale,
        marginals,
        Box::new(inputs),
    ))
}

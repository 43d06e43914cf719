//! A batch on a GPU: a *wave* of instances runs as one model, in which those that are done rest.
//! Each then has its own part of the state certified, and goes on alone if that fails.

use std::borrow::Cow;
use std::cell::RefCell;
use std::ops::Range;

use super::run::{Driver, Ending};
use super::{EngineCache, Method, Settings, Status, symmetry};
use crate::certificate::{self, Certificate};
use crate::engine::{Form, Problem, State};
use crate::error::Result;
use crate::model::{Draft, Kind, Offsets};
use crate::presolve::Detail;
use crate::watch::Watch;

/// Where a wave has brought one instance.
pub(crate) struct HeadStart {
    alpha: f64,
    log_beliefs: Vec<f64>,
    arrays: Vec<(crate::engine::SlotArray, Cow<'static, [f64]>)>,
    /// `Feasible` if the instance met the goal, and else how the wave ended.
    status: Status,
    iterations: u64,
    device: String,
    kernels: &'static str,
}

impl HeadStart {
    /// The state of one instance, cut from the union's by its factors and its log beliefs.
    fn cut_from(union: &Problem, state: &State, log_beliefs: &[f64], factors: Range<usize>) -> Self {
        let array = |&field| (field, state.read(union, field, Form::Full, factors.clone()).into());
        Self {
            alpha: state.alpha,
            log_beliefs: log_beliefs.to_vec(),
            arrays: state.fields.iter().map(array).collect(),
            status: Status::Feasible,
            iterations: 0,
            device: String::new(),
            kernels: "",
        }
    }

    fn state(&self, problem: &Problem) -> State<'static> {
        State::in_arrays(problem.graph.clone(), Form::Full, self.alpha, self.log_beliefs.clone(), self.arrays.clone())
    }
}

/// `meets_goal` is given an instance's place in `problems`, and is asked only under `until_feasible`.
pub(crate) fn run_wave(
    problems: &[&Problem],
    settings: &Settings,
    watch: &Watch,
    engines: &mut EngineCache,
    meets_goal: impl Fn(usize, &State) -> bool,
) -> Result<Vec<HeadStart>> {
    let mut draft = Draft::default();
    problems.iter().for_each(|problem| draft.append(problem));
    let union = &Problem::new(draft.finish(Kind::Classical));
    let values: Offsets = problems.iter().map(|problem| problem.graph.values.total()).collect();
    let factors: Offsets = problems.iter().map(|problem| problem.graph.factors()).collect();
    let heads: RefCell<Vec<Option<HeadStart>>> = RefCell::new(problems.iter().map(|_| None).collect());
    // Gives a head start to each instance that has none, and whose state passes.
    let take = |state: &State, passes: &dyn Fn(usize, &mut HeadStart) -> bool| {
        let log_beliefs = state.beliefs_as(Form::Full);
        for (at, head) in heads.borrow_mut().iter_mut().enumerate().filter(|(_, head)| head.is_none()) {
            let mut own = HeadStart::cut_from(union, state, &log_beliefs[values.range(at)], factors.range(at));
            *head = passes(at, &mut own).then_some(own);
        }
        heads.borrow().iter().all(Option::is_some)
    };
    let goal = |state: &State, iterations: u64| {
        take(state, &|at, head| {
            head.iterations = iterations;
            meets_goal(at, &head.state(problems[at]))
        })
    };
    let mut driver = Driver::new(union, settings, watch, engines, None, Detail::Variables)?;
    driver.goal = settings.until_feasible.then_some(&goal);
    driver.tries_other_starts = false;
    let ending = driver.run(Some(settings.first_state(union)))?;
    let iterations = driver.record.controller.iteration;
    if engines.is_mounted() {
        take(&engines.state()?, &|_, head| {
            head.status = ending.status;
            head.iterations = iterations;
            true
        });
    }
    let labelled = |head| HeadStart { device: ending.device.clone(), kernels: ending.kernels, ..head };
    Ok(heads.take().into_iter().map_while(|head| head.map(labelled)).collect())
}

impl Driver<'_> {
    /// Ends with the head start if that is an answer, and else goes on from it.
    pub fn run_from(&mut self, head: HeadStart) -> Result<Ending> {
        let problem = self.problem;
        let state = head.state(problem);
        let certificate = Certificate::of(problem, &state, &self.watch.monitor);
        if certificate.has_diverged(problem) {
            return self.run(Some(self.settings.first_state(problem)));
        }
        let beliefs = certificate::beliefs(problem, &state, self.detail);
        let controller = &mut self.record.controller;
        let is_doubtful =
            || self.settings.method == Method::Auto && symmetry::may_be_a_saddle(problem, &beliefs.variables);
        let status = match head.status {
            Status::Feasible | Status::Optimal | Status::Sampled => head.status,
            _ if controller.accepts(&certificate, problem, self.settings.tolerance) && !is_doubtful() => {
                Status::Converged
            }
            Status::IterationLimit | Status::TimeLimit | Status::Interrupted => head.status,
            Status::Converged | Status::Diverged | Status::Stalled | Status::Infeasible | Status::Unmixed => {
                return self.run(Some(state));
            }
        };
        controller.iteration = head.iterations;
        Ok(Ending { status, certificate, beliefs, device: head.device, kernels: head.kernels })
    }
}

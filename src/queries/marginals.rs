//! The stages from a question to its `Solution`.

use super::bethe;
use super::iterate::Origin;
use super::question::Question;
use super::solution::{Answer, Run};
use super::{Checks, Options, Solution, joint, joint_state};
use crate::backends::Device;
use crate::driver::{EngineCache, Method, Status};
use crate::elimination::Effort;
use crate::error::Result;
use crate::model::{Evidence, Model};
use crate::presolve::{Outcome, Presolved, Rules};
use crate::refine::{self, Estimate, ExactPlan};
use crate::watch::Watch;

/// Answers one question. `checks` stands in for the level in `options`.
pub(super) fn solve(
    model: &Model,
    evidence: &Evidence,
    options: &Options,
    checks: Checks,
    engines: &mut EngineCache,
    origin: Origin,
) -> Result<Solution> {
    let question = Question::new(model, evidence, options)?;
    let mut run = Run::not_started(model, options);
    engines.notes.clear();
    let outcome = answer(&question, checks, engines, origin, &mut run);
    run.end(&question.watch);
    Solution::finish(model, options, evidence.notes().chain(engines.notes.drain(..)), run, outcome)
}

/// `run` is filled in as far as the stages get.
fn answer(
    question: &Question,
    checks: Checks,
    engines: &mut EngineCache,
    origin: Origin,
    run: &mut Run,
) -> Outcome<Answer> {
    let (mut estimate, refining) = match question.options.settings.method {
        Method::Exact => (eliminate(question, run)?, None),
        _ => approximate(question, checks, engines, origin, run)?,
    };
    // Exact joints and an exact joint state count as refining, if the exact marginals did.
    let exact_watch = refining.as_ref().unwrap_or(&question.watch);
    let stop = question.watch.monitor.reason_to_stop();
    let refining_cut_short = stop.filter(|_| refining.is_some() && !estimate.is_solved());
    let joints = joint::find_all(question, &mut estimate, exact_watch)?;
    let stop = question.watch.monitor.reason_to_stop();
    let cut_short = refining_cut_short.or(stop.filter(|_| joints.iter().any(|joint| !joint.is_exact)));
    let wants_joint_state = question.options.joint_state && !question.model.is_quantum();
    let joint_state =
        wants_joint_state.then(|| joint_state::decode(question, &mut estimate, refining.as_ref())).transpose()?;
    Ok(Answer { estimate, joints, joint_state, cut_short, is_known_feasible: false })
}

/// The estimate of the solver `exact`.
fn eliminate(question: &Question, run: &mut Run) -> Outcome<Estimate> {
    let Question { posed, watch, model, options, .. } = question;
    let presolved = Presolved::new(posed, Rules::EXACT, watch)?;
    run.mark_ready(watch.elapsed());
    let is_plain = options.settings.device == Device::Reference && !model.is_quantum();
    run.device = if is_plain || model.is_quantum() { Device::Reference } else { Device::Cpu }.to_string();
    let effort = (!is_plain).then_some(Effort::FULL);
    ExactPlan::find(posed, &presolved, question.detail(), effort, watch)?.estimate(posed, watch)
}

/// The Bethe estimate, refined or checked, and the watch of refining if there was any.
fn approximate(
    question: &Question,
    checks: Checks,
    engines: &mut EngineCache,
    origin: Origin,
    run: &mut Run,
) -> Outcome<(Estimate, Option<Watch>)> {
    let Question { posed, watch, options, .. } = question;
    let presolved = match &question.slab {
        Some(slab) => Presolved::of_slab(posed, slab)?,
        None => Presolved::new(posed, Rules::USUAL, watch)?,
    };
    let problem = bethe::problem(question, &presolved);
    let (estimate, bethe) = bethe::estimate(question, &presolved, &problem, checks, engines, origin, run)?;
    let refining = options.refine.map(|limit| watch.within(limit));
    let estimate = match &refining {
        _ if estimate.is_solved() => estimate,
        Some(refining) => refine::refine(estimate, &bethe, engines, refining)?,
        None if run.status == Status::Converged => {
            refine::check(estimate, &bethe, question.model, checks, engines, watch)?
        }
        None => estimate,
    };
    Ok((estimate, refining))
}

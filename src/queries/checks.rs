//! Cheap signs that a Bethe answer is far from the truth.
//!
//! Their time is estimated from counts, and not measured, so the same run always gets the same warnings.

use super::accuracy::{Checks, Warning, differences, mean_difference};
use super::bethe::{Bethe, with_surroundings};
use super::{Solution, Threads};
use crate::cost_model;
use crate::driver::{EngineCache, KnownState};
use crate::elimination::{Effort, Exact, Plan};
use crate::engine::{Form, Problem};
use crate::error::{ErrorKind, Result, unless_stopped};
use crate::model::Gate;
use crate::presolve::Halt;
use crate::refine::windows::{self, Rounds, Sample};
use crate::watch::Watch;

/// An entropy or a ln Z must be wrong by this much to be worth a warning, and by this share of the energy.
const MARGIN: f64 = 0.05;
const ROUNDING: f64 = 1e-9;
/// With the exact answer in hand, one probability must be off by this much.
const LARGE_ERROR: f64 = 0.05;
/// Or ln Z by this much, if a probability is also off by `NOTABLE_ERROR`.
const LARGE_LOG_Z_ERROR: f64 = 0.1;
const NOTABLE_ERROR: f64 = 0.02;
/// Windows, or refining, must move the marginals this far on average.
pub(super) const LARGE_CHANGE: f64 = 0.03;
const MOST_WINDOWS: usize = 64;
/// Fewer are too noisy to go by.
const FEWEST_WINDOWS: usize = 6;

/// A long run may take this share of that, with threads and with variables at rest.
const QUICKEST_SHARE: f64 = 0.15;
const SHARE_OF_A_LONG_RUN: f64 = 0.1;
const VERY_SHORT_RUN: f64 = 8e-3;
const THOROUGH_SECONDS: f64 = 30e-3;
/// The share of the checks' time that may go to planning the exact answer.
const SHARE_TO_PLAN: f64 = 0.35;
/// An estimate of the exact answer's time is worth having up to this.
const LONGEST_ESTIMATE: f64 = 600.0;

/// The seconds that the checks may take.
pub(super) fn allowance(problem: &Problem, iterations: u64, checks: Checks) -> f64 {
    let sweep = if problem.form == Form::LogOdds {
        cost_model::BINARY_SWEEP_PER_ENTRY
    } else {
        cost_model::GENERAL_SWEEP_PER_ENTRY
    };
    let per_entry = cost_model::RUN_PER_ENTRY + sweep * iterations as f64;
    let run = cost_model::RUN + per_entry * problem.share.ranks().sum(problem.entries()) as f64;
    let usual = (SHARE_OF_A_LONG_RUN * QUICKEST_SHARE * run).max(run.min(VERY_SHORT_RUN));
    match checks {
        Checks::Free => 0.0,
        Checks::Usual => usual,
        Checks::Thorough => usual + THOROUGH_SECONDS,
    }
}

fn least_for_a_sample(problem: &Problem) -> f64 {
    FEWEST_WINDOWS as f64 * windows::sampling_seconds(problem)
}

/// The windows of all ranks, each within what it owns.
pub(super) fn sample_together(
    problem: &Problem,
    marginals: &[f64],
    seconds: f64,
    engines: &mut EngineCache,
    watch: &Watch,
) -> Result<Sample> {
    let share = &problem.share;
    if problem.has_gates || share.ranks().any(seconds < least_for_a_sample(problem)) {
        return Ok(Sample::default());
    }
    let own = with_surroundings(problem, marginals, engines, |surroundings| {
        unless_stopped(windows::sample(surroundings, marginals, share.owned.clone(), MOST_WINDOWS, seconds, watch))
    })?;
    let own = own.unwrap_or_default();
    Ok(Sample { windows: share.ranks().sum(own.windows), change: share.ranks().sum(own.change) })
}

impl Bethe<'_> {
    pub fn check(&mut self, checks: Checks, engines: &mut EngineCache, watch: &Watch) -> Result<()> {
        let problem = self.problem;
        let mut seconds = allowance(problem, self.solution.iterations, checks);
        let is_whole = problem.share.is_whole();
        watch.monitor.begin("checking", 0);
        self.solution.check_entropy();
        if !problem.is_quantum() {
            self.solution.accuracy.round_seconds =
                is_whole.then(|| Rounds::estimate(&problem.network) / Threads::cores() as f64);
            let search = cost_model::GREEDY_STATE_PER_ENTRY * problem.share.ranks().sum(problem.entries()) as f64;
            if self.findings.known_cost.is_none() && search < seconds {
                self.findings.known_cost = Some(KnownState::find(problem, watch)?.cost);
            }
            self.check_known_state();
        }
        let in_tables;
        let mut problem = problem;
        if problem.tables.has_gates() {
            if checks == Checks::Free || !problem.tables.gates().all(Gate::is_narrow) {
                return Ok(());
            }
            in_tables = Problem::new(crate::model::FactorGraph::clone(&*problem.unrolled(|gate| gate.is_narrow())?));
            problem = &in_tables;
        }
        if is_whole
            && Plan::seconds_to_find(&problem.graph) < SHARE_TO_PLAN * seconds
            && !Plan::is_surely_wide(&problem.graph)
        {
            let effort = Effort { most: SHARE_TO_PLAN * seconds, goal: LONGEST_ESTIMATE };
            match Exact::find(problem.as_tables().expect("its gates were unrolled"), effort, watch) {
                Ok(exact) => {
                    self.solution.accuracy.exact_seconds = Some(exact.seconds(Threads::cores()));
                    seconds -= exact.seconds(1).min(effort.most);
                    if exact.seconds(1) < seconds {
                        return self.compare(&exact, problem, watch);
                    }
                }
                Err(error) if error.kind() == ErrorKind::Memory => {}
                Err(error) => return Err(error),
            }
        }
        let sample = match self.findings.sample {
            Some(sample) => sample,
            None if problem.is_quantum() || seconds < least_for_a_sample(problem) => return Ok(()),
            None => with_surroundings(problem, self.marginals, engines, |surroundings| {
                windows::sample(surroundings, self.marginals, problem.share.owned.clone(), MOST_WINDOWS, seconds, watch)
            })?,
        };
        let change = sample.change / sample.windows as f64;
        if sample.windows >= FEWEST_WINDOWS && change > LARGE_CHANGE {
            let sentence = format!(
                "solving {} small parts of the model exactly moves their marginals by {change:.2} on average",
                sample.windows
            );
            self.solution.warn(Warning::LoopsMatter, sentence);
        }
        Ok(())
    }

    fn check_known_state(&mut self) {
        let Some(cost) = self.findings.known_cost else { return };
        if -cost - self.solution.log_z > MARGIN + ROUNDING * cost.abs() {
            let sentence = format!("ln Z is too low, since one joint state alone gives {:.6}", -cost);
            self.solution.warn(Warning::BelowKnownState, sentence);
        }
    }

    fn compare(&mut self, exact: &Exact, in_tables: &Problem, watch: &Watch) -> Result<()> {
        let solution = &mut *self.solution;
        let answer = match exact.solve(in_tables.as_tables().expect("its gates were unrolled"), watch) {
            Ok(answer) => answer,
            Err(Halt::Failed(error)) => return Err(error),
            Err(Halt::NoStateFor(_) | Halt::NoJointState(_)) => {
                solution.warn(Warning::LoopsMatter, "the exact answer is that no joint state is allowed");
                return Ok(());
            }
        };
        // The exact belief of a gate has no way back through presolve, so then only the core is compared.
        let is_of_core = self.problem.tables.has_gates();
        let (graph, truth, found) = match is_of_core {
            true => (&in_tables.graph, answer.beliefs.variables, self.marginals),
            false => (
                &solution.model.network.graph,
                self.presolved.lift(answer.beliefs).beliefs.variables,
                &solution.marginals[..],
            ),
        };
        let errors = differences(graph, &truth, found).enumerate();
        let Some((variable, error)) = errors.max_by(|a, b| a.1.total_cmp(&b.1)) else { return Ok(()) };
        let variable = match self.presolved.in_users_terms(Halt::NoStateFor(variable)) {
            Halt::NoStateFor(users) if is_of_core => users,
            _ => variable,
        };
        solution.accuracy.largest_error = Some(error);
        let log_z_error = (answer.log_z - solution.log_z).abs();
        if error > LARGE_ERROR || (error > NOTABLE_ERROR && log_z_error > LARGE_LOG_Z_ERROR) {
            let sentence = format!(
                "the marginals are off by {:.3} on average, and by {error:.3} at variable {}; the exact ln Z is {:.6}",
                mean_difference(graph, &truth, found),
                solution.model.mention(variable),
                // What rounds to 0 would keep its minus sign.
                if answer.log_z.abs() < 0.5e-6 { 0.0 } else { answer.log_z }
            );
            solution.warn(Warning::LoopsMatter, sentence);
        }
        Ok(())
    }
}

impl Solution {
    pub(super) fn check_entropy(&mut self) {
        if self.entropy() < -MARGIN - ROUNDING * self.energy.abs() {
            let sentence = format!(
                "no distribution has an entropy of {:.2}, so these beliefs are not the model's",
                self.entropy()
            );
            self.warn(Warning::NegativeEntropy, sentence);
        }
    }

    pub(super) fn warn(&mut self, warning: Warning, sentence: impl std::fmt::Display) {
        self.accuracy.warnings.push(warning);
        self.notes.push(format!("{warning}: {sentence}"));
    }
}

//! Cheap signs that a Bethe answer is far from the truth.
//!
//! Their time is estimated from counts, and not measured, so the same run always gets the same warnings.

use std::sync::Arc;

use super::estimate::{differences, mean_difference};
use super::growth::Walks;
use super::start::surroundings_of;
use super::windows::{self, Rounds, Sample};
use super::{BetheAnswer, Estimate, ExactPlan, Start, if_it_fits, quantum};
use crate::driver::{EngineCache, KnownState};
use crate::elimination::{Effort, Plan};
use crate::engine::{Form, Problem};
use crate::error::{Result, unless_stopped};
use crate::model::{Gate, Model};
use crate::named::named;
use crate::note::Note;
use crate::presolve::{Detail, Halt, Outcome};
use crate::watch::Watch;
use crate::{cost_model, tasks};

named! {
    /// How much a run may spend on looking for [`Warning`](crate::Warning)s.
    Checks, "level of checks" {
        /// Nothing. [`Solver::solve_warm`](crate::Solver::solve_warm) always has this.
        Free = "free",
        /// A tenth of a long run's time, and as much again as a run of a few milliseconds.
        Usual = "usual",
        /// The usual checks, with up to 50 ms more for them.
        Thorough = "thorough",
    }
}

/// An entropy or a ln Z must be wrong by this much to be worth a warning, and by this fraction of the energy.
const MARGIN: f64 = 0.05;
const ROUNDING: f64 = 1e-9;
/// With the exact answer in hand, one probability must be off by this much.
const LARGE_ERROR: f64 = 0.05;
/// An ln Z that is off by this much also earns a warning, if a probability is off by `NOTABLE_ERROR`.
const LARGE_LOG_Z_ERROR: f64 = 0.1;
const NOTABLE_ERROR: f64 = 0.02;
/// Windows, or refining, must move the marginals this far on average.
const LARGE_CHANGE: f64 = 0.03;
/// Or windows must move this much probability within a factor. With no field, symmetry holds every marginal still.
const LARGE_FACTOR_CHANGE: f64 = 0.045;
/// Near a transition, small corrections add up over long distances. This is a large sum of them.
const LARGE_AMPLIFIED_CHANGE: f64 = 0.04;
/// It takes this many windows without frustration to show that corrections add up, and do not cancel.
const FEWEST_UNFRUSTRATED_WINDOWS: usize = 12;
const MOST_WINDOWS: usize = 64;
/// Fewer are too noisy to go by.
const FEWEST_WINDOWS: usize = 6;
const FEWEST_WALKS: usize = 3;
/// A change decays slowly if it loses less than this fraction in a step. The walks cannot resolve less than the second.
const SLOW_DECAY: f64 = 0.25;
const LEAST_DECAY: f64 = 0.01;

/// A long run may take this fraction of what the cost model says, with threads and with variables at rest.
const QUICKEST_FRACTION: f64 = 0.15;
const FRACTION_OF_A_LONG_RUN: f64 = 0.1;
const VERY_SHORT_RUN: f64 = 8e-3;
/// A quantum run takes at least this many times as long as a classical one with as many entries.
const QUANTUM_SLOWNESS: f64 = 4.0;
const THOROUGH_SECONDS: f64 = 30e-3;
/// The fraction of the checks' time that may go to planning the exact answer.
const FRACTION_TO_PLAN: f64 = 0.35;
/// With more dropped gates than this, even finding out that they are too wide takes longer than a check may.
const MOST_GATES_TO_COMPLETE: usize = 1000;
/// An estimate of the exact answer's time is worth having up to this.
const LONGEST_ESTIMATE: f64 = 600.0;

/// The seconds that the checks may take.
fn allowance(problem: &Problem, iterations: u64, checks: Checks) -> f64 {
    let sweep = if problem.form == Form::LogOdds {
        cost_model::BINARY_SWEEP_PER_ENTRY
    } else {
        cost_model::GENERAL_SWEEP_PER_ENTRY
    };
    let per_entry = cost_model::RUN_PER_ENTRY + sweep * iterations as f64;
    let run = cost_model::RUN + per_entry * problem.subdomain.ranks().sum(problem.entries()) as f64;
    let usual = (FRACTION_OF_A_LONG_RUN * QUICKEST_FRACTION * run).max(run.min(VERY_SHORT_RUN));
    match checks {
        Checks::Free => 0.0,
        Checks::Usual => usual,
        Checks::Thorough => usual + THOROUGH_SECONDS,
    }
}

fn least_for_a_sample(problem: &Problem) -> f64 {
    FEWEST_WINDOWS as f64 * windows::sampling_seconds(problem)
}

/// The windows of all ranks, each within what it owns. All ranks call this at the end of a converged run.
pub(crate) fn sample_on_ranks(
    problem: &Problem,
    marginals: &Arc<Vec<f64>>,
    iterations: u64,
    checks: Checks,
    engines: &mut EngineCache,
    watch: &Watch,
) -> Result<Sample> {
    let subdomain = &problem.subdomain;
    let seconds = allowance(problem, iterations, checks);
    let is_skipped = problem.has_gates || subdomain.ranks().any(seconds < least_for_a_sample(problem));
    let Some(tables) = problem.as_tables().filter(|_| !is_skipped) else { return Ok(Sample::default()) };
    let own = unless_stopped(engines.with_state(|state| {
        let surroundings = surroundings_of(problem, tables, marginals.clone(), state);
        windows::sample(&surroundings, subdomain.owned.clone(), MOST_WINDOWS, seconds, watch)
    })?)?;
    let own = own.unwrap_or_default();
    let ranks = subdomain.ranks();
    Ok(Sample {
        windows: ranks.sum(own.windows),
        change: ranks.sum(own.change),
        factor_change: ranks.sum(own.factor_change),
        frustrated: ranks.sum(own.frustrated),
        walks: Walks {
            made: ranks.sum(own.walks.made),
            growing: ranks.sum(own.walks.growing),
            coherent_growth: ranks.sum(own.walks.coherent_growth),
        },
    })
}

/// Adds warnings to the estimate of a converged run. `model` names its variables.
///
/// If presolve has left nothing but gates whose inputs depend on each other, a cheap exact answer replaces the
/// estimate.
pub(crate) fn check(
    mut estimate: Estimate,
    bethe: &BetheAnswer,
    model: &Model,
    checks: Checks,
    engines: &mut EngineCache,
    watch: &Watch,
) -> Outcome<Estimate> {
    watch.monitor.begin("checking", 0);
    let outcome = if bethe.problem.graph.variables() == 0 {
        complete(&mut estimate, bethe, watch)
    } else {
        add_warnings(&mut estimate, bethe, model, checks, engines, watch)
    };
    estimate.survive("a check", if_it_fits(outcome))?;
    Ok(estimate)
}

/// Makes an answer exact that presolve has all but found, if the gates that it dropped are cheap to solve.
fn complete(estimate: &mut Estimate, bethe: &BetheAnswer, watch: &Watch) -> Outcome<()> {
    let unfinished = bethe.presolved.exactness(bethe.detail).unfinished_factors(&bethe.posed.graph);
    if unfinished.len() > MOST_GATES_TO_COMPLETE {
        return Ok(());
    }
    let mut seconds =
        THOROUGH_SECONDS + cost_model::PRESOLVE_PER_SLOT * bethe.posed.graph.slots.total() as f64 / FRACTION_TO_PLAN;
    if let Some(plan) = cheap_plan(estimate, bethe, bethe.detail, &mut seconds, watch)? {
        *estimate = plan.estimate(bethe.posed, watch)?;
    }
    Ok(())
}

fn add_warnings(
    estimate: &mut Estimate,
    bethe: &BetheAnswer,
    model: &Model,
    checks: Checks,
    engines: &mut EngineCache,
    watch: &Watch,
) -> Outcome<()> {
    let problem = bethe.problem;
    let mut seconds = allowance(problem, bethe.iterations, checks);
    let is_whole = problem.subdomain.is_whole();
    if problem.is_quantum() {
        return add_quantum_warnings(estimate, bethe, model, seconds, engines, watch);
    }
    estimate.outlook.round_seconds = is_whole.then(|| Rounds::estimate(problem) / tasks::cores() as f64);
    check_known_state(estimate, bethe, seconds, watch)?;
    let unrolling = cost_model::PRESOLVE_PER_SLOT * problem.graph.slots.total() as f64;
    if problem.has_gates
        && (checks == Checks::Free || (unrolling > seconds && !problem.tables.gates().all(Gate::is_narrow)))
    {
        return Ok(());
    }
    if is_whole && let Some(plan) = cheap_plan(estimate, bethe, Detail::Variables, &mut seconds, watch)? {
        return compare(estimate, &plan, bethe, model, watch);
    }
    let sample = match bethe.sample {
        Some(sample) => sample,
        None if seconds < least_for_a_sample(problem) => return Ok(()),
        None => engines.with_state(|state| {
            let start = Start::new(bethe, Some(state));
            windows::sample(&start.in_tables()?.surroundings, 0..usize::MAX, MOST_WINDOWS, seconds, watch)
        })??,
    };
    estimate.notes.extend(warning_of(sample));
    Ok(())
}

fn add_quantum_warnings(
    estimate: &mut Estimate,
    bethe: &BetheAnswer,
    model: &Model,
    mut seconds: f64,
    engines: &mut EngineCache,
    watch: &Watch,
) -> Outcome<()> {
    let problem = bethe.problem;
    if seconds == 0.0 {
        return Ok(());
    }
    if let Some(plan) = cheap_plan(estimate, bethe, Detail::Variables, &mut seconds, watch)? {
        compare(estimate, &plan, bethe, model, watch)?;
    }
    let seconds = QUANTUM_SLOWNESS * seconds;
    let of_windows = engines.with_state(|state| quantum::check_windows(problem, state, 0.25 * seconds, watch))??;
    let Some(of_windows) = of_windows else { return Ok(()) };
    if !estimate.notes.iter().any(|note| note.warning() == of_windows.warning()) {
        estimate.notes.push(of_windows);
    }
    let of_energy = quantum::check_energy(problem, estimate.energy, 0.75 * seconds, watch)?;
    estimate.notes.extend(of_energy);
    Ok(())
}

/// The windows' warning if they have one, since it says how far off the answer is. Else that of the walks.
fn warning_of(Sample { windows, change, factor_change, frustrated, walks }: Sample) -> Option<Note> {
    let [change, factor_change] = [change, factor_change].map(|sum| sum / windows as f64);
    let of_windows = match () {
        () if windows < FEWEST_WINDOWS => None,
        () if change > LARGE_CHANGE => Some(Note::WindowsDiffer { windows, moved: "marginals", change }),
        () if factor_change > LARGE_FACTOR_CHANGE => {
            Some(Note::WindowsDiffer { windows, moved: "factors' beliefs", change: factor_change })
        }
        () => None,
    };
    let is_unfrustrated = windows >= FEWEST_UNFRUSTRATED_WINDOWS && frustrated == 0;
    let decay = 1.0 - walks.coherent_growth / walks.made as f64;
    let is_amplified = change.max(factor_change) > LARGE_AMPLIFIED_CHANGE * decay.max(LEAST_DECAY);
    let of_walks = match () {
        () if walks.made < FEWEST_WALKS => None,
        () if 2 * walks.growing > walks.made => Some(Note::ChangesGrow),
        () if is_unfrustrated && is_amplified && decay < SLOW_DECAY => Some(Note::ChangesHardlyDecay),
        () => None,
    };
    of_windows.or(of_walks)
}

/// A plan for the exact answer, if that takes under `seconds`. Those are lessened by the planning.
fn cheap_plan(
    estimate: &mut Estimate,
    bethe: &BetheAnswer,
    detail: Detail,
    seconds: &mut f64,
    watch: &Watch,
) -> Outcome<Option<ExactPlan>> {
    let graph = &bethe.problem.graph;
    let effort = Effort { most: FRACTION_TO_PLAN * *seconds, goal: LONGEST_ESTIMATE };
    if Plan::seconds_to_find(graph) >= effort.most || Plan::is_surely_wide(graph) {
        return Ok(None);
    }
    let found = ExactPlan::find(bethe.posed, bethe.presolved, detail, Some(effort), &watch.silenced());
    let Some(plan) = if_it_fits(found)? else { return Ok(None) };
    estimate.outlook.exact_seconds = Some(plan.seconds(tasks::cores()));
    *seconds -= plan.seconds(1).min(effort.most);
    Ok(Some(plan).filter(|plan| plan.seconds(1) < *seconds))
}

fn check_known_state(estimate: &mut Estimate, bethe: &BetheAnswer, seconds: f64, watch: &Watch) -> Result<()> {
    let problem = bethe.problem;
    let search = cost_model::GREEDY_STATE_PER_ENTRY * problem.subdomain.ranks().sum(problem.entries()) as f64;
    let cost = match bethe.known_cost {
        Some(cost) => cost,
        None if search < seconds => KnownState::find(problem, watch)?.cost,
        None => return Ok(()),
    };
    if -cost - estimate.log_z > MARGIN + ROUNDING * cost.abs() {
        estimate.notes.push(Note::BelowKnownState(-cost));
    }
    Ok(())
}

fn compare(
    estimate: &mut Estimate,
    plan: &ExactPlan,
    bethe: &BetheAnswer,
    model: &Model,
    watch: &Watch,
) -> Outcome<()> {
    let graph = &bethe.posed.graph;
    let answer = match plan.answer(bethe.posed, watch) {
        Err(Halt::NoStateFor(_) | Halt::NoJointState(_)) => {
            estimate.notes.push(Note::ExactIsInfeasible);
            return Ok(());
        }
        answer => answer?,
    };
    let truth = &answer.beliefs.variables;
    let errors = differences(graph, truth, &estimate.marginals).enumerate();
    let Some((variable, largest)) = errors.max_by(|a, b| a.1.total_cmp(&b.1)) else { return Ok(()) };
    estimate.outlook.largest_error = Some(largest);
    let log_z_error = (answer.log_z - estimate.log_z).abs();
    if largest > LARGE_ERROR || (largest > NOTABLE_ERROR && log_z_error > LARGE_LOG_Z_ERROR) {
        // What rounds to 0 would keep its minus sign.
        let log_z = if answer.log_z.abs() < 0.5e-6 { 0.0 } else { answer.log_z };
        let mean = mean_difference(graph, truth, &estimate.marginals);
        estimate.notes.push(Note::ExactDiffers { mean, largest, variable: model.mention(variable), log_z });
    }
    Ok(())
}

/// Warns if refining has moved the core's marginals far from Bethe's.
pub(super) fn check_change(bethe: &BetheAnswer, estimate: &mut Estimate) {
    let refined = bethe.presolved.lower(estimate.marginals.to_vec());
    let change = mean_difference(&bethe.problem.graph, &bethe.marginals, &refined);
    if change > LARGE_CHANGE {
        estimate.notes.push(Note::RefiningDiffers(change));
    }
}

impl Estimate {
    /// The warning that an approximate estimate's entropy is negative, if it is.
    pub fn check_entropy(&self) -> Option<Note> {
        let entropy = self.energy - self.free_energy;
        (!self.is_solved() && entropy < -MARGIN - ROUNDING * self.energy.abs())
            .then_some(Note::NegativeEntropy(entropy))
    }
}

//! The Bethe estimate: driving an engine on a model's core, and lifting its beliefs.

use std::sync::Arc;

use super::Checks;
use super::iterate::{Iterated, Origin, iterate};
use super::question::Question;
use super::ranks::{self, Request};
use super::solution::Run;
use crate::certificate::{self, Certificate, LiftedCheck};
use crate::driver::checkpoint::Checkpoints;
use crate::driver::{Driver, EngineCache, Status};
use crate::engine::{Problem, State};
use crate::model::FactorGraph;
use crate::note::Note;
use crate::partition::Subdomain;
use crate::presolve::{self, Detail, Outcome, Presolved};
use crate::refine::{BetheAnswer, Estimate};

/// With so many edges, it is worth saying that ranks did not share a lattice from the start.
const LARGE_LATTICE: usize = 1 << 20;

pub(super) fn problem(question: &Question, presolved: &Presolved) -> Problem {
    let subdomain = question.slab.clone().unwrap_or_else(|| Subdomain::whole(&presolved.core.graph));
    Problem::of_subdomain(presolved.core.clone(), subdomain)
}

/// Runs the solver on `problem`, which is the core of `presolved`, and records in `run` how that went.
pub(super) fn estimate<'a>(
    question: &'a Question,
    presolved: &'a Presolved,
    problem: &'a Problem,
    checks: Checks,
    engines: &mut EngineCache,
    origin: Origin,
    run: &mut Run,
) -> Outcome<(Estimate, BetheAnswer<'a>)> {
    let Question { posed, options, .. } = question;
    let detail = question.detail();
    let iterated = run_solver(question, presolved, problem, checks, engines, origin)
        .map_err(|halt| presolved.in_users_terms(halt))?;
    let Iterated { ending, record, known_cost, sample, .. } = iterated;
    run.mark_ready(iterated.ready_after.unwrap_or(question.watch.elapsed()));
    run.record_traffic(iterated.traffic);
    run.status = ending.status;
    run.method = record.controller.requested;
    run.device = ending.device;
    run.kernels = ending.kernels.into();
    run.iterations = record.controller.iteration;
    run.history = record.history;
    run.certificate = Some(ending.certificate);

    options.monitor.begin("lifting", 0);
    let of_core = presolved.is_restructured().then(|| Arc::new(ending.beliefs.variables.clone()));
    let lifted = presolved.lift(ending.beliefs);
    let certificate = ending.certificate;
    let has_no_loops = problem.graph.variables() == 0;
    let check = (presolved.is_restructured() || has_no_loops)
        .then(|| LiftedCheck::of(posed, &lifted, certificate.free_energy(), problem.largest_cost()))
        .flatten();
    let energy = check.map_or(certificate.energy, |check| check.energy);
    let mut estimate = Estimate::new(posed, lifted.beliefs, detail, certificate.log_z, energy);
    estimate.free_energy = certificate.free_energy();
    if let Some(check) = check {
        if has_no_loops {
            run.certificate = Some(Certificate::of_presolved(certificate.free_energy(), &check));
        }
        let passes = if has_no_loops { check.is_exact() } else { check.free_energies_agree() };
        if run.status == Status::Converged && !passes {
            run.status = Status::Diverged;
            estimate.notes.push(if estimate.is_blurred_by_rounding(posed) {
                Note::RoundingMayShow
            } else {
                Note::LiftedBeliefsWrong
            });
        }
    }
    if has_no_loops && run.status == Status::Converged && presolved.lifts_exactly(detail) {
        estimate = estimate.solved(posed);
        estimate.notes.push(Note::SolvedByPresolve);
    }
    let bethe = BetheAnswer {
        posed,
        presolved,
        problem,
        marginals: of_core.unwrap_or_else(|| estimate.marginals.clone()),
        iterations: run.iterations,
        has_diverged: run.status == Status::Diverged,
        known_cost,
        sample,
        detail,
        must_stay_feasible: run.status == Status::Feasible,
    };
    Ok((estimate, bethe))
}

fn run_solver(
    question: &Question,
    presolved: &Presolved,
    problem: &Problem,
    checks: Checks,
    engines: &mut EngineCache,
    origin: Origin,
) -> Outcome<Iterated> {
    let Question { posed, options, watch, slab, .. } = question;
    let settings = &options.settings;
    let detail = if presolved.is_restructured() { Detail::VariablesAndFactors } else { question.detail() };
    presolved.require_beliefs(detail)?;
    presolve::refute(problem, watch)?;
    let uses_checkpoints = settings.checkpoint.is_some() || settings.resume.is_some();
    let subdomain_of_posed = || slab.clone().unwrap_or_else(|| Subdomain::whole(&posed.graph));
    let checkpoints = uses_checkpoints.then(|| Checkpoints::of(posed, presolved, &subdomain_of_posed()));
    let lower = |marginals| presolved.lower(marginals);
    if options.ranks.are_many() && slab.is_none() {
        if problem.graph.variables() >= options.ranks.count() {
            if posed.graph.lattice.is_some() && posed.graph.factors() >= LARGE_LATTICE {
                engines.note(Note::LatticeHeldWhole);
            }
            let warm = if let Origin::Warm(marginals) = origin { Some(lower(marginals.to_vec())) } else { None };
            let request = Request { checkpoints, warm, checks, wants_factors: detail == Detail::VariablesAndFactors };
            return Ok(ranks::lead(problem, request, options, watch, engines)?);
        }
        engines.note(Note::RanksIdle);
    }
    let is_feasible = |state: &State, _| likeliest_are_feasible(posed, presolved, state);
    let mut driver = Driver::new(problem, settings, watch, engines, checkpoints, detail)?;
    driver.goal = settings.until_feasible.then_some(&is_feasible);
    Ok(iterate(driver, origin, lower, checks)?)
}

/// Whether the likeliest states of an engine's state break no hard factor, in the core and in the whole model.
pub(super) fn likeliest_are_feasible(posed: &FactorGraph, presolved: &Presolved, state: &State) -> bool {
    let core = &presolved.core;
    let lifted = || presolved.lift(certificate::beliefs(core, state, Detail::VariablesAndFactors)).beliefs.variables;
    core.broken_by_likeliest(&certificate::beliefs(core, state, Detail::Variables).variables).is_none()
        && (!presolved.is_restructured() || posed.broken_by_likeliest(&lifted()).is_none())
}

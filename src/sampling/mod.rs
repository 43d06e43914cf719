//! The sampler: true marginals and figures from Markov chains, with standard errors and tests of mixing.
//!
//! A run tries plain chains, with and without cluster moves, and then a ladder of temperatures if it can afford one.
//! The rest of the budget goes to whichever gave the most independent draws. ln Z always comes from the ladder.

mod budget;
mod clusters;
mod findings;
mod frequencies;
mod ladder;
mod observables;
mod pace;
mod population;
mod record;
mod starts;
mod target;

use std::sync::Arc;

pub(crate) use findings::{Draws, Findings, Sampled, of_exact_draws};
pub use observables::Observable;
pub(crate) use pace::speed;
pub use record::Figure;
pub(crate) use starts::start;
pub(crate) use target::Doubt;

use crate::backends::Backend;
use crate::engine::chains::{Group, SampledModel};
use crate::error::{ErrorKind, Result, unless_stopped};
use crate::model::{FactorGraph, Gate, Treatment};
use crate::presolve::{self, Detail, Outcome};
use crate::watch::Watch;
use budget::Budget;
use population::Population;
use target::Mixing;

/// Fractions of the budget: for the first burn-in and for each trial of plain chains,
const TRIAL: f64 = 0.05;
/// for each of the steps in which a ladder is tuned, and for its trial.
const LADDER_STEP: f64 = 0.03;
const LADDER_STEPS: usize = 3;
const LADDER_TRIAL: f64 = 0.16;
/// Chains that fail their tests start their measurements afresh after each such fraction, up to the second in all.
const FURTHER_BURN_IN: f64 = 0.1;
const LONGEST_BURN_IN: f64 = 0.24;

/// A chain that is worth fewer draws has shown little about how quickly it mixes.
const BARELY_MOVING: f64 = 3.0;
/// A ladder's trial must have this many sweeps on each rung. If time is no limit, it needs this many for each rung too.
const LEAST_SWEEPS_OF_A_LADDER: f64 = 150.0;
const SWEEPS_PER_RUNG: f64 = 10.0;
const MOST_RUNGS: usize = 512;
/// Energies of the two populations that are more standard errors apart show that one is caught in a phase.
const CONFLICT: f64 = 5.0;

pub(crate) struct Request {
    pub backend: Backend,
    /// The targets' temperatures, falling. The model's costs are those at the first.
    pub temperatures: Vec<f64>,
    pub seed: u32,
    pub most_sweeps: Option<u64>,
    pub detail: Detail,
    /// How many joint states each target keeps.
    pub draws: usize,
}

/// What a run did.
#[derive(Clone, Copy, Default)]
pub(crate) struct Effort {
    pub kernels: &'static str,
    pub sweeps: u64,
    pub updates: u64,
}

/// The model that chains run on: `posed`, without the states that its constraints rule out, and with narrow gates as
/// tables. Variables and factors keep their numbers.
pub(crate) fn prepare(posed: &FactorGraph, watch: &Watch) -> Outcome<Arc<SampledModel>> {
    let mut factor_graph = presolve::tightened(posed, watch)?;
    if factor_graph.tables.gates().any(Gate::is_narrow) {
        factor_graph =
            factor_graph.with_gates_as(|gate| if gate.is_narrow() { Treatment::Table } else { Treatment::Kept })?;
    }
    Ok(SampledModel::new(factor_graph)?.into())
}

/// Samples until the watch stops or the sweeps run out. There is a group in `starts`, and findings, for each target.
pub(crate) fn sample(
    model: &Arc<SampledModel>,
    request: &Request,
    starts: Vec<Group>,
    effort: &mut Effort,
    watch: &Watch,
) -> Outcome<Vec<Findings>> {
    let budget = &mut Budget::new(watch, request.most_sweeps, request.seed);
    let rungs = request.temperatures.iter().map(|temperature| model.rung(request.temperatures[0] / temperature, true));
    let plain = Population::new(model, request, rungs.zip(starts).collect(), budget)?;
    effort.kernels = plain.kernels();
    let findings = run(model, request, plain, budget);
    effort.sweeps += budget.sweeps;
    effort.updates += budget.updates;
    findings
}

fn run<'a>(
    model: &'a Arc<SampledModel>,
    request: &'a Request,
    mut plain: Population<'a>,
    budget: &mut Budget,
) -> Outcome<Vec<Findings>> {
    plain.find_allowed_states(TRIAL, budget)?;
    let of_plain = try_plain_chains(model, &mut plain, budget)?;
    let mut log_zs = plain.log_zs();
    let (mut chosen, mut mixing) = (plain, of_plain);
    let mut is_tempered = false;
    if let Some(of_plain) = of_plain
        && let Some((tempered, of_tempered)) = try_a_ladder(model, request, &chosen, budget)?
    {
        log_zs = tempered.log_zs();
        is_tempered = is_better(&tempered, of_tempered, &chosen, of_plain);
        if is_tempered {
            (chosen, mixing) = (tempered, Some(of_tempered));
        }
    }
    while mixing.is_none_or(|own| own.doubt.is_some()) && budget.spent() < 1.0 {
        if chosen.spent >= LONGEST_BURN_IN || budget.spent() > 0.5 {
            chosen.restart();
            break;
        }
        mixing = trial(&mut chosen, FURTHER_BURN_IN, budget)?;
    }
    chosen.run(1.0, request.draws, budget)?;
    let log_zs = if is_tempered { chosen.log_zs() } else { log_zs };
    chosen.findings(log_zs)
}

/// Measures afresh for a fraction of the budget, and tests that.
fn trial(population: &mut Population, fraction: f64, budget: &mut Budget) -> Result<Option<Mixing>> {
    population.restart();
    population.run(fraction, 0, budget)?;
    if budget.spent() < 1.0 { population.mixing() } else { Ok(None) }
}

/// Burns the chains in, and decides whether they keep their cluster moves.
fn try_plain_chains(model: &SampledModel, plain: &mut Population, budget: &mut Budget) -> Result<Option<Mixing>> {
    let suits_clusters = clusters::suit(model);
    plain.moves_clusters = suits_clusters;
    plain.run(TRIAL, 0, budget)?;
    plain.moves_clusters = false;
    let before = budget.sweeps;
    let Some(without) = trial(plain, TRIAL, budget)? else { return Ok(None) };
    // Clusters cannot give more than a draw for every few moves.
    let sweeps_per_draw = (budget.sweeps - before) as f64 / without.draws_per_chain;
    let is_quick = sweeps_per_draw < (4 * plain.pace.sweeps_per_cluster_move) as f64;
    let is_moving = without.draws_per_chain >= BARELY_MOVING;
    if !suits_clusters || (is_moving && is_quick) {
        return Ok(Some(without));
    }
    let yield_without = plain.yield_of(without);
    plain.moves_clusters = true;
    let with = trial(plain, TRIAL, budget)?;
    plain.moves_clusters = !is_moving || with.is_some_and(|with| plain.yield_of(with) > yield_without);
    Ok(with)
}

/// The most rungs that a ladder's trial can afford, at the rate of the plain chains.
fn affordable_rungs(plain: &Population, budget: &Budget) -> usize {
    let sweeps = LADDER_TRIAL * budget.sweeps as f64 / budget.spent();
    let rungs = match budget.must_repeat() {
        true if sweeps < LEAST_SWEEPS_OF_A_LADDER => 0.0,
        true => sweeps / SWEEPS_PER_RUNG + plain.rung_count() as f64,
        false => sweeps * (plain.rung_count() * plain.pace.width) as f64 / LEAST_SWEEPS_OF_A_LADDER,
    };
    MOST_RUNGS.min(rungs as usize)
}

fn try_a_ladder<'a>(
    model: &'a Arc<SampledModel>,
    request: &'a Request,
    plain: &Population<'a>,
    budget: &mut Budget,
) -> Outcome<Option<(Population<'a>, Mixing)>> {
    let most = affordable_rungs(plain, budget);
    if most <= plain.rung_count() {
        return Ok(None);
    }
    let Some(rungs) = unless_stopped(ladder::choose(model, &plain.at_targets(), most, budget))?.flatten() else {
        return Ok(None);
    };
    let mut tempered = Population::new(model, request, rungs, budget)?;
    tempered.descend_from(plain);
    match tempered.find_allowed_states(0.0, budget) {
        Err(presolve::Halt::Failed(error)) if error.kind() == ErrorKind::Stopped => return Ok(None),
        outcome => outcome?,
    }
    for _ in 0..LADDER_STEPS {
        tempered.restart();
        tempered.run(LADDER_STEP, 0, budget)?;
        tempered.split_blocked_gaps();
    }
    Ok(trial(&mut tempered, LADDER_TRIAL, budget)?.map(|mixing| (tempered, mixing)))
}

/// Whether the tempered population should go on, and not the plain one.
fn is_better(tempered: &Population, of_tempered: Mixing, plain: &Population, of_plain: Mixing) -> bool {
    // A ladder that has not settled is too hot, so only a lower energy counts against plain chains then.
    let is_conflict = |(tempered, plain): (Figure, Figure)| {
        plain.above(tempered) > CONFLICT || (of_tempered.doubt.is_none() && tempered.above(plain) > CONFLICT)
    };
    of_plain.draws_per_chain < BARELY_MOVING
        || tempered.yield_of(of_tempered) > plain.yield_of(of_plain)
        || tempered.energies().into_iter().zip(plain.energies()).any(is_conflict)
}

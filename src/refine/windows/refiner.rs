//! The refiner of windows: rounds, each costlier than the last.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Rounds, Size, least_seconds};
use crate::error::{Result, unless_stopped};
use crate::model::TableGraph;
use crate::presolve::{Beliefs, Detail, Halt, Outcome};
use crate::refine::estimate::mean_difference;
use crate::refine::start::InTables;
use crate::refine::surroundings::Surroundings;
use crate::refine::{Basis, Estimate, Next, Refiner, Start};
use crate::watch::Watch;
use crate::{cost_model, memory, tasks};

/// How many times as long a round's windows take as those before: as a rule, at most in the last round, and at least.
const GROWTH: f64 = 8.0;
const LAST_GROWTH: f64 = 24.0;
const LEAST_GROWTH: f64 = 1.5;
/// The fraction of a window that is believed. The first round is in a hurry to cover every variable.
const CORE: f64 = 0.2;
const FIRST_CORE: f64 = 0.5;
/// The fraction of the time that is left which the last round aims to take.
const FRACTION_FOR_THE_LAST_ROUND: f64 = 0.9;
/// A window's tables take about this many bytes for each second.
const BYTES_PER_SECOND: f64 = 3e9;
/// How long the windows may go on after a stop, to hand over what they have found.
const TIME_TO_HAND_OVER: Duration = Duration::from_millis(400);

#[derive(Default)]
pub(crate) struct Windows {
    rounds: Rounds,
    /// The beliefs about the unrolled core. A round replaces them window by window.
    beliefs: Option<Beliefs>,
    /// The marginals after the last whole round.
    settled: Arc<Vec<f64>>,
    /// When the last whole round began, and the time for each of its windows.
    last: Option<(Instant, f64)>,
}

impl Windows {
    /// The size of the next round's windows, unless that round is not worth doing.
    fn next_size(&self, core: &TableGraph, watch: &Watch) -> Option<Size> {
        let Some((started, seconds)) = self.last else {
            return Some(Size { seconds: least_seconds(core), core: FIRST_CORE });
        };
        let in_memory = memory::available() / (BYTES_PER_SECOND * rayon::current_num_threads() as f64);
        // The other refiners' turns grow with the rounds, so their time counts too.
        let in_time = FRACTION_FOR_THE_LAST_ROUND * watch.seconds_left() / started.elapsed().as_secs_f64();
        // A time that is too short for two more rounds all goes to one.
        let growth = if in_time < LAST_GROWTH { in_time } else { GROWTH };
        let growth = growth.min(in_memory / seconds);
        (growth >= LEAST_GROWTH).then_some(Size { seconds: growth * seconds, core: CORE })
    }

    /// Runs a round, and hands over its beliefs even if it is cut short.
    fn run_round(
        &mut self,
        size: Size,
        start: &Start,
        estimate: &mut Estimate,
        watch: &Watch,
        round_watch: &Watch,
    ) -> Outcome<Next> {
        let started = Instant::now();
        let in_tables @ InTables { unrolled, surroundings } = start.in_tables()?;
        let core = &unrolled.core;
        let beliefs = match &mut self.beliefs {
            Some(beliefs) => beliefs,
            None => {
                let bytes = Surroundings::bytes(core) + core.graph.index_bytes() + 32 * core.unary.len();
                memory::require(bytes as f64, "refining")?;
                unrolled.presolved.require_beliefs(Detail::VariablesAndFactors)?;
                self.settled = start.bethe.marginals.clone();
                self.beliefs.insert(surroundings.beliefs(round_watch)?)
            }
        };
        if Rounds::estimate(core) < tasks::cores() as f64 * round_watch.seconds_left() {
            core.graph.list_links();
        }
        let round = unless_stopped(self.rounds.run(surroundings, size, beliefs, round_watch))?;
        if round.as_ref().is_some_and(|round| round.log_z == f64::NEG_INFINITY) {
            return Err(Halt::ZERO_SUM);
        }
        hand_over(beliefs, in_tables, start, estimate, &watch.with_grace(TIME_TO_HAND_OVER))?;
        let Some(round) = round else { return Ok(Next::Done) };
        estimate.log_z = round.log_z;
        estimate.round_seconds = started.elapsed().as_secs_f64();
        estimate.refinement.rounds += 1;
        estimate.refinement.last_change =
            Some(mean_difference(&start.bethe.problem.graph, &self.settled, &beliefs.variables));
        self.settled = beliefs.variables.clone().into();
        self.last = Some((started, size.seconds));
        if round.is_final {
            // Each window held a whole part of the model, with all its modes.
            estimate.other_modes = None;
            estimate.round_seconds = 0.0;
        }
        Ok(if round.is_final { Next::Done } else { Next::Again })
    }
}

impl Refiner for Windows {
    fn improve(&mut self, start: &Start, estimate: &mut Estimate, watch: &Watch) -> Outcome<Next> {
        let core = &start.in_tables()?.unrolled.core;
        let round_watch = watch.leaving(cost_model::RECONCILING_PER_ENTRY * core.entries() as f64);
        match self.next_size(core, &round_watch).filter(|_| round_watch.stop().is_none()) {
            Some(size) => self.run_round(size, start, estimate, watch, &round_watch),
            None => Ok(Next::Done),
        }
    }
}

/// Makes the windows' beliefs those of the estimate.
fn hand_over(
    beliefs: &mut Beliefs,
    in_tables: &InTables,
    start: &Start,
    estimate: &mut Estimate,
    watch: &Watch,
) -> Result<()> {
    let bethe = start.bethe;
    let presolved = &in_tables.unrolled.presolved;
    let core = &in_tables.unrolled.core;
    // A factor's belief and its variables' marginals may come from different windows.
    beliefs.reconcile(core, watch)?;
    let needs_factors = presolved.is_restructured() || bethe.detail == Detail::VariablesAndFactors;
    let factors = beliefs.factors.as_ref().filter(|_| needs_factors).cloned();
    let lifted = presolved.lift(Beliefs { variables: beliefs.variables.clone(), factors }).beliefs;
    let energy = if needs_factors { lifted.energy(bethe.posed, watch)? } else { beliefs.energy(core, watch)? };
    if bethe.admits(&lifted.variables, estimate) {
        let Estimate { marginals, factor_beliefs, .. } =
            Estimate::new(bethe.posed, lifted, bethe.detail, estimate.log_z, energy);
        estimate.basis = Basis::Windows;
        estimate.marginals = marginals;
        estimate.factor_beliefs = factor_beliefs;
        estimate.energy = energy;
    }
    Ok(())
}

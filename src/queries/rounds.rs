//! Refining a model that is too wide for the exact answer: rounds of windows and mini-buckets, each costlier than the last.

use std::time::Instant;

use super::Threads;
use super::accuracy::{Refined, mean_difference};
use crate::driver::decode;
use crate::elimination::{Effort, MiniBuckets, Plan};
use crate::engine::Problem;
use crate::error::{ErrorKind, Result, unless_stopped};
use crate::presolve::{Beliefs, Elimination};
use crate::refine::windows::{self, Rounds, Size};
use crate::refine::{Surroundings, bounds};
use crate::watch::Watch;
use crate::{math, memory};

/// How many times as long a round's windows take as those before: as a rule, at most in the last round, and at least.
const GROWTH: f64 = 8.0;
const LAST_GROWTH: f64 = 24.0;
const LEAST_GROWTH: f64 = 1.5;
/// The share of a window that is believed. The first round is in a hurry to cover every variable.
const CORE: f64 = 0.2;
const FIRST_CORE: f64 = 0.5;
/// The share of the time that is left which the last round aims to take.
const SHARE_FOR_THE_LAST_ROUND: f64 = 0.9;
/// The most of the time that the bounds of linear cost may take.
const SHARE_FOR_BOUNDS: f64 = 0.35;
/// A window's tables take about this many bytes for each second.
const BYTES_PER_SECOND: f64 = 3e9;
/// The time for mini-buckets as a multiple of the windows': for the bound alone, and for the marginals too.
const SHARE_FOR_A_BOUND: f64 = 0.5;
const SHARE_FOR_MARGINALS: f64 = 4.0;
const MINI_BUCKET_STEPS: usize = 8;
/// A bound that falls by less is no better.
const LEAST_GAIN: f64 = 1e-6;
const FIRST_MINI_BUCKET: f64 = 16.0;
/// Mini-buckets call two states tied if they are this near, and windows have chosen if they are this far apart.
const TIED: f64 = 0.02;
const CHOSEN: f64 = 0.3;
/// Windows that have chosen at this share of the variables where mini-buckets are tied hold one of several modes.
const SHARE_OF_A_MODE: f64 = 0.02;

/// The best so far.
pub(super) struct Refinement<'a> {
    problem: &'a Problem,
    pub log_z: f64,
    pub refined: Refined,
    of_windows: Beliefs,
    /// Those of mini-buckets, if they average over modes of which the windows have one.
    averaged: Option<Beliefs>,
    /// The marginals after the last whole round.
    settled: Vec<f64>,
    window_seconds: f64,
    /// How long the last round took.
    round_seconds: f64,
    /// The entries of the last mini-buckets' largest table.
    mini_bucket: f64,
    is_final: bool,
}

impl<'a> Refinement<'a> {
    /// The first bounds are found whatever the time.
    pub fn new(problem: &'a Problem, beliefs: Beliefs, log_z: f64, known_cost: Option<f64>) -> Self {
        let of_likeliest = || problem.cost_of(&problem.graph.likeliest_states(&beliefs.variables));
        let (cost, upper) = rayon::join(
            || known_cost.filter(|cost| cost.is_finite()).unwrap_or_else(of_likeliest),
            || bounds::crude_upper(problem.as_tables().expect("its gates were unrolled")),
        );
        Self {
            problem,
            log_z,
            refined: Refined { lower: -cost, upper, ..Refined::UNBOUNDED },
            settled: beliefs.variables.clone(),
            of_windows: beliefs,
            averaged: None,
            window_seconds: 0.0,
            round_seconds: 0.0,
            mini_bucket: 0.0,
            is_final: false,
        }
    }

    pub fn into_beliefs(self) -> Beliefs {
        self.averaged.unwrap_or(self.of_windows)
    }

    pub fn tighten_bounds(&mut self, surroundings: &Surroundings, watch: &Watch) -> Result<()> {
        let problem = self.problem;
        let watch = &watch.for_share(SHARE_FOR_BOUNDS);
        if crate::cost_model::LINEAR_BOUNDS_PER_ENTRY * problem.entries() as f64 > watch.seconds_left() {
            return Ok(());
        }
        watch.monitor.begin("bounding", 0);
        let lower = || {
            let states = match problem.has_zeros {
                true => {
                    decode::decode(problem, &self.of_windows.variables, decode::Effort::Full, &watch.for_share(0.5))
                }
                false => problem.graph.likeliest_states(&self.of_windows.variables),
            };
            bounds::lower(problem.as_tables().expect("its gates were unrolled"), &states, watch)
        };
        let (lower, upper) = rayon::join(lower, || unless_stopped(bounds::upper(surroundings, watch)));
        self.refined.lower = self.refined.lower.max(lower);
        self.refined.upper = self.refined.upper.min(upper?.unwrap_or(f64::INFINITY));
        Ok(())
    }

    /// Returns whether it was worth doing, and finished.
    pub fn next_round(&mut self, rounds: &mut Rounds, watch: &Watch) -> Result<bool> {
        let Some(seconds) = self.next_window_seconds(watch) else { return Ok(false) };
        let started = Instant::now();
        let size = Size { seconds, core: if self.refined.rounds == 0 { FIRST_CORE } else { CORE } };
        let Some(round) = unless_stopped(rounds.run(size, &mut self.of_windows, watch))? else { return Ok(false) };
        self.window_seconds = seconds;
        self.log_z = round.log_z;
        self.is_final = round.is_final;
        if round.log_z == f64::NEG_INFINITY {
            self.refined.upper = round.log_z;
            return Ok(false);
        }
        if self.is_final {
            self.averaged = None;
        } else {
            let share = if self.averaged.is_some() { SHARE_FOR_MARGINALS } else { SHARE_FOR_A_BOUND };
            match self.run_mini_buckets((share * started.elapsed().as_secs_f64()).min(watch.seconds_left()), watch) {
                Err(error) if !matches!(error.kind(), ErrorKind::Stopped | ErrorKind::Memory) => return Err(error),
                _ => {}
            }
        }
        let marginals = &self.averaged.as_ref().unwrap_or(&self.of_windows).variables;
        self.refined.last_change = Some(mean_difference(&self.problem.graph, &self.settled, marginals));
        self.refined.rounds += 1;
        self.refined.averages_modes = self.averaged.is_some();
        self.settled.clone_from(marginals);
        self.round_seconds = started.elapsed().as_secs_f64();
        Ok(true)
    }

    fn next_window_seconds(&self, watch: &Watch) -> Option<f64> {
        if self.refined.rounds == 0 {
            return Some(windows::least_seconds(self.problem));
        }
        let in_memory = memory::available() / (BYTES_PER_SECOND * rayon::current_num_threads() as f64);
        let in_time = SHARE_FOR_THE_LAST_ROUND * watch.seconds_left() / self.round_seconds;
        // A time that is too short for two more rounds all goes to one.
        let growth = if in_time < LAST_GROWTH { in_time } else { GROWTH };
        let growth = growth.min(in_memory / self.window_seconds);
        (growth >= LEAST_GROWTH && !self.is_final).then_some(growth * self.window_seconds)
    }

    /// The widest that fit in about `seconds`, if they are wider than the last.
    fn run_mini_buckets(&mut self, seconds: f64, watch: &Watch) -> Result<()> {
        let problem = self.problem;
        let for_a_step = seconds * (Threads::cores() as f64).sqrt() / MINI_BUCKET_STEPS as f64;
        if Plan::seconds_to_find(&problem.graph) > for_a_step {
            return Ok(());
        }
        watch.monitor.begin("bounding", MINI_BUCKET_STEPS);
        let order = Plan::order(&problem.graph, Effort { most: for_a_step, goal: f64::INFINITY }, watch)?;
        let mut best: Option<MiniBuckets> = None;
        while best.as_ref().is_none_or(|best| !best.is_whole()) {
            let limit = FIRST_MINI_BUCKET.max(4.0 * self.mini_bucket);
            let wider = match MiniBuckets::new(
                problem.as_tables().expect("its gates were unrolled"),
                &order,
                limit,
                Elimination::Sum,
                watch,
            ) {
                Ok(wider) if wider.step_seconds <= for_a_step => wider,
                Err(error) if error.kind() != ErrorKind::Memory => return Err(error),
                _ => break,
            };
            self.mini_bucket = limit;
            best = Some(wider);
        }
        let Some(mut buckets) = best else { return Ok(()) };
        // A step can overshoot, or blow rounding up into a broken symmetry, so the beliefs are those of the best bound.
        let mut least = f64::INFINITY;
        let mut beliefs = None;
        for _ in 0..MINI_BUCKET_STEPS {
            let bound = buckets.step(watch)?;
            self.refined.upper = self.refined.upper.min(bound);
            if bound.is_finite() && bound < least - LEAST_GAIN {
                least = bound;
                beliefs = Some(buckets.beliefs());
            }
            watch.monitor.advance(1);
        }
        self.averaged = beliefs.filter(|beliefs| self.windows_hold_one_mode_of(beliefs));
        Ok(())
    }

    /// Frustration gives loose mini-buckets ties too, so there must be more of those than the bound has nats to spare.
    fn windows_hold_one_mode_of(&self, averaged: &Beliefs) -> bool {
        let graph = &self.problem.graph;
        let is_broken = |states: &std::ops::Range<usize>| {
            let [tied, chosen] = [averaged, &self.of_windows].map(|beliefs| &beliefs.variables[states.clone()]);
            let best = math::likeliest(chosen);
            let is_rival =
                |state: usize| (tied[state] - tied[best]).abs() < TIED && chosen[best] - chosen[state] > CHOSEN;
            (0..states.len()).any(is_rival)
        };
        let gap = self.refined.upper - self.log_z;
        graph.values.ranges().filter(is_broken).count() as f64 > gap.max(SHARE_OF_A_MODE * graph.variables() as f64)
    }
}

//! Many cases as one solve: in SIMD lanes, in waves on a GPU, or else each alone.

mod arrangement;
mod device;
mod lanes;
mod trees;
mod waves;

use rayon::prelude::*;

pub(super) use arrangement::Arrangement;

use super::iterate::Origin;
use super::{Checks, Options, Solution, Threads, marginals};
use crate::backends::Device;
use crate::backends::gpu::may_have_hardware;
use crate::driver::{EngineCache, Status};
use crate::error::Result;
use crate::memory;
use crate::model::{Evidence, Model};
use crate::monitor::Monitor;

/// With thorough checks, this many cases get them, spread evenly over the batch.
const CHECKED_CASES: usize = 8;

pub(super) struct Batch<'a> {
    cases: &'a [(Model, Evidence)],
    /// The options of each case, whose own phases are not shown.
    options: Options,
    monitor: Monitor,
}

impl<'a> Batch<'a> {
    pub fn new(cases: &'a [(Model, Evidence)], options: &Options) -> Self {
        let monitor = options.monitor.clone();
        Self { cases, options: options.clone().monitor(monitor.silenced()), monitor }
    }

    /// `pool` and `engines` are the solver's. Afterwards the engines have the last case's state, or none.
    pub fn solve(
        mut self,
        arrangement: Arrangement,
        pool: &Threads,
        engines: &mut EngineCache,
    ) -> Result<Vec<Solution>> {
        let bytes = |(model, _): &(Model, _)| {
            let beliefs = model.factor_graph.unary.len()
                + if self.options.factor_beliefs { model.factor_graph.entries() } else { 0 };
            size_of::<Solution>() + 8 * beliefs
        };
        memory::require(
            self.cases.len() as f64 * self.cases.first().map_or(0, bytes) as f64,
            "the results of the batch",
        )?;
        self.monitor.begin("solving cases", self.cases.len());
        if arrangement == Arrangement::InTurn {
            let numbers = 0..self.cases.len();
            let in_turn = |number| {
                let solution = self.alone(number, engines, Origin::Fresh);
                self.options.settings.resume = None;
                solution
            };
            return pool.install(|| numbers.map(in_turn).collect());
        }
        let solutions = Threads::for_many(&self.options)?.install(|| match arrangement {
            Arrangement::InWaves => self.in_waves(engines).map(|all| self.with_checks(all)),
            Arrangement::InLanes(_) if let Some(finished) = self.on_a_forest() => self.on_threads(Some(finished)),
            Arrangement::InLanes(update) if self.may_move() => {
                self.on_the_quicker_device(update).map(|all| self.with_checks(all))
            }
            Arrangement::InLanes(update) => self.on_threads(self.in_lanes(update)?).map(|all| self.with_checks(all)),
            Arrangement::OnThreads | Arrangement::InTurn => self.on_threads(None),
        });
        engines.clear();
        solutions
    }

    /// Whether `auto` may find a GPU, and has enough cases to try one on.
    fn may_move(&self) -> bool {
        self.options.settings.device == Device::Auto
            && self.cases.len() > 4 * self.cases_per_wave()
            && may_have_hardware()
    }

    fn checks_of(&self, number: usize) -> Checks {
        let is_checked =
            self.options.checks == Checks::Thorough && number.is_multiple_of(self.cases.len().div_ceil(CHECKED_CASES));
        if is_checked { Checks::Thorough } else { Checks::Free }
    }

    /// Cases that ran side by side have had no checks. Those that are due them are solved again alone, for the warnings.
    fn with_checks(&self, solutions: Vec<Solution>) -> Vec<Solution> {
        let options = self.options.clone().device(Device::Cpu);
        let checked = |(number, solution): (usize, Solution)| {
            let (model, evidence) = &self.cases[number];
            let is_due = self.checks_of(number) == Checks::Thorough && solution.status() == Status::Converged;
            if !is_due || solution.is_exact() || solution.contents().outlook.largest_error.is_some() {
                return solution;
            }
            let alone = marginals::solve(
                model,
                evidence,
                &options,
                Checks::Thorough,
                &mut EngineCache::default(),
                Origin::Fresh,
            );
            // The batch's answer stands, even if the CPU cannot run the case.
            alone.iter().fold(solution, Solution::with_warnings_of)
        };
        solutions.into_par_iter().enumerate().map(checked).collect()
    }

    /// Solves the cases that are not `finished`.
    fn on_threads(&self, finished: Option<Vec<Option<Solution>>>) -> Result<Vec<Solution>> {
        let finished = finished.unwrap_or_else(|| vec![None; self.cases.len()]);
        let or_alone = |engines: &mut EngineCache, (number, solution): (usize, Option<Solution>)| {
            solution.map_or_else(|| self.alone(number, engines, Origin::Fresh), Ok)
        };
        // A list first, so that an error is that of the first case that has one.
        let outcomes: Vec<_> = finished.into_par_iter().enumerate().map_init(EngineCache::default, or_alone).collect();
        outcomes.into_iter().collect()
    }

    fn alone(&self, number: usize, engines: &mut EngineCache, origin: Origin) -> Result<Solution> {
        let (model, evidence) = &self.cases[number];
        self.monitor.advance(1);
        if let Some(stop) = self.monitor.reason_to_stop().filter(|_| matches!(origin, Origin::Fresh)) {
            return Ok(Solution::not_started(model, &self.options, stop, None));
        }
        marginals::solve(model, evidence, &self.options, self.checks_of(number), engines, origin)
    }
}

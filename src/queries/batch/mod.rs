//! Many cases as one solve: in SIMD lanes, in waves on a GPU, or else each alone.

mod arrangement;
mod lanes;
mod waves;

use rayon::prelude::*;

pub(super) use arrangement::Arrangement;

use super::bethe::Origin;
use super::{Checks, Options, Solution, Threads, marginals};
use crate::driver::EngineCache;
use crate::error::Result;
use crate::memory;
use crate::model::{Evidence, Model};
use crate::monitor::Monitor;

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
            Arrangement::InWaves => self.in_waves(engines),
            Arrangement::InLanes(update) => self.on_threads(self.in_lanes(update)?),
            Arrangement::OnThreads | Arrangement::InTurn => self.on_threads(None),
        });
        engines.clear();
        solutions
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
        marginals::solve(model, evidence, &self.options, Checks::Free, engines, origin)
    }
}

//! Many cases as one solve: in SIMD lanes, in waves on a GPU, or else each alone.

mod lanes;
mod waves;

use rayon::prelude::*;

use super::marginals::{self, Origin};
use super::{Checks, Options, Solution, Threads};
use crate::backends::{Device, Kernels};
use crate::driver::{EngineCache, Method, Start};
use crate::error::Result;
use crate::memory;
use crate::model::{Evidence, Model};
use crate::monitor::Monitor;

/// Fewer cases run in turn, each just as it would alone.
const LEAST_CASES: usize = 16;
/// A model with more entries fills the lanes, the cores and a GPU by itself.
const MOST_ENTRIES: usize = 1 << 18;

pub(super) struct Batch<'a> {
    cases: &'a [(Model, Evidence)],
    /// Those of each case, whose own phases are not shown.
    options: Options,
    monitor: Monitor,
}

impl<'a> Batch<'a> {
    pub fn new(cases: &'a [(Model, Evidence)], options: &Options) -> Self {
        let monitor = options.monitor.clone();
        Self { cases, options: options.clone().checks(Checks::Free).monitor(monitor.silenced()), monitor }
    }

    /// `pool` and `engines` are the solver's. Afterwards the engines have the last case's state, or none.
    pub fn solve(mut self, pool: &Threads, engines: &mut EngineCache) -> Result<Vec<Solution>> {
        let bytes = |(model, _): &(Model, _)| {
            let beliefs =
                model.network.unary.len() + if self.options.factor_beliefs { model.network.entries() } else { 0 };
            size_of::<Solution>() + 8 * beliefs
        };
        memory::require(
            self.cases.len() as f64 * self.cases.first().map_or(0, bytes) as f64,
            "the results of the batch",
        )?;
        self.monitor.begin("solving cases", self.cases.len());
        if !self.may_run_together() {
            let numbers = 0..self.cases.len();
            let in_turn = |number| {
                let solution = self.alone(number, engines, Origin::Fresh);
                self.options.settings.resume = None;
                solution
            };
            return pool.install(|| numbers.map(in_turn).collect());
        }
        let solutions = Threads::for_many(&self.options)?.install(|| match self.options.settings.device {
            Device::Auto | Device::Cpu | Device::Reference => self.on_the_cpu(),
            Device::Gpu | Device::Adapter(_) | Device::Vulkan | Device::Metal | Device::Dx12 | Device::Gl => {
                self.in_waves(engines)
            }
        });
        engines.clear();
        solutions
    }

    fn may_run_together(&self) -> bool {
        let settings = &self.options.settings;
        let first = self.cases.first().map(|(model, _)| model);
        self.cases.len() >= LEAST_CASES
            && first.is_some_and(|model| model.network.entries() <= MOST_ENTRIES)
            && self.options.refine.is_none()
            && (&settings.checkpoint, &settings.resume) == (&None, &None)
    }

    /// Whether the cases share a graph, and ask for nothing that needs an engine of their own.
    fn is_plain(&self) -> bool {
        let settings = &self.options.settings;
        let first = &self.cases[0].0;
        let has_its_graph = |(model, _): &(Model, _)| {
            std::sync::Arc::ptr_eq(&model.network.graph, &first.network.graph)
                || model.network.graph == first.network.graph
        };
        !first.is_quantum()
            && !settings.trace
            && (settings.start, settings.kernels) == (Start::Uniform, Kernels::Auto)
            && settings.method != Method::Exact
            && self.cases.iter().all(has_its_graph)
    }

    fn on_the_cpu(&self) -> Result<Vec<Solution>> {
        let finished = self.in_lanes()?.unwrap_or_else(|| vec![None; self.cases.len()]);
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
        if self.monitor.is_stopped() && matches!(origin, Origin::Fresh) {
            return Ok(Solution::unsolved(model, &self.options));
        }
        marginals::answer(model, evidence, &self.options, engines, origin)
    }
}

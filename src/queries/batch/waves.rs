//! The cases of a batch on a GPU.

use std::ops::Range;

use rayon::prelude::*;

use super::Batch;
use crate::driver::{EngineCache, HeadStart, run_wave};
use crate::engine::Problem;
use crate::error::Result;
use crate::model::{FactorGraph, chunks};
use crate::presolve::{Presolved, Rules};
use crate::queries::bethe::likeliest_are_feasible;
use crate::queries::iterate::Origin;
use crate::queries::{Solution, pose};
use crate::watch::Watch;

/// Enough to fill a GPU, and few enough that the sum of the residuals can still reach the tolerance in f32.
const ENTRIES_PER_WAVE: usize = 1 << 22;

/// A case with something left to iterate on.
struct Prepared {
    number: usize,
    posed: FactorGraph,
    presolved: Presolved,
    problem: Problem,
}

impl Batch<'_> {
    pub(super) fn cases_per_wave(&self) -> usize {
        ENTRIES_PER_WAVE / self.cases[0].0.factor_graph.entries().max(1)
    }

    pub(super) fn in_waves(&self, engines: &mut EngineCache) -> Result<Vec<Solution>> {
        let mut solutions = Vec::with_capacity(self.cases.len());
        for numbers in chunks(0..self.cases.len(), self.cases_per_wave()) {
            let heads = if !self.monitor.is_stopped() { self.wave(numbers.clone(), engines)? } else { Vec::new() };
            let mut heads = heads.into_iter().peekable();
            for number in numbers {
                let origin =
                    heads.next_if(|head| head.0 == number).map_or(Origin::Fresh, |(_, head)| Origin::Wave(head));
                solutions.push(self.alone(number, engines, origin)?);
            }
        }
        Ok(solutions)
    }

    fn wave(&self, numbers: Range<usize>, engines: &mut EngineCache) -> Result<Vec<(usize, HeadStart)>> {
        let watch = Watch::new(&self.options.monitor, self.options.time_limit);
        let prepare = |number: usize| {
            let (model, evidence) = &self.cases[number];
            let posed = pose(model, evidence, self.options.temperature).ok()?;
            let presolved = Presolved::new(&posed, Rules::USUAL, &watch).ok()?;
            let problem = Problem::new(presolved.core.clone());
            (problem.graph.variables() > 0).then_some(Prepared { number, posed, presolved, problem })
        };
        let cases: Vec<Prepared> = numbers.into_par_iter().filter_map(prepare).collect();
        if cases.is_empty() {
            return Ok(Vec::new());
        }
        let problems: Vec<&Problem> = cases.iter().map(|case| &case.problem).collect();
        let heads = run_wave(&problems, &self.options.settings, &watch, engines, |at, state| {
            likeliest_are_feasible(&cases[at].posed, &cases[at].presolved, state)
        })?;
        Ok(cases.iter().map(|case| case.number).zip(heads).collect())
    }
}

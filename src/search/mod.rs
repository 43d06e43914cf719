//! The search for a joint state of least cost, and for a bound that proves it.
//!
//! The model is simplified as far as it can be, and then `tactics` take turns on it. Whenever the bound rules out many
//! states, it is simplified again.

mod clauses;
mod fusion;
mod gates;
mod incumbent;
mod moves;
mod precision;
mod tactics;
#[cfg(test)]
mod tests;
mod turns;

use std::time::Instant;

use clauses::ClauseSearch;
pub(crate) use gates::unroll;
pub(crate) use incumbent::Incumbent;
use precision::Precision;

use crate::backends::Backend;
use crate::certificate;
use crate::cost_model;
use crate::error::{ErrorKind, Result};
use crate::memory;
use crate::model::FactorGraph;
use crate::note::Note;
use crate::presolve::{Halt, Outcome, Presolved, Rules};
use crate::random::Random;
use crate::watch::Watch;

/// The cost and the bound after some time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Milestone {
    pub seconds: f64,
    pub cost: f64,
    pub bound: f64,
}

/// Work is counted in estimated seconds and never timed, so that a search with no time limit repeats.
pub(crate) struct Search<'a> {
    backend: Backend,
    watch: &'a Watch,
    random: Random,
    /// The search on the model's own clauses, if it is all clauses.
    clauses: Option<ClauseSearch<'a>>,
    started: Instant,
    pub work: f64,
    most_work: f64,
    /// The search may go this far beyond its work while it has no allowed state.
    pub extra_work: f64,
    pub history: Vec<Milestone>,
    /// Whether the back end's own kernels have run.
    pub has_used_kernels: bool,
    pub notes: Vec<Note>,
}

/// About how long a sweep of the dual's ascent takes, by a fit to measurements.
pub(crate) fn sweep_seconds(factor_graph: &FactorGraph) -> f64 {
    let FactorGraph { graph, tables, .. } = factor_graph;
    let stored = tables.stored_costs().len() as f64 / tables.extents.count().max(1) as f64;
    let slots = graph.slots.total() as f64;
    if factor_graph.is_pairwise() {
        let costs = slots * stored + 4.0 * graph.factor_values.total() as f64;
        return cost_model::PAIR_ASCENT_PER_SLOT * slots + cost_model::PAIR_ASCENT_PER_COST * costs;
    }
    let of_factor = |factor: usize| graph.slots.length(factor).min(16).pow(2) * tables.entries_of(factor);
    let costs: usize = (0..graph.factors()).map(of_factor).sum();
    cost_model::ASCENT_PER_SLOT * slots + cost_model::ASCENT_PER_COST * costs as f64
}

/// How long a sweep of the dual's ascent takes on a device, by the clock.
pub(crate) fn timed_sweep(backend: &Backend, factor_graph: &FactorGraph, watch: &Watch) -> Result<f64> {
    let factor_graph = factor_graph.with_stored_weights()?.with_bands();
    let Some(tables) = factor_graph.as_tables() else { return Ok(f64::INFINITY) };
    let mut engine = backend.ascent(tables, watch)?;
    // Some drivers compile a kernel when it first runs.
    engine.sweep(1.0, watch)?;
    let started = Instant::now();
    engine.sweep(1.0, watch).map(|()| started.elapsed().as_secs_f64())
}

impl<'a> Search<'a> {
    pub fn new(backend: Backend, seed: u32, most_work: f64, watch: &'a Watch) -> Self {
        Self {
            backend,
            watch,
            random: Random::new(seed.into()),
            clauses: None,
            started: Instant::now(),
            work: 0.0,
            most_work,
            extra_work: 0.0,
            history: Vec::new(),
            has_used_kernels: false,
            notes: Vec::new(),
        }
    }

    /// Starts from a `hint`, if there is one. A search that is stopped returns what it has.
    pub fn run(&mut self, factor_graph: &FactorGraph, hint: Option<Vec<usize>>) -> Outcome<Incumbent> {
        let graph = &factor_graph.graph;
        let bytes = factor_graph.unary.slice_bytes() + graph.index_bytes() + 64 * graph.variables();
        memory::require(bytes as f64, "the search for the best state")?;
        let factor_graph = &factor_graph.with_stored_weights()?;
        let crude = certificate::crude_bound(factor_graph);
        let mut incumbent = Incumbent::new(
            factor_graph,
            hint.unwrap_or_else(|| factor_graph.cheapest_states()),
            crude.total,
            Precision::of(factor_graph),
        );
        self.report(&incumbent);
        self.clauses = ClauseSearch::new(factor_graph, &incumbent, self.watch);
        match self.start_on_clauses().and_then(|()| self.simplify(factor_graph, &mut incumbent)) {
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Stopped => {}
            outcome => outcome?,
        }
        if let Some(clauses) = self.clauses.take() {
            incumbent.raise(clauses.incumbent.bound);
            incumbent.offer(factor_graph, clauses.incumbent.states);
        }
        // Presolve and elimination add up no other terms than these.
        incumbent.allow_for(crude.rounding() + certificate::cost(factor_graph, &incumbent.states).rounding());
        Ok(incumbent)
    }

    /// Gives the search on clauses its work before presolve, which is at most half of the work and of the time.
    fn start_on_clauses(&mut self) -> Outcome<()> {
        let Some(head_start) = self.clauses.as_ref().map(ClauseSearch::head_start) else { return Ok(()) };
        self.watch.monitor.begin("searching", 0);
        self.work_on_clauses(head_start.min(0.5 * self.most_work), &self.watch.for_fraction(0.5))
    }

    /// Lets the search on clauses, if there is one, go on until its work has reached `work`.
    fn work_on_clauses(&mut self, work: f64, watch: &Watch) -> Outcome<()> {
        let Some(mut clauses) = self.clauses.take() else { return Ok(()) };
        let before = clauses.work();
        let mut outcome = Ok(());
        while outcome.is_ok() && clauses.work() < work && !clauses.incumbent.is_settled() && watch.stop().is_none() {
            outcome = clauses.take_turn(&mut self.random);
            self.report(&clauses.incumbent);
        }
        self.work += clauses.work() - before;
        self.clauses = Some(clauses);
        outcome
    }

    /// Whether the search may end, by this incumbent or by the state that the search on clauses has.
    fn is_settled(&mut self, incumbent: &Incumbent) -> bool {
        let of_clauses = self.clauses.as_mut().is_some_and(|clauses| {
            clauses.incumbent.raise(incumbent.bound);
            clauses.incumbent.is_settled()
        });
        of_clauses || incumbent.is_settled()
    }

    /// Works on the factor graph's core.
    fn simplify(&mut self, factor_graph: &FactorGraph, incumbent: &mut Incumbent) -> Outcome<()> {
        if self.is_settled(incumbent) {
            return Ok(());
        }
        self.watch.monitor.begin("presolving", 0);
        let presolved = gates::unroll(Presolved::new(factor_graph, Rules::BEST, self.watch)?, self.watch)?;
        let core = &presolved.core.with_bands();
        let bound = incumbent.bound.max(certificate::crude_bound(core).total);
        let mut inner = Incumbent::new(core, presolved.lower_states(&incumbent.states), bound, incumbent.precision);
        let outcome = self.solve(core, &mut inner);
        incumbent.raise(inner.bound);
        incumbent.offer(factor_graph, presolved.lift_states(inner.states));
        self.report(incumbent);
        outcome.map_err(|halt| presolved.in_users_terms(halt))
    }

    fn solve(&mut self, core: &FactorGraph, incumbent: &mut Incumbent) -> Outcome<()> {
        if core.tables.has_gates() {
            self.bound_without_noise(core, incumbent)?;
        }
        self.take_turns(core, incumbent)?.map_or(Ok(()), |pruned| self.simplify(&pruned, incumbent))
    }

    /// The work that this machine has done in a second. It only matters under a time limit.
    fn pace(&self) -> f64 {
        const TRUSTED_SECONDS: f64 = 0.05;
        (self.work + TRUSTED_SECONDS) / (self.started.elapsed().as_secs_f64() + TRUSTED_SECONDS)
    }

    fn work_left(&self, incumbent: &Incumbent) -> f64 {
        self.most_work - self.work
            + if incumbent.is_allowed() || self.clauses.as_ref().is_some_and(|own| own.incumbent.is_allowed()) {
                0.0
            } else {
                self.extra_work
            }
    }

    fn report(&mut self, incumbent: &Incumbent) {
        let last = self.history.last();
        let cost = last.map_or(incumbent.cost, |last| last.cost.min(incumbent.cost));
        let bound = last.map_or(incumbent.bound, |last| last.bound.max(incumbent.bound)).min(cost);
        if last.is_none_or(|last| cost < last.cost || bound > last.bound) {
            self.history.push(Milestone { seconds: self.watch.elapsed().as_secs_f64(), cost, bound });
            self.watch.monitor.report_search(cost, bound);
        }
    }
}

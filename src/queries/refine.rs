//! Getting nearer the truth than a Bethe answer: exactly if that fits the time, and else round by round.

use std::time::Duration;

use super::accuracy::{Refined, Warning, mean_difference};
use super::bethe::{Bethe, with_surroundings};
use super::checks::LARGE_CHANGE;
use super::exact::{self, if_it_fits};
use super::rounds::Refinement;
use super::{Outcome, Threads};
use crate::driver::{EngineCache, Status};
use crate::elimination::{Effort, Exact, Plan};
use crate::memory;
use crate::model::FactorGraph;
use crate::presolve::{Beliefs, Halt, Lifted, Presolved};
use crate::refine::Surroundings;
use crate::refine::windows::Rounds;
use crate::watch::Watch;

/// The share of the time that the search for an exact plan counts on, and the share after which it is stopped.
const SHARE_TO_PLAN: f64 = 0.3;
const MOST_TO_PLAN: f64 = 0.6;
/// An exact answer that should take less of the time needs no round before it to fall back on.
const SAFE_SHARE: f64 = 0.1;
/// The bounds are widened by this share of the sum of the costs' sizes, for rounding.
const ROUNDING: f64 = 1e-11;

/// What the first bounds and the last figures take, which cannot be stopped.
pub(super) fn time_to_finish(network: &FactorGraph) -> Duration {
    const NANOSECONDS_PER_ENTRY: u64 = 40;
    Duration::from_nanos(NANOSECONDS_PER_ENTRY * network.entries() as u64)
}

/// An exact answer that should fit the time.
struct Prospect {
    /// The model without its observed variables, if the run's own presolve kept them.
    reduced: Option<Presolved>,
    exact: Exact,
}

impl Bethe<'_> {
    /// `beliefs` are those about the core. Returns those about the user's model, with the solution's figures to match.
    pub fn refine(
        &mut self,
        posed: &FactorGraph,
        beliefs: Beliefs,
        engines: &mut EngineCache,
        watch: &Watch,
    ) -> Outcome<Lifted> {
        let problem = self.problem;
        self.solution.accuracy.refined = Some(Refined::UNBOUNDED);
        let mut prospect = if_it_fits(self.prospect(posed, watch))?.flatten();
        let has_rounds = !problem.is_quantum() && self.solution.status != Status::Diverged;
        let is_safe =
            |prospect: &mut Prospect| prospect.exact.seconds(Threads::cores()) < SAFE_SHARE * watch.seconds_left();
        if let Some(lifted) =
            self.try_exact(prospect.take_if(|prospect| !has_rounds || is_safe(prospect)), posed, watch)?
        {
            return Ok(lifted);
        }
        if !has_rounds {
            let reason = if problem.is_quantum() { "a quantum model" } else { "a run that has diverged" };
            self.solution.notes.push(format!(
                "cannot refine {reason} but by its exact answer, and that did not fit the time or the memory"
            ));
        }
        if problem.is_quantum() {
            return Ok(self.presolved.lift(beliefs));
        }

        let mut refinement = Refinement::new(problem, beliefs, self.solution.log_z, self.findings.known_cost);
        let bytes = Surroundings::bytes(problem) + problem.graph.index_bytes() + 32 * problem.unary.len();
        if let Err(error) = memory::require(bytes as f64, "refining") {
            self.solution.notes.push(error.to_string());
        } else if has_rounds && watch.stop().is_none() {
            let exact = with_surroundings(problem, self.marginals, engines, |surroundings| {
                Ok(self.go_round(&mut refinement, surroundings, prospect, posed, watch))
            })??;
            if let Some(lifted) = exact {
                return Ok(lifted);
            }
        }
        self.record(refinement, posed)
    }

    fn prospect(&self, posed: &FactorGraph, watch: &Watch) -> Outcome<Option<Prospect>> {
        let seconds = watch.seconds_left();
        let cores = Threads::cores() as f64;
        if Plan::seconds_to_find(&self.problem.graph) > SHARE_TO_PLAN * seconds {
            return Ok(None);
        }
        let planning = &watch.for_share(MOST_TO_PLAN);
        let reduced = self.presolved.has_pinned().then(|| exact::presolve(posed, planning)).transpose()?;
        let core = reduced.as_ref().unwrap_or(self.presolved).core.as_tables().expect("its gates were unrolled");
        watch.monitor.begin("planning", 0);
        let effort =
            Effort { most: (SHARE_TO_PLAN * seconds * cores.min(2.0)).min(Effort::FULL.most), goal: seconds * cores };
        let exact = Exact::find(core, effort, planning)?;
        let fits = exact.seconds(Threads::cores()) < (1.0 - SAFE_SHARE) * watch.seconds_left();
        Ok(fits.then_some(Prospect { reduced, exact }))
    }

    fn try_exact(&mut self, prospect: Option<Prospect>, posed: &FactorGraph, watch: &Watch) -> Outcome<Option<Lifted>> {
        let Some(Prospect { reduced, exact }) = prospect else { return Ok(None) };
        let presolved = reduced.as_ref().unwrap_or(self.presolved);
        let Some((log_z, lifted)) = if_it_fits(exact::solve(presolved, &exact, watch))? else { return Ok(None) };
        if self.solution.status != Status::Converged {
            self.solution.certificate = None;
        }
        self.solution.record_exact(log_z);
        self.solution.energy = exact::energy(posed, &lifted.beliefs);
        self.solution.claim_exactness(posed);
        Ok(Some(lifted))
    }

    /// Returns the exact answer, if that comes of it.
    fn go_round(
        &mut self,
        refinement: &mut Refinement,
        surroundings: &Surroundings,
        prospect: Option<Prospect>,
        posed: &FactorGraph,
        watch: &Watch,
    ) -> Outcome<Option<Lifted>> {
        if Rounds::estimate(self.problem) < Threads::cores() as f64 * watch.seconds_left() {
            self.problem.graph.list_links();
        }
        let mut rounds = Rounds::new(surroundings);
        if prospect.is_some() {
            let fallback = &watch.for_share(SAFE_SHARE);
            refinement.tighten_bounds(surroundings, fallback)?;
            refinement.next_round(&mut rounds, fallback)?;
            if let Some(lifted) = self.try_exact(prospect, posed, watch)? {
                return Ok(Some(lifted));
            }
        }
        refinement.tighten_bounds(surroundings, watch)?;
        while refinement.next_round(&mut rounds, watch)? {}
        Ok(None)
    }

    fn record(&mut self, refinement: Refinement, posed: &FactorGraph) -> Outcome<Lifted> {
        let problem = self.problem;
        let tables = (problem.graph.variables() + problem.graph.factors()) as f64;
        let slack = ROUNDING * (tables * problem.scale + problem.constant.abs());
        let mut refined = refinement.refined;
        if refined.upper == f64::NEG_INFINITY {
            return Err(Halt::ZERO_SUM);
        }
        refined.lower -= slack;
        refined.upper += slack;
        let log_z = refinement.log_z.min(refined.upper).max(refined.lower);
        if log_z != refinement.log_z {
            self.solution.notes.push(
                "the estimate of ln Z fell outside its bounds, so it is the nearer bound, and may be far off".into(),
            );
        }
        let beliefs = refinement.into_beliefs();
        let solution = &mut *self.solution;
        solution.log_z = log_z;
        solution.free_energy = -log_z;
        solution.accuracy.refined = Some(refined);
        let change = mean_difference(&problem.graph, self.marginals, &beliefs.variables);
        let lifted = self.presolved.lift(beliefs);
        solution.energy = exact::energy(posed, &lifted.beliefs);
        solution.check_entropy();
        if refined.rounds == 0 {
            solution.notes.push("refining was stopped before a round had covered every variable".into());
        }
        if change > LARGE_CHANGE {
            let sentence =
                format!("refining moved the marginals by {change:.2} on average, and they are still not exact");
            solution.warn(Warning::LoopsMatter, sentence);
        }
        Ok(lifted)
    }
}

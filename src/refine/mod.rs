//! Getting nearer the truth than a Bethe answer, and checking how far off that is.
//!
//! Each `Refiner` improves an `Estimate` a turn at a time. They take turns until one has the exact answer, none has
//! more to do, or the time is up.

pub(crate) mod bounds;
mod checks;
mod estimate;
mod exact;
mod growth;
mod joint;
mod modes;
mod quantum;
mod sampling;
mod start;
mod surroundings;
pub(crate) mod windows;

pub use checks::Checks;
pub(crate) use checks::{check, sample_on_ranks};
pub(crate) use estimate::{Basis, Estimate, Outlook, Refinement, if_it_fits};
pub(crate) use exact::ExactPlan;
pub(crate) use joint::Joiner;
pub(crate) use sampling::doubt_as_note;
pub(crate) use start::BetheAnswer;
use start::Start;
#[cfg(test)]
pub(crate) use surroundings::Surroundings;

use crate::driver::EngineCache;
use crate::note::Note;
use crate::presolve::{Halt, Outcome};
use crate::sampling::Observable;
use crate::watch::Watch;

/// The bounds are widened by this fraction of the sum of the costs' sizes, for rounding.
const ROUNDING: f64 = 1e-11;
/// Between bounds this near, ln Z cannot be far off.
const NARROW_BOUNDS: f64 = 1e-3;

/// Whether a refiner has more to do.
#[derive(PartialEq)]
enum Next {
    Again,
    Done,
}

/// A method that improves an estimate.
trait Refiner {
    /// Takes one turn. Whatever ends the turn, `estimate` is a whole answer afterwards.
    fn improve(&mut self, start: &Start, estimate: &mut Estimate, watch: &Watch) -> Outcome<Next>;

    /// The fraction of the time that is left which the other refiners must keep free for this one's next turn.
    fn reserved_fraction(&self) -> f64 {
        0.0
    }
}

/// The refiners for a Bethe answer, in the order of their turns.
fn refiners<'a>(start: &Start<'a>) -> Vec<Box<dyn Refiner + 'a>> {
    let exact = Box::new(exact::Elimination::default());
    let Some(state) = start.state else { return vec![exact] };
    let problem = start.bethe.problem;
    if problem.is_quantum() {
        return vec![exact, Box::new(quantum::Windows::new(problem, state))];
    }
    vec![
        exact,
        Box::new(bounds::LinearBounds),
        Box::new(sampling::Sampler::default()),
        Box::new(windows::Windows::default()),
        Box::new(modes::MiniBucketBound::default()),
    ]
}

/// Improves the lifted Bethe `estimate` until `watch` stops. Fails only on a proof that the model is infeasible.
pub(crate) fn refine(
    mut estimate: Estimate,
    bethe: &BetheAnswer,
    engines: &mut EngineCache,
    watch: &Watch,
) -> Outcome<Estimate> {
    let obstacle = bethe.obstacle_to_rounds();
    if !bethe.problem.is_quantum() {
        estimate.refinement = bounds::first(bethe);
    }
    let wants_messages = obstacle.is_none() && watch.stop().is_none();
    let state = if wants_messages { estimate.survive("refining", engines.state())? } else { None };
    let start = Start::new(bethe, state.as_ref());
    let mut refiners = refiners(&start);
    let mut turn = 0;
    while !refiners.is_empty() && watch.stop().is_none() && !estimate.is_solved() {
        turn %= refiners.len();
        let mut refiner = refiners.remove(turn);
        let reserved: f64 = refiners.iter().map(|other| other.reserved_fraction()).sum();
        let own_watch = watch.for_fraction(1.0 - reserved);
        let outcome = refiner.improve(&start, &mut estimate, &own_watch);
        let gave_way = reserved > 0.0 && own_watch.stop().is_some();
        if estimate.survive("a part of refining", outcome)? == Some(Next::Again) || gave_way {
            refiners.insert(turn, refiner);
            turn += 1;
        }
    }
    if !estimate.is_solved() {
        estimate.notes.extend(obstacle.map(Note::OnlyExactRefining));
    }
    if estimate.is_solved() {
        return Ok(estimate);
    }
    if obstacle.is_none() && estimate.refinement.rounds == 0 && estimate.basis != Basis::Sampled {
        estimate.notes.push(Note::NoWholeRound);
    }
    if estimate.basis != Basis::Sampled {
        modes::average(bethe, &mut estimate);
        checks::check_change(bethe, &mut estimate);
    }
    within_bounds(estimate, bethe)
}

/// Allows for rounding in the bounds, and keeps ln Z between them.
fn within_bounds(mut estimate: Estimate, bethe: &BetheAnswer) -> Outcome<Estimate> {
    let problem = bethe.problem;
    let refinement = &mut estimate.refinement;
    if refinement.upper == f64::NEG_INFINITY {
        return Err(Halt::ZERO_SUM);
    }
    // Presolve has rounded too, so all of the model's terms count, and not only the core's.
    let terms = (bethe.posed.graph.variables() + bethe.posed.graph.factors()) as f64;
    let slack = ROUNDING * (terms * problem.scale + problem.constant.abs());
    refinement.lower -= slack;
    refinement.upper += slack;
    let log_z = estimate.log_z.min(refinement.upper).max(refinement.lower);
    if log_z != estimate.log_z {
        estimate.notes.extend((refinement.upper - refinement.lower > NARROW_BOUNDS).then_some(Note::OutsideBounds));
        let is_of_log_z = |observable: &Observable| matches!(observable, Observable::LogZ | Observable::Entropy);
        estimate.sampled.iter_mut().for_each(|sampled| sampled.figures.retain(|(own, _)| !is_of_log_z(own)));
    }
    Ok(Estimate { log_z, free_energy: -log_z, ..estimate })
}

//! Decoding a joint state at the end of a run.

use super::question::Question;
use crate::backends::{Backend, Device};
use crate::driver::Method;
use crate::driver::decode::{self, Persistence};
use crate::elimination::{self, Plan, reference};
use crate::model::TableGraph;
use crate::note::Note;
use crate::presolve::{Halt, Observed, Outcome, Presolved, Rules};
use crate::refine::{Basis, Estimate, if_it_fits};
use crate::search::{self, Search};
use crate::watch::Watch;

/// The search's work in seconds: generous for each entry of a small model up to a limit, and a little for every entry.
const WORK_PER_FIRST_ENTRY: f64 = 20e-6;
const MOST_FOR_THE_FIRST: f64 = 0.25;
const LEAST_WORK: f64 = 0.01;
const WORK_PER_ENTRY: f64 = 100e-9;
/// The search goes on for this much longer if it has no allowed state.
const WORK_FOR_AN_ALLOWED_STATE: f64 = 3.0;

enum Decoded {
    Best(Vec<usize>),
    Guess(Vec<usize>),
}

/// A joint state and its cost. The estimate gets a note unless that state is known to be the best.
pub(super) fn decode(
    question: &Question,
    estimate: &mut Estimate,
    refining: Option<&Watch>,
) -> Outcome<(Vec<usize>, f64)> {
    let posed = &question.posed;
    question.options.monitor.begin("decoding", 0);
    let decoded = first_state(question, estimate, refining);
    let decoded = estimate.survive("decoding", decoded)?;
    let (states, caveat) =
        match decoded.unwrap_or_else(|| Decoded::Guess(posed.graph.likeliest_states(&estimate.marginals))) {
            Decoded::Best(states) => (states, None),
            Decoded::Guess(states) => improve(question, estimate, states)?,
        };
    let cost = posed.cost_of(&states);
    estimate.notes.extend((cost == f64::INFINITY).then_some(Note::JointStateForbidden).into_iter().chain(caveat));
    Ok((states, cost))
}

fn first_state(question: &Question, estimate: &Estimate, refining: Option<&Watch>) -> Outcome<Decoded> {
    let Question { posed, watch, .. } = question;
    // Trees are folded again, this time keeping the best state, which leaves a core of the same shape.
    let observed = if estimate.is_solved() { Observed::Removed } else { Observed::Pinned };
    let presolved = search::unroll(Presolved::new(posed, Rules { observed, ..Rules::BEST }, watch)?, watch)?;
    let core = &presolved.core;
    let best = core.as_tables().map(|tables| best_state(question, tables, estimate, refining)).transpose()?;
    if let Some(states) = best.flatten() {
        return Ok(Decoded::Best(presolved.lift_states(states)));
    }
    let marginals = presolved.lower(estimate.marginals.to_vec());
    let guess = match core.graph.is_too_wide_to_search() {
        true => core.graph.likeliest_states(&marginals),
        false => decode::decode(core, &marginals, Persistence::Slight, watch),
    };
    Ok(Decoded::Guess(presolved.lift_states(guess)))
}

/// The core's best state by elimination, if the marginals came by that too.
fn best_state(
    question: &Question,
    core: &TableGraph,
    estimate: &Estimate,
    refining: Option<&Watch>,
) -> Outcome<Option<Vec<usize>>> {
    let settings = &question.options.settings;
    let eliminate = |effort, watch| Plan::find(&core.graph, effort, watch)?.best_state(core, watch);
    let best = match (settings.method, refining) {
        _ if core.graph.variables() == 0 => Ok(Vec::new()),
        (Method::Exact, _) if settings.device == Device::Reference => reference::best_state(core, &question.watch),
        (Method::Exact, _) => eliminate(elimination::Effort::FULL, &question.watch),
        (_, Some(watch)) if estimate.is_solved() => eliminate(elimination::Effort::within(watch.seconds_left()), watch),
        _ => return Ok(None),
    };
    if_it_fits(best.map_err(Halt::from))
}

/// A short search from a guess, and what is known of its result.
fn improve(question: &Question, estimate: &mut Estimate, guess: Vec<usize>) -> Outcome<(Vec<usize>, Option<Note>)> {
    let entries = question.posed.entries() as f64;
    let work = (WORK_PER_FIRST_ENTRY * entries).clamp(LEAST_WORK, MOST_FOR_THE_FIRST) + WORK_PER_ENTRY * entries;
    let watch = question.watch.silenced();
    if watch.check_after_grace().is_err() {
        return Ok((guess, Some(Note::JointStateStopped)));
    }
    let mut search = Search::new(Backend::Cpu, question.options.settings.seed, work, &watch);
    search.extra_work = WORK_FOR_AN_ALLOWED_STATE;
    let found = estimate.survive("the search for a joint state", search.run(&question.posed, Some(guess.clone())))?;
    let caveat = match &found {
        Some(record) if record.is_proved() => (estimate.basis != Basis::Exact).then_some(Note::JointStateProved),
        _ if watch.stop().is_some() => Some(Note::JointStateStopped),
        _ => Some(Note::JointStateApproximate),
    };
    Ok((found.map_or(guess, |record| record.states), caveat))
}

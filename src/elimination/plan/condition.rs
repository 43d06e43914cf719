//! Fitting a tree into memory, by conditioning on a few variables and by recomputing.
//!
//! A variable that is in nearly all large tables costs little to condition on. That is done even with memory to
//! spare, since fresh memory is slow.

use super::Plan;
use crate::cost_model;
use crate::elimination::outline::Outline;
use crate::elimination::schedule::{Cuts, Schedule};
use crate::elimination::tree::Tree;
use crate::error::{Result, fail};
use crate::{math, memory};

/// The joint states of the variables that are conditioned on.
const MOST_RUNS: f64 = 1024.0;
/// The fraction of the available memory that the tables may take.
const FRACTION_OF_MEMORY: f64 = 0.7;
/// Recomputing repeats one of each node's three contractions.
const RECOMPUTING: f64 = 4.0 / 3.0;
/// Besides the tables, each of a model's entries is held as a cost, a belief and an index.
const COPIES_OF_AN_INPUT: f64 = 3.0;
/// Fewer entries stay in the cache anyway.
const WORTH_CONDITIONING: f64 = (1 << 19) as f64;

fn room(bytes: f64) -> f64 {
    FRACTION_OF_MEMORY * bytes / 8.0
}

/// The logarithm to base 2 of the largest table that could be made to fit in this many bytes.
pub(super) fn widest(bytes: f64) -> f64 {
    (MOST_RUNS * room(bytes)).log2()
}

struct Choice {
    conditioned: usize,
    cuts: Cuts,
    entries: f64,
    seconds: f64,
}

/// Into `limit` bytes, or else the memory that is available.
pub(super) fn fit(mut outline: Outline, tree: Tree, limit: Option<f64>) -> Result<Plan> {
    let whole = Cuts::new(&outline, &tree, f64::INFINITY);
    if whole.entries < WORTH_CONDITIONING && limit.is_none() {
        let seconds = tree.seconds(&outline);
        return Ok(Plan {
            schedule: Schedule::whole(outline, tree),
            conditioned: Vec::new(),
            side_by_side: 1,
            seconds,
        });
    }
    let bytes = limit.unwrap_or_else(memory::available);
    let mut conditioned = Vec::new();
    let mut best: Option<Choice> = None;
    let mut runs = 1.0;
    let mut narrowed = outline.clone();
    let largest = tree.scopes.iter().map(|scope| outline.size(scope)).fold(0.0, f64::max);
    while runs <= MOST_RUNS && largest.log2() <= widest(bytes) {
        let inputs = COPIES_OF_AN_INPUT * outline.scopes.iter().map(|scope| narrowed.size(scope)).sum::<f64>();
        let cuts = Cuts::new(&narrowed, &tree, room(bytes) - inputs);
        let entries = cuts.entries + inputs;
        let passes = if cuts.recomputes { RECOMPUTING } else { 1.0 };
        let seconds = runs * passes * tree.seconds(&narrowed) + cost_model::FRESH_MEMORY_PER_ENTRY * entries;
        if best.as_ref().is_some_and(|best| best.seconds <= seconds) {
            break;
        }
        if entries <= room(bytes) {
            best = Some(Choice { conditioned: conditioned.len(), cuts, entries, seconds });
        }
        let Some(variable) = heaviest(&narrowed, &tree) else { break };
        runs *= std::mem::replace(&mut narrowed.states[variable], 1) as f64;
        conditioned.push(variable as u32);
    }
    let Some(best) = best else {
        let [needed, available] = [8.0 * whole.entries, bytes].map(memory::readable);
        fail!(
            Memory,
            "this model is too wide for the exact solver, which needs {needed} of memory, and {available} is available"
        );
    };
    conditioned.truncate(best.conditioned);
    conditioned.iter().for_each(|&variable| outline.states[variable as usize] = 1);
    let side_by_side = (room(bytes) / best.entries) as usize;
    Ok(Plan { schedule: Schedule::new(outline, tree, &best.cuts), conditioned, side_by_side, seconds: best.seconds })
}

/// The variable with several states that is in most of the tables, by their size and their time.
fn heaviest(outline: &Outline, tree: &Tree) -> Option<usize> {
    let mut loads = vec![0.0; outline.states.len()];
    for node in tree.inner_nodes() {
        let time = tree.nanoseconds_of(outline, node);
        let variables = tree.scopes[node as usize].iter().map(|&variable| variable as usize);
        variables.filter(|&variable| outline.states[variable] > 1).for_each(|variable| loads[variable] += time);
    }
    Some(math::likeliest(&loads)).filter(|&variable| loads.get(variable).is_some_and(|&load| load > 0.0))
}

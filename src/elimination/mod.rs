//! Exact answers for small or narrow models, to judge the Bethe approximation by.

mod buckets;
mod diagonalise;
mod order;
mod walk;

use crate::error::Result;
use crate::model::{FactorGraph, Kind};
use crate::monitor::Watch;
use crate::presolve::{Beliefs, Elimination};
use buckets::BucketTree;

pub(crate) enum Answer {
    /// ln Z, and beliefs that include the factors'.
    Found(f64, Beliefs),
    /// No joint state is allowed, as came out at this variable.
    Contradiction(usize),
    Stopped,
}

pub(crate) fn solve(network: &FactorGraph, watch: &Watch) -> Result<Answer> {
    if network.kind == Kind::Quantum {
        watch.monitor.begin("diagonalising", 0);
        return diagonalise::solve(network);
    }
    let Some(tree) = BucketTree::eliminate(network, Elimination::Sum, watch)? else { return Ok(Answer::Stopped) };
    Ok(match tree.contradiction() {
        Some(variable) => Answer::Contradiction(variable),
        None => tree.beliefs(watch).map_or(Answer::Stopped, |beliefs| Answer::Found(-tree.total_cost(), beliefs)),
    })
}

/// A joint state of least cost. `None` if the run was stopped.
pub(crate) fn best_state(network: &FactorGraph, watch: &Watch) -> Result<Option<Vec<usize>>> {
    Ok(BucketTree::eliminate(network, Elimination::Best, watch)?.map(|tree| tree.best_state()))
}

//! Exact answers for small or narrow models, to judge the Bethe approximation by.

mod buckets;
mod diagonalise;
mod order;
mod walk;

use crate::error::Result;
use crate::model::{FactorGraph, Kind};
use crate::presolve::{Beliefs, Elimination, Halt};
use crate::watch::Watch;
use buckets::BucketTree;

pub(crate) struct Answer {
    pub log_z: f64,
    /// These include the factors'.
    pub beliefs: Beliefs,
}

pub(crate) fn solve(network: &FactorGraph, watch: &Watch) -> std::result::Result<Answer, Halt> {
    if network.kind == Kind::Quantum {
        return Ok(diagonalise::solve(network, watch)?);
    }
    let tree = BucketTree::eliminate(network, Elimination::Sum, watch)?;
    if let Some(variable) = tree.contradiction() {
        return Err(Halt::NoStateFor(variable));
    }
    Ok(Answer { log_z: -tree.total_cost(), beliefs: tree.beliefs(watch)? })
}

/// A joint state of least cost.
pub(crate) fn best_state(network: &FactorGraph, watch: &Watch) -> Result<Vec<usize>> {
    Ok(BucketTree::eliminate(network, Elimination::Best, watch)?.best_state())
}

//! Variable elimination in plain scalar code, which the fast engine is held against.

mod buckets;
mod order;
mod walk;

use super::Answer;
use crate::error::Result;
use crate::model::TableGraph;
use crate::presolve::{Elimination, Halt};
use crate::watch::Watch;
use buckets::BucketTree;

pub(crate) fn solve(factor_graph: &TableGraph, watch: &Watch) -> std::result::Result<Answer, Halt> {
    let tree = BucketTree::eliminate(factor_graph, Elimination::Sum, watch)?;
    if let Some(variable) = tree.contradiction() {
        return Err(Halt::NoStateFor(variable));
    }
    Ok(Answer { log_z: -tree.total_cost(), beliefs: tree.beliefs(watch)? })
}

/// A joint state of least cost.
pub(crate) fn best_state(factor_graph: &TableGraph, watch: &Watch) -> Result<Vec<usize>> {
    Ok(BucketTree::eliminate(factor_graph, Elimination::Best, watch)?.best_state())
}

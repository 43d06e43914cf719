//! Exact answers for small or narrow models, to judge the Bethe approximation by.

mod diagonalise;
mod elimination;
mod order;

use crate::Monitor;
use crate::error::Result;
use crate::model::{Kind, Network};
use crate::presolve::{Beliefs, Elimination};
use elimination::BucketTree;

pub(crate) enum Answer {
    /// ln Z, and beliefs that include the factors'.
    Found(f64, Beliefs),
    /// No joint state is allowed, as came out at this variable.
    Contradiction(usize),
}

pub(crate) fn solve(network: &Network, monitor: &Monitor) -> Result<Answer> {
    if network.kind == Kind::Quantum {
        monitor.begin("diagonalising", 0);
        return diagonalise::solve(network);
    }
    let tree = BucketTree::eliminate(network, Elimination::Sum, monitor)?;
    Ok(match tree.contradiction() {
        Some(variable) => Answer::Contradiction(variable),
        None => Answer::Found(-tree.total_cost(), tree.beliefs(monitor)),
    })
}

/// A joint state of least cost.
pub(crate) fn best_state(network: &Network, monitor: &Monitor) -> Result<Vec<usize>> {
    Ok(BucketTree::eliminate(network, Elimination::Best, monitor)?.best_state())
}

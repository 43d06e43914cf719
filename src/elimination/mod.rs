//! Exact answers for small or narrow models, to judge the Bethe approximation by.

mod arena;
mod bounds;
mod diagonalise;
mod kernel;
mod mini_buckets;
mod outline;
mod passes;
mod plan;
mod reference;
mod schedule;
mod surroundings;
mod tree;
mod windows;

use crate::error::Result;
use crate::model::{FactorGraph, Kind};
use crate::presolve::{Beliefs, Halt};
use crate::watch::Watch;

pub(crate) struct Answer {
    pub log_z: f64,
    /// These include the factors'.
    pub beliefs: Beliefs,
}

pub(crate) fn solve(network: &FactorGraph, watch: &Watch) -> std::result::Result<Answer, Halt> {
    if network.kind == Kind::Quantum {
        return Ok(diagonalise::solve(network, watch)?);
    }
    reference::solve(network, watch)
}

/// A joint state of least cost.
pub(crate) fn best_state(network: &FactorGraph, watch: &Watch) -> Result<Vec<usize>> {
    reference::best_state(network, watch)
}

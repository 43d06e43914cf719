//! Variable elimination: exact answers and mini-buckets, and the parts of which windows and exact moves are made.
//!
//! An `Outline` of tables gets a `Tree` of contractions from `plan`, a `Schedule` lays that out in memory, and
//! `Passes` run it through the `kernel`.

mod arena;
mod diagonalise;
mod exact;
mod forest;
mod kernel;
mod mini_buckets;
mod outline;
mod passes;
mod plan;
pub(crate) mod reference;
mod schedule;
mod sum;
#[cfg(test)]
mod tests;
mod thermal;
mod tree;

pub(crate) use forest::{EdgeBeliefs, Forest, ForestAnswer, ForestWeights};
pub(crate) use kernel::Domain;
pub(crate) use mini_buckets::MiniBuckets;
pub(crate) use outline::{Outline, STEPS_PER_BIT, Variables};
pub(crate) use passes::{Passes, Workspace};
pub(crate) use plan::{Effort, Plan, tree_within};
pub(crate) use schedule::Schedule;
pub(crate) use thermal::{Cluster, MOST_JOINT_STATES, Subsystem, ThermalState};
pub(crate) use tree::{BYTES_PER_TABLE, Tree};

use crate::error::Result;
use crate::model::{Kind, TableGraph};
use crate::presolve::{Beliefs, Halt};
use crate::watch::Watch;

pub(crate) struct Answer {
    pub log_z: f64,
    /// The beliefs of the variables and of the factors.
    pub beliefs: Beliefs,
}

/// A way to a model's exact answer.
pub(crate) enum Exact {
    Planned(Box<Plan>),
    Diagonalised {
        seconds: f64,
    },
    /// The plain code, which finds its own order and has no estimate of its time.
    Reference,
}

impl Exact {
    /// The plan of an exact answer. Fails with `ErrorKind::Memory` if none fits.
    pub fn find(factor_graph: &TableGraph, effort: Effort, watch: &Watch) -> Result<Self> {
        Ok(match factor_graph.kind {
            Kind::Classical => Self::Planned(Plan::find(&factor_graph.graph, effort, watch)?.into()),
            Kind::Quantum => Self::Diagonalised { seconds: diagonalise::seconds(factor_graph)? },
        })
    }

    /// About how long the exact answer takes on this many threads.
    pub fn seconds(&self, threads: usize) -> f64 {
        const SCALING: f64 = 0.85;
        match self {
            Self::Planned(plan) => plan.seconds / (threads as f64).powf(SCALING),
            Self::Diagonalised { seconds } => *seconds,
            Self::Reference => 0.0,
        }
    }

    pub fn solve(&self, factor_graph: &TableGraph, watch: &Watch) -> std::result::Result<Answer, Halt> {
        match self {
            Self::Planned(plan) => plan.solve(factor_graph, watch),
            Self::Diagonalised { .. } => Ok(diagonalise::solve(factor_graph, watch)?),
            Self::Reference => reference::solve(factor_graph, watch),
        }
    }
}

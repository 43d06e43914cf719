//! What users ask, and the answers.

mod marginals;
mod options;
mod pose;
mod solution;
mod solver;
mod threads;

pub use options::Options;
pub(crate) use pose::pose;
pub(crate) use solution::LARGEST_SPREAD_TABLE;
pub use solution::Solution;
pub use solver::{Solver, solve};
pub(crate) use threads::Threads;

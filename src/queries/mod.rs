//! What users ask, and the answers.

mod marginals;
mod options;
mod solution;
mod solver;

pub(crate) use marginals::pose;
pub use options::Options;
pub use solution::Solution;
pub use solver::{Solver, solve};

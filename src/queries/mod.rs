//! What users ask, and the answers.

pub(crate) mod marginals;
mod options;
mod solution;
mod solver;

pub(crate) use marginals::{check_support, pose};
pub use options::Options;
pub use solution::Solution;
pub use solver::{Solver, solve};

//! What users ask, and the answers.

mod accuracy;
mod batch;
mod bethe;
mod cases;
mod checks;
mod exact;
mod joint;
mod joint_state;
mod marginals;
mod options;
mod pose;
mod refine;
mod rounds;
mod series;
mod solution;
mod solver;
mod threads;
mod unrolled;
mod verdict;

pub(crate) use accuracy::{Accuracy, Refined};
pub use accuracy::{Checks, Warning};
pub use cases::CaseResults;
pub use joint::Joint;
pub use options::Options;
pub(crate) use pose::pose;
pub use series::Series;
pub(crate) use solution::LARGEST_SPREAD_TABLE;
pub use solution::Solution;
pub use solver::{Solver, solve};
pub(crate) use threads::Threads;

/// A result, or why there is no answer.
type Outcome<T> = Result<T, crate::presolve::Halt>;

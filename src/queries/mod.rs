//! What users ask, and the answers.

mod accuracy;
mod batch;
mod best;
mod bethe;
mod cases;
mod checks;
mod exact;
mod iterate;
mod joint;
mod joint_state;
mod marginals;
mod options;
mod pose;
mod ranks;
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
pub use best::{BestState, best_state};
pub use cases::CaseResults;
pub use joint::Joint;
pub use options::Options;
pub(crate) use pose::pose;
pub use ranks::{dismiss, follow};
pub use series::Series;
pub(crate) use solution::LARGEST_SPREAD_TABLE;
pub use solution::Solution;
pub use solver::{Solver, solve};
pub(crate) use threads::Threads;

use crate::model::Model;
use crate::presolve::{Halt, Outcome};

/// Fails unless the cause is that the model allows no joint state.
fn why_infeasible(halt: Halt, model: &Model) -> crate::error::Result<String> {
    match halt {
        Halt::NoStateFor(variable) => {
            Ok(format!("variable {} has no state that its factors and the evidence allow", model.mention(variable)))
        }
        Halt::NoJointState(cause) => Ok(cause.into()),
        Halt::Failed(error) => Err(error),
    }
}

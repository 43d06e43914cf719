//! What users ask, and the answers.

mod batch;
mod best;
mod bethe;
mod cases;
mod decoder;
mod iterate;
mod joint;
mod joint_state;
mod marginals;
mod options;
mod question;
mod ranks;
mod sampling;
mod series;
mod solution;
mod solver;
mod threads;

pub use best::{BestState, best_state};
pub use cases::CaseResults;
pub(crate) use decoder::padding;
pub use decoder::{Decoder, Predictions};
pub use joint::Joint;
pub use options::Options;
pub(crate) use question::pose;
pub use ranks::{dismiss, follow, gather_marginals};
pub use sampling::sample;
pub use series::Series;
pub(crate) use solution::{Contents, Run};
pub use solution::{Solution, verdict};
pub use solver::{Solver, solve};
pub(crate) use threads::Threads;

use crate::model::Model;
use crate::note::Note;
use crate::presolve::Halt;
use crate::refine::Checks;

/// The note on why a model allows no joint state. Fails if `halt` is an error instead.
fn why_infeasible(halt: Halt, model: &Model) -> crate::error::Result<Note> {
    match halt {
        Halt::NoStateFor(variable) => Ok(Note::NoStateFor(model.mention(variable))),
        Halt::NoJointState(cause) => Ok(Note::NoJointState(cause)),
        Halt::Failed(error) => Err(error),
    }
}
pub(crate) use series::Limit;

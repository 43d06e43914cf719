//! Options, results, the engine interface and the one driver loop.

mod choices;
mod course;
mod decode;
mod driver;
mod engine;
mod job;
mod options;
mod problem;
mod solution;
mod solver;
mod state;
mod symmetry;
mod workshop;

pub use choices::{Device, Kernels, Method, Start, Status};
pub(crate) use course::{CCCP_INNER_STEPS, Course};
pub(crate) use engine::{Engine, Residuals, Step};
pub(crate) use job::{check_support, pose};
pub use options::Options;
pub(crate) use problem::{Problem, SpinTable};
pub use solution::Solution;
pub use solver::{Solver, solve};
pub(crate) use state::{CHUNK, Field, Form, State};
pub(crate) use workshop::{Place, Workshop};

//! The one loop, a controller for each method, the choice of back end, and checkpoints.

pub(crate) mod checkpoint;
mod choices;
mod course;
pub(crate) mod decode;
mod run;
mod symmetry;
mod workshop;

pub use choices::{Device, Kernels, Method, Start, Status};
pub(crate) use course::{CCCP_INNER_STEPS, Course};
pub(crate) use run::Driver;
pub(crate) use workshop::{Place, Workshop};

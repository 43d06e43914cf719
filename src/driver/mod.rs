//! The one loop, a controller for each method, the choice of back end, and checkpoints.

mod cache;
pub(crate) mod checkpoint;
mod choices;
mod controller;
pub(crate) mod decode;
mod run;
mod symmetry;

pub(crate) use cache::{Backend, EngineCache};
pub use choices::{Device, Kernels, Method, Start, Status};
pub(crate) use controller::{CCCP_INNER_STEPS, Controller};
pub(crate) use run::Driver;

//! Marginals and ln Z of large graphical models, classical or quantum, by minimising the Bethe
//! free energy on a GPU or the CPU. Every answer is certified in f64 on the CPU.
//!
//! ```
//! use bethe::{Model, Options, Status};
//!
//! let model = Model::load("spin-glass:50x50,sigma=5")?;
//! let solution = bethe::solve(&model, &Options::new())?;
//! assert_eq!(solution.status(), Status::Converged);
//! println!("ln Z = {}, P(x0) = {:?}", solution.log_z(), solution.marginal(0));
//! # Ok::<(), bethe::Error>(())
//! ```
//!
//! Start at [`Model`], then [`Options`], [`Solver`] and [`Solution`].
//!
//! The default feature `cli` builds the command; without it, `plot` adds `Solution::plot`.

#![warn(missing_docs, clippy::missing_errors_doc)]

#[cfg(doctest)]
#[doc = concat!(include_str!("../docs/rust.md"), include_str!("../docs/quantum.md"))]
struct SnippetsInTheDocs;

mod atomic;
mod backends;
mod certificate;
// The suite tests the command as a process, so the unit tests need not compile it.
#[cfg(all(feature = "cli", not(test)))]
#[doc(hidden)]
pub mod command;
mod cost_model;
mod decoding;
pub mod diagnostics;
mod driver;
mod elimination;
mod engine;
mod error;
mod hermitian;
mod instances;
#[doc(hidden)]
pub mod internal;
mod io;
mod math;
mod memory;
mod model;
mod monitor;
mod named;
mod note;
mod partition;
#[cfg(feature = "plot")]
mod plot;
mod presolve;
mod queries;
mod random;
mod refine;
mod sampling;
mod search;
mod simd;
mod tasks;
mod threefry;
mod watch;

pub use backends::{Device, Kernels};
pub use driver::{Method, Start, Status};
pub use error::{Error, ErrorKind, Result};
pub use io::{ModelFormat, ResultFormat};
pub use model::{Band, Cases, Evidence, Model, ModelBuilder, Pauli, PauliBuilder, SensorBuilder, SharedTable};
pub use monitor::{Measurement, Monitor, Progress};
pub use note::Warning;
pub use num_complex::Complex64;
pub use queries::{
    BestState, CaseResults, Decoder, Joint, Options, Predictions, Series, Solution, Solver, best_state, sample, solve,
};
pub use refine::Checks;
pub use sampling::{Figure, Observable};

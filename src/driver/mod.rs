//! The one loop, a controller for each method, the choice of back end, and checkpoints.

mod cache;
pub(crate) mod checkpoint;
mod choices;
mod contest;
mod controller;
pub(crate) mod decode;
mod known_state;
mod lanes;
mod pace;
mod run;
mod settings;
mod symmetry;
mod trace;
mod trials;
mod wave;

pub(crate) use cache::EngineCache;
pub use choices::{Method, Start, Status};
pub(crate) use contest::{SECONDS_WORTH_A_GPU, quicker_backend};
pub(crate) use controller::{Controller, Precision};
pub(crate) use known_state::KnownState;
pub(crate) use lanes::{Exit, LaneCase, Lanes};
pub(crate) use run::{Driver, Ending, NO_KERNELS};
pub(crate) use settings::Settings;
pub(crate) use wave::{HeadStart, run_wave};

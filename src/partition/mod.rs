//! Parts of a model, and what they must tell each other. Nothing here knows a device.

mod cut;
mod part;

pub(crate) use cut::{Sizes, listed, slabs};
pub(crate) use part::{Part, Shape};

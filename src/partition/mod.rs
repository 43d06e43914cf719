//! Parts of a model, and what they must tell each other. Nothing here knows a device.

mod part;

pub(crate) use part::{Part, Shape, listed, slabs};

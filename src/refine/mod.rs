//! Getting nearer the truth than a Bethe answer.

pub(crate) mod bounds;
mod surroundings;
pub(crate) mod windows;

pub(crate) use surroundings::Surroundings;

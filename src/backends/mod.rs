//! The engines: plain f64, SIMD on the CPU, and any GPU. The last two share an f32 layout.

pub(crate) mod cpu;
pub(crate) mod gpu;
pub(crate) mod layout;
pub(crate) mod reference;

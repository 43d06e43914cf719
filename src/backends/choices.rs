//! Where a run takes place, and with which kernels.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result, fail, suggest};
use crate::named::named;

named! {
    /// The kernel family.
    Kernels, "kernel family" {
        /// The fastest that fits the model.
        Auto = "auto",
        /// The paper's form of `Badmm`, with every factor's beliefs stored. Pairwise models only.
        Dense = "dense",
    }
}

/// Where a run takes place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// A hardware GPU where it pays, or else the CPU. Never a software adapter.
    Auto,
    /// The best adapter, software ones included.
    Gpu,
    /// The adapter with this place in [`adapters`](crate::diagnostics::adapters): `gpu:N`.
    Adapter(usize),
    /// The best adapter on Vulkan.
    Vulkan,
    /// The best adapter on Metal.
    Metal,
    /// The best adapter on Direct3D 12.
    Dx12,
    /// The best adapter on OpenGL.
    Gl,
    /// SIMD and threads, in f32.
    Cpu,
    /// Plain f64 on one thread. It runs every solver.
    Reference,
}

impl Device {
    /// The words that parse to a value, besides `gpu:N`.
    pub const NAMES: &'static [&'static str] = &["auto", "gpu", "vulkan", "metal", "dx12", "gl", "cpu", "reference"];
    const NAMED: [Self; 8] =
        [Self::Auto, Self::Gpu, Self::Vulkan, Self::Metal, Self::Dx12, Self::Gl, Self::Cpu, Self::Reference];
}

impl fmt::Display for Device {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Adapter(index) => formatter.pad(&format!("gpu:{index}")),
            _ => formatter.pad(Self::NAMES[Self::NAMED.iter().take_while(|&named| named != self).count()]),
        }
    }
}

impl FromStr for Device {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        match (Self::NAMES.iter().position(|&name| name == word), word.strip_prefix("gpu:").map(str::parse)) {
            (Some(at), _) => Ok(Self::NAMED[at]),
            (_, Some(Ok(index))) => Ok(Self::Adapter(index)),
            _ => fail!(Usage, "unknown device '{word}'; {}", suggest(word, &[Self::NAMES, &["gpu:N"]].concat())),
        }
    }
}

//! The named choices of a run, as they are written on the command line and in results.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result, fail, suggest};

/// Declares an enum whose variants print as, and parse from, fixed words.
macro_rules! named {
    ($(#[$doc:meta])+ $name:ident, $what:literal { $($(#[$variant_doc:meta])+ $variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$doc])+
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])+ #[serde(rename = $word)] $variant),+
        }

        impl $name {
            /// The words that parse to a value.
            pub const NAMES: &'static [&'static str] = &[$($word),+];
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(match self { $(Self::$variant => $word),+ })
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(word: &str) -> Result<Self> {
                match word {
                    $($word => Ok(Self::$variant),)+
                    _ => fail!(Usage, "unknown {} '{word}'; {}", $what, suggest(word, Self::NAMES)),
                }
            }
        }
    };
}

named! {
    /// The algorithm: `--solver` on the command line.
    Method, "solver" {
        /// Relaxed sweeps over an active set, with `Badmm` in reserve. It leaves symmetric saddles.
        Auto = "auto",
        /// The paper's Bregman ADMM, with a guard against cycling.
        Badmm = "badmm",
        /// The algorithm of the paper's convergence theorem. Pairwise models only.
        BadmmExact = "badmm-exact",
        /// `Badmm` with a linear dual step, which the paper reports as failing.
        BadmmLinear = "badmm-linear",
        /// Belief propagation, with all messages from the old ones.
        Bp = "bp",
        /// Belief propagation, with each message from the newest ones.
        BpSequential = "bp-sequential",
        /// Belief propagation in which each belief holds on to its last value.
        RelaxedBp = "relaxed-bp",
        /// The concave-convex double loop.
        Cccp = "cccp",
        /// No approximation: variable elimination, or diagonalisation. Small or narrow models only.
        Exact = "exact",
    }
}

named! {
    /// The kernel family.
    Kernels, "kernel family" {
        /// The fastest that fits the model.
        Auto = "auto",
        /// The paper's form of `Badmm`, with every factor's beliefs stored. Pairwise models only.
        Dense = "dense",
    }
}

named! {
    /// The first beliefs.
    Start, "start" {
        /// All states alike.
        Uniform = "uniform",
        /// Standard normal log beliefs, from [`Options::seed`](crate::Options::seed).
        Random = "random",
    }
}

named! {
    /// How a run ended.
    Status, "status" {
        /// The answer passed the certificate, in f64 on the CPU.
        Converged = "converged",
        /// The iterations ran out first.
        IterationLimit = "iteration-limit",
        /// The time ran out first.
        TimeLimit = "time-limit",
        /// A figure is not finite, or a multiplier is beyond a million times the largest cost.
        Diverged = "diverged",
        /// The model, with its evidence, allows no joint state.
        Infeasible = "infeasible",
        /// [`Monitor::stop`](crate::Monitor::stop) was called.
        Interrupted = "interrupted",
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

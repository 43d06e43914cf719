//! How to solve.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::Monitor;
use crate::driver::{Device, Kernels, Method, Start, Status};
use crate::error::{Result, fail};

const MAX_THREADS: usize = 1024;

/// The settings of a [`Solver`](crate::Solver), which checks them when it is made.
///
/// ```
/// use bethe::{Device, Method, Options};
///
/// let options = Options::new().method(Method::Badmm).device(Device::Cpu).tolerance(1e-8);
/// # let _ = options;
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) method: Method,
    pub(crate) device: Device,
    pub(crate) kernels: Kernels,
    pub(crate) tolerance: f64,
    pub(crate) max_iterations: Option<u64>,
    pub(crate) time_limit: Option<Duration>,
    pub(crate) temperature: f64,
    pub(crate) rho: f64,
    pub(crate) damping: f64,
    pub(crate) tau: f64,
    pub(crate) threads: usize,
    pub(crate) start: Start,
    pub(crate) seed: u32,
    pub(crate) factor_beliefs: bool,
    pub(crate) joint_state: bool,
    pub(crate) trace: bool,
    pub(crate) checkpoint: Option<PathBuf>,
    pub(crate) checkpoint_interval: Duration,
    pub(crate) resume: Option<PathBuf>,
    pub(crate) gpu_buffer_limit: Option<u64>,
    pub(crate) monitor: Monitor,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            device: Device::Auto,
            kernels: Kernels::Auto,
            tolerance: 1e-6,
            max_iterations: None,
            time_limit: None,
            temperature: 1.0,
            rho: 1.0,
            damping: 0.0,
            tau: 1e-12,
            threads: 0,
            start: Start::Uniform,
            seed: crate::instances::DEFAULT_SEED,
            factor_beliefs: false,
            joint_state: false,
            trace: false,
            checkpoint: None,
            checkpoint_interval: Duration::from_secs(60),
            resume: None,
            gpu_buffer_limit: None,
            monitor: Monitor::new(),
        }
    }
}

macro_rules! setters {
    ($($(#[$doc:meta])+ $name:ident: $type:ty),+ $(,)?) => {$(
        $(#[$doc])+
        pub fn $name(mut self, $name: $type) -> Self {
            self.$name = $name.into();
            self
        }
    )+};
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// The algorithm. Default: [`Method::Auto`].
        method: Method,
        /// Where it runs. Default: [`Device::Auto`].
        device: Device,
        /// The kernel family. Default: [`Kernels::Auto`].
        kernels: Kernels,
        /// What both residuals must fall below. Default: 1e-6.
        tolerance: f64,
        /// The most iterations, those before a checkpoint included. Default: 10,000, or 200,000 for `Auto`.
        max_iterations: u64,
        /// When to stop iterating. Default: never.
        time_limit: Duration,
        /// What every cost is divided by. Default: 1.
        temperature: f64,
        /// The first penalty of the ADMM solvers; `BadmmExact` keeps it throughout. Default: 1.
        rho: f64,
        /// The share of the old log message that `Bp` and `BpSequential` keep, below 1. Default: 0.
        damping: f64,
        /// The floor on beliefs in `BadmmExact`. Default: 1e-12.
        tau: f64,
        /// CPU threads; results do not depend on the number. Default: 0, for one per core.
        threads: usize,
        /// The first beliefs. Default: [`Start::Uniform`].
        start: Start,
        /// The seed of [`Start::Random`]. Default: 5489.
        seed: u32,
        /// Whether to compute each factor's beliefs too. Default: no.
        factor_beliefs: bool,
        /// Whether to decode a joint state. Default: no.
        joint_state: bool,
        /// Whether to sample the free energy along the way, at a certificate's cost each time. Default: no.
        trace: bool,
        /// The time between checkpoints. Default: a minute.
        checkpoint_interval: Duration,
        /// The most bytes in one GPU buffer; larger models are split. Default: the adapter's limit.
        gpu_buffer_limit: u64,
        /// Where to report progress, and to look for a request to stop.
        monitor: Monitor,
    }

    /// Saves the run to this file at intervals and at the end.
    pub fn checkpoint(mut self, path: impl Into<PathBuf>) -> Self {
        self.checkpoint = Some(path.into());
        self
    }

    /// Continues the run saved in this file. `Auto` goes on with the solver that was saved.
    pub fn resume(mut self, path: impl Into<PathBuf>) -> Self {
        self.resume = Some(path.into());
        self
    }

    /// Fails if a setting is out of range. [`Solver::new`](crate::Solver::new) does this too.
    pub fn validate(&self) -> Result<()> {
        for (name, value) in
            [("tol", self.tolerance), ("temperature", self.temperature), ("rho", self.rho), ("tau", self.tau)]
        {
            if !(value > 0.0 && value.is_finite()) {
                fail!(Usage, "{name} must be a finite number above 0, not {value}");
            }
        }
        if !(0.0..1.0).contains(&self.damping) {
            fail!(Usage, "damping must be at least 0 and below 1, not {}", self.damping);
        }
        if self.damping > 0.0 && !matches!(self.method, Method::Bp | Method::BpSequential) {
            fail!(Usage, "damping applies to the solvers bp and bp-sequential, not to {}", self.method);
        }
        if self.threads > MAX_THREADS {
            fail!(Usage, "threads must be at most {MAX_THREADS}, not {}", self.threads);
        }
        if self.method == Method::Exact && (self.checkpoint.is_some() || self.resume.is_some()) {
            fail!(Usage, "the exact solver does not iterate, so it has no checkpoints");
        }
        Ok(())
    }

    /// Whether a run that began at `started` was asked to stop, or is out of time.
    pub(crate) fn reason_to_stop(&self, started: Instant) -> Option<Status> {
        let out_of_time = self.time_limit.filter(|&limit| started.elapsed() >= limit).map(|_| Status::TimeLimit);
        self.monitor.is_stopped().then_some(Status::Interrupted).or(out_of_time)
    }

    /// A pool of our own, unlike rayon's global one, survives a fork in a Python process.
    pub(crate) fn thread_pool(&self, network: &crate::model::FactorGraph) -> Result<rayon::ThreadPool> {
        const WORTH_SHARING: usize = 1 << 15;
        let worth_sharing = network.entries() >= WORTH_SHARING || network.kind == crate::model::Kind::Quantum;
        let builder = rayon::ThreadPoolBuilder::new().num_threads(if worth_sharing { self.threads } else { 1 });
        builder.build().or_else(|cause| fail!(Io, "cannot start threads: {cause}"))
    }
}

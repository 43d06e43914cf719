//! How to solve.

use std::path::PathBuf;
use std::time::Duration;

use super::Checks;
use crate::backends::{Device, Kernels};
use crate::driver::{Method, Settings, Start};
use crate::error::{Result, fail};
use crate::model::Label;
use crate::monitor::Monitor;
use crate::partition::Ranks;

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
    pub(crate) settings: Settings,
    pub(crate) time_limit: Option<Duration>,
    pub(crate) temperature: f64,
    pub(crate) threads: usize,
    pub(crate) factor_beliefs: bool,
    /// See `internal::allow_summed_factor_beliefs`.
    pub(crate) may_sum_factor_beliefs: bool,
    pub(crate) joint_state: bool,
    pub(crate) draws: usize,
    pub(crate) exact_draws: bool,
    pub(crate) refine: Option<Duration>,
    pub(crate) joints: Vec<Vec<Label>>,
    pub(crate) checks: Checks,
    pub(crate) monitor: Monitor,
    pub(crate) ranks: Ranks,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            time_limit: None,
            temperature: 1.0,
            threads: 0,
            factor_beliefs: false,
            may_sum_factor_beliefs: false,
            joint_state: false,
            draws: 0,
            exact_draws: true,
            refine: None,
            joints: Vec::new(),
            checks: Checks::Usual,
            monitor: Monitor::new(),
            ranks: Ranks::default(),
        }
    }
}

macro_rules! setters {
    ($($(#[$doc:meta])+ $name:ident: $type:ty $(=> $within:ident)?),+ $(,)?) => {$(
        $(#[$doc])+
        pub fn $name(mut self, $name: $type) -> Self {
            self$(.$within)?.$name = $name.into();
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
        method: Method => settings,
        /// Where it runs. Default: [`Device::Auto`].
        device: Device => settings,
        /// The kernel family. Default: [`Kernels::Auto`].
        kernels: Kernels => settings,
        /// What both residuals must fall below. Default: 1e-6.
        tolerance: f64 => settings,
        /// The most iterations, those before a checkpoint included. Default: 10,000, or 200,000 for `Auto`.
        max_iterations: u64 => settings,
        /// Whether to stop, as [`Status::Feasible`](crate::Status::Feasible), once the likeliest states break no hard
        /// factor. Default: no.
        until_feasible: bool => settings,
        /// When to stop. The certificate comes on top. Default: never.
        time_limit: Duration,
        /// How long to spend, after the Bethe answer, on getting nearer the true marginals and ln Z. Default: no time.
        refine: Duration,
        /// How much to spend on looking for [`Warning`](crate::Warning)s. Default: [`Checks::Usual`].
        checks: Checks,
        /// What every cost is divided by. Default: 1.
        temperature: f64,
        /// The first penalty of the ADMM solvers; `BadmmExact` keeps it throughout. Default: 1.
        rho: f64 => settings,
        /// The fraction of the old log message that `Bp` and `BpSequential` keep, below 1. Default: 0.
        damping: f64 => settings,
        /// The floor on beliefs in `BadmmExact`. Default: 1e-12.
        tau: f64 => settings,
        /// CPU threads; results do not depend on the number. Default: 0, for one per core.
        threads: usize,
        /// The first beliefs. Default: [`Start::Uniform`].
        start: Start => settings,
        /// The seed of [`Start::Random`], of sampling, and of the search for a [`BestState`](crate::BestState). Default: 5489.
        seed: u32 => settings,
        /// Whether to compute each factor's beliefs too. Default: no.
        factor_beliefs: bool,
        /// Whether to decode a joint state. Default: no.
        joint_state: bool,
        /// How many joint states [`Solver::sample`](crate::Solver::sample) keeps. Default: none.
        draws: usize,
        /// Whether sampling draws exactly where elimination is cheap. Default: yes.
        exact_draws: bool,
        /// Whether to sample the free energy along the way, which adds a quarter to the time and a few certificates. Default: no.
        trace: bool => settings,
        /// The time between checkpoints. Default: a minute.
        checkpoint_interval: Duration => settings,
        /// The most bytes in one GPU buffer; larger models are split. Default: the adapter's limit.
        gpu_buffer_limit: u64 => settings,
        /// Where to report progress, and to look for a request to stop.
        monitor: Monitor,
    }

    /// Also asks for the joint distribution of these variables, by their numbers or [labels](crate::Model::labels).
    /// Each call adds one to [`Solution::joints`](crate::Solution::joints).
    pub fn joint(mut self, variables: &[usize]) -> Self {
        self.joints.push(variables.iter().copied().map(Label).collect());
        self
    }

    /// Saves the run to this file at intervals and at the end.
    pub fn checkpoint(mut self, path: impl Into<PathBuf>) -> Self {
        self.settings.checkpoint = Some(path.into());
        self
    }

    /// Continues the run saved in this file. `Auto` goes on with the solver that was saved.
    ///
    /// The saved damping and τ hold unless they are set here. A ρ that the run adapts goes on as saved.
    pub fn resume(mut self, path: impl Into<PathBuf>) -> Self {
        self.settings.resume = Some(path.into());
        self
    }

    /// These options without those that sampling does not heed.
    pub(super) fn for_sampling(&self) -> Self {
        let settings = Settings { method: Method::Auto, until_feasible: false, ..self.settings.clone() };
        Self { settings, refine: None, ..self.clone() }
    }

    /// Makes the run one of these ranks together, which share out their cores unless `threads` has been set.
    pub(crate) fn on_ranks(mut self, ranks: Ranks) -> Self {
        if ranks.are_many() && self.threads == 0 {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            self.threads = (cores / ranks.0.node().ranks_on_its_cores).clamp(1, MAX_THREADS);
        }
        Self { ranks, ..self }
    }

    /// Fails if a setting is out of range. [`Solver::new`](crate::Solver::new) does this too.
    ///
    /// # Errors
    /// With [`ErrorKind::Usage`](crate::ErrorKind::Usage), and a message that names the setting.
    pub fn validate(&self) -> Result<()> {
        let step = self.settings.step();
        for (name, value) in [
            ("tol", self.settings.tolerance),
            ("temperature", self.temperature),
            ("rho", step.penalty),
            ("tau", step.belief_floor),
        ] {
            if !(value > 0.0 && value.is_finite()) {
                fail!(Usage, "{name} must be a finite number above 0, not {value}");
            }
        }
        if !(0.0..1.0).contains(&step.damping) {
            fail!(Usage, "damping must be at least 0 and below 1, not {}", step.damping);
        }
        // A resumed run of `Auto` takes its solver from the checkpoint, and is checked then.
        if self.settings.method != Method::Auto || self.settings.resume.is_none() {
            self.settings.check_damping()?;
        }
        if self.ranks.are_many() {
            self.check_for_ranks()?;
        }
        if self.threads > MAX_THREADS {
            fail!(Usage, "threads must be at most {MAX_THREADS}, not {}", self.threads);
        }
        if self.settings.method == Method::Exact
            && (self.settings.checkpoint.is_some() || self.settings.resume.is_some())
        {
            fail!(Usage, "the exact solver does not iterate, so it has no checkpoints");
        }
        Ok(())
    }

    fn check_for_ranks(&self) -> Result<()> {
        let options = [
            (self.refine.is_some(), "--refine"),
            (self.settings.until_feasible, "--until-feasible"),
            (self.settings.kernels == Kernels::Dense, "--kernels dense"),
        ];
        if let Some((_, name)) = options.into_iter().find(|&(is_given, _)| is_given) {
            fail!(Unsupported, "{name} runs in one process, and not on many ranks");
        }
        self.settings.check_for_ranks()
    }
}

//! What the driver is told. `Options` says what each field means.

use std::path::PathBuf;
use std::time::Duration;

use super::{Method, Start};
use crate::backends::{Device, Kernels};
use crate::engine::{Problem, State, Step};
use crate::error::{Result, fail};
use crate::instances::{DEFAULT_SEED, Stream};

const DEFAULT_TAU: f64 = 1e-12;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub method: Method,
    pub device: Device,
    pub kernels: Kernels,
    pub tolerance: f64,
    pub max_iterations: Option<u64>,
    pub until_feasible: bool,
    /// `rho` and the next two coefficients are `None` unless the user gave them, since a resumed run must know that.
    pub rho: Option<f64>,
    pub damping: Option<f64>,
    pub tau: Option<f64>,
    pub start: Start,
    pub seed: u32,
    pub trace: bool,
    pub checkpoint: Option<PathBuf>,
    pub checkpoint_interval: Duration,
    pub resume: Option<PathBuf>,
    pub gpu_buffer_limit: Option<u64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            device: Device::Auto,
            kernels: Kernels::Auto,
            tolerance: 1e-6,
            max_iterations: None,
            until_feasible: false,
            rho: None,
            damping: None,
            tau: None,
            start: Start::Uniform,
            seed: DEFAULT_SEED,
            trace: false,
            checkpoint: None,
            checkpoint_interval: Duration::from_secs(60),
            resume: None,
            gpu_buffer_limit: None,
        }
    }
}

impl Settings {
    /// The coefficients that a fresh run starts with.
    pub fn step(&self) -> Step {
        self.overriding(Step { belief_floor: DEFAULT_TAU, ..Step::PLAIN })
    }

    /// `step`, but for what the user gave.
    pub fn overriding(&self, step: Step) -> Step {
        Step {
            penalty: self.rho.unwrap_or(step.penalty),
            damping: self.damping.unwrap_or(step.damping),
            belief_floor: self.tau.unwrap_or(step.belief_floor),
            ..step
        }
    }

    pub fn check_damping(&self) -> Result<()> {
        if self.step().damping > 0.0 && !matches!(self.method, Method::Bp | Method::BpSequential) {
            fail!(Usage, "damping applies to the solvers bp and bp-sequential, not to {}", self.method);
        }
        Ok(())
    }

    pub fn check_device_of_exact(&self) -> Result<()> {
        let device = self.device;
        if self.method == Method::Exact && !matches!(device, Device::Auto | Device::Cpu | Device::Reference) {
            fail!(Unsupported, "the device {device} cannot run the solver exact; use the device auto or reference");
        }
        Ok(())
    }

    pub fn check_for_ranks(&self) -> Result<()> {
        match self.method {
            Method::Auto | Method::Badmm | Method::RelaxedBp | Method::Bp => Ok(()),
            Method::BadmmExact | Method::BadmmLinear | Method::BpSequential | Method::Cccp | Method::Exact => fail!(
                Unsupported,
                "the solver {} runs in one process; auto, badmm, relaxed-bp and bp run on many ranks",
                self.method
            ),
        }
    }

    /// Whether `auto` has its sweeps. Only the ADMM has quantum and dense kernels.
    pub fn sweeps_first(&self, problem: &Problem) -> bool {
        self.method == Method::Auto && !problem.is_quantum() && self.kernels == Kernels::Auto
    }

    pub fn first_state<'a>(&self, problem: &'a Problem) -> State<'a> {
        match self.start {
            Start::Uniform if self.sweeps_first(problem) => State::zero(problem, problem.form),
            Start::Uniform => State::uniform(problem),
            Start::Random => {
                let graph = &problem.graph;
                let mut stream = Stream::new(self.seed);
                let mut logs = vec![0.0; graph.values.total()];
                let mut drawn = 0;
                for run in problem.subdomain.variables.in_order(0..graph.variables(), &graph.values) {
                    (drawn..run.first_value).for_each(|_| _ = stream.normal());
                    let own = &mut logs[graph.values.span(run.local)];
                    own.fill_with(|| stream.normal());
                    drawn = run.first_value + own.len();
                }
                State::from_beliefs(problem, logs)
            }
        }
    }

    /// Fails if the solver cannot take this problem on any device.
    pub fn check_support(&self, problem: &Problem) -> Result<()> {
        self.check_damping()?;
        let method = self.method;
        if !problem.subdomain.is_whole() {
            self.check_for_ranks()?;
        }
        let states = problem.graph.values.longest();
        let is_classical = match method {
            Method::BadmmExact | Method::BadmmLinear | Method::RelaxedBp | Method::Cccp => true,
            Method::Auto | Method::Badmm | Method::Bp | Method::BpSequential | Method::Exact => false,
        };
        if is_classical && problem.is_quantum() {
            fail!(
                Unsupported,
                "the solver {method} is classical; a quantum model takes auto, badmm, bp, bp-sequential or exact"
            );
        }
        // They find each message of a gate by itself.
        const WIDEST_FOR_ONE_AT_A_TIME: usize = 256;
        if matches!(method, Method::BpSequential | Method::Cccp)
            && problem.graph.slots.longest() > WIDEST_FOR_ONE_AT_A_TIME
        {
            fail!(Unsupported, "the solver {method} takes factors over at most {WIDEST_FOR_ONE_AT_A_TIME} variables");
        }
        if method == Method::BadmmExact && !problem.is_pairwise() {
            fail!(Unsupported, "the solver {method} needs a pairwise model");
        }
        if method == Method::BadmmExact && self.step().belief_floor * states as f64 >= 1.0 {
            fail!(Usage, "tau must be below 1 / {states}, one over the largest state count");
        }
        Ok(())
    }
}

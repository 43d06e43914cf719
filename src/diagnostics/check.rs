//! Holding every device and kernel family against the reference path.

use std::sync::Arc;

use crate::backends::gpu::{Adapter, Gpu};
use crate::backends::{Backend, Device, Kernels, Processor};
use crate::certificate;
use crate::driver::{Method, NO_KERNELS};
use crate::engine::{Algorithm, Engine, Form, Problem, Residuals, State, Step, Update};
use crate::error::{Error, ErrorKind, Result, fail};
use crate::math::worst;
use crate::model::{Evidence, Model};
use crate::presolve::{Detail, Halt};
use crate::queries::{Options, Threads};
use crate::watch::Watch;

/// A measurement only steers a run, so it need not be as accurate as the beliefs.
const RESIDUAL_SLACK: f64 = 100.0;
const ADMM_ITERATIONS_PER_SWEEP: u64 = 5;

/// One engine beside the reference path, after the same iterations from the same start.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// `cpu`, or the adapter.
    pub device: String,
    /// The kernel family.
    pub kernels: String,
    /// The solver, or `Auto` for the kernels of the sampler and the decoder.
    pub solver: Method,
    /// The iterations that both did.
    pub iterations: u64,
    /// The largest difference in any variable's belief. For the sampler it is the mean one, since rounding can change a
    /// draw. For the decoder it is the share of the shots that differ at all.
    pub belief_difference: f64,
    /// The larger relative difference in the two residuals, as each measured them; or the one in chains' energies.
    pub residual_difference: f64,
    /// Why the device could not be opened or failed, if so. Both differences are then infinite.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

impl Comparison {
    /// A device's comparison, if it has one. A GPU's failure becomes a comparison that does not pass.
    pub(super) fn unless_failed(
        outcome: Result<Option<Self>>,
        backend: &Backend,
        solver: Method,
    ) -> Option<Result<Self>> {
        match outcome {
            Err(error) if error.kind() == ErrorKind::Gpu => Some(Ok(Self::failed(backend.name(), solver, &error))),
            outcome => outcome.transpose(),
        }
    }

    fn failed(device: String, solver: Method, error: &Error) -> Self {
        Self {
            device,
            kernels: NO_KERNELS.into(),
            solver,
            iterations: 0,
            belief_difference: f64::INFINITY,
            residual_difference: f64::INFINITY,
            error: Some(error.to_string()),
        }
    }

    /// Whether the beliefs agree to `tolerance`, and the residuals to a hundred times that.
    pub fn passes(&self, tolerance: f64) -> bool {
        self.belief_difference <= tolerance && self.residual_difference <= RESIDUAL_SLACK * tolerance
    }
}

/// Runs each solver and kernel family that fits the model, and compares it with the reference path.
///
/// [`Device::Auto`] stands for the CPU and every adapter, and fails if there is no adapter. The ADMM
/// does `iterations`; message passing, which amplifies rounding much faster, does a fifth of them.
/// An adapter that fails gets a comparison that does not pass, and the others are still checked.
/// The list is empty if presolve leaves nothing to iterate on.
///
/// # Errors
/// If the evidence does not fit the model, nothing iterates on it, or the device cannot be opened.
pub fn check(model: &Model, evidence: &Evidence, options: &Options, iterations: u64) -> Result<Vec<Comparison>> {
    let open = |device| Gpu::open(device, options.settings.gpu_buffer_limit).map(|gpu| Backend::Gpu(Arc::new(gpu)));
    let adapters = if options.settings.device == Device::Auto { super::own_adapters() } else { Vec::new() };
    let (backends, mut comparisons) = match options.settings.device {
        Device::Reference => {
            fail!(Usage, "the reference is what the other devices are checked against; name one of those")
        }
        Device::Cpu => (vec![Backend::Cpu], Vec::new()),
        Device::Auto if !adapters.is_empty() => open_each(&adapters, open),
        // With no adapter, asking for one gives the advice on what to install.
        Device::Auto => (vec![open(Device::Gpu)?], Vec::new()),
        device => (vec![open(device)?], Vec::new()),
    };
    let Some(problem) = super::core_of(model, evidence, options)? else { return Ok(Vec::new()) };
    if let Some(obstacle) = Processor::Cpu.obstacle(&problem, Algorithm::Common(Update::Admm), Kernels::Auto) {
        let what = obstacle.describe(Method::Badmm);
        fail!(Unsupported, "only the reference path can run {what}, so there is nothing to check");
    }
    let of_messages = iterations.div_ceil(ADMM_ITERATIONS_PER_SWEEP);
    let threads = Threads::new(options, &problem)?;
    for (update, iterations) in
        [(Update::Admm, iterations), (Update::Sweep, of_messages), (Update::Propagation, of_messages)]
    {
        comparisons.extend(threads.install(|| compare(&problem, &backends, update, iterations))?);
    }
    if !model.is_quantum() {
        let of_chains = || match crate::sampling::prepare(&problem, &Watch::default()) {
            Ok(sampled) => super::chains::compare(&sampled, &backends),
            Err(Halt::Failed(error)) => Err(error),
            Err(Halt::NoStateFor(_) | Halt::NoJointState(_)) => Ok(Vec::new()),
        };
        comparisons.extend(threads.install(of_chains)?);
        comparisons.extend(threads.install(|| super::min_sum::compare(&backends))?);
    }
    Ok(comparisons)
}

/// The CPU and every adapter that opens, and a failed comparison for each that does not.
fn open_each(adapters: &[Adapter], open: impl Fn(Device) -> Result<Backend>) -> (Vec<Backend>, Vec<Comparison>) {
    let mut backends = vec![Backend::Cpu];
    let mut failures = Vec::new();
    for adapter in adapters {
        match open(Device::Adapter(adapter.index)) {
            Ok(backend) => backends.push(backend),
            Err(error) => failures.push(Comparison::failed(adapter.to_string(), Method::Auto, &error)),
        }
    }
    (backends, failures)
}

pub(crate) const STEP: Step = Step { damping: 0.5, least_strength: 0.0, anticipation: 0.5, ..Step::PLAIN };

/// What an engine has after some iterations.
pub(crate) struct Outcome {
    pub kernels: &'static str,
    pub beliefs: Vec<f64>,
    pub residuals: Residuals,
}

impl Outcome {
    pub fn of(backend: &Backend, problem: &Problem, update: Update, kernels: Kernels, iterations: u64) -> Result<Self> {
        let mut engine = backend.engine(problem, Algorithm::Common(update), kernels)?;
        engine.load(&State::uniform(problem))?;
        Self::after(engine.as_mut(), problem, &STEP, iterations)
    }

    pub fn after(engine: &mut dyn Engine, problem: &Problem, step: &Step, iterations: u64) -> Result<Self> {
        engine.advance(&step.fitted_to(problem), iterations)?;
        let residuals = engine.measure(None)?;
        let beliefs = certificate::beliefs(problem, &engine.state()?, Detail::Variables).variables;
        Ok(Self { kernels: engine.kernels(), beliefs, residuals })
    }

    pub fn belief_difference(&self, other: &Self) -> f64 {
        self.beliefs.iter().zip(&other.beliefs).map(|(a, b)| (a - b).abs()).fold(0.0, worst)
    }
}

/// Every family that can run `update` in these backends.
pub(crate) fn families<'a>(
    problem: &Problem,
    backends: &'a [Backend],
    update: Update,
) -> Vec<(&'a Backend, Problem, Kernels)> {
    let mut families = vec![(problem.clone(), Kernels::Auto), (problem.clone(), Kernels::Dense)];
    if problem.form == Form::LogOdds {
        // The general kernels fit a binary model too.
        families.push(families[0].clone());
        families[2].0.form = Form::Full;
    }
    let runs = backends
        .iter()
        .flat_map(|backend| families.iter().map(move |(problem, kernels)| (backend, problem.clone(), *kernels)));
    runs.filter(|(backend, problem, kernels)| backend.obstacle(problem, Algorithm::Common(update), *kernels).is_none())
        .collect()
}

pub(crate) fn compare(
    problem: &Problem,
    backends: &[Backend],
    update: Update,
    iterations: u64,
) -> Result<Vec<Comparison>> {
    let runs = families(problem, backends, update);
    if runs.is_empty() {
        return Ok(Vec::new());
    }
    let expected = Outcome::of(&Backend::Reference, problem, update, Kernels::Auto, iterations)?;
    // Residuals this small are mostly the rounding of f32.
    let noise = 1e-8 * problem.graph.slots.total() as f64;
    let relative = |found: f64, expected: f64| (found - expected).abs() / (expected + noise);
    let solver = Method::of(Algorithm::Common(update));
    let comparison = |backend: &Backend, problem: &Problem, kernels: Kernels| {
        let found = Outcome::of(backend, problem, update, kernels, iterations)?;
        Ok(Some(Comparison {
            error: None,
            device: backend.name(),
            kernels: found.kernels.into(),
            solver,
            iterations,
            belief_difference: found.belief_difference(&expected),
            residual_difference: worst(
                relative(found.residuals.primal, expected.residuals.primal),
                relative(found.residuals.dual, expected.residuals.dual),
            ),
        }))
    };
    runs.into_iter()
        .filter_map(|(backend, problem, kernels)| {
            Comparison::unless_failed(comparison(backend, &problem, kernels), backend, solver)
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_adapter_that_will_not_open_fails_and_the_others_are_still_checked() {
        let adapter = |index| Adapter {
            index,
            name: "broken".into(),
            backend: "vulkan".into(),
            kind: "discrete".into(),
            driver: String::new(),
            max_buffer_bytes: 0,
            max_workgroups: 0,
            timestamps: false,
            unclear_allocation: None,
        };
        let open =
            |device| if device == Device::Adapter(0) { fail!(Gpu, "cannot open it") } else { Ok(Backend::Reference) };
        let (backends, failures) = open_each(&[adapter(0), adapter(1)], open);
        assert_eq!((backends.len(), failures.len()), (2, 1));
        assert!(!failures[0].passes(1.0) && failures[0].error.as_deref() == Some("cannot open it"));
    }
}

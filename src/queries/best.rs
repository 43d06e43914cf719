//! The joint state of least cost.

use std::sync::Arc;
use std::time::Duration;

use super::{Options, Solver, pose, why_infeasible};
use crate::backends::gpu::Gpu;
use crate::backends::{Backend, Device};
use crate::driver::{SECONDS_WORTH_A_GPU, Settings, Status, quicker_backend};
use crate::error::{ErrorKind, Result, fail};
use crate::model::{Evidence, FactorGraph, Model};
use crate::note::{Note, Notes};
use crate::presolve::Halt;
use crate::search::{Incumbent, Milestone, Search, sweep_seconds, timed_sweep};
use crate::watch::Watch;

/// An iteration is a sweep's work, and at least this many estimated seconds.
const LEAST_ITERATION: f64 = 1e-3;
/// `auto` tries a GPU if a sweep takes the CPU this many seconds, and if there is time for so many sweeps.
const SHORTEST_SWEEP_FOR_A_GPU: f64 = 5e-3;
const SWEEPS_WORTH_A_TRIAL: f64 = 30.0;
/// A GPU's sweep carries costs less far across the graph, so it must be this many times quicker.
const GPU_SWEEPS_PER_CPU_SWEEP: f64 = 2.0;

/// Searches a classical model for its joint state of least cost. [`Solver::best_state`] also takes evidence.
///
/// ```
/// use bethe::{Model, Options, Status};
///
/// let best = bethe::best_state(&Model::load("spin-glass:10x10,sigma=5")?, &Options::new())?;
/// assert_eq!(best.status(), Status::Optimal);
/// println!("{:?} costs {}", best.states(), best.cost());
/// # Ok::<(), bethe::Error>(())
/// ```
///
/// # Errors
/// As for [`Solver::new`] and [`Solver::best_state`].
pub fn best_state(model: &Model, options: &Options) -> Result<BestState> {
    Solver::new(model, options)?.best_state()
}

/// The best joint state that a search has found, and a bound below which there is none.
///
/// Costs are in units of the temperature, and include the soft evidence.
#[derive(Clone)]
pub struct BestState {
    pub(crate) model: Model,
    pub(crate) status: Status,
    pub(crate) states: Option<Vec<usize>>,
    pub(crate) cost: f64,
    pub(crate) lower_bound: f64,
    pub(crate) device: String,
    pub(crate) iterations: u64,
    pub(crate) build_seconds: f64,
    pub(crate) solve_seconds: f64,
    pub(crate) notes: Notes,
    pub(crate) history: Vec<Milestone>,
}

/// Where the bound's kernels run.
fn choose(posed: &FactorGraph, settings: &Settings, notes: &mut Vec<Note>, watch: &Watch) -> Result<Backend> {
    // A search that is limited by its iterations must repeat, so no clock may choose its device.
    let may_move = settings.max_iterations.is_none()
        && posed.is_pairwise()
        && watch.seconds_left() >= SECONDS_WORTH_A_GPU
        && (SHORTEST_SWEEP_FOR_A_GPU..watch.seconds_left() / SWEEPS_WORTH_A_TRIAL).contains(&sweep_seconds(posed));
    let seconds = |backend: &Backend| {
        let handicap = if matches!(backend, Backend::Gpu(_)) { GPU_SWEEPS_PER_CPU_SWEEP } else { 1.0 };
        Ok(handicap * timed_sweep(backend, posed, watch)?)
    };
    Ok(match settings.device {
        Device::Auto if may_move => quicker_backend(settings, notes, seconds),
        Device::Auto | Device::Cpu => Backend::Cpu,
        Device::Reference => Backend::Reference,
        device => Backend::Gpu(Arc::new(Gpu::open(device, settings.gpu_buffer_limit)?)),
    })
}

pub(super) fn answer(model: &Model, evidence: &Evidence, options: &Options) -> Result<BestState> {
    let settings = &options.settings;
    let usual = settings.max_iterations.is_none().then_some(BestState::USUAL_TIME_LIMIT);
    let watch = Watch::new(&options.monitor, options.time_limit.or(usual));
    if model.is_quantum() {
        fail!(Unsupported, "a quantum model has no joint state of least cost");
    }
    let posed = pose(model, evidence, options.temperature)?;
    let mut notes = Vec::new();
    let mut backend = choose(&posed, settings, &mut notes, &watch)?;
    let iteration = LEAST_ITERATION.max(sweep_seconds(&posed));
    let most_iterations = settings.max_iterations.unwrap_or(u64::MAX);
    let search_on = |backend: &Backend| {
        let mut search = Search::new(backend.clone(), settings.seed, most_iterations as f64 * iteration, &watch);
        (search.run(&posed, None), search)
    };
    let (outcome, search) = match search_on(&backend) {
        (Err(Halt::Failed(error)), _) if error.kind() == ErrorKind::Gpu && settings.device == Device::Auto => {
            notes.push(Note::NoGpu(error.to_string()));
            backend = Backend::Cpu;
            search_on(&backend)
        }
        ended => ended,
    };

    let mut best = BestState::without_a_state(model, watch.stop().map_or(Status::IterationLimit, Status::from));
    best.notes = model.notes.iter().chain(evidence.notes()).chain(notes).chain(search.notes).collect();
    match outcome {
        Ok(incumbent) => best.take(incumbent),
        Err(halt) => {
            best.notes.push(why_infeasible(halt, model)?);
            best.status = Status::Infeasible;
            best.lower_bound = f64::INFINITY;
        }
    }
    if search.has_used_kernels || !matches!(backend, Backend::Gpu(_)) {
        best.device = backend.name();
    } else if search.work > 0.0 {
        best.notes.push(Note::BoundOnCpu);
    }
    best.iterations = most_iterations.min((search.work / iteration).ceil() as u64);
    best.solve_seconds = watch.elapsed().as_secs_f64();
    best.history = search.history;
    Ok(best)
}

impl BestState {
    /// What a search is given if the options limit neither its time nor its iterations.
    pub const USUAL_TIME_LIMIT: Duration = Duration::from_secs(10);

    fn without_a_state(model: &Model, status: Status) -> Self {
        Self {
            model: model.clone(),
            status,
            states: None,
            cost: f64::INFINITY,
            lower_bound: f64::NEG_INFINITY,
            device: Device::Cpu.to_string(),
            iterations: 0,
            build_seconds: model.load_seconds,
            solve_seconds: 0.0,
            notes: Notes::default(),
            history: Vec::new(),
        }
    }

    /// What the command reports if the time runs out while it reads the model.
    pub(crate) fn of_unread_model(model: &Model) -> Self {
        Self { notes: Notes::from_iter([Note::ModelUnread]), ..Self::without_a_state(model, Status::TimeLimit) }
    }

    fn take(&mut self, incumbent: Incumbent) {
        // Adding 0 turns -0 into 0.
        self.cost = incumbent.cost + 0.0;
        self.lower_bound = incumbent.bound + 0.0;
        if !incumbent.is_allowed() {
            return self.notes.push(Note::NoAllowedStateFound);
        }
        if incumbent.is_proved() {
            self.status = Status::Optimal;
        } else if self.status != Status::Interrupted {
            self.status = Status::Feasible;
        }
        self.states = Some(incumbent.states);
    }

    /// `Optimal` if the gap to the bound is within 1e-6 of the costs' own scale, and below 1 if they are whole numbers.
    /// Else it is `Feasible` or `Interrupted`. With no allowed state it is `Infeasible`, or says what ended the search.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The model that was searched.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// A state for each variable, which nothing forbids. `None` if no such state was found.
    pub fn states(&self) -> Option<&[usize]> {
        self.states.as_deref()
    }

    /// The total cost of those states, from the model itself. It is infinite if there are none.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// What no joint state costs less than, as proved in f64.
    pub fn lower_bound(&self) -> f64 {
        self.lower_bound
    }

    /// Where the bound's kernels ran, as in [`Solution::device`](crate::Solution::device).
    pub fn device(&self) -> &str {
        &self.device
    }

    /// The work that was done, as [`Options::max_iterations`] counts it.
    pub fn iterations(&self) -> u64 {
        self.iterations
    }

    /// The time taken to load the model.
    pub fn build_seconds(&self) -> f64 {
        self.build_seconds
    }

    /// The time taken by all the rest.
    pub fn solve_seconds(&self) -> f64 {
        self.solve_seconds
    }

    /// What the user should know, such as why a model is infeasible. The wording may change.
    pub fn notes(&self) -> &[String] {
        self.notes.sentences()
    }
}

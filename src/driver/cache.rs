//! Choosing where a method runs, and keeping its engine between runs.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::contest::{Contest, DeviceChoice, Entry, RealWorld, World};
use super::{Controller, Method, Precision, Settings};
use crate::backends::gpu::{self, Gpu, Traffic};
use crate::backends::{Backend, Device, Kernels, Processor};
use crate::engine::{Algorithm, Engine, Problem, Residuals, State, Step};
use crate::error::{Error, ErrorKind, Result, fail};
use crate::monitor::Monitor;
use crate::note::Note;

/// With less work than this in an iteration, a GPU would mostly wait for its dispatches.
const ENTRIES_WORTH_A_GPU: usize = 1 << 20;
/// The work in one entry of a quantum term, in classical entries.
const QUANTUM_ENTRY_WORK: usize = 16;

#[derive(Default)]
enum GpuSearch {
    #[default]
    NotYet,
    /// A GPU that was named, or has won a contest.
    Found(Arc<Gpu>),
    /// A GPU that lost the last contest.
    Slower(Arc<Gpu>),
    /// The GPU failed, for this reason.
    Failed(String),
}

impl GpuSearch {
    fn of(opened: Result<Option<Gpu>>) -> Self {
        match opened {
            Ok(Some(gpu)) => Self::Found(Arc::new(gpu)),
            Ok(None) => Self::Failed("no hardware GPU is available".into()),
            Err(error) => Self::Failed(error.to_string()),
        }
    }
}

struct Mounted {
    engine: Box<dyn Engine>,
    backend: Backend,
    algorithm: Algorithm,
    problem: Problem,
    contest: Option<Contest>,
}

pub(crate) struct EngineCache {
    world: Arc<dyn World>,
    gpu: GpuSearch,
    mounted: Option<Mounted>,
    /// What the user should know of the run at hand.
    pub notes: Vec<Note>,
    /// All that its engines have spent on iterating and measuring.
    pub time_in_kernels: Duration,
}

impl Default for EngineCache {
    fn default() -> Self {
        Self::in_world(Arc::new(RealWorld(Instant::now())))
    }
}

impl EngineCache {
    pub(super) fn in_world(world: Arc<dyn World>) -> Self {
        Self { world, gpu: GpuSearch::NotYet, mounted: None, notes: Vec::new(), time_in_kernels: Duration::ZERO }
    }

    #[cfg(test)]
    pub fn is_in_contest(&mut self) -> bool {
        self.current().contest.is_some()
    }

    /// Engines that run on this GPU wherever they can.
    pub fn with_gpu(gpu: Arc<Gpu>) -> Self {
        Self { gpu: GpuSearch::Found(gpu), ..Self::default() }
    }

    /// What has passed between the host and the GPU, if there is one.
    pub fn traffic(&self) -> Option<Traffic> {
        if let GpuSearch::Found(gpu) = &self.gpu { Some(gpu.traffic()) } else { None }
    }

    pub fn note(&mut self, note: Note) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn choose(&mut self, problem: &Problem, algorithm: Algorithm, settings: &Settings) -> Result<Backend> {
        let device = settings.device;
        let ranks = problem.subdomain.ranks();
        let own_gpu = || gpu::in_turn(device, ranks.0.node().place);
        let processor = match device {
            // Ranks hold no contest, since each is started for a GPU if there are any.
            Device::Auto if ranks.are_many() => {
                if ranks.all(is_worth_a_gpu(problem, algorithm, settings)) && ranks.all(own_gpu()?.is_some()) {
                    Processor::Gpu
                } else {
                    let can_run = Processor::Cpu.obstacle(problem, algorithm, settings.kernels).is_none();
                    return Ok(if can_run { Backend::Cpu } else { Backend::Reference });
                }
            }
            Device::Auto => return Ok(self.choose_freely(problem, algorithm, settings)),
            Device::Reference => return Ok(Backend::Reference),
            Device::Cpu => Processor::Cpu,
            Device::Gpu | Device::Adapter(_) | Device::Vulkan | Device::Metal | Device::Dx12 | Device::Gl => {
                Processor::Gpu
            }
        };
        if let Some(obstacle) = processor.obstacle(problem, algorithm, settings.kernels) {
            let what = obstacle.describe(Method::of(algorithm));
            fail!(Unsupported, "the device {device} cannot run {what}; use the device auto or reference");
        }
        if processor == Processor::Cpu {
            return Ok(Backend::Cpu);
        }
        if let GpuSearch::Found(gpu) = &self.gpu {
            return Ok(Backend::Gpu(gpu.clone()));
        }
        let device = if ranks.are_many() { own_gpu()?.unwrap_or(device) } else { device };
        let gpu = Arc::new(Gpu::open(device, settings.gpu_buffer_limit)?);
        self.gpu = GpuSearch::Found(gpu.clone());
        Ok(Backend::Gpu(gpu))
    }

    fn choose_freely(&mut self, problem: &Problem, algorithm: Algorithm, settings: &Settings) -> Backend {
        let can_run = |processor: Processor| processor.obstacle(problem, algorithm, settings.kernels).is_none();
        let needs_a_gpu = settings.kernels == Kernels::Dense && can_run(Processor::Gpu);
        let wants_a_gpu = needs_a_gpu || is_worth_a_gpu(problem, algorithm, settings);
        match &self.gpu {
            GpuSearch::NotYet if needs_a_gpu => {
                self.gpu = GpuSearch::of(self.world.open_gpu(settings.gpu_buffer_limit))
            }
            GpuSearch::NotYet if wants_a_gpu && !self.world.may_have_gpu() => self.gpu = GpuSearch::of(Ok(None)),
            _ => {}
        }
        match &self.gpu {
            GpuSearch::Found(gpu) if can_run(Processor::Gpu) => return Backend::Gpu(gpu.clone()),
            GpuSearch::Failed(_) if wants_a_gpu => self.say_why_on_the_cpu(),
            _ => {}
        }
        if can_run(Processor::Cpu) { Backend::Cpu } else { Backend::Reference }
    }

    fn say_why_on_the_cpu(&mut self) {
        match &self.gpu {
            GpuSearch::Failed(cause) => self.note(Note::NoGpu(cause.clone())),
            GpuSearch::Slower(gpu) => self.note(Note::GpuNoQuicker(gpu.adapter.to_string())),
            GpuSearch::NotYet | GpuSearch::Found(_) => {}
        }
    }

    /// Makes the engine that `controller` calls for current, with `start` as its state, or else the state it or the
    /// last one had.
    pub fn mount(
        &mut self,
        problem: &Problem,
        controller: &Controller,
        settings: &Settings,
        monitor: &Monitor,
        start: Option<&State>,
    ) -> Result<()> {
        let algorithm = controller.algorithm();
        let backend = match controller.precision {
            Precision::Double => Backend::Reference,
            Precision::Device => self.choose(problem, algorithm, settings)?,
        };
        let fits = |old: &Mounted| {
            old.algorithm == algorithm
                && old.backend.name() == backend.name()
                && old.problem.form == problem.form
                && old.problem.shares_factors_with(problem)
        };
        let fits = problem.subdomain.ranks().all(self.mounted.as_ref().is_some_and(fits));
        let mut carried = None;
        let mut mounted = match self.mounted.take() {
            Some(mut old) if fits => {
                old.engine.set_unary(problem)?;
                old
            }
            old => {
                // The old engine goes before the new one is built, so that both need not fit at once.
                if let Some(mut old) = old
                    && start.is_none()
                {
                    carried = Some(with_halo(old.engine.state()?, &old.problem).detach(&old.problem));
                }
                monitor.begin("preparing", 0);
                self.build(backend, problem, algorithm, settings)?
            }
        };
        if let Some(state) = start.or(carried.as_ref()) {
            monitor.begin("loading", 0);
            mounted.engine.load(state)?;
        }
        self.mounted = Some(Mounted { problem: problem.clone(), ..mounted });
        Ok(())
    }

    fn build(
        &mut self,
        backend: Backend,
        problem: &Problem,
        algorithm: Algorithm,
        settings: &Settings,
    ) -> Result<Mounted> {
        let may_move = matches!(backend, Backend::Cpu)
            && settings.device == Device::Auto
            && problem.subdomain.is_whole()
            && is_worth_a_gpu(problem, algorithm, settings)
            && !matches!(self.gpu, GpuSearch::Failed(_));
        let gpu = if let GpuSearch::Slower(gpu) = &self.gpu { Some(gpu.clone()) } else { None };
        let engine = match backend.engine(problem, algorithm, settings.kernels) {
            // A discrete GPU has memory of its own.
            Err(error) if error.kind() == ErrorKind::Memory && may_move => {
                let gpu =
                    gpu.or_else(|| self.world.open_gpu(settings.gpu_buffer_limit).ok()?.map(Arc::new)).ok_or(error)?;
                self.gpu = GpuSearch::Found(gpu.clone());
                return self.build(Backend::Gpu(gpu), problem, algorithm, settings);
            }
            engine => engine?,
        };
        let entry = || Entry {
            world: self.world.clone(),
            gpu,
            problem: problem.clone(),
            algorithm,
            settings: settings.clone(),
        };
        Ok(Mounted {
            engine,
            backend,
            algorithm,
            problem: problem.clone(),
            contest: may_move.then(entry).map(Contest::new),
        })
    }

    /// Runs some iterations. A contest may replace the engine meanwhile.
    pub fn advance(&mut self, step: &Step, iterations: u64) -> Result<()> {
        let ((), time) = self.timed(|engine| engine.advance(step, iterations))?;
        let contest = self.current().contest.as_mut();
        let Some(choice) = contest.and_then(|contest| contest.after(step, iterations, time)) else { return Ok(()) };
        self.current().contest = None;
        self.gpu = match choice {
            DeviceChoice::Move(challenger) => GpuSearch::Found(self.move_to(challenger.gpu, challenger.engine)?),
            DeviceChoice::Stay(gpu) => GpuSearch::Slower(gpu),
            DeviceChoice::Failed(error) => GpuSearch::of(error.map_or(Ok(None), Err)),
        };
        self.say_why_on_the_cpu();
        Ok(())
    }

    fn move_to(&mut self, gpu: Arc<Gpu>, mut engine: Box<dyn Engine>) -> Result<Arc<Gpu>> {
        // If it fails now, the run falls back as after any failure of a GPU.
        self.gpu = GpuSearch::Found(gpu.clone());
        let mounted = self.current();
        engine.set_unary(&mounted.problem)?;
        engine.load(&mounted.engine.state()?)?;
        mounted.engine = engine;
        mounted.backend = Backend::Gpu(gpu.clone());
        Ok(gpu)
    }

    pub fn measure(&mut self, threshold: Option<f64>) -> Result<Residuals> {
        let (own, _) = self.timed(|engine| engine.measure(threshold))?;
        Ok(self.current().problem.subdomain.ranks().reduce(own, Residuals::join))
    }

    /// The fraction of the whole model's variables that a sweep updates.
    pub fn active_fraction(&mut self) -> f64 {
        let Mounted { engine, problem, .. } = self.current();
        let own = (engine.active_fraction() * problem.subdomain.owned.len() as f64).round();
        problem.subdomain.ranks().sum(own) / problem.subdomain.whole.variables as f64
    }

    pub fn state(&mut self) -> Result<State<'_>> {
        let Some(Mounted { engine, problem, .. }) = &mut self.mounted else {
            fail!(Unsupported, "the run has left no messages")
        };
        engine.state().map(|state| with_halo(state, problem))
    }

    /// Runs `work` on the state, which a GPU downloads meanwhile, and only as far as it is read.
    pub fn with_state<T>(&mut self, work: impl FnOnce(&State) -> T) -> Result<T> {
        let Some(Mounted { engine, problem, .. }) = &mut self.mounted else {
            fail!(Unsupported, "the run has left no messages")
        };
        let outcome = work(&with_halo(engine.streamed_state()?, problem));
        engine.confirm_reads().map(|()| outcome)
    }

    fn timed<T>(&mut self, work: impl FnOnce(&mut dyn Engine) -> Result<T>) -> Result<(T, Duration)> {
        let started = self.world.now();
        let outcome = work(self.engine())?;
        let time = self.world.now() - started;
        self.time_in_kernels += time;
        Ok((outcome, time))
    }

    /// Whether the last run's state has the layout that `problem` needs.
    pub fn can_continue(&self, problem: &Problem) -> bool {
        self.mounted.as_ref().is_some_and(|old| {
            (old.problem.kind, old.problem.form) == (problem.kind, problem.form) && old.problem.graph == problem.graph
        })
    }

    pub fn is_mounted(&self) -> bool {
        self.mounted.is_some()
    }

    pub fn clear(&mut self) {
        self.mounted = None;
    }

    /// After a failure: drops the engine, and returns whether the run should start again on the CPU.
    pub fn falls_back(&mut self, error: &Error, settings: &Settings) -> bool {
        self.clear();
        if !matches!(error.kind(), ErrorKind::Gpu | ErrorKind::Memory) || !matches!(self.gpu, GpuSearch::Found(_)) {
            return false;
        }
        let falls_back = settings.device == Device::Auto;
        self.gpu = if falls_back { GpuSearch::Failed("the GPU has failed".into()) } else { GpuSearch::NotYet };
        if falls_back {
            self.note(Note::GpuFailed(error.clone()));
        }
        falls_back
    }

    fn current(&mut self) -> &mut Mounted {
        self.mounted.as_mut().expect("the driver mounts an engine before it uses one")
    }

    pub fn engine(&mut self) -> &mut dyn Engine {
        self.current().engine.as_mut()
    }

    pub fn backend(&mut self) -> &Backend {
        &self.current().backend
    }
}

/// An engine's state, with the beliefs of other ranks' variables filled in.
fn with_halo<'a>(mut state: State<'a>, problem: &Problem) -> State<'a> {
    let halo = problem.subdomain.halo.at(|variable| state.form.belief_span(&problem.graph, variable..variable + 1));
    if !problem.subdomain.is_whole() {
        halo.refresh(&mut Arc::make_mut(&mut state.log_beliefs)[..]);
    }
    state
}

fn is_worth_a_gpu(problem: &Problem, algorithm: Algorithm, settings: &Settings) -> bool {
    let work = problem.entries() * if problem.is_quantum() { QUANTUM_ENTRY_WORK } else { 1 };
    work >= ENTRIES_WORTH_A_GPU && Processor::Gpu.obstacle(problem, algorithm, settings.kernels).is_none()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gpu_that_will_not_open_is_not_reported_as_missing() {
        let gpu = GpuSearch::of(Err(Error::new(ErrorKind::Gpu, "cannot open gpu:0")));
        let mut engines = EngineCache { gpu, ..EngineCache::default() };
        let problem = Problem::new(crate::Model::load("ising:600x600,coupling=1").unwrap().factor_graph);
        let backend =
            engines.choose(&problem, Algorithm::Common(crate::engine::Update::Admm), &Settings::default()).unwrap();
        assert_eq!(backend.name(), "cpu");
        assert_eq!(engines.notes, [Note::NoGpu("cannot open gpu:0".into())]);
    }
}

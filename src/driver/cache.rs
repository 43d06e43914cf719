//! Choosing where a method runs, and keeping its engine between runs.

use std::sync::Arc;

use super::{Controller, Method, Precision, Settings};
use crate::backends::gpu::Gpu;
use crate::backends::{Backend, Device, Kernels, Processor};
use crate::engine::{Algorithm, Engine, Problem, State};
use crate::error::{Error, ErrorKind, Result, fail};
use crate::monitor::Monitor;

/// With less work than this in an iteration, starting a GPU takes longer than the CPU needs.
const ENTRIES_WORTH_A_GPU: usize = 1 << 20;
/// The work in one entry of a quantum term, in classical entries.
const QUANTUM_ENTRY_WORK: usize = 16;

#[derive(Default)]
enum GpuSearch {
    #[default]
    NotYet,
    Found(Arc<Gpu>),
    /// With the cause, in words.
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
}

#[derive(Default)]
pub(crate) struct EngineCache {
    gpu: GpuSearch,
    mounted: Option<Mounted>,
    pub notes: Vec<String>,
}

impl EngineCache {
    #[cfg(test)]
    pub fn with_gpu(gpu: Arc<Gpu>) -> Self {
        Self { gpu: GpuSearch::Found(gpu), ..Self::default() }
    }

    pub fn note(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn choose(&mut self, problem: &Problem, algorithm: Algorithm, settings: &Settings) -> Result<Backend> {
        let device = settings.device;
        let processor = match device {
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
        let gpu = Arc::new(Gpu::open(device, settings.gpu_buffer_limit)?);
        self.gpu = GpuSearch::Found(gpu.clone());
        Ok(Backend::Gpu(gpu))
    }

    fn choose_freely(&mut self, problem: &Problem, algorithm: Algorithm, settings: &Settings) -> Backend {
        let can_run = |processor: Processor| processor.obstacle(problem, algorithm, settings.kernels).is_none();
        let work = problem.entries() * if problem.is_quantum() { QUANTUM_ENTRY_WORK } else { 1 };
        let is_open = matches!(self.gpu, GpuSearch::Found(_));
        if (work >= ENTRIES_WORTH_A_GPU || settings.kernels == Kernels::Dense || is_open) && can_run(Processor::Gpu) {
            if matches!(self.gpu, GpuSearch::NotYet) {
                self.gpu = GpuSearch::of(Gpu::open_if_any(Device::Auto, settings.gpu_buffer_limit));
            }
            match &self.gpu {
                GpuSearch::Found(gpu) => return Backend::Gpu(gpu.clone()),
                GpuSearch::Failed(cause) => self.note(format!("{cause}, so this ran on the CPU")),
                GpuSearch::NotYet => {}
            }
        }
        if can_run(Processor::Cpu) { Backend::Cpu } else { Backend::Reference }
    }

    /// Makes the engine that `controller` calls for current, with `start` as its state, or else the state it or the last one had.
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
        let mut carried = None;
        let mut engine = match self.mounted.take() {
            Some(mut old) if fits(&old) => {
                old.engine.set_unary(problem)?;
                old.engine
            }
            old => {
                // The old engine goes before the new one is built, so that both need not fit at once.
                if let Some(mut old) = old
                    && start.is_none()
                {
                    carried = Some(old.engine.state()?.detach(&old.problem));
                }
                monitor.begin("preparing", 0);
                backend.engine(problem, algorithm, settings.kernels)?
            }
        };
        if let Some(state) = start.or(carried.as_ref()) {
            monitor.begin("loading", 0);
            engine.load(state)?;
        }
        self.mounted = Some(Mounted { engine, backend, algorithm, problem: problem.clone() });
        Ok(())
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
            self.note(format!("{error}; the run went on from its last saved state"));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gpu_that_will_not_open_is_not_reported_as_missing() {
        let gpu = GpuSearch::of(Err(Error::new(ErrorKind::Gpu, "cannot open gpu:0")));
        let mut engines = EngineCache { gpu, ..EngineCache::default() };
        let problem = Problem::new(crate::Model::load("ising:600x600,coupling=1").unwrap().network);
        let backend =
            engines.choose(&problem, Algorithm::Common(crate::engine::Update::Admm), &Settings::default()).unwrap();
        assert_eq!(backend.name(), "cpu");
        assert_eq!(engines.notes, ["cannot open gpu:0, so this ran on the CPU"]);
    }
}

//! Choosing where a method runs, and keeping its engine between runs.

use std::sync::Arc;

use super::{Controller, Device, Kernels, Method};
use crate::backends::cpu;
use crate::backends::gpu::{self, Gpu};
use crate::backends::reference::Reference;
use crate::engine::{Engine, Problem, State};
use crate::error::{Error, ErrorKind, Result, fail};
use crate::queries::Options;

/// With less work than this in an iteration, starting a GPU takes longer than the CPU needs.
const ENTRIES_WORTH_A_GPU: usize = 1 << 20;
/// The work in one entry of a quantum term, in classical entries.
const QUANTUM_ENTRY_WORK: usize = 16;
/// Beyond this, f32 sums of costs and multipliers could overflow.
const LARGEST_SINGLE_COST: f64 = 1e15;

#[derive(Clone)]
pub(crate) enum Backend {
    Reference,
    Cpu,
    Gpu(Arc<Gpu>),
}

impl Backend {
    pub fn name(&self) -> String {
        match self {
            Self::Reference => Device::Reference.to_string(),
            Self::Cpu => Device::Cpu.to_string(),
            Self::Gpu(gpu) => gpu.adapter.to_string(),
        }
    }

    /// An engine with no state yet. The caller has checked that it can run this.
    pub fn engine(&self, problem: &Problem, method: Method, kernels: Kernels) -> Result<Box<dyn Engine>> {
        match self {
            Self::Reference => Ok(Box::new(Reference::new(problem, method)?)),
            Self::Cpu => cpu::engine(problem, method),
            Self::Gpu(gpu) => gpu::engine(gpu, problem, method, kernels),
        }
    }

    /// Why the f32 engines, on the CPU or on a GPU, cannot run this.
    pub fn obstacle(on_gpu: bool, problem: &Problem, method: Method, kernels: Kernels) -> Option<String> {
        let dense = kernels == Kernels::Dense;
        let what = match method {
            Method::Badmm | Method::Bp | Method::RelaxedBp if problem.scale > LARGEST_SINGLE_COST => {
                format!("costs as large as {:.1e}", problem.scale)
            }
            Method::Badmm if problem.is_quantum() && problem.graph.values.longest() != 4 => {
                "quantum sites other than qubits".into()
            }
            Method::Badmm if dense && !on_gpu => "the dense kernels".into(),
            Method::Badmm if dense && (problem.is_quantum() || !problem.graph.is_pairwise()) => {
                "the dense kernels on any but a classical pairwise model".into()
            }
            Method::Badmm => return None,
            Method::Bp | Method::RelaxedBp if problem.is_quantum() => format!("the solver {method} on a quantum model"),
            Method::Bp | Method::RelaxedBp if dense => format!("the solver {method} with the dense kernels"),
            Method::Bp | Method::RelaxedBp => return None,
            _ => format!("the solver {method}"),
        };
        Some(what)
    }
}

struct Mounted {
    engine: Box<dyn Engine>,
    backend: Backend,
    method: Method,
    problem: Problem,
}

#[derive(Default)]
pub(crate) struct EngineCache {
    /// `None` until a GPU has been looked for.
    gpu: Option<Option<Arc<Gpu>>>,
    mounted: Option<Mounted>,
    pub notes: Vec<String>,
}

impl EngineCache {
    #[cfg(test)]
    pub fn with_gpu(gpu: Arc<Gpu>) -> Self {
        Self { gpu: Some(Some(gpu)), ..Self::default() }
    }

    pub fn note(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn choose(&mut self, problem: &Problem, method: Method, options: &Options) -> Result<Backend> {
        let obstacle = |on_gpu| Backend::obstacle(on_gpu, problem, method, options.kernels);
        match options.device {
            Device::Reference => Ok(Backend::Reference),
            Device::Auto => {
                let work = problem.entries() * if problem.is_quantum() { QUANTUM_ENTRY_WORK } else { 1 };
                let pays = work >= ENTRIES_WORTH_A_GPU
                    || options.kernels == Kernels::Dense
                    || matches!(self.gpu, Some(Some(_)));
                if pays && obstacle(true).is_none() {
                    match self
                        .gpu
                        .get_or_insert_with(|| Gpu::open(Device::Auto, options.gpu_buffer_limit).ok().map(Arc::new))
                    {
                        Some(gpu) => return Ok(Backend::Gpu(gpu.clone())),
                        None => self.note("no hardware GPU is available, so this ran on the CPU"),
                    }
                }
                Ok(if obstacle(false).is_none() { Backend::Cpu } else { Backend::Reference })
            }
            device => {
                if let Some(what) = obstacle(device != Device::Cpu) {
                    fail!(Unsupported, "the device {device} cannot run {what}; use the device auto or reference");
                }
                if device == Device::Cpu {
                    return Ok(Backend::Cpu);
                }
                let gpu = self
                    .gpu
                    .clone()
                    .flatten()
                    .map_or_else(|| Gpu::open(device, options.gpu_buffer_limit).map(Arc::new), Ok)?;
                self.gpu = Some(Some(gpu.clone()));
                Ok(Backend::Gpu(gpu))
            }
        }
    }

    /// Makes the engine that `controller` calls for current, with `start` as its state, or else the state it or the last one had.
    pub fn mount(
        &mut self,
        problem: &Problem,
        controller: &Controller,
        options: &Options,
        start: Option<&State>,
    ) -> Result<()> {
        let method = controller.method;
        let backend = if controller.precise { Backend::Reference } else { self.choose(problem, method, options)? };
        let fits = |old: &Mounted| {
            old.method == method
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
                if let (Some(mut old), None) = (old, start) {
                    carried = Some(old.engine.state()?.detach(&old.problem));
                }
                options.monitor.begin("preparing", 0);
                backend.engine(problem, method, options.kernels)?
            }
        };
        if let Some(state) = start.or(carried.as_ref()) {
            options.monitor.begin("loading", 0);
            engine.load(state)?;
        }
        self.mounted = Some(Mounted { engine, backend, method, problem: problem.clone() });
        Ok(())
    }

    /// Whether the last run's state has the layout that `problem` needs.
    pub fn can_continue(&self, problem: &Problem) -> bool {
        self.mounted.as_ref().is_some_and(|old| {
            (old.problem.kind, old.problem.form) == (problem.kind, problem.form) && old.problem.graph == problem.graph
        })
    }

    /// After a failure: drops the engine, and returns whether the run should start again on the CPU.
    pub fn falls_back(&mut self, error: &Error, options: &Options) -> bool {
        self.mounted = None;
        if !matches!(error.kind(), ErrorKind::Gpu | ErrorKind::Memory) || !matches!(self.gpu, Some(Some(_))) {
            return false;
        }
        let falls_back = options.device == Device::Auto;
        self.gpu = falls_back.then_some(None);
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

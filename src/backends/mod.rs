//! The engines: plain f64, SIMD on the CPU, and any GPU. The last two share an f32 layout.

mod choices;
pub(crate) mod cpu;
pub(crate) mod gpu;
mod layout;
mod reference;

use std::sync::Arc;

pub use choices::{Device, Kernels};
use gpu::Gpu;
use reference::Reference;
pub(crate) use reference::require_room as require_room_for_reference;

use crate::engine::chains::{Chains, SampledModel};
use crate::engine::min_sum::{MinSum, TannerGraph};
use crate::engine::{Algorithm, Annealer, Ascent, Engine, Problem, Update};
use crate::error::{Result, fail};
use crate::model::{FactorGraph, TableGraph};
use crate::random::Random;
use crate::watch::Watch;

/// Beyond this, f32 sums of costs and multipliers could overflow.
pub(crate) const LARGEST_SINGLE_COST: f64 = 1e15;

#[derive(Clone)]
pub(crate) enum Backend {
    Reference,
    Cpu,
    Gpu(Arc<Gpu>),
}

/// The two kinds of f32 engine.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Processor {
    Cpu,
    Gpu,
}

/// Why an f32 engine cannot run something.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Obstacle {
    Algorithm,
    LargeCosts(f64),
    QuantumMessages,
    LargeSites,
    DenseOnCpu,
    DenseModel,
    DenseMessages,
}

impl Obstacle {
    /// What cannot be run, for a message. `solver` is the user's name for the algorithm.
    pub fn describe(self, solver: impl std::fmt::Display) -> String {
        match self {
            Self::Algorithm => format!("the solver {solver}"),
            Self::LargeCosts(scale) => format!("costs as large as {scale:.1e}"),
            Self::QuantumMessages => format!("the solver {solver} on a quantum model"),
            Self::LargeSites => "quantum sites other than qubits".into(),
            Self::DenseOnCpu => "the dense kernels".into(),
            Self::DenseModel => "the dense kernels on any but a classical pairwise model".into(),
            Self::DenseMessages => format!("the solver {solver} with the dense kernels"),
        }
    }
}

impl Processor {
    pub fn obstacle(self, problem: &Problem, algorithm: Algorithm, kernels: Kernels) -> Option<Obstacle> {
        let Some(update) = algorithm.common() else { return Some(Obstacle::Algorithm) };
        if problem.scale > LARGEST_SINGLE_COST {
            return Some(Obstacle::LargeCosts(problem.scale));
        }
        let is_dense = kernels == Kernels::Dense;
        match update {
            Update::Admm if problem.is_quantum() && problem.graph.values.longest() != 4 => Some(Obstacle::LargeSites),
            Update::Admm if is_dense && self == Self::Cpu => Some(Obstacle::DenseOnCpu),
            Update::Admm if is_dense && (problem.is_quantum() || !problem.is_pairwise()) => Some(Obstacle::DenseModel),
            Update::Propagation | Update::Sweep if problem.is_quantum() => Some(Obstacle::QuantumMessages),
            Update::Propagation | Update::Sweep if is_dense => Some(Obstacle::DenseMessages),
            Update::Admm | Update::Propagation | Update::Sweep => None,
        }
    }
}

impl Backend {
    pub fn name(&self) -> String {
        match self {
            Self::Reference => Device::Reference.to_string(),
            Self::Cpu => Device::Cpu.to_string(),
            Self::Gpu(gpu) => gpu.adapter.to_string(),
        }
    }

    pub fn obstacle(&self, problem: &Problem, algorithm: Algorithm, kernels: Kernels) -> Option<Obstacle> {
        match self {
            Self::Reference => None,
            Self::Cpu => Processor::Cpu.obstacle(problem, algorithm, kernels),
            Self::Gpu(_) => Processor::Gpu.obstacle(problem, algorithm, kernels),
        }
    }

    /// An engine for the dual's ascent. Only pairs have kernels.
    pub fn ascent(&self, factor_graph: &TableGraph, watch: &Watch) -> Result<Box<dyn Ascent>> {
        let in_order = || (0..factor_graph.graph.variables() as u32).collect();
        Ok(match self {
            Self::Cpu if factor_graph.is_pairwise() => Box::new(cpu::PairAscent::new(factor_graph, in_order(), watch)?),
            Self::Gpu(gpu) if factor_graph.is_pairwise() => Box::new(gpu::DeviceAscent::new(gpu, factor_graph, watch)?),
            Self::Reference | Self::Cpu | Self::Gpu(_) => {
                Box::new(reference::PlainAscent::new(factor_graph, in_order())?)
            }
        })
    }

    /// The annealer for a model, which always runs on the CPU.
    pub fn annealer(
        &self,
        factor_graph: &FactorGraph,
        penalty: f64,
        random: &mut Random,
        watch: &Watch,
    ) -> Result<Box<dyn Annealer>> {
        let are_spins = |tables: &&TableGraph| tables.is_pairwise() && tables.graph.values.common_length() == Some(2);
        Ok(match (self, factor_graph.as_tables().filter(are_spins)) {
            (Self::Cpu | Self::Gpu(_), Some(spins)) => Box::new(cpu::Replicas::new(spins, penalty, random, watch)?),
            _ => Box::new(reference::HeatBath::new(factor_graph, penalty, random, watch)?),
        })
    }

    /// An engine for Markov chains. The CPU takes any model, but a GPU gives `None` if it has no kernel for it.
    pub fn chains(&self, model: &Arc<SampledModel>) -> Result<Option<Box<dyn Chains>>> {
        fn boxed(chains: impl Chains + 'static) -> Box<dyn Chains> {
            Box::new(chains)
        }
        match self {
            Self::Reference => Ok(Some(boxed(reference::PlainChains::new(model)?))),
            Self::Cpu => {
                cpu::LaneChains::new(model)?.map_or_else(|| Self::Reference.chains(model), |own| Ok(Some(boxed(own))))
            }
            Self::Gpu(gpu) => Ok(gpu::DeviceChains::new(gpu, model)?.map(boxed)),
        }
    }

    /// An engine for min-sum on a code's checks.
    pub fn min_sum(&self, graph: &Arc<TannerGraph>) -> Result<Box<dyn MinSum>> {
        Ok(match self {
            Self::Reference => Box::new(reference::PlainMinSum(graph.clone())),
            Self::Cpu => Box::new(cpu::LaneMinSum::new(graph)?),
            Self::Gpu(gpu) => Box::new(gpu::DeviceMinSum::new(gpu, graph)?),
        })
    }

    /// An engine with no state yet. The caller has checked that there is no obstacle.
    pub fn engine(&self, problem: &Problem, algorithm: Algorithm, kernels: Kernels) -> Result<Box<dyn Engine>> {
        match (self, algorithm.common()) {
            (Self::Reference, _) => Ok(Box::new(Reference::new(problem, algorithm)?)),
            (Self::Cpu, Some(update)) => cpu::engine(problem, update),
            (Self::Gpu(gpu), Some(update)) => gpu::engine(gpu, problem, update, kernels),
            (Self::Cpu | Self::Gpu(_), None) => fail!(Unsupported, "only the reference path can run {algorithm:?}"),
        }
    }
}

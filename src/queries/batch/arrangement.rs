//! Whether the cases of a batch run side by side, and how.

use std::sync::Arc;

use crate::backends::{Device, Kernels};
use crate::driver::{Method, Start};
use crate::engine::Update;
use crate::model::Model;
use crate::queries::Options;

/// Fewer cases run in turn, each just as it would alone.
const LEAST_CASES: usize = 16;
/// A model with more entries fills the lanes, the cores and a GPU by itself.
const MOST_ENTRIES: usize = 1 << 18;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::queries) enum Arrangement {
    /// One after another, each with all threads or the whole GPU.
    InTurn,
    /// Each case on one thread of the CPU.
    OnThreads,
    /// Each case in a SIMD lane, with this update. One that a lane cannot hold gets a thread.
    InLanes(Update),
    /// Many cases as one model on a GPU.
    InWaves,
}

impl Arrangement {
    pub fn of<'a>(mut models: impl ExactSizeIterator<Item = &'a Model>, options: &Options) -> Self {
        let settings = &options.settings;
        let has_enough = models.len() >= LEAST_CASES;
        let Some(first) = models.next().filter(|first| has_enough && first.factor_graph.entries() <= MOST_ENTRIES)
        else {
            return Self::InTurn;
        };
        if options.refine.is_some() || settings.checkpoint.is_some() || settings.resume.is_some() {
            return Self::InTurn;
        }
        let graph = &first.factor_graph.graph;
        let may_share_an_engine = !first.is_quantum()
            && !settings.trace
            && (settings.start, settings.kernels) == (Start::Uniform, Kernels::Auto)
            && settings.method != Method::Exact
            && models.all(|model| Arc::ptr_eq(&model.factor_graph.graph, graph) || model.factor_graph.graph == *graph);
        let wants_more = options.joint_state || !options.joints.is_empty();
        let suits_lanes = may_share_an_engine && !wants_more && settings.max_iterations != Some(0);
        match (settings.device, settings.method) {
            (Device::Auto | Device::Cpu, Method::Auto | Method::RelaxedBp) if suits_lanes => {
                Self::InLanes(Update::Sweep)
            }
            (Device::Auto | Device::Cpu, Method::Bp) if suits_lanes && settings.step().damping == 0.0 => {
                Self::InLanes(Update::Propagation)
            }
            (Device::Auto | Device::Cpu | Device::Reference, _) => Self::OnThreads,
            _ if may_share_an_engine => Self::InWaves,
            _ => Self::InTurn,
        }
    }
}

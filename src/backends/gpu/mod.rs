//! The GPU engine, through wgpu. The kernels are in `shaders/`.

mod adapters;
mod allocation;
mod ascent;
mod assembly;
mod buffers;
mod chains;
mod dense;
mod device;
mod device_part;
mod disk_cache;
mod draws;
mod engine;
mod exchange;
mod family;
mod few_states;
mod fused;
mod gates;
mod general;
mod host_copy;
mod image;
mod min_sum;
mod pairs;
mod params;
mod pieces;
mod pipeline;
mod recorder;
mod shaders;
mod staging;
#[cfg(test)]
pub(crate) mod tests;
mod transfer;
mod vectors;
mod wiring;

use std::sync::Arc;
use std::time::Instant;

pub use adapters::{Adapter, adapters};
pub(crate) use adapters::{in_turn, may_have_hardware};
pub(super) use ascent::DeviceAscent;
pub use assembly::AssembledKernel;
pub(crate) use assembly::assembled;
use buffers::BufferId;
pub(super) use chains::DeviceChains;
pub(crate) use device::{Gpu, Traffic};
use engine::GpuEngine;
use family::Family;
pub(super) use min_sum::DeviceMinSum;
use params::Params;
use recorder::Recorder;
pub use shaders::Shader;
use shaders::{KernelId, Variant};

use crate::backends::Kernels;
use crate::engine::{Engine, Form, Problem, Update};
use crate::error::Result;

fn family(problem: &Problem, update: Update, kernels: Kernels) -> Box<dyn Family> {
    let colouring = problem.colouring(update);
    let suits_one_thread = wiring::suits(problem);
    let is_binary = problem.form == Form::LogOdds && suits_one_thread && !colouring.is_folded;
    match kernels {
        Kernels::Dense => Box::new(dense::Dense),
        Kernels::Auto if is_binary || problem.is_quantum() => Box::new(pairs::Pairs::new(problem, update, colouring)),
        Kernels::Auto if suits_one_thread && few_states::FewStates::suits(problem) => {
            Box::new(few_states::FewStates::new(problem, update, colouring))
        }
        Kernels::Auto => match image::Image::new(problem, update, &colouring) {
            Some(image) => Box::new(image),
            None => Box::new(general::General::new(problem, update, colouring)),
        },
    }
}

pub(crate) fn engine(gpu: &Arc<Gpu>, problem: &Problem, update: Update, kernels: Kernels) -> Result<Box<dyn Engine>> {
    gpu.guard(|| {
        Ok(Box::new(GpuEngine::new(gpu, family(problem, update, kernels), problem, update)?) as Box<dyn Engine>)
    })
}

/// The bytes a second that a copy kernel reads and writes, at best, on buffers of about this size.
pub(crate) fn copy_bandwidth(gpu: &Arc<Gpu>, bytes: usize) -> Result<f64> {
    const COPIES: usize = 4;
    gpu.guard(|| {
        let vectors = bytes.min(gpu.adapter.max_buffer_bytes as usize) / 16;
        let mut recorder = Recorder::new(gpu)?;
        let buffers = [BufferId::Source, BufferId::Destination].map(|id| (id, gpu.zeros(4 * vectors)));
        let kernel = gpu.kernel(KernelId::Copy, &Variant::default(), &recorder.params, &buffers.into())?;
        let mut best = f64::INFINITY;
        for _ in 0..4 {
            let started = Instant::now();
            (0..COPIES)
                .try_for_each(|_| recorder.dispatch(&kernel, Params { count: vectors as u32, ..Params::default() }))?;
            best = best.min(recorder.lap()?.unwrap_or(started.elapsed().as_secs_f64()));
        }
        Ok((COPIES * 32 * vectors) as f64 / best)
    })
}

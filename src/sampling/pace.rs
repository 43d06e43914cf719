//! How many chains run on a device and how long its rounds are, and which of two devices is the quicker.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::backends::Backend;
use crate::engine::chains::{Group, SampledModel, Sweeps};
use crate::error::Result;
use crate::tasks;
use crate::watch::Watch;

/// A hardware GPU needs about this many variables, over all groups, to keep its threads busy.
const VARIABLES_TO_FILL_A_GPU: usize = 1 << 18;
const MOST_GROUPS_PER_RUNG: usize = 64;
/// From this many variables, the CPU's threads share one group.
const SHARED_BY_THREADS: usize = 1 << 14;
/// A round's sweeps update at least this many variables of a group, so that the host's part of it is small,
const LEAST_UPDATES_PER_ROUND: usize = 2048;
/// and at most this many, so that a limit or a signal is heeded soon.
const MOST_UPDATES_PER_ROUND: usize = 1 << 25;
/// How long each device is timed.
const TRIAL: Duration = Duration::from_millis(60);

#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// The groups at each rung.
    pub width: usize,
    /// The sweeps between two measurements, which are also those between exchanges.
    pub sweeps_per_round: u64,
    /// The sweeps that take about as long as a cluster move, which runs on the CPU.
    pub sweeps_per_cluster_move: u64,
}

impl Pace {
    pub fn of(backend: &Backend, variables: usize, rungs: usize, must_repeat: bool) -> Self {
        let variables = variables.max(1);
        let is_hardware_gpu = matches!(backend, Backend::Gpu(gpu) if !gpu.adapter.is_software());
        // Every chain must forget its start, so there are no more of them than fill the device.
        let width = match () {
            () if is_hardware_gpu => VARIABLES_TO_FILL_A_GPU / (variables * rungs),
            () if variables >= SHARED_BY_THREADS => 1,
            () => (if must_repeat { 2 } else { tasks::cores() }) / rungs,
        };
        let (sweeps, sweeps_per_cluster_move) = match backend {
            Backend::Gpu(_) if is_hardware_gpu => (16, 2048),
            Backend::Gpu(_) | Backend::Reference => (4, 4),
            Backend::Cpu => (4, 32),
        };
        let for_the_host = (LEAST_UPDATES_PER_ROUND / variables).clamp(sweeps, 4 * sweeps);
        let for_the_watch = (MOST_UPDATES_PER_ROUND * if is_hardware_gpu { 16 } else { 1 } / variables).max(1);
        Self {
            width: width.clamp(1, MOST_GROUPS_PER_RUNG),
            sweeps_per_round: for_the_host.min(for_the_watch) as u64,
            sweeps_per_cluster_move,
        }
    }

    /// The pace of a ladder. Its rounds are shorter, since states cross it only as quickly as they are exchanged.
    pub fn tempered(self) -> Self {
        Self { sweeps_per_round: self.sweeps_per_round.div_ceil(2), ..self }
    }
}

/// The groups that a device sweeps in a second, or 0 if it has no kernel for the model.
pub(crate) fn speed(backend: &Backend, model: &Arc<SampledModel>, watch: &Watch) -> Result<f64> {
    let Some(mut engine) = backend.chains(model)? else { return Ok(0.0) };
    let Pace { width, sweeps_per_round: count, .. } = Pace::of(backend, model.graph.variables(), 1, false);
    let (mut groups, rungs) = (vec![Group::new(&model.graph); width], vec![model.rung(1.0, true); width]);
    // Some drivers compile a kernel when it first runs.
    engine.sweep(&mut groups, &rungs, Sweeps { seed: 0, first: 0, count: 1 }, watch)?;
    let started = Instant::now();
    let mut sweeps = 0;
    while started.elapsed() < TRIAL {
        engine.sweep(&mut groups, &rungs, Sweeps { seed: 0, first: sweeps, count }, watch)?;
        sweeps += count;
    }
    Ok((width as u64 * sweeps) as f64 / started.elapsed().as_secs_f64())
}

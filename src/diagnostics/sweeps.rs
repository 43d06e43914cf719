//! The workloads of `bethe bench` for the kernels of `sample`, `best` and `decode`.

use std::sync::Arc;

use super::bandwidth::copy_bandwidth;
use super::report::SweepRow;
use super::{chains, min_sum};
use crate::backends::Backend;
use crate::engine::chains::{CHAINS, SampledModel};
use crate::error::Result;
use crate::model::{FactorGraph, Model};
use crate::watch::Watch;
use crate::{sampling, search};

const REPEATS: usize = 3;

/// What one sweep over a model takes.
struct Sweep {
    kernels: &'static str,
    seconds: f64,
    updates: usize,
    /// The bytes that it cannot avoid moving.
    bytes: usize,
    belief_difference: Option<f64>,
}

pub(super) struct Workload {
    command: &'static str,
    /// In full, and for a smoke test.
    models: [&'static str; 2],
    time: fn(&Backend, FactorGraph) -> Result<Sweep>,
}

pub(super) const WORKLOADS: [Workload; 4] = [
    Workload {
        command: "sample",
        models: ["edwards-anderson:32x32x32,coupling=0.6,periodic", "edwards-anderson:8x8x8,coupling=0.6,periodic"],
        time: of_chains,
    },
    Workload {
        command: "sample",
        models: ["spin-glass:24x24x24,sigma=1,states=3", "spin-glass:6x6x6,sigma=1,states=3"],
        time: of_chains,
    },
    Workload {
        command: "best",
        models: ["spin-glass:200x200,sigma=1,states=8", "spin-glass:12x12,sigma=1,states=8"],
        time: of_the_ascent,
    },
    Workload {
        command: "decode",
        models: ["ising:12x12x12,coupling=1,periodic", "ising:4x4x4,coupling=1,periodic"],
        time: of_min_sum,
    },
];

fn least_of_repeats(seconds: impl Fn() -> Result<f64>) -> Result<f64> {
    (0..REPEATS).try_fold(f64::INFINITY, |least, _| Ok(least.min(seconds()?)))
}

/// One group's sweep, with its share of the transfers and of the measurements of the energy.
fn of_chains(backend: &Backend, factor_graph: FactorGraph) -> Result<Sweep> {
    let model = Arc::new(SampledModel::new(factor_graph)?);
    let (kernels, difference) = chains::agreement(backend, &model)?;
    Ok(Sweep {
        kernels,
        seconds: least_of_repeats(|| Ok(sampling::speed(backend, &model, &Watch::default())?.recip()))?,
        updates: CHAINS * model.graph.variables(),
        bytes: 8 * model.sums_length(),
        belief_difference: Some(difference),
    })
}

/// A pass each way. Each reads the tables, and reads and writes the dual variables.
fn of_the_ascent(backend: &Backend, factor_graph: FactorGraph) -> Result<Sweep> {
    Ok(Sweep {
        kernels: "ascent",
        seconds: least_of_repeats(|| search::timed_sweep(backend, &factor_graph, &Watch::default()))?,
        updates: 2 * factor_graph.graph.variables(),
        bytes: 8 * (factor_graph.tables.stored_costs().len() + 2 * factor_graph.graph.factor_values.total()),
        belief_difference: None,
    })
}

/// A whole run of min-sum on many shots. An update reads and writes one message of 16 bits.
fn of_min_sum(backend: &Backend, factor_graph: FactorGraph) -> Result<Sweep> {
    let trial = min_sum::Trial::on(&factor_graph.graph, 0);
    let (found, _) = trial.run(backend)?;
    let (expected, _) = trial.run(&Backend::Reference)?;
    Ok(Sweep {
        kernels: min_sum::KERNELS,
        seconds: least_of_repeats(|| Ok(trial.run(backend)?.1))?,
        updates: trial.updates(),
        bytes: 4 * trial.updates(),
        belief_difference: Some(min_sum::share_that_differs(&found, &expected)),
    })
}

impl Workload {
    pub fn measure(&self, machine: &str, backend: &Backend, quick: bool) -> Result<SweepRow> {
        let name = self.models[usize::from(quick)];
        let sweep = (self.time)(backend, Model::load(name)?.factor_graph)?;
        Ok(SweepRow {
            machine: machine.into(),
            command: self.command.into(),
            model: name.into(),
            device: backend.name(),
            kernels: sweep.kernels.into(),
            software: matches!(backend, Backend::Gpu(gpu) if gpu.adapter.is_software()),
            ns_per_update: 1e9 * sweep.seconds / sweep.updates as f64,
            copy_share: copy_bandwidth(backend, sweep.bytes / 2)?.map(|copy| sweep.bytes as f64 / sweep.seconds / copy),
            belief_difference: sweep.belief_difference,
        })
    }
}

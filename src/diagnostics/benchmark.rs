//! The fixed workloads of `bethe bench`, and how each is measured.

use std::sync::Arc;

use super::bandwidth::copy_bandwidth;
use super::check::Outcome;
use super::report::{Benchmark, Row};
use super::{cpu_description, sweeps, time_iterations};
use crate::backends::gpu::{Gpu, Traffic};
use crate::backends::{Backend, Device, Kernels};
use crate::driver::{Method, Status};
use crate::engine::{Algorithm, Form, Problem, Update};
use crate::error::{ErrorKind, Result};
use crate::model::Model;
use crate::queries::{Options, Threads};

struct Workload {
    /// In full, and for a smoke test.
    models: [&'static str; 2],
    /// The solver and the kernels whose iterations are timed. The certified answer always comes from `auto`.
    update: Update,
    kernels: Kernels,
    tolerance: f64,
}

const fn workload(update: Update, models: [&'static str; 2]) -> Workload {
    Workload { models, update, kernels: Kernels::Auto, tolerance: 1e-6 }
}

/// With those of `sweeps`, these reach every kernel family.
const WORKLOADS: [Workload; 8] = [
    workload(
        Update::Sweep,
        [
            "edwards-anderson:96x96x96,coupling=0.3,field=0.5,periodic",
            "edwards-anderson:12x12x12,coupling=0.3,field=0.5,periodic",
        ],
    ),
    workload(Update::Admm, ["spin-glass:50x50x50,sigma=5", "spin-glass:12x12x12,sigma=5"]),
    workload(Update::Propagation, ["spin-glass:50x50x50,sigma=1", "spin-glass:12x12x12,sigma=1"]),
    workload(Update::Admm, ["spin-glass:100x100,sigma=1,states=8", "spin-glass:12x12,sigma=1,states=8"]),
    Workload {
        kernels: Kernels::Dense,
        ..workload(Update::Admm, ["spin-glass:100x100,sigma=1,states=4", "spin-glass:12x12,sigma=1,states=4"])
    },
    workload(
        Update::Sweep,
        ["potts:150x150,states=32,coupling=1,field=0.5", "potts:12x12,states=32,coupling=1,field=0.5"],
    ),
    Workload {
        tolerance: 1e-4,
        ..workload(Update::Admm, ["sensors:sigma=0.02,reach=0.2", "sensors:sigma=0.05,reach=0.3,count=12,steps=5"])
    },
    workload(
        Update::Admm,
        ["quantum-ising:30x30,hx=1.05,hz=0.5,coupling=1", "quantum-ising:6x6,hx=1.05,hz=0.5,coupling=1"],
    ),
];
const AGREEMENT_ITERATIONS: u64 = 10;

impl Benchmark {
    /// Runs the workloads on the device and threads of `options`, where [`Device::Auto`] stands for
    /// the reference path, the CPU and every adapter. `quick` shrinks them to a smoke test.
    /// `label` names this machine in merged tables.
    ///
    /// # Errors
    /// If the options are out of range, or a workload cannot run on the CPU.
    pub fn run(label: &str, options: &Options, quick: bool) -> Result<Self> {
        let gpus = || super::own_adapters().into_iter().map(|adapter| Device::Adapter(adapter.index));
        let devices: Vec<Device> = match options.settings.device {
            Device::Auto => [Device::Reference, Device::Cpu].into_iter().chain(gpus()).collect(),
            device => vec![device],
        };
        options.monitor.begin("benchmarking", (WORKLOADS.len() + sweeps::WORKLOADS.len()) * devices.len());
        let mut failures = Vec::new();
        // One adapter's failure must not cost the rows of the other devices.
        let mut survive = |outcome: Result<()>| {
            options.monitor.advance(1);
            match outcome {
                Err(error) if error.kind() == ErrorKind::Gpu && devices.len() > 1 => failures.push(error.to_string()),
                outcome => outcome?,
            }
            Ok(())
        };
        let mut rows = Vec::new();
        for workload in &WORKLOADS {
            let name = workload.models[usize::from(quick)];
            let model = Model::load(name)?;
            let Some(problem) = super::core_of(&model, &crate::model::Evidence::new(), &Options::new())? else {
                continue;
            };
            let expected =
                Outcome::of(&Backend::Reference, &problem, workload.update, Kernels::Auto, AGREEMENT_ITERATIONS)?;
            for &device in &devices {
                let mut own = Options::new().device(device).threads(options.threads).tolerance(workload.tolerance);
                own.settings.gpu_buffer_limit = options.settings.gpu_buffer_limit;
                own.validate()?;
                let job =
                    Job { label, name, model: &model, problem: &problem, workload, options: own, expected: &expected };
                let has_kernels =
                    workload.kernels == Kernels::Auto || !matches!(device, Device::Cpu | Device::Reference);
                let measure = || has_kernels.then(|| job.measure(if quick { 2 } else { 5 })).transpose();
                survive(Threads::new(options, &problem)?.install(measure).map(|row| rows.extend(row)))?;
            }
        }
        let mut other_rows = Vec::new();
        for (workload, &device) in
            sweeps::WORKLOADS.iter().flat_map(|own| devices.iter().map(move |device| (own, device)))
        {
            let measure = || workload.measure(label, &open(device, options)?, quick);
            survive(Threads::for_many(options)?.install(measure).map(|row| other_rows.push(row)))?;
        }
        Ok(Self::of(rows, other_rows, failures))
    }
}

fn open(device: Device, options: &Options) -> Result<Backend> {
    Ok(match device {
        Device::Reference => Backend::Reference,
        Device::Cpu => Backend::Cpu,
        device => Backend::Gpu(Arc::new(Gpu::open(device, options.settings.gpu_buffer_limit)?)),
    })
}

/// Some runs to a certified answer.
#[derive(Clone, Copy)]
struct Runs {
    /// The least, the median and the most.
    seconds: [f64; 3],
    /// What the first run spent outside the kernels, from building the model on, and its traffic.
    outside_seconds: f64,
    traffic: Option<Traffic>,
}

struct Job<'a> {
    label: &'a str,
    name: &'a str,
    model: &'a Model,
    problem: &'a Problem,
    workload: &'a Workload,
    options: Options,
    expected: &'a Outcome,
}

impl Job<'_> {
    fn measure(&self, repeats: usize) -> Result<Row> {
        let Workload { update, kernels, .. } = *self.workload;
        let solver = Method::of(Algorithm::Common(update));
        let timing = time_iterations(self.model, &self.options.clone().method(solver).kernels(kernels), repeats)?;
        let bytes = least_traffic(self.problem, update, kernels);
        let backend = open(self.options.settings.device, &self.options)?;
        let is_reference = matches!(backend, Backend::Reference);
        let bandwidth = (!is_reference).then(|| bytes as f64 / timing.seconds[1]);
        let copy_bandwidth = copy_bandwidth(&backend, bytes / 2)?;
        let found = (!is_reference)
            .then(|| Outcome::of(&backend, self.problem, update, kernels, AGREEMENT_ITERATIONS))
            .transpose()?;
        let runs = if is_reference { None } else { self.time_to_certificate(repeats)? };
        Ok(Row {
            machine: self.label.into(),
            model: self.name.into(),
            solver,
            driver: if let Backend::Gpu(gpu) = &backend { gpu.adapter.driver.clone() } else { cpu_description() },
            software: matches!(&backend, Backend::Gpu(gpu) if gpu.adapter.is_software()),
            ns_per_edge: timing.nanoseconds_per_factor(),
            bandwidth_gb_per_second: bandwidth.map(|bandwidth| 1e-9 * bandwidth),
            copy_gb_per_second: copy_bandwidth.map(|bandwidth| 1e-9 * bandwidth),
            copy_share: bandwidth.zip(copy_bandwidth).map(|(own, copy)| own / copy),
            traffic: runs.and_then(|runs| runs.traffic),
            certified_seconds: runs.map(|runs| runs.seconds),
            outside_kernels_seconds: runs.map(|runs| runs.outside_seconds),
            belief_difference: found.map(|found| found.belief_difference(self.expected)),
            timing,
        })
    }

    /// Slow runs get fewer repeats. `None` if one does not converge.
    fn time_to_certificate(&self, repeats: usize) -> Result<Option<Runs>> {
        let mut solver = crate::queries::Solver::new(self.model, &self.options)?;
        let mut times = Vec::new();
        let mut first = None;
        while times.len() < repeats && times.iter().sum::<f64>() < 3.0 {
            let solution = solver.solve()?;
            if solution.status() != Status::Converged {
                return Ok(None);
            }
            times.push(solution.solve_seconds());
            let whole = solution.build_seconds() + solution.solve_seconds();
            first.get_or_insert((whole - solver.engines.time_in_kernels.as_secs_f64(), solver.engines.traffic()));
        }
        times.sort_by(f64::total_cmp);
        let seconds = [0, times.len() / 2, times.len() - 1].map(|at| times[at]);
        Ok(first.map(|(outside_seconds, traffic)| Runs { seconds, outside_seconds, traffic }))
    }
}

/// The bytes that an iteration must move in f32: each table read once, and the state read and written once.
fn least_traffic(problem: &Problem, update: Update, kernels: Kernels) -> usize {
    let graph = &problem.graph;
    let is_binary = problem.form == Form::LogOdds;
    let slot_values =
        problem.form.slot_span(graph, 0..graph.factors()).len() * if update == Update::Admm { 3 } else { 1 };
    let (tables, beliefs) = if is_binary {
        (problem.tables.count(), graph.variables())
    } else {
        (problem.tables.stored_costs().len(), graph.values.total())
    };
    let joint_beliefs = if kernels == Kernels::Dense { problem.entries() } else { 0 };
    4 * (tables + 2 * (slot_values + joint_beliefs) + 3 * beliefs)
}

//! The fixed workloads of `bethe bench`, and how each is measured.

use std::sync::Arc;
use std::time::Instant;

use rayon::prelude::*;

use super::check::Outcome;
use super::report::{Benchmark, Row};
use super::{adapters, cpu_description, time_iterations};
use crate::backends::gpu::{self, Gpu};
use crate::backends::{Backend, Device, Kernels};
use crate::driver::{Method, Status};
use crate::engine::{Algorithm, Form, Problem, Update};
use crate::error::{ErrorKind, Result};
use crate::model::Model;
use crate::queries::{Options, Threads};

struct Workload {
    full: &'static str,
    quick: &'static str,
    /// The solver whose iterations are timed. The certified answer always comes from `auto`.
    update: Update,
    tolerance: f64,
}

const WORKLOADS: [Workload; 5] = [
    Workload {
        full: "spin-glass:50x50x50,sigma=5",
        quick: "spin-glass:12x12x12,sigma=5",
        update: Update::Admm,
        tolerance: 1e-6,
    },
    Workload {
        full: "spin-glass:50x50x50,sigma=1",
        quick: "spin-glass:12x12x12,sigma=1",
        update: Update::Propagation,
        tolerance: 1e-6,
    },
    Workload {
        full: "spin-glass:100x100,sigma=1,states=8",
        quick: "spin-glass:12x12,sigma=1,states=8",
        update: Update::Admm,
        tolerance: 1e-6,
    },
    Workload {
        full: "sensors:sigma=0.02,reach=0.2",
        quick: "sensors:sigma=0.05,reach=0.3,count=12,steps=5",
        update: Update::Admm,
        tolerance: 1e-4,
    },
    Workload {
        full: "quantum-ising:30x30,hx=1.05,hz=0.5,coupling=1",
        quick: "quantum-ising:6x6,hx=1.05,hz=0.5,coupling=1",
        update: Update::Admm,
        tolerance: 1e-6,
    },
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
        let every =
            || [Device::Reference, Device::Cpu].into_iter().chain((0..adapters().len()).map(Device::Adapter)).collect();
        let devices: Vec<Device> =
            if options.settings.device == Device::Auto { every() } else { vec![options.settings.device] };
        options.monitor.begin("benchmarking", WORKLOADS.len() * devices.len());
        let mut rows = Vec::new();
        let mut failures = Vec::new();
        for workload in &WORKLOADS {
            let name = if quick { workload.quick } else { workload.full };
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
                let job = Job {
                    label,
                    name,
                    model: &model,
                    problem: &problem,
                    update: workload.update,
                    options: own,
                    expected: &expected,
                };
                match Threads::new(options, &problem)?.install(|| job.measure(if quick { 2 } else { 5 })) {
                    Ok(row) => rows.push(row),
                    Err(error) if error.kind() == ErrorKind::Gpu && devices.len() > 1 => {
                        failures.push(error.to_string())
                    }
                    Err(error) => return Err(error),
                }
                options.monitor.advance(1);
            }
        }
        Ok(Self::of(rows, failures))
    }
}

struct Job<'a> {
    label: &'a str,
    name: &'a str,
    model: &'a Model,
    problem: &'a Problem,
    update: Update,
    options: Options,
    expected: &'a Outcome,
}

impl Job<'_> {
    fn measure(&self, repeats: usize) -> Result<Row> {
        let solver = Method::of(Algorithm::Common(self.update));
        let timing = time_iterations(self.model, &self.options.clone().method(solver), repeats)?;
        let bytes = least_traffic(self.problem, self.update);
        let (backend, driver, copy_bandwidth) = match self.options.settings.device {
            Device::Reference => (Backend::Reference, cpu_description(), None),
            Device::Cpu => (Backend::Cpu, cpu_description(), Some(cpu_copy_bandwidth(bytes / 2))),
            device => {
                let gpu = Arc::new(Gpu::open(device, self.options.settings.gpu_buffer_limit)?);
                (Backend::Gpu(gpu.clone()), gpu.adapter.driver.clone(), Some(gpu::copy_bandwidth(&gpu, bytes / 2)?))
            }
        };
        let is_reference = matches!(backend, Backend::Reference);
        let found = (!is_reference)
            .then(|| Outcome::of(&backend, self.problem, self.update, Kernels::Auto, AGREEMENT_ITERATIONS))
            .transpose()?;
        let runs = if is_reference { None } else { self.time_to_certificate(repeats)? };
        Ok(Row {
            machine: self.label.into(),
            model: self.name.into(),
            solver,
            driver,
            software: matches!(&backend, Backend::Gpu(gpu) if gpu.adapter.is_software()),
            ns_per_edge: timing.nanoseconds_per_factor(),
            bandwidth_gb_per_second: (!is_reference).then(|| 1e-9 * bytes as f64 / timing.seconds[1]),
            copy_gb_per_second: copy_bandwidth.map(|bandwidth| 1e-9 * bandwidth),
            certified_seconds: runs.map(|(certified, _)| certified),
            outside_kernels_seconds: runs.map(|(_, outside)| outside),
            belief_difference: found.map(|found| found.belief_difference(self.expected)),
            timing,
        })
    }

    /// The least, median and most over repeats, of which slow runs get fewer; and all that the first spent outside
    /// the kernels, from building the model on.
    fn time_to_certificate(&self, repeats: usize) -> Result<Option<([f64; 3], f64)>> {
        let mut solver = crate::queries::Solver::new(self.model, &self.options)?;
        let mut times = Vec::new();
        let mut outside = None;
        while times.len() < repeats && times.iter().sum::<f64>() < 3.0 {
            let solution = solver.solve()?;
            if solution.status() != Status::Converged {
                return Ok(None);
            }
            times.push(solution.solve_seconds());
            let whole = solution.build_seconds() + solution.solve_seconds();
            outside.get_or_insert(whole - solver.engines.time_in_kernels.as_secs_f64());
        }
        times.sort_by(f64::total_cmp);
        Ok(Some([0, times.len() / 2, times.len() - 1].map(|at| times[at])).zip(outside))
    }
}

/// The bytes that an iteration must move in f32: each table read once, and the state read and written once.
fn least_traffic(problem: &Problem, update: Update) -> usize {
    let graph = &problem.graph;
    let is_binary = problem.form == Form::LogOdds;
    let slot_values =
        problem.form.slot_span(graph, 0..graph.factors()).len() * if update == Update::Admm { 3 } else { 1 };
    let (tables, beliefs) = if is_binary {
        (problem.tables.count(), graph.variables())
    } else {
        (problem.tables.stored_costs().len(), graph.values.total())
    };
    4 * (tables + 2 * slot_values + 3 * beliefs)
}

/// The bytes a second that the current threads read and write in a plain copy, at best.
fn cpu_copy_bandwidth(bytes: usize) -> f64 {
    const PIECE: usize = 1 << 16;
    let source = vec![1u8; bytes];
    let mut destination = vec![2u8; bytes];
    let mut time = || {
        let started = Instant::now();
        destination
            .par_chunks_mut(PIECE)
            .zip(source.par_chunks(PIECE))
            .for_each(|(to, from)| std::hint::black_box(to).copy_from_slice(from));
        started.elapsed().as_secs_f64()
    };
    2.0 * bytes as f64 / (0..10).map(|_| time()).fold(f64::INFINITY, f64::min)
}

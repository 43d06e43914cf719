//! Calibrates `src/cost_model.rs`: `cargo bench --bench cost_model`.
//!
//! Each row runs one kind of work on one thread, and divides its time by the estimate. If all ratios are alike, only
//! the machine's speed differs, which does no harm. A ratio that stands out names the constants to scale.

#[expect(dead_code)]
#[path = "../src/cost_model.rs"]
mod cost_model;

use std::time::{Duration, Instant};

use bethe::diagnostics::{cpu_description, time_iterations};
use bethe::internal::expected_seconds;
use bethe::{Checks, Device, Method, Model, ModelBuilder, Options, Result};

const REPEATS: usize = 3;

fn options() -> Options {
    Options::new().device(Device::Cpu).threads(1).checks(Checks::Free)
}

fn least_seconds<T>(mut work: impl FnMut() -> Result<T>) -> Result<f64> {
    let mut least = f64::INFINITY;
    for _ in 0..REPEATS {
        let started = Instant::now();
        work()?;
        least = least.min(started.elapsed().as_secs_f64());
    }
    Ok(least)
}

fn solving(model: &Model, options: Options) -> Result<f64> {
    least_seconds(|| bethe::solve(model, &options))
}

fn report(constants: &str, estimated: f64, measured: f64) {
    println!("{constants:52}{:12.3}{:12.3}{:8.2}", 1e3 * estimated, 1e3 * measured, measured / estimated);
}

fn entries(model: &Model) -> f64 {
    (model.factors() * model.states(0).pow(2)) as f64
}

fn bethe_runs() -> Result<()> {
    report("RUN", cost_model::RUN, solving(&Model::load("spin-glass:3x3,sigma=1")?, options())?);
    let spins = Model::load("spin-glass:40x40x40,sigma=1")?;
    let labels = Model::load("spin-glass:20x20x20,sigma=1,states=4")?;
    let sweeps = [
        ("BINARY_SWEEP_PER_ENTRY", cost_model::BINARY_SWEEP_PER_ENTRY, &spins),
        ("GENERAL_SWEEP_PER_ENTRY", cost_model::GENERAL_SWEEP_PER_ENTRY, &labels),
    ];
    for (name, each, model) in sweeps {
        report(name, each * entries(model), time_iterations(model, &options(), REPEATS)?.seconds[0]);
    }
    let without_sweeps = solving(&labels, options().max_iterations(0))?;
    report("RUN_PER_ENTRY, CERTIFICATE_PER_ENTRY", cost_model::RUN_PER_ENTRY * entries(&labels), without_sweeps);
    Ok(())
}

fn presolve() -> Result<()> {
    const CHECKS: usize = 20_000;
    let mut builder = ModelBuilder::new();
    (0..3 * CHECKS + 1).try_for_each(|_| builder.add_variable(2).map(drop))?;
    (0..CHECKS).try_for_each(|check| builder.add_parity(&[0, 1, 2, 3].map(|place| 3 * check + place), false))?;
    let estimated = cost_model::PRESOLVE_PER_SLOT * 4.0 * CHECKS as f64;
    report("PRESOLVE_PER_SLOT", estimated, solving(&builder.build(), options())?);
    Ok(())
}

fn exact_answers() -> Result<()> {
    for name in ["spin-glass:12x12,sigma=1", "spin-glass:18x18,sigma=1", "spin-glass:8x8,sigma=1,states=5"] {
        let model = Model::load(name)?;
        let [estimated, _] = expected_seconds(&bethe::solve(&model, &options().checks(Checks::Thorough))?);
        let measured = solving(&model, options().method(Method::Exact))?;
        report(&format!("CONTRACTION*, on {name}"), estimated.unwrap_or(f64::NAN), measured);
    }
    let qubits = Model::load("heisenberg:3x3,coupling=1")?;
    let estimated = cost_model::DIAGONALISING_PER_CUBE * 512f64.powi(3);
    report("DIAGONALISING_PER_CUBE", estimated, solving(&qubits, options().method(Method::Exact))?);
    Ok(())
}

/// The least time limit, to within a factor of √2, with which a first round of windows covers the model.
fn windows() -> Result<()> {
    let model = Model::load("spin-glass:20x20x20,sigma=1")?;
    let [_, estimated] = expected_seconds(&bethe::solve(&model, &options().checks(Checks::Thorough))?);
    for seconds in (0..30).map(|step| 0.01 * 2f64.sqrt().powi(step)) {
        if bethe::solve(&model, &options().refine(Duration::from_secs_f64(seconds)))?.last_change().is_some() {
            report("*WINDOW*, SURROUNDINGS_*, LINEAR_BOUNDS_*", estimated.unwrap_or(f64::NAN), seconds);
            break;
        }
    }
    Ok(())
}

/// An iteration of the search is a millisecond of estimated work on models as small as these.
fn searches() -> Result<()> {
    const ITERATIONS: u64 = 500;
    let models = [
        ("REPLICAS_*, MOVE_*, FUSION_*", "edwards-anderson:12x12x12,coupling=1,periodic"),
        ("HEAT_BATH_*, *ASCENT_*, ROUNDING_*", "spin-glass:10x10x10,sigma=5,states=3"),
    ];
    for (constants, name) in models {
        let model = Model::load(name)?;
        let search = || bethe::best_state(&model, &options().max_iterations(ITERATIONS));
        report(constants, 1e-3 * search()?.iterations() as f64, least_seconds(search)?);
    }
    Ok(())
}

fn sampling() -> Result<()> {
    const SWEEPS: u64 = 100;
    const DRAWS: usize = 50_000;
    let lattice = Model::load("edwards-anderson:30x30x30,coupling=0.3")?;
    let estimated = cost_model::CHAINS_PER_SLOT_VALUE * 4.0 * lattice.factors() as f64 * SWEEPS as f64;
    let chains = options().exact_draws(false).max_iterations(SWEEPS);
    // A run that must repeat has two groups of chains, unless the model is as large as this.
    report("CHAINS_PER_SLOT_VALUE", estimated, least_seconds(|| bethe::sample(&lattice, &chains))?);
    let strip = Model::load("spin-glass:40x4,sigma=1")?;
    let estimated = cost_model::EXACT_DRAW_PER_VARIABLE * (strip.variables() * DRAWS) as f64;
    report("EXACT_DRAW_PER_VARIABLE", estimated, least_seconds(|| bethe::sample(&strip, &options().draws(DRAWS)))?);
    Ok(())
}

fn main() -> Result<()> {
    println!("{}\n{:52}{:>12}{:>12}{:>8}", cpu_description(), "constants", "estimate, ms", "clock, ms", "ratio");
    [bethe_runs, presolve, exact_answers, windows, searches, sampling].into_iter().try_for_each(|rows| rows())
}

//! Time and memory on large lattices: `cargo bench --bench large`. It needs 11 GiB.
//!
//! Each run is a process of its own, so that its peak memory is its own. That figure needs Linux.

use std::process::Command;
use std::time::Instant;

use bethe::diagnostics::adapters;
use bethe::{Model, Options, Result};

const GLASS: &str = "spin-glass:256x256x256,sigma=1";
const SPINS: &str = "edwards-anderson:512x512x512,coupling=0.3,field=0.5,periodic";
const POTTS: &str = "potts:256x256x256,states=3,coupling=0.4,field=0.1,periodic";
const LABELS: usize = 16;

fn peak_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    kibibytes.parse().ok().map(|kibibytes: f64| 1024.0 * kibibytes)
}

fn run(name: &str, solver: &str, device: &str) -> Result<()> {
    let options = Options::new().method(solver.parse()?).device(device.parse()?);
    let model = Model::load(name)?;
    // The ADMM would take hundreds of iterations, and has its peak in the certificate after any number.
    let solution = bethe::solve(&model, &if solver == "auto" { options } else { options.max_iterations(2) })?;
    let memory = peak_bytes().map_or("unknown".into(), |bytes| format!("{:.1}", bytes / model.factors() as f64));
    println!("{name}, {solver} on {}", solution.device());
    println!(
        "  {} after {} iterations: {:.1} s to build, {:.1} s to solve; {memory} bytes an edge at the peak",
        solution.status(),
        solution.iterations(),
        solution.build_seconds(),
        solution.solve_seconds()
    );
    Ok(())
}

/// The best state of a square image, for a fixed amount of work on each pixel.
fn search(side: usize) -> Result<()> {
    let unary = (0..side * side * LABELS).map(|at| (at as f64).sin()).collect();
    let smooth = (0..LABELS * LABELS).map(|entry| 0.1 * (entry / LABELS).abs_diff(entry % LABELS).min(4) as f64);
    let model = Model::lattice(&[side, side], false, LABELS, unary, smooth.collect())?;
    let started = Instant::now();
    let best = bethe::best_state(&model, &Options::new().max_iterations(100))?;
    let seconds = started.elapsed().as_secs_f64();
    let memory = peak_bytes().map_or("unknown".into(), |bytes| format!("{:.0}", bytes / 1e6));
    println!(
        "the best state of {side} x {side} with {LABELS} labels: {} in {seconds:.1} s; {memory} MB",
        best.status()
    );
    Ok(())
}

fn in_own_process(arguments: &[&str]) {
    let ran = std::env::current_exe().and_then(|this| Command::new(this).args(arguments).status());
    assert!(ran.is_ok_and(|status| status.success()), "{arguments:?} failed");
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    match &arguments[..] {
        [name, solver, device] => return run(name, solver, device),
        [side] => return search(side.parse().expect("a side in pixels")),
        _ => {}
    }
    let on_cpu = [[SPINS, "auto", "cpu"], [POTTS, "auto", "cpu"], [GLASS, "auto", "cpu"], [GLASS, "badmm", "cpu"]];
    for arguments in on_cpu.into_iter().chain(adapters().first().map(|_| [GLASS, "badmm", "gpu"])) {
        in_own_process(&arguments);
    }
    for side in ["316", "1000"] {
        in_own_process(&[side]);
    }
    Ok(())
}

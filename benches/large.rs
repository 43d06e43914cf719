//! Time and memory at 256x256x256, beside 64x64x64: `cargo bench --bench large`. It needs 6 GiB.
//!
//! Each run is a process of its own, so that its peak memory is its own. That figure needs Linux.

use std::process::Command;

use bethe::diagnostics::{adapters, time_iterations};
use bethe::{Model, Options, Result};

fn peak_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    kibibytes.parse().ok().map(|kibibytes: f64| 1024.0 * kibibytes)
}

fn run(solver: &str, device: &str) -> Result<()> {
    let options = Options::new().method(solver.parse()?).device(device.parse()?);
    let small = time_iterations(&Model::load("spin-glass:64x64x64,sigma=1")?, &options, 5)?.nanoseconds_per_factor();
    let model = Model::load("spin-glass:256x256x256,sigma=1")?;
    // The ADMM would take hundreds of iterations, and has its peak in the certificate after any number.
    let solution =
        bethe::solve(&model, &if solver == "auto" { options.clone() } else { options.clone().max_iterations(2) })?;
    let memory = peak_bytes().map_or("unknown".into(), |bytes| format!("{:.1}", bytes / model.factors() as f64));
    println!("{solver} on {}", solution.device());
    println!(
        "  {} after {} iterations: {:.1} s to build, {:.1} s to solve",
        solution.status(),
        solution.iterations(),
        solution.build_seconds(),
        solution.solve_seconds()
    );
    drop(solution);
    let large = time_iterations(&model, &options, 3)?.nanoseconds_per_factor();
    println!(
        "  {memory} bytes an edge at the peak; {large:.2} ns per edge and iteration, {:.2} x that at 64x64x64",
        large / small
    );
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if let [solver, device] = &arguments[..] {
        return run(solver, device);
    }
    for arguments in [["auto", "cpu"], ["badmm", "cpu"]].into_iter().chain(adapters().first().map(|_| ["badmm", "gpu"]))
    {
        let ran = std::env::current_exe().and_then(|this| Command::new(this).args(arguments).status());
        assert!(ran.is_ok_and(|status| status.success()), "{arguments:?} failed");
    }
    Ok(())
}

//! Solves every model in a folder, and scores it against the answers beside it.
//!
//!     cargo run --release --example score -- FOLDER [SOLVER] [DEVICE] [--refine SECONDS]
//!
//! For `NAME.uai` it uses `NAME.uai.evid`, `NAME.uai.MAR` and `NAME.uai.PR` where they exist.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bethe::{Checks, Evidence, Model, Options, Solution, Solver, Status};

const TIME_LIMIT: Duration = Duration::from_secs(10);

fn beside(model: &Path, extension: &str) -> PathBuf {
    format!("{}.{extension}", model.display().to_string().trim_end_matches(".gz")).into()
}

/// The numbers in an answer file.
fn numbers(path: &Path) -> Option<Vec<f64>> {
    Some(std::fs::read_to_string(path).ok()?.split_whitespace().filter_map(|word| word.parse().ok()).collect())
}

/// The mean over variables of the largest error in a probability. `None` if the file is not of this model.
fn marginal_error(solution: &Solution, numbers: &[f64]) -> Option<f64> {
    let variables = solution.model().variables();
    // Older files start with a number of cases, so count from the end.
    let mut rest = &numbers[numbers.len().checked_sub(variables + solution.marginals().len())?..];
    let mut sum = 0.0;
    for found in (0..variables).map(|variable| solution.marginal(variable)) {
        let expected = rest.split_off(..=found.len()).filter(|row| row[0] == found.len() as f64)?;
        sum += found.iter().zip(&expected[1..]).map(|(found, expected)| (found - expected).abs()).fold(0.0, f64::max);
    }
    Some(sum / variables as f64)
}

fn remarks(solution: &Solution) -> String {
    if solution.is_exact() {
        return "exact".into();
    }
    let lower = solution.log_z_lower().map(|bound| format!("ln Z >= {bound:.2}"));
    let upper = solution.log_z_upper().map(|bound| format!("ln Z <= {bound:.2}"));
    let warnings = solution.warnings().iter().map(ToString::to_string);
    lower.into_iter().chain(upper).chain(warnings).collect::<Vec<_>>().join(", ")
}

fn solve(path: &Path, options: &Options) -> bethe::Result<Solution> {
    let model = Model::load(path)?;
    let mut solver = Solver::new(&model, options)?;
    if beside(path, "evid").exists() {
        solver.set_evidence(Evidence::load(beside(path, "evid"), &model)?)?;
    }
    solver.solve()
}

fn run() -> Result<(), Box<dyn Error>> {
    let mut arguments: Vec<String> = std::env::args().skip(1).collect();
    let mut options = Options::new().checks(Checks::Thorough).time_limit(TIME_LIMIT);
    if let Some(at) = arguments.iter().position(|word| word == "--refine") {
        let seconds = arguments.get(at + 1).and_then(|word| Duration::try_from_secs_f64(word.parse().ok()?).ok());
        let limit = seconds.ok_or("--refine takes a number of seconds")?;
        options = options.refine(limit).time_limit(TIME_LIMIT.saturating_add(limit));
        arguments.drain(at..at + 2);
    }
    let folder = arguments.first().ok_or("usage: score FOLDER [SOLVER] [DEVICE] [--refine SECONDS]")?;
    let word = |at: usize| arguments.get(at).map_or("auto", String::as_str);
    let options = options.method(word(1).parse()?).device(word(2).parse()?);

    let entries = std::fs::read_dir(folder).map_err(|cause| format!("{folder}: {cause}"))?;
    let mut paths: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| [".uai", ".uai.gz", ".fg"].iter().any(|end| path.to_string_lossy().ends_with(end)));
    paths.sort();

    println!(
        "{:34} {:16} {:>8} {:>12} {:>11} {:>15}  remarks",
        "model", "status", "seconds", "ln Z", "ln Z error", "marginal error"
    );
    let mut converged = 0;
    for path in &paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let started = Instant::now();
        let solution = match solve(path, &options) {
            Ok(solution) => solution,
            Err(error) => {
                println!("{name:34} error: {error}");
                continue;
            }
        };
        let seconds = started.elapsed().as_secs_f64();
        converged += usize::from(solution.status() == Status::Converged);
        let shown = |error: Option<f64>| {
            error.filter(|error| error.is_finite()).map_or("-".into(), |error| format!("{error:.4}"))
        };
        let exact_log_z = numbers(&beside(path, "PR"))
            .and_then(|numbers| numbers.last().map(|log10| log10 * std::f64::consts::LN_10));
        let log_z_error = shown(exact_log_z.map(|exact| solution.log_z() - exact));
        let marginal_error =
            shown(numbers(&beside(path, "MAR")).and_then(|numbers| marginal_error(&solution, &numbers)));
        println!(
            "{name:34} {:16} {seconds:8.4} {:>12} {log_z_error:>11} {marginal_error:>15}  {}",
            solution.status(),
            shown(Some(solution.log_z())),
            remarks(&solution)
        );
    }
    println!("{converged} of {} converged", paths.len());
    Ok(())
}

fn main() {
    if let Err(error) = run() {
        eprintln!("error: {error}");
        std::process::exit(1);
    }
}

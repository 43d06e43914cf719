//! What a run leaves behind: its files and its exit code.

use std::path::{Path, PathBuf};

use crate::command::ExitCode;
use crate::command::job;
use crate::command::stopping::INTERRUPTED;
use crate::{Result, ResultFormat, Series, Solution, Status};

/// The one name of a file, whether or not it exists yet.
fn resolved(path: &Path) -> PathBuf {
    let in_its_folder = || Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_its_folder).unwrap_or_else(|| path.to_owned())
}

/// Fails if the run would write over a file that it needs.
pub fn refuse_clashes<'a>(
    mut outputs: impl Iterator<Item = &'a PathBuf>,
    inputs: impl Iterator<Item = &'a PathBuf>,
    checkpoint: Option<&'a PathBuf>,
) -> Option<ExitCode> {
    let inputs = inputs.filter(|path| path.exists()).map(|path| (path, "an input of the run"));
    let needed: Vec<_> = inputs.chain(checkpoint.map(|path| (path, "the run's checkpoint"))).collect();
    let clash = outputs.find_map(|output| {
        needed.iter().find(|(path, _)| resolved(path) == resolved(output)).map(|&(_, what)| (output, what))
    });
    let (path, what) = clash?;
    Some(job::fail(
        2,
        format!("{}: this is {what}, and the results would replace it; choose another name", path.display()),
    ))
}

pub fn note_unwritten(path: &Path, status: Status) {
    job::note(format!("{} was not written, since the run ended as {status}", path.display()));
}

/// One file that fails does not cost the others, unless ranks are still sending their pieces of it.
pub fn save_solution(
    solution: &Solution,
    paths: &[PathBuf],
    formats: &[ResultFormat],
    plot: Option<&PathBuf>,
) -> Result<()> {
    let mut outcomes = Vec::new();
    for (path, format) in paths.iter().zip(formats) {
        if !format.can_report(solution) {
            note_unwritten(path, solution.status());
        } else if job::ranks().are_many() {
            solution.save(path)?;
        } else {
            outcomes.push(solution.save(path));
        }
    }
    outcomes.extend(plot.filter(|_| job::ranks().is_first()).map(|path| solution.plot(path)));
    outcomes.into_iter().collect()
}

/// One file that fails does not cost the others.
pub fn save_series(series: &Series, paths: &[PathBuf], plot: Option<&PathBuf>) -> Result<()> {
    let outcomes: Vec<_> =
        paths.iter().map(|path| series.save(path)).chain(plot.map(|path| series.plot(path))).collect();
    outcomes.into_iter().collect()
}

pub fn exit_code(status: Status) -> ExitCode {
    match status {
        Status::Converged | Status::Feasible | Status::Optimal | Status::Sampled => 0,
        Status::Infeasible => 4,
        Status::Interrupted => INTERRUPTED,
        _ => 3,
    }
}

//! What only the `bethe` command, the Python package and the benchmarks need. It is no part of the library's interface, and may change
//! in any release.

#![allow(clippy::missing_errors_doc)]

use std::path::{Path, PathBuf};

pub use crate::backends::gpu::{AssembledKernel, Shader};
pub use crate::error::printable;
use crate::io::Text;
pub use crate::io::{DecodedFile, ShotFormat, Snapshot};
use crate::monitor::Stop;
use crate::note::Note;
pub use crate::partition::{Communicator, Node, Ranks};
use crate::queries::Limit;
pub use crate::queries::{dismiss, follow, gather_marginals, verdict};
use crate::{
    BestState, Decoder, Device, Error, Model, ModelFormat, Monitor, Options, Result, Series, Solution, Solver, Warning,
};

/// `error` as a fault in the use of a command-line option.
pub fn in_option(error: Error, option: &str) -> Error {
    error.in_option(option)
}

/// Opens a GPU in advance, so that a solver finds it ready.
pub fn prepare(device: Device) {
    device.prepare();
}

/// Stops the monitored work, which then ends as `TimeLimit`.
pub fn stop_for_the_time_limit(monitor: &Monitor) {
    monitor.stop_for(Stop::TimeLimit);
}

/// A variable's name, or else its label.
pub fn variable_word(model: &Model, variable: usize) -> String {
    model.variable_word(variable)
}

/// A state's name, or else its number.
pub fn state_word(model: &Model, variable: usize, state: usize) -> String {
    model.state_word(variable, state)
}

/// Each of a solution's warnings, with its note.
pub fn warning_notes(solution: &Solution) -> Vec<(Warning, String)> {
    solution.contents().notes.iter().filter_map(|note| Some((note.warning()?, note.sentence()))).collect()
}

/// What the cost model expects the exact answer, and a first round of refining, to take.
pub fn expected_seconds(solution: &Solution) -> [Option<f64>; 2] {
    let outlook = solution.contents().outlook;
    [outlook.exact_seconds, outlook.round_seconds]
}

/// The standard errors of one variable's probabilities. Empty unless they were sampled.
pub fn errors_of_marginal(solution: &Solution, variable: usize) -> &[f64] {
    solution.marginal_errors().get(solution.model().factor_graph.graph.values.range(variable)).unwrap_or_default()
}

/// The energy of the Bethe answer that a sampled run started from.
pub fn bethe_energy(solution: &Solution) -> Option<f64> {
    solution.sampled()?.bethe.iter().find(|(name, _)| *name == crate::Observable::Energy).map(|&(_, energy)| energy)
}

/// Tells a solver that only the sum of a case's factor beliefs will be read, as for the gradient in a shared table. It
/// may then give that sum as the first factor's belief, and none for the others. All tables must have the same shape.
pub fn allow_summed_factor_beliefs(solver: &mut Solver) {
    solver.options.may_sum_factor_beliefs = true;
}

/// Makes a run one of these ranks together.
pub fn on_ranks(options: Options, ranks: Ranks) -> Options {
    options.on_ranks(ranks)
}

/// The first rank whose `value` is not that of rank 0. All ranks must call this.
pub fn first_rank_that_differs(ranks: Ranks, value: u32) -> Option<usize> {
    let values = ranks.gather(&[value]);
    values.iter().position(|&other| other != values[0])
}

/// How many ranks a solution's run had.
pub fn rank_count(solution: &Solution) -> usize {
    solution.contents().run.job.map_or(1, |job| job.ranks)
}

/// This rank's slab of a model, or `None` unless it is a lattice that the ranks can load together.
pub fn load_slab(
    source: &Path,
    format: Option<ModelFormat>,
    least_temperature: f64,
    ranks: Ranks,
    monitor: &Monitor,
) -> Result<Option<Model>> {
    Model::load_slab(source, format, least_temperature, ranks, monitor)
}

/// What `solve` reports if the time runs out after `seconds` of reading the model.
pub fn solution_of_unread_model(options: &Options, seconds: f64) -> Solution {
    Solution::not_started(&Model::unread(seconds), options, Stop::TimeLimit, Some(Note::ModelUnread))
}

/// What `best` reports if the time runs out after `seconds` of reading the model.
pub fn best_state_of_unread_model(seconds: f64) -> BestState {
    BestState::of_unread_model(&Model::unread(seconds))
}

/// A series of one run.
pub fn series_of_one(temperature: f64, run: Solution) -> Series {
    Series { runs: vec![(temperature, run)] }
}

/// A whole solution at each temperature. The time limit is for each run, and only a stop ends the series early.
pub fn solve_at_each(solver: &mut Solver, temperatures: &[f64]) -> Result<Vec<Solution>> {
    let mut solutions = Vec::new();
    solver.solve_series(temperatures, Limit::EachRun, |_, solution| solutions.push(solution.clone()))?;
    Ok(solutions)
}

/// The kernels that a solver would run on a model, for an adapter whose subgroups have at least so many threads.
pub fn assembled_kernels(model: &Model, options: &Options, subgroup_size: usize) -> Result<Vec<AssembledKernel>> {
    let Some(problem) = crate::diagnostics::core_of(model, &crate::Evidence::new(), options)? else {
        return Ok(Vec::new());
    };
    let update = crate::driver::Controller::new(&options.settings, &problem, 0)?.algorithm().common();
    let of_update = |update| crate::backends::gpu::assembled(&problem, update, options.settings.kernels, subgroup_size);
    update.map_or(Ok(Vec::new()), of_update)
}

/// Decodes a file of shots, and writes the predictions to each of `outputs`.
pub fn decode_file(
    decoder: &mut Decoder,
    shots: &Path,
    format: Option<ShotFormat>,
    outputs: &[PathBuf],
) -> Result<DecodedFile> {
    decoder.decode_file(shots, format, outputs)
}

/// As [`Decoder::load`], with the probabilities of an `.alist` file's errors.
pub fn decoder_with_priors(
    path: &Path,
    format: Option<ModelFormat>,
    priors: Option<&[f64]>,
    options: &Options,
) -> Result<Decoder> {
    Decoder::of_file(path, format, priors, options)
}

/// A decoder for the text of a detector error model.
pub fn decoder_of_error_model(text: String, priors: Option<&[f64]>, options: &Options) -> Result<Decoder> {
    Decoder::of_text(&Text::of("the error model", text), Some(ModelFormat::Dem), priors, options)
}

//! `bethe decode`.

use std::path::PathBuf;
use std::time::Duration;

use crate::command::ExitCode;
use crate::command::arguments::{Hardware, named, seconds};
use crate::command::job;
use crate::command::outputs::{exit_code, refuse_clashes};
use crate::command::stopping::Signals;
use crate::command::summary::summarise_decoding;
use crate::command::terminal::{say, with_progress};
use crate::internal::{self, ShotFormat};
use crate::{Decoder, ModelFormat, Monitor, Result};

const EXAMPLES: &str = "\
Examples:
  bethe decode surface.dem --cases detections.b8 -o predictions.01
  bethe decode code.alist --cases syndromes.01 -o errors.01";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Stim's detector error model, .dem; or a code's parity checks, .alist
    model: PathBuf,
    /// The model's format, where its extension does not say it
    #[arg(long, value_name = "NAME", value_parser = named::<ModelFormat>(&["dem", "alist", "alist-ldpc"]))]
    format: Option<ModelFormat>,
    /// The shots' syndromes: .01, .b8, .dets or .csv, gzipped or not
    #[arg(long, value_name = "FILE")]
    cases: PathBuf,
    /// The shots' format, where their extension does not say it
    #[arg(long, value_name = "NAME", value_parser = named::<ShotFormat>(ShotFormat::NAMES))]
    cases_format: Option<ShotFormat>,
    /// Stop decoding after this long, and write the predictions so far
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,

    /// Write the flipped observables, or an .alist's errors, by extension: .01, .b8, .dets or .csv; may be repeated
    #[arg(short, long = "output", value_name = "FILE", required = true, help_heading = "Results")]
    outputs: Vec<PathBuf>,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long, help_heading = "Results")]
    json: bool,

    #[command(flatten)]
    hardware: Hardware,
}

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    let Arguments { model, format, cases, cases_format, time_limit, outputs, json, hardware } = arguments;
    if let Some(code) = refuse_clashes(outputs.iter(), [&model, &cases].into_iter(), None) {
        return Ok(code);
    }
    let monitor = Monitor::new();
    let signals = Signals::watch(monitor.clone());
    let options = hardware.options().monitor(monitor.clone()).time_limit(time_limit.unwrap_or(Duration::MAX));
    let mut decoder = with_progress(&monitor, 0.0, || Decoder::load(&model, format, &options))?;
    signals.begin_run();
    let decoded = with_progress(&monitor, 0.0, || internal::decode_file(&mut decoder, &cases, cases_format, &outputs))?;
    if json {
        say(decoded.to_json(&decoder));
        decoded.notes().iter().for_each(job::note);
    } else {
        summarise_decoding(&decoded, &decoder);
    }
    Ok(exit_code(decoded.status))
}

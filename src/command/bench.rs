//! `bethe bench`.

use std::path::PathBuf;

use crate::command::arguments::Hardware;
use crate::command::terminal::{say, with_progress};
use crate::command::{ExitCode, SUCCESS};
use crate::diagnostics::{Benchmark, cpu_description};
use crate::{Monitor, Result, Solution};

#[derive(clap::Args)]
#[command(after_help = "With --device auto, the reference path, the CPU and every adapter are timed.\n\n\
Examples:\n  bethe bench --label laptop --json > laptop.json\n  bethe bench --merge laptop.json server.json --plot both.svg")]
pub struct Arguments {
    /// Use tiny models: a smoke test, not a measurement
    #[arg(long)]
    quick: bool,
    /// This machine's name in merged tables [default: its CPU]
    #[arg(long, value_name = "NAME")]
    label: Option<String>,
    /// Run nothing, and join the JSON of earlier runs
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = ["quick", "label"])]
    merge: Vec<PathBuf>,
    /// Draw a chart as .svg or .png
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    hardware: Hardware,
}

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    arguments.plot.iter().try_for_each(Solution::check_plot_path)?;
    let benchmark = if arguments.merge.is_empty() {
        let monitor = Monitor::new();
        let label = arguments.label.unwrap_or_else(cpu_description);
        with_progress(&monitor, 1.0, || {
            Benchmark::run(&label, &arguments.hardware.options().monitor(monitor.clone()), arguments.quick)
        })?
    } else {
        Benchmark::merge(&arguments.merge)?
    };
    say(if arguments.json { benchmark.to_json() } else { benchmark.to_string().trim_end().into() });
    arguments.plot.iter().try_for_each(|path| benchmark.plot(path))?;
    Ok(SUCCESS)
}

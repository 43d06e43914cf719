//! The `bethe` command, which the binary and the Python package both run.

mod arguments;
mod bench;
mod best;
mod check;
mod convert;
mod decode;
mod devices;
mod job;
mod launcher;
#[cfg(feature = "mpi")]
mod mpi;
mod outputs;
mod reproduce;
mod sample;
mod solve;
mod stopping;
mod summary;
mod temperatures;
mod terminal;

use std::ffi::OsString;

use crate::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

/// A process's exit code. `std::process::ExitCode` could not be handed to Python.
type ExitCode = u8;
const SUCCESS: ExitCode = 0;

const EXAMPLES: &str = "\
Examples:
  bethe solve spin-glass:50x50x50,sigma=5
  bethe solve model.uai --evidence model.uai.evid -o model.MAR
  bethe sample ising:16x16x16,coupling=1,periodic --temperature 4.5
  bethe best model.uai -o model.MAP
  bethe decode surface.dem --cases detections.b8 -o predictions.01
  bethe check spin-glass:20x20x20,sigma=2

Exit codes: 0 converged or done, 1 bad input or a failure, 2 usage, 3 not converged or unmixed, 4 infeasible, 130 interrupted.";

/// Certified marginals and ln Z of large graphical models, on any GPU or CPU.
#[derive(Parser)]
#[command(name = "bethe", version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compute marginals and ln Z
    Solve(Box<solve::Arguments>),
    /// Estimate the true marginals, ln Z and observables by Monte Carlo, with error bars
    Sample(Box<sample::Arguments>),
    /// Find the joint state of least cost, with a bound that proves it
    Best(Box<best::Arguments>),
    /// Predict a code's errors or flipped observables from its syndromes
    Decode(decode::Arguments),
    /// Hold every adapter and kernel family against the reference path
    Check(check::Arguments),
    /// Write a file or a built-in model as .uai, .fg or .npz
    Convert(convert::Arguments),
    /// List adapters, back ends and limits
    Devices(devices::Arguments),
    /// Time the same work on every device
    Bench(bench::Arguments),
    /// Put our figures beside those of the paper's tables
    Reproduce(reproduce::Arguments),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  bethe completions bash > ~/.local/share/bash-completion/completions/bethe")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the command with these arguments, of which the first is its own name, and returns its exit code. It takes over
/// the process's signals, so a process may call it only once.
pub fn main(arguments: &[OsString]) -> u8 {
    let parsed = Cli::try_parse_from(arguments);
    // Help and the version need no other rank, and must work even where MPI would not start.
    if let Some(text) = parsed.as_ref().err().filter(|error| !error.use_stderr()) {
        if launcher::seems_first() {
            text.print().ok();
        }
        return SUCCESS;
    }
    if let Err(code) = job::begin(arguments) {
        return code;
    }
    job::end(match parsed {
        Ok(cli) => run(cli.command),
        Err(_) if !job::ranks().is_first() => SUCCESS,
        Err(error) => {
            error.print().ok();
            error.exit_code() as u8
        }
    })
}

fn run(command: Command) -> ExitCode {
    if job::ranks().are_many() && !matches!(command, Command::Solve(_)) {
        return job::fail(1, "this command runs in one process; only solve runs on many ranks");
    }
    let outcome = match command {
        Command::Solve(arguments) => solve::run(*arguments),
        Command::Sample(arguments) => sample::run(*arguments),
        Command::Best(arguments) => best::run(*arguments),
        Command::Decode(arguments) => decode::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Convert(arguments) => convert::run(arguments),
        Command::Devices(arguments) => Ok(devices::run(arguments)),
        Command::Bench(arguments) => bench::run(arguments),
        Command::Reproduce(arguments) => reproduce::run(arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "bethe", &mut script);
            terminal::say(String::from_utf8_lossy(&script));
            Ok(SUCCESS)
        }
    };
    outcome.unwrap_or_else(|error| job::fail(if error.kind() == ErrorKind::Usage { 2 } else { 1 }, error))
}

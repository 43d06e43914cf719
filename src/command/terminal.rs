//! Standard output, and the progress bar on standard error.

use std::fmt::Display;
use std::io::{ErrorKind, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use crate::{Monitor, Progress};
use indicatif::{ProgressBar, ProgressStyle};

use crate::command::job;

const STEPS: f64 = 1000.0;
/// A launcher gives its ranks no terminal, so the first prints a line this often.
const TIME_BETWEEN_LINES: Duration = Duration::from_secs(5);

/// Prints a line. A reader that has left, as `head` does, is no failure.
pub fn say(line: impl Display) {
    say_with(|out| writeln!(out, "{line}"));
}

pub fn say_with(write: impl FnOnce(&mut std::io::Stdout) -> std::io::Result<()>) {
    if !job::ranks().is_first() {
        return;
    }
    match write(&mut std::io::stdout()) {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            eprintln!("error: cannot write to standard output: {cause}");
            std::process::exit(1);
        }
        _ => {}
    }
}

/// When a phase was first seen, and how far it had come.
struct Pace {
    phase: &'static str,
    done: u64,
    since: Instant,
}

impl Pace {
    fn time_left(&mut self, phase: &'static str, done: u64, total: u64) -> String {
        if phase != self.phase || done < self.done {
            *self = Self { phase, done, since: Instant::now() };
        }
        let seconds = self.since.elapsed().as_secs_f64();
        if seconds < 1.0 || done == self.done || done >= total {
            return String::new();
        }
        format!("about {} s left", grouped((seconds * (total - done) as f64 / (done - self.done) as f64).ceil()))
    }
}

/// Runs `work`, and on a terminal shows what `monitor` reports meanwhile. While iterating, the
/// bar is the way from the largest residual so far down to `tolerance`, in decades.
pub fn with_progress<T>(monitor: &Monitor, tolerance: f64, work: impl FnOnce() -> T) -> T {
    let has_terminal = std::io::stderr().is_terminal();
    if !job::ranks().is_first() || !(has_terminal || job::ranks().are_many()) {
        return work();
    }
    let (working, finished) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let style = ProgressStyle::with_template("{spinner} {prefix:12} [{bar:28}] {elapsed:>4} {wide_msg}");
            let bar = ProgressBar::new(STEPS as u64)
                .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> "));
            let mut last_line = Instant::now();
            let mut largest = tolerance;
            let mut pace = Pace { phase: "", done: 0, since: Instant::now() };
            while finished.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
                let Progress { phase, done, total, measurement, cost, lower_bound, .. } = monitor.progress();
                let (fraction, message) = match measurement.filter(|_| phase == "iterating") {
                    Some(last) => {
                        let residual = last.primal_residual.max(last.dual_residual);
                        largest = largest.max(residual);
                        (
                            (largest / residual).ln() / (largest / tolerance).ln(),
                            format!("iteration {}, residual {residual:.1e}", last.iteration),
                        )
                    }
                    None => (done as f64 / total.max(1) as f64, pace.time_left(phase, done, total)),
                };
                let message = match cost.zip(lower_bound) {
                    Some((f64::INFINITY, bound)) => format!("no allowed state yet, bound {}", figure(bound)),
                    Some((cost, bound)) => format!("cost {}, bound {}", figure(cost), figure(bound)),
                    None => message,
                };
                if !has_terminal && last_line.elapsed() >= TIME_BETWEEN_LINES {
                    eprintln!("{}", format!("{phase} {message}").trim_end());
                    last_line = Instant::now();
                }
                bar.set_position((STEPS * fraction.min(1.0)) as u64);
                bar.set_prefix(phase);
                bar.set_message(message);
                bar.tick();
            }
            bar.finish_and_clear();
        });
        let _working = working;
        work()
    })
}

pub fn figure(value: f64) -> String {
    match value {
        _ if value.is_nan() => "not finite".into(),
        // What rounds to 0 would keep its minus sign.
        _ if value.abs() <= 0.5e-6 => format!("{:.6}", 0.0),
        _ if value.abs() < 1e15 => format!("{value:.6}"),
        _ => format!("{value:.6e}"),
    }
}

/// A value with two digits of its error, in a bracket that stands for its last digits: -1.0345(12) is -1.0345 ± 0.0012.
pub fn with_error(value: f64, error: f64) -> String {
    const MOST_DECIMALS: f64 = 9.0;
    if error == 0.0 || value.abs() >= 1e15 {
        return figure(value);
    }
    // An error that rounds up to a power of ten must keep two digits too.
    let decimals = (1.0 - (error / 0.995).log10().floor()).clamp(0.0, MOST_DECIMALS);
    let scale = 10f64.powf(decimals);
    // Adding 0 turns -0 into 0.
    format!("{:.*}({:.0})", decimals as usize, (value * scale).round() / scale + 0.0, (error * scale).round().max(1.0))
}

/// 1234567 as 1,234,567.
pub fn grouped(number: impl Display) -> String {
    let digits: Vec<char> = number.to_string().chars().collect();
    digits.rchunks(3).rev().map(String::from_iter).collect::<Vec<_>>().join(",")
}

/// Like `figure`, but a cost too small for six decimals keeps its digits, since a model's costs may have any scale.
pub fn cost_figure(value: f64, scale: f64) -> String {
    if scale < 1e-3 && value != 0.0 { format!("{value:.6e}") } else { figure(value) }
}

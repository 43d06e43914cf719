//! `bethe best`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::command::ExitCode;
use crate::command::arguments::{Hardware, Question, seconds, variables};
use crate::command::job;
use crate::command::outputs::{exit_code, note_unwritten, refuse_clashes};
use crate::command::stopping::{Signals, load_within};
use crate::command::summary::summarise_best;
use crate::command::terminal::{say, with_progress};
use crate::{BestState, Monitor, Result, Solution, Solver, internal};

const EXAMPLES: &str = "\
Examples:
  bethe best model.uai --evidence model.uai.evid -o model.MAP
  bethe best network.bif --observe smoker=yes
  bethe best edwards-anderson:64x64,coupling=1 --time-limit 3 --plot ground.png";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Arguments {
    #[command(flatten)]
    question: Question,
    /// Stop after this long [default: 10, or none with --max-iter]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,
    /// Stop after the work of this many sweeps, each at least a millisecond's; such a search repeats exactly
    #[arg(long, value_name = "N")]
    max_iter: Option<u64>,
    /// The seed of the search's random choices
    #[arg(long, default_value_t = 5489)]
    seed: u32,

    /// Write the state by extension: .MAP, .MPE, .json, .csv or .npz; may be repeated
    #[arg(short, long = "output", value_name = "FILE", help_heading = "Results")]
    outputs: Vec<PathBuf>,
    /// The variables whose states the summary shows
    #[arg(long, value_name = "A,B,C", help_heading = "Results")]
    show: Option<String>,
    /// Draw the search as .svg or .png
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    plot: Option<PathBuf>,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long, help_heading = "Results")]
    json: bool,

    #[command(flatten)]
    hardware: Hardware,
}

impl Arguments {
    /// Runs the search, and returns its result with the variables to show.
    fn search(&self) -> Result<(BestState, Vec<usize>)> {
        let started = Instant::now();
        let monitor = Monitor::new();
        let limit = self.time_limit.or(self.max_iter.is_none().then_some(BestState::USUAL_TIME_LIMIT));
        let mut options = self.hardware.options().temperature(self.question.temperature).seed(self.seed);
        options.validate()?;
        let signals = Signals::watch(monitor.clone());
        let Some((model, evidence)) = load_within(&self.question, self.hardware.device, limit)? else {
            return Ok((internal::best_state_of_unread_model(started.elapsed().as_secs_f64()), Vec::new()));
        };
        let shown = self.show.as_ref().map_or(Ok(Vec::new()), |list| variables(list, &model, "--show"))?;
        if let Some(limit) = limit {
            options = options.time_limit(limit.saturating_sub(started.elapsed()));
        }
        if let Some(iterations) = self.max_iter {
            options = options.max_iterations(iterations);
        }
        let mut solver = Solver::new(&model, &options.monitor(monitor.clone()))?;
        solver.set_evidence(evidence)?;
        signals.begin_run();
        Ok((with_progress(&monitor, 0.0, || solver.best_state())?, shown))
    }
}

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    let Arguments { question, outputs, plot, .. } = &arguments;
    outputs.iter().try_for_each(BestState::check_path)?;
    plot.iter().try_for_each(Solution::check_plot_path)?;
    if let Some(code) = refuse_clashes(outputs.iter().chain(plot), question.files(), None) {
        return Ok(code);
    }
    let (best, shown) = arguments.search()?;
    if arguments.json {
        say(best.to_json());
        best.notes().iter().for_each(job::note);
    } else {
        summarise_best(&best, &shown);
    }
    // One file that fails does not cost the others.
    let (written, unwritten): (Vec<_>, Vec<_>) = outputs.iter().partition(|path| best.can_save(path));
    unwritten.into_iter().for_each(|path| note_unwritten(path, best.status()));
    let outcomes: Vec<_> =
        written.into_iter().map(|path| best.save(path)).chain(plot.iter().map(|path| best.plot(path))).collect();
    outcomes.into_iter().collect::<Result<()>>().map(|()| exit_code(best.status()))
}

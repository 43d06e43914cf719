//! `bethe sample`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::command::ExitCode;
use crate::command::arguments::{Hardware, Question, seconds, variables};
use crate::command::job;
use crate::command::outputs::{exit_code, refuse_clashes, save_series, save_solution};
use crate::command::stopping::{Signals, load_within};
use crate::command::summary::summarise_samples;
use crate::command::temperatures::{self, Table, Temperatures};
use crate::command::terminal::{say, with_progress};
use crate::{Monitor, Result, ResultFormat, Series, Solution, Solver, Status, internal};

const EXAMPLES: &str = "\
Examples:
  bethe sample ising:16x16x16,coupling=1,periodic --temperature 4.5115
  bethe sample ising:16x16x16,coupling=1,periodic --temperatures 4:5:11 --plot transition.png
  bethe sample network.bif --observe smoker=yes --draws 1000 -o draws.csv";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Arguments {
    #[command(flatten)]
    question: Question,
    /// Sample at each of A,B,C or FIRST:LAST:COUNT, in one run
    #[arg(long, value_name = "LIST", value_parser = temperatures::parse, conflicts_with_all = ["temperature", "factor_beliefs", "draws", "show"])]
    temperatures: Option<Temperatures>,
    /// Stop after this long [default: 10, or none with --max-iter]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,
    /// Stop after this many sweeps; such a run repeats exactly on one kind of device
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    max_iter: Option<u64>,
    /// The seed of the random numbers
    #[arg(long, default_value_t = 5489)]
    seed: u32,
    /// Run Markov chains even where exact draws would be cheap
    #[arg(long)]
    no_exact: bool,

    /// Write results by extension: .MAR, .PR, .json, .csv or .npz; may be repeated
    #[arg(short, long = "output", value_name = "FILE", help_heading = "Results")]
    outputs: Vec<PathBuf>,
    /// Also keep this many joint states, for .json and .npz results; a .csv then has one in each row
    #[arg(long, value_name = "N", help_heading = "Results")]
    draws: Option<usize>,
    /// Also write each factor's beliefs to .json and .npz results
    #[arg(long, help_heading = "Results")]
    factor_beliefs: bool,
    /// The variables whose marginals the summary shows
    #[arg(long, value_name = "A,B,C", help_heading = "Results")]
    show: Option<String>,
    /// Draw the run as .svg or .png
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    plot: Option<PathBuf>,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long, help_heading = "Results")]
    json: bool,

    #[command(flatten)]
    hardware: Hardware,
}

impl Arguments {
    /// The solver; or, if the time ran out while the model was read, the solution that says so.
    fn prepare(&self, formats: &[ResultFormat], monitor: &Monitor) -> Result<std::result::Result<Solver, Solution>> {
        let started = Instant::now();
        let limit = self.time_limit.or(self.max_iter.is_none().then_some(Solver::USUAL_SAMPLING_TIME));
        let mut options =
            self.hardware.options().temperature(self.question.temperature).seed(self.seed).monitor(monitor.clone());
        options =
            options.factor_beliefs(self.factor_beliefs).draws(self.draws.unwrap_or(0)).exact_draws(!self.no_exact);
        options.validate()?;
        let signals = Signals::watch(monitor.clone());
        let Some((model, evidence)) = load_within(&self.question, self.hardware.device, limit)? else {
            return Ok(Err(internal::solution_of_unread_model(&options, started.elapsed().as_secs_f64())));
        };
        for format in formats {
            format.check_fits(&model)?;
            if self.factor_beliefs {
                format.check_factor_beliefs_fit(&model)?;
            }
        }
        if let Some(limit) = limit {
            options = options.time_limit(limit.saturating_sub(started.elapsed()));
        }
        if let Some(sweeps) = self.max_iter {
            options = options.max_iterations(sweeps);
        }
        let mut solver = Solver::new(&model, &options)?;
        solver.set_evidence(evidence)?;
        signals.begin_run();
        Ok(Ok(solver))
    }

    fn sample_once(&self, formats: &[ResultFormat], monitor: &Monitor) -> Result<Status> {
        let (shown, solution) = match self.prepare(formats, monitor)? {
            Ok(mut solver) => {
                let shown =
                    self.show.as_ref().map_or(Ok(Vec::new()), |list| variables(list, solver.model(), "--show"))?;
                (shown, with_progress(monitor, 0.0, || solver.sample())?)
            }
            Err(unread) => (Vec::new(), unread),
        };
        if self.json {
            say(solution.to_json());
            solution.notes().iter().for_each(job::note);
        } else {
            summarise_samples(&solution, self.question.temperature, &shown);
        }
        with_progress(monitor, 0.0, || save_solution(&solution, &self.outputs, formats, self.plot.as_ref()))?;
        Ok(solution.status())
    }

    fn sample_series(&self, temperatures: &[f64], monitor: &Monitor) -> Result<Status> {
        self.outputs.iter().try_for_each(Series::check_path)?;
        let series = match self.prepare(&[], monitor)? {
            Ok(mut solver) => with_progress(monitor, 0.0, || solver.sample_temperatures(temperatures, |_, _| ()))?,
            Err(unread) => internal::series_of_one(temperatures[0], unread),
        };
        Table::of_samples(&series).print(&series, self.json);
        save_series(&series, &self.outputs, self.plot.as_ref()).map(|()| series.status())
    }
}

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    let formats: Vec<ResultFormat> = arguments.outputs.iter().map(ResultFormat::of_writable).collect::<Result<_>>()?;
    if formats.contains(&ResultFormat::Map) {
        return Ok(job::fail(
            2,
            "a .MAP file holds the best state, which bethe best finds; --draws keeps sampled ones",
        ));
    }
    let holds_draws =
        |format: &ResultFormat| matches!(format, ResultFormat::Json | ResultFormat::Csv | ResultFormat::Npz);
    if arguments.draws.is_some_and(|draws| draws > 0) && !formats.iter().any(holds_draws) {
        job::note("the draws are not kept, since no -o names a .json, .csv or .npz file");
    }
    arguments.plot.iter().try_for_each(Solution::check_plot_path)?;
    if let Some(code) =
        refuse_clashes(arguments.outputs.iter().chain(&arguments.plot), arguments.question.files(), None)
    {
        return Ok(code);
    }
    let monitor = Monitor::new();
    Ok(exit_code(match &arguments.temperatures {
        Some(Temperatures(temperatures)) => arguments.sample_series(temperatures, &monitor)?,
        None => arguments.sample_once(&formats, &monitor)?,
    }))
}

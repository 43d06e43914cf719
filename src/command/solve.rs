//! `bethe solve`.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::command::ExitCode;
use crate::command::arguments::{Hardware, Question, named, seconds, variables};
use crate::command::job;
use crate::command::outputs::{exit_code, refuse_clashes, save_series, save_solution};
use crate::command::stopping::{Signals, load_within, stop_after};
use crate::command::summary::{summarise, summarise_cases};
use crate::command::temperatures::{self, Table, Temperatures};
use crate::command::terminal::{say, say_with, with_progress};
use crate::{
    CaseResults, Cases, Checks, Device, ErrorKind, Evidence, Kernels, Method, Model, Monitor, Options, Result,
    ResultFormat, Series, Solution, Solver, Start, Status, internal,
};

const EXAMPLES: &str = "\
Examples:
  bethe solve spin-glass:50x50x50,sigma=5 --solver badmm --device gpu
  bethe solve model.uai --evidence model.uai.evid --refine 10 -o model.MAR -o model.PR
  bethe solve network.bif --observe smoker=yes --refine 10 --show cancer
  bethe solve sensors:sigma=0.02,reach=0.2 --tol 1e-4 --plot sensors.png
  bethe solve spin-glass:256x256x256,sigma=1 --checkpoint run.ckpt -o marginals.npz";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Arguments {
    #[command(flatten)]
    question: Question,
    /// Solve at each of A,B,C or FIRST:LAST:COUNT in turn, starting from the last answer
    #[arg(long, value_name = "LIST", value_parser = temperatures::parse, conflicts_with_all = ["temperature", "checkpoint", "resume", "factor_beliefs"])]
    temperatures: Option<Temperatures>,
    /// Solve for each row of evidence in a CSV file, or each of Stim's 01 samples
    #[arg(long, value_name = "FILE", conflicts_with_all = ["temperatures", "checkpoint", "resume", "factor_beliefs", "plot"])]
    cases: Option<PathBuf>,

    /// After the Bethe answer, spend at most this long getting nearer the true marginals and ln Z
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Accuracy")]
    refine: Option<Duration>,
    /// How much to spend on looking for signs that the answer is far from the truth
    #[arg(long, default_value = "thorough", value_parser = named::<Checks>(Checks::NAMES), help_heading = "Accuracy")]
    checks: Checks,

    /// Write results by extension: .MAR, .PR, .MAP, .json, .csv or .npz; may be repeated
    #[arg(short, long = "output", value_name = "FILE", help_heading = "Results")]
    outputs: Vec<PathBuf>,
    /// Also write each factor's beliefs to .json and .npz results
    #[arg(long, help_heading = "Results")]
    factor_beliefs: bool,
    /// Also give the joint distribution of these variables; may be repeated
    #[arg(long = "joint", value_name = "A,B,C", help_heading = "Results")]
    joints: Vec<String>,
    /// The variables whose marginals the summary shows, and the results of --cases hold
    #[arg(long, value_name = "A,B,C", conflicts_with = "temperatures", help_heading = "Results")]
    show: Option<String>,
    /// Draw the run as .svg or .png
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    plot: Option<PathBuf>,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long, help_heading = "Results")]
    json: bool,

    /// The algorithm
    #[arg(long, default_value = "auto", value_parser = named::<Method>(Method::NAMES), help_heading = "Method")]
    solver: Method,
    /// The kernel family
    #[arg(long, default_value = "auto", value_parser = named::<Kernels>(Kernels::NAMES), help_heading = "Method")]
    kernels: Kernels,
    /// What both residuals must fall below
    #[arg(long, default_value = "1e-6", allow_hyphen_values = true, help_heading = "Method")]
    tol: f64,
    /// Stop once the likeliest states break no hard factor, as a decoder does
    #[arg(long, help_heading = "Method")]
    until_feasible: bool,
    /// The most iterations [default: 10000, or 200000 for auto]
    #[arg(long, value_name = "N", help_heading = "Method")]
    max_iter: Option<u64>,
    /// Stop after this long; the certificate and the writing of results come on top
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Method")]
    time_limit: Option<Duration>,
    /// The first penalty of the ADMM solvers [default: 1]
    #[arg(long, help_heading = "Method")]
    rho: Option<f64>,
    /// The fraction of the old message that bp and bp-sequential keep [default: 0]
    #[arg(long, help_heading = "Method")]
    damping: Option<f64>,
    /// The floor on beliefs in badmm-exact [default: 1e-12]
    #[arg(long, help_heading = "Method")]
    tau: Option<f64>,
    /// The first beliefs
    #[arg(long, default_value = "uniform", value_parser = named::<Start>(Start::NAMES), help_heading = "Method")]
    start: Start,
    /// The seed of a random start
    #[arg(long, default_value_t = 5489, help_heading = "Method")]
    seed: u32,

    /// Save the run at intervals, at the end, and on Ctrl-C
    #[arg(long, value_name = "FILE", help_heading = "Checkpoints")]
    checkpoint: Option<PathBuf>,
    /// The time between checkpoints
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, requires = "checkpoint", help_heading = "Checkpoints")]
    checkpoint_every: Duration,
    /// Continue a saved run, on any device
    #[arg(long, value_name = "FILE", help_heading = "Checkpoints")]
    resume: Option<PathBuf>,

    #[command(flatten)]
    hardware: Hardware,
}

enum Prepared {
    Ready(Box<Solver>),
    /// The time ran out while the model was being read.
    OutOfTime(Box<Solution>),
    /// The first rank has the model, and this one has done its part.
    Followed,
}

enum Loaded {
    Model(Box<(Model, Evidence)>),
    OutOfTime,
    Followed,
}

impl Arguments {
    fn options(&self, formats: &[ResultFormat]) -> Options {
        let mut options =
            self.hardware.options().method(self.solver).kernels(self.kernels).temperature(self.question.temperature);
        options = options.tolerance(self.tol).start(self.start).seed(self.seed).until_feasible(self.until_feasible);
        options = options
            .factor_beliefs(self.factor_beliefs)
            .joint_state(formats.contains(&ResultFormat::Map))
            .trace(self.plot.is_some() && self.temperatures.is_none());
        options = options.checks(self.checks);
        if let Some(limit) = self.refine {
            options = options.refine(limit);
        }
        if let Some(rho) = self.rho {
            options = options.rho(rho);
        }
        if let Some(damping) = self.damping {
            options = options.damping(damping);
        }
        if let Some(tau) = self.tau {
            options = options.tau(tau);
        }
        if let Some(iterations) = self.max_iter {
            options = options.max_iterations(iterations);
        }
        if let Some(path) = &self.checkpoint {
            options = options.checkpoint(path).checkpoint_interval(self.checkpoint_every);
        }
        if let Some(path) = &self.resume {
            options = options.resume(path);
        }
        options
    }

    fn load(&self, formats: &[ResultFormat], options: &Options, signals: &Signals) -> Result<Loaded> {
        let ranks = job::ranks();
        let needs_it_whole = self.factor_beliefs || !self.joints.is_empty() || formats.contains(&ResultFormat::Map);
        if ranks.are_many() && !needs_it_whole {
            let series = self.temperatures.iter().flat_map(|Temperatures(all)| all).copied();
            let least_temperature = series.reduce(f64::min).unwrap_or(self.question.temperature);
            let monitor = Monitor::new();
            let load = || with_progress(&monitor, 0.0, || self.question.load_slab(least_temperature, &monitor));
            match stop_after(self.time_limit, &monitor, load) {
                Ok(Some(slab)) => return Ok(Loaded::Model(slab.into())),
                Ok(None) => {}
                Err(error) if error.kind() == ErrorKind::Stopped => return Ok(Loaded::OutOfTime),
                Err(error) => return Err(error),
            }
        }
        if !ranks.is_first() {
            signals.begin_run();
            return internal::follow(options).map(|()| Loaded::Followed);
        }
        job::lead();
        // A rank's own GPU is not known yet.
        let device = if ranks.are_many() { Device::Cpu } else { self.hardware.device };
        Ok(load_within(&self.question, device, self.time_limit)?
            .map_or(Loaded::OutOfTime, |model| Loaded::Model(model.into())))
    }

    fn prepare(&self, formats: &[ResultFormat], monitor: &Monitor) -> Result<Prepared> {
        let started = Instant::now();
        let mut options = self.options(formats).monitor(monitor.clone());
        options.validate()?;
        let signals = Signals::watch(monitor.clone());
        let (model, evidence) = match self.load(formats, &options, &signals)? {
            Loaded::Model(question) => *question,
            Loaded::Followed => return Ok(Prepared::Followed),
            Loaded::OutOfTime => {
                return Ok(Prepared::OutOfTime(
                    internal::solution_of_unread_model(&options, started.elapsed().as_secs_f64()).into(),
                ));
            }
        };
        for list in &self.joints {
            options = options.joint(&variables(list, &model, "--joint")?);
        }
        for format in formats {
            format.check_fits(&model)?;
            if self.factor_beliefs {
                format.check_factor_beliefs_fit(&model)?;
            }
        }
        if let Some(limit) = self.time_limit {
            options = options.time_limit(limit.saturating_sub(started.elapsed()));
        }
        let mut solver = Solver::new(&model, &options)?;
        solver.set_evidence(evidence)?;
        signals.begin_run();
        Ok(Prepared::Ready(solver.into()))
    }

    fn solve_once(&self, formats: &[ResultFormat], monitor: &Monitor) -> Result<Status> {
        let (shown, solution) = match self.prepare(formats, monitor)? {
            Prepared::Ready(mut solver) => (self.shown(&solver)?, with_progress(monitor, self.tol, || solver.solve())?),
            Prepared::OutOfTime(solution) => (Vec::new(), *solution),
            Prepared::Followed => return Ok(Status::Converged),
        };
        if self.json {
            say(solution.to_json());
            solution.notes().iter().for_each(job::note);
        } else {
            summarise(&solution, self.question.temperature, &shown);
        }
        with_progress(monitor, self.tol, || save_solution(&solution, &self.outputs, formats, self.plot.as_ref()))?;
        solution.checkpoint_error().cloned().map_or(Ok(solution.status()), Err)
    }

    fn shown(&self, solver: &Solver) -> Result<Vec<usize>> {
        self.show.as_ref().map_or(Ok(Vec::new()), |list| variables(list, solver.model(), "--show"))
    }

    fn solve_cases(&self, path: &Path, monitor: &Monitor) -> Result<Status> {
        self.outputs.iter().try_for_each(CaseResults::check_path)?;
        let started = Instant::now();
        let Prepared::Ready(mut solver) = self.prepare(&[], monitor)? else {
            eprintln!("note: the time ran out while the model was read");
            return Ok(Status::TimeLimit);
        };
        let shown = self.shown(&solver)?;
        let cases = with_progress(monitor, self.tol, || Cases::load(path, solver.model(), monitor))?;
        let left = self.time_limit.map(|limit| limit.saturating_sub(started.elapsed()));
        let results =
            stop_after(left, monitor, || with_progress(monitor, self.tol, || solver.solve_cases(&cases, &shown)))?;
        if self.json {
            say_with(|out| results.write_json(out));
            results.notes().iter().for_each(job::note);
        } else {
            summarise_cases(&results, solver.model());
        }
        let outcomes: Vec<_> = self.outputs.iter().map(|path| results.save(path)).collect();
        outcomes.into_iter().collect::<Result<()>>().map(|()| results.status())
    }

    fn solve_series(&self, temperatures: &[f64], monitor: &Monitor) -> Result<Status> {
        self.outputs.iter().try_for_each(Series::check_path)?;
        let series = match self.prepare(&[], monitor)? {
            Prepared::Ready(mut solver) => {
                with_progress(monitor, self.tol, || solver.solve_temperatures(temperatures, |_, _| ()))?
            }
            Prepared::OutOfTime(run) => internal::series_of_one(temperatures[0], *run),
            Prepared::Followed => return Ok(Status::Converged),
        };
        if job::ranks().is_first() {
            Table::of_solves(&series).print(&series, self.json);
            save_series(&series, &self.outputs, self.plot.as_ref())?;
        }
        Ok(series.status())
    }
}

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    let formats: Vec<ResultFormat> = arguments.outputs.iter().map(ResultFormat::of_writable).collect::<Result<_>>()?;
    arguments.plot.iter().try_for_each(Solution::check_plot_path)?;
    let inputs = arguments.question.files().chain(&arguments.cases).chain(&arguments.resume);
    if let Some(code) =
        refuse_clashes(arguments.outputs.iter().chain(&arguments.plot), inputs, arguments.checkpoint.as_ref())
    {
        return Ok(code);
    }
    if arguments.cases.is_some() && job::ranks().are_many() {
        return Ok(job::fail(1, "--cases runs in one process, and not on many ranks"));
    }
    let monitor = Monitor::new();
    let status = match (&arguments.temperatures, &arguments.cases) {
        (Some(Temperatures(temperatures)), _) => arguments.solve_series(temperatures, &monitor)?,
        (None, Some(path)) => arguments.solve_cases(path, &monitor)?,
        (None, None) => arguments.solve_once(&formats, &monitor)?,
    };
    Ok(exit_code(status))
}

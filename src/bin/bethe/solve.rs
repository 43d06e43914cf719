//! `bethe solve`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use bethe::{Kernels, Method, Monitor, Options, Result, ResultFormat, Solution, Solver, Start, Status};

use crate::arguments::{Hardware, Question, named, seconds};
use crate::terminal::{grouped, say, with_progress};

const INTERRUPTED: u8 = 130;
/// The summary lists the marginals of a model this small.
const LISTED_VARIABLES: usize = 12;

const EXAMPLES: &str = "\
Examples:
  bethe solve spin-glass:50x50x50,sigma=5 --solver badmm --device gpu
  bethe solve model.uai --evidence model.uai.evid -o model.MAR -o model.PR
  bethe solve sensors:sigma=0.02,reach=0.2 --tol 1e-4 --plot sensors.png
  bethe solve spin-glass:256x256x256,sigma=1 --checkpoint run.ckpt -o marginals.npz";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Arguments {
    #[command(flatten)]
    question: Question,

    /// Write results by extension: .MAR, .PR, .MAP, .json, .csv or .npz; may be repeated
    #[arg(short, long = "output", value_name = "FILE", help_heading = "Results")]
    outputs: Vec<PathBuf>,
    /// Also write each factor's beliefs to .json and .npz results
    #[arg(long, help_heading = "Results")]
    factor_beliefs: bool,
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
    /// The most iterations [default: 10000, or 200000 for auto]
    #[arg(long, value_name = "N", help_heading = "Method")]
    max_iter: Option<u64>,
    /// Stop iterating after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Method")]
    time_limit: Option<Duration>,
    /// The first penalty of the ADMM solvers
    #[arg(long, default_value_t = 1.0, help_heading = "Method")]
    rho: f64,
    /// The share of the old message that bp and bp-sequential keep
    #[arg(long, default_value_t = 0.0, help_heading = "Method")]
    damping: f64,
    /// The floor on beliefs in badmm-exact
    #[arg(long, default_value = "1e-12", help_heading = "Method")]
    tau: f64,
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

impl Arguments {
    fn options(&self, formats: &[ResultFormat]) -> Options {
        let mut options =
            self.hardware.options().method(self.solver).kernels(self.kernels).temperature(self.question.temperature);
        options = options.tolerance(self.tol).time_limit(self.time_limit.unwrap_or(Duration::MAX));
        options = options.rho(self.rho).damping(self.damping).tau(self.tau).start(self.start).seed(self.seed);
        options = options
            .factor_beliefs(self.factor_beliefs)
            .joint_state(formats.contains(&ResultFormat::Map))
            .trace(self.plot.is_some());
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

    /// An output that is also one of the inputs.
    fn overwritten_input(&self) -> Option<&PathBuf> {
        let inputs = [
            Some(&self.question.model),
            self.question.evidence.as_ref(),
            self.question.soft_evidence.as_ref(),
            self.resume.as_ref(),
        ];
        let inputs: Vec<PathBuf> = inputs.into_iter().flatten().filter_map(|path| path.canonicalize().ok()).collect();
        self.outputs.iter().chain(&self.plot).find(|path| path.canonicalize().is_ok_and(|path| inputs.contains(&path)))
    }
}

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    let formats: Vec<ResultFormat> = arguments.outputs.iter().map(ResultFormat::of_writable).collect::<Result<_>>()?;
    arguments.plot.iter().try_for_each(Solution::check_plot_path)?;
    if let Some(path) = arguments.overwritten_input() {
        eprintln!(
            "error: {}: this is an input of the run, and the results would replace it; choose another name",
            path.display()
        );
        return Ok(ExitCode::from(2));
    }
    let monitor = Monitor::new();
    let options = arguments.options(&formats).monitor(monitor.clone());
    options.validate()?;
    stop_on_signals(monitor.clone());

    let solution = with_progress(&monitor, arguments.tol, || {
        let (model, evidence) = arguments.question.load(&monitor)?;
        formats.iter().try_for_each(|format| format.check_fits(&model))?;
        let mut solver = Solver::new(&model, &options)?;
        solver.set_evidence(evidence)?;
        solver.solve()
    })?;
    if arguments.json {
        say(solution.to_json());
        solution.notes().iter().for_each(|note| eprintln!("note: {note}"));
    } else {
        summarise(&solution);
    }
    // One file that fails must not cost the others.
    let written: Vec<Result<()>> = with_progress(&monitor, arguments.tol, || {
        let (wanted, skipped): (Vec<_>, Vec<_>) =
            arguments.outputs.iter().zip(formats).partition(|(_, format)| format.can_report(&solution));
        skipped.iter().for_each(|(path, _)| {
            eprintln!("note: {} was not written, since the run ended as {}", path.display(), solution.status())
        });
        wanted
            .iter()
            .map(|(path, _)| solution.save(path))
            .chain(arguments.plot.iter().map(|path| solution.plot(path)))
            .collect()
    });
    written.into_iter().collect::<Result<()>>()?;
    Ok(ExitCode::from(match solution.status() {
        Status::Converged => 0,
        Status::Infeasible => 4,
        Status::Interrupted => INTERRUPTED,
        _ => 3,
    }))
}

/// The first Ctrl-C or SIGTERM ends the run in good order. It ends the process if there is nothing to save, as does a second.
fn stop_on_signals(monitor: Monitor) {
    let handler = move || {
        if monitor.is_stopped() || matches!(monitor.progress().phase, "building" | "diagonalising") {
            eprintln!("interrupted");
            std::process::exit(INTERRUPTED.into());
        }
        monitor.stop();
    };
    if let Err(cause) = ctrlc::set_handler(handler) {
        eprintln!("note: Ctrl-C will not save the run: {cause}");
    }
}

fn summarise(solution: &Solution) {
    let line = |name: &str, value: String| say(format!("{name:14}{value}"));
    let figure = |value: f64| match value {
        _ if value.is_nan() => "not finite".into(),
        _ if value.abs() < 1e15 => format!("{:.6}", value + 0.0),
        _ => format!("{value:.6e}"),
    };
    let small = |value: Option<f64>| {
        value.filter(|value| value.is_finite()).map_or("not finite".into(), |value| format!("{value:.2e}"))
    };
    let model = solution.model();
    line("status", solution.status().to_string());
    line("model", format!("{} variables, {} factors", grouped(model.variables()), grouped(model.factors())));
    if solution.iterations() > 0 || solution.log_z().is_finite() {
        let kernels = if matches!(solution.kernels(), "none" | "reference") {
            String::new()
        } else {
            format!(" ({} kernels)", solution.kernels())
        };
        line("solver", format!("{} on {}{kernels}", solution.method(), solution.device()));
        line("iterations", grouped(solution.iterations()));
        line("ln Z", figure(solution.log_z()));
        line("free energy", figure(solution.free_energy()));
        line("", format!("= energy {} - entropy {}", figure(solution.energy()), figure(solution.entropy())));
    }
    if solution.primal_residual().is_some() {
        line(
            "certificate",
            format!(
                "primal {}, dual {}, message gap {}",
                small(solution.primal_residual()),
                small(solution.dual_residual()),
                small(solution.message_gap())
            ),
        );
    }
    if let Some(rmsd) = solution.rmsd() {
        line("RMSD", format!("{rmsd:.4}"));
    }
    if let Some(cost) = solution.joint_cost() {
        line("joint cost", figure(cost));
    }
    if let Some([x, y, z]) = solution.magnetisation() {
        line("magnetisation", format!("X {x:.6}, Y {y:.6}, Z {z:.6}"));
    }
    line("time", format!("{:.3} s to build, {:.3} s to solve", solution.build_seconds(), solution.solve_seconds()));
    if model.variables() <= LISTED_VARIABLES && (1..=8 * LISTED_VARIABLES).contains(&solution.marginals().len()) {
        for variable in 0..model.variables() {
            let probabilities: Vec<String> =
                solution.marginal(variable).iter().map(|probability| format!("{probability:.6}")).collect();
            line(
                &format!("variable {}", model.labels().map_or(variable, |labels| labels[variable])),
                probabilities.join(" "),
            );
        }
    }
    solution.notes().iter().for_each(|note| line("note", note.clone()));
}

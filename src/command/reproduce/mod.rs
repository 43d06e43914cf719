//! `bethe reproduce`.

mod paper;

use crate::command::ExitCode;
use crate::{Device, Method, Model, Options, Result, Solution, Status};
use clap::builder::PossibleValuesParser;
use serde_json::{Value, json};

use crate::command::arguments::{Hardware, named};
use crate::command::terminal::say;
use paper::{Outcome, SOLVERS, TABLES};

const PAPER_ITERATION_LIMIT: u64 = 10_000;

#[derive(clap::Args)]
#[command(after_help = "A row that differs without a known reason gives exit code 1.\n\n\
Examples:\n  bethe reproduce\n  bethe reproduce spin-3d --full --solver badmm --device gpu")]
pub struct Arguments {
    /// One table [default: all]
    #[arg(value_parser = PossibleValuesParser::new(TABLES.map(|table| table.name)))]
    table: Option<String>,
    /// Run the slow rows too, which takes hours for all tables
    #[arg(long)]
    full: bool,
    /// Leave out the rows that would take over about this long
    #[arg(long, value_name = "SECONDS", default_value_t = 1, conflicts_with = "full")]
    within: u32,
    /// Only this solver's rows
    #[arg(long, value_parser = named::<Method>(&["bp", "bp-sequential", "badmm", "cccp"]))]
    solver: Option<Method>,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    hardware: Hardware,
}

struct Row {
    table: &'static str,
    name: &'static str,
    temperature: f64,
    solver: Method,
    paper: Outcome,
}

impl Row {
    fn paper_figures(&self) -> (Option<u64>, Option<f64>) {
        match self.paper {
            Outcome::Reached(iterations, free_energy) | Outcome::Spurious(iterations, free_energy) => {
                (Some(iterations), Some(free_energy))
            }
            Outcome::Stopped(iterations) => (Some(iterations), None),
            Outcome::BlewUp => (None, None),
        }
    }

    /// A run that failed in the paper gets the iterations that it had there.
    fn iteration_limit(&self) -> u64 {
        match self.paper {
            Outcome::Stopped(iterations) => iterations,
            Outcome::Spurious(iterations, _) => 10 * iterations,
            _ => PAPER_ITERATION_LIMIT,
        }
    }

    /// The device that was asked for, if it runs this solver. Some rows need f64 to match in every digit.
    fn device(&self, model: &Model, asked: Device) -> Device {
        let has_kernels = self.solver == Method::Badmm || (self.solver == Method::Bp && !model.is_quantum());
        let needs_f64 = model.is_quantum() || (self.solver == Method::Bp && self.table.starts_with("sensors"));
        if has_kernels && !(needs_f64 && asked == Device::Auto) { asked } else { Device::Reference }
    }

    fn estimated_seconds(&self, model: &Model, device: Device) -> f64 {
        let nanoseconds = match (device == Device::Reference, model.is_quantum()) {
            (true, true) => 8000.0,
            (true, false) => 150.0 + 20.0 * model.states(0).pow(2) as f64,
            (false, true) => 100.0,
            (false, false) => 0.4 * model.states(0).pow(2) as f64,
        };
        1e-9 * nanoseconds * (model.factors() as f64) * (self.paper_figures().0.unwrap_or(100) as f64)
    }

    fn verdict(&self, ours: &Solution) -> &'static str {
        let has_leaves = self.name.contains("reach=0.1");
        let is_single = ours.kernels() != "reference";
        match (self.paper, ours.status() == Status::Converged) {
            (Outcome::Reached(iterations, free_energy), true) => {
                // The paper prints eight digits.
                let last_digit = 10f64.powf(free_energy.abs().log10().floor() - 7.0);
                let excess = ours.free_energy() - free_energy;

                if ours.iterations() == iterations && excess.abs() <= 0.55 * last_digit {
                    "match"
                } else if is_single
                    && excess.abs() <= 1e-6 * free_energy.abs()
                    && 50 * ours.iterations().abs_diff(iterations) <= iterations
                {
                    "rounding"
                } else if has_leaves && excess <= 2e-3 * free_energy.abs() {
                    "leaves"
                } else {
                    "differs"
                }
            }
            (Outcome::Stopped(_), true) if has_leaves => "leaves",
            (Outcome::Spurious(..), false) => "rejected",
            (Outcome::Stopped(_) | Outcome::BlewUp, false) => "match",
            _ => "differs",
        }
    }

    fn print(&self, ours: &Solution) {
        let figures = |iterations: Option<u64>, free_energy: Option<f64>, otherwise: String| {
            let digits = |value: f64| (7.0 - value.abs().log10().floor()) as usize;
            format!(
                "{:>6} {:>15}",
                iterations.map_or("-".into(), |count| count.to_string()),
                free_energy.map_or(otherwise, |value| format!("{value:.0$}", digits(value)))
            )
        };
        let (iterations, free_energy) = self.paper_figures();
        let own = figures(
            Some(ours.iterations()),
            (ours.status() == Status::Converged).then(|| ours.free_energy()),
            ours.status().to_string(),
        );
        let model = if self.table.starts_with("quantum") {
            format!("{} T={}", self.name, self.temperature)
        } else {
            self.name.into()
        };
        say(format!(
            "{model:52} {:13} {} {own} {:8.2}  {}",
            self.solver,
            figures(iterations, free_energy, "failed".into()),
            ours.solve_seconds(),
            self.verdict(ours)
        ));
    }

    fn to_json(&self, ours: Option<&Solution>) -> Value {
        let (iterations, free_energy) = self.paper_figures();
        let paper = json!({ "converged": free_energy.is_some(), "iterations": iterations, "free_energy": free_energy });
        let mut row = json!({ "table": self.table, "model": self.name, "temperature": self.temperature, "solver": self.solver, "paper": paper });
        if let Some(ours) = ours {
            row["ours"] = serde_json::from_str(&ours.to_json()).unwrap_or_default();
            row["verdict"] = json!(self.verdict(ours));
            row["matches"] = json!(self.verdict(ours) == "match");
        }
        row
    }
}

const VERDICTS: [(&str, &str); 5] = [
    ("match", "the same iterations and free energy, or both fail"),
    ("rounding", "f32 kernels: the free energy to 1e-6, and the iterations to 2%"),
    ("leaves", "we fold leaves first, which changes the path: the free energy is within 0.2% or lower"),
    ("rejected", "the paper's point is not stationary, and our certificate refuses it"),
    ("differs", "see docs/paper.md"),
];

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    let mut done = Vec::new();
    let mut left_out = Vec::new();
    if !arguments.json {
        say(format!("{:66} {:>22} {:>22} {:>8}", "model and solver", "paper: steps, F", "ours: steps, F", "seconds"));
    }
    for table in TABLES.iter().filter(|table| arguments.table.as_ref().is_none_or(|wanted| wanted == table.name)) {
        for &(name, temperature, outcomes) in table.instances {
            let model = Model::load(name)?;
            for (solver, &paper) in SOLVERS
                .into_iter()
                .zip(outcomes)
                .filter(|(solver, _)| arguments.solver.is_none_or(|wanted| wanted == *solver))
            {
                let row = Row { table: table.name, name, temperature, solver, paper };
                let device = row.device(&model, arguments.hardware.device);
                if !arguments.full && row.estimated_seconds(&model, device) >= f64::from(arguments.within) {
                    left_out.push(row.to_json(None));
                    continue;
                }
                let options: Options =
                    arguments.hardware.options().device(device).method(solver).temperature(temperature);
                let ours =
                    crate::solve(&model, &options.tolerance(table.tolerance).max_iterations(row.iteration_limit()))?;
                if !arguments.json {
                    row.print(&ours);
                }
                done.push(row.to_json(Some(&ours)));
            }
        }
    }
    let count = |rows: &[Value], field: &str, value: &str| rows.iter().filter(|row| row[field] == value).count();
    if arguments.json {
        say(json!({ "rows": done, "left_out": left_out }));
    } else {
        say("");
        for (verdict, meaning) in VERDICTS.into_iter().filter(|(verdict, _)| count(&done, "verdict", verdict) > 0) {
            say(format!("{:3} {verdict}: {meaning}", count(&done, "verdict", verdict)));
        }
        if !left_out.is_empty() {
            let by_table = TABLES
                .iter()
                .map(|table| (table.name, count(&left_out, "table", table.name)))
                .filter(|table| table.1 > 0);
            let by_table: Vec<String> = by_table.map(|(name, rows)| format!("{rows} of {name}")).collect();
            say(format!("{:3} slow rows were left out ({}); --full runs them", left_out.len(), by_table.join(", ")));
        }
    }
    Ok(u8::from(count(&done, "verdict", "differs") > 0))
}

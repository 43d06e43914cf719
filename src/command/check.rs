//! `bethe check`.

use crate::command::ExitCode;
use crate::diagnostics::{check, min_sum};
use crate::{Evidence, Model, Monitor, Result};
use serde_json::json;

use crate::command::arguments::{Hardware, Question};
use crate::command::terminal::say;

const STAND_IN: &str = "spin-glass:9x7x5,sigma=2";

#[derive(clap::Args)]
#[command(after_help = "With --device auto, the CPU and every adapter are checked. A mismatch gives exit code 1.\n\n\
Examples:\n  bethe check spin-glass:20x20x20,sigma=2\n  bethe check model.uai --evidence model.uai.evid --device vulkan")]
pub struct Arguments {
    #[command(flatten)]
    question: Question,
    /// The largest difference in a belief that passes
    #[arg(long, default_value = "1e-4", value_parser = positive, allow_hyphen_values = true)]
    tol: f64,
    /// Iterations of the ADMM; message passing does a fifth of them
    #[arg(long, visible_alias = "max-iter", value_name = "N", default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..))]
    iterations: u64,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    hardware: Hardware,
}

fn positive(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse().ok().filter(|&value: &f64| value > 0.0 && value.is_finite()).ok_or("expected a finite number above 0")
}

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    let options = arguments.hardware.options().temperature(arguments.question.temperature);
    options.validate()?;
    let (model, evidence) = arguments.question.load(&Monitor::new())?;
    let mut comparisons = check(&model, &evidence, &options, arguments.iterations)?;
    if comparisons.is_empty() {
        eprintln!("note: presolve settles this model without any kernel, so {STAND_IN} is checked in its place");
        comparisons =
            check(&Model::load(STAND_IN)?, &Evidence::new(), &arguments.hardware.options(), arguments.iterations)?;
    }
    let failures = comparisons.iter().filter(|comparison| !comparison.passes(arguments.tol)).count();
    let largest =
        comparisons.iter().filter(|row| row.error.is_none()).map(|row| row.belief_difference).fold(0.0, f64::max);
    if arguments.json {
        say(
            json!({ "passed": failures == 0, "tolerance": arguments.tol, "largest_difference": largest, "comparisons": comparisons }),
        );
    } else {
        say(format!("{:9}{:14}{:12}{:>9}{:>11}  device", "", "kernels", "solver", "beliefs", "residuals"));
        for row in &comparisons {
            if let Some(error) = &row.error {
                say(format!("{:9}{error}", "FAILED"));
                continue;
            }
            let verdict = if row.passes(arguments.tol) { "ok" } else { "MISMATCH" };
            let solver = match row.solver {
                crate::Method::Auto if row.kernels == min_sum::KERNELS => "decode".into(),
                crate::Method::Auto => "sample".into(),
                solver => solver.to_string(),
            };
            say(format!(
                "{verdict:9}{:14}{solver:12}{:9.1e}{:11.1e}  {}",
                row.kernels, row.belief_difference, row.residual_difference, row.device
            ));
        }
        let mut verdict = format!("{} of {} agree with the reference", comparisons.len() - failures, comparisons.len());
        if comparisons.iter().any(|row| row.error.is_none()) {
            verdict += &format!("; the largest difference is {largest:.1e}, and {:e} is allowed", arguments.tol);
        }
        say(verdict);
    }
    Ok(u8::from(failures > 0))
}

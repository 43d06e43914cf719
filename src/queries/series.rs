//! Solves at several temperatures, each from where the last one ended.

use std::time::Instant;

use super::{Solution, Solver};
use crate::driver::Status;
use crate::error::{Result, fail};

/// The figures of [`Solver::solve_temperatures`]. It holds no beliefs, so its size does not grow with the model's.
#[derive(Clone, Debug)]
pub struct Series {
    pub(crate) runs: Vec<(f64, Solution)>,
}

pub(super) fn overall(mut statuses: impl DoubleEndedIterator<Item = Status> + Clone) -> Status {
    statuses.clone().rfind(|status| !status.is_success()).or(statuses.next_back()).unwrap_or(Status::Converged)
}

impl Series {
    /// That of the last run that fell short, or else of the last.
    pub fn status(&self) -> Status {
        overall(self.runs.iter().map(|(_, run)| run.status()))
    }

    /// Each temperature that was reached, with its solution. Those have their figures, but no beliefs.
    pub fn runs(&self) -> impl ExactSizeIterator<Item = (f64, &Solution)> {
        self.runs.iter().map(|(temperature, run)| (*temperature, run))
    }
}

impl Solver {
    /// Solves at each temperature in turn, and shows each solution to `visit`. All but the first are warm, and
    /// each has the checks of the options.
    ///
    /// The time limit is for them all. It, a stop or an infeasible model ends the series early.
    pub fn solve_temperatures(
        &mut self,
        temperatures: &[f64],
        mut visit: impl FnMut(f64, &Solution),
    ) -> Result<Series> {
        let own = self.options.clone();
        if own.settings.checkpoint.is_some() || own.settings.resume.is_some() {
            fail!(Usage, "a checkpoint is of one temperature, so a series of them has none");
        }
        temperatures.iter().try_for_each(|&temperature| own.clone().temperature(temperature).validate())?;
        let started = Instant::now();
        let mut runs = Vec::new();
        let mut solve_all = || {
            for &temperature in temperatures {
                self.options.temperature = temperature;
                self.options.time_limit = own.time_limit.map(|limit| limit.saturating_sub(started.elapsed()));
                let run = if runs.is_empty() { self.solve()? } else { self.run_warm(own.checks)? };
                // Only the first run's time includes the loading of the model.
                self.model.load_seconds = 0.0;
                visit(temperature, &run);
                let is_last = matches!(run.status(), Status::Interrupted | Status::TimeLimit | Status::Infeasible);
                runs.push((temperature, run.without_beliefs().without_joint_state()));
                if is_last {
                    break;
                }
            }
            Ok(())
        };
        let outcome = solve_all();
        self.options = own;
        outcome.map(|()| Series { runs })
    }
}

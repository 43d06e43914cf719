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
    /// The status of the last run that fell short, or else of the last run.
    pub fn status(&self) -> Status {
        overall(self.runs.iter().map(|(_, run)| run.status()))
    }

    /// Each temperature that was reached, with its solution. Those have their figures, but no beliefs.
    pub fn runs(&self) -> impl ExactSizeIterator<Item = (f64, &Solution)> {
        self.runs.iter().map(|(temperature, run)| (*temperature, run))
    }
}

/// What the options' time limit is for, and so whether a run that falls short ends the series.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Limit {
    WholeSeries,
    /// Only a stop ends the series early. The Python package promises a result for every temperature.
    EachRun,
}

impl Solver {
    /// Solves at each temperature in turn, and shows each solution to `visit`. All but the first are warm, and
    /// each has the checks of the options.
    ///
    /// The time limit is for them all. It, a stop or an infeasible model ends the series early.
    ///
    /// ```
    /// use bethe::{Model, Options, Solver};
    ///
    /// let model = Model::load("ising:16x16,coupling=1,field=0.01,periodic")?;
    /// let series = Solver::new(&model, &Options::new())?.solve_temperatures(&[4.0, 2.0], |_, _| ())?;
    /// let spins: Vec<f64> = series.runs().filter_map(|(_, run)| run.mean_spin()).collect();
    /// assert!(spins[0] < 0.1 && spins[1] > 0.9);
    /// # Ok::<(), bethe::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a temperature is not positive, if the options name a checkpoint, and as for [`solve`](Self::solve).
    pub fn solve_temperatures(&mut self, temperatures: &[f64], visit: impl FnMut(f64, &Solution)) -> Result<Series> {
        if self.options.settings.checkpoint.is_some() || self.options.settings.resume.is_some() {
            fail!(Usage, "a checkpoint is of one temperature, so a series of them has none");
        }
        self.solve_series(temperatures, Limit::WholeSeries, visit)
    }

    pub(crate) fn solve_series(
        &mut self,
        temperatures: &[f64],
        limit: Limit,
        mut visit: impl FnMut(f64, &Solution),
    ) -> Result<Series> {
        let own = self.options.clone();
        temperatures.iter().try_for_each(|&temperature| own.clone().temperature(temperature).validate())?;
        let started = Instant::now();
        let mut runs = Vec::new();
        let mut solve_all = || {
            for &temperature in temperatures {
                self.options.temperature = temperature;
                if limit == Limit::WholeSeries {
                    self.options.time_limit = own.time_limit.map(|limit| limit.saturating_sub(started.elapsed()));
                }
                let run = if runs.is_empty() { self.solve()? } else { self.run_warm(own.checks)? };
                // Only the first run's time includes the loading of the model.
                self.model.load_seconds = 0.0;
                visit(temperature, &run);
                let is_last = match run.status() {
                    Status::TimeLimit | Status::Infeasible => limit == Limit::WholeSeries,
                    status => status == Status::Interrupted,
                };
                runs.push((temperature, run.without_beliefs().without_joint_state()));
                if is_last {
                    break;
                }
            }
            Ok(())
        };
        let outcome = solve_all();
        (self.options.temperature, self.options.time_limit) = (own.temperature, own.time_limit);
        outcome.map(|()| Series { runs })
    }
}

//! When to sample the free energy for a plot. Each sample costs a certificate.

use std::time::Instant;

use crate::cost_model;
use crate::partition::Ranks;

/// Samples may add this fraction to the run's time,
const FRACTION_OF_TIME: f64 = 0.2;
/// and this much more. Whatever they cost, there is one each time that the iterations double, so that any run has a curve.
const FREE_SECONDS: f64 = 0.03;
/// Between samples, the iterations grow by at least one part in this many.
const SPACING: u64 = 16;

pub(super) struct Trace {
    started: Instant,
    seconds_spent: f64,
    seconds_each: f64,
    last_iteration: u64,
    ranks: Ranks,
}

impl Trace {
    pub fn new(entries: usize, ranks: Ranks) -> Self {
        Self {
            started: Instant::now(),
            seconds_spent: 0.0,
            seconds_each: cost_model::CERTIFICATE_PER_ENTRY * entries as f64,
            last_iteration: 0,
            ranks,
        }
    }

    /// The iteration by which the next sample must be taken.
    fn latest_due(&self) -> u64 {
        (2 * self.last_iteration).max(1)
    }

    /// Calls `take` if a sample is due.
    pub fn sample<T>(&mut self, iteration: u64, take: impl FnOnce() -> T) -> Option<T> {
        let seconds_solving = self.started.elapsed().as_secs_f64() - self.seconds_spent;
        let is_affordable = self.seconds_spent + self.seconds_each <= FREE_SECONDS + FRACTION_OF_TIME * seconds_solving;
        let is_early = iteration < self.last_iteration + self.last_iteration / SPACING;
        if iteration < self.latest_due() && (is_early || !self.ranks.all(is_affordable)) {
            return None;
        }
        let started = Instant::now();
        let sample = take();
        self.seconds_each = started.elapsed().as_secs_f64();
        self.seconds_spent += self.seconds_each;
        self.last_iteration = iteration;
        Some(sample)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_thin_out_and_costly_ones_come_only_as_the_iterations_double() {
        let mut of_a_long_run = Trace { seconds_spent: -1e6, ..Trace::new(0, Ranks::default()) };
        let samples = (0..1_000_000).filter_map(|iteration| of_a_long_run.sample(iteration, || ())).count();
        assert!((100..300).contains(&samples), "{samples}");
        let mut costly = Trace { seconds_spent: 1e6, ..Trace::new(0, Ranks::default()) };
        assert_eq!(
            Vec::from_iter((1..20).filter_map(|iteration| costly.sample(iteration, || iteration))),
            [1, 2, 4, 8, 16]
        );
    }
}

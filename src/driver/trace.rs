//! When to sample the free energy for a plot. Each sample costs a certificate.

use std::time::Instant;

use crate::cost_model;
use crate::partition::Ranks;

/// Samples may add this fraction to the run's time,
const FRACTION_OF_TIME: f64 = 0.2;
/// and this much more, so that a short run on a small model has a curve too.
const FREE_SECONDS: f64 = 0.03;
/// Between samples, the iterations grow by at least one part in this many.
const SPACING: u64 = 16;

pub(super) struct Trace {
    started: Instant,
    seconds_spent: f64,
    seconds_each: f64,
    next_iteration: u64,
    ranks: Ranks,
}

impl Trace {
    pub fn new(entries: usize, ranks: Ranks) -> Self {
        Self {
            started: Instant::now(),
            seconds_spent: 0.0,
            seconds_each: cost_model::CERTIFICATE_PER_ENTRY * entries as f64,
            next_iteration: 0,
            ranks,
        }
    }

    /// Calls `take` if a sample is due.
    pub fn sample<T>(&mut self, iteration: u64, take: impl FnOnce() -> T) -> Option<T> {
        let seconds_solving = self.started.elapsed().as_secs_f64() - self.seconds_spent;
        let is_affordable = self.seconds_spent + self.seconds_each <= FREE_SECONDS + FRACTION_OF_TIME * seconds_solving;
        if iteration < self.next_iteration || !self.ranks.all(is_affordable) {
            return None;
        }
        let started = Instant::now();
        let sample = take();
        self.seconds_each = started.elapsed().as_secs_f64();
        self.seconds_spent += self.seconds_each;
        self.next_iteration = iteration + iteration / SPACING;
        Some(sample)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_thin_out_and_a_costly_one_waits_for_the_run_to_pay_for_it() {
        let mut of_a_long_run = Trace { seconds_spent: -1e6, ..Trace::new(0, Ranks::default()) };
        let samples = (0..1_000_000).filter_map(|iteration| of_a_long_run.sample(iteration, || ())).count();
        assert!((100..300).contains(&samples), "{samples}");
        assert_eq!(Trace::new(1 << 50, Ranks::default()).sample(10, || ()), None);
    }
}

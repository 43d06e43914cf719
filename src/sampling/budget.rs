//! How much of a sampling run is spent, in time or in sweeps, and where its random numbers come from.

use std::time::Instant;

use crate::engine::chains::{CHAINS, Sweeps};
use crate::random::Random;
use crate::watch::Watch;

const PROGRESS_STEPS: usize = 1000;

pub(super) struct Budget<'a> {
    pub watch: &'a Watch,
    started: Instant,
    /// Infinite if only the sweeps are limited.
    seconds: f64,
    most_sweeps: Option<u64>,
    pub sweeps: u64,
    /// Single-variable updates, over all chains.
    pub updates: u64,
    seed: u32,
    /// The number of the next sweep. It also counts those that the limit does not.
    counter: u64,
    /// For the choices that the host makes, one after another.
    pub random: Random,
    steps_shown: usize,
}

impl<'a> Budget<'a> {
    pub fn new(watch: &'a Watch, most_sweeps: Option<u64>, seed: u32) -> Self {
        watch.monitor.begin("sampling", PROGRESS_STEPS);
        let (started, seconds, random) = (Instant::now(), watch.seconds_left(), Random::new(seed.into()));
        Self { watch, started, seconds, most_sweeps, sweeps: 0, updates: 0, seed, counter: 0, random, steps_shown: 0 }
    }

    /// Whether the run must repeat exactly, so that no choice may depend on the clock or the threads.
    pub fn must_repeat(&self) -> bool {
        self.most_sweeps.is_some()
    }

    /// The fraction that is spent.
    pub fn spent(&self) -> f64 {
        let of_sweeps = self.most_sweeps.map_or(0.0, |most| self.sweeps as f64 / most as f64);
        let of_time = self.started.elapsed().as_secs_f64() / self.seconds;
        if self.watch.stop().is_some() { 1.0 } else { of_sweeps.max(of_time) }
    }

    /// Takes from 1 to `count` sweeps of so many groups, as far as the limit allows.
    pub fn take_sweeps(&mut self, count: u64, groups: usize, variables: usize) -> Sweeps {
        let count = count.min(self.most_sweeps.map_or(u64::MAX, |most| most.saturating_sub(self.sweeps))).max(1);
        self.sweeps += count;
        let steps = (self.spent().min(1.0) * PROGRESS_STEPS as f64) as usize;
        if steps > self.steps_shown {
            self.watch.monitor.advance(steps - std::mem::replace(&mut self.steps_shown, steps));
        }
        self.uncounted_sweeps(count, groups * variables)
    }

    /// Sweeps of one group that only prepare a run, and do not count against a limit on sweeps.
    pub fn uncounted_sweeps(&mut self, count: u64, variables: usize) -> Sweeps {
        self.updates += count * (CHAINS * variables) as u64;
        self.counter += count;
        Sweeps { seed: self.seed, first: self.counter - count, count }
    }
}

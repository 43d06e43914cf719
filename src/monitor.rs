//! Watching and stopping work from outside.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use serde::{Deserialize, Serialize};

use crate::tasks::locked;

/// One of a run's periodic measurements.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Measurement {
    /// Iterations done so far.
    pub iteration: u64,
    /// How far the factors' marginals are from the variables' beliefs.
    pub primal_residual: f64,
    /// How far the beliefs are from those that the multipliers imply.
    pub dual_residual: f64,
    /// The free energy, if [`Options::trace`](crate::Options::trace) asked for it and it was sampled here.
    pub free_energy: Option<f64>,
}

/// How far the work has come.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, as words for people: `building`, `iterating`, `certifying` and so on.
    pub phase: &'static str,
    /// Units of this phase that are done.
    pub done: u64,
    /// Units that this phase has at most, or 0 if that is not known.
    pub total: u64,
    /// The latest measurement.
    pub measurement: Option<Measurement>,
    /// The least cost so far, in a search for the best state. It is infinite until an allowed state is found.
    pub cost: Option<f64>,
    /// What no state costs less than, as far as that search has proved.
    pub lower_bound: Option<f64>,
}

/// Why work ends early.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stop {
    Interrupted,
    TimeLimit,
}

type Callback = Box<dyn Fn(&Measurement) + Send + Sync>;

#[derive(Default)]
struct Shared {
    stopped: Arc<OnceLock<Stop>>,
    progress: Mutex<Progress>,
    callback: Option<Callback>,
}

/// A handle on running work. Clones share their state, and may be used from any thread.
#[derive(Clone, Default)]
pub struct Monitor(Arc<Shared>);

impl Monitor {
    /// A monitor to poll with [`progress`](Self::progress).
    pub fn new() -> Self {
        Self::default()
    }

    /// A monitor that also calls `callback`, on the solver's thread, after every measurement.
    pub fn with_callback(callback: impl Fn(&Measurement) + Send + Sync + 'static) -> Self {
        Self(Arc::new(Shared { callback: Some(Box::new(callback)), ..Shared::default() }))
    }

    /// Asks the run to end as [`Status::Interrupted`](crate::Status::Interrupted), with its results so far.
    pub fn stop(&self) {
        self.stop_for(Stop::Interrupted);
    }

    /// Whether [`stop`](Self::stop) was called.
    pub fn is_stopped(&self) -> bool {
        self.reason_to_stop().is_some()
    }

    /// The first reason that is given holds.
    pub(crate) fn stop_for(&self, reason: Stop) {
        self.0.stopped.get_or_init(|| reason);
    }

    pub(crate) fn reason_to_stop(&self) -> Option<Stop> {
        self.0.stopped.get().copied()
    }

    /// How far the work has come.
    pub fn progress(&self) -> Progress {
        *self.lock()
    }

    /// A monitor that stops with this one, and reports nothing to it.
    pub(crate) fn silenced(&self) -> Self {
        Self(Arc::new(Shared { stopped: self.0.stopped.clone(), ..Shared::default() }))
    }

    fn lock(&self) -> MutexGuard<'_, Progress> {
        locked(&self.0.progress)
    }

    pub(crate) fn begin(&self, phase: &'static str, total: usize) {
        let mut progress = self.lock();
        *progress = Progress { phase, done: 0, total: total as u64, ..*progress };
    }

    pub(crate) fn advance(&self, units: usize) {
        self.lock().done += units as u64;
    }

    pub(crate) fn report_search(&self, cost: f64, lower_bound: f64) {
        let mut progress = self.lock();
        progress.cost = Some(cost);
        progress.lower_bound = Some(lower_bound);
    }

    pub(crate) fn report(&self, measurement: &Measurement) {
        self.lock().measurement = Some(*measurement);
        if let Some(callback) = &self.0.callback {
            callback(measurement);
        }
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Monitor").field(&self.progress()).finish()
    }
}

//! How long phases heed the time limit and requests to stop.

use std::io::{self, Read};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crate::error::{Result, fail};
use crate::monitor::{Monitor, Stop};

/// Roughly in table entries: under a millisecond.
const WORK_BETWEEN_LOOKS: usize = 1 << 16;
/// Preparation is not cut short this early, so that a small model has results whatever the limit.
const GRACE: Duration = Duration::from_millis(100);
const BYTES_BETWEEN_LOOKS: usize = 1 << 20;

/// What every long phase is given: where to report, and when to stop.
#[derive(Debug)]
pub(crate) struct Watch {
    pub monitor: Monitor,
    started: Instant,
    deadline: Option<Instant>,
    grace: Duration,
    /// Threads may lose each other's additions, which only puts off a look at the clock.
    work: AtomicUsize,
}

impl Default for Watch {
    /// A watch with no time limit and no stop signal.
    fn default() -> Self {
        Self::new(&Monitor::new(), None)
    }
}

impl Watch {
    /// The time limit counts from now.
    pub fn new(monitor: &Monitor, time_limit: Option<Duration>) -> Self {
        let started = Instant::now();
        let deadline = time_limit.and_then(|limit| started.checked_add(limit));
        Self { monitor: monitor.clone(), started, deadline, grace: GRACE, work: AtomicUsize::new(0) }
    }

    /// A watch that also stops after `limit` from now, with no grace.
    pub fn within(&self, limit: Duration) -> Self {
        let deadline = self.deadline.into_iter().chain(Instant::now().checked_add(limit)).min();
        Self {
            monitor: self.monitor.clone(),
            started: self.started,
            deadline,
            grace: Duration::ZERO,
            work: AtomicUsize::new(0),
        }
    }

    /// A watch that also stops after this fraction of the time that is left.
    pub fn for_fraction(&self, fraction: f64) -> Self {
        self.within(Duration::try_from_secs_f64(fraction * self.seconds_left()).unwrap_or(Duration::MAX))
    }

    /// A watch that stops this many seconds before this one.
    pub fn leaving(&self, seconds: f64) -> Self {
        self.within(Duration::try_from_secs_f64((self.seconds_left() - seconds).max(0.0)).unwrap_or(Duration::MAX))
    }

    /// A watch on which `spend` and `check_after_grace` do not fail for `grace` from now.
    pub fn with_grace(&self, grace: Duration) -> Self {
        Self { monitor: self.monitor.clone(), grace: self.elapsed() + grace, work: AtomicUsize::new(0), ..*self }
    }

    /// This watch, with its `elapsed` time counted from now.
    pub fn restarted(&self) -> Self {
        let grace = self.grace.saturating_sub(self.elapsed());
        Self { monitor: self.monitor.clone(), started: Instant::now(), grace, work: AtomicUsize::new(0), ..*self }
    }

    /// A watch whose progress is not shown.
    pub fn silenced(&self) -> Self {
        Self { monitor: self.monitor.silenced(), work: AtomicUsize::new(0), ..*self }
    }

    /// Infinite if there is no limit.
    pub fn seconds_left(&self) -> f64 {
        self.deadline.map_or(f64::INFINITY, |deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64())
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    pub fn stop(&self) -> Option<Stop> {
        let is_late = || self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        self.monitor.reason_to_stop().or_else(|| is_late().then_some(Stop::TimeLimit))
    }

    /// Fails with `ErrorKind::Stopped` if it is time to stop.
    pub fn check(&self) -> Result<()> {
        match self.stop() {
            Some(Stop::Interrupted) => fail!(Stopped, "interrupted"),
            Some(Stop::TimeLimit) => fail!(Stopped, "the time ran out"),
            None => Ok(()),
        }
    }

    /// Like `check`, for work that prepares a run.
    pub fn check_after_grace(&self) -> Result<()> {
        if self.elapsed() < self.grace { Ok(()) } else { self.check() }
    }

    /// Counts work, and calls `check_after_grace` now and then.
    #[inline]
    pub fn spend(&self, work: usize) -> Result<()> {
        let total = self.work.load(Ordering::Relaxed) + work;
        let is_due = total >= WORK_BETWEEN_LOOKS;
        self.work.store(if is_due { 0 } else { total }, Ordering::Relaxed);
        if is_due { self.check_after_grace() } else { Ok(()) }
    }

    /// A reader that counts its bytes as progress, and fails once it is time to stop.
    pub fn reader<R: Read>(&self, source: R) -> impl Read {
        WatchedReader { watch: self, source }
    }
}

struct WatchedReader<'a, R> {
    watch: &'a Watch,
    source: R,
}

impl<R: Read> Read for WatchedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(BYTES_BETWEEN_LOOKS);
        let count = self.source.read(&mut buffer[..most])?;
        self.watch.monitor.advance(count);
        self.watch.spend(count).map_err(io::Error::other)?;
        Ok(count)
    }
}

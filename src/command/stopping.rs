//! Signals, and the time limit while a model is read.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use crate::command::arguments::Question;
use crate::command::job;
use crate::command::terminal::with_progress;
use crate::{Device, ErrorKind, Evidence, Model, Monitor, Result, internal};

pub const INTERRUPTED: u8 = 130;
/// How long a reader gets to notice that it must stop. One that waits on a pipe never will.
const PATIENCE: Duration = Duration::from_secs(1);

/// Ctrl-C and SIGTERM end the process at once until `begin_run`. After that the first ends the run in good order.
pub struct Signals(Arc<AtomicBool>);

impl Signals {
    pub fn watch(monitor: Monitor) -> Self {
        let is_running = Arc::new(AtomicBool::new(false));
        let signals = Self(is_running.clone());
        let handler = move || {
            // A rank may get one signal twice, from Slurm and from mpirun.
            if (monitor.is_stopped() && !job::ranks().are_many()) || !is_running.load(Ordering::Relaxed) {
                if job::ranks().is_first() {
                    eprintln!("interrupted");
                }
                std::process::exit(INTERRUPTED.into());
            }
            monitor.stop();
        };
        #[cfg(all(unix, feature = "mpi"))]
        on_user_signal(handler.clone());
        if let Err(cause) = ctrlc::set_handler(handler) {
            job::note(format!("Ctrl-C will not save the run: {cause}"));
        }
        signals
    }

    pub fn begin_run(&self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Launchers pass SIGUSR1 on to their ranks, and do not kill them after it.
#[cfg(all(unix, feature = "mpi"))]
fn on_user_signal(handler: impl Fn() + Send + 'static) {
    match signal_hook::iterator::Signals::new([signal_hook::consts::SIGUSR1]) {
        Ok(mut signals) => drop(std::thread::spawn(move || signals.forever().for_each(|_| handler()))),
        Err(cause) => job::note(format!("SIGUSR1 will not save the run: {cause}")),
    }
}

/// Opens the device meanwhile. `None` if the time ran out first.
pub fn load_within(question: &Question, device: Device, limit: Option<Duration>) -> Result<Option<(Model, Evidence)>> {
    let monitor = Monitor::new();
    std::thread::scope(|scope| {
        // With no thread to spare, the solver opens the device itself.
        _ = std::thread::Builder::new().spawn_scoped(scope, || internal::prepare(device));
        with_progress(&monitor, 0.0, || load(question, &monitor, limit))
    })
}

fn load(question: &Question, monitor: &Monitor, limit: Option<Duration>) -> Result<Option<(Model, Evidence)>> {
    let Some(limit) = limit else { return question.load(monitor).map(Some) };
    let (sender, loaded) = mpsc::channel();
    let own_question = question.clone();
    let own_monitor = monitor.clone();
    std::thread::spawn(move || sender.send(own_question.load(&own_monitor)).is_ok());
    let outcome = loaded.recv_timeout(limit).or_else(|_| {
        monitor.stop();
        loaded.recv_timeout(PATIENCE)
    });
    match outcome {
        Ok(Err(error)) if error.kind() == ErrorKind::Stopped => Ok(None),
        Ok(outcome) => outcome.map(Some),
        Err(_) => Ok(None),
    }
}

/// Runs `work`, and stops its monitor at the limit.
pub fn stop_after<T>(limit: Option<Duration>, monitor: &Monitor, work: impl FnOnce() -> T) -> T {
    let Some(limit) = limit else { return work() };
    let (working, finished) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            if finished.recv_timeout(limit) == Err(mpsc::RecvTimeoutError::Timeout) {
                internal::stop_for_the_time_limit(monitor);
            }
        });
        let outcome = work();
        drop(working);
        outcome
    })
}

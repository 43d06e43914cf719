//! The process as one of those that a launcher has started: who speaks, and how all of them end.

use std::fmt::Display;
use std::process::ExitCode;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use bethe::internal::{self, Ranks};

/// Where Open MPI, MPICH and its kin, and Slurm's srun say how many there are.
const COUNTS: [&str; 4] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];

static RANKS: OnceLock<Ranks> = OnceLock::new();
static HAS_FOLLOWERS: AtomicBool = AtomicBool::new(false);

pub fn ranks() -> Ranks {
    RANKS.get().copied().unwrap_or_default()
}

#[cfg(feature = "mpi")]
use crate::mpi::{abandon, finalise, join};

#[cfg(not(feature = "mpi"))]
fn join() -> Result<Ranks, &'static str> {
    Err("it was built without the feature mpi")
}

#[cfg(not(feature = "mpi"))]
fn abandon(_: u8, _: &str) {}

#[cfg(not(feature = "mpi"))]
fn finalise() {}

pub fn begin() {
    let count = COUNTS.iter().find_map(|name| std::env::var(name).ok()?.parse::<usize>().ok());
    let Some(count) = count.filter(|&count| count > 1) else { return };
    match if std::env::var("BETHE_MPI").is_ok_and(|word| word == "off") { Err("BETHE_MPI is off") } else { join() } {
        Ok(ranks) => _ = RANKS.set(ranks),
        Err(cause) => {
            note(format!("bethe was started as {count} ranks, which are not working together, because {cause}"))
        }
    }
}

/// The other ranks now wait for this one to deal out a model.
pub fn lead() {
    HAS_FOLLOWERS.store(true, Ordering::Relaxed);
}

/// Only the first rank speaks.
pub fn note(text: impl Display) {
    if ranks().is_first() {
        eprintln!("note: {text}");
    }
}

/// Says the message once. If there are other ranks it ends them all, and does not return.
pub fn fail(code: u8, message: impl Display) -> ExitCode {
    if ranks().are_many() {
        abandon(code, &message.to_string());
    }
    eprintln!("error: {message}");
    code.into()
}

/// The job has the first rank's exit code.
pub fn end(code: ExitCode) -> ExitCode {
    if HAS_FOLLOWERS.load(Ordering::Relaxed) {
        internal::dismiss(ranks());
    }
    if ranks().are_many() {
        ranks().meet();
        finalise();
    }
    if ranks().is_first() { code } else { ExitCode::SUCCESS }
}

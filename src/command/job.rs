//! The process as one of those that a launcher has started: who speaks, and how all of them end.

use std::ffi::OsString;
use std::fmt::Display;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::command::launcher::{self, Launch, Unjoined};
use crate::command::{ExitCode, SUCCESS};
use crate::internal::{self, Ranks};

static RANKS: OnceLock<Ranks> = OnceLock::new();
static HAS_FOLLOWERS: AtomicBool = AtomicBool::new(false);

pub fn ranks() -> Ranks {
    RANKS.get().copied().unwrap_or_default()
}

#[cfg(feature = "mpi")]
use crate::command::mpi::{abandon, finalise, join};

#[cfg(not(feature = "mpi"))]
fn join() -> Result<Ranks, Unjoined> {
    Err(Unjoined::Apart("it was built without the feature mpi"))
}

#[cfg(not(feature = "mpi"))]
fn abandon(_: u8, _: &str) {}

#[cfg(not(feature = "mpi"))]
fn finalise() {}

/// Joins the other ranks, if a launcher has started any. Fails with an exit code if the job cannot go on.
pub fn begin(arguments: &[OsString]) -> Result<(), ExitCode> {
    let launch = launcher::launch();
    let is_off = std::env::var("BETHE_MPI").is_ok_and(|word| word == "off");
    let joined = match launch {
        Launch::Alone => Err(Unjoined::Single),
        _ if is_off => Err(Unjoined::Apart("BETHE_MPI is off")),
        _ => join(),
    };
    const WAY_OUT: &str = "set BETHE_MPI=off to run each rank alone";
    match (joined, launch) {
        (Ok(ranks), _) => _ = RANKS.set(ranks),
        (Err(Unjoined::Single), _) => {}
        (Err(Unjoined::Refused(cause)), _) => return Err(fail(1, format!("{cause}, or {WAY_OUT}"))),
        (Err(Unjoined::Apart(cause)), Launch::Ranks(count)) => {
            note(format!("bethe was started as {count} ranks, which are not working together, because {cause}"))
        }
        (Err(Unjoined::Apart(cause)), Launch::Uncounted(sign)) if !is_off => {
            let message =
                format!("a launcher has set {sign}, and bethe cannot learn the number of ranks, because {cause}");
            return Err(fail(1, format!("{message}; {WAY_OUT}")));
        }
        (Err(Unjoined::Apart(_)), _) => {}
    }
    match internal::first_rank_that_differs(ranks(), launcher::checksum_of_arguments(arguments.iter().skip(1).cloned()))
    {
        Some(rank) => Err(fail(
            1,
            format!("rank {rank} was given other arguments than rank 0; all ranks run one job, and need the same"),
        )),
        None => Ok(()),
    }
}

/// The other ranks now wait for this one to deal out a model.
pub fn lead() {
    HAS_FOLLOWERS.store(true, Ordering::Relaxed);
}

/// Prints a note, on the first rank only.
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
    code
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
    if ranks().is_first() { code } else { SUCCESS }
}

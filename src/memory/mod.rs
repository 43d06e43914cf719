//! Refusing work that cannot fit, before anything is allocated for it.

mod limits;

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::{Result, fail};

/// Requests below this are granted without asking the system, which takes time.
const TRIVIAL_BYTES: f64 = 32e6;
/// Some of the machine's memory is left alone, since the system kills a process before it has given all that it
/// offered.
const RESERVED_ONE_IN: u64 = 50;

/// The most that this process may hold in all, as one of several ranks on a machine.
static ALLOWANCE: AtomicU64 = AtomicU64::new(u64::MAX);

fn of_the_machine() -> Option<u64> {
    let mut system = sysinfo::System::new().ok()?;
    system.refresh_memory();
    let reserve = system.total_memory() / RESERVED_ONE_IN;
    Some(system.available_memory()).filter(|&bytes| bytes > 0).map(|bytes| bytes - reserve.min(bytes / 2))
}

/// Bytes that this process can still use, as far as the system says.
pub(crate) fn available() -> f64 {
    let root = Path::new("/");
    let allowance = Some(ALLOWANCE.load(Ordering::Relaxed)).filter(|&bytes| bytes < u64::MAX);
    let limits =
        [of_the_machine(), limits::room(root), allowance.map(|bytes| bytes.saturating_sub(limits::held(root)))];
    limits.into_iter().flatten().min().map_or(isize::MAX as f64, |bytes| bytes as f64)
}

/// Limits this process to its part of the free memory. Else each rank would count on the same memory.
pub(crate) fn share_among(processes: usize) {
    let root = Path::new("/");
    let free = of_the_machine().into_iter().chain(limits::room_in_groups(root)).min().filter(|_| processes > 1);
    ALLOWANCE.store(free.map_or(u64::MAX, |free| limits::held(root) + free / processes as u64), Ordering::Relaxed);
}

#[cfg(test)]
thread_local! {
    /// All the bytes that this thread has asked for.
    pub(crate) static REQUESTED: std::cell::Cell<f64> = const { std::cell::Cell::new(0.0) };
    /// A larger request of this thread finds no memory.
    pub(crate) static LARGEST_GRANTED: std::cell::Cell<f64> = const { std::cell::Cell::new(f64::INFINITY) };
}

/// Fails unless `bytes` more can be allocated for `what`.
pub(crate) fn require(bytes: f64, what: &str) -> Result<()> {
    #[cfg(test)]
    REQUESTED.set(REQUESTED.get() + bytes);
    #[cfg(test)]
    if bytes > LARGEST_GRANTED.get() {
        return refuse(bytes, what, LARGEST_GRANTED.get());
    }
    if bytes < TRIVIAL_BYTES {
        return Ok(());
    }
    let available = available();
    if bytes > available { refuse(bytes, what, available) } else { Ok(()) }
}

fn refuse(bytes: f64, what: &str, available: f64) -> Result<()> {
    let whose = if ALLOWANCE.load(Ordering::Relaxed) < u64::MAX { " to this rank, for its own share" } else { "" };
    fail!(Memory, "{what} needs {} of memory, and {} is available{whose}", readable(bytes), readable(available))
}

pub(crate) fn readable(bytes: f64) -> String {
    let mut size = bytes;
    for unit in ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB"] {
        if size < 1024.0 {
            return format!("{size:.1} {unit}");
        }
        size /= 1024.0;
    }
    if bytes.is_finite() { format!("{bytes:.1e} bytes") } else { "over 1e308 bytes".into() }
}

//! Refusing work that cannot fit, before anything is allocated for it.

mod allocator;
mod limits;

use std::path::Path;

pub use allocator::HugePages;

use crate::error::{Result, fail};

/// Requests below this are granted without asking the system, which takes time.
const TRIVIAL_BYTES: f64 = 32e6;
/// Some of the machine's memory is left alone, since the system kills a process before it has given all that it offered.
const RESERVED_ONE_IN: u64 = 50;

/// Bytes that this process can still use, as far as the system says.
pub(crate) fn available() -> f64 {
    let of_machine = sysinfo::System::new().ok().and_then(|mut system| {
        system.refresh_memory();
        let reserve = system.total_memory() / RESERVED_ONE_IN;
        Some(system.available_memory()).filter(|&bytes| bytes > 0).map(|bytes| bytes - reserve.min(bytes / 2))
    });
    of_machine.into_iter().chain(limits::room(Path::new("/"))).min().map_or(isize::MAX as f64, |bytes| bytes as f64)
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
    fail!(Memory, "{what} needs {} of memory, and {} is available", readable(bytes), readable(available))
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

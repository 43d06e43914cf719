//! The threads of a run.

use std::thread::JoinHandle;

use crate::error::{Result, fail};
use crate::model::{FactorGraph, Kind};

/// With fewer table entries, one thread is as quick as many.
const WORTH_SHARING: usize = 1 << 15;

/// A pool of our own, unlike rayon's global one, survives a fork in a Python process.
///
/// Dropping it waits for its threads. One that has used a GPU runs the driver's code as it ends, and that
/// must not race with the process's exit, which unloads the driver.
pub(crate) struct Threads {
    pool: Option<rayon::ThreadPool>,
    handles: Vec<JoinHandle<()>>,
    process: u32,
}

impl Threads {
    /// `wanted` may be 0, for one per core.
    pub fn new(wanted: usize, network: &FactorGraph) -> Result<Self> {
        let worth_sharing = network.entries() >= WORTH_SHARING || network.kind == Kind::Quantum;
        let mut handles = Vec::new();
        let spawn = |thread: rayon::ThreadBuilder| {
            std::thread::Builder::new().spawn(|| thread.run()).map(|handle| handles.push(handle))
        };
        let builder = rayon::ThreadPoolBuilder::new().num_threads(if worth_sharing { wanted } else { 1 });
        let pool = builder.spawn_handler(spawn).build().or_else(|cause| fail!(Io, "cannot start threads: {cause}"))?;
        Ok(Self { pool: Some(pool), handles, process: std::process::id() })
    }

    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.pool.as_ref().expect("the pool lasts until the drop").install(work)
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.pool = None;
        // A forked child has none of these threads, and would wait for ever.
        if self.process == std::process::id() {
            self.handles.drain(..).for_each(|handle| drop(handle.join()));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;

    #[test]
    fn a_threads_destructors_have_run_when_the_pool_is_dropped() {
        static HAS_ENDED: AtomicBool = AtomicBool::new(false);
        struct SlowToEnd;
        impl Drop for SlowToEnd {
            fn drop(&mut self) {
                std::thread::sleep(std::time::Duration::from_millis(50));
                HAS_ENDED.store(true, Ordering::SeqCst);
            }
        }
        thread_local!(static DRIVER: SlowToEnd = const { SlowToEnd });
        Threads::new(1, &FactorGraph::default()).unwrap().install(|| DRIVER.with(|_| ()));
        assert!(HAS_ENDED.load(Ordering::SeqCst));
    }
}

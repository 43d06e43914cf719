//! The threads of a run.

use std::sync::Mutex;
use std::thread::JoinHandle;

use super::Options;
use crate::driver::Method;
use crate::error::{Result, fail};
use crate::model::{FactorGraph, Kind};

/// With fewer table entries, one thread is as quick as many.
const WORTH_SHARING: usize = 1 << 15;
/// Nor does elimination gain from threads with fewer variables, if their tables are that small.
const WORTH_SHARING_ELIMINATION: usize = 10;

/// A pool of our own, unlike rayon's global one, survives a fork in a Python process.
///
/// Dropping it waits for its threads. One that has used a GPU runs the driver's code as it ends, and that
/// must not race with the process's exit, which unloads the driver.
pub(crate) struct Threads {
    pool: Option<rayon::ThreadPool>,
    handles: Vec<JoinHandle<()>>,
    process: u32,
    /// Whether it outlives its solver, as the spare.
    is_reusable: bool,
}

/// Starting a thread takes longer than solving a small model exactly, so one that has never met a GPU is kept.
static SPARE: Mutex<Option<Threads>> = Mutex::new(None);

impl Threads {
    pub fn new(options: &Options, factor_graph: &FactorGraph) -> Result<Self> {
        let wanted = options.threads;
        let eliminates = options.refine.is_some() || options.settings.method == Method::Exact;
        let worth_sharing = factor_graph.entries() >= WORTH_SHARING
            || factor_graph.kind == Kind::Quantum
            || (eliminates && factor_graph.graph.variables() >= WORTH_SHARING_ELIMINATION);
        let is_reusable = !worth_sharing && options.settings.method == Method::Exact;
        if is_reusable
            && let Some(mut spare) = SPARE.try_lock().ok().and_then(|mut spare| spare.take())
            && !spare.are_lost()
        {
            spare.is_reusable = true;
            return Ok(spare);
        }
        Self::start(if worth_sharing { wanted } else { 1 }, is_reusable)
    }

    /// The threads of a batch or a search, which may have work for all however small its models are.
    pub fn for_many(options: &Options) -> Result<Self> {
        Self::start(options.threads, false)
    }

    fn start(count: usize, is_reusable: bool) -> Result<Self> {
        let mut handles = Vec::new();
        let spawn = |thread: rayon::ThreadBuilder| {
            std::thread::Builder::new().spawn(|| thread.run()).map(|handle| handles.push(handle))
        };
        let builder = rayon::ThreadPoolBuilder::new().num_threads(count);
        let pool = builder.spawn_handler(spawn).build().or_else(|cause| fail!(Io, "cannot start threads: {cause}"))?;
        Ok(Self { pool: Some(pool), handles, process: std::process::id(), is_reusable })
    }

    /// Whether this process is a fork of the one that started the threads, and so has none of them.
    pub fn are_lost(&self) -> bool {
        self.process != std::process::id()
    }

    pub fn count(&self) -> usize {
        self.handles.len()
    }

    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.pool.as_ref().expect("the pool lasts until the drop").install(work)
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        // A forked child has none of these threads, and would wait for ever.
        if self.are_lost() {
            return std::mem::forget((self.pool.take(), std::mem::take(&mut self.handles)));
        }
        if self.is_reusable
            && let Ok(mut spare) = SPARE.try_lock()
        {
            let handles = std::mem::take(&mut self.handles);
            *spare = Some(Self { pool: self.pool.take(), handles, process: self.process, is_reusable: false });
        }
        self.pool = None;
        self.handles.drain(..).for_each(|handle| drop(handle.join()));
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
        Threads::new(&Options::new(), &FactorGraph::default()).unwrap().install(|| DRIVER.with(|_| ()));
        assert!(HAS_ENDED.load(Ordering::SeqCst));
    }
}

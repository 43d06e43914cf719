//! Sharing work between threads.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use bytemuck::Zeroable;
use rayon::prelude::*;

/// How many of the current pool's threads can run at once.
pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    match rayon::current_num_threads() {
        1 => 1,
        threads => threads.min(*CORES),
    }
}

/// Locks a mutex, even if a thread has panicked while it held it.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` on each task, and returns the results in order.
pub(crate) fn run<T: Send, R: Send>(tasks: Vec<T>, work: impl Fn(T) -> R + Sync + Send) -> Vec<R> {
    const UNSHARED: &str = "one thread alone runs a task, and does so once";
    let slots: Vec<Mutex<(Option<T>, Option<R>)>> =
        tasks.into_iter().map(|task| Mutex::new((Some(task), None))).collect();
    for_each_index(slots.len(), &|index| {
        let mut slot = slots[index].lock().expect(UNSHARED);
        slot.1 = slot.0.take().map(&work);
    });
    slots.into_iter().map(|slot| slot.into_inner().expect(UNSHARED).1.expect(UNSHARED)).collect()
}

/// Not generic, so that rayon's scheduler is compiled once, and not for each kind of task.
fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    // Outside a solver's pool this would start rayon's global one, which does not survive a fork.
    if count < 2 || rayon::current_thread_index().is_none() || rayon::current_num_threads() < 2 {
        (0..count).for_each(work);
    } else {
        (0..count).into_par_iter().for_each(work);
    }
}

/// Runs `work` so that its tasks are shared between threads, even outside a solver, if it has enough `items` to pay for
/// starting them.
pub(crate) fn with_threads<R: Send>(items: usize, work: impl Fn() -> R + Sync) -> R {
    const WORTH_STARTING_THREADS: usize = 1 << 19;
    if items < WORTH_STARTING_THREADS || rayon::current_thread_index().is_some() {
        return work();
    }
    let in_pool = rayon::ThreadPoolBuilder::new().build_scoped(rayon::ThreadBuilder::run, |pool| pool.install(&work));
    in_pool.unwrap_or_else(|_| work())
}

/// Runs `work` on consecutive pieces of `0..count`, of at most `size`, and returns the results in order.
pub(crate) fn in_pieces<R: Send>(count: usize, size: usize, work: impl Fn(Range<usize>) -> R + Sync + Send) -> Vec<R> {
    run((0..count).step_by(size).map(|start| start..count.min(start + size)).collect(), work)
}

/// Runs `work` on each of some consecutive `ranges` of items, with its own part of each array.
/// `span` says which of an array's values belong to a range.
pub(crate) fn run_on<T: Send, R: Send, const N: usize>(
    ranges: impl IntoIterator<Item = Range<usize>>,
    span: impl Fn(Range<usize>) -> Range<usize>,
    mut arrays: [&mut [T]; N],
    work: impl Fn(Range<usize>, [&mut [T]; N]) -> R + Sync + Send,
) -> Vec<R> {
    let task = |range: Range<usize>| {
        let length = span(range.clone()).len();
        (range, arrays.each_mut().map(|rest| rest.split_off_mut(..length).expect("the arrays cover the ranges")))
    };
    run(ranges.into_iter().map(task).collect(), |(range, parts)| work(range, parts))
}

/// Cuts `0..count` into ranges that each weigh about `budget`.
pub(crate) fn by_weight(count: usize, budget: usize, weight: impl Fn(usize) -> usize) -> Vec<Range<usize>> {
    let mut ranges = Vec::new();
    let mut start = 0;
    let mut load = 0;
    for item in 0..count {
        load += weight(item);
        if load >= budget || item + 1 == count {
            ranges.push(start..item + 1);
            start = item + 1;
            load = 0;
        }
    }
    ranges
}

/// Words that tasks set in any order.
pub(crate) struct Scatter(Vec<AtomicU32>);

impl Scatter {
    /// Runs `work` on each task. The words that none sets are 0.
    pub fn run<T: Send>(length: usize, tasks: Vec<T>, work: impl Fn(T, &Self) + Sync + Send) -> Vec<u32> {
        // Both conversions reuse the allocation, so that its pages are first touched by the tasks.
        let words = Self(vec![0; length].into_iter().map(AtomicU32::new).collect());
        run(tasks, |task| work(task, &words));
        words.0.into_iter().map(AtomicU32::into_inner).collect()
    }

    #[inline]
    pub fn set(&self, at: usize, value: f32) {
        self.set_word(at, value.to_bits());
    }

    #[inline]
    pub fn set_word(&self, at: usize, word: u32) {
        self.0[at].store(word, Ordering::Relaxed);
    }
}

/// Zeros that are really written, for an array that is read first. The system would map a shared page, and then copy
/// it.
pub(crate) fn zeros<T: Zeroable + Copy + Send>(count: usize) -> Vec<T> {
    const BYTES_PER_TASK: usize = 1 << 21;
    let mut values = bytemuck::zeroed_vec(count);
    run(values.chunks_mut(BYTES_PER_TASK / size_of::<T>()).collect(), |piece| piece.fill(T::zeroed()));
    values
}

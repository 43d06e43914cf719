//! Solving many windows, and those that are alike only once.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::elimination::Cluster;
use crate::error::Result;
use crate::tasks;
use crate::watch::Watch;

/// So many windows are posed together, or fewer if their terms have more entries than this.
const WINDOWS_AT_ONCE: usize = 1024;
const ENTRIES_AT_ONCE: usize = 1 << 21;
const WINDOWS_PER_TASK: usize = 64;
/// With this many times as many different windows, few are alike, and their answers are not kept.
const MOST_KEPT: usize = 4;

/// For each of the `items`, `pose` gives a cluster and what else is known of it, `solve` gives that cluster's answer,
/// and `take` receives both, in order. Only the first of several equal clusters is solved.
pub(super) fn solve_each<W: Send + Sync, A: Send>(
    items: Range<usize>,
    pose: impl Fn(usize) -> (Cluster, W) + Sync,
    solve: impl Fn(&Cluster, &W) -> Result<A> + Sync,
    mut take: impl FnMut(W, &A),
    watch: &Watch,
) -> Result<()> {
    let mut numbers: FxHashMap<Vec<u64>, usize> = FxHashMap::default();
    let mut answers: Vec<A> = Vec::new();
    let entries = items.clone().next().map_or(1, |first| pose(first).0.key().len());
    let at_once = (ENTRIES_AT_ONCE / entries).clamp(1, WINDOWS_AT_ONCE);
    for some in crate::model::chunks(items, at_once) {
        if answers.len() > MOST_KEPT * at_once {
            numbers.clear();
            answers.clear();
        }
        let pose_one = |at: usize| watch.check().map(|()| pose(some.start + at));
        let pieces = tasks::in_pieces(some.len(), WINDOWS_PER_TASK, |piece| piece.map(pose_one).collect::<Vec<_>>());
        let posed: Vec<(Cluster, W)> = pieces.into_iter().flatten().collect::<Result<_>>()?;
        let mut unsolved = Vec::new();
        let mut chosen = Vec::new();
        for own in &posed {
            let next = numbers.len();
            let number = *numbers.entry(own.0.key()).or_insert(next);
            chosen.push(number);
            unsolved.extend((number == next).then_some(own));
        }
        for answer in tasks::run(unsolved, |(cluster, window)| solve(cluster, window)) {
            answers.push(answer?);
        }
        posed.into_iter().zip(chosen).for_each(|((_, window), number)| take(window, &answers[number]));
        watch.monitor.advance(some.len());
    }
    Ok(())
}

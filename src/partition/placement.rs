//! Where a rank's variables, or its factors, lie among those of the whole model.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::overlap;
use crate::model::Offsets;

/// Items that are consecutive both here and in the whole model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Run {
    pub local: Range<usize>,
    /// The whole model's number for the first, and for its first value.
    pub first: usize,
    pub first_value: usize,
}

/// Where a rank's items lie in the whole model, as runs in local order.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Placement(Vec<Run>);

impl Placement {
    /// `count` of the items that have `values`, from `first` on and around the end.
    pub fn around(first: usize, count: usize, values: &Offsets) -> Self {
        let before_the_end = count.min(values.count() - first);
        let runs = [(0..before_the_end, first), (before_the_end..count, 0)].into_iter();
        let run = |(local, first)| Run { local, first, first_value: values.start(first) };
        Self(runs.filter(|(local, _)| !local.is_empty()).map(run).collect())
    }

    pub fn of_list(numbers: &[u32], values: &Offsets) -> Self {
        let mut end = 0;
        let run = |numbers: &[u32]| {
            let first = numbers[0] as usize;
            end += numbers.len();
            Run { local: end - numbers.len()..end, first, first_value: values.start(first) }
        };
        Self(numbers.chunk_by(|a, b| a + 1 == *b).map(run).collect())
    }

    pub fn count(&self) -> usize {
        self.0.last().map_or(0, |run| run.local.end)
    }

    /// The whole model's number for a local item.
    pub fn number(&self, local: usize) -> usize {
        let run = &self.0[self.0.partition_point(|run| run.local.end <= local)];
        run.first + local - run.local.start
    }

    /// The runs of some items, whose local `values` these are.
    pub fn runs(&self, items: Range<usize>, values: &Offsets) -> impl Iterator<Item = Run> {
        let from_the_first = &self.0[self.0.partition_point(|run| run.local.end <= items.start)..];
        let end = items.end;
        from_the_first.iter().take_while(move |run| run.local.start < end).map(move |run| {
            let local = overlap(&run.local, &items);
            let skipped = run.local.start..local.start;
            Run { local, first: run.first + skipped.len(), first_value: run.first_value + values.span(skipped).len() }
        })
    }

    /// The runs of these items, in the whole model's order.
    pub fn in_order(&self, items: Range<usize>, values: &Offsets) -> Vec<Run> {
        let mut runs: Vec<Run> = self.runs(items, values).collect();
        runs.sort_unstable_by_key(|run| run.first);
        runs
    }

    /// The whole model's numbers for some items.
    pub fn numbers(&self, items: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        self.runs(items, &Offsets::Uniform { count: 0, length: 0 }).map(|run| run.first..run.first + run.local.len())
    }
}

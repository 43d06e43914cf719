//! A matrix of costs, with a row for each state of the other variable.

use super::{Encoder, Source};

/// A smaller matrix fills too few SIMD lanes.
const LEAST_ENTRIES: usize = 9;
/// With more positions than this for each allowed entry, a list of those is quicker.
const MOST_POSITIONS_PER_ENTRY: usize = 4;

pub(super) struct Rows;

impl Encoder for Rows {
    fn suits(&self, source: Source) -> bool {
        let sizes = LEAST_ENTRIES..=MOST_POSITIONS_PER_ENTRY * source.allowed();
        source.matrix().is_some_and(|costs| sizes.contains(&costs.len()))
    }

    fn words(&self, source: Source) -> usize {
        2 * source.table.entries()
    }

    fn write(&self, source: Source, place: usize, words: &mut Vec<u32>) -> usize {
        let costs = source.table.costs();
        let others = source.shape[1 - place];
        if place == 1 {
            words.extend(costs.iter().map(|&cost| source.word(cost)));
        } else {
            for column in 0..others {
                words.extend(costs[column..].iter().step_by(others).map(|&cost| source.word(cost)));
            }
        }
        others
    }
}

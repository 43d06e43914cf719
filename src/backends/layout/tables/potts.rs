//! The cost of equal states, and that of different ones.

use super::products::SAFE_RANGE;
use super::{Encoder, Source};

/// With fewer states, the whole matrix is as quick.
const LEAST_STATES: usize = 8;

pub(super) struct Potts;

impl Encoder for Potts {
    fn suits(&self, source: Source) -> bool {
        let Some(costs) = source.matrix() else { return false };
        let states = source.shape[0];
        states == source.shape[1]
            && states >= LEAST_STATES
            && costs[0] - costs[1] <= SAFE_RANGE
            && costs.iter().enumerate().all(|(at, &cost)| cost == costs[usize::from(at % (states + 1) != 0)])
    }

    fn words(&self, _: Source) -> usize {
        4
    }

    fn write(&self, source: Source, _: usize, words: &mut Vec<u32>) -> usize {
        words.extend(source.table.costs()[..2].iter().map(|&cost| source.word(cost)));
        source.shape[0]
    }
}

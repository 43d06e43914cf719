//! The cost of equal states, and that of different ones.

use super::products::SAFE_RANGE;
use super::{Encoder, Source};

/// With fewer states, the whole matrix is as quick.
const LEAST_STATES: usize = 8;

pub(super) struct Potts;

impl Encoder for Potts {
    fn suits(&self, source: Source) -> bool {
        let is_safe = |profile: Vec<f64>| matches!(profile[..], [equal, different] if equal - different <= SAFE_RANGE);
        source.shape[0] >= LEAST_STATES && source.table.profile(source.shape).is_some_and(is_safe)
    }

    fn words(&self, _: Source) -> usize {
        4
    }

    fn write(&self, source: Source, _: usize, words: &mut Vec<u32>) -> usize {
        words.extend([0, 1].map(|index| source.word(source.table.cost(index))));
        source.shape[0]
    }
}

//! Costs by the distance between two states, up to the *reach*, beyond which they are all the same and the largest:
//! the reach, and then a cost for each distance up to it.

use super::{Encoder, Source};
use crate::math;

/// Within this range of costs, what lies beyond the reach is not lost to underflow in f32.
const SAFE_RANGE: f64 = 60.0;

pub(super) struct Band;

impl Encoder for Band {
    fn suits(&self, source: Source) -> bool {
        source.table.profile(source.shape).is_some_and(|profile| {
            let far = profile[profile.len() - 1];
            4 * profile.len() <= source.shape[0] && far == math::largest(&profile) && far - source.least <= SAFE_RANGE
        })
    }

    fn words(&self, source: Source) -> usize {
        2 * source.shape[0]
    }

    fn write(&self, source: Source, _: usize, words: &mut Vec<u32>) -> usize {
        let profile = source.table.profile(source.shape).unwrap_or_default();
        words.push(profile.len() as u32 - 1);
        words.extend(profile.iter().map(|&cost| source.word(cost)));
        source.shape[0]
    }
}

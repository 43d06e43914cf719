//! The matrix of `rows`, followed by the matrix of exp(-cost).

use super::rows::Rows;
use super::{Encoder, Source};
use crate::math;

/// Within this range of costs, a sum of products loses nothing to underflow in f32.
pub(super) const SAFE_RANGE: f64 = 32.0;

pub(super) struct Products;

impl Encoder for Products {
    fn suits(&self, source: Source) -> bool {
        Rows.suits(source) && math::largest(&source.table.costs()) - source.least <= SAFE_RANGE
    }

    fn words(&self, source: Source) -> usize {
        2 * Rows.words(source)
    }

    fn write(&self, source: Source, place: usize, words: &mut Vec<u32>) -> usize {
        let start = words.len();
        let others = Rows.write(source, place, words);
        let end = words.len();
        words.extend_from_within(start..end);
        words[end..].iter_mut().for_each(|word| *word = (-f32::from_bits(*word)).exp().to_bits());
        others
    }
}

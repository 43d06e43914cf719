//! A large dense table over three or more variables, stored once.
//!
//! Each place has a header: how far on or back the costs start, how far a position moves with its own state, and the
//! number of entries for each state; then each other variable's state count and input offset, in order.

use super::{Encoder, Source};

/// Below this, a list of entries for each place is small enough, and quicker.
pub(crate) const LEAST_ENTRIES: usize = 4096;
const FIXED_HEADER_WORDS: usize = 3;

pub(super) struct Tensor;

fn header_words(source: Source) -> usize {
    FIXED_HEADER_WORDS + 2 * (source.shape.len() - 1)
}

impl Encoder for Tensor {
    fn suits(&self, source: Source) -> bool {
        let arity = source.shape.len();
        let sizes = LEAST_ENTRIES..=arity * source.allowed();
        arity > 2 && source.table.as_dense().is_some_and(|costs| sizes.contains(&costs.len()))
    }

    fn words(&self, source: Source) -> usize {
        source.shape.len() * header_words(source) + source.table.entries()
    }

    fn write(&self, source: Source, place: usize, words: &mut Vec<u32>) -> usize {
        let Source { table, shape, .. } = source;
        let size = table.entries();
        // The costs follow the first place's header.
        let header = header_words(source);
        let costs_start = if place == 0 { header } else { ((place - 1) * header + size).wrapping_neg() };
        let stride: usize = shape[place + 1..].iter().product();
        words.extend([costs_start, stride, size / shape[place]].map(|word| word as u32));
        for other in (0..shape.len()).filter(|&other| other != place) {
            words.extend([shape[other], shape[..other].iter().sum()].map(|word| word as u32));
        }
        if place == 0 {
            words.extend(table.costs().iter().map(|&cost| source.word(cost)));
        }
        shape.len() - 1
    }
}

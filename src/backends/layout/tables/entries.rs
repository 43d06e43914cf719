//! Allowed entries only, for any table: where each own state's records start, and the end, counted from the first of
//! these words; then the records, each a cost and the offsets of its other inputs from the factor's first value.

use super::{Encoder, Source};
use crate::model::input_places;

pub(super) struct Entries;

impl Encoder for Entries {
    fn suits(&self, _: Source) -> bool {
        true
    }

    fn words(&self, source: Source) -> usize {
        let arity = source.shape.len();
        source.shape.iter().sum::<usize>() + arity * (1 + arity * source.allowed())
    }

    fn write(&self, source: Source, place: usize, words: &mut Vec<u32>) -> usize {
        let Source { table, shape, .. } = source;
        let mut next = vec![0; shape[place] + 1];
        table.for_each_allowed(shape, |_, states, _| next[states[place] + 1] += shape.len());
        let origin = words.len();
        next[0] = next.len();
        (1..next.len()).for_each(|state| next[state] += next[state - 1]);
        words.extend(next.iter().map(|&start| start as u32));
        words.resize(origin + next[shape[place]], 0);
        table.for_each_allowed(shape, |_, states, cost| {
            let record = &mut words[origin + next[states[place]]..][..shape.len()];
            next[states[place]] += shape.len();
            record[0] = source.word(cost);
            let others = input_places(shape, states).enumerate().filter(|&(other, _)| other != place);
            record[1..].iter_mut().zip(others).for_each(|(word, (_, offset))| *word = offset as u32);
        });
        shape.len() - 1
    }
}

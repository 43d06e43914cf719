//! One allocation for all the tables of an elimination.

use std::ops::Range;

use crate::simd::WIDTH;

#[derive(Default)]
pub(super) struct Arena {
    entries: Vec<f64>,
    /// The first entry that starts a cache line.
    start: usize,
}

impl Arena {
    /// Makes room for at least this many entries. What it held may be lost.
    pub fn reserve(&mut self, entries: usize) {
        if self.entries.len() < entries + WIDTH {
            *self = Self::default();
            self.entries = vec![0.0; entries + WIDTH];
            self.start = self.entries.as_ptr().align_offset(8 * WIDTH).min(WIDTH);
        }
    }

    #[inline]
    pub fn entries(&mut self) -> &mut [f64] {
        &mut self.entries[self.start..]
    }
}

/// Two ranges to read, and one to write that overlaps neither.
#[inline]
pub(super) fn borrow(entries: &mut [f64], reads: [Range<usize>; 2], write: Range<usize>) -> ([&[f64]; 2], &mut [f64]) {
    let (before, rest) = entries.split_at_mut(write.start);
    let (written, after) = rest.split_at_mut(write.len());
    let read = |range: Range<usize>| -> &[f64] {
        if range.start < write.start { &before[range] } else { &after[range.start - write.end..range.end - write.end] }
    };
    (reads.map(read), written)
}

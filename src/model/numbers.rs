//! Long lists of reals, which need not be held in f64, or at all.

use std::fmt;
use std::ops::Range;

use super::chunks;

pub(crate) trait Numbers: Send + Sync {
    fn count(&self) -> usize;

    /// No number is larger in size.
    fn bound(&self) -> f64;

    fn read(&self, range: Range<usize>) -> Vec<f64>;

    /// This may take as long as reading a few dozen.
    fn get(&self, at: usize) -> f64 {
        self.read(at..at + 1)[0]
    }
}

impl dyn Numbers {
    pub fn iter(&self) -> impl Iterator<Item = f64> {
        chunks(0..self.count(), 1 << 12).flat_map(|range| self.read(range))
    }
}

impl fmt::Debug for dyn Numbers {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} numbers", self.count())
    }
}

impl PartialEq for dyn Numbers {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::addr_eq(self, other) || self.iter().eq(other.iter())
    }
}

/// Numbers in memory, as f32 or f64.
pub(crate) struct Stored<T> {
    values: Vec<T>,
    bound: f64,
}

impl<T: Copy + Into<f64>> Stored<T> {
    /// The bound is NaN if a value is.
    pub fn new(values: Vec<T>) -> Self {
        // Without their signs, floats are ordered as their bits are, with NaN last.
        let largest = values.iter().map(|&value| value.into().abs().to_bits()).max();
        Self { bound: f64::from_bits(largest.unwrap_or(0)), values }
    }
}

impl<T: Copy + Into<f64> + Send + Sync> Numbers for Stored<T> {
    fn count(&self) -> usize {
        self.values.len()
    }

    fn bound(&self) -> f64 {
        self.bound
    }

    fn read(&self, range: Range<usize>) -> Vec<f64> {
        self.values[range].iter().map(|&value| value.into()).collect()
    }

    fn get(&self, at: usize) -> f64 {
        self.values[at].into()
    }
}

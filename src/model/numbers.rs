//! Long lists of reals, which need not be held in f64, or at all.

use std::fmt;
use std::ops::Range;

use super::chunks;

/// How numbers follow from a seed, so that a device can make them itself. `src/instances/draws.rs` has the formulas.
#[derive(Clone, Copy)]
pub(crate) struct Recipe {
    pub seed: u32,
    pub stream: u64,
    /// Whether a number is only the sign of a normal one.
    pub is_sign: bool,
    /// Each number is multiplied by `scale`, and then `mean` is added.
    pub scale: f64,
    pub mean: f64,
}

impl Recipe {
    pub fn times(self, factor: f64) -> Self {
        Self { scale: factor * self.scale, mean: factor * self.mean, ..self }
    }
}

pub(crate) trait Numbers: Send + Sync {
    fn count(&self) -> usize;

    /// No number is larger in size.
    fn bound(&self) -> f64;

    fn read(&self, range: Range<usize>) -> Vec<f64>;

    /// This may take as long as reading a few dozen.
    fn get(&self, at: usize) -> f64 {
        self.read(at..at + 1)[0]
    }

    /// `None` unless the numbers are drawn whenever they are read.
    fn recipe(&self) -> Option<Recipe> {
        None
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

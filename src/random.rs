//! Random choices for searches.

use rand_mt::Mt64;

pub(crate) struct Random(Mt64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Mt64::new(seed))
    }

    #[inline]
    pub fn word(&mut self) -> u64 {
        self.0.next_u64()
    }

    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.word()) * count as u128) >> 64) as usize
    }

    /// A uniform number above 0, and up to 1.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        ((self.word() >> 11) + 1) as f64 / (1u64 << 53) as f64
    }

    /// An exponential number with a mean of 1.
    #[inline]
    pub fn exponential(&mut self) -> f64 {
        -self.uniform().ln()
    }
}

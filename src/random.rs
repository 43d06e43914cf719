//! Random choices that are made one after another, in searches and between the sampler's sweeps.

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

    /// An index, with a probability in proportion to its weight.
    pub fn choose(&mut self, weights: &[f64]) -> usize {
        let drawn = self.uniform() * weights.iter().sum::<f64>();
        let mut so_far = 0.0;
        let reaches = |weight: &f64| {
            so_far += weight;
            so_far >= drawn
        };
        weights.iter().position(reaches).unwrap_or(0)
    }

    /// An exponential number with a mean of 1.
    #[inline]
    pub fn exponential(&mut self) -> f64 {
        -self.uniform().ln()
    }
}

//! Random numbers that are each a function of a seed and their place alone, and so need not be stored.
//!
//! Number k comes from bytes 8 k to 8 k + 7 of a stream of ChaCha8, whose key is the seed and then zeros. They are two
//! little-endian words, which give u and v as (word + 1/2) / 2^32.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use fearless_simd::prelude::*;

use super::chacha::{self, BLOCKS_AT_ONCE};
use crate::model::{Numbers, Recipe, Stored};
use crate::simd::{Doubles, WIDTH, ln, sin, with_simd};

/// Up to this many numbers are stored. They take little room, and are then quicker to read one by one.
const MOST_STORED: usize = 1 << 20;
const WORDS: f64 = (1u64 << 32) as f64;

#[derive(Clone, Copy, Debug)]
pub(super) enum Law {
    /// √(-2 ln u) sin(π (v - 1/2)).
    Normal,
    /// The sign of that.
    Sign,
}

#[derive(Debug)]
pub(super) struct Draws {
    pub seed: u32,
    pub stream: u64,
    pub law: Law,
    pub count: usize,
}

impl Draws {
    pub fn into_numbers(self) -> Arc<dyn Numbers> {
        if self.count <= MOST_STORED { Arc::new(Stored::new(self.read(0..self.count))) } else { Arc::new(self) }
    }
}

impl Numbers for Draws {
    fn count(&self) -> usize {
        self.count
    }

    fn bound(&self) -> f64 {
        match self.law {
            Law::Normal => (2.0 * (2.0 * WORDS).ln()).sqrt(),
            Law::Sign => 1.0,
        }
    }

    fn read(&self, range: Range<usize>) -> Vec<f64> {
        let blocks = range.start / WIDTH..range.end.div_ceil(WIDTH);
        let mut numbers = vec![[0.0; WIDTH]; blocks.len()];
        with_simd!(simd => for (first, out) in blocks.step_by(BLOCKS_AT_ONCE).zip(numbers.chunks_mut(BLOCKS_AT_ONCE)) {
            self.law.shape(simd, &chacha::blocks(simd, self.seed, self.stream, first as u64), out);
        });
        let mut numbers = numbers.into_flattened();
        numbers.drain(..range.start % WIDTH);
        numbers.truncate(range.len());
        numbers
    }

    fn recipe(&self) -> Option<Recipe> {
        Some(Recipe {
            seed: self.seed,
            stream: self.stream,
            is_sign: matches!(self.law, Law::Sign),
            scale: 1.0,
            mean: 0.0,
        })
    }
}

/// Some numbers times a scale, plus a mean.
pub(super) struct Shifted {
    pub numbers: Arc<dyn Numbers>,
    pub scale: f64,
    pub mean: f64,
}

impl Numbers for Shifted {
    fn count(&self) -> usize {
        self.numbers.count()
    }

    fn bound(&self) -> f64 {
        self.scale * self.numbers.bound() + self.mean.abs()
    }

    fn read(&self, range: Range<usize>) -> Vec<f64> {
        if self.scale == 0.0 {
            return vec![self.mean; range.len()];
        }
        self.numbers.read(range).into_iter().map(|number| self.scale * number + self.mean).collect()
    }

    fn recipe(&self) -> Option<Recipe> {
        let scaled = self.numbers.recipe()?.times(self.scale);
        Some(Recipe { mean: scaled.mean + self.mean, ..scaled })
    }
}

impl Law {
    /// Turns each block of random words into eight numbers. The processor overlaps the blocks' long chains of
    /// operations only if each factor has a loop of its own.
    #[inline(always)]
    fn shape<S: Simd>(self, simd: S, blocks: &[[u32; 2 * WIDTH]], numbers: &mut [[f64; WIDTH]]) {
        for (block, out) in blocks.iter().zip(&mut *numbers) {
            let angle = (uniforms(simd, block, 1) - 0.5) * PI;
            *out = *match self {
                Self::Normal => sin(angle),
                Self::Sign => Doubles::splat(simd, 1.0).copysign(angle),
            };
        }
        if matches!(self, Self::Normal) {
            for (block, out) in blocks.iter().zip(numbers) {
                let radius = (ln(uniforms(simd, block, 0)) * -2.0).sqrt();
                *out = *(radius * Doubles::simd_from(simd, *out));
            }
        }
    }
}

/// The uniform numbers u of a block if `place` is 0, and v if it is 1.
#[inline(always)]
fn uniforms<S: Simd>(simd: S, block: &[u32; 2 * WIDTH], place: usize) -> Doubles<S> {
    let mut words = [0.0; WIDTH];
    for lane in 0..WIDTH {
        words[lane] = f64::from(block[2 * lane + place]);
    }
    (Doubles::simd_from(simd, words) + 0.5) * (1.0 / WORDS)
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    #[test]
    fn a_number_depends_on_its_place_alone_and_follows_the_formula() {
        let draws = |law| Draws { seed: 0, stream: 0, law, count: 1 << 40 };
        // ChaCha8's published stream for a key of zeros begins 3e 00 ef 2f 89 5f 40 d6.
        let [u, v] = [0x2FEF_003E, 0xD640_5F89u32].map(|word| (f64::from(word) + 0.5) / WORDS);
        assert_abs_diff_eq!(
            draws(Law::Normal).get(0),
            (-2.0 * u.ln()).sqrt() * (PI * (v - 0.5)).sin(),
            epsilon = 1e-14
        );
        let far = (1 << 39) + 5;
        let numbers = draws(Law::Normal).read(far..far + 100);
        assert!(numbers.iter().zip(far..).all(|(&number, at)| number == draws(Law::Normal).get(at)));
        assert!(numbers.iter().map(|number| number.signum()).eq(draws(Law::Sign).read(far..far + 100)));
    }

    #[test]
    fn the_moments_are_those_of_a_normal() {
        let numbers = Draws { seed: 7, stream: 1, law: Law::Normal, count: 1 << 20 }.read(0..1 << 20);
        let moment = |power| numbers.iter().map(|number| number.powi(power)).sum::<f64>() / numbers.len() as f64;
        assert_abs_diff_eq!([moment(1), moment(2), moment(4) / 3.0][..], [0.0, 1.0, 1.0][..], epsilon = 0.01);
    }
}

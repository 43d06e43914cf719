//! What a table's numbers stand for.

use fearless_simd::prelude::*;

use crate::math;
use crate::simd::Doubles;

/// A linear entry that is not 0 is raised to 2^this, so that no product underflows, and no sum comes out too small.
pub(in crate::elimination) const FLOOR_EXPONENT: i64 = -460;
const FLOOR: f64 = f64::from_bits(((1023 + FLOOR_EXPONENT) as u64) << 52);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Domain {
    /// Weights, up to a power of 2 for each table. This takes no exponentials.
    Linear,
    /// Logarithms of weights, which have any range.
    Log,
    /// Logarithms of weights, with the largest term in place of a sum.
    Max,
}

#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

impl Domain {
    #[inline(always)]
    pub fn zero(self) -> f64 {
        if self == Self::Linear { 0.0 } else { f64::NEG_INFINITY }
    }

    #[inline(always)]
    pub fn add(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Linear => a + b,
            Self::Log => math::log_add_exp(a, b),
            Self::Max => larger(a, b),
        }
    }

    /// The entry for a cost from 0 up.
    #[inline]
    pub fn of_cost(self, cost: f64) -> f64 {
        if self != Self::Linear {
            -cost
        } else if cost < f64::INFINITY {
            larger((-cost).exp(), FLOOR)
        } else {
            0.0
        }
    }

    /// Turns sums into entries.
    #[inline(always)]
    pub fn finish<S: Simd>(self, sums: Doubles<S>, gain: f64) -> Doubles<S> {
        if self == Self::Linear { sums.simd_gt(0.0).select((sums * gain).max(FLOOR), sums) } else { sums }
    }

    /// Finishes each of the sums, and returns the largest result.
    #[inline]
    pub fn finish_all(self, sums: &mut [f64], gain: f64) -> f64 {
        if self == Self::Linear {
            sums.iter_mut().for_each(|sum| *sum = if *sum > 0.0 { larger(*sum * gain, FLOOR) } else { 0.0 });
        }
        sums.iter().fold(self.zero(), |top, &entry| larger(top, entry))
    }
}

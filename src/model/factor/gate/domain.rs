//! The arithmetic that a gate's sums are taken in.

use crate::math;

pub(crate) trait Domain: Copy {
    type Weight: Copy;

    fn weight(self, plain: f64) -> Self::Weight;

    fn add(self, a: Self::Weight, b: Self::Weight) -> Self::Weight;

    fn times(self, a: Self::Weight, b: Self::Weight) -> Self::Weight;

    #[inline(always)]
    fn of_cost(self, cost: f64) -> Self::Weight {
        self.weight(match cost {
            0.0 => 1.0,
            f64::INFINITY => 0.0,
            _ => (-cost).exp(),
        })
    }
}

/// Weights as they are, which is quick, and may underflow.
#[derive(Clone, Copy)]
pub(super) struct Plain;

/// Weights as their logarithms, with the way to add two.
#[derive(Clone, Copy)]
pub(super) struct Logs(fn(f64, f64) -> f64);

impl Logs {
    pub const SUMMED: Self = Self(math::log_add_exp);
    /// With the largest term in place of each sum.
    pub const LARGEST: Self = Self(f64::max);
}

impl Domain for Plain {
    type Weight = f64;

    fn weight(self, plain: f64) -> f64 {
        plain
    }

    fn add(self, a: f64, b: f64) -> f64 {
        a + b
    }

    fn times(self, a: f64, b: f64) -> f64 {
        a * b
    }
}

impl Domain for Logs {
    type Weight = f64;

    fn weight(self, plain: f64) -> f64 {
        plain.ln()
    }

    fn add(self, a: f64, b: f64) -> f64 {
        self.0(a, b)
    }

    fn times(self, a: f64, b: f64) -> f64 {
        a + b
    }

    fn of_cost(self, cost: f64) -> f64 {
        -cost
    }
}

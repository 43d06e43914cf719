//! Vectors of logarithms, with a block of lanes for each state.

use fearless_simd::prelude::*;

use crate::backends::cpu::simd::{Block, Lanes};

#[inline(always)]
pub(super) fn largest<S: Simd>(simd: S, vector: &[Block]) -> Lanes<S> {
    let mut top = vector[0].load(simd);
    for values in &vector[1..] {
        top = top.max(values.load(simd));
    }
    top
}

/// Shifts a vector so that its largest entry is 0.
#[inline(always)]
pub(super) fn level<S: Simd>(simd: S, vector: &mut [Block]) {
    let top = largest(simd, vector);
    for values in vector {
        values.subtract(top);
    }
}

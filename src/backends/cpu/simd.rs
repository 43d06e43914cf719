//! Sixteen lanes of f32, in as many registers as the processor needs, and elementary functions on them.

use std::f32::consts::LOG2_E;

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use fearless_simd::{f32x16, mask32x16, u32x16};
use rayon::prelude::*;

pub(super) use crate::simd::with_simd;

pub(super) const LANES: usize = 16;
/// Adding this leaves the nearest integer in the low bits.
const ROUNDER: f32 = 12_582_912.0;
const BLOCKS_WORTH_A_TASK: usize = 1 << 12;
pub(super) type Lanes<S> = f32x16<S>;
pub(super) type Mask<S> = mask32x16<S>;

/// One cache line of values.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Block(pub [f32; LANES]);

impl Block {
    pub const ZERO: Self = Self([0.0; LANES]);

    pub fn zeros(count: usize) -> Vec<Self> {
        // In parallel, since the first touch of fresh memory is slow.
        rayon::iter::repeat_n(Self::zeroed(), count).with_min_len(BLOCKS_WORTH_A_TASK).collect()
    }

    pub fn clear(blocks: &mut [Self]) {
        blocks.par_chunks_mut(BLOCKS_WORTH_A_TASK).for_each(|blocks| blocks.fill(Self::zeroed()));
    }

    /// Blocks that hold these values, with zeros after the last.
    pub fn holding(values: &[f32]) -> Vec<Self> {
        let block = |values: &[f32]| Self(values.first_chunk().copied().unwrap_or_else(|| padded(values)));
        values.par_chunks(LANES).with_min_len(BLOCKS_WORTH_A_TASK).map(block).collect()
    }

    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> Lanes<S> {
        Lanes::simd_from(simd, self.0)
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, lanes: Lanes<S>) {
        lanes.store_slice(&mut self.0);
    }

    #[inline(always)]
    pub fn subtract<S: Simd>(&mut self, lanes: Lanes<S>) {
        self.store(self.load(lanes.simd) - lanes);
    }
}

#[inline(always)]
pub(super) fn flat(blocks: &[Block]) -> &[f32] {
    bytemuck::cast_slice(blocks)
}

#[inline(always)]
pub(super) fn flat_mut(blocks: &mut [Block]) -> &mut [f32] {
    bytemuck::cast_slice_mut(blocks)
}

#[inline(always)]
pub(super) fn splat<S: Simd>(simd: S, value: f32) -> Lanes<S> {
    Lanes::splat(simd, value)
}

#[inline(always)]
pub(super) fn load<S: Simd>(simd: S, values: &[f32], start: usize) -> Lanes<S> {
    Lanes::from_slice(simd, &values[start..start + LANES])
}

#[inline(always)]
pub(super) fn mask<S: Simd>(simd: S, bits: u16) -> Mask<S> {
    Mask::from_bitmask(simd, bits.into())
}

/// The lanes of a block that lie before `count`.
#[inline(always)]
pub(super) fn lanes_before(count: usize, block: usize) -> u16 {
    ((1u32 << (count - block * LANES).min(LANES)) - 1) as u16
}

/// A bit for each of a block's lanes whose number is in `range`.
#[inline(always)]
pub(super) fn lanes_within(range: &std::ops::Range<usize>, block: usize) -> u16 {
    let before = |end: usize| lanes_before(end.max(block * LANES), block);
    before(range.end) & !before(range.start)
}

/// The blocks whose lanes all have numbers in `range`.
pub(super) fn blocks_within(range: &std::ops::Range<usize>) -> std::ops::Range<usize> {
    let first = range.start.div_ceil(LANES);
    first..first.max(range.end / LANES)
}

/// A block of the first `count` values, with `padding` after them. It is quickest if `values` goes on beyond those.
#[inline(always)]
pub(super) fn load_or<S: Simd>(simd: S, values: &[f32], count: usize, block: usize, padding: f32) -> Lanes<S> {
    let rest = &values[block * LANES..];
    let lanes = rest.first_chunk().copied().unwrap_or_else(|| padded(rest));
    mask(simd, lanes_before(count, block)).select(lanes.simd_into(simd), splat(simd, padding))
}

#[cold]
pub(super) fn padded<T: Copy + Default>(values: &[T]) -> [T; LANES] {
    std::array::from_fn(|lane| values.get(lane).copied().unwrap_or_default())
}

/// Asks for the cache line of a value that will soon be needed. The value need not exist.
#[inline(always)]
pub(super) fn prefetch<T>(values: &[T], at: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has this instruction, and it never faults. A lattice's sweep reads more arrays
    // than the processor follows by itself, and waits for them a third of its time without it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(values.as_ptr().wrapping_add(at).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (values, at);
}

/// Asks for the block that lies this far beyond another in its array.
#[inline(always)]
pub(super) fn prefetch_beyond(block: &Block, distance: usize) {
    prefetch(std::slice::from_ref(block), distance);
}

/// `lanes` where `keep` is set, and 0 elsewhere.
#[inline(always)]
pub(super) fn only<S: Simd>(keep: Mask<S>, lanes: Lanes<S>) -> Lanes<S> {
    keep.select(lanes, splat(lanes.simd, 0.0))
}

/// `fresh` where `moves` is 1, and `old` where it is 0. A choice that is stored would become a masked store, which is
/// slow on some processors.
#[inline(always)]
pub(super) fn blend<S: Simd>(moves: Lanes<S>, fresh: Lanes<S>, old: Lanes<S>) -> Lanes<S> {
    fresh.mul_add(moves, old.mul_add(-moves, old))
}

/// 1 in the lanes of these bits, and 0 in the others.
#[inline(always)]
pub(super) fn ones<S: Simd>(simd: S, bits: u16) -> Lanes<S> {
    only(mask(simd, bits), splat(simd, 1.0))
}

/// The coefficients run from the highest power down.
#[inline(always)]
fn polynomial<S: Simd, const N: usize>(x: Lanes<S>, coefficients: [f32; N]) -> Lanes<S> {
    let mut sum = splat(x.simd, coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, coefficient);
    }
    sum
}

/// exp(max(x, `floor`)), for `floor` >= -87 and x <= 88. A floor keeps later products clear of denormals, which are
/// slow.
#[inline(always)]
pub(super) fn exp<S: Simd>(x: Lanes<S>, floor: f32) -> Lanes<S> {
    const LN_2_HIGH: f32 = 355.0 / 512.0;
    const LN_2_LOW: f32 = (std::f64::consts::LN_2 - 355.0 / 512.0) as f32;
    let x = x.max(floor);
    let rounded = x.mul_add(LOG2_E, ROUNDER);
    let power = rounded - ROUNDER;
    let rest = power.mul_add(-LN_2_LOW, power.mul_add(-LN_2_HIGH, x));
    let high = polynomial(rest, [1.0 / 5040.0, 1.0 / 720.0, 1.0 / 120.0]);
    let square = rest * rest;
    // In pieces, since the kernels wait on long chains of operations more than on their number.
    let series =
        (high * rest).mul_add(square, polynomial(rest, [1.0 / 24.0, 1.0 / 6.0, 0.5])).mul_add(square, rest) + 1.0;
    (series.bitcast::<u32x16<S>>() + (rounded.bitcast::<u32x16<S>>() << 23)).bitcast()
}

/// exp(-|x|), within 2e-7, and never below 1e-11. It takes two thirds of the time of `exp`.
#[inline(always)]
pub(super) fn decay<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    const FIRST: f32 = std::f32::consts::LN_2 - 1.8e-7;
    let x = x.abs().min(25.0);
    let rounded = x.mul_add(-LOG2_E, ROUNDER);
    let rest = x.mul_add(-LOG2_E, -rounded + ROUNDER);
    // The best of its degree for 2 to a power within ±1/2.
    let series = polynomial(rest, [0.001_326_472_7, 0.009_671_513, 0.055_507_336, 0.240_222_42, FIRST, 1.0]);
    (series.bitcast::<u32x16<S>>() + (rounded.bitcast::<u32x16<S>>() << 23)).bitcast()
}

/// atanh(z) / z, from z² <= 1/9, by the best polynomial of its degree.
#[inline(always)]
pub(super) fn atanh_ratio<S: Simd>(square: Lanes<S>) -> Lanes<S> {
    polynomial(square, [0.140_122_32, 0.139_995_7, 0.200_108_5, 0.333_332_06, 1.0])
}

/// ln((1 + x) / (1 + y)), for x and y between 0 and 1, with a small relative error.
#[inline(always)]
pub(super) fn log_ratio<S: Simd>(x: Lanes<S>, y: Lanes<S>) -> Lanes<S> {
    let z = (x - y) / (x + y + 2.0);
    (z + z) * atanh_ratio(z * z)
}

/// A positive, normal number's mantissa less 1, and its exponent plus a constant.
#[inline(always)]
fn split<S: Simd>(x: Lanes<S>) -> [Lanes<S>; 2] {
    let bits = x.bitcast::<u32x16<S>>();
    let mantissa: Lanes<S> = ((bits & 0x007F_FFFF) | 0x3F80_0000).bitcast();
    // The exponent field, placed in the mantissa of 2^23.
    [mantissa - 1.0, ((bits >> 23) | 0x4B00_0000).bitcast()]
}

/// ln(x / y) of positive, normal numbers, with one division in all.
#[inline(always)]
pub(super) fn ln_of_ratio<S: Simd>(x: Lanes<S>, y: Lanes<S>) -> Lanes<S> {
    let ([x, exponent_of_x], [y, exponent_of_y]) = (split(x), split(y));
    (exponent_of_x - exponent_of_y).mul_add(std::f32::consts::LN_2, log_ratio(x, y))
}

/// The logarithm of positive, normal numbers.
#[inline(always)]
pub(super) fn ln<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    ln_of_ratio(x, splat(x.simd, 1.0))
}

/// ln(1 + x) for x from 0 up, with a small relative error.
#[inline(always)]
pub(super) fn ln_one_plus<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    let is_large = x.simd_ge(1.0);
    let small = log_ratio(only(!is_large, x), splat(x.simd, 0.0));
    if is_large.any_true() { is_large.select(ln(x + 1.0), small) } else { small }
}

/// One term of KL(p || q), p (exp(-δ) - 1 + δ) with δ = ln p - ln q: a series where the sum would cancel.
#[inline(always)]
pub(super) fn divergence_term<S: Simd>(p: Lanes<S>, q: Lanes<S>, delta: Lanes<S>) -> Lanes<S> {
    let series = delta * delta * polynomial(delta, [1.0 / 720.0, -1.0 / 120.0, 1.0 / 24.0, -1.0 / 6.0, 0.5]);
    delta.abs().simd_lt(0.25).select(p * series, p.mul_add(delta - 1.0, q))
}

#[inline(always)]
pub(super) fn largest<S: Simd>(simd: S, values: &[f32]) -> f32 {
    let (blocks, rest) = values.as_chunks::<LANES>();
    let mut top = f32::MIN;
    if !blocks.is_empty() {
        let mut tops = splat(simd, top);
        for block in blocks {
            tops = tops.max(load(simd, block, 0));
        }
        top = tops.reduce_max();
    }
    for &value in rest {
        top = if value > top { value } else { top };
    }
    top
}

#[inline(always)]
pub(super) fn sum<S: Simd>(simd: S, values: &[f32]) -> f32 {
    let (blocks, rest) = values.as_chunks::<LANES>();
    let mut total = 0.0;
    if !blocks.is_empty() {
        let mut totals = splat(simd, 0.0);
        for block in blocks {
            totals += load(simd, block, 0);
        }
        total = totals.reduce_sum();
    }
    for value in rest {
        total += value;
    }
    total
}

/// Shifts `values` so that the largest is 0, and returns the shift.
#[inline(always)]
pub(super) fn level<S: Simd>(simd: S, values: &mut [f32]) -> f32 {
    let top = largest(simd, values);
    for value in values {
        *value -= top;
    }
    top
}

/// Pads `values` to whole blocks, and gives those.
#[inline(always)]
pub(super) fn in_blocks(values: &mut Vec<f32>, padding: f32) -> &mut [[f32; LANES]] {
    values.resize(values.len().next_multiple_of(LANES), padding);
    values.as_chunks_mut().0
}

#[cfg(test)]
mod tests {
    use approx::{assert_abs_diff_eq, assert_relative_eq};
    use fearless_simd::{Level, dispatch};

    use super::*;

    #[test]
    fn elementary_functions_match_the_standard_library() {
        for level in [Level::new(), Level::baseline()] {
            for step in 0..2000 {
                let x = -80.0 + 0.0731 * step as f32;
                let small = (-x.abs() / 4.0).exp();
                let found = dispatch!(level, simd => [exp(splat(simd, x), -87.0)[0], ln(splat(simd, x.exp()))[5], log_ratio(splat(simd, small), splat(simd, 0.0))[15], decay(splat(simd, x / 4.0))[3]]);
                assert_relative_eq!(found[0], x.exp(), epsilon = 0.0, max_relative = 3e-7);
                assert_relative_eq!(found[1], x, epsilon = 3e-7, max_relative = 3e-7);
                assert_relative_eq!(found[2], small.ln_1p(), epsilon = 0.0, max_relative = 4e-7);
                assert_abs_diff_eq!(found[3], small, epsilon = 2e-7);
            }
        }
    }
}

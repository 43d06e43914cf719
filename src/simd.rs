//! The choice of instruction set, and eight lanes of f64 with elementary functions on them.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

use fearless_simd::prelude::*;
use fearless_simd::{Level, f64x8, u64x8};

pub(crate) const WIDTH: usize = 8;
pub(crate) type Doubles<S> = f64x8<S>;

/// Runs an expression with `$simd` set to the best instruction set there is. On x86-64 that is one
/// of three; each more would lengthen the build by a quarter.
macro_rules! with_simd {
    ($simd:ident => $body:expr) => {{
        let level = $crate::simd::best_level();
        #[cfg(target_arch = "x86_64")]
        let result = {
            use fearless_simd::Simd;
            match (level.as_avx512(), level.as_avx2(), level.as_sse2()) {
                (Some($simd), ..) => $simd.vectorize(#[inline(always)] || $body),
                (_, Some($simd), _) => $simd.vectorize(#[inline(always)] || $body),
                (.., Some($simd)) => $simd.vectorize(#[inline(always)] || $body),
                _ => unreachable!("every x86-64 processor has SSE2"),
            }
        };
        #[cfg(not(target_arch = "x86_64"))]
        let result = fearless_simd::dispatch!(level, $simd => $body);
        result
    }};
}
pub(crate) use with_simd;

/// The processor's best instruction set, unless the variable `BETHE_SIMD` asks for `avx2` or `baseline`.
pub(crate) fn best_level() -> Level {
    static LEVEL: std::sync::LazyLock<Level> =
        std::sync::LazyLock::new(|| match std::env::var("BETHE_SIMD").as_deref() {
            Ok("baseline") => Level::baseline(),
            #[cfg(target_arch = "x86_64")]
            Ok("avx2") => Level::new().as_avx2().map_or(Level::new(), Level::Avx2),
            _ => Level::new(),
        });
    *LEVEL
}

/// The coefficients run from the lowest power up.
#[inline(always)]
fn polynomial<S: Simd, const N: usize>(x: Doubles<S>, coefficients: [f64; N]) -> Doubles<S> {
    // The even and the odd powers apart, which halves the chain of operations.
    let square = x * x;
    let mut halves = [Doubles::splat(x.simd, coefficients[N - 2]), Doubles::splat(x.simd, coefficients[N - 1])];
    for power in (0..N - 2).rev() {
        halves[(N + power) % 2] = halves[(N + power) % 2].mul_add(square, coefficients[power]);
    }
    halves[(N + 1) % 2].mul_add(x, halves[N % 2])
}

/// exp(x) for x up to 700. It is 0 below -700, and for a NaN.
#[inline(always)]
pub(crate) fn exp<S: Simd>(x: Doubles<S>) -> Doubles<S> {
    // Adding this leaves the nearest integer in the low bits.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0xFFFF_FFFF);
    const LN_2_LOW: f64 = 4.749_325_039_031_672_6e-7;
    const SERIES: [f64; 13] = {
        let mut series = [1.0; 13];
        let mut power = 1;
        while power < series.len() {
            series[power] = series[power - 1] / power as f64;
            power += 1;
        }
        series
    };
    let zero = Doubles::splat(x.simd, 0.0);
    let is_in_range = x.simd_gt(-700.0);
    let x = is_in_range.select(x, zero);
    let rounded = x.mul_add(LOG2_E, ROUNDER);
    let power = rounded - ROUNDER;
    let rest = power.mul_add(-LN_2_LOW, power.mul_add(-LN_2_HIGH, x));
    let bits = polynomial(rest, SERIES).bitcast::<u64x8<S>>() + (rounded.bitcast::<u64x8<S>>() << 52);
    is_in_range.select(bits.bitcast(), zero)
}

/// The logarithm of positive, normal numbers, and of 0.
#[inline(always)]
pub(crate) fn ln<S: Simd>(x: Doubles<S>) -> Doubles<S> {
    // The shift puts the mantissa between the roots of 1/2 and 2, where the series of atanh is short.
    let shifted = x.bitcast::<u64x8<S>>() + (1f64.to_bits() - (SQRT_2 / 2.0).to_bits());
    let mantissa: Doubles<S> = ((shifted & ((1 << 52) - 1)) + (SQRT_2 / 2.0).to_bits()).bitcast();
    let log = exponent_of(shifted).mul_add(LN_2, twice_atanh::<S, 10>((mantissa - 1.0) / (mantissa + 1.0)));
    x.simd_gt(0.0).select(log, Doubles::splat(x.simd, f64::NEG_INFINITY))
}

/// ln(x / y) with one division. Both must lie between 1e-290 and 1.
#[inline(always)]
pub(crate) fn ln_of_ratio<S: Simd>(x: Doubles<S>, y: Doubles<S>) -> Doubles<S> {
    // Bits are about linear in the logarithm, so their difference gives the power of 2 that brings y nearest to x.
    let shifted = x.bitcast::<u64x8<S>>() + (1f64.to_bits() + (1 << 51)) - y.bitcast::<u64x8<S>>();
    let near: Doubles<S> = (y.bitcast::<u64x8<S>>() + ((shifted >> 52) << 52) - 1f64.to_bits()).bitcast();
    exponent_of(shifted).mul_add(LN_2, twice_atanh::<S, 11>((x - near) / (x + near)))
}

/// The power of 2 in the bits of positive numbers.
#[inline(always)]
fn exponent_of<S: Simd>(bits: u64x8<S>) -> Doubles<S> {
    const TWO_TO_52: f64 = (1u64 << 52) as f64;
    ((bits >> 52) | TWO_TO_52.to_bits()).bitcast::<Doubles<S>>() - (TWO_TO_52 + 1023.0)
}

/// ln((1 + z) / (1 - z)), from so many terms of its series. 16 are enough for |z| up to a third.
#[inline(always)]
pub(crate) fn twice_atanh<S: Simd, const TERMS: usize>(z: Doubles<S>) -> Doubles<S> {
    let series = const {
        let mut series = [0.0; TERMS];
        let mut term = 0;
        while term < TERMS {
            series[term] = 2.0 / (2 * term + 1) as f64;
            term += 1;
        }
        series
    };
    z * polynomial(z * z, series)
}

/// Replaces each value by a function of it, eight at a time.
macro_rules! in_place {
    ($values:expr, $function:ident) => {
        with_simd!(simd => {
            let (whole, rest) = $values.as_chunks_mut::<WIDTH>();
            for values in whole {
                $function(Doubles::from_slice(simd, values)).store_slice(values);
            }
            if !rest.is_empty() {
                let padded = std::array::from_fn(|lane| rest[lane.min(rest.len() - 1)]);
                rest.copy_from_slice(&$function(Doubles::simd_from(simd, padded)).to_array()[..rest.len()]);
            }
        })
    };
}

pub(crate) fn take_logs(values: &mut [f64]) {
    in_place!(values, ln)
}

pub(crate) fn take_exponentials(values: &mut [f64]) {
    in_place!(values, exp)
}

/// sin(x), for x within ±π/2.
#[inline(always)]
pub(crate) fn sin<S: Simd>(x: Doubles<S>) -> Doubles<S> {
    const SERIES: [f64; 11] = {
        let mut series = [1.0; 11];
        let mut term = 1;
        while term < series.len() {
            series[term] = -series[term - 1] / (2 * term * (2 * term + 1)) as f64;
            term += 1;
        }
        series
    };
    x * polynomial(x * x, SERIES)
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use fearless_simd::dispatch;

    use super::*;

    #[test]
    fn elementary_functions_match_the_standard_library() {
        for level in [Level::new(), Level::baseline()] {
            let both = |x: f64, y: f64| dispatch!(level, simd => [exp(Doubles::splat(simd, x))[0], ln(Doubles::splat(simd, y))[7]]);
            for x in (0..4000).map(|step| -699.0 + 0.3471 * f64::from(step)) {
                let found = both(x, x.exp());
                assert_relative_eq!(found[0], x.exp(), epsilon = 0.0, max_relative = 1e-15);
                assert_relative_eq!(found[1], x, epsilon = 1e-15, max_relative = 1e-15);
            }
            let of_ratio = |x: f64, y: f64| dispatch!(level, simd => ln_of_ratio(Doubles::splat(simd, x), Doubles::splat(simd, y))[3]);
            for (x, y) in (0..4000).map(|step| (-0.1637 * f64::from(step), -0.1213 * f64::from(step * 7 % 4000))) {
                assert_relative_eq!(of_ratio(x.exp(), y.exp()), x - y, epsilon = 1e-15, max_relative = 1e-15);
            }
            assert_eq!(both(f64::NEG_INFINITY, 0.0), [0.0, f64::NEG_INFINITY]);
            assert_eq!(both(f64::NAN, 1.0), [0.0, 0.0]);
        }
    }
}

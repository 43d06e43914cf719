//! Sixteen two-qubit beliefs at once. A one-qubit logarithm is a vector: its coefficients of X, Y and Z.

use fearless_simd::prelude::*;

use super::eigen::{Complex, Eigen};
use crate::backends::cpu::simd::{Block, Lanes, atanh_ratio, divergence_term, exp, ln, splat};

pub(super) type Vectors<S> = [Lanes<S>; 3];

/// The spectrum of norm(-α C + a ⊗ I + I ⊗ b).
pub(super) struct Pairs<S: Simd> {
    logs: [Lanes<S>; 4],
    weights: [Lanes<S>; 4],
    vectors: [[Complex<S>; 4]; 4],
}

impl<S: Simd> Pairs<S> {
    /// `terms` is laid out as `layout::qubits::split_term` says.
    #[inline(always)]
    pub fn new(simd: S, terms: &[Block; 16], alpha: f32, [a, b]: [Vectors<S>; 2]) -> Self {
        let zero = splat(simd, 0.0);
        let mut diagonal = [a[2] + b[2], a[2] - b[2], b[2] - a[2], -a[2] - b[2]];
        let mut upper = [[Complex::real(zero); 4]; 4];
        upper[0][2] = Complex { re: a[0], im: -a[1] };
        upper[0][1] = Complex { re: b[0], im: -b[1] };
        upper[1][3] = upper[0][2];
        upper[2][3] = upper[0][1];
        for row in 0..4 {
            diagonal[row] = terms[5 * row].load(simd).mul_add(-alpha, diagonal[row]);
            for column in row + 1..4 {
                let entry = &mut upper[row][column];
                entry.re = terms[4 * row + column].load(simd).mul_add(-alpha, entry.re);
                entry.im = terms[4 * column + row].load(simd).mul_add(-alpha, entry.im);
            }
        }
        let Eigen { values: mut logs, vectors, .. } = Eigen::of(diagonal, upper);
        let top = logs[0].max(logs[1]).max(logs[2].max(logs[3]));
        let mut weights = [zero; 4];
        for k in 0..4 {
            logs[k] -= top;
            weights[k] = exp(logs[k], -50.0);
        }
        let total = weights[0] + weights[1] + weights[2] + weights[3];
        let log_total = ln(total);
        for k in 0..4 {
            logs[k] -= log_total;
            weights[k] /= total;
        }
        Self { logs, weights, vectors }
    }

    /// The logarithm of one site's partial trace.
    #[inline(always)]
    pub fn log_marginal(&self, site: usize) -> Vectors<S> {
        // For each state of the other site, the components with this one up and down.
        let halves = [[[0, 2], [1, 3]], [[0, 1], [2, 3]]][site];
        let zero = splat(self.logs[0].simd, 0.0);
        let mut across = Complex::real(zero);
        let mut z = zero;
        for (vector, &weight) in self.vectors.iter().zip(&self.weights) {
            for [up, down] in halves {
                across = across.plus_product(vector[up].conj().scaled(weight + weight), vector[down]);
                z = weight.mul_add(vector[up].norm_squared() - vector[down].norm_squared(), z);
            }
        }
        let square = z.mul_add(z, across.norm_squared());
        let length = square.sqrt();
        // The smaller eigenvalue as a sum of squares along its eigenvector; 1 - length would cancel.
        let north = z.simd_ge(0.0);
        let pivot = -(length + z.abs());
        let on_up = Complex { re: north.select(across.re, pivot), im: north.select(across.im, zero) };
        let on_down = Complex { re: north.select(pivot, across.re), im: north.select(zero, -across.im) };
        let mut smaller = zero;
        for (vector, &weight) in self.vectors.iter().zip(&self.weights) {
            for [up, down] in halves {
                smaller = weight.mul_add(
                    Complex::real(zero)
                        .plus_product(on_up, vector[up])
                        .plus_product(on_down, vector[down])
                        .norm_squared(),
                    smaller,
                );
            }
        }
        let ratio = (length + 1.0) * length * -pivot / smaller.max(1e-30);
        let scale = square.simd_lt(1.0 / 9.0).select(atanh_ratio(square), ln(ratio) * 0.5 / length);
        [across.re * scale, across.im * scale, z * scale]
    }

    /// KL(self || other).
    #[inline(always)]
    pub fn divergence(&self, other: &Self) -> Lanes<S> {
        let zero = splat(self.logs[0].simd, 0.0);
        let mut sum = zero;
        for a in 0..4 {
            for b in 0..4 {
                let mut overlap = Complex::real(zero);
                for component in 0..4 {
                    overlap = overlap.plus_product(self.vectors[a][component].conj(), other.vectors[b][component]);
                }
                sum = overlap
                    .norm_squared()
                    .mul_add(divergence_term(self.weights[a], other.weights[b], self.logs[a] - other.logs[b]), sum);
            }
        }
        sum
    }
}

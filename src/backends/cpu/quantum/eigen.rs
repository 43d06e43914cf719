//! Sixteen 4 x 4 Hermitian eigenproblems at once, by Jacobi rotations, which degenerate eigenvalues
//! do not trouble. `shaders/quantum/eigen.wgsl` is the twin.

use fearless_simd::prelude::*;

use crate::backends::cpu::simd::{Lanes, only, splat};

const MAX_SWEEPS: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Complex<S: Simd> {
    pub re: Lanes<S>,
    pub im: Lanes<S>,
}

impl<S: Simd> Complex<S> {
    #[inline(always)]
    pub fn real(re: Lanes<S>) -> Self {
        Self { re, im: splat(re.simd, 0.0) }
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    #[inline(always)]
    pub fn scaled(self, by: Lanes<S>) -> Self {
        Self { re: self.re * by, im: self.im * by }
    }

    #[inline(always)]
    pub fn norm_squared(self) -> Lanes<S> {
        self.re.mul_add(self.re, self.im * self.im)
    }

    /// self + x y.
    #[inline(always)]
    pub fn plus_product(self, x: Self, y: Self) -> Self {
        Self {
            re: x.re.mul_add(y.re, (-x.im).mul_add(y.im, self.re)),
            im: x.re.mul_add(y.im, x.im.mul_add(y.re, self.im)),
        }
    }
}

pub(super) struct Eigen<S: Simd> {
    pub values: [Lanes<S>; 4],
    /// `vectors[k]` belongs to `values[k]`.
    pub vectors: [[Complex<S>; 4]; 4],
    /// The entries above the diagonal that are still to be rotated away.
    upper: [[Complex<S>; 4]; 4],
}

impl<S: Simd> Eigen<S> {
    #[inline(always)]
    pub fn of(diagonal: [Lanes<S>; 4], upper: [[Complex<S>; 4]; 4]) -> Self {
        let simd = diagonal[0].simd;
        let mut this = Self { values: diagonal, vectors: [[Complex::real(splat(simd, 0.0)); 4]; 4], upper };
        for k in 0..4 {
            this.vectors[k][k].re = splat(simd, 1.0);
        }
        for _ in 0..MAX_SWEEPS {
            this.rotate::<0, 1, 2, 3>();
            this.rotate::<2, 3, 0, 1>();
            this.rotate::<0, 2, 1, 3>();
            this.rotate::<1, 3, 0, 2>();
            this.rotate::<0, 3, 1, 2>();
            this.rotate::<1, 2, 0, 3>();
            let upper = &this.upper;
            let rest = upper[0][1].norm_squared()
                + upper[2][3].norm_squared()
                + upper[0][2].norm_squared()
                + upper[1][3].norm_squared();
            if !rest.simd_gt(1e-14).any_true() {
                break;
            }
        }
        this
    }

    /// Zeroes entry (P, Q). J and K are the other two indices.
    #[inline(always)]
    fn rotate<const P: usize, const Q: usize, const J: usize, const K: usize>(&mut self) {
        let entry = self.upper[P][Q];
        let size = entry.norm_squared();
        let half_gap = (self.values[Q] - self.values[P]) * 0.5;
        let one = splat(size.simd, 1.0);
        // The tangent over the entry's size. Entries too small to matter are not rotated, which keeps out denormals.
        let slope = only(size.simd_gt(1e-18), one / (half_gap.abs() + half_gap.mul_add(half_gap, size).sqrt()))
            .copysign(half_gap);
        let cosine = one / (slope * slope).mul_add(size, 1.0).sqrt();
        let sine = entry.scaled(slope * cosine);
        self.values[P] -= slope * size;
        self.values[Q] += slope * size;
        self.upper[P][Q] = Complex::real(splat(size.simd, 0.0));
        self.rotate_row::<P, Q, J>(cosine, sine);
        self.rotate_row::<P, Q, K>(cosine, sine);
        for component in 0..4 {
            [self.vectors[P][component], self.vectors[Q][component]] =
                turn(self.vectors[P][component], self.vectors[Q][component], cosine, sine);
        }
    }

    #[inline(always)]
    fn rotate_row<const P: usize, const Q: usize, const ROW: usize>(&mut self, cosine: Lanes<S>, sine: Complex<S>) {
        let upper = &mut self.upper;
        let at_p = if ROW < P { upper[ROW][P] } else { upper[P][ROW].conj() };
        let at_q = if ROW < Q { upper[ROW][Q] } else { upper[Q][ROW].conj() };
        let [at_p, at_q] = turn(at_p, at_q, cosine, sine);
        if ROW < P {
            upper[ROW][P] = at_p
        } else {
            upper[P][ROW] = at_p.conj()
        }
        if ROW < Q { upper[ROW][Q] = at_q } else { upper[Q][ROW] = at_q.conj() }
    }
}

#[inline(always)]
fn turn<S: Simd>(p: Complex<S>, q: Complex<S>, cosine: Lanes<S>, sine: Complex<S>) -> [Complex<S>; 2] {
    [p.scaled(cosine).plus_product(Complex { re: -sine.re, im: sine.im }, q), q.scaled(cosine).plus_product(sine, p)]
}

//! Products of packed matrices, a block of sums at a time, so that those stay in registers.

use fearless_simd::prelude::*;

use super::Domain;
use super::pack::{Vector, pitch};
use crate::simd::{self, Doubles};

/// The rows and columns of a block.
#[derive(Clone, Copy)]
pub(super) enum Block {
    One,
    FourByOne,
    FourByTwo,
    FourByFour,
}

impl Block {
    /// The one that wastes least on a result of this many rows, and no more columns.
    pub fn best(domain: Domain, rows: usize, columns: usize) -> Self {
        if domain == Domain::Log {
            return Self::One;
        }
        let time = |block: &Self| {
            let [height, width] = block.shape();
            rows.div_ceil(height) * columns.div_ceil(width) * (height * width + height + width + 2)
        };
        [Self::One, Self::FourByOne, Self::FourByTwo, Self::FourByFour]
            .into_iter()
            .min_by_key(time)
            .unwrap_or(Self::One)
    }

    pub fn shape(self) -> [usize; 2] {
        match self {
            Self::One => [1, 1],
            Self::FourByOne => [4, 1],
            Self::FourByTwo => [4, 2],
            Self::FourByFour => [4, 4],
        }
    }
}

/// Whether a product starts its sums, or adds to them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sums {
    New,
    Continued,
}

/// A batch of products out[n][m] = Σ left[k][m] right[k][n].
#[derive(Clone, Copy)]
pub(super) struct Product {
    pub domain: Domain,
    pub block: Block,
    /// The counts of m, n, k and the batch, which hold whole blocks.
    pub extents: [usize; 4],
}

impl Product {
    #[inline(always)]
    pub fn run<S: Simd>(self, simd: S, factors: [&[Vector]; 2], out: &mut [Vector], sums: Sums) {
        match self.block {
            Block::One => self.in_blocks::<S, 1, 1>(simd, factors, out, sums),
            Block::FourByOne => self.in_blocks::<S, 4, 1>(simd, factors, out, sums),
            Block::FourByTwo => self.in_blocks::<S, 4, 2>(simd, factors, out, sums),
            Block::FourByFour => self.in_blocks::<S, 4, 4>(simd, factors, out, sums),
        }
    }

    #[inline(always)]
    fn in_blocks<S: Simd, const HEIGHT: usize, const WIDTH: usize>(
        self,
        simd: S,
        [left, right]: [&[Vector]; 2],
        out: &mut [Vector],
        sums: Sums,
    ) {
        let [row_count, column_count, depth, batches] = self.extents;
        let [rows, columns] = [row_count, column_count].map(pitch);
        for batch in 0..batches {
            let left = &left[batch * depth * rows..][..depth * rows];
            let right = &right[batch * depth * columns..][..depth * columns];
            let out = &mut out[batch * column_count * rows..][..column_count * rows];
            for column in (0..column_count / WIDTH).map(|block| block * WIDTH) {
                for row in (0..row_count / HEIGHT).map(|block| block * HEIGHT) {
                    let mut block = [[Doubles::splat(simd, self.domain.zero()); HEIGHT]; WIDTH];
                    if sums == Sums::Continued {
                        for (n, block) in block.iter_mut().enumerate() {
                            *block = load(simd, &out[(column + n) * rows + row..]);
                        }
                    }
                    let factors = Factors { left: &left[row..], right: &right[column..], rows, columns, depth };
                    match self.domain {
                        Domain::Linear => factors.add_to(
                            &mut block,
                            #[inline(always)]
                            |sum, a, b| a.mul_add(b, sum),
                        ),
                        Domain::Log if HEIGHT == 1 => block[0][0] = factors.log_sum(block[0][0]),
                        Domain::Log | Domain::Max => factors.add_to(
                            &mut block,
                            #[inline(always)]
                            |top, a, b| top.max(a + b),
                        ),
                    }
                    for (n, block) in block.iter().enumerate() {
                        for (out, sum) in out[(column + n) * rows + row..][..HEIGHT].iter_mut().zip(block) {
                            out.store(*sum);
                        }
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn load<S: Simd, const COUNT: usize>(simd: S, vectors: &[Vector]) -> [Doubles<S>; COUNT] {
    let mut loaded = [Doubles::splat(simd, 0.0); COUNT];
    for (loaded, vector) in loaded.iter_mut().zip(&vectors[..COUNT]) {
        *loaded = vector.load(simd);
    }
    loaded
}

/// The two matrices, each from a block's corner on.
#[derive(Clone, Copy)]
struct Factors<'a> {
    left: &'a [Vector],
    right: &'a [Vector],
    rows: usize,
    columns: usize,
    depth: usize,
}

impl Factors<'_> {
    #[inline(always)]
    fn add_to<S: Simd, const HEIGHT: usize, const WIDTH: usize>(
        self,
        block: &mut [[Doubles<S>; HEIGHT]; WIDTH],
        add: impl Fn(Doubles<S>, Doubles<S>, Doubles<S>) -> Doubles<S>,
    ) {
        let simd = block[0][0].simd;
        for k in 0..self.depth {
            let left: [_; HEIGHT] = load(simd, &self.left[k * self.rows..]);
            let right: [_; WIDTH] = load(simd, &self.right[k * self.columns..]);
            for n in 0..WIDTH {
                for m in 0..HEIGHT {
                    block[n][m] = add(block[n][m], left[m], right[n]);
                }
            }
        }
    }

    #[inline(always)]
    fn log_sum<S: Simd>(self, so_far: Doubles<S>) -> Doubles<S> {
        let simd = so_far.simd;
        let mut top = [[so_far]];
        self.add_to(
            &mut top,
            #[inline(always)]
            |top, a, b| top.max(a + b),
        );
        let top = top[0][0];
        let is_new = so_far.simd_eq(f64::NEG_INFINITY).all_true();
        if is_new && self.depth == 1 {
            return top;
        }
        let mut sum = [[if is_new { Doubles::splat(simd, 0.0) } else { simd::exp(so_far - top) }]];
        self.add_to(
            &mut sum,
            #[inline(always)]
            |sum, a, b| sum + simd::exp(a + b - top),
        );
        top + simd::ln(sum[0][0])
    }
}

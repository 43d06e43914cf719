//! Which axes of a contraction lie across SIMD lanes, which in a tile, and which are looped over.
//!
//! A tile is a batch of matrix products, out[m, n] = Σ left[k, m] right[k, n], whose entries are vectors.

use super::{Axes, Axis, LEFT, OUT, RIGHT, count_terms};
use crate::simd::WIDTH;

/// Lanes take axes until they fill whole vectors, or are so many that a part-filled one hardly matters.
const MANY_LANES: usize = 5 * WIDTH;
/// In vectors: a tile that the first cache holds, and one that the second does.
const SMALL_TILE: usize = 384;
const LARGE_TILE: usize = 6144;
/// A tile outgrows the first cache only to save packing that costs this much for each product of vectors.
const WORTH_GROWING: f64 = 0.25;
/// What it costs to load and store a vector of sums.
const SUMS_PRICE: f64 = 3.0;

/// How a table's entries get into the lanes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Access {
    /// All lanes have the same entry.
    Same,
    InARow,
    Scattered,
}

impl Access {
    fn of(lanes: &[Axis], table: usize) -> Self {
        if lanes.iter().all(|axis| axis.strides[table] == 0) {
            Self::Same
        } else if (0..lanes.len()).all(|at| lanes[at].strides[table] == count_terms(&lanes[..at])) {
            Self::InARow
        } else {
            Self::Scattered
        }
    }

    /// The time to pack a vector, as a number of products of vectors.
    fn price(self) -> f64 {
        match self {
            Self::Same => 3.0,
            Self::InARow => 8.0,
            Self::Scattered => 20.0,
        }
    }
}

/// An axis's part in a product of matrices.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// An axis of m, which the right table lacks.
    Row,
    /// An axis of n, which the left table lacks.
    Column,
    /// An axis of k, which the result lacks.
    Sum,
    Batch,
}

impl Role {
    pub fn of(axis: &Axis) -> Self {
        match axis.strides {
            [_, _, 0] => Self::Sum,
            [_, 0, _] => Self::Row,
            [0, _, _] => Self::Column,
            _ => Self::Batch,
        }
    }

    /// The roles that a packed table has, from the one that runs fastest.
    pub fn in_table(table: usize) -> [Self; 3] {
        match table {
            LEFT => [Self::Row, Self::Sum, Self::Batch],
            RIGHT => [Self::Column, Self::Sum, Self::Batch],
            _ => [Self::Row, Self::Column, Self::Batch],
        }
    }
}

pub(super) struct Tile {
    pub lanes: Axes,
    pub access: [Access; 3],
    /// The vectors that the lanes fill.
    pub vectors: usize,
    pub inner: Axes,
    /// The joint states of the inner axes of each role.
    pub extents: [usize; 4],
    pub outer: Axes,
}

impl Tile {
    pub fn new(axes: &[Axis]) -> Self {
        let mut outer = factorised(axes);
        let candidates = [LEFT, RIGHT, OUT].into_iter().filter_map(|table| innermost(&outer, table));
        let lanes = candidates.min_by_key(|lanes| packing_cost(&outer, lanes) as u64).unwrap_or_default();
        outer.retain(|axis| !lanes.contains(axis));
        outer.sort_by_key(|axis| axis.strides.into_iter().filter(|&stride| stride > 0).min());
        let mut tile = Self {
            access: [LEFT, RIGHT, OUT].map(|table| Access::of(&lanes, table)),
            vectors: count_terms(&lanes).div_ceil(WIDTH),
            lanes,
            inner: Axes::new(),
            extents: [1; 4],
            outer,
        };
        tile.take_cache_lines();
        tile.grow();
        tile
    }

    /// Takes the axes that run within a cache line of any table, so that each line is read once.
    fn take_cache_lines(&mut self) {
        let is_within_a_line = |axis: &Axis| axis.strides.iter().any(|stride| (1..WIDTH).contains(stride));
        while let Some(at) = self.outer.iter().position(|axis| is_within_a_line(axis) && self.fits(axis, LARGE_TILE)) {
            self.take(at);
        }
    }

    /// Takes axes of whichever role most lowers the packing for each product.
    fn grow(&mut self) {
        loop {
            let prices = [self.access[RIGHT].price(), self.access[LEFT].price(), SUMS_PRICE, 0.0];
            let overhead = |role: Role| prices[role as usize] / self.extents[role as usize] as f64;
            let mut roles = [Role::Row, Role::Column, Role::Sum, Role::Batch];
            roles.sort_by(|&a, &b| overhead(b).total_cmp(&overhead(a)));
            let next = roles.into_iter().find_map(|role| {
                let limit = if overhead(role) > WORTH_GROWING { LARGE_TILE } else { SMALL_TILE };
                self.outer.iter().position(|axis| Role::of(axis) == role && self.fits(axis, limit))
            });
            let Some(at) = next else { return };
            self.take(at);
        }
    }

    fn fits(&self, axis: &Axis, limit: usize) -> bool {
        let mut extents = self.extents;
        extents[Role::of(axis) as usize] *= axis.size;
        let [rows, columns, sums, batches] = extents;
        self.vectors * batches * (rows * sums + columns * sums + rows * columns) <= limit
    }

    fn take(&mut self, at: usize) {
        let axis = self.outer.remove(at);
        self.extents[Role::of(&axis) as usize] *= axis.size;
        self.inner.push(axis);
    }

    /// This tile with the left and right tables exchanged.
    pub fn mirrored(mut self) -> Self {
        let axes = self.lanes.iter_mut().chain(&mut self.inner).chain(&mut self.outer);
        axes.for_each(|axis| axis.strides.swap(LEFT, RIGHT));
        self.access.swap(LEFT, RIGHT);
        self.extents = [1; 4];
        self.inner.iter().for_each(|axis| self.extents[Role::of(axis) as usize] *= axis.size);
        self
    }
}

/// Axes cut into their small prime factors, which tiles can take one by one.
pub(super) fn factorised(axes: &[Axis]) -> Axes {
    let mut pieces = Axes::new();
    for mut rest in axes.iter().copied() {
        while rest.size > 1 {
            let size = (2..16).find(|&factor| rest.size.is_multiple_of(factor)).unwrap_or(rest.size);
            pieces.push(Axis { size, ..rest });
            rest = Axis { size: rest.size / size, strides: rest.strides.map(|stride| stride * size) };
        }
    }
    pieces
}

/// A table's fastest axes, if they fill a vector.
fn innermost(axes: &[Axis], table: usize) -> Option<Axes> {
    let mut lanes = Axes::new();
    let mut count = 1usize;
    while count < MANY_LANES && !count.is_multiple_of(WIDTH) {
        let Some(axis) = axes.iter().find(|axis| axis.strides[table] == count) else { break };
        lanes.push(*axis);
        count *= axis.size;
    }
    (count >= WIDTH).then_some(lanes)
}

/// The time to pack each table once, and to multiply, with these lanes.
fn packing_cost(axes: &[Axis], lanes: &[Axis]) -> f64 {
    let vectors = count_terms(lanes).div_ceil(WIDTH) as f64;
    let others = || axes.iter().filter(|axis| !lanes.contains(axis));
    let of_table = |table: usize| {
        let rows: f64 = others().filter(|axis| axis.strides[table] > 0).map(|axis| axis.size as f64).product();
        let access = Access::of(lanes, table);
        rows * access.price() * if access == Access::Same { 1.0 } else { vectors }
    };
    of_table(LEFT) + of_table(RIGHT) + of_table(OUT) + vectors * others().map(|axis| axis.size as f64).product::<f64>()
}

//! Rectangular lattices, whose edges are found by arithmetic.
//!
//! Site (x, y, z) is x + Lx (y + Ly z). Each edge belongs to its second end and leads back one
//! step along an axis. Edges are ordered by that site, and then from the slowest axis to the fastest.

use std::ops::Range;

use crate::error::{Result, fail};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lattice {
    /// Sides longer than 1 come first.
    pub sides: [usize; 3],
    pub periodic: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Boundary {
    Open,
    Periodic,
}

impl Boundary {
    /// From the flag that users give.
    pub fn of(periodic: bool) -> Self {
        if periodic { Self::Periodic } else { Self::Open }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct LatticeEdge {
    pub ends: [usize; 2],
    pub axis: usize,
}

impl Lattice {
    pub fn new(given: &[usize], boundary: Boundary) -> Result<Self> {
        let periodic = boundary == Boundary::Periodic;
        if !(1..=3).contains(&given.len()) || given.contains(&0) {
            fail!(Input, "a lattice has one to three sides, each at least 1");
        }
        if periodic && given.contains(&2) {
            fail!(Input, "a periodic side of 2 would join the same two sites twice; use 3 or more");
        }
        let mut sides = [1; 3];
        sides.iter_mut().zip(given.iter().filter(|&&side| side > 1)).for_each(|(side, &length)| *side = length);
        Ok(Self { sides, periodic })
    }

    pub fn axes(&self) -> usize {
        self.sides.iter().filter(|&&side| side > 1).count()
    }

    pub fn sites(&self) -> usize {
        self.sides.iter().product()
    }

    pub fn strides(&self) -> [usize; 3] {
        [1, self.sides[0], self.sides[0] * self.sides[1]]
    }

    pub fn coordinates(&self, site: usize) -> [usize; 3] {
        let row = site / self.sides[0];
        [site % self.sides[0], row % self.sides[1], row / self.sides[1]]
    }

    /// Moves `at` on to the next site.
    #[inline]
    pub fn step(&self, at: &mut [usize; 3]) {
        for (coordinate, side) in at.iter_mut().zip(self.sides) {
            *coordinate += 1;
            if *coordinate < side {
                return;
            }
            *coordinate = 0;
        }
    }

    /// How many edges belong to the sites before `site`.
    pub fn edges_before(&self, site: usize) -> usize {
        let along = |(side, stride): (usize, usize)| {
            let on_first_face = site / (side * stride) * stride + (site % (side * stride)).min(stride);
            if self.periodic { site } else { site - on_first_face }
        };
        self.sides.into_iter().zip(self.strides()).take(self.axes()).map(along).sum()
    }

    /// The neighbours of `site`, which lies at `at`: one step back along `axis`, and one step on.
    #[inline]
    pub fn neighbours(&self, site: usize, at: [usize; 3], axis: usize) -> [Option<usize>; 2] {
        let stride = self.strides()[axis];
        let last = self.sides[axis] - 1;
        let wraps = self.periodic && last > 0;
        [
            if at[axis] > 0 { Some(site - stride) } else { wraps.then(|| site + last * stride) },
            if at[axis] < last { Some(site + stride) } else { wraps.then(|| site - last * stride) },
        ]
    }

    /// The edges of `site`, which lies at `at`.
    #[inline]
    pub fn degree(&self, site: usize, at: [usize; 3]) -> usize {
        (0..3).map(|axis| self.neighbours(site, at, axis).iter().flatten().count()).sum()
    }

    /// The numbers of the edges that end at `site`.
    pub fn edges_at(self, site: usize) -> impl Iterator<Item = usize> {
        let back_along = move |site: usize, axis: usize| {
            let at = self.coordinates(site);
            let has_edge = |axis: &usize| self.neighbours(site, at, *axis)[0].is_some();
            has_edge(&axis).then(|| self.edges_before(site) + (axis + 1..3).filter(has_edge).count())
        };
        let at = self.coordinates(site);
        let along = move |axis: usize| {
            [back_along(site, axis), self.neighbours(site, at, axis)[1].and_then(|next| back_along(next, axis))]
        };
        (0..3).flat_map(along).flatten()
    }

    /// Sites of one colour share no edge. Only a ring of odd length needs a third colour.
    #[inline]
    pub fn colour(&self, at: [usize; 3]) -> usize {
        let along =
            |axis: usize| if self.is_odd_ring(axis) && at[axis] + 1 == self.sides[axis] { 2 } else { at[axis] % 2 };
        let sum = along(0) + along(1) + along(2);
        if self.colours() == 2 { sum % 2 } else { sum % 3 }
    }

    #[inline]
    pub fn colours(&self) -> usize {
        if (0..3).any(|axis| self.is_odd_ring(axis)) { 3 } else { 2 }
    }

    #[inline]
    pub fn is_odd_ring(&self, axis: usize) -> bool {
        self.periodic && self.sides[axis] > 1 && self.sides[axis] % 2 == 1
    }

    /// Visits the edges with these numbers, in order.
    #[inline]
    pub fn for_each_edge(&self, edges: Range<usize>, mut visit: impl FnMut(usize, LatticeEdge)) {
        let mut site = 0;
        let mut beyond = self.sites();
        while site + 1 < beyond {
            let middle = (site + beyond) / 2;
            if self.edges_before(middle) <= edges.start { site = middle } else { beyond = middle }
        }
        let mut edge = self.edges_before(site);
        let mut at = self.coordinates(site);
        while edge < edges.end {
            for axis in [2, 1, 0] {
                if let [Some(back), _] = self.neighbours(site, at, axis) {
                    if edges.contains(&edge) {
                        visit(edge, LatticeEdge { ends: [back, site], axis });
                    }
                    edge += 1;
                }
            }
            site += 1;
            self.step(&mut at);
        }
    }
}

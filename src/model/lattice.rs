//! Rectangular lattices, whose edges are found by arithmetic.
//!
//! Site (x, y, z) is x + Lx (y + Ly z). Each edge belongs to its second end and leads back one
//! step along an axis. Edges are ordered by that site, and then from the slowest axis to the fastest.

use std::iter::StepBy;
use std::ops::Range;

use smallvec::SmallVec;

use crate::error::{Result, fail};
use crate::tasks;

const SITES_PER_TASK: usize = 1 << 14;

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
    /// The boundary that the users' flag means.
    pub fn of(periodic: bool) -> Self {
        if periodic { Self::Periodic } else { Self::Open }
    }
}

/// Consecutive sites of one row whose edges lead back along the same axes, and equally far.
pub(crate) struct Run {
    pub sites: Range<usize>,
    /// Where the first one lies.
    pub at: [usize; 3],
    pub first_edge: usize,
    /// For each edge of the first site, its axis and its first end.
    pub edges: SmallVec<[(usize, usize); 3]>,
}

/// The edges of consecutive sites of one row along one axis.
pub(crate) struct Strand {
    pub axis: usize,
    /// The edges' numbers lie in this range, so far apart. They count from the first edge that was asked for.
    numbers: Range<usize>,
    step: usize,
    /// The ends of the first edge, and where its second end lies.
    pub ends: [usize; 2],
    pub at: [usize; 3],
}

impl Strand {
    #[inline]
    pub fn edges(&self) -> StepBy<Range<usize>> {
        self.numbers.clone().step_by(self.step)
    }

    /// Every other edge, from the first on or from the second.
    #[inline]
    pub fn every_other(&self, first: usize) -> StepBy<Range<usize>> {
        (self.numbers.start + first * self.step..self.numbers.end).step_by(2 * self.step)
    }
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

    /// The number of the edge that leads back along `axis` from the site at `at`, which must have one.
    #[inline]
    pub fn edge_back(&self, at: [usize; 3], axis: usize) -> usize {
        let [x, y, z] = at;
        let [width, height, _] = self.sides;
        let site = x + width * (y + height * z);
        if self.periodic {
            return self.axes() * (site + 1) - 1 - axis;
        }
        // The earlier sites that lie on the first face of each axis, and so lack that edge.
        let on_faces = [y + height * z + x.min(1), z * width + if y > 0 { width } else { x }, site.min(width * height)];
        3 * site - on_faces.iter().sum::<usize>() + at[axis + 1..].iter().filter(|&&along| along > 0).count()
    }

    /// The numbers of the edges that end at `site`.
    pub fn edges_at(self, site: usize) -> impl Iterator<Item = usize> {
        let at = self.coordinates(site);
        let along = move |axis: usize| {
            let [back, on] = self.neighbours(site, at, axis);
            [back.map(|_| self.edge_back(at, axis)), on.map(|next| self.edge_back(self.coordinates(next), axis))]
        };
        (0..3).flat_map(along).flatten()
    }

    /// The pairs of sites that lie one step apart along each of up to `most_axes` axes. With 1, these are its own edges.
    pub fn edges_across(&self, most_axes: usize) -> Vec<[usize; 2]> {
        // Of the 27 sites in the cube around a site, the first 13 come before it.
        let moves = (0..13).map(|place| [place % 3, place / 3 % 3, place / 9]);
        let is_near = |steps: &[usize; 3]| steps.iter().filter(|&&step| step != 1).count() <= most_axes;
        let moves: Vec<[usize; 3]> = moves.filter(is_near).collect();
        let edges_of = |site: usize| {
            let at = self.coordinates(site);
            let reached = move |steps: &[usize; 3]| {
                (0..3).try_fold(site, |from, axis| match steps[axis] {
                    1 => Some(from),
                    step => self.neighbours(from, at, axis)[step / 2],
                })
            };
            moves.iter().filter_map(reached).map(move |first| [first, site])
        };
        tasks::in_pieces(self.sites(), SITES_PER_TASK, |sites| sites.flat_map(edges_of).collect::<Vec<_>>()).concat()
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

    /// The sites in runs, in order.
    #[inline]
    pub fn runs(self, sites: Range<usize>) -> impl Iterator<Item = Run> {
        let mut site = sites.start;
        let mut at = self.coordinates(site);
        let mut edge = self.edges_before(site);
        std::iter::from_fn(move || {
            let left = sites.end.checked_sub(site).filter(|&left| left > 0)?;
            let count = if at[0] == 0 { 1 } else { left.min(self.sides[0] - at[0]) };
            let back = |axis: usize| Some((axis, self.neighbours(site, at, axis)[0]?));
            let edges = [2, 1, 0].into_iter().filter_map(back).collect();
            let run = Run { sites: site..site + count, at, first_edge: edge, edges };
            site += count;
            edge += count * run.edges.len();
            at[0] += count - 1;
            self.step(&mut at);
            Some(run)
        })
    }

    /// The numbers of the edges that belong to these sites.
    pub fn edges_of(&self, sites: Range<usize>) -> Range<usize> {
        self.edges_before(sites.start)..self.edges_before(sites.end)
    }

    /// The runs that hold these edges, and perhaps a few more.
    #[inline]
    fn runs_with(self, edges: Range<usize>) -> impl Iterator<Item = Run> {
        // No site has more edges than there are axes, and few have less, so each step covers most of the way.
        let axes = self.axes().max(1);
        let mut site = 0;
        while let steps @ 1.. = (edges.start - self.edges_before(site)) / axes {
            site += steps;
        }
        self.runs(site..self.sites()).take_while(move |run| run.first_edge < edges.end)
    }

    /// Visits the edges with these numbers, in order, with their ends.
    #[inline]
    pub fn for_each_edge(&self, edges: Range<usize>, mut visit: impl FnMut(usize, [usize; 2])) {
        for run in self.runs_with(edges.clone()) {
            let mut edge = run.first_edge;
            for (along, site) in run.sites.enumerate().take(edges.end - edge) {
                for &(_, back) in &run.edges {
                    if edges.contains(&edge) {
                        visit(edge, [back + along, site]);
                    }
                    edge += 1;
                }
            }
        }
    }

    /// Visits the edges with these numbers, in a shape that makes for quicker loops.
    #[inline]
    pub fn for_each_strand(&self, edges: Range<usize>, mut visit: impl FnMut(Strand)) {
        for run in self.runs_with(edges.clone()) {
            let step = run.edges.len();
            let end = edges.end.min(run.first_edge + step * run.sites.len());
            for (first, &(axis, back)) in (run.first_edge..).zip(&run.edges) {
                let skipped = if first < edges.start { (edges.start - first).div_ceil(step) } else { 0 };
                let first = first + step * skipped;
                if first < end {
                    visit(Strand {
                        axis,
                        numbers: first - edges.start..end - edges.start,
                        step,
                        ends: [back + skipped, run.sites.start + skipped],
                        at: [run.at[0] + skipped, run.at[1], run.at[2]],
                    });
                }
            }
        }
    }

    /// Ranges of whole layers across the last axis, each with at least this many layers and sites.
    pub fn slabs(&self, layers: usize, sites: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let layer = self.strides()[self.axes().max(1) - 1];
        super::chunks(0..self.sites(), (layers * layer).max(sites.next_multiple_of(layer)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_walk_gives_the_edges_of_the_definition() {
        let shapes = [&[7][..], &[4, 3], &[3, 5, 4], &[9, 3, 3]];
        for (sides, boundary) in
            shapes.into_iter().flat_map(|sides| [(sides, Boundary::Open), (sides, Boundary::Periodic)])
        {
            let lattice = Lattice::new(sides, boundary).unwrap();
            let back = |site, axis| Some([lattice.neighbours(site, lattice.coordinates(site), axis)[0]?, site]);
            let of_site = |site| [2, 1, 0].into_iter().filter_map(move |axis| back(site, axis));
            let all: Vec<[usize; 2]> = (0..lattice.sites()).flat_map(of_site).collect();
            for edges in
                (0..=all.len()).flat_map(|start| [0, 1, 5, 40].map(|count| start..all.len().min(start + count)))
            {
                let mut in_order = Vec::new();
                lattice.for_each_edge(edges.clone(), |_, ends| in_order.push(ends));
                let mut by_strands = vec![[0; 2]; edges.len()];
                lattice.for_each_strand(edges.clone(), |strand| {
                    assert_eq!(lattice.coordinates(strand.ends[1]), strand.at);
                    strand
                        .edges()
                        .enumerate()
                        .for_each(|(along, at)| by_strands[at] = strand.ends.map(|end| end + along));
                });
                assert_eq!([&in_order[..], &by_strands], [&all[edges]; 2]);
            }
        }
    }
}

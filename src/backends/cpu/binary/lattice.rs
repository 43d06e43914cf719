//! Wiring by arithmetic. Each axis has a lane for every site, for the edge that leads back from it,
//! so a block's neighbours are the same array shifted by the axis's stride.

use std::ops::Range;

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::wiring::{Sides, Wiring};
use crate::backends::cpu::simd::{Block, LANES, Lanes, Mask, flat, flat_mut, lanes_before, load, mask, only, splat};
use crate::model::{Lattice, chunks};
use crate::tasks;

const SITES_PER_TASK: usize = 2048;

/// Which of a block's sites lie on each axis's first and last face.
#[derive(Clone, Copy, Default)]
struct Faces {
    first: [u16; 3],
    last: [u16; 3],
}

pub(super) struct Shifted {
    lattice: Lattice,
    strides: [usize; 3],
    sites: usize,
    axes: usize,
    faces: Vec<Faces>,
}

impl Shifted {
    pub fn new(lattice: Lattice) -> Self {
        let sites = lattice.sites();
        let faces_of = |block: usize| {
            let mut faces = Faces::default();
            let mut at = lattice.coordinates(block * LANES);
            for lane in 0..LANES.min(sites - block * LANES) {
                for (axis, &coordinate) in at.iter().enumerate() {
                    faces.first[axis] |= u16::from(coordinate == 0) << lane;
                    faces.last[axis] |= u16::from(coordinate + 1 == lattice.sides[axis]) << lane;
                }
                lattice.step(&mut at);
            }
            faces
        };
        let faces = (0..sites.div_ceil(LANES)).into_par_iter().with_min_len(SITES_PER_TASK).map(faces_of).collect();
        Self { lattice, strides: lattice.strides(), sites, axes: lattice.axes(), faces }
    }

    #[inline(always)]
    fn place(&self, axis: usize, site: usize) -> usize {
        axis * self.faces.len() * LANES + site
    }

    /// An edge block's axis, and its block of sites.
    #[inline(always)]
    fn split(&self, edge_block: usize) -> (usize, usize) {
        let axis = usize::from(edge_block >= self.faces.len()) + usize::from(edge_block >= 2 * self.faces.len());
        (axis, edge_block - axis * self.faces.len())
    }

    /// The values of the sites `shift` on from a block's, around the end of the array.
    #[inline(always)]
    fn shifted<S: Simd>(&self, simd: S, values: &[f32], block: usize, shift: usize) -> Lanes<S> {
        let start = block * LANES + shift;
        let start = if start >= self.sites { start - self.sites } else { start };
        if start + LANES <= self.sites {
            load(simd, values, start)
        } else {
            wrapped(&values[..self.sites], start).simd_into(simd)
        }
    }
}

#[cold]
fn wrapped(values: &[f32], start: usize) -> [f32; LANES] {
    std::array::from_fn(|lane| values[(start + lane) % values.len()])
}

impl Wiring for Shifted {
    fn edge_blocks(&self) -> usize {
        self.axes * self.faces.len()
    }

    fn for_each_place(&self, factors: Range<usize>, mut visit: impl FnMut(usize, usize)) {
        self.lattice.for_each_strand(factors, |strand| {
            strand.edges().zip(self.place(strand.axis, strand.ends[1])..).for_each(|(at, place)| visit(at, place))
        });
    }

    fn fill<const N: usize>(&self, arrays: [&mut [Block]; N], values: impl Fn(Range<usize>) -> Vec<f64> + Sync) {
        let mut rest = arrays.map(|array| {
            let mut axes = flat_mut(array).chunks_mut(self.place(1, 0));
            [(); 3].map(|()| axes.next().unwrap_or_default())
        });
        let task = |sites: Range<usize>| {
            let lanes = rest
                .each_mut()
                .map(|axes| axes.each_mut().map(|axis| axis.split_off_mut(..sites.len()).unwrap_or_default()));
            (sites, lanes)
        };
        tasks::run(chunks(0..self.sites, SITES_PER_TASK).map(task).collect(), |(sites, mut lanes)| {
            let factors = self.lattice.edges_of(sites.clone());
            let values = values(factors.clone());
            self.lattice.for_each_strand(factors, |strand| {
                for (number, axes) in lanes.iter_mut().enumerate() {
                    let lanes = axes[strand.axis][strand.ends[1] - sites.start..].iter_mut();
                    lanes.zip(strand.edges()).for_each(|(lane, edge)| *lane = values[N * edge + number] as f32);
                }
            });
        });
    }

    #[inline]
    fn for_each_link(&self, site: usize, mut visit: impl FnMut(usize, usize, usize)) {
        let at = self.lattice.coordinates(site);
        for axis in 0..self.axes {
            let [back, on] = self.lattice.neighbours(site, at, axis);
            if let Some(back) = back {
                visit(self.place(axis, site), 1, back);
            }
            if let Some(on) = on {
                visit(self.place(axis, on), 0, on);
            }
        }
    }

    fn ends_of(&self, place: usize) -> [usize; 2] {
        let (axis, block) = self.split(place / LANES);
        let lane = place % LANES;
        let site = block * LANES + lane;
        let wraps = self.faces[block].first[axis] >> lane & 1 == 1;
        [site + usize::from(wraps) * self.lattice.sides[axis] * self.strides[axis] - self.strides[axis], site]
    }

    #[inline(always)]
    fn at_ends<S: Simd>(&self, simd: S, values: &[Block], edge_block: usize) -> ([Lanes<S>; 2], Mask<S>) {
        let (axis, block) = self.split(edge_block);
        let stride = self.strides[axis];
        let first = self.faces[block].first[axis];
        let mut present = lanes_before(self.sites, block);
        let mut back = self.shifted(simd, flat(values), block, self.sites - stride);
        if !self.lattice.periodic {
            present &= !first;
        } else if first != 0 {
            back = mask(simd, first)
                .select(self.shifted(simd, flat(values), block, (self.lattice.sides[axis] - 1) * stride), back);
        }
        ([back, values[block].load(simd)], mask(simd, present))
    }

    #[inline(always)]
    fn degrees<S: Simd>(&self, simd: S, variable_block: usize) -> Lanes<S> {
        let faces = &self.faces[variable_block];
        let mut degrees = splat(simd, 2.0 * self.axes as f32);
        if !self.lattice.periodic {
            // An axis of length 1 has every site on its faces, and takes 1 off as if it had one edge.
            degrees = splat(simd, 3.0 + self.axes as f32);
            for axis in 0..3 {
                degrees -= only(mask(simd, faces.first[axis] | faces.last[axis]), splat(simd, 1.0));
            }
        }
        degrees
    }

    /// Each site's sum over its edges. On an open lattice, the lane one step on from the last face holds no edge, and
    /// adds 0.
    #[inline(always)]
    fn summed<S: Simd>(&self, simd: S, sides: &Sides, block: usize) -> Lanes<S> {
        let mut sum = splat(simd, 0.0);
        let start = block * LANES;
        let [first_ends, second_ends] = sides;
        if !self.lattice.periodic && self.axes == 3 && start + self.strides[2] + LANES <= self.sites {
            for axis in 0..3 {
                let on = load(simd, flat(first_ends), self.place(axis, start + self.strides[axis]));
                sum += on + second_ends[axis * self.faces.len() + block].load(simd);
            }
            return sum;
        }
        for axis in 0..self.axes {
            let first_ends = &flat(&sides[0])[self.place(axis, 0)..];
            let stride = self.strides[axis];
            let mut on = self.shifted(simd, first_ends, block, stride);
            let last = self.faces[block].last[axis];
            if self.lattice.periodic && last != 0 {
                on = mask(simd, last).select(
                    self.shifted(simd, first_ends, block, self.sites - (self.lattice.sides[axis] - 1) * stride),
                    on,
                );
            }
            sum += on + sides[1][axis * self.faces.len() + block].load(simd);
        }
        sum
    }
}

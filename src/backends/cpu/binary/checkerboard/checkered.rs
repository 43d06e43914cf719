//! A lattice's values, stored by colour, so that a sweep over one colour reads whole cache lines.
//!
//! Sites have *positions*, which rise with their numbers, and colours, which alternate along each axis. A value is at
//! half its site's position in an array for that colour. An edge's values lie with its second end, in arrays for its
//! axis.

use std::ops::Range;

use crate::model::{Lattice, chunks};
use crate::tasks;

const SITES_PER_TASK: usize = 2048;

#[derive(Clone, Copy)]
pub(super) struct Checkered {
    pub lattice: Lattice,
    /// The step in position along each axis.
    pub strides: [usize; 3],
}

/// An array for each axis and colour.
pub(super) type EdgeArrays<T> = [[T; 2]; 3];

impl Checkered {
    /// The position and the colour of a site.
    #[inline]
    pub fn locate(&self, at: [usize; 3]) -> (usize, usize) {
        let position = at.iter().zip(self.strides).map(|(coordinate, stride)| coordinate * stride).sum();
        (position, (at[0] + at[1] + at[2]) % 2)
    }

    /// For each colour, the index at which the sites from `site` on begin.
    fn indices_from(&self, site: usize) -> [usize; 2] {
        let (position, colour) = self.locate(self.lattice.coordinates(site));
        [0, 1].map(|other| (position + usize::from(other != colour)) / 2)
    }

    /// For each colour, the indices of these sites, and of the padding among them.
    pub fn indices_of(&self, sites: &Range<usize>) -> [Range<usize>; 2] {
        [0, 1].map(|colour| self.indices_from(sites.start)[colour]..self.indices_from(sites.end)[colour])
    }

    /// A site's index, if it has this colour.
    pub fn index_in(&self, colour: usize, site: usize) -> Option<usize> {
        let (position, own) = self.locate(self.lattice.coordinates(site));
        (own == colour).then_some(position / 2)
    }

    /// Runs `work` on pieces of `sites` in parallel, with the indices at which they begin and the arrays from there on.
    fn in_pieces<'a>(
        &self,
        sites: Range<usize>,
        mut arrays: Vec<[&'a mut [f32]; 2]>,
        work: impl Fn(Range<usize>, [usize; 2], &mut [[&mut [f32]; 2]]) + Sync + Send,
    ) {
        let pieces: Vec<_> = chunks(sites, SITES_PER_TASK).collect();
        let task = |sites: Range<usize>| {
            let starts = self.indices_from(sites.start);
            let tail = |array: &mut [&'a mut [f32]; 2]| {
                [0, 1].map(|colour| array[colour].split_off_mut(starts[colour]..).unwrap_or_default())
            };
            (sites, starts, arrays.iter_mut().map(tail).collect::<Vec<_>>())
        };
        let mut tasks: Vec<_> = pieces.into_iter().rev().map(task).collect();
        tasks.reverse();
        tasks::run(tasks, |(sites, starts, mut arrays)| work(sites, starts, &mut arrays));
    }

    /// Stores a value for each of these sites.
    pub fn fill_sites(&self, sites: Range<usize>, arrays: [&mut [f32]; 2], value: impl Fn(usize) -> f32 + Sync + Send) {
        self.in_pieces(sites, vec![arrays], |sites, starts, arrays| {
            for run in self.lattice.runs(sites) {
                for (along, colour, index) in self.halves(run.at) {
                    let sites = run.sites.clone().skip(along).step_by(2);
                    let values = arrays[0][colour].iter_mut().skip(index - starts[colour]);
                    values.zip(sites).for_each(|(out, site)| *out = value(site));
                }
            }
        });
    }

    /// Sets `out` to the values of these sites.
    pub fn read_sites<T: From<f32> + Send>(&self, sites: Range<usize>, arrays: [&[f32]; 2], out: &mut [T]) {
        tasks::run_on(
            chunks(sites, SITES_PER_TASK),
            |sites| sites,
            [out],
            |sites, [out]| {
                for run in self.lattice.runs(sites.clone()) {
                    for (along, colour, index) in self.halves(run.at) {
                        let out =
                            out[run.sites.start - sites.start..][..run.sites.len()].iter_mut().skip(along).step_by(2);
                        out.zip(arrays[colour].iter().skip(index)).for_each(|(out, &value)| *out = value.into());
                    }
                }
            },
        );
    }

    /// Stores the `N` numbers that `values` gives for each edge of these sites. An empty array takes none.
    pub fn fill_edges<const N: usize>(
        &self,
        sites: Range<usize>,
        arrays: [EdgeArrays<&mut [f32]>; N],
        values: impl Fn(Range<usize>) -> Vec<f64> + Sync + Send,
    ) {
        self.in_pieces(sites, arrays.into_iter().flatten().collect(), |sites, starts, arrays| {
            let edges = self.lattice.edges_of(sites);
            let values = values(edges.clone());
            let values = values.as_chunks::<N>().0;
            self.lattice.for_each_strand(edges, |strand| {
                for (along, colour, index) in self.halves(strand.at) {
                    for number in 0..N {
                        let out = arrays[3 * number + strand.axis][colour].iter_mut().skip(index - starts[colour]);
                        out.zip(strand.every_other(along)).for_each(|(out, edge)| *out = values[edge][number] as f32);
                    }
                }
            });
        });
    }

    /// Sets `out` to the `N` numbers of each of these edges.
    pub fn read_edges<const N: usize>(&self, edges: Range<usize>, arrays: &[EdgeArrays<&[f32]>; N], out: &mut [f64]) {
        let out = out.as_chunks_mut::<N>().0;
        self.lattice.for_each_strand(edges, |strand| {
            for (along, colour, index) in self.halves(strand.at) {
                for (number, arrays) in arrays.iter().enumerate() {
                    let values = arrays[strand.axis][colour].iter().skip(index);
                    values.zip(strand.every_other(along)).for_each(|(&value, edge)| out[edge][number] = value.into());
                }
            }
        });
    }

    /// For the site at `at` and for the next in its row: how far on it is, its colour and its index.
    #[inline]
    fn halves(&self, at: [usize; 3]) -> [(usize, usize, usize); 2] {
        let (position, colour) = self.locate(at);
        [(0, colour, position / 2), (1, 1 - colour, position.div_ceil(2))]
    }
}

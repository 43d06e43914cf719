//! One part of a model, for the buffers of a GPU.

use std::iter::StepBy;
use std::ops::Range;

use crate::model::{CHUNK, FactorGraph, Lattice, chunks};

pub(crate) struct Part {
    /// The part's variables in local order, as runs of the model's.
    pub variables: Vec<Range<usize>>,
    /// The variables that the part owns, in the model's numbers and in its own.
    pub owned: Range<usize>,
    pub owned_locally: Range<usize>,
    pub shape: Shape,
}

pub(crate) enum Shape {
    /// A factor graph of its own, and the model's number for each of its factors, in rising order.
    Listed { factor_graph: FactorGraph, factors: Option<Vec<u32>> },
    /// Whole planes across a lattice's last axis.
    Slab(Lattice),
}

impl Part {
    pub fn variable_count(&self) -> usize {
        self.variables.iter().map(Range::len).sum()
    }

    pub fn model_variables(&self) -> impl Iterator<Item = usize> {
        self.variables.iter().cloned().flatten()
    }

    /// The places that it has for factors. A slab leaves some empty.
    pub fn places(&self) -> usize {
        match &self.shape {
            Shape::Listed { factor_graph, .. } => factor_graph.graph.factors(),
            Shape::Slab(lattice) => lattice.axes() * self.ranks(),
        }
    }

    /// A variable's *rank* is its local number, but a slab puts the sites with an even sum of coordinates first.
    /// It may leave the last rank empty.
    pub fn ranks(&self) -> usize {
        match &self.shape {
            Shape::Listed { .. } => self.variable_count(),
            Shape::Slab(_) => self.variable_count().next_multiple_of(2),
        }
    }

    /// A slab's own planes and the copied ones, as an open lattice.
    pub fn as_box(&self, lattice: &Lattice) -> Lattice {
        let last = lattice.axes() - 1;
        let mut sides = lattice.sides;
        sides[last] = self.variable_count() / lattice.strides()[last];
        Lattice { sides, periodic: false }
    }

    /// Visits some local variables, each with its rank.
    pub fn for_each_rank(&self, variables: Range<usize>, mut visit: impl FnMut(usize, usize)) {
        let Shape::Slab(lattice) = &self.shape else { return variables.for_each(|variable| visit(variable, variable)) };
        let own = self.as_box(lattice);
        let half = self.ranks() / 2;
        for run in own.runs(variables) {
            run.sites.clone().zip(ranks_in_row(&own, half, run.sites.start)).for_each(|(site, rank)| visit(site, rank));
        }
    }

    /// Short runs of the model's factors, which between them cover the part's.
    pub fn factor_runs(&self) -> Vec<Range<usize>> {
        match &self.shape {
            Shape::Listed { factors: None, .. } => chunks(0..self.places(), CHUNK).collect(),
            Shape::Listed { factors: Some(factors), .. } => {
                let runs = factors.chunk_by(|a, b| a + 1 == *b).flat_map(|run| run.chunks(CHUNK));
                runs.map(|run| run[0] as usize..run[0] as usize + run.len()).collect()
            }
            Shape::Slab(lattice) => {
                self.planes_with_edges().flat_map(|(_, sites)| chunks(lattice.edges_of(sites), CHUNK)).collect()
            }
        }
    }

    /// Visits those of the model's `factors` that it has: each counted from the first, and its place.
    #[inline]
    pub fn for_each_place(&self, factors: Range<usize>, mut visit: impl FnMut(usize, usize)) {
        self.for_each_stretch(factors, |start, steps, first_place| {
            steps.zip(first_place..).for_each(|(step, place)| visit(start + step, place));
        });
    }

    /// Like `for_each_place`, for stretches of factors whose places follow each other. `visit` gets a number, the amounts
    /// to add to that to count each factor from the first, and the first place.
    #[inline]
    pub fn for_each_stretch(&self, factors: Range<usize>, mut visit: impl FnMut(usize, StepBy<Range<usize>>, usize)) {
        let lattice = match &self.shape {
            Shape::Listed { factors: None, .. } => return visit(0, (0..factors.len()).step_by(1), factors.start),
            Shape::Listed { factors: Some(own), .. } => {
                let [first, end] =
                    [factors.start, factors.end].map(|end| own.partition_point(|&own| (own as usize) < end));
                return (first..end)
                    .for_each(|place| visit(own[place] as usize - factors.start, (0..1).step_by(1), place));
            }
            Shape::Slab(lattice) => lattice,
        };
        let own = self.as_box(lattice);
        let ranks = self.ranks();
        for (first, sites) in self.planes_with_edges() {
            let held = lattice.edges_of(sites.clone());
            let edges = factors.start.max(held.start)..factors.end.min(held.end);
            if edges.is_empty() {
                continue;
            }
            lattice.for_each_strand(edges.clone(), |strand| {
                if first == self.owned_locally.start || strand.axis + 1 == lattice.axes() {
                    let row = ranks_in_row(&own, ranks / 2, first + strand.ends[1] - sites.start);
                    for (parity, rank) in row.take(2).enumerate() {
                        visit(edges.start - factors.start, strand.every_other(parity), strand.axis * ranks + rank);
                    }
                }
            });
        }
    }

    /// A slab's own sites, and the upper copied plane, whose edges lead back into it. Each has its first local number.
    fn planes_with_edges(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let upper = self.variables.last().filter(|_| self.owned_locally.end < self.variable_count());
        [(self.owned_locally.start, self.owned.clone())]
            .into_iter()
            .chain(upper.map(|sites| (self.owned_locally.end, sites.clone())))
    }
}

/// The ranks in the kernels' order of a site, of the next in its row, and so on.
#[inline]
fn ranks_in_row(lattice: &Lattice, half: usize, first: usize) -> impl Iterator<Item = usize> + use<> {
    let parity: usize = lattice.coordinates(first).iter().sum();
    (0..).map(move |along| (parity + along) % 2 * half + (first + along) / 2)
}

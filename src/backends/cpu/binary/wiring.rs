//! How blocks of edges find their ends, and blocks of variables their slots.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::prelude::*;

use crate::backends::cpu::simd::{Block, LANES, Lanes, Mask, flat, flat_mut, lanes_before, mask, splat};
use crate::engine::CHUNK;
use crate::model::{FactorGraph, Graph, chunks};
use crate::tasks;

/// One value for each end of each edge: all first ends, and all second ends.
pub(super) type Sides = [Vec<Block>; 2];

/// Lanes that hold no edge must keep the value 0 in every `Sides`.
pub(super) trait Wiring: Send + Sync + 'static {
    fn edge_blocks(&self) -> usize;

    /// Visits these factors in any order, each counted from the first, with its lane's place.
    fn for_each_place(&self, factors: Range<usize>, visit: impl FnMut(usize, usize));

    /// Sets each factor's lane of `N` arrays, in parallel. `values` gives `N` numbers for each of a range of factors.
    fn fill<const N: usize>(&self, arrays: [&mut [Block]; N], values: impl Fn(Range<usize>) -> Vec<f64> + Sync);

    /// Visits a variable's edges with their place, its side of them, and the neighbour.
    fn for_each_link(&self, variable: usize, visit: impl FnMut(usize, usize, usize));

    /// The variables at the ends of the edge in this place.
    fn ends_of(&self, place: usize) -> [usize; 2];

    /// The values at both ends of a block of edges, and which lanes hold an edge.
    fn at_ends<S: Simd>(&self, simd: S, values: &[Block], edge_block: usize) -> ([Lanes<S>; 2], Mask<S>);

    fn degrees<S: Simd>(&self, simd: S, variable_block: usize) -> Lanes<S>;

    /// The sum over each variable's slots.
    fn summed<S: Simd>(&self, simd: S, sides: &Sides, variable_block: usize) -> Lanes<S>;
}

/// Any graph, by index lists.
pub(super) struct Listed {
    graph: Arc<Graph>,
}

impl Listed {
    pub fn new(factor_graph: &FactorGraph) -> Self {
        Self { graph: factor_graph.graph.clone() }
    }

    #[inline(always)]
    fn variables_in(&self, block: usize) -> Range<usize> {
        block * LANES..self.graph.variables().min((block + 1) * LANES)
    }
}

impl Wiring for Listed {
    fn edge_blocks(&self) -> usize {
        self.graph.factors().div_ceil(LANES)
    }

    fn for_each_place(&self, factors: Range<usize>, mut visit: impl FnMut(usize, usize)) {
        factors.enumerate().for_each(|(at, factor)| visit(at, factor));
    }

    fn fill<const N: usize>(&self, arrays: [&mut [Block]; N], values: impl Fn(Range<usize>) -> Vec<f64> + Sync) {
        tasks::run_on(
            chunks(0..self.graph.factors(), CHUNK),
            |factors| factors,
            arrays.map(flat_mut),
            |factors, mut lanes| {
                for (at, values) in values(factors).as_chunks::<N>().0.iter().enumerate() {
                    lanes.iter_mut().zip(values).for_each(|(lanes, &value)| lanes[at] = value as f32);
                }
            },
        );
    }

    fn for_each_link(&self, variable: usize, mut visit: impl FnMut(usize, usize, usize)) {
        for link in self.graph.links(variable) {
            visit(link.factor(), link.place(), self.ends_of(link.factor())[1 - link.place()]);
        }
    }

    fn ends_of(&self, place: usize) -> [usize; 2] {
        self.graph.members().as_chunks().0[place].map(|end| end as usize)
    }

    #[inline(always)]
    fn at_ends<S: Simd>(&self, simd: S, values: &[Block], edge_block: usize) -> ([Lanes<S>; 2], Mask<S>) {
        let values = flat(values);
        let edges = self.graph.members().as_chunks::<2>().0;
        let mut ends = [[0.0; LANES]; 2];
        for (lane, edge) in edges[edge_block * LANES..].iter().take(LANES).enumerate() {
            ends[0][lane] = values[edge[0] as usize];
            ends[1][lane] = values[edge[1] as usize];
        }
        ([ends[0].simd_into(simd), ends[1].simd_into(simd)], mask(simd, lanes_before(edges.len(), edge_block)))
    }

    #[inline(always)]
    fn degrees<S: Simd>(&self, simd: S, variable_block: usize) -> Lanes<S> {
        let mut degrees = splat(simd, 2.0);
        for (lane, variable) in self.variables_in(variable_block).enumerate() {
            degrees[lane] = self.graph.links(variable).len() as f32;
        }
        degrees
    }

    #[inline(always)]
    fn summed<S: Simd>(&self, simd: S, sides: &Sides, variable_block: usize) -> Lanes<S> {
        let sides = [flat(&sides[0]), flat(&sides[1])];
        let mut sums = [0.0; LANES];
        for (sum, variable) in sums.iter_mut().zip(self.variables_in(variable_block)) {
            for link in self.graph.links(variable) {
                *sum += sides[link.place() & 1][link.factor()];
            }
        }
        sums.simd_into(simd)
    }
}

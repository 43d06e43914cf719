//! Adding a value of each slot to its variable, in parallel and in an order that no thread count changes.

use std::ops::Range;

use rayon::prelude::*;

use crate::model::{Graph, chunks};

/// Few enough factors of two spins that their values stay in the cache.
const FACTORS_AT_ONCE: usize = 2048;
/// A lattice's region has this many layers at least, and sites for this many pieces of work.
const LAYERS: usize = 4;
const PIECES_PER_REGION: usize = 8;

/// Factors, and the variables whose sums their task may write. What they add to others waits its turn.
struct Region<'a, const N: usize> {
    factors: Range<usize>,
    first_variable: usize,
    sums: &'a mut [[f64; N]],
}

/// Values for variables outside a region.
#[derive(Default)]
struct Waiting<const N: usize> {
    variables: Vec<u32>,
    values: Vec<[f64; N]>,
}

fn regions(graph: &Graph, at_once: usize) -> Vec<[Range<usize>; 2]> {
    let Some(lattice) = &graph.lattice else {
        return chunks(0..graph.factors(), 2 * at_once).map(|factors| [factors, 0..0]).collect();
    };
    let layers = if at_once < FACTORS_AT_ONCE / 8 { 1 } else { LAYERS };
    lattice.slabs(layers, PIECES_PER_REGION * at_once).map(|sites| [lattice.edges_of(sites.clone()), sites]).collect()
}

#[inline(always)]
fn add<const N: usize>(sums: &mut [[f64; N]], values: &[[f64; N]]) {
    for (sums, values) in sums.iter_mut().zip(values) {
        // All loads come before the stores, so that they can be one vector.
        *sums = std::array::from_fn(|at| sums[at] + values[at]);
    }
}

impl<const N: usize> Waiting<N> {
    fn push(&mut self, variable: u32, values: &[[f64; N]]) {
        self.variables.push(variable);
        self.values.extend_from_slice(values);
    }

    fn iter(&self, width: usize) -> impl Iterator<Item = (u32, &[[f64; N]])> {
        self.variables.iter().copied().zip(self.values.chunks_exact(width))
    }
}

impl<const N: usize> Region<'_, N> {
    #[inline(always)]
    fn add(&mut self, width: usize, members: &[u32], values: &[[f64; N]], waiting: &mut Waiting<N>) {
        for (&variable, values) in members.iter().zip(values.chunks_exact(width)) {
            let start = (variable as usize).wrapping_sub(self.first_variable).wrapping_mul(width);
            match self.sums.get_mut(start..start.wrapping_add(width)) {
                Some(sums) => add(sums, values),
                None => waiting.push(variable, values),
            }
        }
    }
}

/// Sums with `width` items for each variable, of which those before `first_variable` are no longer held.
struct Adder<'a, const N: usize> {
    graph: &'a Graph,
    width: usize,
    at_once: usize,
    first_variable: usize,
    /// What wraps around to a later region waits until the end, or a batch's size would decide whether it comes first.
    wrapping: Waiting<N>,
}

impl<'a, const N: usize> Adder<'a, N> {
    fn new(graph: &'a Graph, width: usize) -> Self {
        let at_once = (FACTORS_AT_ONCE / width.max(1)).next_multiple_of(8).max(8);
        Self { graph, width, at_once, first_variable: 0, wrapping: Waiting::default() }
    }

    /// Regions that are worked on at the same time.
    fn batches(&self) -> Vec<Vec<[Range<usize>; 2]>> {
        regions(self.graph, self.at_once).chunks(4 * rayon::current_num_threads()).map(<[_]>::to_vec).collect()
    }

    fn add_batch<R: Send>(
        &mut self,
        batch: &[[Range<usize>; 2]],
        sums: &mut [[f64; N]],
        work: &(impl Fn(Range<usize>, &[u32], &mut [[f64; N]]) -> R + Sync),
        take: &mut impl FnMut(R),
    ) {
        let Self { graph, width, at_once, first_variable, .. } = *self;
        let run = |mut region: Region<N>| {
            let mut results = Vec::new();
            let mut waiting = Waiting::default();
            let mut values = Vec::new();
            for factors in chunks(region.factors.clone(), at_once) {
                let members = graph.members_of(factors.clone());
                values.resize(members.len() * width, [0.0; N]);
                results.push(work(factors, &members, &mut values));
                match width {
                    // With the width known, the inner loops go.
                    1 => region.add(1, &members, &values, &mut waiting),
                    _ => region.add(width, &members, &values, &mut waiting),
                }
            }
            (results, waiting)
        };
        let mut rest = &mut sums[(batch[0][1].start - first_variable) * width..];
        let region = |[factors, variables]: &[Range<usize>; 2]| Region {
            factors: factors.clone(),
            first_variable: variables.start,
            sums: rest.split_off_mut(..variables.len() * width).unwrap_or_default(),
        };
        let outcomes: Vec<_> = batch.iter().map(region).collect::<Vec<_>>().into_par_iter().map(run).collect();
        for ((results, waiting), [_, variables]) in outcomes.into_iter().zip(batch) {
            results.into_iter().for_each(&mut *take);
            for (variable, values) in waiting.iter(width) {
                if graph.lattice.is_some() && variable as usize >= variables.end {
                    self.wrapping.push(variable, values);
                } else {
                    add(&mut sums[(variable as usize - first_variable) * width..], values);
                }
            }
        }
    }

    fn add_wrapping(&self, sums: &mut [[f64; N]]) {
        for (variable, values) in self.wrapping.iter(self.width.max(1)) {
            add(&mut sums[(variable as usize - self.first_variable) * self.width..], values);
        }
    }
}

/// Every variable has as many items of `sums`. `work` is given some factors and their slots' variables, and sets that
/// many items for each slot. `take` gets its results in order.
pub(crate) fn add_up_slots<const N: usize, R: Send>(
    graph: &Graph,
    sums: &mut [[f64; N]],
    work: impl Fn(Range<usize>, &[u32], &mut [[f64; N]]) -> R + Sync,
    mut take: impl FnMut(R),
) {
    let mut adder = Adder::new(graph, sums.len() / graph.variables().max(1));
    adder.batches().iter().for_each(|batch| adder.add_batch(batch, sums, &work, &mut take));
    adder.add_wrapping(sums);
}

/// Like `add_up_slots` for a lattice, but it holds only the sums of a few layers. `finish` gets each variable's
/// `width` sums once they are complete, in order, in ranges that start at multiples of `granule`.
pub(crate) fn add_up_layers<const N: usize, R: Send>(
    graph: &Graph,
    [width, granule]: [usize; 2],
    work: impl Fn(Range<usize>, &[u32], &mut [[f64; N]]) -> R + Sync,
    mut take: impl FnMut(R),
    mut finish: impl FnMut(Range<usize>, &[[f64; N]]),
) {
    let mut adder = Adder::new(graph, width);
    let mut sums = Vec::new();
    for batch in adder.batches() {
        let [_, last] = &batch[batch.len() - 1];
        let fresh = (last.end - adder.first_variable) * width - sums.len();
        sums.par_extend(rayon::iter::repeat_n([0.0; N], fresh).with_min_len(1 << 14));
        adder.add_batch(&batch, &mut sums, &work, &mut take);
        // Edges lead back by one layer at most, so later regions add to no earlier one than the last.
        let complete = adder.first_variable..last.start / granule * granule;
        finish(complete.clone(), &sums[..complete.len() * width]);
        sums.drain(..complete.len() * width);
        adder.first_variable = complete.end;
    }
    adder.add_wrapping(&mut sums);
    finish(adder.first_variable..graph.variables(), &sums);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_variable_gets_all_its_slots() {
        let names =
            ["ising:40x30x250,coupling=1,periodic", "ising:300x900,coupling=1", "sensors:sigma=1,reach=2,steps=1"];
        for name in names {
            let graph = crate::Model::load(name).unwrap().factor_graph.graph;
            let mut sums = vec![[0.0]; graph.variables()];
            let number_slots = |factors: Range<usize>, _: &[u32], values: &mut [[f64; 1]]| {
                values.iter_mut().zip(2 * factors.start..).for_each(|(value, slot)| *value = [slot as f64]);
                factors
            };
            let mut next = 0;
            add_up_slots(&graph, &mut sums, number_slots, |factors| {
                assert_eq!(std::mem::replace(&mut next, factors.end), factors.start)
            });
            let expected = |variable| graph.links(variable).iter().map(|&link| graph.slot(link) as f64).sum::<f64>();
            assert!(
                next == graph.factors()
                    && (0..graph.variables()).all(|variable| sums[variable] == [expected(variable)])
            );
            if graph.lattice.is_some() {
                let mut by_layers = Vec::new();
                let finish = |variables: Range<usize>, sums: &[[f64; 1]]| {
                    assert!(variables.start == by_layers.len() && variables.start.is_multiple_of(100));
                    by_layers.extend_from_slice(sums);
                };
                add_up_layers(&graph, [1, 100], number_slots, drop, finish);
                assert_eq!(by_layers, sums);
            }
        }
    }
}

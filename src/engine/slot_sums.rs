//! Adding a value of each slot to its variable, in parallel and in an order that no thread count changes.

use std::ops::Range;

use rayon::prelude::*;

use crate::model::{Graph, chunks};

/// Few enough factors that their values stay in the cache.
const FACTORS_AT_ONCE: usize = 2048;
/// A lattice's region has at least this many sites, and this many layers.
const LEAST_SITES: usize = 1 << 14;
const LAYERS: usize = 4;

/// Factors, and the variables whose sums their task may write. What they add to others waits its turn.
struct Region<'a, const N: usize> {
    factors: Range<usize>,
    first_variable: usize,
    sums: &'a mut [[f64; N]],
}

fn regions(graph: &Graph) -> Vec<[Range<usize>; 2]> {
    let Some(lattice) = &graph.lattice else {
        return chunks(0..graph.factors(), 2 * FACTORS_AT_ONCE).map(|factors| [factors, 0..0]).collect();
    };
    lattice.slabs(LAYERS, LEAST_SITES).map(|sites| [lattice.edges_of(sites.clone()), sites]).collect()
}

/// `work` is given some factors and their slots' variables, and sets each slot's values. `take` gets its results in
/// order.
pub(crate) fn add_up_slots<const N: usize, R: Send>(
    graph: &Graph,
    sums: &mut [[f64; N]],
    work: impl Fn(Range<usize>, &[u32], &mut [[f64; N]]) -> R + Sync,
    mut take: impl FnMut(R),
) {
    let add = |sum: &mut [f64; N], value: [f64; N]| sum.iter_mut().zip(value).for_each(|(sum, value)| *sum += value);
    let run = |region: Region<N>| {
        let mut results = Vec::new();
        let mut waiting = Vec::new();
        let mut values = Vec::new();
        for factors in chunks(region.factors, FACTORS_AT_ONCE) {
            let members = graph.members_of(factors.clone());
            values.resize(members.len(), [0.0; N]);
            results.push(work(factors, &members, &mut values));
            for (&variable, &value) in members.iter().zip(&values) {
                match region.sums.get_mut((variable as usize).wrapping_sub(region.first_variable)) {
                    Some(sum) => add(sum, value),
                    None => waiting.push((variable, value)),
                }
            }
        }
        (results, waiting)
    };
    let mut wrapping = Vec::new();
    for batch in regions(graph).chunks(8 * rayon::current_num_threads()) {
        let mut rest = &mut sums[batch[0][1].start..];
        let region = |[factors, variables]: &[Range<usize>; 2]| Region {
            factors: factors.clone(),
            first_variable: variables.start,
            sums: rest.split_off_mut(..variables.len()).unwrap_or_default(),
        };
        let outcomes: Vec<_> = batch.iter().map(region).collect::<Vec<_>>().into_par_iter().map(run).collect();
        for ((results, waiting), [_, variables]) in outcomes.into_iter().zip(batch) {
            results.into_iter().for_each(&mut take);
            for (variable, value) in waiting {
                // What wraps around to a later region waits until the end, or a batch's size would decide whether it
                // comes first.
                if graph.lattice.is_some() && variable as usize >= variables.end {
                    wrapping.push((variable, value));
                } else {
                    add(&mut sums[variable as usize], value);
                }
            }
        }
    }
    wrapping.into_iter().for_each(|(variable, value)| add(&mut sums[variable as usize], value));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_variable_gets_all_its_slots() {
        let names =
            ["ising:40x30x50,coupling=1,periodic", "ising:300x200,coupling=1", "sensors:sigma=1,reach=2,steps=1"];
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
        }
    }
}

//! The known states of a lattice: slabs in parallel, each site by site, with no list of links.

use std::ops::Range;

use super::{KnownState, add};
use crate::engine::Problem;
use crate::error::Result;
use crate::model::{FactorGraph, Lattice, chunks};
use crate::partition::overlap;
use crate::tasks;
use crate::watch::Watch;

/// A slab chooses without regard to the one before, so each has at least this many layers and sites.
const LAYERS: usize = 8;
const LEAST_SITES: usize = 1 << 18;
/// The edges between slabs wait in memory.
const MOST_SLABS: usize = 16;
/// Few enough that their tables stay in the cache.
const ENTRIES_AT_ONCE: usize = 1 << 12;

struct Slab {
    cost: f64,
    unanimous: Vec<f64>,
    /// The first ends that had no state when their edges were met, and the edge's cost for each of their states.
    waiting: Vec<u32>,
    waiting_costs: Vec<f64>,
}

/// A greedy state, and for each state the cost if all sites take it. The costs are of what the rank owns.
pub(super) fn greedy_and_unanimous(
    Problem { factor_graph, subdomain, .. }: &Problem,
    lattice: &Lattice,
    watch: &Watch,
) -> Result<(KnownState, Vec<f64>)> {
    let width = factor_graph.graph.values.longest();
    let mut states = vec![0; lattice.sites()];
    let choose = |sites, [states]: [&mut [usize]; 1]| match width {
        // With the width known, its loops unroll.
        2 => Slab::choose(factor_graph, lattice, sites, 2, states, watch),
        _ => Slab::choose(factor_graph, lattice, sites, width, states, watch),
    };
    let mut cost = factor_graph.constant;
    let mut unanimous = vec![factor_graph.constant; width];
    let slabs = lattice.slabs(LAYERS, LEAST_SITES.max(lattice.sites() / MOST_SLABS));
    let slabs = slabs.map(|sites| overlap(&sites, &subdomain.owned)).filter(|sites| !sites.is_empty());
    let slabs = tasks::run_on(slabs, |sites| sites, [&mut states[subdomain.owned.start..]], choose);
    let slabs: Vec<Slab> = subdomain.ranks().agree(slabs.into_iter().collect())?;
    subdomain.halo.refresh(&mut states);
    for slab in slabs {
        let waiting = slab.waiting.iter().zip(slab.waiting_costs.chunks_exact(width));
        cost += slab.cost + waiting.map(|(&site, costs)| costs[states[site as usize]]).sum::<f64>();
        unanimous.iter_mut().zip(slab.unanimous).for_each(|(total, cost)| *total += cost);
    }
    Ok((KnownState { states, cost }, unanimous))
}

/// About the least cost of the known states of a lattice whose costs are all drawn alike, from its first sites alone.
/// `None` for any other model.
pub(super) fn typical_cost(factor_graph: &FactorGraph, lattice: &Lattice, watch: &Watch) -> Result<Option<f64>> {
    let (fields, couplings) = (factor_graph.unary.fields(), factor_graph.tables.weights.as_ref());
    if fields.and_then(|(own, _)| own.recipe()).and(couplings.and_then(|own| own.recipe())).is_none() {
        return Ok(None);
    }
    let Some(sites) = lattice.slabs(LAYERS, LEAST_SITES).next() else { return Ok(None) };
    let slab = Slab::choose(factor_graph, lattice, sites.clone(), 2, &mut vec![0; sites.len()], watch)?;
    let of_waiting: f64 = slab.waiting_costs.chunks_exact(2).map(crate::math::least).sum();
    let least = (slab.cost + of_waiting).min(crate::math::least(&slab.unanimous));
    Ok(Some(factor_graph.constant + least * lattice.sites() as f64 / sites.len() as f64))
}

impl Slab {
    #[inline(always)]
    fn choose(
        factor_graph: &FactorGraph,
        lattice: &Lattice,
        sites: Range<usize>,
        width: usize,
        states: &mut [usize],
        watch: &Watch,
    ) -> Result<Self> {
        let mut slab = Self { cost: 0.0, unanimous: vec![0.0; width], waiting: Vec::new(), waiting_costs: Vec::new() };
        let costs = &mut vec![0.0; width][..width];
        let unanimous = &mut slab.unanimous[..width];
        // A table that all share is not read again for each.
        let step = if factor_graph.tables.are_all_alike() { 0 } else { width * width };
        for piece in chunks(sites.clone(), ENTRIES_AT_ONCE.div_ceil(step.max(width))) {
            watch.spend(piece.len() * width)?;
            let unary = factor_graph.unary.read(factor_graph.graph.values.span(piece.clone()));
            let edges = lattice.edges_of(piece.clone());
            let tables = factor_graph.tables.read(if step == 0 { 0..1 } else { edges.clone() });
            for run in lattice.runs(piece.clone()) {
                for (along, site) in run.sites.enumerate() {
                    let first_edge = run.first_edge + along * run.edges.len() - edges.start;
                    let ends =
                        (first_edge..).zip(&run.edges).map(|(edge, &(_, back))| (&tables[edge * step..], back + along));
                    let is_chosen = |back: usize| (sites.start..site).contains(&back);
                    let own = &unary[(site - piece.start) * width..][..width];
                    costs.copy_from_slice(own);
                    add(unanimous, own.iter());
                    for (table, back) in ends.clone() {
                        add(unanimous, (0..width).map(|state| &table[state * (width + 1)]));
                        if is_chosen(back) {
                            add(costs, table[states[back - sites.start] * width..][..width].iter());
                        }
                    }
                    let state = (1..width).fold(0, |best, state| if costs[state] < costs[best] { state } else { best });
                    states[site - sites.start] = state;
                    slab.cost += costs[state];
                    for (table, back) in ends.filter(|&(_, back)| !is_chosen(back)) {
                        slab.waiting.push(back as u32);
                        slab.waiting_costs.extend((0..width).map(|row| table[row * width + state]));
                    }
                }
            }
        }
        Ok(slab)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Model;

    #[test]
    fn the_first_sites_of_a_random_lattice_tell_the_cost_of_its_known_state() {
        let watch = Watch::default();
        let problem_of = |name: &str| Problem::new(Model::load(name).unwrap().factor_graph);
        let typical = |problem: &Problem| typical_cost(problem, &problem.graph.lattice.unwrap(), &watch).unwrap();
        for rest in ["coupling=0.3,field=0.5,periodic", "coupling=0.2,mean=1,field=0.5"] {
            let problem = problem_of(&format!("edwards-anderson:104x104x104,{rest}"));
            let cost = KnownState::find(&problem, &watch).unwrap().cost;
            approx::assert_relative_eq!(typical(&problem).unwrap(), cost, max_relative = 0.05);
            let is_outweighed = |log_z| KnownState::is_surely_outweighed(&problem, log_z, &watch).unwrap();
            assert!(!is_outweighed(-cost) && is_outweighed(-1.2 * cost));
        }
        assert_eq!(typical(&problem_of("spin-glass:20x20,sigma=1")), None);
    }
}

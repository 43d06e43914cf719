//! The known states of a lattice: slabs in parallel, each site by site, with no list of links.

use std::ops::Range;

use super::KnownState;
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

#[inline(always)]
fn add<'a>(sums: &mut [f64], terms: impl Iterator<Item = &'a f64>) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

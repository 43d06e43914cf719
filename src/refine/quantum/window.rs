//! Choosing the sites of a quantum window, and writing down their Hamiltonian.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use crate::elimination::{Cluster, Subsystem};
use crate::hermitian;
use crate::model::{FactorGraph, Graph, Link};

/// The fraction of a site's influence on the centre that a bond of mean strength passes on. With this value, the sites
/// that close short loops through the centre come first, then its other neighbours, and then the next shell.
const DECAY: f64 = 0.45;
/// A bond counts as at most this many times the mean strength, so that influence always falls with the distance.
const MOST_STRENGTH: f64 = 2.0;
/// Scores are compared in steps of one over this, so that rounding does not break their ties.
const SCORE_STEPS: f64 = 1e9;

/// Some sites, with all the edges between them.
pub(super) struct Window {
    /// The centre is first.
    pub sites: Vec<u32>,
    /// In the order of their ends.
    pub bonds: Vec<Bond>,
}

#[derive(Clone, Copy)]
pub(super) struct Bond {
    /// Two places in the window's sites, the lower first.
    pub ends: [usize; 2],
    /// The edge, and the place in it of the bond's first end.
    pub link: Link,
}

/// The site at the other end of an edge.
pub(super) fn across(graph: &Graph, link: Link) -> u32 {
    graph.scope(link.factor())[1 - link.place()]
}

impl Bond {
    /// Turns a two-site matrix from the order of the edge's sites to that of the bond's, or back.
    pub fn oriented(&self, pair: &[f64]) -> Vec<f64> {
        if self.link.place() == 0 { pair.to_vec() } else { hermitian::swapped(pair) }
    }
}

impl Window {
    pub fn of_sites(graph: &Graph, sites: Vec<u32>) -> Self {
        let mut bonds = Vec::new();
        for (first, &site) in sites.iter().enumerate() {
            for &link in graph.links(site as usize) {
                let other = across(graph, link);
                let second = sites.iter().position(|&own| own == other).filter(|&second| second > first);
                bonds.extend(second.map(|second| Bond { ends: [first, second], link }));
            }
        }
        bonds.sort_by_key(|bond| bond.ends);
        Self { sites, bonds }
    }

    /// The ends of the first `count` bonds.
    pub fn subsystems(&self, count: usize) -> Vec<Subsystem> {
        self.bonds[..count].iter().map(|bond| bond.ends.into()).collect()
    }

    /// The window's own terms.
    pub fn cluster(&self, model: &FactorGraph) -> Cluster {
        let term = |bond: &Bond| bond.oriented(model.tables.quantum_term(bond.link.factor()));
        Cluster {
            states: model.states(0),
            site_terms: self.sites.iter().flat_map(|&site| model.unary_of(site as usize)).copied().collect(),
            bonds: self.bonds.iter().map(|bond| bond.ends).collect(),
            bond_terms: self.bonds.iter().flat_map(term).collect(),
        }
    }

    /// The window's own terms, less the log `message` of each edge that leaves it.
    pub fn bordered<M: AsRef<[f64]>>(&self, model: &FactorGraph, message: impl Fn(Link) -> M) -> Cluster {
        let graph = &model.graph;
        let mut cluster = self.cluster(model);
        for (&site, term) in self.sites.iter().zip(cluster.site_terms.chunks_mut(cluster.states.pow(2))) {
            let mut border = vec![0.0; term.len()];
            for &link in graph.links(site as usize).iter().filter(|&&link| !self.sites.contains(&across(graph, link))) {
                border.iter_mut().zip(message(link).as_ref()).for_each(|(sum, entry)| *sum += entry);
            }
            term.iter_mut().zip(border).for_each(|(entry, sum)| *entry -= sum);
        }
        cluster
    }
}

/// The size of a term, without its multiple of the identity.
pub(super) fn strength(term: &[f64]) -> f64 {
    let squares: f64 = hermitian::traceless(term).iter().map(|entry| entry * entry).sum();
    (squares / hermitian::side(term) as f64).sqrt()
}

/// A site beside a growing window.
struct Candidate {
    site: u32,
    /// The sum and the largest of the influences that its bonds to the window pass on.
    score: f64,
    influence: f64,
    /// A bit for each of the window's sites that it has a bond to.
    neighbours: u32,
}

/// Grows windows by the sites that most influence their centres.
///
/// Ties are broken by the graph and not by the sites' numbers. On a lattice, windows thus come out alike.
pub(super) struct Grower<'a> {
    graph: &'a Graph,
    /// The fraction of an influence that each edge passes on.
    decays: Vec<f64>,
}

impl<'a> Grower<'a> {
    pub fn new(model: &'a FactorGraph) -> Self {
        let tables = &model.tables;
        let of_table = |number: usize| strength(&tables.stored_costs()[tables.extents.range(number)]);
        let of_tables: Vec<f64> = (0..tables.count()).map(of_table).collect();
        let strengths = || (0..model.graph.factors()).map(|edge| of_tables[tables.number_of(edge)]);
        let mean = strengths().sum::<f64>() / model.graph.factors() as f64;
        let decays = strengths().map(|own| DECAY * (own / mean).min(MOST_STRENGTH)).collect();
        Self { graph: &model.graph, decays }
    }

    /// The window of up to `size` sites around `centre`, among the sites below `limit`.
    pub fn grow(&self, centre: &[u32], size: usize, limit: u32) -> Window {
        let mut sites = Vec::with_capacity(size);
        let mut candidates: Vec<Candidate> = Vec::new();
        let mut places = FxHashMap::default();
        while sites.len() < size {
            let (site, influence) = match centre.get(sites.len()) {
                Some(&site) => (site, 1.0),
                None => match self.best(&candidates, &places) {
                    Some(best) => (best.site, best.influence),
                    None => break,
                },
            };
            if let Some(place) = places.remove(&site) {
                candidates.swap_remove(place);
                candidates.get(place).map(|moved| places.insert(moved.site, place));
            }
            for &link in self.graph.links(site as usize) {
                let other = across(self.graph, link);
                if other >= limit || sites.contains(&other) {
                    continue;
                }
                let entry = places.entry(other);
                if matches!(entry, Entry::Vacant(_)) {
                    candidates.push(Candidate { site: other, score: 0.0, influence: 0.0, neighbours: 0 });
                }
                let place = *entry.or_insert(candidates.len() - 1);
                let candidate = &mut candidates[place];
                let passed = influence * self.decays[link.factor()];
                candidate.score += passed;
                candidate.influence = candidate.influence.max(passed);
                candidate.neighbours |= 1 << sites.len();
            }
            sites.push(site);
        }
        Window::of_sites(self.graph, sites)
    }

    /// The candidate with the highest score, counting the best path to the window through another candidate.
    fn best<'c>(&self, candidates: &'c [Candidate], places: &FxHashMap<u32, usize>) -> Option<&'c Candidate> {
        let top = candidates.iter().map(|own| own.score).fold(0.0, f64::max);
        let rank = |candidate: &&Candidate| {
            let mut through_another = 0.0f64;
            let mut second_neighbours = 0;
            for &link in self.graph.links(candidate.site as usize) {
                if let Some(other) = places.get(&across(self.graph, link)).map(|&place| &candidates[place]) {
                    through_another = through_another.max(self.decays[link.factor()] * other.score);
                    second_neighbours |= other.neighbours;
                }
            }
            let score = ((candidate.score + through_another) * SCORE_STEPS).round() as u64;
            (score, !candidate.neighbours, !second_neighbours)
        };
        candidates.iter().filter(|own| own.score >= (1.0 - DECAY) * top).max_by_key(rank)
    }
}

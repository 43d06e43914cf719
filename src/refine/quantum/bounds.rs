//! Proved bounds for a quantum model: on ln Z from below and from above, and on the ground state's energy.

use num_complex::Complex64;

use super::alike::solve_each;
use super::window::{Grower, Window, across};
use crate::elimination::Cluster;
use crate::error::Result;
use crate::hermitian::{self, Spectrum};
use crate::model::{FactorGraph, Graph};
use crate::watch::Watch;
use crate::{math, memory, tasks};

const MEAN_FIELD_SWEEPS: usize = 200;
/// Mean field ends once a sweep changes no entry of a density matrix by more.
const LEAST_CHANGE: f64 = 1e-4;
/// The first sweep adds a field of about this size, so that it can leave a symmetric state.
const TILT: f64 = 0.02;
const WINDOWS_PER_TASK: usize = 256;
/// Weights are multiples of one over this, so that their sums are exact, and windows that are alike stay so.
const WEIGHT_STEPS: f64 = (1u64 << 40) as f64;

/// What a site's edges add to its term, if its neighbours are in these states.
fn mean_field(model: &FactorGraph, sites: &[f64], site: usize) -> Vec<f64> {
    let graph = &model.graph;
    let side = model.states(site);
    let mut field = vec![0.0; side * side];
    for &link in graph.links(site) {
        let term = model.tables.quantum_term(link.factor());
        let joint = |own: usize, other: usize| if link.place() == 0 { own * side + other } else { other * side + own };
        let neighbour = &sites[graph.values.range(across(graph, link) as usize)];
        for (at, sum) in field.iter_mut().enumerate() {
            let product = |(other, density): (usize, Complex64)| {
                let [row, column] = [joint(at / side, other % side), joint(at % side, other / side)];
                hermitian::entry(term, side * side, row, column) * density
            };
            *sum += hermitian::pack(hermitian::unpack(neighbour).enumerate().map(product).sum());
        }
    }
    field
}

/// The entropy less the energy of a product state, which is at most ln Z. The state starts from these density matrices,
/// and improves until the watch stops.
pub(super) fn lower(model: &FactorGraph, mut sites: Vec<f64>, watch: &Watch) -> f64 {
    let graph = &model.graph;
    // A site that no sweep reaches counts as having no entropy, which is too little.
    let mut entropies = vec![0.0; graph.variables()];
    let order = graph.breadth_first();
    for sweep in 0..MEAN_FIELD_SWEEPS {
        let mut change = 0.0f64;
        for site in order.iter().map(|&site| site as usize).take_while(|_| watch.stop().is_none()) {
            let tilt = |at: usize| if sweep == 0 { TILT * ((at * at + 1) as f64).sin() } else { 0.0 };
            let field = mean_field(model, &sites, site).into_iter().zip(model.unary_of(site)).enumerate();
            let logs: Vec<f64> = field.map(|(at, (field, own))| tilt(at) - field - own).collect();
            let spectrum = Spectrum::normalised(&logs);
            let density = spectrum.map(f64::exp);
            let own = &mut sites[graph.values.range(site)];
            change = change.max(math::largest_difference(own, &density));
            own.copy_from_slice(&density);
            entropies[site] = spectrum.values.iter().map(|log| -log * log.exp()).sum();
        }
        if change < LEAST_CHANGE {
            break;
        }
    }
    let energy = |site: usize| {
        let entries = mean_field(model, &sites, site).into_iter().zip(model.unary_of(site));
        entries
            .zip(&sites[graph.values.range(site)])
            .map(|((field, own), entry)| (own + 0.5 * field) * entry)
            .sum::<f64>()
    };
    let energies = tasks::in_pieces(graph.variables(), WINDOWS_PER_TASK, |some| some.map(energy).sum::<f64>());
    entropies.iter().sum::<f64>() - energies.iter().sum::<f64>() - model.constant
}

/// Weighted windows that hold every edge. The weights at a site add up to at most 1, and the site alone has the rest.
///
/// The Hamiltonian is then a weighted sum of the windows' own. Since entropy is strongly subadditive, ln Z is at most
/// the same sum of theirs. And the least energy is at least that sum of theirs.
pub(super) struct Cover<'a> {
    model: &'a FactorGraph,
    windows: Vec<(Vec<u32>, f64)>,
    site_weights: Vec<f64>,
    edge_weights: Vec<f64>,
}

/// Where a site's own term goes. Either gives a bound, and which is better depends on the model.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SiteTerms {
    /// Each window has the whole term.
    Whole,
    /// Each of the site's edges takes an equal part of it into the windows.
    WithEdges,
}

/// A site and its neighbours.
pub(super) fn star(graph: &Graph, site: usize) -> Vec<u32> {
    let mut sites = vec![site as u32];
    for other in graph.links(site).iter().map(|&link| across(graph, link)) {
        sites.extend((!sites.contains(&other)).then_some(other));
    }
    sites
}

impl<'a> Cover<'a> {
    pub fn of_stars(model: &'a FactorGraph, watch: &Watch) -> Result<Self> {
        Self::new(model, model.graph.variables(), |site| star(&model.graph, site), watch)
    }

    /// A window of `size` sites around each edge.
    pub fn around_edges(model: &'a FactorGraph, grower: &Grower, size: usize, watch: &Watch) -> Result<Self> {
        let graph = &model.graph;
        Self::new(model, graph.factors(), |edge| grower.grow(graph.scope(edge), size, u32::MAX).sites, watch)
    }

    fn new(
        model: &'a FactorGraph,
        count: usize,
        sites_of: impl Fn(usize) -> Vec<u32> + Sync,
        watch: &Watch,
    ) -> Result<Self> {
        let graph = &model.graph;
        memory::require(160.0 * count as f64, "the bounds")?;
        let of_one = |window: usize| watch.check().map(|()| sites_of(window));
        let pieces = tasks::in_pieces(count, WINDOWS_PER_TASK, |some| some.map(of_one).collect::<Result<Vec<_>>>());
        let pieces = pieces.into_iter().collect::<Result<Vec<_>>>()?;
        let mut counts = vec![0u32; graph.variables()];
        pieces.iter().flatten().flatten().for_each(|&site| counts[site as usize] += 1);
        let mut cover = Self {
            model,
            windows: Vec::with_capacity(count),
            site_weights: vec![0.0; graph.variables()],
            edge_weights: vec![0.0; graph.factors()],
        };
        for sites in pieces.into_iter().flatten() {
            watch.check()?;
            let most = sites.iter().map(|&site| counts[site as usize]).max().unwrap_or(1);
            let weight = (WEIGHT_STEPS / f64::from(most)).floor() / WEIGHT_STEPS;
            let Window { sites, bonds } = Window::of_sites(graph, sites);
            sites.iter().for_each(|&site| cover.site_weights[site as usize] += weight);
            bonds.iter().for_each(|bond| cover.edge_weights[bond.link.factor()] += weight);
            cover.windows.push((sites, weight));
        }
        Ok(cover)
    }

    /// The Hamiltonian of some sites in the sum.
    fn cluster(&self, sites: Vec<u32>, site_terms: SiteTerms) -> Cluster {
        let graph = &self.model.graph;
        let window = Window::of_sites(graph, sites);
        let mut cluster = window.cluster(self.model);
        let mut edges_held = vec![0.0; window.sites.len()];
        for (bond, term) in window.bonds.iter().zip(cluster.bond_terms.chunks_mut(cluster.states.pow(4))) {
            let factor = 1.0 / self.edge_weights[bond.link.factor()];
            term.iter_mut().for_each(|entry| *entry *= factor);
            bond.ends.iter().for_each(|&end| edges_held[end] += factor);
        }
        let degrees = window.sites.iter().map(|&site| graph.links(site as usize).len());
        for ((term, held), degree) in cluster.site_terms.chunks_mut(cluster.states.pow(2)).zip(edges_held).zip(degrees)
        {
            if site_terms == SiteTerms::WithEdges && degree > 0 {
                term.iter_mut().for_each(|entry| *entry *= held / degree as f64);
            }
        }
        cluster
    }

    /// The weighted sum of a `figure` of each window's eigenvalues.
    fn sum(&self, site_terms: SiteTerms, figure: fn(&[f64]) -> f64, watch: &Watch) -> Result<f64> {
        let pose = |item: usize| match item.checked_sub(self.windows.len()) {
            None => (self.cluster(self.windows[item].0.clone(), site_terms), self.windows[item].1),
            Some(site) => (self.cluster(vec![site as u32], site_terms), 1.0 - self.site_weights[site]),
        };
        let solve = |cluster: &Cluster, _: &f64| Ok(figure(&cluster.energies(watch)?));
        let mut sum = 0.0;
        let items = self.windows.len() + self.site_weights.len();
        solve_each(0..items, pose, solve, |weight, own| sum += weight * own, watch)?;
        Ok(sum)
    }

    pub fn upper_bound_on_log_z(&self, site_terms: SiteTerms, watch: &Watch) -> Result<f64> {
        watch.monitor.begin("bounding", self.windows.len() + self.site_weights.len());
        let log_z = |energies: &[f64]| math::log_sum_exp(&energies.iter().map(|energy| -energy).collect::<Vec<_>>());
        Ok(self.sum(site_terms, log_z, watch)? - self.model.constant)
    }

    pub fn lower_bound_on_energy(&self, watch: &Watch) -> Result<f64> {
        Ok(self.sum(SiteTerms::WithEdges, math::least, watch)? + self.model.constant)
    }

    /// How many different windows `lower_bound_on_energy` would diagonalise, counted up to `most`.
    pub fn different_windows(&self, most: usize) -> usize {
        let mut keys = rustc_hash::FxHashSet::default();
        for (sites, _) in &self.windows {
            keys.insert(self.cluster(sites.clone(), SiteTerms::WithEdges).key());
            if keys.len() >= most {
                break;
            }
        }
        keys.len()
    }
}

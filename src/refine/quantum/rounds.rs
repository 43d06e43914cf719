//! Rounds of quantum windows: one around each edge for the density matrices, and two at each site for ln Z.

use disjoint::DisjointSet;

use super::alike::solve_each;
use super::borders::Borders;
use super::window::{Grower, Window};
use crate::elimination::{Cluster, ThermalState};
use crate::error::Result;
use crate::hermitian::{self, Spectrum};
use crate::model::{FactorGraph, Kind, Link};
use crate::presolve::{Beliefs, FactorBeliefs};
use crate::watch::Watch;
use crate::{math, tasks};

/// A connected part with up to so many joint states is solved without random vectors.
const STATES_WITHOUT_NOISE: usize = 1 << 12;
const BISECTIONS: usize = 16;
const SITES_PER_TASK: usize = 1 << 10;

pub(super) struct Rounds<'a> {
    pub grower: Grower<'a>,
    borders: Borders,
    /// The sites of each connected part of the model.
    parts: Vec<Vec<usize>>,
}

/// What a round of windows around the edges has found.
pub(super) struct Round {
    pub beliefs: Beliefs,
    /// ln Z without the model's constant, if each connected part was one window.
    pub log_z: Option<f64>,
    pub is_sampled: bool,
}

/// A sum of density matrices for each edge, and their number.
struct PairSums {
    sums: FactorBeliefs,
    counts: Vec<u32>,
}

impl PairSums {
    fn new(model: &FactorGraph) -> Self {
        Self { sums: FactorBeliefs::zeros(model), counts: vec![0; model.graph.factors()] }
    }

    fn add(&mut self, edge: usize, density: &[f64]) {
        self.sums.of_mut(edge).iter_mut().zip(density).for_each(|(sum, entry)| *sum += entry);
        self.counts[edge] += 1;
    }
}

impl<'a> Rounds<'a> {
    pub fn new(grower: Grower<'a>, borders: Borders) -> Self {
        let graph = &borders.model.graph;
        let mut sets = DisjointSet::with_len(graph.variables());
        graph.for_each_scope(0..graph.factors(), |_, ends| _ = sets.join(ends[0] as usize, ends[1] as usize));
        Self { grower, parts: sets.sets(), borders }
    }

    /// The sites of the largest connected part.
    pub fn largest_part(&self) -> usize {
        self.parts.iter().map(Vec::len).max().unwrap_or(0)
    }

    fn cluster(&self, window: &Window) -> Cluster {
        window.bordered(&self.borders.model, |link| self.borders.message(link))
    }

    /// An edge's window. Its ends are ordered by their messages, so that the edges between two sublattices look alike.
    fn around(&self, edge: usize, size: usize) -> Window {
        let mut ends = self.borders.model.graph.scope(edge).to_vec();
        if self.borders.message(Link::new(edge, 0)) > self.borders.message(Link::new(edge, 1)) {
            ends.reverse();
        }
        self.grower.grow(&ends, size, u32::MAX)
    }

    /// The thermal state of a window, with the density matrices of its first `bonds` in the user's basis.
    fn solve(
        &self,
        cluster: &Cluster,
        window: &Window,
        bonds: usize,
        noise: f64,
        watch: &Watch,
    ) -> Result<ThermalState> {
        let state = cluster.thermal_state(&window.subsystems(bonds), noise, watch)?;
        let pairs = state.densities.chunks(cluster.states.pow(4));
        Ok(ThermalState { densities: pairs.flat_map(|pair| self.borders.in_users_basis(pair)).collect(), ..state })
    }

    /// The density matrices of `posed`, from windows of `size` sites.
    ///
    /// An edge gets half of its matrix from its own window, and half from those of the edges that touch it. Bonds are
    /// too strong and too weak in turn from a window's border inwards, and so those errors cancel.
    pub fn densities(&self, posed: &FactorGraph, size: usize, noise: f64, watch: &Watch) -> Result<Round> {
        let graph = &posed.graph;
        let length = posed.states(0).pow(4);
        let (whole, divided): (Vec<_>, Vec<_>) = self.parts.iter().partition(|part| part.len() <= size);
        let edges_at =
            |&site: &usize| graph.links(site).iter().filter(|link| link.place() == 0).map(|link| link.factor());
        let edges: Vec<usize> = divided.into_iter().flatten().flat_map(edges_at).collect();
        watch.monitor.begin("refining", whole.len() + edges.len());
        let mut own = PairSums::new(posed);
        let mut beside = PairSums::new(posed);
        let mut log_z = 0.0;
        let mut is_sampled = false;

        let with_cluster = |window: Window| (self.cluster(&window), window);
        let of_part =
            |at: usize| with_cluster(Window::of_sites(graph, whole[at].iter().map(|&site| site as u32).collect()));
        let solve_part = |cluster: &Cluster, window: &Window| {
            let noise = if cluster.joint_states() <= STATES_WITHOUT_NOISE { 0.0 } else { noise };
            self.solve(cluster, window, window.bonds.len(), noise, watch)
        };
        let take_part = |window: Window, state: &ThermalState| {
            log_z += state.log_z;
            is_sampled |= state.is_sampled;
            for (bond, density) in window.bonds.iter().zip(state.densities.chunks(length)) {
                own.add(bond.link.factor(), &bond.oriented(density));
            }
        };
        solve_each(0..whole.len(), of_part, solve_part, take_part, watch)?;

        let solve_edge = |cluster: &Cluster, window: &Window| {
            self.solve(cluster, window, window.bonds.partition_point(|bond| bond.ends[0] < 2), noise, watch)
        };
        let take_edge = |window: Window, state: &ThermalState| {
            for (bond, density) in window.bonds.iter().zip(state.densities.chunks(length)) {
                let sums = if bond.ends == [0, 1] { &mut own } else { &mut beside };
                sums.add(bond.link.factor(), &bond.oriented(density));
            }
        };
        solve_each(0..edges.len(), |at| with_cluster(self.around(edges[at], size)), solve_edge, take_edge, watch)?;

        let mut pairs = own.sums;
        pairs.try_for_each_mut(graph, |edge, _, pair| {
            let fraction = if beside.counts[edge] == 0 { 0.0 } else { 0.5 };
            let own_weight = (1.0 - fraction) / f64::from(own.counts[edge]);
            let other_weight = fraction / f64::from(beside.counts[edge].max(1));
            let entries = pair.iter_mut().zip(beside.sums.of(edge));
            entries.for_each(|(entry, other)| *entry = own_weight * *entry + other_weight * other);
            watch.spend(length)
        })?;
        let beliefs = consistent(posed, pairs, watch)?;
        Ok(Round { beliefs, log_z: edges.is_empty().then_some(log_z), is_sampled })
    }

    /// ln Z without the model's constant, and the entropy, from windows of `size` sites.
    ///
    /// Sites join the model one at a time, and until then their messages stand in for them. What each adds to both is
    /// taken from a window of the sites that have joined, with it and without it.
    pub fn log_z_and_entropy(&self, size: usize, noise: f64, watch: &Watch) -> Result<[f64; 2]> {
        let graph = &self.borders.model.graph;
        watch.monitor.begin("refining ln Z", 2 * graph.variables());
        let pose = |item: usize| {
            let site = (item / 2) as u32;
            let with = self.grower.grow(&[site], size, site);
            if item.is_multiple_of(2) {
                return (self.cluster(&with), 1.0);
            }
            (self.cluster(&Window::of_sites(graph, with.sites[1..].to_vec())), -1.0)
        };
        let solve = |cluster: &Cluster, _: &f64| {
            let ThermalState { log_z, densities, .. } =
                cluster.thermal_state(&cluster.subsystems_of_terms(), noise, watch)?;
            let terms = cluster.site_terms.iter().chain(&cluster.bond_terms);
            Ok([log_z, log_z + terms.zip(densities).map(|(term, density)| term * density).sum::<f64>()])
        };
        let mut sums = [0.0; 2];
        let add = |sign: f64, own: &[f64; 2]| sums = [sums[0] + sign * own[0], sums[1] + sign * own[1]];
        solve_each(0..2 * graph.variables(), pose, solve, add, watch)?;
        Ok(sums)
    }
}

/// Gives each site the mean of its edges' partial traces, and changes the edges' matrices to agree with those.
fn consistent(posed: &FactorGraph, mut pairs: FactorBeliefs, watch: &Watch) -> Result<Beliefs> {
    let graph = &posed.graph;
    let of_site = |site: usize| {
        let links = graph.links(site);
        if links.is_empty() {
            return Kind::Quantum.belief(&posed.unary_of(site).iter().map(|cost| -cost).collect::<Vec<_>>());
        }
        let mut mean = vec![0.0; graph.values.length(site)];
        for link in links {
            let trace = &hermitian::partial_traces(pairs.of(link.factor()))[link.place()];
            mean.iter_mut().zip(trace).for_each(|(mean, entry)| *mean += entry / links.len() as f64);
        }
        mean
    };
    let pieces =
        tasks::in_pieces(graph.variables(), SITES_PER_TASK, |sites| sites.flat_map(of_site).collect::<Vec<_>>());
    let variables = pieces.concat();
    pairs.try_for_each_mut(graph, |_, ends, pair| {
        set_partial_traces(pair, [0, 1].map(|place| &variables[graph.values.range(ends[place] as usize)]));
        watch.spend(pair.len().pow(2))
    })?;
    Ok(Beliefs { variables, factors: Some(pairs) })
}

/// Gives a two-site density matrix these partial traces. It keeps as much of its correlation as leaves it positive.
fn set_partial_traces(pair: &mut [f64], sites: [&[f64]; 2]) {
    let [first, second] = hermitian::partial_traces(pair);
    if math::largest_difference(&first, sites[0]).max(math::largest_difference(&second, sites[1])) < 1e-11 {
        return;
    }
    let product = hermitian::kronecker_product(sites[0], sites[1]);
    let own_product = hermitian::kronecker_product(&first, &second);
    let keeping = |fraction: f64| -> Vec<f64> {
        (0..pair.len()).map(|at| product[at] + fraction * (pair[at] - own_product[at])).collect()
    };
    let is_positive = |fraction: f64| Spectrum::of(&keeping(fraction)).values[0] > -1e-13;
    let bisect = |kept: f64, step: usize| {
        let more = kept + 0.5f64.powi(step as i32);
        if is_positive(more) { more } else { kept }
    };
    let changed = keeping(if is_positive(1.0) { 1.0 } else { (1..=BISECTIONS).fold(0.0, bisect) });
    pair.copy_from_slice(&changed);
}

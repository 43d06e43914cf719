//! Weighted mini-buckets (Liu and Ihler, 2011): an upper bound on ln Z, and beliefs that average over modes.
//!
//! A variable whose bucket is too large is split into k copies, each of weight w = 1 / k. By Hölder's inequality,
//! Σ Π f ≤ Π (Σ f^(1 / w))^w. That holds however the variable's own costs are shared among the copies, and is
//! tightest when their beliefs agree. With the largest term in place of each sum, and no powers, it bounds the weight
//! of the best state.

mod split;

use std::ops::Range;

use super::kernel::Domain;
use super::outline::Outline;
use super::passes::{Passes, Workspace};
use super::schedule::Schedule;
use super::tree::{BYTES_PER_TABLE, Tree};
use crate::cost_model;
use crate::error::Result;
use crate::model::TableGraph;
use crate::presolve::{Beliefs, Elimination, FactorBeliefs};
use crate::watch::Watch;
use crate::{math, memory};

/// A smaller belief counts as this when the copies are matched.
const LEAST_BELIEF: f64 = 1e-12;
const BYTES_PER_ENTRY: f64 = 24.0;
/// A tree takes this many times as long with logarithms, and each node's first terms take longer still.
const SLOWNESS_OF_LOGS: f64 = 3.0;
const FIRST_TERMS: f64 = 128.0;

pub(crate) struct MiniBuckets<'a> {
    factor_graph: &'a TableGraph,
    domain: Domain,
    schedule: Schedule,
    /// Each variable's copies.
    copies: Vec<Range<usize>>,
    /// What each table's costs are multiplied by.
    scales: Vec<f64>,
    costs: Vec<f64>,
    beliefs: Vec<f64>,
    space: Workspace,
    /// The last bound.
    last: f64,
    /// The fraction of the copies' disagreement that a step removes.
    pace: f64,
    /// About how long a step takes on one thread.
    pub step_seconds: f64,
}

impl<'a> MiniBuckets<'a> {
    /// Splits the buckets so that no table has over `limit` entries.
    pub fn new(
        factor_graph: &'a TableGraph,
        order: &[u32],
        limit: f64,
        goal: Elimination,
        watch: &Watch,
    ) -> Result<Self> {
        let domain = if goal == Elimination::Sum { Domain::Log } else { Domain::Max };
        memory::require(2.0 * BYTES_PER_TABLE * factor_graph.graph.slots.total() as f64, "mini-buckets")?;
        let split::Split { outline, originals } = split::split(&Outline::of(&factor_graph.graph), order, limit, watch)?;
        let mut copies = vec![0..0; order.len()];
        let mut start = 0;
        for group in originals.chunk_by(|a, b| a == b) {
            copies[group[0] as usize] = start..start + group.len();
            start += group.len();
        }
        let turns: Vec<u32> = (0..originals.len() as u32).collect();
        let tree = Tree::from_order(&outline, &turns, f64::INFINITY, watch)?.expect("no width is refused");
        let entries: f64 = tree.scopes.iter().map(|scope| outline.size(scope)).sum();
        memory::require(BYTES_PER_ENTRY * entries, "mini-buckets")?;
        let start_up =
            |node: u32| cost_model::LOG_CONTRACTION_PER_FIRST_TERM * tree.terms(&outline, node).min(FIRST_TERMS);
        let step_seconds = match goal {
            Elimination::Sum => {
                SLOWNESS_OF_LOGS * tree.seconds(&outline) + tree.inner_nodes().map(start_up).sum::<f64>()
            }
            Elimination::Best => tree.seconds(&outline),
        };

        // A node holds its value to the power of its bucket's copy count, and hands it on in its parent's.
        let count_at = |node: u32| {
            let children = tree.children_of(node).into_iter().flatten();
            let first = children.flat_map(|child| &tree.scopes[child as usize]).min();
            first.map_or(1.0, |&copy| copies[originals[copy as usize] as usize].len() as f64)
        };
        let mut powers = vec![1.0; tree.scopes.len()];
        for node in tree.inner_nodes().filter(|_| goal == Elimination::Sum) {
            for child in tree.children_of(node).unwrap_or_default() {
                powers[child as usize] = count_at(node) / count_at(child);
            }
        }
        let scales = powers[..tree.tables()].to_vec();
        let schedule = Schedule { powers, ..Schedule::whole(outline, tree) };

        let mut costs = Vec::with_capacity(schedule.inputs());
        for variable in originals.iter().map(|&variable| variable as usize) {
            costs.extend(factor_graph.unary_of(variable).iter().map(|cost| cost / copies[variable].len() as f64));
        }
        costs.resize(schedule.inputs(), factor_graph.constant);
        for (factor, place) in schedule.places[originals.len()..][..factor_graph.graph.factors()].iter().enumerate() {
            factor_graph.table(factor).write_dense(&mut costs[place.clone()]);
        }
        let beliefs = vec![0.0; costs.len()];
        Ok(Self {
            factor_graph,
            domain,
            schedule,
            copies,
            scales,
            costs,
            beliefs,
            space: Workspace::default(),
            last: f64::INFINITY,
            pace: 1.0,
            step_seconds,
        })
    }

    /// Whether no variable is split, so that the bound is ln Z itself.
    pub fn is_whole(&self) -> bool {
        self.copies.iter().all(|copies| copies.len() == 1)
    }

    /// Returns an upper bound on ln Z or the best log weight, and moves the copies' costs towards a tighter one.
    pub fn step(&mut self, watch: &Watch) -> Result<f64> {
        let places = &self.schedule.places;
        let mut scaled = self.costs.clone();
        let mut offset = 0.0;
        for (place, scale) in places.iter().zip(&self.scales) {
            let least = math::least(&scaled[place.clone()]);
            scaled[place.clone()].iter_mut().for_each(|cost| *cost = (*cost - least) * scale);
            offset += least;
        }
        let mut passes = Passes::new(&self.schedule, self.domain, &mut self.space, watch);
        let bound = passes.beliefs(&scaled, &mut self.beliefs)? - offset;
        self.pace *= if bound > self.last { 0.5 } else { 1.0 };
        self.last = bound;
        for copies in self.copies.iter().filter(|copies| copies.len() > 1) {
            let weight = 1.0 / copies.len() as f64;
            for state in 0..places[copies.start].len() {
                let entries = || copies.clone().map(|copy| places[copy].start + state);
                let log = |at: usize| self.beliefs[at].max(LEAST_BELIEF).ln();
                let mean = weight * entries().map(log).sum::<f64>();
                entries().for_each(|at| self.costs[at] += self.pace * weight * (log(at) - mean));
            }
        }
        Ok(bound)
    }

    /// The beliefs of the last step.
    pub fn beliefs(&self) -> Beliefs {
        let Self { factor_graph, schedule, .. } = self;
        let mut variables = vec![0.0; factor_graph.unary.len()];
        for (copies, states) in self.copies.iter().zip(factor_graph.graph.values.ranges()) {
            for place in &schedule.places[copies.clone()] {
                let sums = variables[states.clone()].iter_mut().zip(&self.beliefs[place.clone()]);
                sums.for_each(|(sum, belief)| *sum += belief / copies.len() as f64);
            }
        }
        let mut factors = FactorBeliefs::zeros(factor_graph);
        for (factor, place) in
            schedule.places[schedule.outline.states.len()..][..factor_graph.graph.factors()].iter().enumerate()
        {
            factor_graph.table(factor).read_dense(&self.beliefs[place.clone()], factors.of_mut(factor));
        }
        Beliefs { variables, factors: Some(factors) }
    }
}

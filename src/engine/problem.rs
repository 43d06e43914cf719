//! A presolved factor graph, with what every engine wants to know about it.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::{Form, Update};
use crate::model::{FactorGraph, Kind};
use crate::partition::{Colouring, Subdomain};

/// The binary form adds and subtracts a table's costs. Beyond this, f32 would lose the ordinary ones among them.
const LARGEST_BINARY_COST: f64 = 1e7;
/// Log messages are clamped at this many times the largest cost, or `LEAST_FLOOR_COST`.
const FLOOR_PER_COST: f64 = -1e3;
const LEAST_FLOOR_COST: f64 = 10.0;
/// With no zeros they stay within the costs' range, and this floor is never met.
const NO_FLOOR: f64 = -1e30;
/// A multiplier this many times the largest cost shows a blow-up,
const BLOW_UP: f64 = 1e6;
/// unless it is within this many times the sum of its variable's messages at their largest.
const BLOW_UP_AT_HUBS: f64 = 10.0;

/// What an engine solves. On many ranks the factor graph is this rank's subdomain, and the facts are of the whole
/// model.
#[derive(Clone)]
pub(crate) struct Problem {
    pub factor_graph: FactorGraph,
    pub subdomain: Arc<Subdomain>,
    /// The scale of the costs: at least 1, and no finite cost is larger in size.
    pub scale: f64,
    /// `LogOdds` if the binary kernels fit: pairs of two-state variables, and finite costs of moderate size.
    pub form: Form,
    /// Whether any entry is forbidden.
    pub has_zeros: bool,
    pub has_gates: bool,
    pub largest_degree: usize,
    /// k of the ADMM.
    pub admm_arity: usize,
}

impl Problem {
    pub fn new(factor_graph: FactorGraph) -> Self {
        let subdomain = Subdomain::whole(&factor_graph.graph);
        Self::of_subdomain(factor_graph, subdomain)
    }

    pub fn of_subdomain(factor_graph: FactorGraph, subdomain: Subdomain) -> Self {
        let ranks = subdomain.ranks();
        let unary = factor_graph.unary.survey();
        let has_zeros = ranks.any(unary.has_infinite || factor_graph.tables.forbid_any());
        let scale = ranks.reduce(unary.largest.max(factor_graph.tables.survey().largest).max(1.0), f64::max);
        let graph = &factor_graph.graph;
        let binary = factor_graph.kind == Kind::Classical
            && ranks.all(factor_graph.is_pairwise() && graph.values.common_length() == Some(2))
            && !has_zeros
            && scale <= LARGEST_BINARY_COST;
        Self {
            scale,
            largest_degree: ranks.reduce(graph.largest_degree(), usize::max),
            admm_arity: ranks.reduce(admm_arity(&factor_graph), usize::max),
            form: if binary { Form::LogOdds } else { Form::Full },
            has_zeros,
            has_gates: ranks.any(factor_graph.tables.has_gates()),
            factor_graph,
            subdomain: subdomain.into(),
        }
    }

    /// Updates other than the sweep have one colour for all.
    pub fn colouring(&self, update: Update) -> Colouring {
        match update {
            Update::Sweep => self.subdomain.colouring.clone().unwrap_or_else(|| Colouring::new(self)),
            Update::Admm | Update::Propagation => Colouring::single(),
        }
    }

    /// Where log messages are clamped. With forbidden entries they can fall for ever in a good run.
    pub fn message_floor(&self) -> f64 {
        if self.has_zeros { FLOOR_PER_COST * self.scale.max(LEAST_FLOOR_COST) } else { NO_FLOOR }
    }

    /// No multiplier of a good run is larger.
    pub fn multiplier_limit(&self) -> f64 {
        let largest_message = if self.has_zeros { -self.message_floor() } else { 2.0 * self.scale };
        (BLOW_UP * self.scale).max(BLOW_UP_AT_HUBS * self.largest_degree as f64 * largest_message)
    }

    pub fn is_quantum(&self) -> bool {
        self.kind == Kind::Quantum
    }
}

/// The largest scope. A wide gate ties few of its variables at once, and at its full width it would slow every factor.
fn admm_arity(factor_graph: &FactorGraph) -> usize {
    const MOST_FOR_A_GATE: usize = 6;
    let FactorGraph { graph, tables, .. } = factor_graph;
    if !tables.has_gates() {
        return graph.slots.longest();
    }
    let counted =
        |factor| graph.slots.length(factor).min(tables.gate_of(factor).map_or(usize::MAX, |_| MOST_FOR_A_GATE));
    (0..graph.factors()).map(counted).max().unwrap_or(0)
}

impl Deref for Problem {
    type Target = FactorGraph;

    fn deref(&self) -> &FactorGraph {
        &self.factor_graph
    }
}

/// A 2 x 2 table as a constant + (tilts[0] s + tilts[1] t + coupling s t) / 2, with s = -1 for state 0 and +1 for state
/// 1.
#[derive(Clone, Copy)]
pub(crate) struct SpinTable {
    pub tilts: [f64; 2],
    pub coupling: f64,
}

impl SpinTable {
    /// Reads the two-state tables of some factors.
    pub fn read(factor_graph: &FactorGraph, factors: Range<usize>) -> Vec<Self> {
        factor_graph.tables.read(factors).as_chunks().0.iter().map(Self::of).collect()
    }

    /// Sets the tilt of each slot of some factors.
    pub fn read_tilts(factor_graph: &FactorGraph, factors: Range<usize>, slots: &mut [[f64; 1]]) {
        let slots = slots.as_flattened_mut().as_chunks_mut().0;
        slots.iter_mut().zip(Self::read(factor_graph, factors)).for_each(|(tilts, table)| *tilts = table.tilts);
    }

    /// Whether it is plain that no table has a tilt.
    pub fn are_level(factor_graph: &FactorGraph) -> bool {
        let is_level = |only| Self::of(only).tilts == [0.0; 2];
        factor_graph.tables.common_entries() == Some(4)
            && factor_graph.tables.stored_costs().try_into().is_ok_and(is_level)
    }

    #[inline]
    fn of(costs: &[f64; 4]) -> Self {
        let diagonal = costs[3] - costs[0];
        let across = costs[2] - costs[1];
        let same = costs[0] + costs[3];
        let different = costs[1] + costs[2];
        Self { tilts: [(diagonal + across) / 2.0, (diagonal - across) / 2.0], coupling: (same - different) / 2.0 }
    }
}

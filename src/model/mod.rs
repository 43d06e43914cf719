//! Variables, factors, tables, lattices and evidence. Nothing here knows a solver.

mod arrays;
mod band;
mod builder;
mod cases;
mod draft;
mod evidence;
mod factor;
mod factor_graph;
mod gates;
mod graph;
mod lattice;
mod links;
mod local;
pub(crate) mod names;
mod numbers;
mod offsets;
mod pauli;
mod sensors;
mod small_factors;
mod survey;
mod table_graph;
mod tables;
mod unary;
mod unroll;
pub(crate) mod validate;
mod weighted;

use std::fmt;
use std::sync::Arc;

pub(crate) use arrays::{assemble, classical, graph_of_ends, lattice_graph, quantum};
pub use band::Band;
pub use builder::{ModelBuilder, SharedTable};
pub use cases::Cases;
pub(crate) use draft::Draft;
pub use evidence::Evidence;
pub(crate) use factor::{
    AnyFactor, Banded, Circuit, ClampedCost, Domain, Factor, Gate, GateBelief, GateTally, Input, Logic, OwnedGate,
    OwnedTable, Sparse, Sums, Table, input_places, next_joint_state, position,
};
pub(crate) use factor_graph::{FactorGraph, Kind};
pub(crate) use graph::{Graph, Scope, Shape};
pub(crate) use lattice::{Boundary, Lattice};
pub(crate) use links::Link;
pub(crate) use names::Label;
pub(crate) use numbers::{Numbers, Recipe, Stored};
pub(crate) use offsets::{CHUNK, Offsets, chunks};
pub(crate) use pauli::weighted_sum;
pub use pauli::{Pauli, PauliBuilder};
pub use sensors::SensorBuilder;
pub(crate) use sensors::{SensorField, distance};
pub(crate) use small_factors::{FEW_STATES, MOST_SMALL_ARITY, PaddedCosts};
pub(crate) use survey::Survey;
pub(crate) use table_graph::TableGraph;
pub(crate) use tables::{Tables, Usage};
pub(crate) use unary::Unary;
pub(crate) use unroll::Treatment;
pub(crate) use validate::MAX_SCOPE;
pub(crate) use weighted::Spins;

use crate::error::{Result, fail};
use crate::note::Notes;

/// A classical or quantum graphical model. It never changes, and clones are cheap.
///
/// Make one with [`Model::load`], [`Model::pairwise`], [`Model::lattice`], [`Model::spins`], [`Model::quantum`],
/// a [`ModelBuilder`], a [`PauliBuilder`] or a [`SensorBuilder`].
#[derive(Clone)]
pub struct Model {
    pub(crate) factor_graph: FactorGraph,
    /// This rank's part of the lattice, or `None` if it holds the whole model. With a part, `factor_graph` has only its
    /// graph.
    pub(crate) slab: Option<Held>,
    pub(crate) labels: Option<Arc<[usize]>>,
    pub(crate) names: Option<Arc<names::Names>>,
    /// How many of the first variables a table of cases is about, if not all.
    pub(crate) outcomes: Option<usize>,
    pub(crate) sensors: Option<Arc<SensorField>>,
    /// What logical factors over one variable have added to the unary costs, and where. New costs do not replace it.
    pub(crate) declared_unary: Arc<[(usize, f64)]>,
    pub(crate) notes: Notes,
    /// The name of its file, or the text that names a built-in model, if `load` made it.
    #[cfg_attr(not(feature = "plot"), expect(dead_code))]
    pub(crate) source: Option<Arc<str>>,
    /// The time that `load` took.
    pub(crate) load_seconds: f64,
}

/// What one rank holds of a lattice.
#[derive(Clone)]
pub(crate) struct Held {
    pub factor_graph: FactorGraph,
    /// The whole lattice's sites that it owns, and the first one's place in `factor_graph`.
    pub owned: std::ops::Range<usize>,
    pub first_place: usize,
}

impl Model {
    /// The costs that this process has.
    pub(crate) fn held(&self) -> &FactorGraph {
        self.slab.as_ref().map_or(&self.factor_graph, |slab| &slab.factor_graph)
    }

    /// The variables that this process answers for.
    pub(crate) fn owned(&self) -> std::ops::Range<usize> {
        self.slab.as_ref().map_or(0..self.variables(), |slab| slab.owned.clone())
    }

    /// The values of such a variable in `held`.
    pub(crate) fn held_values(&self, variable: usize) -> Option<std::ops::Range<usize>> {
        let place =
            |slab: &Held| slab.owned.contains(&variable).then(|| slab.first_place + variable - slab.owned.start);
        self.slab.as_ref().map_or(Some(variable), place).map(|place| self.held().graph.values.range(place))
    }

    pub(crate) fn new(factor_graph: FactorGraph) -> Self {
        Self {
            factor_graph,
            slab: None,
            labels: None,
            names: None,
            outcomes: None,
            sensors: None,
            declared_unary: Arc::default(),
            notes: Notes::default(),
            source: None,
            load_seconds: 0.0,
        }
    }

    /// What a picture calls it.
    #[cfg(feature = "plot")]
    pub(crate) fn title(&self) -> String {
        let size = || format!("{} variables, {} factors", self.variables(), self.factors());
        self.source.as_deref().map_or_else(size, crate::error::printable)
    }

    /// The number of variables, or of quantum sites.
    pub fn variables(&self) -> usize {
        self.factor_graph.graph.variables()
    }

    /// The number of factors over two or more variables.
    pub fn factors(&self) -> usize {
        self.factor_graph.graph.factors()
    }

    /// A variable's state count, or a quantum site's dimension.
    ///
    /// # Panics
    /// If there is no such variable.
    pub fn states(&self, variable: usize) -> usize {
        assert!(variable < self.variables(), "there is no variable {variable}");
        self.factor_graph.states(variable)
    }

    /// A factor's variables.
    ///
    /// # Panics
    /// If there is no such factor.
    pub fn scope(&self, factor: usize) -> Vec<usize> {
        self.factor_graph.graph.scope(factor).iter().map(|&variable| variable as usize).collect()
    }

    /// Whether it has a parity check, a clause or the like, over three or more variables.
    pub fn has_logical_factors(&self) -> bool {
        self.factor_graph.tables.has_gates()
    }

    /// Whether the terms are Hermitian matrices.
    pub fn is_quantum(&self) -> bool {
        self.factor_graph.kind == Kind::Quantum
    }

    /// Each variable's label, in rising order, if its file numbers them, and not as 0, 1, 2, ...
    pub fn labels(&self) -> Option<&[usize]> {
        self.labels.as_deref()
    }

    /// What the user should know about how its file was read. Each solution repeats them.
    pub fn notes(&self) -> &[String] {
        self.notes.sentences()
    }

    /// This classical model with other unary costs, given for each variable in turn. The factors are shared, not
    /// copied. A logical factor over one variable, such as a unit clause, still holds.
    ///
    /// # Errors
    /// If the model is quantum, the length does not fit it, or a cost is NaN or beyond ±1e100.
    pub fn with_unary(&self, mut unary: Vec<f64>) -> Result<Self> {
        if self.is_quantum() {
            fail!(Unsupported, "unary: a quantum model's terms are matrices; build a new model instead");
        }
        if unary.len() != self.factor_graph.unary.len() {
            fail!(Input, "unary: expected {} entries, found {}", self.factor_graph.unary.len(), unary.len());
        }
        validate::costs(&unary).map_err(|error| error.at("unary"))?;
        self.declared_unary.iter().for_each(|&(at, cost)| unary[at] += cost);
        Ok(Self {
            factor_graph: FactorGraph { unary: unary.into(), ..self.factor_graph.clone() },
            load_seconds: 0.0,
            ..self.clone()
        })
    }

    /// This classical pairwise model with other tables: one for each edge in turn, or one for all. Every variable
    /// must have as many states. The graph is shared, and any weights are kept.
    ///
    /// # Errors
    /// If the model is not classical and pairwise, the length does not fit it, or a cost is NaN or beyond ±1e100.
    pub fn with_pairwise(&self, pairwise: Vec<f64>) -> Result<Self> {
        let FactorGraph { graph, tables, .. } = &self.factor_graph;
        let Some(states) = graph
            .values
            .common_length()
            .filter(|_| !self.is_quantum() && self.factor_graph.is_pairwise() && tables.are_all_dense())
        else {
            fail!(
                Unsupported,
                "pairwise: this needs a classical pairwise model with dense tables, whose variables all have as many states"
            );
        };
        validate::costs(&pairwise).map_err(|error| error.at("pairwise"))?;
        let factor_graph =
            FactorGraph { tables: arrays::tables_for(graph, states, pairwise)?.into(), ..self.factor_graph.clone() };
        let model = Self { factor_graph, load_seconds: 0.0, ..self.clone() };
        tables.weights.clone().map_or(Ok(model.clone()), |weights| model.weighted(weights))
    }

    /// The logarithm of σ, which the paper proves to lie below every belief at every local minimum.
    ///
    /// σ itself is usually too small for an `f64`. The theorem covers classical pairwise models
    /// with one state count and finite costs; others give `None`.
    pub fn log_belief_bound(&self) -> Option<f64> {
        let FactorGraph { graph, tables, .. } = &self.factor_graph;
        let r = graph
            .values
            .common_length()
            .filter(|&r| r > 0 && graph.is_pairwise() && !self.is_quantum() && !tables.forbid_any())?
            as f64;
        let largest_cost = if self.factor_graph.unary.survey().has_infinite {
            f64::INFINITY
        } else {
            self.factor_graph.largest_cost()
        };
        let degree = f64::from(graph.degrees().into_iter().max()?);
        let bound = -2.0 * degree * r * (r.ln() + 1.5 * largest_cost) - 2.0 * largest_cost * r - 2.0 * r.ln();
        bound.is_finite().then_some(bound)
    }

    /// `labels` are in rising order.
    pub(crate) fn labelled(self, labels: Vec<usize>) -> Self {
        let are_plain = labels.iter().copied().eq(0..labels.len());
        Self { labels: (!are_plain).then(|| labels.into()), ..self }
    }

    pub(crate) fn has_qubits(&self) -> bool {
        self.is_quantum() && self.factor_graph.graph.values.common_length() == Some(4)
    }

    /// An empty model, in place of one that was given up after so many seconds of reading.
    pub(crate) fn unread(load_seconds: f64) -> Self {
        Self { load_seconds, ..Self::new(FactorGraph::default()) }
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Model")
            .field("variables", &self.variables())
            .field("factors", &self.factors())
            .field("quantum", &self.is_quantum())
            .finish()
    }
}

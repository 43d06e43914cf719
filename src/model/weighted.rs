//! Pairwise models with a weight for each edge, of which spins are a case.

use std::sync::Arc;

use super::arrays::edge_graph;
use super::{Boundary, FactorGraph, Graph, Kind, Model, Numbers, Stored, Tables, Unary, lattice_graph, validate};
use crate::error::{Result, fail};

/// The cost -Σ J s s - Σ h s, where J and h are numbers times their scales. State 0 is s = +1.
pub(crate) struct Spins {
    pub fields: Arc<dyn Numbers>,
    pub field_scale: f64,
    pub couplings: Arc<dyn Numbers>,
    pub coupling_scale: f64,
}

impl Spins {
    pub fn new(fields: Arc<dyn Numbers>, couplings: Arc<dyn Numbers>) -> Self {
        Self { fields, field_scale: 1.0, couplings, coupling_scale: 1.0 }
    }

    /// The factor graph's fields and couplings, if it is held in this form.
    pub fn of(factor_graph: &FactorGraph) -> Option<Self> {
        let (fields, field_scale) = factor_graph.unary.fields()?;
        let coupling_scale = *factor_graph.tables.stored_costs().get(1)?;
        let is_spin_table = factor_graph.tables.stored_costs() == table(coupling_scale) && factor_graph.constant == 0.0;
        let couplings = factor_graph.tables.weights.clone().filter(|_| is_spin_table)?;
        Some(Self { fields, field_scale, couplings, coupling_scale })
    }

    pub fn on(self, graph: Graph) -> Result<Model> {
        check(&*self.fields, graph.variables(), "variable", self.field_scale).map_err(|error| error.at("fields"))?;
        check(&*self.couplings, graph.factors(), "edge", self.coupling_scale).map_err(|error| error.at("couplings"))?;
        let mut tables = Tables::uniform(table(self.coupling_scale).into(), 4, graph.factors());
        tables.weights = Some(self.couplings);
        let unary = Unary::of_fields(self.fields, self.field_scale);
        Ok(Model::new(FactorGraph { graph: graph.into(), unary, tables: tables.into(), ..FactorGraph::default() }))
    }
}

fn table(coupling: f64) -> [f64; 4] {
    [-coupling, coupling, coupling, -coupling]
}

/// There must be one number for each `item`, which stays a cost when it is multiplied by `scale`.
fn check(numbers: &(dyn Numbers + 'static), count: usize, item: &str, scale: f64) -> Result<()> {
    if numbers.count() != count {
        fail!(Input, "expected one number for each {item}, which is {count}; found {}", numbers.count());
    }
    let limit = validate::MAX_COST / scale.max(1.0);
    let fits = |number: f64| number.abs() <= limit;
    match (!fits(numbers.bound())).then(|| numbers.iter().position(|number| !fits(number))).flatten() {
        Some(at) => fail!(Input, "entry {at} is {:?}; it must be a number within ±{limit:e}", numbers.get(at)),
        None => Ok(()),
    }
}

impl Model {
    /// Spins s = ±1 with the cost -Σ J s s - Σ h s: a field h for each, and a coupling J for each edge.
    ///
    /// State 0 is s = +1. The numbers are kept as they are given, in `f32` or `f64`, and never as tables.
    ///
    /// # Errors
    /// If there is not one coupling for each edge, an edge is out of range, or a number is not a cost.
    pub fn spins<T>(fields: Vec<T>, edges: &[[usize; 2]], couplings: Vec<T>) -> Result<Self>
    where
        T: Copy + Into<f64> + Send + Sync + 'static,
    {
        let graph = edge_graph(2, 2 * fields.len(), edges)?;
        Spins::new(Arc::new(Stored::new(fields)), Arc::new(Stored::new(couplings))).on(graph)
    }

    /// Like [`spins`](Self::spins), with the sites and edges of a [`lattice`](Self::lattice).
    ///
    /// # Errors
    /// If the lengths do not fit the sides, or a number is not a cost.
    pub fn spin_lattice<T>(sides: &[usize], periodic: bool, fields: Vec<T>, couplings: Vec<T>) -> Result<Self>
    where
        T: Copy + Into<f64> + Send + Sync + 'static,
    {
        let graph = lattice_graph(sides, Boundary::of(periodic), 2)?;
        Spins::new(Arc::new(Stored::new(fields)), Arc::new(Stored::new(couplings))).on(graph)
    }

    /// For a classical pairwise model: edge k costs `weights[k]` times its table. A shared table stays shared.
    ///
    /// They replace any earlier weights, or the couplings of spins. If a table forbids an entry, all must be above 0.
    ///
    /// # Errors
    /// If the model is not classical and pairwise, or there is not one valid weight for each edge.
    pub fn with_weights(&self, weights: Vec<f64>) -> Result<Self> {
        self.weighted(Arc::new(Stored::new(weights))).map_err(|error| error.at("weights"))
    }

    pub(crate) fn weighted(&self, weights: Arc<dyn Numbers>) -> Result<Self> {
        let FactorGraph { kind, graph, tables, .. } = &self.factor_graph;
        if *kind == Kind::Quantum || !graph.is_pairwise() || !tables.are_all_dense() {
            fail!(Input, "they need a classical pairwise model with dense tables");
        }
        let mut tables = Tables::clone(tables);
        tables.weights = None;
        check(&*weights, graph.factors(), "edge", tables.survey().largest)?;
        if let Some(at) = tables.forbid_any().then(|| weights.iter().position(|weight| weight <= 0.0)).flatten() {
            fail!(Input, "entry {at} is {:?}; a table with a forbidden entry needs weights above 0", weights.get(at));
        }
        tables.weights = Some(weights);
        let factor_graph = FactorGraph { tables: tables.into(), ..self.factor_graph.clone() };
        Ok(Self { factor_graph, load_seconds: 0.0, ..self.clone() })
    }
}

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

    /// If the network is held in this form.
    pub fn of(network: &FactorGraph) -> Option<Self> {
        let (fields, field_scale) = network.unary.fields()?;
        let coupling_scale = *network.tables.stored_costs().get(1)?;
        let is_spin_table = network.tables.stored_costs() == table(coupling_scale) && network.constant == 0.0;
        let couplings = network.tables.weights.clone().filter(|_| is_spin_table)?;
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
    pub fn spins<T>(fields: Vec<T>, edges: &[[usize; 2]], couplings: Vec<T>) -> Result<Self>
    where
        T: Copy + Into<f64> + Send + Sync + 'static,
    {
        let graph = edge_graph(2, 2 * fields.len(), edges)?;
        Spins::new(Arc::new(Stored::new(fields)), Arc::new(Stored::new(couplings))).on(graph)
    }

    /// Like [`spins`](Self::spins), with the sites and edges of a [`lattice`](Self::lattice).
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
    pub fn with_weights(&self, weights: Vec<f64>) -> Result<Self> {
        self.weighted(Arc::new(Stored::new(weights))).map_err(|error| error.at("weights"))
    }

    pub(crate) fn weighted(&self, weights: Arc<dyn Numbers>) -> Result<Self> {
        let FactorGraph { kind, graph, tables, .. } = &self.network;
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
        let network = FactorGraph { tables: tables.into(), ..self.network.clone() };
        Ok(Self { network, load_seconds: 0.0, ..self.clone() })
    }
}

//! A factor graph that is being put together.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{AnyFactor, FactorGraph, Gate, Graph, Kind, Offsets, Scope, Stored, Table, Tables, Usage};

/// Collects the parts of a factor graph, and checks nothing. Its encoding is for other ranks, and is never stored.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Draft {
    pub values: Offsets,
    pub unary: Vec<f64>,
    pub tables: Tables,
    pub constant: f64,
    slots: Offsets,
    members: Vec<u32>,
    table_numbers: Vec<u32>,
    /// The weights of the factors, up to the last whose weight is not 1.
    weights: Vec<f64>,
    /// For each stored table of the model that `add_like` copies from, its number here.
    #[serde(skip)]
    copies: FxHashMap<usize, usize>,
    /// A stored gate for each checksum, so that gates that are alike, as most clauses are, are stored once.
    #[serde(skip)]
    gates: FxHashMap<u64, usize>,
    /// The tables of the factor graph that was last appended.
    #[serde(skip)]
    appended: Option<Arc<Tables>>,
}

impl Draft {
    /// The most bytes that a draft of these parts of `graph` takes, besides its tables' entries.
    pub fn bytes(graph: &Graph, variables: usize, factors: usize) -> usize {
        let values = graph.values.total().min(variables * graph.values.longest());
        let slots = graph.slots.total().min(factors * graph.slots.longest());
        // A growing list may have room for twice its length.
        2 * (8 * values + 8 * variables + 4 * slots + 36 * factors)
    }

    /// A draft with a factor graph's variables and constant, and none of its factors.
    pub fn of_variables(factor_graph: &FactorGraph) -> Self {
        let values = factor_graph.graph.values.clone();
        Self { values, unary: factor_graph.unary.to_vec(), constant: factor_graph.constant, ..Self::default() }
    }

    pub fn add_variable(&mut self, costs: impl IntoIterator<Item = f64>) -> u32 {
        self.unary.extend(costs);
        self.values.push(self.unary.len() - self.values.total());
        self.values.count() as u32 - 1
    }

    pub fn factors(&self) -> usize {
        self.slots.count()
    }

    /// Adds a table over any scope. Returns its number, unless it went into a unary cost or the constant.
    pub fn add(&mut self, scope: &[u32], table: Table) -> Option<usize> {
        match scope {
            [] => self.constant += table.cost_at(0),
            &[variable] => {
                for (state, cost) in self.unary[self.values.range(variable as usize)].iter_mut().enumerate() {
                    *cost += table.cost_at(state as u64);
                }
            }
            _ => {
                let number = self.tables.push(table);
                self.add_factor(scope, number);
                return Some(number);
            }
        }
        None
    }

    /// Adds a gate. Its least cost moves to the constant, since a gate that has taken in many variables has a large
    /// one.
    pub fn add_gate(&mut self, scope: &[u32], gate: Gate) {
        let least = Some(crate::math::least(gate.costs)).filter(|least| least.is_finite()).unwrap_or(0.0);
        let costs: Vec<f64> = gate.costs.iter().map(|cost| cost - least).collect();
        self.constant += least;
        let gate = Gate { costs: &costs, ..gate };
        let known = self.gates.entry(gate.checksum()).or_insert(self.tables.extents.count());
        if *known == self.tables.extents.count() || self.tables.stored(*known) != AnyFactor::Gate(gate) {
            *known = self.tables.push_any(AnyFactor::Gate(gate));
        }
        let number = *known;
        self.add_factor(scope, number);
    }

    pub fn add_factor(&mut self, scope: &[u32], table: usize) {
        self.slots.push(scope.len());
        self.members.extend(scope);
        self.table_numbers.push(table as u32);
    }

    /// Adds a factor with the table and the weight of one of another model's. Tables that were shared stay so.
    pub fn add_like(&mut self, scope: &[u32], tables: &Tables, factor: usize) {
        let number = tables.number_of(factor);
        let mut copy = || self.tables.push_any(tables.stored(number));
        let copy =
            if tables.usage == Usage::OneEach { copy() } else { *self.copies.entry(number).or_insert_with(copy) };
        let weight = tables.weight_of(factor);
        if weight != 1.0 {
            self.weights.resize(self.factors(), 1.0);
            self.weights.push(weight);
        }
        self.add_factor(scope, copy);
    }

    /// Adds all of a factor graph beside what there is, but for its constant.
    pub fn append(&mut self, factor_graph: &FactorGraph) {
        let graph = &factor_graph.graph;
        let first = self.values.count() as u32;
        (0..graph.variables())
            .for_each(|variable| _ = self.add_variable(factor_graph.unary_of(variable).iter().copied()));
        if self.appended.replace(factor_graph.tables.clone()).is_none_or(|last| last != factor_graph.tables) {
            self.copies.clear();
        }
        graph.for_each_scope(0..graph.factors(), |factor, scope| {
            self.add_like(
                &scope.iter().map(|variable| first + variable).collect::<Scope>(),
                &factor_graph.tables,
                factor,
            )
        });
    }

    pub fn finish(mut self, kind: Kind) -> FactorGraph {
        let one_each = self.table_numbers.iter().map(|&number| number as usize).eq(0..self.tables.count());
        self.tables.usage = match self.tables.count() {
            _ if one_each => Usage::OneEach,
            1 => Usage::AllShareOne,
            _ => Usage::Listed(self.table_numbers),
        };
        if !self.weights.is_empty() {
            self.weights.resize(self.slots.count(), 1.0);
            self.tables.weights = Some(Arc::new(Stored::new(self.weights)));
        }
        let graph = Graph::listed(self.values, self.slots, self.members);
        FactorGraph {
            kind,
            graph: graph.into(),
            unary: self.unary.into(),
            tables: self.tables.into(),
            constant: self.constant,
        }
    }
}

//! A graph with its costs: what a model holds, and what a solver works on.

use std::sync::Arc;

use super::{Graph, Offsets, Survey, Table, Tables, Usage, position};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Kind {
    #[default]
    Classical,
    /// Costs are packed Hermitian matrices (see `hermitian`), and factors are pairs.
    Quantum,
}

/// Clones share the large arrays.
#[derive(Clone, Debug, Default)]
pub(crate) struct FactorGraph {
    pub kind: Kind,
    pub graph: Arc<Graph>,
    pub unary: Arc<Vec<f64>>,
    pub tables: Arc<Tables>,
    pub constant: f64,
}

impl FactorGraph {
    #[inline]
    pub fn unary_of(&self, variable: usize) -> &[f64] {
        &self.unary[self.graph.values.range(variable)]
    }

    /// The state count, or the local dimension.
    pub fn states(&self, variable: usize) -> usize {
        let width = self.graph.values.length(variable);
        if self.kind == Kind::Quantum { width.isqrt() } else { width }
    }

    /// The largest finite cost in size.
    pub fn largest_cost(&self) -> f64 {
        Survey::of(&self.unary).largest.max(self.tables.survey().largest)
    }

    /// The costs divided by `temperature`.
    pub fn at_temperature(&self, temperature: f64) -> Self {
        let mut scaled = self.clone();
        if temperature != 1.0 {
            let costs = Arc::make_mut(&mut scaled.tables).costs_mut().iter_mut();
            costs
                .chain(Arc::make_mut(&mut scaled.unary))
                .chain([&mut scaled.constant])
                .for_each(|cost| *cost /= temperature);
        }
        scaled
    }

    /// Whether the two differ in nothing but their unary costs and constant.
    pub fn shares_factors_with(&self, other: &Self) -> bool {
        fn same<T: PartialEq>(a: &Arc<T>, b: &Arc<T>) -> bool {
            Arc::ptr_eq(a, b) || a == b
        }
        self.kind == other.kind && same(&self.graph, &other.graph) && same(&self.tables, &other.tables)
    }

    /// The cost of one factor, with `state_of` giving each variable's state.
    pub fn factor_cost(&self, factor: usize, scope: &[u32], state_of: impl Fn(usize) -> usize) -> f64 {
        self.tables.of(factor).cost_at(position(scope.iter().map(|&v| (state_of(v as usize), self.graph.width(v)))))
    }

    pub fn cost_of(&self, states: &[usize]) -> f64 {
        let mut cost = self.constant
            + states.iter().enumerate().map(|(variable, &state)| self.unary_of(variable)[state]).sum::<f64>();
        self.graph.for_each_scope(0..self.graph.factors(), |factor, scope| {
            cost += self.factor_cost(factor, scope, |v| states[v])
        });
        cost
    }

    /// Each factor's number of joint states, which for a sparse table is more than it stores.
    pub fn joint_states_of_factors(&self) -> impl Iterator<Item = f64> {
        (0..self.graph.factors()).map(|factor| match self.tables.of(factor).as_dense() {
            Some(costs) => costs.len() as f64,
            None => self.graph.scope(factor).iter().map(|&variable| self.graph.width(variable) as f64).product(),
        })
    }

    /// The entries of all factors, shared ones counted each time: a measure of an iteration's work.
    pub fn entries(&self) -> usize {
        match self.tables.extents.common_length() {
            Some(size) => size * self.graph.factors(),
            None => (0..self.graph.factors()).map(|factor| self.tables.of(factor).costs().len()).sum(),
        }
    }
}

/// Collects the parts of a network, and checks nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct Draft {
    pub values: Offsets,
    pub unary: Vec<f64>,
    pub tables: Tables,
    pub constant: f64,
    slots: Offsets,
    members: Vec<u32>,
    table_ids: Vec<u32>,
}

impl Draft {
    /// The most bytes that a draft of these parts of `graph` takes, besides its tables' entries.
    pub fn bytes(graph: &Graph, variables: usize, factors: usize) -> usize {
        let values = graph.values.total().min(variables * graph.values.longest());
        let slots = graph.slots.total().min(factors * graph.slots.longest());
        // A growing list may have room for twice its length.
        2 * (8 * values + 8 * variables + 4 * slots + 28 * factors)
    }

    pub fn add_variable(&mut self, costs: impl IntoIterator<Item = f64>) -> u32 {
        self.unary.extend(costs);
        self.values.push(self.unary.len() - self.values.total());
        self.values.count() as u32 - 1
    }

    pub fn factors(&self) -> usize {
        self.slots.count()
    }

    /// Adds a table over any scope. Returns its id, unless it went into a unary cost or the constant.
    pub fn add(&mut self, scope: &[u32], table: Table) -> Option<usize> {
        match scope {
            [] => self.constant += table.cost_at(0),
            &[variable] => {
                for (state, cost) in self.unary[self.values.range(variable as usize)].iter_mut().enumerate() {
                    *cost += table.cost_at(state as u64);
                }
            }
            _ => {
                let id = self.tables.push(table);
                self.add_factor(scope, id);
                return Some(id);
            }
        }
        None
    }

    pub fn add_factor(&mut self, scope: &[u32], table: usize) {
        self.slots.push(scope.len());
        self.members.extend(scope);
        self.table_ids.push(table as u32);
    }

    pub fn finish(mut self, kind: Kind) -> FactorGraph {
        let one_each = self.table_ids.iter().map(|&id| id as usize).eq(0..self.tables.count());
        self.tables.usage = match self.tables.count() {
            _ if one_each => Usage::OneEach,
            1 => Usage::AllShareOne,
            _ => Usage::Listed(self.table_ids),
        };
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

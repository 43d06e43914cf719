//! What a search for a joint state asks of a model.

use std::sync::Arc;

use super::{AnyFactor, Banded, ClampedCost, Factor, FactorGraph, Link, Stored, Table, Tables};
use crate::error::Result;
use crate::memory;

impl FactorGraph {
    /// The size of the largest cost, or 1 if all are 0.
    pub fn cost_unit(&self) -> f64 {
        Some(self.largest_cost()).filter(|&largest| largest > 1e-290).unwrap_or(1.0)
    }

    /// Adds a factor's cost for each state of one of its variables. The others have their `states`.
    #[inline]
    pub fn add_line(&self, link: Link, states: &[usize], clamp: ClampedCost, costs: &mut [f64]) {
        let scope = self.graph.scope(link.factor());
        let state_at =
            |place: usize, own: usize| if place == link.place() { own } else { states[scope[place] as usize] };
        match self.tables.factor(link.factor()) {
            AnyFactor::Table(table) => {
                let mut first = 0;
                let mut stride = 0;
                for (place, &variable) in scope.iter().enumerate() {
                    let width = self.graph.width(variable) as u64;
                    first = first * width + state_at(place, 0) as u64;
                    stride = stride * width + u64::from(place == link.place());
                }
                table.add_line(first, stride, clamp, costs);
            }
            AnyFactor::Gate(gate) => {
                for (own, cost) in costs.iter_mut().enumerate() {
                    *cost += clamp.of(gate.cost_of((0..scope.len()).map(|place| (state_at(place, own), 2))));
                }
            }
        }
    }

    /// Sets the cost of each state of a variable beside the others' `states`, with no term above `ceiling`.
    #[inline]
    pub fn costs_beside(&self, variable: usize, states: &[usize], ceiling: f64, costs: &mut [f64]) {
        costs.iter_mut().zip(self.unary_of(variable)).for_each(|(cost, own)| *cost = own.min(ceiling));
        self.graph
            .links(variable)
            .iter()
            .for_each(|&link| self.add_line(link, states, ClampedCost::up_to(ceiling), costs));
    }

    /// Each variable's first state of least cost of its own.
    pub fn cheapest_states(&self) -> Vec<usize> {
        (0..self.graph.variables()).map(|variable| crate::math::cheapest(self.unary_of(variable))).collect()
    }

    /// This model with its weights in memory, since a search reads each many times.
    pub fn with_stored_weights(&self) -> Result<Self> {
        let Some(weights) = &self.tables.weights else { return Ok(self.clone()) };
        memory::require((8 * weights.count() + self.tables.bytes()) as f64, "the weights")?;
        let mut stored = self.clone();
        Arc::make_mut(&mut stored.tables).weights = Some(Arc::new(Stored::new(weights.iter().collect::<Vec<_>>())));
        Ok(stored)
    }

    /// This model with the tables that are bands stored as such, if all are for pairs of as many states.
    pub fn with_bands(&self) -> Self {
        let Some(states) = self.graph.values.common_length().filter(|&states| states > 2 && self.is_pairwise()) else {
            return self.clone();
        };
        let stored = |number| match self.tables.stored(number) {
            AnyFactor::Table(table) => Some(table),
            AnyFactor::Gate(_) => None,
        };
        let all = || (0..self.tables.extents.count()).flat_map(stored);
        let profile_of = |table: Table| {
            let is_plain = matches!(table, Table::Dense(_)) && table.entries() == states * states;
            is_plain.then(|| table.profile(&[states; 2])).flatten()
        };
        if !all().any(|table| profile_of(table).is_some()) {
            return self.clone();
        }
        let mut tables = Tables::default();
        for table in all() {
            let profile = profile_of(table);
            tables
                .push(profile.as_ref().map_or(table, |profile| Table::Banded(Banded { profile, states, weight: 1.0 })));
        }
        tables.usage = self.tables.usage.clone();
        tables.weights = self.tables.weights.clone();
        Self { tables: Arc::new(tables), ..self.clone() }
    }
}

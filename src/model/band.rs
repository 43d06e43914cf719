//! Pairwise tables that are declared by their form.

use super::arrays::edge_graph;
use super::{Banded, Boundary, FactorGraph, Graph, Model, Table, Tables, Usage, lattice_graph, validate};
use crate::error::{Result, fail};

/// A table for two variables with as many states, whose cost grows with the distance between those, up to a cap.
///
/// It is never stored in full, and a message takes time in proportion to the states times the distance to the cap.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Band {
    slope: f64,
    cap: f64,
}

impl Band {
    /// `cost` if the states differ, and else nothing.
    pub fn potts(cost: f64) -> Self {
        Self::truncated_linear(cost, 1.0)
    }

    /// `slope` times the distance between the states, or times `cap` if that is less.
    pub fn truncated_linear(slope: f64, cap: f64) -> Self {
        Self { slope, cap }
    }

    /// Stores it, and returns its number.
    pub(super) fn push_to(self, tables: &mut Tables, states: usize) -> Result<usize> {
        validate::states(states)?;
        if self.cap.is_nan() || self.cap < 0.0 || !self.slope.is_finite() {
            fail!(
                Input,
                "pairwise: the slope must be finite, and the cap at least 0; found {} and {}",
                self.slope,
                self.cap
            );
        }
        let reach = (self.cap.ceil() as usize).min(states - 1).max(1);
        let profile: Vec<f64> = (0..=reach).map(|distance| self.slope * self.cap.min(distance as f64)).collect();
        validate::costs(&profile).map_err(|error| error.at("pairwise"))?;
        let table = Table::Banded(Banded { profile: &profile, states, weight: 1.0 });
        // Two states have kernels of their own, which read plain tables.
        Ok(if states <= 2 { tables.push(Table::dense(&table.costs())) } else { tables.push(table) })
    }
}

impl Model {
    /// Like [`pairwise`](Self::pairwise), with one declared table for all edges.
    ///
    /// # Errors
    /// If the band is out of range, and as for [`pairwise`](Self::pairwise).
    pub fn banded(states: usize, unary: Vec<f64>, edges: &[[usize; 2]], band: Band) -> Result<Self> {
        validate::states(states)?;
        on(edge_graph(states, unary.len(), edges)?, states, unary, band)
    }

    /// Like [`lattice`](Self::lattice), with one declared table for all edges.
    ///
    /// # Errors
    /// If the band is out of range, and as for [`lattice`](Self::lattice).
    pub fn banded_lattice(sides: &[usize], periodic: bool, states: usize, unary: Vec<f64>, band: Band) -> Result<Self> {
        validate::states(states)?;
        on(lattice_graph(sides, Boundary::of(periodic), states)?, states, unary, band)
    }
}

fn on(graph: Graph, states: usize, unary: Vec<f64>, band: Band) -> Result<Model> {
    let mut tables = Tables::default();
    band.push_to(&mut tables, states)?;
    tables.usage = Usage::AllShareOne;
    let unary_length = graph.values.total();
    if unary.len() != unary_length {
        fail!(Input, "unary: expected {unary_length} entries, found {}", unary.len());
    }
    validate::costs(&unary).map_err(|error| error.at("unary"))?;
    Ok(Model::new(FactorGraph {
        graph: graph.into(),
        unary: unary.into(),
        tables: tables.into(),
        ..FactorGraph::default()
    }))
}

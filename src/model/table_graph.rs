//! The type of a factor graph without gates.

use std::ops::Deref;

use bytemuck::TransparentWrapper;

use super::{FactorGraph, Table};

/// A factor graph whose factors are all tables. Code that goes through a factor's entries takes this type.
#[derive(Clone, Debug, TransparentWrapper)]
#[repr(transparent)]
pub(crate) struct TableGraph(FactorGraph);

impl FactorGraph {
    /// This graph as a `TableGraph`, or `None` if it has a gate.
    pub fn as_tables(&self) -> Option<&TableGraph> {
        (!self.tables.has_gates()).then(|| TableGraph::wrap_ref(self))
    }
}

impl TableGraph {
    /// A factor's table before its weight.
    #[inline]
    pub fn unweighted(&self, factor: usize) -> Table<'_> {
        self.tables.unweighted(factor).expect("`as_tables` refuses gates")
    }

    /// A factor's table with its weight.
    #[inline]
    pub fn table(&self, factor: usize) -> Table<'_> {
        self.unweighted(factor).weighted(self.tables.weight_of(factor))
    }
}

impl Deref for TableGraph {
    type Target = FactorGraph;

    fn deref(&self) -> &FactorGraph {
        &self.0
    }
}

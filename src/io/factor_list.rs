//! A model as the plain list of factors that the text formats hold.

use std::io;

use crate::math;
use crate::model::{Table, TableGraph};

/// Costs beyond this have potentials that other programs would read as 0 or infinity.
const PORTABLE_COST: f64 = 600.0;
/// A constant that needs more factors than this is written with a long exponent instead.
const MAX_CONSTANT_FACTORS: f64 = 1e6;

/// Every variable's unary table, then the factors, then the constant as factors over no variables.
pub(super) struct FactorList<'a> {
    factor_graph: &'a TableGraph,
    constant_piece: [f64; 1],
    constant_pieces: usize,
}

/// What to take from a table's costs so that its largest potential is an ordinary number.
fn shift(costs: &[f64]) -> f64 {
    let least = math::least(costs);
    if least.is_finite() && least.abs() > PORTABLE_COST { least } else { 0.0 }
}

impl<'a> FactorList<'a> {
    pub fn new(factor_graph: &'a TableGraph) -> Self {
        let unary = (0..factor_graph.graph.variables()).map(|variable| shift(factor_graph.unary_of(variable)));
        let tables = (0..factor_graph.graph.factors()).map(|factor| shift(&factor_graph.table(factor).costs()));
        let constant = factor_graph.constant + unary.chain(tables).sum::<f64>();
        let needed = (constant.abs() / PORTABLE_COST).ceil();
        let pieces = if needed > MAX_CONSTANT_FACTORS { 1.0 } else { needed };
        Self { factor_graph, constant_piece: [constant / pieces], constant_pieces: pieces as usize }
    }

    pub fn len(&self) -> usize {
        self.factor_graph.graph.variables() + self.factor_graph.graph.factors() + self.constant_pieces
    }

    /// Visits each factor's scope and table.
    pub fn try_for_each(&self, mut visit: impl FnMut(&[u32], Table) -> io::Result<()>) -> io::Result<()> {
        let graph = &self.factor_graph.graph;
        let mut shifted = |scope: &[u32], table: Table| {
            let shift = shift(&table.costs());
            visit(scope, table.with_costs(&table.costs().iter().map(|cost| cost - shift).collect::<Vec<_>>()))
        };
        (0..graph.variables())
            .try_for_each(|variable| shifted(&[variable as u32], Table::dense(self.factor_graph.unary_of(variable))))?;
        let mut outcome = Ok(());
        graph.for_each_scope(0..graph.factors(), |factor, scope| {
            if outcome.is_ok() {
                outcome = shifted(scope, self.factor_graph.table(factor));
            }
        });
        outcome?;
        (0..self.constant_pieces).try_for_each(|_| visit(&[], Table::dense(&self.constant_piece)))
    }
}

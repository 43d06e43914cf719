//! The limit on formats that have no sparse tables, or that pad every variable to the same number of states.

use crate::error::{Result, fail};
use crate::model::{FactorGraph, TableGraph};

/// This many values may always be written,
const GRANTED: f64 = (1u64 << 28) as f64;
/// and more if they are at most this many times those that are stored.
const LARGEST_GROWTH: f64 = 16.0;

/// Fails if writing `stored` values would take too many. `instead` names a format that can hold them.
pub(super) fn check(written: f64, stored: usize, what: &str, instead: &str) -> Result<()> {
    let limit = GRANTED.max(LARGEST_GROWTH * stored as f64);
    if written > limit {
        fail!(
            Unsupported,
            "written out in full, {what} would have {written:.0} values, over the limit of {limit:.0}; use {instead}"
        );
    }
    Ok(())
}

/// The model with a table for each gate, since no format that we write has gates.
pub(super) fn of_gates(factor_graph: &FactorGraph) -> Result<TableGraph> {
    let arities = || factor_graph.gate_factors().map(|factor| factor_graph.graph.slots.length(factor));
    if arities().map(|arity| (arity as f64).exp2()).sum::<f64>() > GRANTED {
        let widest = arities().max().unwrap_or(0);
        fail!(
            Unsupported,
            "this format has only tables, and the logical factors, over up to {widest} variables, would take over {GRANTED} values"
        );
    }
    factor_graph.unrolled(|_| true)
}

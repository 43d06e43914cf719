//! One factor's sums, in the log domain.

use crate::engine::algebra;
use crate::model::{Factor, FactorGraph};

/// What the certificate needs to know of norm(-α C + Σ inputs).
pub(super) struct Summary {
    pub log_total: f64,
    pub log_marginals: Vec<f64>,
    pub energy: f64,
}

impl Summary {
    pub fn of(factor_graph: &FactorGraph, factor: usize, alpha: f64, inputs: &[f64]) -> Self {
        let mut log_marginals = vec![0.0; inputs.len()];
        let log_total =
            algebra::log_marginals(factor_graph, factor, alpha, inputs, f64::NEG_INFINITY, &mut log_marginals);
        let belief = algebra::belief(factor_graph, factor, alpha, inputs);
        Self { log_total, log_marginals, energy: factor_graph.tables.factor(factor).energy(&belief) }
    }
}

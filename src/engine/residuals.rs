//! The terms of the residuals.
//!
//! ```text
//! primal = Σ slots KL(q || the factor's marginal)
//! dual   = Σ factors KL(Q || norm(-C + Σ λ)) + Σ variables KL(q || norm(s / (d - 1))),   s = c + Σ λ
//! ```

use super::algebra::quantum_log_joint;
use crate::model::{Factor, FactorGraph, Kind};

/// A factor's term of the dual residual.
pub(crate) fn factor_dual(
    factor_graph: &FactorGraph,
    factor: usize,
    alpha: f64,
    potentials: &[f64],
    multipliers: &[f64],
) -> f64 {
    if factor_graph.kind == Kind::Classical {
        return factor_graph.tables.factor(factor).divergence(
            &factor_graph.graph.shape_of(factor),
            alpha,
            potentials,
            multipliers,
        );
    }
    let mut held = quantum_log_joint(factor_graph, factor, alpha, potentials);
    let mut implied = quantum_log_joint(factor_graph, factor, 1.0, multipliers);
    factor_graph.kind.normalise(&mut held);
    factor_graph.kind.normalise(&mut implied);
    factor_graph.kind.divergence(&held, &implied)
}

/// A variable's term of the dual residual.
///
/// Only quantum models keep their leaves. There s must be constant, which KL(q || norm(log q - s)) tests.
pub(crate) fn variable_dual(kind: Kind, log_belief: &[f64], stress: &[f64], degree: f64) -> f64 {
    let target = |(log, stress): (&f64, &f64)| if degree == 1.0 { log - stress } else { stress / (degree - 1.0) };
    let mut implied: Vec<f64> = log_belief.iter().zip(stress).map(target).collect();
    kind.normalise(&mut implied);
    kind.divergence(log_belief, &implied)
}

pub(crate) fn largest_in_size(values: &[f64]) -> f64 {
    values.iter().map(|value| value.abs()).fold(0.0, crate::math::worst)
}

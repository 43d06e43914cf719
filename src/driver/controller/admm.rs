//! `badmm` and `badmm-linear`: the paper's rule for the penalty, and a guard against cycling.

use super::Reading;
use crate::engine::{Algorithm, Step};

/// The penalty moves when one residual is this many times the other,
const IMBALANCE: f64 = 5.0;
/// by this factor,
const ADJUSTMENT: f64 = 1.2;
/// and within these limits.
const LEAST_PENALTY: f64 = 1e-3;
const LARGEST_PENALTY: f64 = 1e3;
/// A run that stalls with a primal residual above this is taken to be cycling.
const CYCLING_RESIDUAL: f64 = 1e-3;
/// When the ADMM cycles, its penalty and the penalty's floor rise by this factor, and to at least `SAFE_PENALTY`.
const CYCLE_BREAKER: f64 = 1.5;
pub(super) const SAFE_PENALTY: f64 = 1.0;
/// Below 1, a step is unstable at a factor that hardly ties its variables, as a wide gate does.
const LEAST_PENALTY_WITH_GATES: f64 = 2.0;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Admm {
    pub algorithm: Algorithm,
    pub penalty: f64,
    pub penalty_floor: f64,
}

impl Admm {
    pub fn new(algorithm: Algorithm, penalty: f64) -> Self {
        Self { algorithm, penalty, penalty_floor: LEAST_PENALTY }
    }

    pub fn step(&self) -> Step {
        Step { penalty: self.penalty, ..Step::PLAIN }
    }

    pub(super) fn steer(&mut self, reading: &Reading) {
        let residuals = reading.residuals;
        if residuals.primal < residuals.dual / IMBALANCE {
            self.penalty = (self.penalty / ADJUSTMENT).max(self.penalty_floor);
        } else if residuals.primal > IMBALANCE * residuals.dual {
            self.penalty = (self.penalty * ADJUSTMENT).min(LARGEST_PENALTY);
        }
        if reading.window.has_just_stalled() && residuals.primal > CYCLING_RESIDUAL {
            self.penalty = (CYCLE_BREAKER * self.penalty).clamp(SAFE_PENALTY, LARGEST_PENALTY);
            self.penalty_floor = self.penalty;
        }
        if reading.has_gates {
            self.penalty = self.penalty.max(LEAST_PENALTY_WITH_GATES);
        }
    }
}

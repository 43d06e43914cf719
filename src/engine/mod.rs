//! What all back ends share. An engine advances its state and measures it, and decides nothing.

pub(crate) mod algebra;
mod algorithm;
mod annealer;
pub(crate) mod chains;
mod duals;
mod listing;
pub(crate) mod min_sum;
mod problem;
pub(crate) mod residuals;
mod slot_sums;
mod state;
mod strength;

pub(crate) use algorithm::{Algorithm, DOUBLE_LOOP_INNER_STEPS, Update};
pub(crate) use annealer::Annealer;
pub(crate) use duals::{Ascent, DualValues, Duals, FORBIDDEN_IN_UNITS, portion};
pub(crate) use listing::{LaneBits, Listing};
pub(crate) use problem::{Problem, SpinTable};
pub(crate) use slot_sums::{add_up_layers, add_up_slots};
pub(crate) use state::{Form, SlotArray, State};
pub(crate) use strength::{strength_of, strength_of_factor, strengths};

use crate::error::Result;
use crate::math::worst;
pub(crate) use crate::model::CHUNK;

/// The coefficients of one iteration. Each method reads its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Step {
    /// ρ, of the ADMM solvers.
    pub penalty: f64,
    /// γ, of the relaxed sweep.
    pub relaxation: f64,
    /// A variable's inertia is γ min(d - 1, its strength), and its strength counts as at least this.
    pub least_strength: f64,
    /// A relaxed sweep expects its messages to change again by this fraction of their last change, or by the fraction
    /// of its belief that the variable keeps if that is less. It damps the swings of frustrated loops.
    pub anticipation: f64,
    /// The fraction of the old message that belief propagation keeps.
    pub damping: f64,
    /// τ, of `badmm-exact`.
    pub belief_floor: f64,
}

impl Step {
    /// ρ = 1, an inertia of d - 1, and no anticipation, damping or floor.
    pub const PLAIN: Self = Self {
        penalty: 1.0,
        relaxation: 1.0,
        least_strength: 1e30,
        anticipation: 0.0,
        damping: 0.0,
        belief_floor: 0.0,
    };

    /// This step without momentum where entries are forbidden: a message can then leap to its floor and back, which is
    /// no trend.
    pub fn fitted_to(self, problem: &Problem) -> Self {
        Self { anticipation: if problem.has_zeros { 0.0 } else { self.anticipation }, ..self }
    }

    /// The weight α of the costs in log Q, after a linearised step on factors with this many variables.
    pub fn next_alpha(&self, alpha: f64, arity: usize) -> f64 {
        let inertia = arity as f64 * self.penalty;
        (1.0 + inertia * alpha) / (1.0 + inertia)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Residuals {
    pub primal: f64,
    pub dual: f64,
    pub largest_multiplier: f64,
}

impl Residuals {
    pub fn join(self, other: Self) -> Self {
        Self {
            primal: self.primal + other.primal,
            dual: self.dual + other.dual,
            largest_multiplier: worst(self.largest_multiplier, other.largest_multiplier),
        }
    }

    pub fn worse(&self) -> f64 {
        worst(self.primal, self.dual)
    }

    pub fn have_diverged(&self, problem: &Problem) -> bool {
        !(self.worse().is_finite() && self.largest_multiplier <= problem.multiplier_limit())
    }
}

pub(crate) trait Engine: Send {
    /// The kernel family's name.
    fn kernels(&self) -> &'static str;

    /// Takes over a state, with every variable active.
    fn load(&mut self, state: &State) -> Result<()>;

    /// Takes the unary costs of a problem whose factors are the same.
    fn set_unary(&mut self, problem: &Problem) -> Result<()>;

    fn advance(&mut self, step: &Step, iterations: u64) -> Result<()>;

    /// The residuals of all that this rank owns.
    ///
    /// With a `threshold`, relaxed sweeps from here on may skip a variable unless it or a neighbour
    /// has larger terms of the residuals than that. Without one, they skip nothing.
    fn measure(&mut self, threshold: Option<f64>) -> Result<Residuals>;

    /// The fraction of its own variables that a sweep updates.
    fn active_fraction(&self) -> f64 {
        1.0
    }

    /// The beliefs of copies may be missing.
    fn state(&mut self) -> Result<State<'_>>;

    /// The state, whose slots come from a device only as they are read. If that fails they are wrong, so nothing that
    /// was made of them counts until `confirm_reads` has passed.
    fn streamed_state(&mut self) -> Result<State<'_>> {
        self.state()
    }

    fn confirm_reads(&self) -> Result<()> {
        Ok(())
    }

    /// Waits for all work. Returns its time since the last call, if the device can time itself.
    fn lap(&mut self) -> Result<Option<f64>> {
        Ok(None)
    }
}

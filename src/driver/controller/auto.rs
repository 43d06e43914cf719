//! `auto`: relaxed sweeps and the ADMM in turn, since each converges on models where the other does not.

use super::admm::SAFE_PENALTY;
use super::{Admm, Reading, Window};
use crate::engine::{Algorithm, Step, Update};

/// Slow, and it leads to a low free energy.
const SAFE_RELAXATION: f64 = 1.0;
/// Belief propagation, which is quick where it works.
const BOLD_RELAXATION: f64 = 0.0;
/// A few variables that go round in circles get twice the relaxation with each stalled window, up to this.
const LARGEST_RELAXATION: f64 = 4.0;
const ANTICIPATION: f64 = 0.5;
/// The relaxation is lowered only once the residual is below this for each variable,
const CALM_RESIDUAL: f64 = 1e-2;
/// at first by this factor,
const QUICK_DESCENT: f64 = 0.5;
/// and by this one once it has overshot.
const CAREFUL_DESCENT: f64 = 0.95;
/// With fewer variables, settling in a higher minimum at one place shows in the free energy. Such a model keeps the full
/// relaxation until it is this calm.
const SMALL_MODEL: usize = 10_000;
const CALM_RESIDUAL_IF_SMALL: f64 = 1e-3;
/// A model whose first measurement is below this for each variable is easy, and needs no relaxation.
const EASY_RESIDUAL: f64 = 1e-6;
/// When the residual rises, the relaxation rises by this factor, and to at least `LEAST_AFTER_RETREAT`.
const RETREAT: f64 = 1.5;
const LEAST_AFTER_RETREAT: f64 = 0.4;
/// What the residual may fall by between measurements, until a second one shows it.
const HOPED_RATE: f64 = 1e-4;
/// All resting variables together hold at most this fraction of the tolerance. A threshold that followed the residual down
/// would wake them again and again.
const RESTING_FRACTION: f64 = 0.3;
/// Stalled windows in a row that end the first stage. The number doubles with each stage, up to `MOST_DOUBLINGS` times.
const PATIENCE: u32 = 3;
const MOST_DOUBLINGS: u32 = 10;
/// After this many stages, a blow-up ends the run.
const STAGES_WITH_RESTARTS: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stage {
    /// The relaxation starts safe, and feels for the least value that keeps the residual falling.
    AdaptiveSweeps,
    FirstAdmm,
    /// Both safe methods have stalled once, and on some hard constraints the bold one does not.
    BoldSweeps,
    LaterAdmm,
    SafeSweeps,
}

impl Stage {
    pub fn next(self) -> Self {
        match self {
            Self::AdaptiveSweeps => Self::FirstAdmm,
            Self::FirstAdmm => Self::BoldSweeps,
            Self::BoldSweeps | Self::SafeSweeps => Self::LaterAdmm,
            Self::LaterAdmm => Self::SafeSweeps,
        }
    }

    pub fn update(self) -> Update {
        match self {
            Self::AdaptiveSweeps | Self::BoldSweeps | Self::SafeSweeps => Update::Sweep,
            Self::FirstAdmm | Self::LaterAdmm => Update::Admm,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Auto {
    pub stage: Stage,
    pub stages_done: u32,
    pub admm: Admm,
    pub relaxation: f64,
    /// The most that it rises to.
    pub ceiling: f64,
    /// Whether lowering the relaxation has ever made the residual rise.
    pub has_overshot: bool,
    pub last_residual: Option<f64>,
    /// A variable may rest while its terms of the residuals are below this threshold.
    pub threshold: Option<f64>,
}

impl Auto {
    pub fn new() -> Self {
        Self {
            stage: Stage::AdaptiveSweeps,
            stages_done: 0,
            admm: Admm::new(Algorithm::Common(Update::Admm), SAFE_PENALTY),
            relaxation: SAFE_RELAXATION,
            ceiling: SAFE_RELAXATION,
            has_overshot: false,
            last_residual: None,
            threshold: None,
        }
    }

    /// The policy of a run that wants an allowed state soon, and not a low free energy.
    pub fn bold() -> Self {
        Self { relaxation: BOLD_RELAXATION, ..Self::new() }
    }

    /// Weak factors need little inertia. Only the full amount is sure to descend, so a run that has stalled gets that.
    pub(super) fn step(&self, window: &Window) -> Step {
        let plain = Step { relaxation: self.relaxation, ..self.admm.step() };
        if self.stage != Stage::AdaptiveSweeps {
            return plain;
        }
        let least_strength = if window.stalls == 0 { 0.0 } else { plain.least_strength };
        Step { least_strength, anticipation: ANTICIPATION, ..plain }
    }

    pub(super) fn steer(&mut self, reading: &Reading) {
        self.relaxation = match self.stage {
            Stage::FirstAdmm | Stage::LaterAdmm => return self.admm.steer(reading),
            Stage::AdaptiveSweeps => self.adapted_relaxation(reading),
            Stage::BoldSweeps => BOLD_RELAXATION,
            Stage::SafeSweeps => SAFE_RELAXATION,
        };
        // Once the engine's own test passes and the certificate fails, the cause is out of its sight, so none may rest.
        let residual = reading.residual;
        let left_aside = RESTING_FRACTION * reading.tolerance;
        self.threshold =
            (residual >= reading.tolerance).then_some(left_aside / (reading.dual_weight * reading.variables as f64));
    }

    fn adapted_relaxation(&mut self, reading: &Reading) -> f64 {
        let residual = reading.residual;
        let has_risen = self.last_residual.is_some_and(|last| residual >= last);
        let is_first = self.last_residual.replace(residual).is_none();
        let calm = if reading.variables < SMALL_MODEL { CALM_RESIDUAL_IF_SMALL } else { CALM_RESIDUAL };
        if reading.window.has_just_stalled() && reading.is_local {
            self.ceiling = (2.0 * self.ceiling).min(LARGEST_RELAXATION);
        }
        if reading.window.stalls > 0 {
            self.ceiling
        } else if has_risen {
            self.has_overshot = true;
            (RETREAT * self.relaxation).clamp(LEAST_AFTER_RETREAT, self.ceiling)
        } else if is_first && residual < EASY_RESIDUAL * reading.variables as f64 {
            BOLD_RELAXATION
        } else if residual < calm * reading.variables as f64 {
            self.relaxation * if self.has_overshot { CAREFUL_DESCENT } else { QUICK_DESCENT }
        } else {
            self.relaxation
        }
    }

    /// Whether half as many sweeps as the last should reach the tolerance.
    pub fn is_nearly_there(&self, residual: f64, tolerance: f64) -> bool {
        let rate = self.last_residual.map_or(HOPED_RATE, |last| residual / last);
        self.stage == Stage::AdaptiveSweeps && residual > tolerance && residual * rate.sqrt() < tolerance
    }

    /// Forgets the earlier residuals, which say nothing once residuals are weighed anew.
    pub fn forget_residuals(&mut self) {
        self.last_residual = None;
        self.has_overshot = false;
    }

    pub fn is_out_of_patience(&self, window: &Window) -> bool {
        window.stalls >= PATIENCE << self.stages_done.min(MOST_DOUBLINGS)
    }

    pub fn may_restart(&self) -> bool {
        self.stages_done < STAGES_WITH_RESTARTS
    }

    pub fn enter_next_stage(&mut self) {
        *self = Self { stage: self.stage.next(), stages_done: self.stages_done + 1, ..Self::new() };
    }
}

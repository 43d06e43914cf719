//! A checkpoint's header as it is stored, and its translation to and from the types that run.
//!
//! The stored types belong to the format. They change only with its version.

use serde::{Deserialize, Serialize};

use super::Fingerprint;
use crate::driver::Method;
use crate::driver::controller::{Admm, Auto, Controller, Fixed, Policy, Precision, Stage, Window};
use crate::engine::{Algorithm, Form, SlotArray, Step, Update};
use crate::monitor::Measurement;

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub model: Fingerprint,
    /// Version 1 has none.
    #[serde(default)]
    pub core: Option<StoredCore>,
    /// Whether the run had converged, with nothing more to try. Version 1 does not say.
    #[serde(default)]
    pub finished: bool,
    pub course: StoredCourse,
    pub history: Vec<StoredMeasurement>,
    pub form: StoredForm,
    pub alpha: f64,
    pub value_bytes: usize,
    pub belief_values: usize,
    pub slot_values: usize,
    pub fields: Vec<StoredArray>,
}

/// What presolve had left of the model, which is what the state belongs to.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct StoredCore {
    pub fingerprint: Fingerprint,
    /// The core's states among all the model's, as runs of a start and an end.
    pub states: Vec<[usize; 2]>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum StoredForm {
    Full,
    LogOdds,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum StoredArray {
    Multipliers,
    Potentials,
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredMeasurement {
    iteration: u64,
    primal_residual: f64,
    dual_residual: f64,
    free_energy: Option<f64>,
}

/// The controller of any method. A method leaves the fields that it has no use for at their defaults.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct StoredCourse {
    requested: String,
    /// The solver that runs now.
    method: String,
    precise: bool,
    iteration: u64,
    next_check: u64,
    step: StoredStep,
    threshold: Option<f64>,
    penalty_floor: f64,
    /// The stages that `auto` has left behind.
    changes: u32,
    has_overshot: bool,
    last_residual: Option<f64>,
    window: StoredWindow,
    rejections: u32,
    next_certificate: u64,
    /// Version 1 has neither of these.
    #[serde(default)]
    dual_weight: Option<f64>,
    #[serde(default)]
    relaxation_ceiling: Option<f64>,
}

#[derive(Default, Serialize, Deserialize)]
struct StoredStep {
    penalty: f64,
    relaxation: f64,
    damping: f64,
    belief_floor: f64,
}

#[derive(Default, Serialize, Deserialize)]
struct StoredWindow {
    work: f64,
    best: Option<f64>,
    previous_best: Option<f64>,
    stalls: u32,
}

impl From<Form> for StoredForm {
    fn from(form: Form) -> Self {
        match form {
            Form::Full => Self::Full,
            Form::LogOdds => Self::LogOdds,
        }
    }
}

impl From<StoredForm> for Form {
    fn from(form: StoredForm) -> Self {
        match form {
            StoredForm::Full => Self::Full,
            StoredForm::LogOdds => Self::LogOdds,
        }
    }
}

impl From<StoredArray> for SlotArray {
    fn from(array: StoredArray) -> Self {
        match array {
            StoredArray::Multipliers => Self::Multipliers,
            StoredArray::Potentials => Self::Potentials,
        }
    }
}

impl From<&Measurement> for StoredMeasurement {
    fn from(&Measurement { iteration, primal_residual, dual_residual, free_energy }: &Measurement) -> Self {
        Self { iteration, primal_residual, dual_residual, free_energy }
    }
}

impl From<&StoredMeasurement> for Measurement {
    fn from(&StoredMeasurement { iteration, primal_residual, dual_residual, free_energy }: &StoredMeasurement) -> Self {
        Self { iteration, primal_residual, dual_residual, free_energy }
    }
}

impl StoredCourse {
    pub fn of(controller: &Controller) -> Self {
        let Step { penalty, relaxation, damping, belief_floor, .. } = controller.step();
        let Window { work, best, previous_best, stalls } = controller.window;
        let common = Self {
            requested: controller.requested.to_string(),
            method: Method::of(controller.algorithm()).to_string(),
            precise: controller.precision == Precision::Double,
            iteration: controller.iteration,
            next_check: controller.next_check,
            step: StoredStep { penalty, relaxation, damping, belief_floor },
            window: StoredWindow { work, best, previous_best, stalls },
            rejections: controller.rejections,
            next_certificate: controller.next_certificate,
            dual_weight: Some(controller.dual_weight),
            ..Self::default()
        };
        match &controller.policy {
            Policy::Fixed(_) => common,
            Policy::Admm(admm) => Self { penalty_floor: admm.penalty_floor, ..common },
            Policy::Auto(auto) => Self {
                penalty_floor: auto.admm.penalty_floor,
                threshold: auto.threshold,
                changes: auto.stages_done,
                relaxation_ceiling: Some(auto.ceiling),
                has_overshot: auto.has_overshot,
                last_residual: auto.last_residual,
                ..common
            },
        }
    }

    /// The controller that was stored, or `None` if no run could have stored this.
    pub fn restore(&self) -> Option<Controller> {
        let requested: Method = self.requested.parse().ok()?;
        let StoredWindow { work, best, previous_best, stalls } = self.window;
        let controller = Controller {
            requested,
            precision: if self.precise { Precision::Double } else { Precision::Device },
            iteration: self.iteration,
            next_check: self.next_check,
            policy: self.policy(requested)?,
            window: Window { work, best, previous_best, stalls },
            rejections: self.rejections,
            next_certificate: self.next_certificate,
            dual_weight: self.dual_weight.unwrap_or(1.0),
        };
        (self.next_check > self.iteration).then_some(controller)
    }

    fn policy(&self, requested: Method) -> Option<Policy> {
        let StoredStep { penalty, relaxation, damping, belief_floor } = self.step;
        let fixed = |algorithm| {
            Policy::Fixed(Fixed { algorithm, step: Step { penalty, relaxation, damping, belief_floor, ..Step::PLAIN } })
        };
        let admm = |algorithm| Admm { algorithm, penalty, penalty_floor: self.penalty_floor };
        let plain_admm = admm(Algorithm::Common(Update::Admm));
        // A run of `auto` that began with the ADMM never leaves it.
        let began_with_sweeps = self.changes > 0 || self.method.parse().ok() == Some(Method::RelaxedBp);
        Some(match requested {
            Method::Auto if began_with_sweeps => Policy::Auto(Auto {
                stage: stage_after(self.changes),
                stages_done: self.changes,
                admm: plain_admm,
                relaxation,
                ceiling: self.relaxation_ceiling.unwrap_or(1.0).max(1.0),
                has_overshot: self.has_overshot,
                last_residual: self.last_residual,
                threshold: self.threshold,
            }),
            Method::Auto | Method::Badmm => Policy::Admm(plain_admm),
            Method::BadmmLinear => Policy::Admm(admm(Algorithm::LinearAdmm)),
            Method::BadmmExact => fixed(Algorithm::ExactAdmm),
            Method::Bp => fixed(Algorithm::Common(Update::Propagation)),
            Method::BpSequential => fixed(Algorithm::SequentialPropagation),
            Method::RelaxedBp => fixed(Algorithm::Common(Update::Sweep)),
            Method::Cccp => fixed(Algorithm::DoubleLoop),
            Method::Exact => return None,
        })
    }
}

/// The format names `auto`'s stage by the number before it.
fn stage_after(changes: u32) -> Stage {
    match changes {
        0 => Stage::AdaptiveSweeps,
        1 => Stage::FirstAdmm,
        2 => Stage::BoldSweeps,
        _ if changes % 2 == 1 => Stage::LaterAdmm,
        _ => Stage::SafeSweeps,
    }
}

//! When to measure, how to steer, and when to change algorithm or precision.
//!
//! Everything that decides a run's path is in `Controller`, so a checkpoint that stores it resumes exactly.

mod admm;
mod auto;
mod fixed;
mod window;

pub(super) use admm::Admm;
pub(super) use auto::{Auto, Stage};
pub(super) use fixed::Fixed;
pub(super) use window::Window;

use super::{Method, Settings};
use crate::certificate::Certificate;
use crate::engine::{Algorithm, DOUBLE_LOOP_INNER_STEPS, Problem, Residuals, Step, Update};
use crate::error::{Result, fail};
use crate::note::Note;

const CHECK_INTERVAL: u64 = 10;
/// Sweeps over few variables get a measurement for this much work, in whole sweeps,
const SWEEPS_PER_CHECK: f64 = 4.0;
/// but at least this often.
const LONGEST_CHECK_INTERVAL: u64 = 20;
/// However few variables a sweep updates, it counts as this fraction of a whole one.
const LEAST_WORK: f64 = 0.25;
const ITERATION_LIMIT: u64 = 10_000;
const AUTO_ITERATION_LIMIT: u64 = 200_000;

/// After this many certificates have failed, each further one puts the next off for longer.
const PROMPT_CERTIFICATES: u32 = 3;
/// After this many, the engine's own test is taken to be blinded by rounding.
const CERTIFICATES_BEFORE_DOUBLE: u32 = 10;
/// The error of an f32 log, for each unit of its size.
const SINGLE_ROUNDING: f64 = 3e-8;
/// Logs are about this large even where costs are small.
const LEAST_LOG_SIZE: f64 = 8.0;
/// After this many stalled windows in a row, a residual this many times the rounding noise is put down to it too.
const LONG_STALL: u32 = 10;
const LONG_STALL_ALLOWANCE: f64 = 100.0;
/// A larger residual is never put down to rounding.
const LARGEST_ROUNDING_RESIDUAL: f64 = 1e-3;

/// The message gap at a hub may be this many times the root of the tolerance.
const HUB_GAP_PER_ROOT_TOLERANCE: f64 = 0.25;
/// When it is larger, the run aims for a dual residual this many times below the one that should just do.
const HUB_MARGIN: f64 = 2.0;
/// At this weight, a dual residual below the tolerance leaves no hub's gap above its limit.
const LARGEST_WEIGHT_PER_SQUARED_DEGREE: f64 = 16.0;

/// What the driver must do before it goes on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Transition {
    Continue,
    /// The algorithm or the precision changed: hand the state to another engine.
    HandOver,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Precision {
    /// Whatever the device has.
    Device,
    /// f64, on the reference path.
    Double,
}

/// A measurement, with what a method needs to judge it.
struct Reading<'a> {
    residuals: &'a Residuals,
    /// The worse of them, with the dual at its weight.
    residual: f64,
    dual_weight: f64,
    window: &'a Window,
    /// Whether few variables are awake.
    is_local: bool,
    has_gates: bool,
    variables: usize,
    tolerance: f64,
}

/// The part of the control that differs between methods.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Policy {
    Fixed(Fixed),
    Admm(Admm),
    Auto(Auto),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Controller {
    pub requested: Method,
    pub precision: Precision,
    pub iteration: u64,
    pub next_check: u64,
    pub(super) policy: Policy,
    pub(super) window: Window,
    /// Certificates that failed although the engine's own test passed, and when to try the next.
    pub(super) rejections: u32,
    pub(super) next_certificate: u64,
    /// How many times its size the dual residual counts for. Hubs raise it above 1.
    pub(super) dual_weight: f64,
}

impl Policy {
    fn of(settings: &Settings, problem: &Problem) -> Result<Self> {
        let step = settings.step();
        let fixed = |algorithm| Self::Fixed(Fixed { algorithm, step });
        let admm = |algorithm| Self::Admm(Admm::new(algorithm, step.penalty));
        Ok(match settings.method {
            Method::Auto if settings.sweeps_first(problem) && settings.until_feasible => Self::Auto(Auto::bold()),
            Method::Auto if settings.sweeps_first(problem) => Self::Auto(Auto::new()),
            Method::Auto | Method::Badmm => admm(Algorithm::Common(Update::Admm)),
            Method::BadmmLinear => admm(Algorithm::LinearAdmm),
            Method::BadmmExact => fixed(Algorithm::ExactAdmm),
            Method::Bp => fixed(Algorithm::Common(Update::Propagation)),
            Method::BpSequential => fixed(Algorithm::SequentialPropagation),
            Method::RelaxedBp => fixed(Algorithm::Common(Update::Sweep)),
            Method::Cccp => fixed(Algorithm::DoubleLoop),
            Method::Exact => fail!(Unsupported, "the solver exact does not iterate"),
        })
    }

    fn algorithm(&self) -> Algorithm {
        match self {
            Self::Fixed(fixed) => fixed.algorithm,
            Self::Admm(admm) => admm.algorithm,
            Self::Auto(auto) => Algorithm::Common(auto.stage.update()),
        }
    }
}

impl Controller {
    /// A run that has done `iteration` iterations already, under some other control.
    pub fn new(settings: &Settings, problem: &Problem, iteration: u64) -> Result<Self> {
        let policy = Policy::of(settings, problem)?;
        Ok(Self {
            requested: settings.method,
            precision: Precision::Device,
            iteration,
            next_check: iteration + first_interval(policy.algorithm()),
            policy,
            window: Window::default(),
            rejections: 0,
            next_certificate: 0,
            dual_weight: 1.0,
        })
    }

    /// This controller, after other iterations have brought the count to `iteration`.
    pub fn continued_at(self, iteration: u64) -> Self {
        Self { iteration, next_check: iteration + (self.next_check - self.iteration), ..self }
    }

    /// The state of the last run is near this one's answer, so `auto` looks at it sooner.
    pub fn expect_little_to_do(&mut self) {
        if let Policy::Auto(_) = self.policy {
            self.next_check = self.iteration + CHECK_INTERVAL / 2;
        }
    }

    /// What runs now.
    pub fn algorithm(&self) -> Algorithm {
        self.policy.algorithm()
    }

    pub fn step(&self) -> Step {
        match &self.policy {
            Policy::Fixed(fixed) => fixed.step,
            Policy::Admm(admm) => admm.step(),
            Policy::Auto(auto) => auto.step(&self.window),
        }
    }

    /// A variable may rest while its terms of the residuals are below this threshold.
    pub fn threshold(&self) -> Option<f64> {
        match &self.policy {
            Policy::Fixed(_) | Policy::Admm(_) => None,
            Policy::Auto(auto) => auto.threshold,
        }
    }

    pub fn default_iteration_limit(&self) -> u64 {
        if self.requested == Method::Auto { AUTO_ITERATION_LIMIT } else { ITERATION_LIMIT }
    }

    pub fn wants_certificate(&self, residuals: &Residuals, tolerance: f64) -> bool {
        self.weighted(residuals) < tolerance && self.iteration >= self.next_certificate
    }

    fn weighted(&self, residuals: &Residuals) -> f64 {
        Residuals { dual: self.dual_weight * residuals.dual, ..*residuals }.worse()
    }

    /// Whether a certificate shows convergence. If not, plans the next.
    pub fn accepts(&mut self, certificate: &Certificate, problem: &Problem, tolerance: f64) -> bool {
        if !certificate.passes(problem, tolerance) {
            self.certificate_failed();
            return false;
        }
        let excess = certificate.hub_gap / (HUB_GAP_PER_ROOT_TOLERANCE * tolerance.sqrt());
        if excess < 1.0 || self.follows_the_papers_rule() {
            return true;
        }
        // The dual residual goes with the square of the gap.
        let needed = tolerance / certificate.residuals.dual.max(f64::MIN_POSITIVE) * excess.powi(2);
        self.dual_weight = (HUB_MARGIN * needed.max(self.dual_weight))
            .min(problem.largest_degree.pow(2) as f64 * LARGEST_WEIGHT_PER_SQUARED_DEGREE);
        self.certificate_failed();
        self.window = Window::default();
        if let Policy::Auto(auto) = &mut self.policy {
            auto.forget_residuals();
        }
        false
    }

    fn follows_the_papers_rule(&self) -> bool {
        match self.requested {
            Method::Auto | Method::RelaxedBp | Method::Exact => false,
            Method::Badmm
            | Method::BadmmExact
            | Method::BadmmLinear
            | Method::Bp
            | Method::BpSequential
            | Method::Cccp => true,
        }
    }

    /// Takes the coefficients that the user gave for a resumed run. Returns a note if one must go on as saved.
    pub fn adopt(&mut self, settings: &Settings) -> Option<Note> {
        match &mut self.policy {
            Policy::Fixed(fixed) => {
                fixed.step = settings.overriding(fixed.step);
                None
            }
            Policy::Admm(Admm { penalty, .. }) | Policy::Auto(Auto { admm: Admm { penalty, .. }, .. }) => {
                settings.rho.map(|_| Note::PenaltyResumed(*penalty))
            }
        }
    }

    /// Certificates grow rarer while they keep failing, so that they do not take all the time.
    fn certificate_failed(&mut self) {
        self.rejections += 1;
        self.next_certificate = self.iteration + u64::from(self.rejections.saturating_sub(PROMPT_CERTIFICATES));
    }

    /// Steers by the latest measurement, and plans the next.
    pub fn steer(
        &mut self,
        residuals: &Residuals,
        active_fraction: f64,
        problem: &Problem,
        tolerance: f64,
    ) -> Transition {
        let residual = self.weighted(residuals);
        let is_nearly_there = matches!(&self.policy, Policy::Auto(auto) if auto.is_nearly_there(residual, tolerance));
        let interval = interval(self.algorithm(), active_fraction) / if is_nearly_there { 2 } else { 1 };
        self.window.record(residual, interval as f64 * active_fraction.max(LEAST_WORK));
        self.next_check = self.iteration + interval;
        let reading = Reading {
            residuals,
            residual,
            dual_weight: self.dual_weight,
            window: &self.window,
            is_local: active_fraction < LEAST_WORK,
            has_gates: problem.has_gates,
            variables: problem.subdomain.whole.variables,
            tolerance,
        };
        match &mut self.policy {
            Policy::Fixed(_) => {}
            Policy::Admm(admm) => admm.steer(&reading),
            Policy::Auto(auto) => auto.steer(&reading),
        }
        if self.precision == Precision::Device
            && self.is_held_up_by_rounding(residuals, active_fraction, problem, tolerance)
        {
            self.precision = Precision::Double;
            return Transition::HandOver;
        }
        if let Policy::Auto(auto) = &mut self.policy
            && auto.is_out_of_patience(&self.window)
        {
            auto.enter_next_stage();
            self.window = Window::default();
            return Transition::HandOver;
        }
        Transition::Continue
    }

    fn is_held_up_by_rounding(
        &self,
        residuals: &Residuals,
        active_fraction: f64,
        problem: &Problem,
        tolerance: f64,
    ) -> bool {
        // Resting variables are within the tolerance, so only the rounding of those that are awake can hold a run up.
        let slots = active_fraction * problem.subdomain.whole.slots as f64;
        // About a hundred times the least residual that f32 can reach.
        let noise = slots * (SINGLE_ROUNDING * problem.scale.max(LEAST_LOG_SIZE)).powi(2);
        let allowance = if self.window.stalls >= LONG_STALL { LONG_STALL_ALLOWANCE } else { 1.0 };
        let is_noise = residuals.worse() < (allowance * noise).min(LARGEST_ROUNDING_RESIDUAL);
        let is_blind = self.rejections >= CERTIFICATES_BEFORE_DOUBLE && self.weighted(residuals) < tolerance;
        (self.window.has_just_stalled() && is_noise) || is_blind
    }

    /// After a blow-up: returns whether to start again with another algorithm.
    pub fn recovers(&mut self) -> bool {
        let Policy::Auto(auto) = &mut self.policy else { return false };
        if !auto.may_restart() {
            return false;
        }
        auto.enter_next_stage();
        self.window = Window::default();
        self.next_check = self.iteration + CHECK_INTERVAL;
        true
    }
}

/// The iterations between measurements.
fn interval(algorithm: Algorithm, active_fraction: f64) -> u64 {
    match algorithm {
        Algorithm::Common(Update::Propagation) | Algorithm::SequentialPropagation => 1,
        Algorithm::DoubleLoop => DOUBLE_LOOP_INNER_STEPS,
        Algorithm::Common(Update::Sweep) => {
            ((SWEEPS_PER_CHECK / active_fraction) as u64).clamp(CHECK_INTERVAL, LONGEST_CHECK_INTERVAL)
        }
        Algorithm::Common(Update::Admm) | Algorithm::ExactAdmm | Algorithm::LinearAdmm => CHECK_INTERVAL,
    }
}

/// The paper measures the ADMM after iterations 1, 11, 21 and so on.
fn first_interval(algorithm: Algorithm) -> u64 {
    if algorithm.has_potentials() { 1 } else { interval(algorithm, 1.0) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Model;

    #[test]
    fn a_stall_is_put_down_to_rounding_only_if_the_variables_that_are_awake_could_round_that_much() {
        let problem = Problem::new(Model::load("spin-glass:100x100,sigma=1").unwrap().factor_graph);
        let residuals = Residuals { primal: 1e-9, dual: 1e-9, largest_multiplier: 1.0 };
        let precision_after_a_stall = |active_fraction: f64| {
            let mut controller = Controller::new(&Settings::default(), &problem, 0).unwrap();
            while controller.window.stalls == 0 {
                controller.steer(&residuals, active_fraction, &problem, 1e-12);
            }
            controller.precision
        };
        assert_eq!([1.0, 0.01].map(precision_after_a_stall), [Precision::Double, Precision::Device]);
    }
}

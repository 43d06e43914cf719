//! Policy: when to measure, how to steer ρ and γ, and when to change method or precision.
//!
//! Everything that decides a run's path is in `Controller`, so a checkpoint that stores it resumes exactly.

use serde::{Deserialize, Serialize};

use super::Method;
use crate::engine::{Problem, Residuals, Step};
use crate::queries::Options;

pub(crate) const CCCP_INNER_STEPS: u64 = 5;
const CHECK_INTERVAL: u64 = 10;
/// Progress is judged over windows of this much work, in iterations on the whole model.
const WINDOW: f64 = 200.0;

/// What the driver must do before it goes on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Transition {
    Continue,
    /// The method or the precision changed: hand the state to another engine.
    HandOver,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Controller {
    pub requested: Method,
    /// What runs now, which differs from `requested` under `auto`.
    pub method: Method,
    /// Whether the run has moved to f64.
    pub precise: bool,
    pub iteration: u64,
    pub next_check: u64,
    pub step: Step,
    /// The share of the residuals below which a variable may rest.
    pub threshold: Option<f64>,
    penalty_floor: f64,
    /// How often `auto` has changed its method.
    changes: u32,
    /// Whether lowering γ has ever made the residual rise.
    has_overshot: bool,
    last_residual: Option<f64>,
    window: Window,
    /// Certificates that failed although the engine's own test passed, and when to try the next.
    rejections: u32,
    next_certificate: u64,
}

/// The best residuals of the current window of work, and of the one before.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Window {
    work: f64,
    best: Option<f64>,
    previous_best: Option<f64>,
    /// Windows in a row that were not a tenth better than the one before.
    stalls: u32,
}

impl Window {
    /// Returns whether a window just ended without progress.
    fn stalled(&mut self, residual: f64, work: f64) -> bool {
        let best = self.best.map_or(residual, |best| best.min(residual));
        self.best = Some(best);
        self.work += work;
        if self.work < WINDOW {
            return false;
        }
        let stalled = self.previous_best.is_some_and(|previous| best > 0.9 * previous);
        *self = Self {
            work: 0.0,
            best: None,
            previous_best: Some(best),
            stalls: if stalled { self.stalls + 1 } else { 0 },
        };
        stalled
    }
}

impl Controller {
    pub fn new(options: &Options, problem: &Problem, iteration: u64) -> Self {
        let method = match options.method {
            Method::Auto if problem.is_quantum() || options.kernels == super::Kernels::Dense => Method::Badmm,
            Method::Auto => Method::RelaxedBp,
            named => named,
        };
        Self {
            requested: options.method,
            method,
            precise: false,
            iteration,
            next_check: iteration + first_interval(method),
            step: Step { penalty: options.rho, relaxation: 1.0, damping: options.damping, belief_floor: options.tau },
            threshold: None,
            penalty_floor: 1e-3,
            changes: 0,
            has_overshot: false,
            last_residual: None,
            window: Window::default(),
            rejections: 0,
            next_certificate: 0,
        }
    }

    pub fn default_iteration_limit(&self) -> u64 {
        if self.requested == Method::Auto { 200_000 } else { 10_000 }
    }

    pub fn wants_certificate(&self, residuals: &Residuals, tolerance: f64) -> bool {
        residuals.worse() < tolerance && self.iteration >= self.next_certificate
    }

    /// Certificates grow rarer while they keep failing, so that they do not take all the time.
    pub fn certificate_failed(&mut self) {
        self.rejections += 1;
        self.next_certificate = self.iteration + u64::from(self.rejections.saturating_sub(3));
    }

    /// Steers by the latest measurement, and plans the next.
    pub fn steer(
        &mut self,
        residuals: &Residuals,
        active_share: f64,
        problem: &Problem,
        options: &Options,
    ) -> Transition {
        let before = (self.method, self.precise);
        let interval = self.interval(active_share);
        let stalled = self.window.stalled(residuals.worse(), interval as f64 * active_share.max(0.25));
        self.next_check = self.iteration + interval;
        match self.method {
            Method::Badmm | Method::BadmmLinear => self.steer_penalty(residuals, stalled),
            Method::RelaxedBp if self.requested == Method::Auto => {
                self.steer_sweeps(residuals, problem, options.tolerance)
            }
            _ => {}
        }
        if self.is_held_up_by_rounding(residuals, stalled, problem, options.tolerance) && !self.precise {
            self.precise = true;
        } else if self.may_change_method(problem, options) && self.window.stalls >= 3 << self.changes.min(10) {
            self.change_method();
        }
        self.last_residual = Some(residuals.worse());
        if (self.method, self.precise) == before { Transition::Continue } else { Transition::HandOver }
    }

    fn interval(&self, active_share: f64) -> u64 {
        match self.method {
            Method::Bp | Method::BpSequential => 1,
            Method::Cccp => CCCP_INNER_STEPS,
            // A measurement covers the whole model, so cheap sweeps get fewer of them.
            Method::RelaxedBp => ((4.0 / active_share) as u64).clamp(CHECK_INTERVAL, 4 * CHECK_INTERVAL),
            _ => CHECK_INTERVAL,
        }
    }

    /// The paper's rule, which balances the residuals, and a guard against cycling with both large.
    fn steer_penalty(&mut self, residuals: &Residuals, stalled: bool) {
        let penalty = &mut self.step.penalty;
        if residuals.primal < residuals.dual / 5.0 {
            *penalty = (*penalty / 1.2).max(self.penalty_floor);
        } else if residuals.primal > 5.0 * residuals.dual {
            *penalty = (*penalty * 1.2).min(1e3);
        }
        if stalled && residuals.primal > 1e-3 {
            *penalty = (1.5 * *penalty).clamp(1.0, 1e3);
            self.penalty_floor = *penalty;
        }
    }

    /// γ = 1 is safe and slow, and γ = 0, belief propagation, is quick where it works. γ starts safe,
    /// which leads to a low free energy, and then feels for the least value that keeps the residual falling.
    fn steer_sweeps(&mut self, residuals: &Residuals, problem: &Problem, tolerance: f64) {
        let residual = residuals.worse();
        let variables = problem.graph.variables() as f64;
        let relaxation = &mut self.step.relaxation;
        if self.changes == 2 {
            // Both safe methods have stalled once, and on some hard constraints the bold one does not.
            *relaxation = 0.0;
        } else if self.window.stalls > 0 || self.changes > 0 {
            *relaxation = 1.0;
        } else if self.last_residual.is_some_and(|last| residual >= last) {
            *relaxation = (1.5 * *relaxation).clamp(0.4, 1.0);
            self.has_overshot = true;
        } else if residual < 1e-2 * variables {
            *relaxation *= if self.has_overshot { 0.95 } else { 0.5 };
        }
        // All resting variables together hold at most this much. Once the engine's own test
        // passes and the certificate fails, the cause is out of its sight, so none may rest.
        let left_aside = (0.3 * tolerance).max(1e-3 * residual);
        self.threshold = (residual >= tolerance).then_some(left_aside / variables);
    }

    /// `noise` is about a hundred times the least residual that f32 can reach.
    fn is_held_up_by_rounding(&self, residuals: &Residuals, stalled: bool, problem: &Problem, tolerance: f64) -> bool {
        let noise = problem.graph.slots.total() as f64 * (3e-8 * problem.scale.max(8.0)).powi(2);
        let allowance = if self.window.stalls >= 10 { 100.0 } else { 1.0 };
        let stuck = stalled && residuals.worse() < (allowance * noise).min(1e-3);
        stuck || (self.rejections >= 10 && residuals.worse() < tolerance)
    }

    fn may_change_method(&self, problem: &Problem, options: &Options) -> bool {
        self.requested == Method::Auto && !problem.is_quantum() && options.kernels == super::Kernels::Auto
    }

    /// Each of `auto`'s two methods converges on models where the other does not. Its patience doubles with each change.
    fn change_method(&mut self) {
        self.method = if self.method == Method::Badmm { Method::RelaxedBp } else { Method::Badmm };
        self.step.penalty = 1.0;
        self.penalty_floor = 1e-3;
        self.step.relaxation = 1.0;
        self.window = Window::default();
        self.threshold = None;
        self.changes += 1;
    }

    /// After a blow-up: returns whether to start again with `auto`'s other method.
    pub fn recovers(&mut self, problem: &Problem, options: &Options) -> bool {
        let recovers = self.may_change_method(problem, options) && self.changes < 8;
        if recovers {
            self.change_method();
            self.next_check = self.iteration + CHECK_INTERVAL;
        }
        recovers
    }
}

/// The paper measures the ADMM after iterations 1, 11, 21 and so on.
fn first_interval(method: Method) -> u64 {
    match method {
        Method::Cccp => CCCP_INNER_STEPS,
        Method::RelaxedBp => CHECK_INTERVAL,
        _ => 1,
    }
}

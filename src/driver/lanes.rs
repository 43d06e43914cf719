//! The loop of a batch on the CPU: each lane has an instance with a controller of its own, and takes another when that
//! ends.

use std::time::{Duration, Instant};

use super::controller::Transition;
use super::{Controller, Method, Settings, Status, symmetry};
use crate::backends::cpu::batch::{Pack, SweepOrder};
use crate::certificate::{Certified, Certifier};
use crate::engine::{LaneBits, Problem, Residuals, Step};
use crate::model::FactorGraph;
use crate::monitor::{Measurement, Monitor};
use crate::presolve::Detail;

/// All lanes are measured at once, so each is measured only at multiples of this.
const MEASURING_BEAT: u64 = 5;
/// After this many certificates have failed, an instance is taken to lie beyond the range of a lane's weights.
const MOST_REJECTIONS: u32 = 2;

/// An instance on its way.
pub(crate) struct LaneCase {
    pub number: usize,
    pub factor_graph: FactorGraph,
    pub controller: Controller,
    pub history: Vec<Measurement>,
    pub started: Instant,
}

/// What the packs of one batch share.
pub(crate) struct Lanes<'a> {
    pub plan: &'a SweepOrder<'a>,
    /// The problem of one instance, whose graph they all have.
    pub problem: &'a Problem,
    pub settings: &'a Settings,
    /// A fresh controller, of which each instance gets a copy.
    pub controller: Controller,
    pub time_limit: Option<Duration>,
    pub monitor: &'a Monitor,
    pub detail: Detail,
}

/// How an instance left its lane: with an answer, or else to be solved alone.
pub(crate) type Exit = Option<(Status, Certified)>;

/// An instance whose state the certifier has. One that may have converged keeps its lane until that is known.
enum Waiting {
    InLane(usize),
    Ended(Box<LaneCase>, Status),
}

struct LaneScheduler<'a, F> {
    lanes: &'a Lanes<'a>,
    pack: Pack<'a>,
    cases: [Option<LaneCase>; Pack::LANES],
    certifier: Certifier<'a>,
    waiting: Vec<Waiting>,
    finish: F,
}

impl Lanes<'_> {
    /// Runs one pack until `instances` has no more.
    pub fn run(&self, mut instances: impl Iterator<Item = (usize, FactorGraph)>, finish: impl FnMut(LaneCase, Exit)) {
        let certifier = Certifier::new(self.plan.listing, self.plan.form, self.detail);
        let mut scheduler = LaneScheduler {
            lanes: self,
            pack: Pack::new(self.plan),
            cases: Default::default(),
            certifier,
            waiting: Vec::new(),
            finish,
        };
        while scheduler.fill(&mut instances) != 0 {
            scheduler.pack.sweep(self.settings.until_feasible || self.settings.method == Method::Bp);
            scheduler.judge();
        }
        scheduler.certify();
    }

    fn step(&self, controller: &Controller) -> Step {
        let step = controller.step().fitted_to(self.problem);
        if self.settings.method == Method::Bp { Step { relaxation: 0.0, ..step } } else { step }
    }

    fn limit_met(&self, case: &LaneCase) -> Option<Status> {
        let controller = &case.controller;
        if let Some(stop) = self.monitor.reason_to_stop() {
            return Some(stop.into());
        }
        if self.time_limit.is_some_and(|limit| case.started.elapsed() >= limit) {
            return Some(Status::TimeLimit);
        }
        (controller.iteration >= self.settings.max_iterations.unwrap_or(controller.default_iteration_limit()))
            .then_some(Status::IterationLimit)
    }
}

impl<F: FnMut(LaneCase, Exit)> LaneScheduler<'_, F> {
    /// Gives each free lane an instance, and returns the lanes that have one.
    fn fill(&mut self, instances: &mut impl Iterator<Item = (usize, FactorGraph)>) -> LaneBits {
        for (lane, case) in self.cases.iter_mut().enumerate().filter(|(_, case)| case.is_none()) {
            let Some((number, factor_graph)) = instances.next() else { break };
            let controller = self.lanes.controller.clone();
            self.pack.put(lane, &factor_graph);
            self.pack.set_step(lane, &self.lanes.step(&controller));
            *case = Some(LaneCase { number, factor_graph, controller, history: Vec::new(), started: Instant::now() });
        }
        self.busy()
    }

    fn busy(&self) -> LaneBits {
        self.cases.iter().rev().fold(0, |bits, case| bits << 1 | LaneBits::from(case.is_some()))
    }

    /// After a sweep: measures and steers those that are due, and ends those that are done.
    fn judge(&mut self) {
        let feasible = if self.lanes.settings.until_feasible { self.pack.feasible(self.busy()) } else { 0 };
        let mut measured = None;
        for lane in 0..Pack::LANES {
            let Some(case) = &mut self.cases[lane] else { continue };
            case.controller.iteration += 1;
            let Controller { iteration, next_check, .. } = case.controller;
            if feasible >> lane & 1 == 1 {
                self.end(lane, Status::Feasible);
            } else if iteration >= next_check && iteration.is_multiple_of(MEASURING_BEAT) {
                let residuals = measured.get_or_insert_with(|| self.pack.measure())[lane];
                self.steer(lane, &residuals);
            }
        }
        if self.waiting.iter().any(|waiting| matches!(waiting, Waiting::InLane(_))) {
            self.certify();
        }
        for lane in 0..Pack::LANES {
            if let Some(status) = self.cases[lane].as_ref().and_then(|case| self.lanes.limit_met(case)) {
                self.end(lane, status);
            }
        }
    }

    fn steer(&mut self, lane: usize, residuals: &Residuals) {
        let Lanes { problem, settings, .. } = self.lanes;
        let Some(LaneCase { controller, history, factor_graph, .. }) = &mut self.cases[lane] else { return };
        let iteration = controller.iteration;
        history.push(Measurement {
            iteration,
            primal_residual: residuals.primal,
            dual_residual: residuals.dual,
            free_energy: None,
        });
        let wants_certificate = controller.wants_certificate(residuals, settings.tolerance);
        let transition = controller.steer(residuals, 1.0, problem, settings.tolerance);
        if transition == Transition::HandOver || residuals.have_diverged(problem) {
            return self.leave(lane, None);
        }
        self.pack.set_step(lane, &self.lanes.step(controller));
        if wants_certificate {
            self.certifier.push(factor_graph, self.pack.state(lane));
            self.wait(Waiting::InLane(lane));
        }
    }

    fn end(&mut self, lane: usize, status: Status) {
        let Some(case) = self.cases[lane].take() else { return };
        self.certifier.push(&case.factor_graph, self.pack.state(lane));
        self.wait(Waiting::Ended(Box::new(case), status));
    }

    fn leave(&mut self, lane: usize, exit: Exit) {
        if let Some(case) = self.cases[lane].take() {
            (self.finish)(case, exit);
        }
    }

    fn wait(&mut self, waiting: Waiting) {
        self.waiting.push(waiting);
        if self.certifier.is_full() {
            self.certify();
        }
    }

    fn certify(&mut self) {
        if self.waiting.is_empty() {
            return;
        }
        let Lanes { problem, settings, .. } = self.lanes;
        for (waiting, certified) in std::mem::take(&mut self.waiting).into_iter().zip(self.certifier.certify()) {
            let is_sound = !certified.certificate.has_diverged(problem);
            let is_doubtful = |factor_graph: &FactorGraph| {
                settings.method == Method::Auto && symmetry::may_be_a_saddle(factor_graph, &certified.beliefs.variables)
            };
            match waiting {
                Waiting::Ended(mut case, status) => {
                    let status = match status {
                        _ if !is_sound => None,
                        Status::Feasible => certified.is_feasible.then_some(status),
                        Status::IterationLimit
                            if case.controller.accepts(&certified.certificate, problem, settings.tolerance) =>
                        {
                            (!is_doubtful(&case.factor_graph)).then_some(Status::Converged)
                        }
                        // With no limit of the user's, the lane itself may be what holds it up.
                        Status::IterationLimit => settings.max_iterations.map(|_| status),
                        _ => Some(status),
                    };
                    (self.finish)(*case, status.map(|status| (status, certified)));
                }
                Waiting::InLane(lane) if !is_sound => self.leave(lane, None),
                Waiting::InLane(lane) => {
                    let Some(LaneCase { controller, factor_graph, .. }) = &mut self.cases[lane] else { continue };
                    if controller.accepts(&certified.certificate, problem, settings.tolerance) {
                        let holds = !is_doubtful(factor_graph);
                        self.leave(lane, holds.then_some((Status::Converged, certified)));
                    } else if controller.rejections > MOST_REJECTIONS {
                        self.leave(lane, None);
                    }
                }
            }
        }
    }
}

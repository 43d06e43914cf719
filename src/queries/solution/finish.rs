//! Finishing: the one place that decides a solution's status, and whether it is exact.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use super::Solution;
use crate::backends::Device;
use crate::certificate::Certificate;
use crate::driver::{Method, NO_KERNELS, Status};
use crate::error::{ErrorKind, Result};
use crate::model::Model;
use crate::monitor::{Measurement, Stop};
use crate::note::{Note, Notes};
use crate::presolve::{FactorBeliefs, Halt, Outcome};
use crate::queries::{Joint, Options, why_infeasible};
use crate::refine::{Basis, Estimate, Outlook, Refinement};
use crate::sampling::Sampled;
use crate::watch::Watch;

/// How many ranks a run had, and the most messages and bytes that one sent across its borders.
#[derive(Clone, Copy)]
pub(crate) struct Job {
    pub ranks: usize,
    pub messages: u64,
    pub bytes: u64,
}

/// What the solver did, whatever came of it.
#[derive(Clone)]
pub(crate) struct Run {
    /// How the solver ended. Later stages may give the solution another status.
    pub status: Status,
    pub method: Method,
    pub device: String,
    pub kernels: Cow<'static, str>,
    pub iterations: u64,
    /// The single-variable updates of a run of `sample`, and `None` for any other.
    pub updates: Option<u64>,
    pub certificate: Option<Certificate>,
    pub history: Vec<Measurement>,
    pub job: Option<Job>,
    pub build_seconds: f64,
    pub solve_seconds: f64,
    /// The watch's time when preparation ended and solving began.
    pub ready_after: Option<Duration>,
}

/// What the stages have found.
pub(in crate::queries) struct Answer {
    pub estimate: Estimate,
    pub joints: Vec<Joint>,
    /// The states, and their cost.
    pub joint_state: Option<(Vec<usize>, f64)>,
    /// The stop that kept refining or a joint from being finished, if any did.
    pub cut_short: Option<Stop>,
    /// Whether the certificate has already shown that the likeliest states break no hard factor.
    pub is_known_feasible: bool,
}

/// All that a solution reports.
#[derive(Clone)]
pub(crate) struct Contents {
    /// The run, whose status is the solution's.
    pub run: Run,
    pub is_exact: bool,
    pub log_z: f64,
    pub free_energy: f64,
    pub energy: f64,
    /// Packed, for a quantum model. Empty if there is no answer.
    pub marginals: Arc<Vec<f64>>,
    pub factor_beliefs: Option<Arc<FactorBeliefs>>,
    pub joints: Vec<Joint>,
    pub joint_state: Option<(Vec<usize>, f64)>,
    /// The bounds and the last change, if refining was asked for.
    pub refinement: Option<Refinement>,
    pub outlook: Outlook,
    pub sampled: Option<Sampled>,
    pub notes: Notes,
}

impl Run {
    pub fn not_started(model: &Model, options: &Options) -> Self {
        Self {
            status: Status::Interrupted,
            method: options.settings.method,
            device: Device::Reference.to_string(),
            kernels: NO_KERNELS.into(),
            iterations: 0,
            updates: None,
            certificate: None,
            history: Vec::new(),
            job: options.ranks.are_many().then(|| Job { ranks: options.ranks.count(), messages: 0, bytes: 0 }),
            build_seconds: model.load_seconds,
            solve_seconds: 0.0,
            ready_after: None,
        }
    }

    pub fn mark_ready(&mut self, elapsed: Duration) {
        self.ready_after = Some(elapsed);
    }

    pub fn record_traffic(&mut self, [messages, bytes]: [u64; 2]) {
        self.job = self.job.map(|job| Job { messages, bytes, ..job });
    }

    /// Divides the watch's time between building and solving.
    pub fn end(&mut self, watch: &Watch) {
        let elapsed = watch.elapsed();
        let ready_after = self.ready_after.unwrap_or(elapsed);
        self.build_seconds += ready_after.as_secs_f64();
        self.solve_seconds = (elapsed - ready_after).as_secs_f64();
    }
}

impl Contents {
    fn without_an_answer(run: Run, options: &Options, notes: Notes) -> Self {
        Self {
            run,
            is_exact: false,
            log_z: f64::NAN,
            free_energy: f64::NAN,
            energy: f64::NAN,
            marginals: Arc::default(),
            factor_beliefs: None,
            joints: Vec::new(),
            joint_state: None,
            refinement: options.refine.map(|_| Refinement::UNBOUNDED),
            outlook: Outlook::default(),
            sampled: None,
            notes,
        }
    }
}

impl Solution {
    /// `notes` are those of the evidence and of the solver. Fails if `outcome` did, for any cause but a stop.
    pub(in crate::queries) fn finish(
        model: &Model,
        options: &Options,
        notes: impl Iterator<Item = Note>,
        run: Run,
        outcome: Outcome<Answer>,
    ) -> Result<Self> {
        let mut notes: Vec<Note> = model.notes.iter().chain(notes).collect();
        let contents = match outcome {
            Ok(answer) => answered(model, options, notes, run, answer),
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Stopped => {
                notes.push(Note::StoppedWhile(options.monitor.progress().phase));
                let status = options.monitor.reason_to_stop().unwrap_or(Stop::TimeLimit).into();
                Contents::without_an_answer(Run { status, ..run }, options, notes.into_iter().collect())
            }
            Err(halt) => {
                notes.push(why_infeasible(halt, model)?);
                let run = Run { status: Status::Infeasible, certificate: None, ..run };
                let contents = Contents::without_an_answer(run, options, notes.into_iter().collect());
                Contents { is_exact: true, log_z: f64::NEG_INFINITY, free_energy: f64::INFINITY, ..contents }
            }
        };
        Ok(Self::new(model, options, contents))
    }

    /// This solution, with what the checks found in another solve of the same question.
    pub(in crate::queries) fn with_warnings_of(self, checked: &Self) -> Self {
        let is_new = |note: &Note| note.warning().is_some_and(|warning| !self.warnings().contains(&warning));
        let notes = self.contents.notes.iter().chain(checked.contents.notes.iter().filter(is_new)).collect();
        Self { contents: Contents { notes, outlook: checked.contents.outlook, ..self.contents }, ..self }
    }

    /// The solution of a run that was stopped before it began. It has the model's notes, and `note`.
    pub(crate) fn not_started(model: &Model, options: &Options, stop: Stop, note: Option<Note>) -> Self {
        let run = Run { status: stop.into(), ..Run::not_started(model, options) };
        Self::new(model, options, Contents::without_an_answer(run, options, model.notes.iter().chain(note).collect()))
    }
}

fn answered(model: &Model, options: &Options, mut notes: Vec<Note>, mut run: Run, answer: Answer) -> Contents {
    let Answer { mut estimate, joints, joint_state, cut_short, is_known_feasible } = answer;
    if estimate.is_solved() && run.status != Status::Sampled {
        run.certificate = run.certificate.filter(|_| run.status == Status::Converged);
        run.status = Status::Converged;
    }
    if estimate.is_solved() || matches!(estimate.basis, Basis::Averaged | Basis::Sampled) {
        notes.retain(|note| !matches!(note, Note::Mode(_)));
    }
    if run.status == Status::Converged || options.refine.is_some() {
        notes.extend(estimate.check_entropy());
    }
    notes.append(&mut estimate.notes);
    notes.extend((estimate.basis == Basis::Rounded).then_some(Note::RoundingMayShow));
    notes.extend((estimate.basis != Basis::Bethe && estimate.energy.is_nan()).then_some(Note::EnergyUnknown));
    run.status = cut_short.map_or(run.status, Status::from);

    if run.status != Status::Diverged && !model.is_quantum() {
        let broken = if is_known_feasible { None } else { model.factor_graph.broken_by_likeliest(&estimate.marginals) };
        notes.extend(broken.map(|factor| Note::BrokenFactor(mention_scope(model, factor))));
        if broken.is_none()
            && options.settings.until_feasible
            && run.status == Status::Converged
            && model.variables() > 0
        {
            run.status = Status::Feasible;
        }
    }
    Contents {
        run,
        is_exact: estimate.basis == Basis::Exact,
        // Adding 0 turns -0 into 0.
        log_z: estimate.log_z + 0.0,
        free_energy: estimate.free_energy + 0.0,
        energy: estimate.energy,
        marginals: estimate.marginals,
        factor_beliefs: estimate.factor_beliefs.filter(|_| options.factor_beliefs).map(Arc::new),
        joints,
        joint_state,
        refinement: options.refine.map(|_| estimate.refinement),
        outlook: estimate.outlook,
        sampled: estimate.sampled,
        notes: notes.into_iter().collect(),
    }
}

/// The first variables of a factor, as a message speaks of them.
fn mention_scope(model: &Model, factor: usize) -> String {
    const LISTED: usize = 6;
    let scope = model.scope(factor);
    let listed: Vec<String> = scope.iter().take(LISTED).map(|&variable| model.mention(variable)).collect();
    listed.join(", ") + if scope.len() > LISTED { ", ..." } else { "" }
}

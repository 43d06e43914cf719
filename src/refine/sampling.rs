//! The sampler as a refiner. It takes over from the windows if a short trial shows that they are off.
//!
//! The trial's errors are a few times those of a long run. So if it cannot tell the windows' answer from its own, that
//! answer is about as good already, and still improving.

use std::sync::Arc;
use std::time::Duration;

use super::{Basis, Estimate, Next, Refiner, Start};
use crate::backends::Backend;
use crate::engine::chains::SampledModel;
use crate::model::Model;
use crate::note::Note;
use crate::presolve::{Detail, Outcome};
use crate::sampling::{self, Doubt, Effort, Figure, Findings, Observable, Request};
use crate::watch::Watch;
use crate::{cost_model, tasks};

/// The fractions of the time for the trial, and of what is then left for the other refiners before the choice.
const FRACTION_FOR_THE_TRIAL: f64 = 0.1;
const FRACTION_BEFORE_THE_CHOICE: f64 = 0.2;
/// A trial this long shows all that it can, and the windows may be exact soon after it.
const LONGEST_TRIAL: Duration = Duration::from_secs(10);
/// A shorter trial is mostly set-up,
const SHORTEST_TRIAL: f64 = 0.02;
/// and one with fewer sweeps of one group shows nothing.
const LEAST_SWEEPS: f64 = 100.0;
/// Chains are on course to mix if each was worth this many draws in the trial, since the long run is seven times longer.
const DRAWS_IN_THE_TRIAL: f64 = 1.7;
/// The long run's answer is taken if its chains are worth this many, even though they fail the tests.
const DRAWS_IN_THE_RUN: f64 = 3.0;
/// An answer is off if its energy is this many standard errors from the trial's, or its marginals have this many times
/// the square error that the trial's own would explain.
const ENERGY_IS_OFF: f64 = 4.0;
const MARGINALS_ARE_OFF: f64 = 2.0;
const SEEDS: [u32; 2] = [1, 2];

#[derive(Default)]
pub(super) struct Sampler {
    trial: Option<Trial>,
}

struct Trial {
    model: Arc<SampledModel>,
    findings: Findings,
    /// The seconds that were left after it.
    seconds_left: f64,
    /// The rounds of windows that had ended by the sampler's last turn.
    rounds_seen: usize,
}

/// The note on why chains have failed the tests of mixing.
pub(crate) fn doubt_as_note(doubt: Doubt, model: &Model) -> Note {
    Note::Unmixed(match doubt {
        Doubt::Disagreement(about) => format!("they disagree about {about}"),
        Doubt::DisagreementAbout { variable } => format!("they disagree about variable {}", model.mention(variable)),
        Doubt::Unsettled(what) => format!("{what} still depends on how they started"),
        Doubt::Constraints => "hard constraints may have kept them from some allowed states".into(),
    })
}

impl Estimate {
    /// The estimate that sampling has found. It has this ln Z unless that was sampled too.
    pub fn sampled(Findings { sampled, beliefs, .. }: Findings, log_z: f64) -> Self {
        let value_of = |observable, default| sampled.figure(observable).map_or(default, |figure| figure.value);
        let [log_z, energy] = [value_of(Observable::LogZ, log_z), value_of(Observable::Energy, f64::NAN)];
        Self { basis: Basis::Sampled, sampled: Some(sampled), ..Self::of_full_beliefs(beliefs, log_z, energy) }
    }

    /// Whether the trial shows that this estimate is off.
    fn is_refuted_by(&self, trial: &Findings) -> bool {
        let is_off = |energy: Figure| energy.above(Figure::exact(self.energy)).abs() > ENERGY_IS_OFF;
        let differences = self.marginals.iter().zip(&trial.beliefs.variables).map(|(own, other)| (own - other).powi(2));
        let square_errors = trial.sampled.errors.variables.iter().map(|error| error * error);
        trial.sampled.figure(Observable::Energy).is_some_and(is_off)
            || differences.sum::<f64>() > MARGINALS_ARE_OFF * square_errors.sum::<f64>()
    }
}

/// Samples from the estimate's marginals until the watch stops.
fn sample(
    model: &Arc<SampledModel>,
    estimate: &Estimate,
    seed: u32,
    detail: Detail,
    watch: &Watch,
) -> Outcome<Findings> {
    let request = Request { backend: Backend::Cpu, temperatures: vec![1.0], seed, most_sweeps: None, detail, draws: 0 };
    let start = sampling::start(&model.graph, &estimate.marginals, seed);
    Ok(sampling::sample(model, &request, vec![start], &mut Effort::default(), watch)?.swap_remove(0))
}

impl Sampler {
    fn try_out(&mut self, start: &Start, estimate: &Estimate, watch: &Watch) -> Outcome<Next> {
        let posed = start.bethe.posed;
        let watch_of_trial = watch.for_fraction(FRACTION_FOR_THE_TRIAL);
        let of_a_sweep =
            cost_model::CHAINS_PER_SLOT_VALUE * posed.graph.factor_values.total() as f64 / tasks::cores() as f64;
        let seconds = watch_of_trial.seconds_left();
        // With no limit, the windows go on until they are exact.
        if seconds < SHORTEST_TRIAL.max(LEAST_SWEEPS * of_a_sweep) || seconds.is_infinite() {
            return Ok(Next::Done);
        }
        let model = sampling::prepare(posed, watch)?;
        let findings = sample(&model, estimate, SEEDS[0], Detail::Variables, &watch_of_trial.within(LONGEST_TRIAL))?;
        let is_promising = findings.mixing.draws_per_chain >= DRAWS_IN_THE_TRIAL && estimate.is_refuted_by(&findings);
        self.trial =
            is_promising.then(|| Trial { model, findings, seconds_left: watch.seconds_left(), rounds_seen: 0 });
        Ok(if is_promising { Next::Again } else { Next::Done })
    }
}

impl Refiner for Sampler {
    fn improve(&mut self, start: &Start, estimate: &mut Estimate, watch: &Watch) -> Outcome<Next> {
        let Some(trial) = self.trial.take() else { return self.try_out(start, estimate, watch) };
        if !estimate.is_refuted_by(&trial.findings) {
            return Ok(Next::Done);
        }
        // The next round of windows would take eight times as long as the last.
        let for_the_windows = watch.seconds_left() - (1.0 - FRACTION_BEFORE_THE_CHOICE) * trial.seconds_left;
        if estimate.refinement.rounds > trial.rounds_seen && 8.0 * estimate.round_seconds < for_the_windows {
            self.trial = Some(Trial { rounds_seen: estimate.refinement.rounds, ..trial });
            return Ok(Next::Again);
        }
        let Trial { model, .. } = trial;
        let mut findings = sample(&model, estimate, SEEDS[1], start.bethe.detail, watch)?;
        let mixing = findings.mixing;
        if mixing.draws_per_chain >= DRAWS_IN_THE_RUN && start.bethe.admits(&findings.beliefs.variables, estimate) {
            findings.sampled.keep_figures_of_any_solution();
            findings.use_symmetry(&model, &Watch::default())?;
            let mut notes = std::mem::take(&mut estimate.notes);
            notes.extend(mixing.doubt.map(|_| Note::RefinedByUnmixedChains));
            *estimate =
                Estimate { refinement: estimate.refinement, notes, ..Estimate::sampled(findings, estimate.log_z) };
        }
        Ok(Next::Done)
    }

    fn reserved_fraction(&self) -> f64 {
        if self.trial.is_some() { 1.0 - FRACTION_BEFORE_THE_CHOICE } else { 0.0 }
    }
}

//! `auto`'s second thoughts: runs from other starts, kept only if they end lower.

use super::run::{Driver, Ending};
use super::{Controller, KnownState, Method, Status, symmetry};
use crate::engine::State;
use crate::error::{ErrorKind, Result};
use crate::memory;
use crate::note::{ModeNote, Note};

/// One broken symmetry can uncover another.
const MAX_NUDGES: usize = 3;
/// The fraction of ln Z that rounding may account for.
const ROUNDING: f64 = 1e-9;

/// What the user is told if a trial is kept, and if it is unfinished.
const OF_A_NUDGE: [ModeNote; 2] = [ModeNote::BrokeSymmetry, ModeNote::MayBeSaddle];
const OF_A_KNOWN_STATE: [ModeNote; 2] = [ModeNote::LeftForKnownState, ModeNote::Outweighed];

#[derive(PartialEq)]
enum TrialOutcome {
    Kept,
    Rejected,
    /// The trial was cut short or blew up, and was no better.
    Unfinished,
}

impl Driver<'_> {
    pub(super) fn try_other_starts(&mut self, mut best: Ending) -> Result<Ending> {
        let mut outcomes = Vec::new();
        while self.may_improve(&best)
            && outcomes.len() < MAX_NUDGES
            && outcomes.iter().all(|last| *last == TrialOutcome::Kept)
        {
            let outcome = self.try_a_nudge(&mut best);
            let Some(outcome) = self.unless_refused(outcome)? else { break };
            outcomes.push(outcome);
        }
        if self.may_improve(&best) && !self.problem.is_quantum() {
            let outcome = self.try_a_known_state(&mut best);
            outcomes.extend(self.unless_refused(outcome)?);
        }
        self.record.is_finished = best.status == Status::Converged && !outcomes.contains(&TrialOutcome::Unfinished);
        Ok(best)
    }

    /// A trial that is stopped or fails must not cost the answer that there is. On many ranks, only a refusal that all
    /// have agreed on can be survived.
    fn unless_refused(&mut self, outcome: Result<Option<TrialOutcome>>) -> Result<Option<TrialOutcome>> {
        let Err(error) = outcome else { return outcome };
        if self.ranks().are_many()
            && !(matches!(error.kind(), ErrorKind::Memory | ErrorKind::Stopped) && self.engines.is_mounted())
        {
            return Err(error);
        }
        if error.kind() != ErrorKind::Stopped {
            self.engines.note(Note::TrialFailed(error));
        }
        Ok(Some(TrialOutcome::Unfinished))
    }

    fn try_a_nudge(&mut self, best: &mut Ending) -> Result<Option<TrialOutcome>> {
        let Some(nudge) = symmetry::nudge(self.problem, &best.beliefs.variables, self.watch)? else { return Ok(None) };
        let mut start = self.copy_of_state()?;
        symmetry::apply(&nudge, &mut start);
        drop(nudge);
        self.try_start(start, best, OF_A_NUDGE).map(Some)
    }

    fn try_a_known_state(&mut self, best: &mut Ending) -> Result<Option<TrialOutcome>> {
        if KnownState::is_surely_outweighed(self.problem, best.certificate.log_z, self.watch)? {
            self.known_cost = Some(f64::INFINITY);
            return Ok(None);
        }
        let known = KnownState::find(self.problem, self.watch)?;
        self.known_cost = Some(known.cost);
        if !self.is_clearly_above(-known.cost, best) {
            return Ok(None);
        }
        self.try_start(known.as_start(self.problem), best, OF_A_KNOWN_STATE).map(Some)
    }

    /// A copy of the engine's state. This fails unless a second answer would fit beside it.
    fn copy_of_state(&mut self) -> Result<State<'static>> {
        let ranks = self.ranks();
        let state = self.engines.state()?;
        let bytes = state.bytes(&self.problem.graph) + 24 * self.problem.unary.len();
        ranks.agree(memory::require(bytes as f64, "a second run"))?;
        Ok(state.detach(self.problem))
    }

    fn may_improve(&self, best: &Ending) -> bool {
        best.status == Status::Converged
            && self.record.controller.requested == Method::Auto
            && self.engines.is_mounted()
    }

    fn is_clearly_above(&self, log_z: f64, best: &Ending) -> bool {
        let best = best.certificate.log_z;
        log_z - best > self.settings.tolerance.sqrt() + ROUNDING * best.abs()
    }

    /// Converges from `start`. Afterwards the engine and the controller belong to `best`, whichever that is.
    fn try_start(
        &mut self,
        start: State,
        best: &mut Ending,
        [if_kept, if_unfinished]: [ModeNote; 2],
    ) -> Result<TrialOutcome> {
        let state_of_best = self.copy_of_state()?;
        let fresh = Controller::new(self.settings, self.problem, self.record.controller.iteration)?;
        let controller_of_best = std::mem::replace(&mut self.record.controller, fresh);
        let mounted = self.mount(Some(&start));
        drop(start);
        // After a failure the engine's state is not that of `best`, and nothing may take it for that.
        let trial = mounted.and_then(|()| self.converge()).inspect_err(|_| self.engines.clear())?;
        let is_better = self.is_clearly_above(trial.certificate.log_z, best);
        let outcome = match trial.status {
            Status::Converged if is_better => TrialOutcome::Kept,
            Status::Converged => TrialOutcome::Rejected,
            Status::Interrupted | Status::Feasible | Status::Optimal | Status::Sampled => TrialOutcome::Kept,
            Status::IterationLimit | Status::TimeLimit | Status::Stalled if is_better => TrialOutcome::Kept,
            Status::IterationLimit
            | Status::TimeLimit
            | Status::Stalled
            | Status::Diverged
            | Status::Infeasible
            | Status::Unmixed => TrialOutcome::Unfinished,
        };
        if outcome == TrialOutcome::Kept {
            if trial.status == Status::Converged {
                self.engines.note(Note::Mode(if_kept));
            }
            *best = trial;
            return Ok(outcome);
        }
        if outcome == TrialOutcome::Unfinished {
            self.engines.note(Note::Mode(if_unfinished));
        }
        self.record.controller = controller_of_best.continued_at(self.record.controller.iteration);
        self.mount(Some(&state_of_best))?;
        Ok(outcome)
    }
}

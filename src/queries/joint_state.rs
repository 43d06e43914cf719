//! Decoding a joint state at the end of a run.

use super::marginals::MarginalQuery;
use super::{Outcome, exact};
use crate::backends::Backend;
use crate::driver::decode::{self, Effort};
use crate::elimination::{self, Plan, reference};
use crate::error::ErrorKind;
use crate::presolve::{Elimination, Halt};
use crate::search::Search;

/// The search's work in seconds: generous for each entry of a small model up to a limit, and a little for every entry.
const WORK_PER_FIRST_ENTRY: f64 = 20e-6;
const MOST_FOR_THE_FIRST: f64 = 0.25;
const LEAST_WORK: f64 = 0.01;
const WORK_PER_ENTRY: f64 = 100e-9;
/// It goes on for this much longer if it has no allowed state.
const WORK_FOR_AN_ALLOWED_STATE: f64 = 3.0;

enum Decoded {
    Best(Vec<usize>),
    Guess(Vec<usize>),
}

impl MarginalQuery<'_> {
    pub(super) fn decode(&mut self) -> Outcome<()> {
        self.options.monitor.begin("decoding", 0);
        let (states, caveat) = match self.decode_unrolled() {
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Stopped => {
                let likeliest = self.posed.graph.likeliest_states(&self.solution.marginals);
                (likeliest, Some("the joint state is each variable's likeliest, because the run was stopped"))
            }
            Err(halt) => return Err(halt),
            Ok(Decoded::Best(states)) => (states, None),
            Ok(Decoded::Guess(states)) => self.improve(states)?,
        };
        let cost = self.posed.cost_of(&states);
        let forbidden =
            (cost == f64::INFINITY).then_some("the joint state has a forbidden entry: the search found none without");
        self.solution.notes.extend(forbidden.into_iter().chain(caveat).map(String::from));
        self.solution.joint_state = Some((states, cost));
        Ok(())
    }

    fn decode_unrolled(&self) -> Outcome<Decoded> {
        // Trees are folded again, this time keeping the best state, which leaves a core of the same shape.
        let network = &self.posed.unrolled(|gate| gate.is_narrow())?;
        let presolved = self.presolve(network, Elimination::Best)?;
        let core = presolved.core.as_tables().expect("its gates were unrolled");
        let exact = match &self.refining {
            _ if core.graph.variables() == 0 => Some(Vec::new()),
            _ if self.is_exact() && self.uses_reference() => Some(reference::best_state(core, &self.watch)?),
            _ if self.is_exact() => {
                Some(Plan::find(&core.graph, elimination::Effort::FULL, &self.watch)?.best_state(core, &self.watch)?)
            }
            Some(watch) if self.solution.is_exact() => {
                let effort = elimination::Effort::within(watch.seconds_left());
                let best = Plan::find(&core.graph, effort, watch).and_then(|plan| plan.best_state(core, watch));
                exact::if_it_fits(best.map_err(Halt::from))?
            }
            _ => None,
        };
        // The tree of a noisy gate has the gate's marginals, but not its best state.
        let is_best = exact.is_some() && !self.posed.tables.gates().any(|gate| gate.is_noisy() && !gate.is_narrow());
        let mut states = presolved.lift_states(exact.unwrap_or_else(|| {
            decode::decode(core, &presolved.lower(self.marginals_with_forks(network)), Effort::Slight, &self.watch)
        }));
        states.truncate(self.model.variables());
        Ok(if is_best { Decoded::Best(states) } else { Decoded::Guess(states) })
    }

    /// A short search from a guess, and what is known of its result.
    fn improve(&self, guess: Vec<usize>) -> Outcome<(Vec<usize>, Option<&'static str>)> {
        let network = &self.posed;
        let entries = network.entries() as f64;
        let work = (WORK_PER_FIRST_ENTRY * entries).clamp(LEAST_WORK, MOST_FOR_THE_FIRST) + WORK_PER_ENTRY * entries;
        let watch = self.watch.silenced();
        let mut search = Search::new(Backend::Cpu, self.options.settings.seed, work, &watch);
        search.extra_work = WORK_FOR_AN_ALLOWED_STATE;
        let found = exact::if_it_fits(search.run(network, Some(guess.clone())))?;
        let caveat = match &found {
            Some(record) if record.is_proved() && self.solution.is_exact() => None,
            Some(record) if record.is_proved() => {
                Some("the joint state is proved to be the best, although the marginals are approximate")
            }
            _ if watch.stop().is_some() => Some("the joint state is approximate, because the search was stopped"),
            _ => Some("the joint state is approximate; `bethe best` searches for longer, and gives a bound"),
        };
        Ok((found.map_or(guess, |record| record.states), caveat))
    }
}

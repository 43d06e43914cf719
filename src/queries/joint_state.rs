//! Decoding a joint state at the end of a run.

use super::marginals::MarginalQuery;
use super::{Outcome, exact};
use crate::driver::decode::{self, Effort};
use crate::elimination::{self, Plan, reference};
use crate::error::ErrorKind;
use crate::presolve::{Elimination, Halt};

impl MarginalQuery<'_> {
    pub(super) fn decode(&mut self) -> Outcome<()> {
        self.options.monitor.begin("decoding", 0);
        let (mut states, caveat) = match self.best_state() {
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Stopped => {
                let likeliest = self.posed.graph.likeliest_states(&self.solution.marginals);
                (likeliest, Some("the joint state is each variable's likeliest, because the run was stopped"))
            }
            found => found?,
        };
        states.truncate(self.model.variables());
        let is_of_a_tree = self.posed.tables.gates().any(|gate| gate.is_noisy() && !gate.is_narrow());
        let caveat = caveat.or(is_of_a_tree.then_some("the joint state is approximate, because of a wide noisy-OR"));
        let cost = self.posed.cost_of(&states);
        let forbidden =
            (cost == f64::INFINITY).then_some("the joint state has a forbidden entry: the search found none without");
        self.solution.notes.extend(forbidden.into_iter().chain(caveat).map(String::from));
        self.solution.joint_state = Some((states, cost));
        Ok(())
    }

    /// A joint state, and why it may not be the best.
    fn best_state(&self) -> Outcome<(Vec<usize>, Option<&'static str>)> {
        // Trees are folded again, this time keeping the best state, which leaves a core of the same shape.
        let network = if self.posed.tables.has_gates() { &self.posed.unrolled()? } else { &self.posed };
        let presolved = self.presolve(network, Elimination::Best)?;
        let core = &presolved.core;
        if self.is_exact() || core.graph.variables() == 0 {
            let states = match core.graph.variables() {
                0 => Vec::new(),
                _ if self.uses_reference() => reference::best_state(core, &self.watch)?,
                _ => Plan::find(&core.graph, elimination::Effort::FULL, &self.watch)?.best_state(core, &self.watch)?,
            };
            return Ok((presolved.lift_states(states), None));
        }
        if let Some(watch) = self.refining.as_ref().filter(|_| self.solution.is_exact()) {
            let effort = elimination::Effort::within(watch.seconds_left());
            let best = Plan::find(&core.graph, effort, watch).and_then(|plan| plan.best_state(core, watch));
            if let Some(states) = exact::if_it_fits(best.map_err(Halt::from))? {
                return Ok((presolved.lift_states(states), None));
            }
        }
        let core_marginals = &presolved.lower(self.marginals_with_forks(network));
        let states = presolved.lift_states(decode::decode(core, core_marginals, Effort::Full, &self.watch));
        let caveat = match self.watch.check_after_grace() {
            Ok(()) => "the joint state is approximate, because the model has loops",
            Err(_) => "the joint state is approximate, because the model has loops and the search was stopped",
        };
        Ok((states, Some(caveat)))
    }
}

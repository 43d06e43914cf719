//! Exact answers, refining and joints for a model with gates, which elimination takes only as tables.

use std::sync::Arc;
use std::time::Duration;

use super::marginals::{MarginalQuery, Origin};
use super::{Options, Outcome, Solution};
use crate::driver::{EngineCache, Settings, Status};
use crate::model::{Evidence, FactorGraph, Model};
use crate::presolve::Halt;

impl MarginalQuery<'_> {
    /// The marginals so far, and even odds for the variables that unrolling has added.
    pub fn marginals_with_forks(&self, unrolled: &FactorGraph) -> Vec<f64> {
        let mut marginals = self.solution.marginals.to_vec();
        marginals.resize(unrolled.unary.len(), 0.5);
        marginals
    }

    /// Asks the same of the unrolled model, from the marginals so far if there are any.
    pub fn solve_unrolled(&mut self) -> Outcome<()> {
        if !self.is_exact() && self.watch.stop().is_some() {
            return Ok(());
        }
        let unrolled = FactorGraph::clone(&*self.posed.unrolled(|gate| gate.is_narrow())?);
        // Joints are asked for by label, so the variables keep theirs, and the new ones take the next.
        let labels = (0..self.model.variables()).map(|variable| self.model.label_of(variable));
        let first_free = labels.clone().max().map_or(0, |last| last + 1);
        let labels = labels.chain(first_free..).take(unrolled.graph.variables()).collect();
        let model = Model::new(unrolled).labelled(labels);
        let origin = match self.is_exact() {
            true => Origin::Fresh,
            false => Origin::Warm(Arc::new(self.marginals_with_forks(&model.network))),
        };
        let settings = Settings {
            method: self.solution.method,
            checkpoint: None,
            resume: None,
            until_feasible: false,
            ..self.options.settings.clone()
        };
        // Joints are owed even if refining has no time left.
        let watch = self.refining.as_ref().filter(|_| self.options.joints.is_empty()).unwrap_or(&self.watch);
        let options = Options {
            settings,
            time_limit: Duration::try_from_secs_f64(watch.seconds_left()).ok(),
            temperature: 1.0,
            joint_state: false,
            ranks: Default::default(),
            ..self.options.clone()
        };
        let inner =
            MarginalQuery::new(&model, &Evidence::new(), &options)?.solve(&mut EngineCache::default(), origin)?;
        let is_nearer = inner.status == Status::Converged && (inner.is_exact() || self.options.refine.is_some());
        match inner.status {
            Status::Infeasible => Err(Halt::ZERO_SUM),
            status if !self.is_exact() && !self.solution.marginals.is_empty() && !is_nearer => {
                if status == Status::Interrupted {
                    self.solution.status = status;
                } else if status != Status::Converged {
                    let cause = format!("with its logical factors as tables, the run ended as {status}");
                    self.solution.notes.push(format!("{cause}, so nothing was refined, and any joints are rough"));
                }
                self.solution.joints = inner.joints;
                Ok(())
            }
            status if inner.marginals.is_empty() => {
                self.solution.status = status;
                self.solution.notes.extend(inner.notes);
                Ok(())
            }
            _ => {
                self.take_over(inner);
                Ok(())
            }
        }
    }

    fn take_over(&mut self, mut inner: Solution) {
        let tables = &self.posed.tables;
        let marginals = inner.marginals[..self.posed.unary.len()].to_vec();
        inner.model = self.model.clone();
        inner.build_seconds = self.solution.build_seconds;
        inner.iterations += self.solution.iterations;
        inner.history = std::mem::take(&mut self.solution.history);
        inner.factor_beliefs = inner.factor_beliefs.map(|all| {
            let is_whole = |factor| tables.gate_of(factor).is_none_or(|gate| gate.is_narrow());
            Arc::new(
                (0..self.model.factors()).map(|factor| if is_whole(factor) { all.of(factor) } else { &[] }).collect(),
            )
        });
        if tables.gates().any(|gate| gate.is_noisy() && !gate.is_narrow()) {
            inner.energy = f64::NAN;
            inner
                .notes
                .push("beyond the Bethe answer, a wide noisy-OR leaves the energy and the entropy unknown".into());
        }
        inner.record_marginals(marginals);
        self.solution = inner;
    }
}

//! The cases of a batch whose graph is a chain or a tree, which share one order and their tables' weights.

use std::sync::Arc;
use std::time::Instant;

use super::Batch;
use crate::backends::Device;
use crate::certificate::Certificate;
use crate::driver::Status;
use crate::elimination::{EdgeBeliefs, Forest, ForestAnswer, ForestWeights};
use crate::presolve::Detail;
use crate::queries::solution::{Answer, Run};
use crate::queries::{Solution, pose};
use crate::refine::{Basis, Estimate};
use crate::tasks;

impl Batch<'_> {
    /// Solves the cases exactly. The result is `None` if the graph is no forest, and so is each case that must be solved
    /// alone.
    pub(super) fn on_a_forest(&self) -> Option<Vec<Option<Solution>>> {
        let first = &self.cases[0].0.factor_graph;
        let forest = Forest::of(&first.graph)?;
        let weights_of_first =
            ForestWeights::new(&first.tables.are_all_dense().then(|| first.at_temperature(self.options.temperature))?);
        let wanted = match (self.options.factor_beliefs, self.options.may_sum_factor_beliefs) {
            (false, _) => EdgeBeliefs::None,
            (true, false) => EdgeBeliefs::Each,
            (true, true) => EdgeBeliefs::Summed,
        };
        let solve = |number: usize| {
            let started = Instant::now();
            let (model, evidence) = self.cases.get(number).filter(|_| !self.monitor.is_stopped())?;
            let posed = pose(model, evidence, self.options.temperature).ok()?;
            let ForestAnswer { log_z, beliefs, check } = match Arc::ptr_eq(&model.factor_graph.tables, &first.tables) {
                true => forest.solve(&posed, weights_of_first.as_ref()?, wanted),
                false => {
                    forest.solve(&posed, &posed.tables.are_all_dense().then(|| ForestWeights::new(&posed))??, wanted)
                }
            }?;
            let detail = Detail::with_factors_if(self.options.factor_beliefs);
            let estimate =
                Estimate { basis: Basis::Exact, ..Estimate::new(&posed, beliefs, detail, log_z, check.energy) };
            let answer =
                Answer { estimate, joints: Vec::new(), joint_state: None, cut_short: None, is_known_feasible: false };
            let run = Run {
                status: Status::Converged,
                device: Device::Cpu.to_string(),
                kernels: "batch".into(),
                certificate: Some(Certificate::of_presolved(-log_z, &check)),
                solve_seconds: started.elapsed().as_secs_f64(),
                ..Run::not_started(model, &self.options)
            };
            self.monitor.advance(1);
            Solution::finish(model, &self.options, evidence.notes(), run, Ok(answer)).ok()
        };
        Some(tasks::run((0..self.cases.len()).collect(), solve))
    }
}

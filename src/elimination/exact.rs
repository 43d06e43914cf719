//! Exact answers, by running a plan for each joint state of the variables that it conditions on.

use rayon::prelude::*;

use super::Answer;
use super::kernel::{self, Axes, Axis, Domain, LEFT};
use super::passes::{Passes, Workspace};
use super::plan::Plan;
use crate::error::Result;
use crate::math;
use crate::model::{Table, TableGraph};
use crate::presolve::{Beliefs, FactorBeliefs, Halt};
use crate::random::Random;
use crate::watch::Watch;

/// The index of an entry that a sparse table does not store.
const NOWHERE: usize = usize::MAX;

/// One run of the schedule.
#[derive(Default)]
struct Run {
    space: Workspace,
    /// The states of the conditioned variables, and 0 for the others.
    states: Vec<usize>,
    costs: Vec<f64>,
    /// Where each cost's belief goes, among the variables' beliefs and then the factors'.
    indices: Vec<usize>,
    beliefs: Vec<f64>,
    log_z: f64,
    contradiction: Option<u32>,
}

impl Run {
    fn load(&mut self, plan: &Plan, factor_graph: &TableGraph, mut number: usize) {
        let graph = &factor_graph.graph;
        let outline = &plan.schedule.outline;
        self.states.clear();
        self.states.resize(graph.variables(), 0);
        for &variable in &plan.conditioned {
            self.states[variable as usize] = number % graph.width(variable);
            number /= graph.width(variable);
        }
        self.costs.clear();
        self.indices.clear();
        self.costs.reserve_exact(plan.schedule.inputs());
        self.indices.reserve_exact(plan.schedule.inputs());
        let unary = (0..graph.variables()).map(|variable| Table::dense(factor_graph.unary_of(variable)));
        let factors = (0..graph.factors()).map(|factor| factor_graph.table(factor));
        let mut start = 0;
        for (table, scope) in unary.chain(factors).zip(&outline.scopes) {
            match table.as_dense().filter(|costs| costs.len() == outline.length(scope)) {
                Some(costs) => {
                    self.costs.extend_from_slice(&costs);
                    self.indices.extend(start..start + costs.len());
                }
                None => self.load_part(table, start, scope, plan, factor_graph),
            }
            start += table.entries();
        }
        self.costs.push(factor_graph.constant);
        self.indices.push(NOWHERE);
    }

    /// The entries of a table that agree with the conditioned states.
    fn load_part(&mut self, table: Table, start: usize, scope: &[u32], plan: &Plan, factor_graph: &TableGraph) {
        let mut axes = Axes::new();
        let mut first = 0;
        let mut stride = 1;
        for &variable in scope.iter().rev() {
            axes.push(Axis { size: plan.schedule.outline.states[variable as usize], strides: [stride, 0, 0] });
            first += stride * self.states[variable as usize];
            stride *= factor_graph.graph.width(variable);
        }
        let mut counter = kernel::Counter::new(&axes, [first, 0, 0]);
        for _ in 0..kernel::count_terms(&axes) {
            let index = table.index_of(counter.offsets[LEFT] as u64);
            self.costs.push(index.map_or(f64::INFINITY, |index| table.costs()[index]));
            self.indices.push(index.map_or(NOWHERE, |index| start + index));
            counter.step();
        }
    }
}

impl Plan {
    pub fn solve(&self, factor_graph: &TableGraph, watch: &Watch) -> std::result::Result<Answer, Halt> {
        let mut factors = FactorBeliefs::zeros(factor_graph);
        let mut variables = vec![0.0; factor_graph.unary.len()];
        let mut log_z = f64::NEG_INFINITY;
        let mut contradiction = None;
        let work = |passes: &mut Passes, costs: &[f64], beliefs: &mut Vec<f64>, _: &mut [usize]| {
            beliefs.resize(costs.len(), 0.0);
            passes.beliefs(costs, beliefs)
        };
        self.for_each_run(factor_graph, Domain::Linear, watch, work, |run| {
            contradiction = contradiction.or(run.contradiction);
            if run.log_z == f64::NEG_INFINITY {
                return;
            }
            let earlier = log_z;
            log_z = math::log_add_exp(log_z, run.log_z);
            let [kept, fraction] = math::from_log_odds(run.log_z - earlier);
            variables.iter_mut().chain(&mut factors.values).for_each(|belief| *belief *= kept);
            for (&index, belief) in run.indices.iter().zip(&run.beliefs).filter(|(index, _)| **index != NOWHERE) {
                match index.checked_sub(variables.len()) {
                    Some(index) => factors.values[index] += fraction * belief,
                    None => variables[index] += fraction * belief,
                }
            }
        })?;
        if log_z == f64::NEG_INFINITY {
            let variable = self.conditioned.first().copied().or(contradiction);
            return Err(variable.map_or(Halt::ZERO_SUM, |variable| Halt::NoStateFor(variable as usize)));
        }
        Ok(Answer { log_z, beliefs: Beliefs { variables, factors: Some(factors) } })
    }

    /// A joint state of least cost.
    pub fn best_state(&self, factor_graph: &TableGraph, watch: &Watch) -> Result<Vec<usize>> {
        let mut best = vec![0; factor_graph.graph.variables()];
        let mut log_weight = f64::NEG_INFINITY;
        let work = |passes: &mut Passes, costs: &[f64], _: &mut Vec<f64>, states: &mut [usize]| {
            let log_weight = passes.log_z(costs)?;
            if log_weight > f64::NEG_INFINITY {
                states.iter_mut().zip(passes.best_state()?).for_each(|(state, found)| *state += found);
            }
            Ok(log_weight)
        };
        self.for_each_run(factor_graph, Domain::Max, watch, work, |run| {
            if run.log_z > log_weight {
                log_weight = run.log_z;
                best.clone_from(&run.states);
            }
        })?;
        Ok(best)
    }

    /// Whether one run of the schedule covers the whole model.
    pub fn can_draw(&self) -> bool {
        self.conditioned.is_empty()
    }

    /// Independent joint states of a model that allows some, each with its own probability. The plan must `can_draw`.
    pub fn draw(
        &self,
        factor_graph: &TableGraph,
        count: usize,
        random: &mut Random,
        watch: &Watch,
    ) -> Result<Vec<Vec<usize>>> {
        let mut run = Run::default();
        run.load(self, factor_graph, 0);
        let mut passes = Passes::new(&self.schedule, Domain::Linear, &mut run.space, watch);
        // Finding the beliefs shows whether weights will do, or logarithms are needed.
        passes.beliefs(&run.costs, &mut vec![0.0; run.costs.len()])?;
        passes.log_z(&run.costs)?;
        passes.draw(count, random)
    }

    /// Does the runs side by side, and hands them to `take` in order.
    fn for_each_run(
        &self,
        factor_graph: &TableGraph,
        domain: Domain,
        watch: &Watch,
        work: impl Fn(&mut Passes, &[f64], &mut Vec<f64>, &mut [usize]) -> Result<f64> + Sync,
        mut take: impl FnMut(&Run),
    ) -> Result<()> {
        if factor_graph.graph.variables() > 0 {
            watch.check()?;
        }
        let count: usize = self.conditioned.iter().map(|&variable| factor_graph.graph.width(variable)).product();
        watch.monitor.begin("eliminating", count * self.schedule.nanoseconds());
        let at_once = self.side_by_side.min(count).min(rayon::current_num_threads());
        let mut runs: Vec<Run> = (0..at_once).map(|_| Run::default()).collect();
        for first in (0..count).step_by(at_once) {
            let runs = &mut runs[..at_once.min(count - first)];
            runs.par_iter_mut().enumerate().try_for_each(|(at, run)| {
                run.load(self, factor_graph, first + at);
                let mut passes = Passes::new(&self.schedule, domain, &mut run.space, watch).reporting();
                run.log_z = work(&mut passes, &run.costs, &mut run.beliefs, &mut run.states)?;
                run.contradiction = passes.contradiction;
                watch.check_after_grace()
            })?;
            runs.iter().for_each(&mut take);
        }
        Ok(())
    }
}

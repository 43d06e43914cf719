//! Which cases may go in SIMD lanes, and their solutions.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Batch;
use crate::backends::cpu::batch::{Pack, SweepOrder};
use crate::backends::{Device, LARGEST_SINGLE_COST};
use crate::driver::{Controller, Exit, LaneCase, Lanes};
use crate::engine::{Listing, Problem, Update};
use crate::error::Result;
use crate::model::{Evidence, FactorGraph};
use crate::presolve::{self, Detail, Presolved, Rules};
use crate::queries::solution::{Answer, Run};
use crate::queries::{Solution, pose};
use crate::refine::Estimate;
use crate::watch::Watch;
use crate::{math, memory, tasks};

impl Batch<'_> {
    /// Solves the cases in lanes. The result is `None` if lanes do not suit the batch, and so is each case that must be
    /// solved alone.
    pub(super) fn in_lanes(&self, update: Update) -> Result<Option<Vec<Option<Solution>>>> {
        let Some(first) = self.first_if_it_suits() else { return Ok(None) };
        let settings = &self.options.settings;
        let packs = rayon::current_num_threads().min(self.cases.len() / Pack::LANES).max(1);
        // The certifier takes about as much as the pack.
        if memory::require((2 * packs * Pack::bytes(&first)) as f64, "a batch").is_err() {
            return Ok(None);
        }
        let listing = Listing::new(&first, self.do_tables_vary());
        let mut problem = Problem::new(first.clone());
        // Evidence is no zero of a table.
        problem.has_zeros = self.cases.iter().any(|(model, _)| model.factor_graph.tables.forbid_any());
        let largest_costs = self.cases.iter().map(|(model, _)| model.factor_graph.tables.survey().largest);
        let largest_cost = match problem.has_zeros || settings.until_feasible {
            true => f64::INFINITY,
            false => largest_costs.fold(0.0, f64::max) / self.options.temperature,
        };
        let lanes = Lanes {
            plan: &SweepOrder::new(&listing, update, largest_cost),
            controller: Controller::new(settings, &problem, 0)?,
            problem: &problem,
            settings,
            time_limit: self.options.time_limit,
            monitor: &self.monitor,
            detail: Detail::with_factors_if(self.options.factor_beliefs),
        };
        let next = AtomicUsize::new(0);
        let run_a_pack = |_| {
            let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            let numbers = numbers.take_while(|&number| number < self.cases.len() && !self.monitor.is_stopped());
            let mut solutions = Vec::new();
            let instances = numbers.filter_map(|number| Some((number, self.instance(number, &first)?)));
            lanes.run(instances, |case, exit| solutions.push((case.number, self.solution_of(case, exit))));
            solutions
        };
        let mut in_order = vec![None; self.cases.len()];
        for (number, solution) in tasks::run((0..packs).collect(), run_a_pack).into_iter().flatten() {
            in_order[number] = solution;
        }
        Ok(Some(in_order))
    }

    fn do_tables_vary(&self) -> bool {
        self.cases
            .iter()
            .any(|(model, _)| !Arc::ptr_eq(&model.factor_graph.tables, &self.cases[0].0.factor_graph.tables))
    }

    /// The first model at the temperature. Presolve does better on a tree, and where it may merge tables.
    fn first_if_it_suits(&self) -> Option<FactorGraph> {
        let (model, evidence) = &self.cases[0];
        let posed = |evidence| pose(model, evidence, self.options.temperature).ok();
        let has_a_core = |factor_graph: &FactorGraph| {
            let presolved = Presolved::new(factor_graph, Rules::USUAL, &Watch::new(&self.options.monitor, None));
            presolved.is_ok_and(|presolved| presolved.core.graph.variables() > 0)
        };
        let none = Evidence::new();
        let first = posed(&none)?;
        // Checks fold away until their detectors are observed.
        let has_loops = has_a_core(&first) || posed(evidence).as_ref().is_some_and(has_a_core);
        let are_all_dense = || self.cases.iter().all(|(model, _)| model.factor_graph.tables.are_all_dense());
        (has_loops && !first.has_overlapping_tables() && (!self.do_tables_vary() || are_all_dense())).then_some(first)
    }

    /// A case's factor graph, or `None` if a lane cannot hold it, or a variable has no state.
    fn instance(&self, number: usize, first: &FactorGraph) -> Option<FactorGraph> {
        let (model, evidence) = &self.cases[number];
        let temperature = self.options.temperature;
        let factor_graph = &model.factor_graph;
        let posed = if temperature != 1.0 && Arc::ptr_eq(&factor_graph.tables, &self.cases[0].0.factor_graph.tables) {
            let mut posed = FactorGraph { unary: factor_graph.unary.divided_by(temperature), ..first.clone() };
            evidence.apply(model, &mut posed).ok().map(|()| posed)
        } else {
            pose(model, evidence, temperature).ok()
        }?;
        let has_a_state = |variable| math::least(posed.unary_of(variable)) < f64::INFINITY;
        let all_have_one = !posed.unary.survey().has_infinite || (0..posed.graph.variables()).all(has_a_state);
        let fits =
            posed.largest_cost() <= LARGEST_SINGLE_COST && posed.tables.survey().largest <= Pack::LARGEST_TABLE_COST;
        (all_have_one && fits).then_some(posed)
    }

    fn solution_of(&self, case: LaneCase, exit: Exit) -> Option<Solution> {
        let (status, certified) = exit?;
        let (model, evidence) = &self.cases[case.number];
        let factor_graph = &case.factor_graph;
        if !certified.is_feasible && self.is_refuted(factor_graph) {
            return None;
        }
        let certificate = certified.certificate;
        let detail = Detail::with_factors_if(self.options.factor_beliefs);
        let estimate = Estimate::new(factor_graph, certified.beliefs, detail, certificate.log_z, certificate.energy);
        let answer = Answer {
            estimate: Estimate { free_energy: certificate.free_energy(), ..estimate },
            joints: Vec::new(),
            joint_state: None,
            cut_short: None,
            is_known_feasible: certified.is_feasible,
        };
        let run = Run {
            status,
            device: Device::Cpu.to_string(),
            kernels: "batch".into(),
            iterations: case.controller.iteration,
            certificate: Some(certificate),
            history: case.history,
            solve_seconds: case.started.elapsed().as_secs_f64(),
            ..Run::not_started(model, &self.options)
        };
        self.monitor.advance(1);
        Solution::finish(model, &self.options, evidence.notes(), run, Ok(answer)).ok()
    }

    /// Whether a run of its own would find that no joint state is allowed.
    fn is_refuted(&self, factor_graph: &FactorGraph) -> bool {
        // The word of zeros, for one, is in every linear code.
        if factor_graph.cost_of(&vec![0; factor_graph.graph.variables()]) < f64::INFINITY {
            return false;
        }
        let watch = Watch::new(&self.options.monitor, None);
        let presolved = Presolved::new(factor_graph, Rules::USUAL, &watch);
        presolved.and_then(|presolved| presolve::refute(&presolved.core, &watch)).is_err()
    }
}

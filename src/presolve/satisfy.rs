//! A complete search for an allowed joint state, by a SAT solver that learns from its conflicts.
//!
//! Each state has a literal, and each variable needs one of its states. A table forbids each shortest run of first
//! states that no allowed entry begins with. So any state whose literal is true will do.

use std::cell::Cell;

use batsat::{Callbacks, Lit, Solver, SolverInterface, lbool};

use super::Halt;
use crate::cost_model;
use crate::error::Result;
use crate::memory;
use crate::model::TableGraph;
use crate::watch::Watch;

const BYTES_PER_LITERAL: usize = 160;
const BYTES_PER_CLAUSE: usize = 48;

/// Ends a turn after some decisions.
struct Limit<'a> {
    decisions: Cell<u64>,
    watch: &'a Watch,
}

impl Callbacks for Limit<'_> {
    fn stop(&self) -> bool {
        self.decisions.set(self.decisions.get().saturating_sub(1));
        self.decisions.get() == 0 || self.watch.spend(1 << 10).is_err()
    }
}

pub(crate) struct Satisfier<'a> {
    factor_graph: TableGraph,
    solver: Solver<Limit<'a>>,
    /// A literal for each state of each variable.
    literals: Vec<Lit>,
}

impl<'a> Satisfier<'a> {
    /// The search starts from the states of `hint`, which may be short.
    pub fn new(factor_graph: &TableGraph, hint: &[usize], watch: &'a Watch) -> Result<Self> {
        let graph = &factor_graph.graph;
        let hard = || (0..graph.factors()).filter(|&factor| factor_graph.unweighted(factor).forbids_any());
        let most_clauses = |factor: usize| {
            let joint_states = graph.shape_of(factor).iter().map(|&states| states as f64).product::<f64>();
            let allowed = factor_graph.unweighted(factor).costs().iter().filter(|cost| cost.is_finite()).count() as f64;
            (joint_states - allowed).min(allowed * graph.factor_values.length(factor) as f64)
        };
        let clauses =
            hard().map(|factor| most_clauses(factor) * (BYTES_PER_CLAUSE + 4 * graph.slots.length(factor)) as f64);
        let bytes = (BYTES_PER_LITERAL * factor_graph.unary.len()) as f64 + clauses.sum::<f64>();
        memory::require(bytes, "the search for an allowed state")?;

        let solver = Solver::new(Default::default(), Limit { decisions: Cell::new(0), watch });
        let mut this = Self { factor_graph: factor_graph.clone(), solver, literals: Vec::new() };
        (0..graph.variables())
            .for_each(|variable| this.add_variable(variable, hint.get(variable).map_or(0, |&own| own)));
        for factor in hard() {
            let scope = graph.scope(factor);
            let mut allowed = Vec::new();
            factor_graph
                .unweighted(factor)
                .for_each_allowed(&graph.shape(scope), |_, states, _| allowed.extend_from_slice(states));
            this.forbid_the_rest(scope, &allowed.chunks(scope.len()).collect::<Vec<_>>(), &mut Vec::new());
            watch.spend(16 * allowed.len())?;
        }
        Ok(this)
    }

    fn add_variable(&mut self, variable: usize, hinted: usize) {
        let costs = self.factor_graph.unary_of(variable);
        // The solver tries each of its variables as false first.
        let mut literal = |state: usize| Lit::new(self.solver.new_var_default(), state != hinted);
        let mut own: Vec<Lit> = (0..if costs.len() == 2 { 1 } else { costs.len() }).map(&mut literal).collect();
        own.extend((costs.len() == 2).then_some(!own[0]));
        self.literals.extend(&own);
        for (&literal, _) in own.iter().zip(costs).filter(|(_, cost)| **cost == f64::INFINITY) {
            self.solver.add_clause_reuse(&mut vec![!literal]);
        }
        self.solver.add_clause_reuse(&mut own);
    }

    /// `allowed` are the entries, in order, that begin with the states that `clause` denies.
    fn forbid_the_rest(&mut self, scope: &[u32], mut allowed: &[&[usize]], clause: &mut Vec<Lit>) {
        let depth = clause.len();
        if allowed.is_empty() {
            self.solver.add_clause_reuse(&mut clause.clone());
            return;
        }
        let joint_states: f64 =
            scope[depth..].iter().map(|&variable| self.factor_graph.graph.width(variable) as f64).product();
        if allowed.len() as f64 == joint_states {
            return;
        }
        for (state, at) in self.factor_graph.graph.values.range(scope[depth] as usize).enumerate() {
            let own = allowed.split_off(..allowed.partition_point(|states| states[depth] == state));
            clause.push(!self.literals[at]);
            self.forbid_the_rest(scope, own.unwrap_or_default(), clause);
            clause.pop();
        }
    }

    /// Goes on for some decisions, and keeps what it has learnt. `None` if those were not enough.
    pub fn search(&mut self, decisions: u64) -> std::result::Result<Option<Vec<usize>>, Halt> {
        self.solver.cb().decisions.set(decisions);
        let outcome = self.solver.solve_limited(&[]);
        if outcome == lbool::FALSE {
            return Err(Halt::ZERO_SUM);
        }
        let is_true = |literal: &Lit| self.solver.value_lit(*literal) == lbool::TRUE;
        let states =
            self.factor_graph.graph.values.ranges().flat_map(|states| self.literals[states].iter().position(is_true));
        Ok((outcome == lbool::TRUE).then(|| states.collect()))
    }

    /// About how long it has searched.
    pub fn seconds(&self) -> f64 {
        cost_model::SAT_PER_PROPAGATION * self.solver.num_propagations() as f64
            + cost_model::SAT_PER_CONFLICT * self.solver.num_conflicts() as f64
    }
}

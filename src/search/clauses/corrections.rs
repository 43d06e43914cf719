//! A SAT solver's search among the allowed joint states, by minimal correction sets.
//!
//! It finds an allowed state, and then meets one more soft clause after another while it keeps those that are met.
//! Any better state meets one of the clauses that stay broken, so that becomes a hard clause, and the search begins
//! again. Once the solver proves that no state is left, the best that it has seen is the best there is.

use std::cell::Cell;

use batsat::{Callbacks, ClauseKind, Lit, Solver, SolverInterface, Var, lbool};

use super::formula::{Formula, holds};
use crate::cost_model;
use crate::random::Random;
use crate::watch::Watch;

/// The conflicts after which the solver gives up on a soft clause.
const CONFLICTS_FOR_A_CLAUSE: u64 = 300;

/// Ends a call of the solver after some conflicts, or at a stop.
struct Limit<'a> {
    conflicts: Cell<u64>,
    watch: &'a Watch,
}

impl Callbacks for Limit<'_> {
    fn on_new_clause(&mut self, _: &[Lit], _: ClauseKind) {
        self.conflicts.set(self.conflicts.get().saturating_sub(1));
    }

    fn stop(&self) -> bool {
        self.conflicts.get() == 0 || self.watch.spend(1 << 8).is_err()
    }
}

/// What one call of the solver has found.
pub(super) enum Step {
    Allowed(Vec<usize>),
    Nothing,
    /// No allowed state is better than those that were found.
    Exhausted,
}

pub(super) struct Corrections<'a> {
    solver: Solver<Limit<'a>>,
    variables: Vec<Var>,
    /// Each soft clause, with a literal that implies it.
    soft: Vec<(usize, Lit)>,
    /// Which soft clauses the latest state meets, while that state is being improved.
    met: Option<Vec<bool>>,
    /// The broken soft clauses that have not been tried yet, the next one last.
    untried: Vec<usize>,
    /// A clause that the last correction set had, which the next state is asked to meet.
    first_wish: Option<Lit>,
}

impl<'a> Corrections<'a> {
    pub fn new(formula: &Formula, watch: &'a Watch) -> Self {
        let mut solver = Solver::new(Default::default(), Limit { conflicts: Cell::new(0), watch });
        // The solver first tries each variable in the state that its own costs prefer.
        let mut leanings = vec![lbool::UNDEF; formula.variables];
        for clause in formula.soft_clauses() {
            if let &[only] = formula.clause(clause) {
                leanings[only as usize / 2] = lbool::new(only % 2 == 1);
            }
        }
        let variables: Vec<Var> = leanings.into_iter().map(|leaning| solver.new_var(leaning, true)).collect();
        let mut soft = Vec::new();
        let mut literals = Vec::new();
        for clause in 0..formula.weights.len() {
            literals.clear();
            literals
                .extend(formula.clause(clause).iter().map(|&own| Lit::new(variables[own as usize / 2], own % 2 == 1)));
            if !formula.is_hard(clause) {
                let is_unit = literals.len() == 1;
                let selector = if is_unit { literals[0] } else { Lit::new(solver.new_var(lbool::TRUE, true), true) };
                soft.push((clause, selector));
                literals.push(!selector);
            }
            solver.add_clause_reuse(&mut literals);
        }
        Self { solver, variables, soft, met: None, untried: Vec::new(), first_wish: None }
    }

    /// About how long the solver has searched.
    pub fn seconds(&self) -> f64 {
        cost_model::SAT_PER_PROPAGATION * self.solver.num_propagations() as f64
            + cost_model::SAT_PER_CONFLICT * self.solver.num_conflicts() as f64
    }

    /// Calls the solver once. A search for a new state gets about this much `work`.
    pub fn step(&mut self, formula: &Formula, work: f64, random: &mut Random) -> Step {
        let mut assumptions = Vec::new();
        if let Some(met) = self.met.take() {
            self.untried.retain(|&soft| !met[soft]);
            let with = |is_met: bool| self.soft.iter().zip(&met).filter(move |own| *own.1 == is_met).map(|own| own.0.1);
            if let Some(next) = self.untried.pop() {
                assumptions.extend([self.soft[next].1].into_iter().chain(with(true)));
                self.met = Some(met);
            } else {
                let mut broken: Vec<Lit> = with(false).collect();
                self.first_wish = broken.get(random.below(broken.len().max(1))).copied();
                self.solver.add_clause_reuse(&mut broken);
            }
        }
        assumptions.extend(self.first_wish.take());
        let for_a_new_state = CONFLICTS_FOR_A_CLAUSE + (work / cost_model::SAT_PER_CONFLICT) as u64;
        self.solver.cb().conflicts.set(if assumptions.is_empty() { for_a_new_state } else { CONFLICTS_FOR_A_CLAUSE });
        let outcome = self.solver.solve_limited(&assumptions);
        if outcome != lbool::TRUE {
            return if outcome == lbool::FALSE && assumptions.is_empty() { Step::Exhausted } else { Step::Nothing };
        }
        let states: Vec<usize> =
            self.variables.iter().map(|&own| usize::from(self.solver.value_var(own) == lbool::TRUE)).collect();
        let is_met = |&(clause, _): &(usize, Lit)| formula.clause(clause).iter().any(|&own| holds(own, &states));
        let met: Vec<bool> = self.soft.iter().map(is_met).collect();
        if self.met.is_none() {
            let broken = (0..met.len()).filter(|&soft| !met[soft]);
            let mut ranked: Vec<_> =
                broken.map(|soft| (formula.weights[self.soft[soft].0] * random.uniform(), soft)).collect();
            ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            self.untried = ranked.into_iter().map(|(_, soft)| soft).collect();
        }
        self.met = Some(met);
        Step::Allowed(states)
    }
}

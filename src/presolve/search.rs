//! Looking for an allowed joint state, by backtracking with arc consistency.

use super::{Domains, Halt};
use crate::model::FactorGraph;
use crate::watch::Watch;

pub(crate) const UNDECIDED: usize = usize::MAX;
/// Every run on a model with zeros pays for these.
const DEAD_ENDS_TO_REFUTE: usize = 100;

/// Scores each state of a variable, given the states decided so far. The lowest is tried first.
type Scores<'a> = &'a dyn Fn(usize, &[usize]) -> Vec<f64>;

pub(crate) struct Backtracking<'a> {
    pub factor_graph: &'a FactorGraph,
    pub watch: &'a Watch,
    /// The variables, in the order in which to decide them.
    pub order: &'a [u32],
    pub scores: Scores<'a>,
    pub max_dead_ends: usize,
    /// The search gives up once it has decided more variables than this.
    pub max_depth: usize,
}

/// A variable in the search, with the states not yet tried, the best last.
struct Choice {
    variable: usize,
    untried: Vec<usize>,
    mark: usize,
    cursor: usize,
}

/// Fails with `NoStateFor` if a short search proves that a presolved factor graph allows no joint state.
/// The Bethe approximation cannot see such a contradiction if each factor alone can be satisfied.
pub(crate) fn refute(factor_graph: &FactorGraph, watch: &Watch) -> Result<(), Halt> {
    if !factor_graph.tables.forbid_any() || factor_graph.graph.is_too_wide_to_search() {
        return Ok(());
    }
    watch.monitor.begin("searching", 0);
    let scores = |variable: usize, _: &[usize]| vec![0.0; factor_graph.states(variable)];
    let order = factor_graph.graph.breadth_first();
    // A proof must undo every decision, each at a dead end, so a deeper search cannot end in one.
    let [max_dead_ends, max_depth] = [DEAD_ENDS_TO_REFUTE; 2];
    let search = Backtracking { factor_graph, watch, order: &order, scores: &scores, max_dead_ends, max_depth };
    search.run(&mut vec![UNDECIDED; order.len()])
}

impl Backtracking<'_> {
    /// Decides the `states` of a presolved factor graph. If it gives up or is stopped, it leaves some undecided.
    /// It fails only with `NoStateFor`, once it has tried everything.
    pub fn run(&self, states: &mut [usize]) -> Result<(), Halt> {
        let outcome = Domains::unchecked(self.factor_graph, self.watch).map_err(Halt::from);
        match outcome.and_then(|domains| self.within(domains, states)) {
            Err(Halt::Failed(_)) => Ok(()),
            outcome => outcome,
        }
    }

    pub(super) fn within(&self, mut domains: Domains, states: &mut [usize]) -> Result<(), Halt> {
        super::require(128 * states.len() + 8 * self.factor_graph.unary.len())?;
        let mut stack: Vec<Choice> = Vec::new();
        let mut cursor = 0;
        let mut dead_ends = 0;
        // The variable of the last dead end goes first until it fits, which finds the choice at fault quickly.
        let mut culprit = None;
        while stack.len() <= self.max_depth {
            cursor +=
                self.order[cursor..].iter().take_while(|&&variable| states[variable as usize] != UNDECIDED).count();
            let Some(variable) = culprit.or(self.order.get(cursor).map(|&variable| variable as usize)) else {
                return Ok(());
            };
            let scores = (self.scores)(variable, states);
            self.watch.spend(scores.len() * (1 + self.factor_graph.graph.links(variable).len()))?;
            let mut untried: Vec<usize> =
                (0..scores.len()).rev().filter(|&state| domains.of(variable)[state]).collect();
            untried.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
            stack.push(Choice { variable, untried, mark: domains.mark(), cursor });
            loop {
                let Some(choice) = stack.last_mut() else { return Err(Halt::NoStateFor(culprit.unwrap_or(variable))) };
                domains.undo(choice.mark);
                states[choice.variable] = UNDECIDED;
                cursor = choice.cursor;
                let Some(state) = choice.untried.pop() else {
                    if dead_ends == self.max_dead_ends {
                        return Ok(());
                    }
                    culprit = culprit.or(Some(choice.variable));
                    dead_ends += 1;
                    stack.pop();
                    continue;
                };
                match domains.choose(choice.variable, state) {
                    Ok(()) => {
                        states[choice.variable] = state;
                        culprit = culprit.filter(|&culprit| culprit != choice.variable);
                        break;
                    }
                    Err(Halt::NoStateFor(_)) => {}
                    Err(halt) => return Err(halt),
                }
            }
        }
        Ok(())
    }
}

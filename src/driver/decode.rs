//! A joint state from the beliefs: the surest variables first, around forbidden entries, then polished.

use crate::math;
use crate::model::FactorGraph;
use crate::presolve::Domains;

const UNDECIDED: usize = usize::MAX;
/// The beliefs lead. The costs of agreeing with decided neighbours break their ties.
const NEIGHBOUR_WEIGHT: f64 = 0.05;
/// Stands in for an infinite cost, so that fewer broken factors count as better.
const FORBIDDEN: f64 = 1e12;
const DEAD_ENDS_TO_DECODE: usize = 50_000;
/// Every run on a model with zeros pays for these.
const DEAD_ENDS_TO_REFUTE: usize = 100;
const MAX_POLISHING_SWEEPS: usize = 20;

/// A variable in the search, with the states not yet tried, the best last.
struct Choice {
    variable: usize,
    untried: Vec<usize>,
    mark: usize,
    cursor: usize,
}

struct Decoder<'a> {
    network: &'a FactorGraph,
    /// With none, states are tried in order.
    marginals: Option<&'a [f64]>,
    states: Vec<usize>,
}

pub(crate) fn decode(network: &FactorGraph, marginals: &[f64]) -> Vec<usize> {
    let graph = &network.graph;
    // Sureness is coarse, so that variables that are tied but for rounding stay in breadth-first order.
    let mut order = graph.breadth_first();
    order.sort_by_cached_key(|&variable| {
        (97.0 * (1.0 - math::largest(&marginals[graph.values.range(variable as usize)]))) as u8
    });
    let mut decoder = Decoder { network, marginals: Some(marginals), states: vec![UNDECIDED; graph.variables()] };
    if network.tables.forbid_any() {
        decoder.search(&order, DEAD_ENDS_TO_DECODE);
    }
    for variable in order.iter().map(|&variable| variable as usize) {
        if decoder.states[variable] == UNDECIDED {
            decoder.states[variable] = math::cheapest(&decoder.scores(variable));
        }
    }
    decoder.polish();
    decoder.states
}

/// A variable at which a short search proves that no joint state is allowed. The Bethe
/// approximation cannot see such a contradiction if each factor alone can be satisfied.
pub(crate) fn refute(network: &FactorGraph) -> Option<usize> {
    let mut decoder = Decoder { network, marginals: None, states: vec![UNDECIDED; network.graph.variables()] };
    decoder.search(&network.graph.breadth_first(), DEAD_ENDS_TO_REFUTE)
}

impl Decoder<'_> {
    /// For each state of `variable`, the cost of its factors whose other variables are decided.
    fn neighbour_costs(&self, variable: usize) -> Vec<f64> {
        let graph = &self.network.graph;
        let mut costs = vec![0.0; graph.values.length(variable)];
        for factor in graph.links(variable).iter().map(|link| link.factor()) {
            let scope = graph.scope(factor);
            if scope.iter().all(|&other| other as usize == variable || self.states[other as usize] != UNDECIDED) {
                for (state, cost) in costs.iter_mut().enumerate() {
                    *cost += self
                        .network
                        .factor_cost(factor, scope, |other| if other == variable { state } else { self.states[other] })
                        .min(FORBIDDEN);
                }
            }
        }
        costs
    }

    fn scores(&self, variable: usize) -> Vec<f64> {
        let Some(marginals) = self.marginals else { return vec![0.0; self.network.states(variable)] };
        let belief = &marginals[self.network.graph.values.range(variable)];
        let mut scores = self.neighbour_costs(variable);
        scores
            .iter_mut()
            .zip(belief)
            .for_each(|(score, p)| *score = NEIGHBOUR_WEIGHT * *score - p.max(f64::MIN_POSITIVE).ln());
        scores
    }

    /// Backtracking with arc consistency. If it gives up, some variables are left undecided.
    /// If it has tried everything in vain, it returns the variable of its last dead end.
    fn search(&mut self, order: &[u32], max_dead_ends: usize) -> Option<usize> {
        let mut domains = Domains::unchecked(self.network);
        let mut stack: Vec<Choice> = Vec::new();
        let mut cursor = 0;
        let mut dead_ends = 0;
        // The variable of the last dead end goes first until it fits, which finds the choice at fault quickly.
        let mut culprit = None;
        loop {
            cursor +=
                order[cursor..].iter().take_while(|&&variable| self.states[variable as usize] != UNDECIDED).count();
            let variable = culprit.or(order.get(cursor).map(|&variable| variable as usize))?;
            let scores = self.scores(variable);
            let mut untried: Vec<usize> =
                (0..scores.len()).rev().filter(|&state| domains.of(variable)[state]).collect();
            untried.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
            stack.push(Choice { variable, untried, mark: domains.mark(), cursor });
            loop {
                let Some(choice) = stack.last_mut() else { return culprit };
                domains.undo(choice.mark);
                self.states[choice.variable] = UNDECIDED;
                cursor = choice.cursor;
                match choice.untried.pop() {
                    Some(state) if domains.choose(choice.variable, state) => {
                        self.states[choice.variable] = state;
                        culprit = culprit.filter(|&culprit| culprit != choice.variable);
                        break;
                    }
                    Some(_) => {}
                    None if dead_ends == max_dead_ends => return None,
                    None => {
                        culprit = culprit.or(Some(choice.variable));
                        dead_ends += 1;
                        stack.pop();
                    }
                }
            }
        }
    }

    /// Changes one variable at a time while that lowers the cost.
    fn polish(&mut self) {
        let graph = &self.network.graph;
        let mut unsettled = vec![true; graph.variables()];
        for _ in 0..MAX_POLISHING_SWEEPS {
            for variable in 0..graph.variables() {
                if !std::mem::take(&mut unsettled[variable]) {
                    continue;
                }
                let mut costs = self.neighbour_costs(variable);
                costs.iter_mut().zip(self.network.unary_of(variable)).for_each(|(cost, own)| *cost += own);
                let best = math::cheapest(&costs);
                if costs[best] < costs[self.states[variable]] {
                    self.states[variable] = best;
                    graph.neighbourhood(variable).for_each(|other| unsettled[other] = true);
                }
            }
        }
    }
}

//! A joint state from the beliefs: the surest variables first, around forbidden entries, then polished.

use crate::math;
use crate::model::{AnyFactor, ClampedCost, Factor, FactorGraph, position};
use crate::presolve::{Backtracking, UNDECIDED};
use crate::watch::Watch;

/// The beliefs lead. The costs of agreeing with decided neighbours break their ties.
const NEIGHBOUR_WEIGHT: f64 = 0.05;
/// Stands in for an infinite cost, in units of the largest table cost, so that fewer broken factors count as better.
const FORBIDDEN: f64 = 1e9;
/// Sureness is this coarse, so that variables that are tied but for rounding stay in breadth-first order.
const GRADES_OF_SURENESS: f64 = 97.0;
const MAX_POLISHING_SWEEPS: usize = 20;

/// How hard to look for a state with no forbidden entry.
#[derive(Clone, Copy)]
pub(crate) enum Persistence {
    /// A short search, for a state that is only a hint to the solver.
    Slight,
    /// A long search, for the state that the user gets.
    Full,
}

impl Persistence {
    fn dead_ends(self) -> usize {
        match self {
            Self::Slight => 100,
            Self::Full => 50_000,
        }
    }
}

/// A joint state that follows the marginals. If it is stopped, it finishes in one pass.
pub(crate) fn decode(factor_graph: &FactorGraph, marginals: &[f64], effort: Persistence, watch: &Watch) -> Vec<usize> {
    let graph = &factor_graph.graph;
    watch.monitor.begin("decoding", 0);
    let belief_of = |variable: usize| &marginals[graph.values.range(variable)];
    let mut order = graph.breadth_first();
    order.sort_by_cached_key(|&variable| {
        (GRADES_OF_SURENESS * (1.0 - math::largest(belief_of(variable as usize)))) as u8
    });
    let scores = |variable: usize, states: &[usize]| {
        let mut scores = neighbour_costs(factor_graph, variable, states);
        for (score, probability) in scores.iter_mut().zip(belief_of(variable)) {
            *score = NEIGHBOUR_WEIGHT * *score - probability.max(f64::MIN_POSITIVE).ln();
        }
        scores
    };
    let mut states = vec![UNDECIDED; graph.variables()];
    if factor_graph.tables.forbid_any() {
        // If there is no allowed state, the least bad one will do.
        Backtracking {
            factor_graph,
            watch,
            order: &order,
            scores: &scores,
            max_dead_ends: effort.dead_ends(),
            max_depth: usize::MAX,
        }
        .run(&mut states)
        .ok();
    }
    let mut is_stopped = false;
    for variable in order.iter().map(|&variable| variable as usize) {
        is_stopped = is_stopped || watch.spend(work_at(factor_graph, variable)).is_err();
        if states[variable] == UNDECIDED {
            states[variable] = if is_stopped {
                math::likeliest(belief_of(variable))
            } else {
                math::cheapest(&scores(variable, &states))
            };
        }
    }
    polish(factor_graph, &mut states, watch);
    states
}

fn work_at(factor_graph: &FactorGraph, variable: usize) -> usize {
    factor_graph.states(variable) * factor_graph.graph.links(variable).len()
}

/// For each state of `variable`, the cost of its factors whose other variables are decided.
fn neighbour_costs(factor_graph: &FactorGraph, variable: usize, states: &[usize]) -> Vec<f64> {
    let FactorGraph { graph, tables, .. } = factor_graph;
    let clamp = ClampedCost::up_to(FORBIDDEN * tables.survey().largest.max(1.0));
    let mut costs = vec![0.0; graph.values.length(variable)];
    for link in graph.links(variable) {
        let scope = graph.scope(link.factor());
        if scope.iter().any(|&other| other as usize != variable && states[other as usize] == UNDECIDED) {
            continue;
        }
        let with_state = |own: usize| {
            let state_of = move |other: usize| if other == variable { own } else { states[other] };
            scope.iter().map(move |&other| (state_of(other as usize), graph.width(other)))
        };
        match tables.factor(link.factor()) {
            AnyFactor::Table(table) => {
                let stride = scope[link.place() + 1..].iter().map(|&later| graph.width(later) as u64).product();
                table.add_line(position(with_state(0)), stride, clamp, &mut costs);
            }
            AnyFactor::Gate(gate) => {
                costs.iter_mut().zip(0..).for_each(|(cost, state)| *cost += clamp.of(gate.cost_of(with_state(state))))
            }
        }
    }
    costs
}

/// The state of `variable` that costs least beside its decided neighbours. On a tie it keeps the one that it has.
pub(super) fn best_reply(factor_graph: &FactorGraph, variable: usize, states: &[usize]) -> usize {
    let mut costs = neighbour_costs(factor_graph, variable, states);
    costs.iter_mut().zip(factor_graph.unary_of(variable)).for_each(|(cost, own)| *cost += own);
    let best = math::cheapest(&costs);
    if costs.get(states[variable]) == Some(&costs[best]) { states[variable] } else { best }
}

/// Changes one variable at a time while that lowers the cost.
fn polish(factor_graph: &FactorGraph, states: &mut [usize], watch: &Watch) {
    let graph = &factor_graph.graph;
    let mut unsettled = vec![true; graph.variables()];
    for _ in 0..MAX_POLISHING_SWEEPS {
        for variable in 0..graph.variables() {
            if !std::mem::take(&mut unsettled[variable]) {
                continue;
            }
            if watch.spend(work_at(factor_graph, variable)).is_err() {
                return;
            }
            let best = best_reply(factor_graph, variable, states);
            if best != states[variable] {
                states[variable] = best;
                graph.neighbourhood(variable).for_each(|other| unsettled[other] = true);
            }
        }
    }
}

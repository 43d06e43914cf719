//! Dropping dead states and decided variables, and merging factors over the same variables.

use std::collections::HashMap;

use super::{Beliefs, Domains, FactorBeliefs};
use crate::model::{Draft, FactorGraph, Kind, OwnedTable, position};

const GONE: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum RepeatedScopes {
    Merged,
    Kept,
}

pub(super) struct Restriction {
    /// The old number of each new variable.
    pub kept: Vec<u32>,
    new_variables: Vec<u32>,
    /// Each old state's number among its variable's living states.
    new_states: Vec<u32>,
    /// The factor that each old one went into, unless it has fewer than two variables left.
    new_factors: Vec<u32>,
}

impl Restriction {
    /// `None` if there is nothing to do.
    pub fn apply(before: &FactorGraph, domains: &Domains, repeats: RepeatedScopes) -> Option<(Self, FactorGraph)> {
        let graph = &before.graph;
        let mut draft = Draft::default();
        draft.constant = before.constant;
        let mut this =
            Self { kept: vec![], new_variables: vec![], new_states: vec![], new_factors: vec![GONE; graph.factors()] };
        for variable in 0..graph.variables() {
            this.add_variable(variable, before.unary_of(variable), domains.of(variable), &mut draft);
        }
        let groups = this.groups(before, repeats);
        if draft.unary.len() == before.unary.len() && groups.iter().all(|group| group.len() == 1) {
            return None;
        }
        let mut unchanged_tables = HashMap::new();
        for group in groups {
            let scope = this.new_scope(graph.scope(group[0]));
            if scope.len() >= 2 {
                group.iter().for_each(|&factor| this.new_factors[factor] = draft.factors() as u32);
            }
            let shape: Vec<usize> = scope.iter().map(|&variable| draft.values.length(variable as usize)).collect();
            if group.len() == 1 && shape[..] == graph.shape(graph.scope(group[0]))[..] {
                let id = before.tables.id_of(group[0]);
                let shared = *unchanged_tables.entry(id).or_insert_with(|| draft.tables.push(before.tables.get(id)));
                draft.add_factor(&scope, shared);
            } else {
                draft.add(&scope, this.merged_table(before, &group, &scope, &shape).view());
            }
        }
        Some((this, draft.finish(Kind::Classical)))
    }

    fn add_variable(&mut self, variable: usize, costs: &[f64], alive: &[bool], draft: &mut Draft) {
        let mut living = 0;
        for &alive in alive {
            self.new_states.push(if alive { living } else { GONE });
            living += u32::from(alive);
        }
        let costs = costs.iter().zip(alive).filter(|(_, alive)| **alive).map(|(cost, _)| *cost);
        if living > 1 {
            self.kept.push(variable as u32);
            self.new_variables.push(draft.add_variable(costs));
        } else {
            self.new_variables.push(GONE);
            draft.constant += costs.sum::<f64>();
        }
    }

    /// The old factors that make each new table.
    fn groups(&self, before: &FactorGraph, repeats: RepeatedScopes) -> Vec<Vec<usize>> {
        let mut groups: Vec<Vec<usize>> = Vec::new();
        let mut by_scope = HashMap::new();
        for factor in 0..before.graph.factors() {
            let mut scope = self.new_scope(before.graph.scope(factor));
            scope.sort_unstable();
            let group = if repeats == RepeatedScopes::Merged && scope.len() >= 2 {
                *by_scope.entry(scope).or_insert(groups.len())
            } else {
                groups.len()
            };
            groups.resize_with(groups.len().max(group + 1), Vec::new);
            groups[group].push(factor);
        }
        groups
    }

    fn new_scope(&self, scope: &[u32]) -> Vec<u32> {
        scope
            .iter()
            .map(|&variable| self.new_variables[variable as usize])
            .filter(|&variable| variable != GONE)
            .collect()
    }

    fn merged_table(&self, before: &FactorGraph, group: &[usize], scope: &[u32], shape: &[usize]) -> OwnedTable {
        let entries_of = |factor: usize| {
            let mut entries = Vec::new();
            self.for_each_living(before, factor, scope, shape, |_, position, cost| entries.push((position, cost)));
            entries
        };
        let mut entries = entries_of(group[0]);
        for &factor in &group[1..] {
            let other = OwnedTable::collect(shape, entries_of(factor), f64::min);
            entries.iter_mut().for_each(|(position, cost)| *cost += other.view().cost_at(*position));
            entries.retain(|entry| entry.1 < f64::INFINITY);
        }
        OwnedTable::collect(shape, entries, f64::min)
    }

    /// Visits an old factor's living entries with their index, their position in the new table and their cost.
    fn for_each_living(
        &self,
        before: &FactorGraph,
        factor: usize,
        new_scope: &[u32],
        new_shape: &[usize],
        mut visit: impl FnMut(usize, u64, f64),
    ) {
        let scope = before.graph.scope(factor);
        let place_of = |new: &u32| scope.iter().position(|&old| old == self.kept[*new as usize]);
        let places: Vec<usize> = new_scope.iter().filter_map(place_of).collect();
        before.tables.of(factor).for_each_allowed(&before.graph.shape(scope), |index, states, cost| {
            let new_state =
                |place: usize| self.new_states[before.graph.values.start(scope[place] as usize) + states[place]];
            if (0..scope.len()).all(|place| new_state(place) != GONE) {
                visit(
                    index,
                    position(places.iter().zip(new_shape).map(|(&place, &count)| (new_state(place) as usize, count))),
                    cost,
                );
            }
        });
    }

    /// Whether an old state, counted over all variables, is alive.
    pub fn keeps(&self, state: usize) -> bool {
        self.new_states[state] != GONE
    }

    pub fn lift(&self, before: &FactorGraph, after: &FactorGraph, beliefs: &Beliefs) -> Beliefs {
        let marginal =
            |variable: u32, state: u64| beliefs.variables[after.graph.values.start(variable as usize) + state as usize];
        let mut variables = Vec::with_capacity(before.unary.len());
        for (range, &variable) in before.graph.values.ranges().zip(&self.new_variables) {
            variables.extend(self.new_states[range].iter().map(|&state| match (variable, state) {
                (_, GONE) => 0.0,
                (GONE, _) => 1.0,
                _ => marginal(variable, state.into()),
            }));
        }
        let factors = beliefs.factors.as_ref().map(|known| {
            let mut lifted = FactorBeliefs::zeros(before);
            for (factor, &target) in self.new_factors.iter().enumerate() {
                let scope = if target == GONE {
                    self.new_scope(before.graph.scope(factor))
                } else {
                    after.graph.scope(target as usize).to_vec()
                };
                let belief = lifted.of_mut(factor);
                self.for_each_living(before, factor, &scope, &after.graph.shape(&scope), |index, position, _| {
                    belief[index] = match scope[..] {
                        [] => 1.0,
                        [variable] => marginal(variable, position),
                        _ => known.at(after, target as usize, position),
                    };
                });
            }
            lifted
        });
        Beliefs { variables, factors }
    }

    pub fn lift_states(&self, before: &FactorGraph, states: &[usize]) -> Vec<usize> {
        let old_state = |(range, &variable): (std::ops::Range<usize>, &u32)| {
            let chosen = if variable == GONE { 0 } else { states[variable as usize] as u32 };
            self.new_states[range].iter().take_while(|&&state| state != chosen).count()
        };
        before.graph.values.ranges().zip(&self.new_variables).map(old_state).collect()
    }
}

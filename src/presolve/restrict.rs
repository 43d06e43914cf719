//! Dropping dead states and decided variables, and merging factors over the same variables.

use super::dependence::{Components, Source, Sources};
use super::gates::{Reduced, Remaining};
use super::{Beliefs, Domains, FactorBeliefs};
use crate::error::Result;
use crate::math;
use crate::model::{Draft, FactorGraph, Gate, GateBelief, Kind, OwnedTable, Scope, Shape, Table, position};
use crate::watch::Watch;

const GONE: u32 = u32::MAX;

/// What a restriction does besides dropping states and variables.
#[derive(Clone, Copy)]
pub(super) struct Simplifications<'a> {
    /// Whether it merges tables over the same variables, and takes separable gates apart.
    pub removes_factors: bool,
    /// Which variables are held. A gate over none but these stays whole.
    pub is_held: &'a [bool],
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

/// A hash of a scope that does not depend on its order.
pub(super) fn scope_key(scope: &[u32]) -> u64 {
    let scramble = |&variable: &u32| {
        let mixed = (u64::from(variable) + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9)
    };
    scope.iter().map(scramble).fold(0, u64::wrapping_add)
}

impl Restriction {
    /// Restricts the model to its live states, or gives `None` if there is nothing to do.
    pub fn apply(
        before: &FactorGraph,
        domains: Domains,
        simplifications: Simplifications,
        watch: &Watch,
    ) -> Result<Option<(Self, FactorGraph)>> {
        let graph = &before.graph;
        super::require(
            4 * before.unary.len() + 12 * graph.variables() + 28 * graph.factors() + 4 * graph.slots.total(),
        )?;
        let mut this = Self {
            kept: Vec::new(),
            new_variables: Vec::with_capacity(graph.variables()),
            new_states: Vec::with_capacity(before.unary.len()),
            new_factors: vec![GONE; graph.factors()],
        };
        (0..graph.variables()).for_each(|variable| this.add_variable(variable, domains.of(variable)));
        drop(domains);
        watch.check_after_grace()?;
        let leaders = this.leaders(before, simplifications.removes_factors);
        let keeps_all = this.kept.len() == graph.variables() && !this.new_states.contains(&GONE);
        let may_separate = |factor: usize| {
            let mut remaining = graph.scope(factor).iter().filter(|&&old| this.new_variables[old as usize] != GONE);
            simplifications.removes_factors && remaining.any(|&old| !simplifications.is_held[old as usize])
        };
        let may_separate: Vec<bool> = (0..graph.factors()).map(may_separate).collect();
        let separates =
            |factor| may_separate[factor] && before.tables.gate_of(factor).and_then(Gate::separated).is_some();
        if keeps_all && leaders.iter().copied().eq(0..graph.factors() as u32) && !before.gate_factors().any(separates) {
            return Ok(None);
        }
        let mut factors: Vec<u32> = (0..graph.factors() as u32).collect();
        factors.sort_unstable_by_key(|&factor| (leaders[factor as usize], factor));
        let groups = factors.chunk_by(|&a, &b| leaders[a as usize] == leaders[b as usize]);

        super::require(Draft::bytes(graph, this.kept.len(), graph.factors()))?;
        let mut draft = this.draft_of_variables(before);
        super::require(this.table_bytes(before, groups.clone(), &draft))?;
        for group in groups {
            let scope = this.new_scope(graph.scope(group[0] as usize));
            watch.spend(group.len() * before.tables.entries_of(group[0] as usize))?;
            if before.tables.gate_of(group[0] as usize).is_some() {
                this.add_gate(before, group[0] as usize, &scope, may_separate[group[0] as usize], &mut draft);
                continue;
            }
            if scope.len() >= 2 {
                group.iter().for_each(|&factor| this.new_factors[factor as usize] = draft.factors() as u32);
            }
            match this.changed_shape(before, group, &draft) {
                Some(shape) => drop(draft.add(&scope, this.merged_table(before, group, &scope, &shape).view())),
                None => draft.add_like(&scope, &before.tables, group[0] as usize),
            }
        }
        Ok(Some((this, draft.finish(Kind::Classical))))
    }

    /// What is left of a gate, or `None` for a table.
    fn reduced<'a>(&self, before: &'a FactorGraph, factor: usize) -> Option<Reduced<'a>> {
        let if_fixed = |&variable: &u32| {
            let first = before.graph.values.start(variable as usize);
            (self.new_variables[variable as usize] == GONE)
                .then(|| GateBelief::clamped(usize::from(self.keeps(first + 1))))
        };
        Some(Reduced::new(before.tables.gate_of(factor)?, before.graph.scope(factor).iter().map(if_fixed)))
    }

    fn add_gate(&mut self, before: &FactorGraph, factor: usize, scope: &[u32], may_separate: bool, draft: &mut Draft) {
        let Some(Reduced { gate, .. }) = self.reduced(before, factor) else { return };
        if let Some((costs, constant)) = gate.view().separated().filter(|_| may_separate || scope.len() < 2) {
            draft.constant += constant;
            for (&variable, costs) in scope.iter().zip(costs.chunks(2)) {
                draft.add(&[variable], Table::dense(costs));
            }
            return;
        }
        self.new_factors[factor] = draft.factors() as u32;
        if scope.len() == before.graph.slots.length(factor) {
            draft.add_like(scope, &before.tables, factor);
        } else {
            draft.add_gate(scope, gate.view());
        }
    }

    fn add_variable(&mut self, variable: usize, alive: &[bool]) {
        let mut living = 0;
        for &alive in alive {
            self.new_states.push(if alive { living } else { GONE });
            living += u32::from(alive);
        }
        if living > 1 {
            self.new_variables.push(self.kept.len() as u32);
            self.kept.push(variable as u32);
        } else {
            self.new_variables.push(GONE);
        }
    }

    fn draft_of_variables(&self, before: &FactorGraph) -> Draft {
        let mut draft = Draft::default();
        draft.constant = before.constant;
        for (states, &new_variable) in before.graph.values.ranges().zip(&self.new_variables) {
            let costs = states.filter(|&state| self.keeps(state)).map(|state| before.unary[state]);
            if new_variable == GONE {
                draft.constant += costs.sum::<f64>();
            } else {
                draft.add_variable(costs);
            }
        }
        draft
    }

    /// For each factor, the first of those that go into the same new table.
    fn leaders(&self, before: &FactorGraph, merges: bool) -> Vec<u32> {
        let mut leaders: Vec<u32> = (0..before.graph.factors() as u32).collect();
        if !merges {
            return leaders;
        }
        let scope_of = |factor: u32| {
            let mut scope = self.new_scope(before.graph.scope(factor as usize));
            scope.sort_unstable();
            scope
        };
        let mut keys = Vec::with_capacity(leaders.len());
        for &factor in leaders.iter().filter(|&&factor| before.tables.gate_of(factor as usize).is_none()) {
            let scope = scope_of(factor);
            if scope.len() >= 2 {
                keys.push((scope_key(&scope), factor));
            }
        }
        keys.sort_unstable();
        for alike in keys.chunk_by(|a, b| a.0 == b.0).filter(|alike| alike.len() > 1) {
            for &(_, factor) in alike {
                let scope = scope_of(factor);
                let first = alike.iter().map(|&(_, other)| other).find(|&other| scope_of(other) == scope);
                leaders[factor as usize] = first.unwrap_or(factor);
            }
        }
        leaders
    }

    fn new_scope(&self, scope: &[u32]) -> Scope {
        scope
            .iter()
            .map(|&variable| self.new_variables[variable as usize])
            .filter(|&variable| variable != GONE)
            .collect()
    }

    /// The shape of a group's new table, unless its old one will do.
    fn changed_shape(&self, before: &FactorGraph, group: &[u32], draft: &Draft) -> Option<Shape> {
        let scope = before.graph.scope(group[0] as usize);
        let shape: Shape =
            self.new_scope(scope).iter().map(|&variable| draft.values.length(variable as usize)).collect();
        (group.len() > 1 || shape != before.graph.shape(scope)).then_some(shape)
    }

    /// The most bytes that the new tables take while they are made.
    fn table_bytes<'a>(&self, before: &FactorGraph, groups: impl Iterator<Item = &'a [u32]>, draft: &Draft) -> usize {
        let changed = groups.filter(|group| before.tables.gate_of(group[0] as usize).is_none()).filter_map(|group| {
            let positions = self.changed_shape(before, group, draft)?.iter().map(|&count| count as u64).product();
            Some(OwnedTable::bytes(positions, before.tables.entries_of(group[0] as usize)))
        });
        super::table_bytes(before, changed.sum())
    }

    fn merged_table(&self, before: &FactorGraph, group: &[u32], scope: &[u32], shape: &[usize]) -> OwnedTable {
        let entries_of = |factor: u32| {
            let mut entries = Vec::new();
            self.for_each_living(before, factor as usize, scope, shape, |_, position, cost| {
                entries.push((position, cost))
            });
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

    /// Visits an old table's living entries with their index, their position in the new table and their cost.
    fn for_each_living(
        &self,
        before: &FactorGraph,
        factor: usize,
        new_scope: &[u32],
        new_shape: &[usize],
        mut visit: impl FnMut(usize, u64, f64),
    ) {
        let Some(table) = before.tables.table_of(factor) else { return };
        let scope = before.graph.scope(factor);
        let place_of = |new: &u32| scope.iter().position(|&old| old == self.kept[*new as usize]);
        let places: Shape = new_scope.iter().filter_map(place_of).collect();
        table.for_each_allowed(&before.graph.shape(scope), |index, states, cost| {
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

    /// The information in each merged factor's belief, once for each old factor in it but the first.
    pub fn recounted_information(&self, after: &FactorGraph, beliefs: &Beliefs) -> f64 {
        let Some(factors) = &beliefs.factors else { return 0.0 };
        let entropy_of =
            |&variable: &u32| math::entropy(&beliefs.variables[after.graph.values.range(variable as usize)]);
        let mut made = 0;
        let mut total = 0.0;
        for target in self.new_factors.iter().filter(|&&target| target != GONE).map(|&target| target as usize) {
            // New factors are numbered in the order of their first old ones.
            if target == made {
                made += 1;
            } else {
                total +=
                    after.graph.scope(target).iter().map(entropy_of).sum::<f64>() - math::entropy(factors.of(target));
            }
        }
        total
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
                    after.graph.scope(target as usize).into()
                };
                if let Some(reduced) = self.reduced(before, factor) {
                    let marginals = scope.iter().flat_map(|&variable| [0, 1].map(|state| marginal(variable, state)));
                    let remaining = match target {
                        GONE => Remaining::Marginals(marginals.collect()),
                        _ => Remaining::Factor(known, target as usize),
                    };
                    reduced.lift(remaining, factor, &mut lifted);
                    continue;
                }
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

    pub fn lift_sources(&self, before: &FactorGraph, after: &Sources, components: &mut Components) -> Sources {
        let of_variable =
            |&new: &u32| if new == GONE { components.add_independent() } else { after.variables[new as usize] };
        let variables = self.new_variables.iter().map(of_variable).collect();
        let of_factor = |(factor, &target): (usize, &u32)| {
            if target != GONE {
                return after.factors[target as usize];
            }
            let scope = self.new_scope(before.graph.scope(factor));
            let remaining: Vec<Source> = scope.iter().map(|&variable| after.variables[variable as usize]).collect();
            let is_firing_certain = self.reduced(before, factor).is_some_and(|reduced| reduced.is_firing_certain());
            components.lift_through(&remaining, is_firing_certain)
        };
        Sources { variables, factors: self.new_factors.iter().enumerate().map(of_factor).collect() }
    }

    /// A variable whose state has gone gets its first.
    pub fn lower_states(&self, before: &FactorGraph, states: &[usize]) -> Vec<usize> {
        let new_state = |&old: &u32| self.new_states[before.graph.values.start(old as usize) + states[old as usize]];
        self.kept.iter().map(new_state).map(|state| if state == GONE { 0 } else { state as usize }).collect()
    }

    pub fn lift_states(&self, before: &FactorGraph, states: &[usize]) -> Vec<usize> {
        let old_state = |(range, &variable): (std::ops::Range<usize>, &u32)| {
            let chosen = if variable == GONE { 0 } else { states[variable as usize] as u32 };
            self.new_states[range].iter().take_while(|&&state| state != chosen).count()
        };
        before.graph.values.ranges().zip(&self.new_variables).map(old_state).collect()
    }
}

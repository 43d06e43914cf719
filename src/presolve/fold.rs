//! Folding leaves into their factors, again and again, which solves trees outright.
//!
//! A factor's table is summed over all its leaves at once: when one variable is left, or at the end. A gate
//! that a leaf makes constant is dropped at once, so that a chain of such gates goes in one pass.

use super::dependence::{Components, Source, Sources};
use super::gates::{Reduced, Remaining};
use super::{Beliefs, Elimination, FactorBeliefs};
use crate::error::Result;
use crate::math;
use crate::model::{Draft, FactorGraph, Gate, Kind, OwnedTable, Scope, position};
use crate::watch::Watch;

const NO_FACTOR: u32 = u32::MAX;

pub(super) struct Fold {
    /// The old number of each new variable.
    pub kept: Vec<u32>,
    /// The old number of each new factor.
    surviving: Vec<usize>,
    /// The factors that were folded into their last variable, or dropped as constant, in order.
    removed: Vec<u32>,
    /// For each variable, the factor that it was summed into as a leaf, or `NO_FACTOR`.
    summed_into: Vec<u32>,
    /// Variables in no factor, from the start or after folding.
    isolated: Vec<usize>,
    /// Unary costs with all that was folded into them.
    unary: Vec<f64>,
    elimination: Elimination,
}

impl Fold {
    /// Sums out the leaves, or gives `None` if there are none. A variable that `is_held` stays.
    pub fn apply(
        before: &FactorGraph,
        elimination: Elimination,
        is_held: &[bool],
        watch: &Watch,
    ) -> Result<Option<(Self, FactorGraph)>> {
        let graph = &before.graph;
        super::require(4 * graph.variables())?;
        let mut degrees = graph.degrees();
        for gate in before.gate_factors().take_while(|_| elimination == Elimination::Best) {
            graph.scope(gate).iter().for_each(|&variable| degrees[variable as usize] += 1);
        }
        degrees.iter_mut().zip(is_held).filter(|(_, is_held)| **is_held).for_each(|(degree, _)| *degree += 2);
        if degrees.iter().all(|&degree| degree >= 2) {
            return Ok(None);
        }
        let lists = 8 * before.unary.len() + 27 * graph.variables() + 29 * graph.factors();
        super::require(graph.index_bytes() + lists + 96 * before.tables.most_entries())?;
        let mut this = Self {
            kept: vec![],
            surviving: vec![],
            removed: vec![],
            summed_into: vec![NO_FACTOR; graph.variables()],
            isolated: vec![],
            unary: before.unary.to_vec(),
            elimination,
        };
        let mut draft = Draft::default();
        draft.constant = before.constant + this.peel(before, &mut degrees, watch)?;
        if !this.surviving.is_empty() {
            super::require(this.draft_bytes(before))?;
        }

        let mut new_variables = vec![0; graph.variables()];
        for variable in (0..graph.variables()).filter(|&variable| this.summed_into[variable] == NO_FACTOR) {
            let costs = this.unary[graph.values.range(variable)].iter().copied();
            if degrees[variable] == 0 {
                this.isolated.push(variable);
                draft.constant += costs.fold(f64::INFINITY, elimination.combine());
            } else {
                this.kept.push(variable as u32);
                new_variables[variable] = draft.add_variable(costs);
            }
        }
        for &factor in &this.surviving {
            let rest = this.rest_of(before, factor);
            let scope: Scope = rest.iter().map(|&variable| new_variables[variable as usize]).collect();
            watch.spend(before.tables.entries_of(factor))?;
            if rest.len() == graph.slots.length(factor) {
                draft.add_like(&scope, &before.tables, factor);
            } else if let Some(reduced) = this.reduced(before, factor) {
                draft.add_gate(&scope, reduced.gate.view());
            } else {
                draft.add(&scope, this.project(before, factor, &rest).view());
            }
        }
        Ok(Some((this, draft.finish(Kind::Classical))))
    }

    /// The most bytes that what is left takes.
    fn draft_bytes(&self, before: &FactorGraph) -> usize {
        let graph = &before.graph;
        let changed =
            self.surviving.iter().filter(|&&factor| before.tables.gate_of(factor).is_none()).filter_map(|&factor| {
                let rest = self.rest_of(before, factor);
                let positions = rest.iter().map(|&variable| graph.width(variable) as u64).product();
                let entries = before.tables.entries_of(factor);
                (rest.len() < graph.slots.length(factor)).then(|| OwnedTable::bytes(positions, entries))
            });
        let variables = self.summed_into.iter().filter(|&&factor| factor == NO_FACTOR).count();
        Draft::bytes(graph, variables, self.surviving.len()) + super::table_bytes(before, changed.sum())
    }

    /// Finds the leaves and folds away what it can. Returns the cost that moves to the constant.
    fn peel(&mut self, before: &FactorGraph, degrees: &mut [u32], watch: &Watch) -> Result<f64> {
        let graph = &before.graph;
        let mut constant = 0.0;
        let mut gone = vec![false; graph.factors()];
        let mut left: Vec<u32> = graph.slots.ranges().map(|slots| slots.len() as u32).collect();
        let mut leaves: Vec<usize> = (0..graph.variables()).filter(|&variable| degrees[variable] == 1).collect();
        while let Some(leaf) = leaves.pop() {
            let Some(link) = graph.links(leaf).iter().find(|link| !gone[link.factor()]) else { continue };
            let factor = link.factor();
            self.summed_into[leaf] = factor as u32;
            left[factor] -= 1;
            let makes_constant = |gate: Gate| gate.is_constant_without(link.place(), self.log_weights(before, leaf));
            if left[factor] > 1 && !before.tables.gate_of(factor).is_some_and(makes_constant) {
                continue;
            }
            watch.spend(before.tables.entries_of(factor))?;
            let rest = self.rest_of(before, factor);
            constant += self.remove(before, factor, &rest);
            gone[factor] = true;
            for variable in rest.into_iter().map(|variable| variable as usize) {
                degrees[variable] -= 1;
                if degrees[variable] == 1 {
                    leaves.push(variable);
                }
            }
        }
        self.surviving = (0..graph.factors()).filter(|&factor| !gone[factor]).collect();
        Ok(constant)
    }

    /// Folds a factor into its last variable, or drops a constant gate. Returns the cost that moves to the constant.
    fn remove(&mut self, before: &FactorGraph, factor: usize, rest: &[u32]) -> f64 {
        self.removed.push(factor as u32);
        let message = match self.reduced(before, factor) {
            Some(reduced) if rest.len() > 1 => return reduced.gate.costs[0],
            Some(reduced) => OwnedTable::dense(reduced.gate.view().to_dense()),
            None => self.project(before, factor, rest),
        };
        let costs = &mut self.unary[before.graph.values.range(rest[0] as usize)];
        costs.iter_mut().enumerate().for_each(|(state, cost)| *cost += message.view().cost_at(state as u64));
        // Costs stay near 0, or a long chain would round away their differences.
        let cheapest = math::least(costs);
        costs.iter_mut().for_each(|cost| *cost -= cheapest);
        cheapest
    }

    /// The variables of a factor that are not its leaves.
    fn rest_of(&self, before: &FactorGraph, factor: usize) -> Scope {
        before.graph.scope(factor).iter().copied().filter(|&variable| !self.is_leaf_of(variable, factor)).collect()
    }

    fn leaves_of(&self, before: &FactorGraph, factor: usize) -> Scope {
        before.graph.scope(factor).iter().copied().filter(|&variable| self.is_leaf_of(variable, factor)).collect()
    }

    fn is_leaf_of(&self, variable: u32, factor: usize) -> bool {
        self.summed_into[variable as usize] == factor as u32
    }

    /// The log weights of a variable with two states, with all that was folded into it.
    fn log_weights(&self, before: &FactorGraph, variable: usize) -> [f64; 2] {
        [0, 1].map(|state| -self.unary[before.graph.values.start(variable) + state])
    }

    /// A gate without its leaves, or `None` for a table.
    fn reduced<'a>(&self, before: &'a FactorGraph, factor: usize) -> Option<Reduced<'a>> {
        let if_leaf =
            |&variable: &u32| self.is_leaf_of(variable, factor).then(|| self.log_weights(before, variable as usize));
        Some(Reduced::new(before.tables.gate_of(factor)?, before.graph.scope(factor).iter().map(if_leaf)))
    }

    /// Visits each entry of a table with its index, its states, its position over `rest`, and its cost with the leaves'
    /// added.
    fn for_each_entry(
        &self,
        before: &FactorGraph,
        factor: usize,
        rest: &[u32],
        mut visit: impl FnMut(usize, &[usize], u64, f64),
    ) {
        let graph = &before.graph;
        let scope = graph.scope(factor);
        let Some(table) = before.tables.table_of(factor) else { return };
        table.for_each_allowed(&graph.shape(scope), |index, states, cost| {
            let members = || scope.iter().copied().zip(states.iter().copied());
            let leaves = members().filter(|(variable, _)| !rest.contains(variable));
            let leaf_cost: f64 =
                leaves.map(|(leaf, state)| self.unary[graph.values.start(leaf as usize) + state]).sum();
            let others = members().filter(|(variable, _)| rest.contains(variable));
            visit(
                index,
                states,
                position(others.map(|(variable, state)| (state, graph.width(variable)))),
                cost + leaf_cost,
            );
        });
    }

    fn project(&self, before: &FactorGraph, factor: usize, rest: &[u32]) -> OwnedTable {
        let mut entries = Vec::with_capacity(before.tables.entries_of(factor));
        self.for_each_entry(before, factor, rest, |_, _, position, cost| entries.push((position, cost)));
        OwnedTable::collect(&before.graph.shape(rest), entries, self.elimination.combine())
    }

    /// Every factor with its variables that are not leaves, each after those that decide these.
    fn outwards(&self, before: &FactorGraph) -> impl Iterator<Item = (usize, Scope)> {
        let removed = self.removed.iter().rev().map(|&factor| factor as usize);
        self.surviving.iter().copied().chain(removed).map(move |factor| (factor, self.rest_of(before, factor)))
    }

    pub fn lift(&self, before: &FactorGraph, after: &FactorGraph, beliefs: &Beliefs) -> Beliefs {
        let graph = &before.graph;
        let known = beliefs.factors.as_ref().expect("a restructured model is solved with its factor beliefs");
        let mut variables = vec![0.0; self.unary.len()];
        for (&variable, range) in self.kept.iter().zip(after.graph.values.ranges()) {
            variables[graph.values.range(variable as usize)].copy_from_slice(&beliefs.variables[range]);
        }
        for range in self.isolated.iter().map(|&variable| graph.values.range(variable)) {
            variables[range.clone()].copy_from_slice(&math::boltzmann(&self.unary[range]));
        }
        let mut factors = FactorBeliefs::zeros(before);
        let mut totals = Vec::new();
        for (order, (factor, rest)) in self.outwards(before).enumerate() {
            let is_unchanged = order < self.surviving.len() && rest.len() == graph.slots.length(factor);
            if is_unchanged && !known.correlated.contains_key(&order) {
                factors.of_mut(factor).copy_from_slice(known.of(order));
                continue;
            }
            if let Some(reduced) = self.reduced(before, factor) {
                let marginals = rest.iter().flat_map(|&variable| &variables[graph.values.range(variable as usize)]);
                let remaining = match order < self.surviving.len() {
                    true => Remaining::Factor(known, order),
                    false => Remaining::Marginals(marginals.copied().collect()),
                };
                reduced.lift(remaining, factor, &mut factors);
                let marginals = reduced.marginals_of_gone(known.correlated.get(&order), factors.of(factor));
                for (leaf, marginal) in self.leaves_of(before, factor).into_iter().zip(marginals) {
                    variables[graph.values.range(leaf as usize)].copy_from_slice(&marginal);
                }
                continue;
            }
            let projected = self.project(before, factor, &rest);
            let index_in_rest = |position| projected.view().index_of(position).unwrap_or(0);
            let belief = factors.of_mut(factor);
            // The weights are summed anew, since beside huge costs the projection is too coarse to normalise them.
            totals.clear();
            totals.resize(projected.view().costs().len(), 0.0);
            self.for_each_entry(before, factor, &rest, |index, _, position, cost| {
                belief[index] = (projected.view().cost_at(position) - cost).exp();
                totals[index_in_rest(position)] += belief[index];
            });
            self.for_each_entry(before, factor, &rest, |index, states, position, _| {
                let given = match rest[..] {
                    [root] => variables[graph.values.start(root as usize) + position as usize],
                    _ => known.at(after, order, position),
                };
                belief[index] *= given / totals[index_in_rest(position)];
                for (&leaf, state) in
                    graph.scope(factor).iter().zip(states).filter(|(variable, _)| !rest.contains(variable))
                {
                    variables[graph.values.start(leaf as usize) + state] += belief[index];
                }
            });
        }
        Beliefs { variables, factors: Some(factors) }
    }

    pub fn lift_sources(&self, before: &FactorGraph, after: &Sources, components: &mut Components) -> Sources {
        let graph = &before.graph;
        let mut variables = vec![Source::default(); graph.variables()];
        self.kept.iter().zip(&after.variables).for_each(|(&variable, &source)| variables[variable as usize] = source);
        self.isolated.iter().for_each(|&variable| variables[variable] = components.add_independent());
        let mut factors = vec![Source::default(); graph.factors()];
        for (order, (factor, rest)) in self.outwards(before).enumerate() {
            factors[factor] = after.factors.get(order).copied().unwrap_or_else(|| {
                let remaining: Vec<Source> = rest.iter().map(|&variable| variables[variable as usize]).collect();
                components.lift_through(&remaining, false)
            });
            self.leaves_of(before, factor).into_iter().for_each(|leaf| variables[leaf as usize] = factors[factor]);
        }
        Sources { variables, factors }
    }

    pub fn lift_states(&self, before: &FactorGraph, known: &[usize]) -> Vec<usize> {
        let graph = &before.graph;
        let mut states = vec![0; graph.variables()];
        self.kept.iter().zip(known).for_each(|(&variable, &state)| states[variable as usize] = state);
        for &variable in &self.isolated {
            states[variable] = math::cheapest(&self.unary[graph.values.range(variable)]);
        }
        for (factor, rest) in self.outwards(before).filter(|(factor, rest)| rest.len() < graph.slots.length(*factor)) {
            let wanted = position(rest.iter().map(|&variable| (states[variable as usize], graph.width(variable))));
            let mut best = f64::INFINITY;
            self.for_each_entry(before, factor, &rest, |_, entry, position, cost| {
                if position == wanted && cost < best {
                    best = cost;
                    graph
                        .scope(factor)
                        .iter()
                        .zip(entry)
                        .for_each(|(&variable, &state)| states[variable as usize] = state);
                }
            });
        }
        states
    }
}

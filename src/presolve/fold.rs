//! Folding leaves into their factors, again and again, which solves trees outright.
//!
//! A factor's table is summed over all its leaves at once: when one variable is left, or at the end.

use super::dependence::{Components, Source, Sources};
use super::gates::Reduced;
use super::{Beliefs, Elimination, FactorBeliefs};
use crate::error::Result;
use crate::math;
use crate::model::{Draft, Factor, FactorGraph, Kind, OwnedTable, Scope, position};
use crate::watch::Watch;

pub(super) struct Fold {
    /// The old number of each new variable.
    pub kept: Vec<u32>,
    /// The old number of each new factor.
    surviving: Vec<usize>,
    /// Each factor that was folded away, in order, with the variable that took it in.
    absorbed: Vec<(usize, u32)>,
    is_leaf: Vec<bool>,
    /// Variables in no factor, from the start or after folding.
    isolated: Vec<usize>,
    /// Unary costs with all that was folded into them.
    unary: Vec<f64>,
    elimination: Elimination,
}

impl Fold {
    /// `None` if there is nothing to do.
    pub fn apply(before: &FactorGraph, elimination: Elimination, watch: &Watch) -> Result<Option<(Self, FactorGraph)>> {
        let graph = &before.graph;
        super::require(4 * graph.variables())?;
        let mut degrees = graph.degrees();
        for gate in before.gate_factors().take_while(|_| elimination == Elimination::Best) {
            graph.scope(gate).iter().for_each(|&variable| degrees[variable as usize] += 1);
        }
        if degrees.iter().all(|&degree| degree >= 2) {
            return Ok(None);
        }
        let lists = 8 * before.unary.len() + 24 * graph.variables() + 37 * graph.factors();
        super::require(graph.index_bytes() + lists + 96 * before.tables.most_entries())?;
        let mut this = Self {
            kept: vec![],
            surviving: vec![],
            absorbed: vec![],
            is_leaf: vec![false; graph.variables()],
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
        for variable in (0..graph.variables()).filter(|&variable| !this.is_leaf[variable]) {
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
            } else if let Some(reduced) = this.reduced(before, factor, &rest) {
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
        let variables = self.is_leaf.iter().filter(|&&is_leaf| !is_leaf).count();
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
            let Some(factor) = graph.links(leaf).iter().map(|link| link.factor()).find(|&factor| !gone[factor]) else {
                continue;
            };
            self.is_leaf[leaf] = true;
            left[factor] -= 1;
            if left[factor] != 1 {
                continue;
            }
            let root = self.rest_of(before, factor)[0];
            watch.spend(before.tables.entries_of(factor))?;
            let message = match self.reduced(before, factor, &[root]) {
                Some(reduced) => OwnedTable::dense(reduced.gate.view().to_dense()),
                None => self.project(before, factor, &[root]),
            };
            let costs = &mut self.unary[graph.values.range(root as usize)];
            costs.iter_mut().enumerate().for_each(|(state, cost)| *cost += message.view().cost_at(state as u64));
            // Costs stay near 0, or a long chain would round away their differences.
            let cheapest = math::least(costs);
            costs.iter_mut().for_each(|cost| *cost -= cheapest);
            constant += cheapest;
            gone[factor] = true;
            self.absorbed.push((factor, root));
            degrees[root as usize] -= 1;
            if degrees[root as usize] == 1 {
                leaves.push(root as usize);
            }
        }
        self.surviving = (0..graph.factors()).filter(|&factor| !gone[factor]).collect();
        Ok(constant)
    }

    fn rest_of(&self, before: &FactorGraph, factor: usize) -> Scope {
        before.graph.scope(factor).iter().copied().filter(|&variable| !self.is_leaf[variable as usize]).collect()
    }

    /// `None` for a table.
    fn reduced<'a>(&self, before: &'a FactorGraph, factor: usize, rest: &[u32]) -> Option<Reduced<'a>> {
        let mut rest = rest.iter().peekable();
        let if_leaf = |variable: &u32| {
            let first = before.graph.values.start(*variable as usize);
            rest.next_if_eq(&variable).is_none().then(|| [-self.unary[first], -self.unary[first + 1]])
        };
        Some(Reduced::new(before.tables.gate_of(factor)?, before.graph.scope(factor).iter().map(if_leaf)))
    }

    /// Visits each entry with its index, its states, its position over `rest`, and its cost with the leaves' added.
    fn for_each_entry(
        &self,
        before: &FactorGraph,
        factor: usize,
        rest: &[u32],
        mut visit: impl FnMut(usize, &[usize], u64, f64),
    ) {
        let graph = &before.graph;
        let scope = graph.scope(factor);
        before.tables.of(factor).for_each_allowed(&graph.shape(scope), |index, states, cost| {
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
        let surviving = self.surviving.iter().map(move |&factor| (factor, self.rest_of(before, factor)));
        surviving.chain(self.absorbed.iter().rev().map(|&(factor, root)| (factor, Scope::from_slice(&[root]))))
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
            if let Some(reduced) = self.reduced(before, factor, &rest) {
                let left = match rest[..] {
                    [root] => {
                        &reduced.gate.view().belief_with(variables[graph.values.range(root as usize)].iter().copied())
                    }
                    _ => known.of(order),
                };
                factors.of_mut(factor).copy_from_slice(&reduced.lift(left));
                let marginals = before.tables.factor(factor).marginals(&[], factors.of(factor));
                for ((variable, slot), _) in
                    graph.slots_of(graph.scope(factor)).zip(reduced.gone()).filter(|(_, gone)| *gone)
                {
                    variables[graph.values.range(variable)].copy_from_slice(&marginals[slot]);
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
            let leaves = graph.scope(factor).iter().filter(|&&variable| self.is_leaf[variable as usize]);
            leaves.filter(|leaf| !rest.contains(leaf)).for_each(|&leaf| variables[leaf as usize] = factors[factor]);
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

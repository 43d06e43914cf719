//! Arc consistency: removing the states that some factor cannot support.

use std::collections::VecDeque;

use super::Halt;
use crate::model::{Factor, FactorGraph, MAX_SCOPE};
use crate::watch::Watch;

/// The states that are still possible.
pub(super) struct Domains<'a> {
    factor_graph: &'a FactorGraph,
    watch: &'a Watch,
    alive: Vec<bool>,
    /// The states removed so far, in order, so that a search can go back.
    trail: Vec<usize>,
    queue: VecDeque<usize>,
    /// Wide gates wait for the rest, or each step of a chain of implications would go over them again.
    wide: VecDeque<usize>,
    queued: Vec<bool>,
    /// Factors that forbid nothing can never remove a state.
    restrictive: Vec<bool>,
}

impl<'a> Domains<'a> {
    /// The states with finite unary costs. That is all that is needed of a factor graph that presolve has left.
    pub fn unchecked(factor_graph: &'a FactorGraph, watch: &'a Watch) -> crate::error::Result<Self> {
        let FactorGraph { graph, tables, .. } = factor_graph;
        let propagation = if tables.forbid_any() {
            graph.index_bytes() + 16 * (graph.factors() + factor_graph.unary.len())
        } else {
            0
        };
        super::require(factor_graph.unary.len() + tables.count() + 2 * graph.factors() + propagation)?;
        let by_table: Vec<bool> = (0..tables.count()).map(|id| tables.get(id).forbids_any()).collect();
        Ok(Self {
            factor_graph,
            watch,
            alive: factor_graph.unary.iter().map(|&cost| cost < f64::INFINITY).collect(),
            trail: Vec::new(),
            queue: VecDeque::new(),
            wide: VecDeque::new(),
            queued: vec![false; factor_graph.graph.factors()],
            restrictive: (0..factor_graph.graph.factors()).map(|factor| by_table[tables.id_of(factor)]).collect(),
        })
    }

    /// The live states that every factor supports.
    pub fn supported(factor_graph: &'a FactorGraph, watch: &'a Watch) -> Result<Self, Halt> {
        let mut domains = Self::unchecked(factor_graph, watch)?;
        domains.queue = (0..factor_graph.graph.factors()).filter(|&factor| domains.restrictive[factor]).collect();
        domains.queued.clone_from(&domains.restrictive);
        match (0..factor_graph.graph.variables()).find(|&variable| !domains.of(variable).contains(&true)) {
            Some(empty) => Err(Halt::NoStateFor(empty)),
            None => domains.propagate().map(|()| domains),
        }
    }

    pub fn of(&self, variable: usize) -> &[bool] {
        &self.alive[self.factor_graph.graph.values.range(variable)]
    }

    /// Leaves `variable` only `state`, which must be alive, and follows the consequences.
    pub fn choose(&mut self, variable: usize, state: usize) -> Result<(), Halt> {
        self.keep(variable, |other| other == state);
        self.propagate()
    }

    pub fn mark(&self) -> usize {
        self.trail.len()
    }

    /// Brings back the states removed since `mark`.
    pub fn undo(&mut self, mark: usize) {
        self.trail.drain(mark..).for_each(|at| self.alive[at] = true);
        self.queue.drain(..).chain(self.wide.drain(..)).for_each(|factor| self.queued[factor] = false);
    }

    /// Keeps only the variable's states that pass `keep`, and returns whether any is left.
    fn keep(&mut self, variable: usize, keep: impl Fn(usize) -> bool) -> bool {
        let mark = self.mark();
        for (state, at) in self.factor_graph.graph.values.range(variable).enumerate() {
            if self.alive[at] && !keep(state) {
                self.alive[at] = false;
                self.trail.push(at);
            }
        }
        if self.mark() > mark && self.factor_graph.tables.forbid_any() {
            for factor in self.factor_graph.graph.links(variable).iter().map(|link| link.factor()) {
                if self.restrictive[factor] && !std::mem::replace(&mut self.queued[factor], true) {
                    let is_wide = self.factor_graph.graph.slots.length(factor) > MAX_SCOPE;
                    if is_wide { &mut self.wide } else { &mut self.queue }.push_back(factor);
                }
            }
        }
        self.of(variable).contains(&true)
    }

    fn propagate(&mut self) -> Result<(), Halt> {
        let FactorGraph { graph, tables, .. } = self.factor_graph;
        let mut alive = Vec::new();
        let mut supported = Vec::new();
        while let Some(factor) = self.queue.pop_front().or_else(|| self.wide.pop_front()) {
            let scope = graph.scope(factor);
            self.watch.spend(scope.len().min(MAX_SCOPE) * tables.entries_of(factor))?;
            alive.clear();
            scope.iter().for_each(|&variable| alive.extend(self.of(variable as usize)));
            supported.clear();
            supported.resize(alive.len(), false);
            tables.factor(factor).mark_supported(&graph.shape(scope), &alive, &mut supported);
            let emptied = graph
                .slots_of(scope)
                .filter(|(_, slot)| supported[slot.clone()] != alive[slot.clone()])
                .find(|(variable, slot)| !self.keep(*variable, |state| supported[slot.start + state]));
            self.queued[factor] = false;
            if let Some((variable, _)) = emptied {
                return Err(Halt::NoStateFor(variable));
            }
        }
        Ok(())
    }
}

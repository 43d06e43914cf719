//! Arc consistency: removing the states that some factor cannot support.

use std::collections::VecDeque;

use crate::model::FactorGraph;

/// The states that are still possible.
pub(crate) struct Domains<'a> {
    network: &'a FactorGraph,
    pub alive: Vec<bool>,
    /// The states removed so far, in order, so that a search can go back.
    trail: Vec<usize>,
    queue: VecDeque<usize>,
    queued: Vec<bool>,
    /// Factors that forbid nothing can never remove a state.
    restrictive: Vec<bool>,
}

impl<'a> Domains<'a> {
    /// The states with finite unary costs. That is all that is needed of a network that presolve has left.
    pub fn unchecked(network: &'a FactorGraph) -> Self {
        let tables = &network.tables;
        let by_table: Vec<bool> = (0..tables.count()).map(|id| tables.get(id).forbids_any()).collect();
        Self {
            network,
            alive: network.unary.iter().map(|&cost| cost < f64::INFINITY).collect(),
            trail: Vec::new(),
            queue: VecDeque::new(),
            queued: vec![false; network.graph.factors()],
            restrictive: (0..network.graph.factors()).map(|factor| by_table[tables.id_of(factor)]).collect(),
        }
    }

    /// Those of them that every factor supports. Fails with a variable that is left with none.
    pub fn supported(network: &'a FactorGraph) -> Result<Self, usize> {
        let mut domains = Self::unchecked(network);
        domains.queue = (0..network.graph.factors()).filter(|&factor| domains.restrictive[factor]).collect();
        domains.queued.clone_from(&domains.restrictive);
        match (0..network.graph.variables()).find(|&variable| !domains.of(variable).contains(&true)) {
            Some(empty) => Err(empty),
            None => domains.propagate().map(|()| domains),
        }
    }

    pub fn of(&self, variable: usize) -> &[bool] {
        &self.alive[self.network.graph.values.range(variable)]
    }

    /// Leaves `variable` only `state`, and follows the consequences. Returns whether any state is left to all.
    pub fn choose(&mut self, variable: usize, state: usize) -> bool {
        self.keep(variable, |other| other == state) && self.propagate().is_ok()
    }

    pub fn mark(&self) -> usize {
        self.trail.len()
    }

    /// Brings back the states removed since `mark`.
    pub fn undo(&mut self, mark: usize) {
        self.trail.drain(mark..).for_each(|at| self.alive[at] = true);
        self.queue.drain(..).for_each(|factor| self.queued[factor] = false);
    }

    /// Returns whether a state is left.
    fn keep(&mut self, variable: usize, keep: impl Fn(usize) -> bool) -> bool {
        let mark = self.mark();
        for (state, at) in self.network.graph.values.range(variable).enumerate() {
            if self.alive[at] && !keep(state) {
                self.alive[at] = false;
                self.trail.push(at);
            }
        }
        if self.mark() > mark {
            for factor in self.network.graph.links(variable).iter().map(|link| link.factor()) {
                if self.restrictive[factor] && !std::mem::replace(&mut self.queued[factor], true) {
                    self.queue.push_back(factor);
                }
            }
        }
        self.of(variable).contains(&true)
    }

    fn propagate(&mut self) -> Result<(), usize> {
        let FactorGraph { graph, tables, .. } = self.network;
        let mut alive = Vec::new();
        let mut supported = Vec::new();
        while let Some(factor) = self.queue.pop_front() {
            let scope = graph.scope(factor);
            alive.clear();
            scope.iter().for_each(|&variable| alive.extend(self.of(variable as usize)));
            supported.clear();
            supported.resize(alive.len(), false);
            tables.of(factor).mark_supported(&graph.shape(scope), &alive, &mut supported);
            let emptied = graph
                .slots_of(scope)
                .find(|(variable, slot)| !self.keep(*variable, |state| supported[slot.start + state]));
            self.queued[factor] = false;
            if let Some((variable, _)) = emptied {
                return Err(variable);
            }
        }
        Ok(())
    }
}

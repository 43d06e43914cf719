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
    /// Fails with a variable that is left with no state.
    pub fn supported(network: &'a FactorGraph) -> Result<Self, usize> {
        let forbids = |id: usize| {
            let table = network.tables.get(id);
            table.positions.is_some() || table.costs.contains(&f64::INFINITY)
        };
        let by_table: Vec<bool> = (0..network.tables.extents.count()).map(forbids).collect();
        let restrictive: Vec<bool> =
            (0..network.graph.factors()).map(|factor| by_table[network.tables.id_of(factor)]).collect();
        let mut domains = Self {
            network,
            alive: network.unary.iter().map(|&cost| cost < f64::INFINITY).collect(),
            trail: Vec::new(),
            queue: (0..restrictive.len()).filter(|&factor| restrictive[factor]).collect(),
            queued: restrictive.clone(),
            restrictive,
        };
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
        let mut supported = Vec::new();
        while let Some(factor) = self.queue.pop_front() {
            let scope = graph.scope(factor);
            supported.clear();
            supported.resize(graph.factor_values.length(factor), false);
            tables.of(factor).for_each_allowed(&graph.shape(scope), |_, states, _| {
                if scope.iter().zip(states).all(|(&variable, &state)| self.of(variable as usize)[state]) {
                    graph
                        .slots_of(scope)
                        .zip(states)
                        .for_each(|((_, slot), state)| supported[slot.start + state] = true);
                }
            });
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

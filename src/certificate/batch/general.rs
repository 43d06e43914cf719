//! The terms of any instance.
//!
//! A state is log beliefs and the weights μ of messages, so a slot's input is x = exp(λ) = q / μ, scaled to sum to 1.

use fearless_simd::prelude::*;

use super::{Certifier, Row, Totals, add_to, lane_of, load, normalise};
use crate::model::{Domain, Factor, FactorGraph, Gate, Sums};
use crate::simd::{Doubles, WIDTH, ln};

/// An input is held up at this, so that a message can be found from its marginal. That changes no figure,
const LEAST_INPUT: f64 = 1e-100;
/// so long as the factor's total is above this. Else the instance gets no certificate here.
const LEAST_TOTAL: f64 = 1e-70;

#[derive(Clone, Copy)]
struct InLanes<S>(S);

impl<S: Simd> Domain for InLanes<S> {
    type Weight = Row;

    #[inline(always)]
    fn weight(self, plain: f64) -> Row {
        [plain; WIDTH]
    }

    #[inline(always)]
    fn add(self, a: Row, b: Row) -> Row {
        (load(self.0, &a) + load(self.0, &b)).to_array()
    }

    #[inline(always)]
    fn times(self, a: Row, b: Row) -> Row {
        (load(self.0, &a) * load(self.0, &b)).to_array()
    }
}

impl Certifier<'_> {
    #[inline(always)]
    pub(super) fn add_all<S: Simd>(&mut self, totals: &mut Totals<S>) {
        let simd = totals.primal.simd;
        let graph = &self.listing.factor_graph.graph;
        self.stress.copy_from_slice(&self.costs);
        for (incoming, cost) in self.incoming.iter_mut().zip(&self.costs) {
            *incoming = (-load(simd, cost)).to_array();
        }
        let mut written = 0;
        for factor in 0..graph.factors() {
            written += self.add_factor(factor, written, totals);
        }
        for variable in 0..graph.variables() {
            self.add_variable(variable, totals);
        }
    }

    /// Adds a factor's terms, writes its belief to `factor_beliefs` from `written` on, and returns that belief's
    /// length.
    #[inline(always)]
    fn add_factor<S: Simd>(&mut self, factor: usize, written: usize, totals: &mut Totals<S>) -> usize {
        let simd = totals.primal.simd;
        let FactorGraph { graph, tables, .. } = &self.listing.factor_graph;
        let scope = graph.scope(factor);
        let messages = &self.messages[graph.factor_values.range(factor)];
        for (variable, slot) in graph.slots_of(scope) {
            let first = graph.values.start(variable);
            let mut sum = Doubles::splat(simd, 0.0);
            for (at, belief) in slot.clone().zip(&self.beliefs[first..]) {
                self.inputs[at] = (load(simd, belief) / load(simd, &messages[at])).to_array();
                sum += load(simd, &self.inputs[at]);
            }
            let scale = Doubles::splat(simd, 1.0) / sum;
            for (at, log_belief) in slot.zip(&self.log_beliefs[first..]) {
                self.inputs[at] = (load(simd, &self.inputs[at]) * scale).max(LEAST_INPUT).to_array();
                self.multipliers[at] = (load(simd, log_belief) - ln(load(simd, &messages[at]) * sum)).to_array();
            }
        }
        let (total, energy, length) = match tables.gate_of(factor) {
            Some(gate) => self.sum_gate(simd, gate, written),
            None => self.sum_table(simd, factor, written),
        };
        let log_total = total.simd_gt(LEAST_TOTAL).select(ln(total), Doubles::splat(simd, f64::NAN));
        let scale = Doubles::splat(simd, 1.0) / total;
        totals.log_z += log_total;
        totals.energy += energy;
        totals.entropy += energy + log_total;
        for (variable, slot) in graph.slots_of(scope) {
            for (at, own) in slot.zip(graph.values.start(variable)..) {
                let multiplier = load(simd, &self.multipliers[at]);
                let message = load(simd, &self.marginals[at]) * scale;
                let log_message = ln(message.max(f64::MIN_POSITIVE));
                let misfit = load(simd, &self.log_beliefs[own]) - multiplier - log_message;
                totals.primal += load(simd, &self.beliefs[own]) * misfit;
                totals.entropy -= message * load(simd, &self.inputs[at]) * multiplier;
                add_to(&mut self.stress[own], multiplier);
                add_to(&mut self.incoming[own], log_message);
            }
        }
        length
    }

    /// Leaves its messages in `marginals`. Returns its total, its energy, and the length of its belief.
    #[inline(always)]
    fn sum_gate<S: Simd>(&mut self, simd: S, gate: Gate, written: usize) -> (Doubles<S>, Doubles<S>, usize) {
        let length = gate.entries();
        Sums::new(gate, InLanes(simd)).messages(&self.inputs, &mut self.marginals);
        let total = load(simd, &self.inputs[0]) * load(simd, &self.marginals[0])
            + load(simd, &self.inputs[1]) * load(simd, &self.marginals[1]);
        let belief = &self.multipliers[..length];
        if let Some(out) = self.factor_beliefs.get_mut(written..written + length) {
            out.copy_from_slice(belief);
        }
        let mut energies = [0.0; WIDTH];
        for (lane, energy) in energies[..if gate.is_hard() { 0 } else { self.count }].iter_mut().enumerate() {
            *energy = gate.energy(&lane_of(belief, lane));
        }
        (total, load(simd, &energies), length)
    }

    /// Sums a table's terms from its joint weights, and writes its belief from `written` on.
    #[inline(always)]
    fn sum_table<S: Simd>(&mut self, simd: S, factor: usize, written: usize) -> (Doubles<S>, Doubles<S>, usize) {
        let graph = &self.listing.factor_graph.graph;
        let entries = self.listing.entries_of(factor);
        let marginals = &mut self.marginals[..graph.factor_values.length(factor)];
        let belief = self.factor_beliefs.get_mut(written..written + entries.len()).unwrap_or_default();
        marginals.fill([0.0; WIDTH]);
        let mut total = Doubles::splat(simd, 0.0);
        let mut energy = total;
        let places = self.listing.places_of(factor).chunks_exact(graph.slots.length(factor));
        for (index, (places, entry)) in places.zip(entries.clone()).enumerate() {
            let mut joint = load(simd, &self.weights[entry]);
            for &at in places {
                joint *= load(simd, &self.inputs[at as usize]);
            }
            for &at in places {
                add_to(&mut marginals[at as usize], joint);
            }
            total += joint;
            energy += joint * load(simd, &self.table_costs[entry]);
            if let Some(out) = belief.get_mut(index) {
                *out = joint.to_array();
            }
        }
        for (marginal, input) in marginals.iter_mut().zip(&self.inputs) {
            *marginal = (load(simd, marginal) / load(simd, input)).to_array();
        }
        let scale = Doubles::splat(simd, 1.0) / total;
        for joint in belief {
            *joint = (load(simd, joint) * scale).to_array();
        }
        (total, energy * scale, entries.len())
    }

    #[inline(always)]
    fn add_variable<S: Simd>(&mut self, variable: usize, totals: &mut Totals<S>) {
        let simd = totals.primal.simd;
        let graph = &self.listing.factor_graph.graph;
        let states = graph.values.range(variable);
        let degree = graph.links(variable).len();
        let others = degree as f64 - 1.0;
        for at in states.clone() {
            let belief = load(simd, &self.beliefs[at]);
            let log_belief = load(simd, &self.log_beliefs[at]);
            let stress = load(simd, &self.stress[at]);
            totals.energy += belief * load(simd, &self.costs[at]);
            totals.entropy += belief * log_belief * others;
            totals.log_z += belief * (log_belief * others - stress);
            self.stress[at] = if degree == 1 { log_belief - stress } else { stress * (1.0 / others) }.to_array();
        }
        normalise(simd, &mut self.stress[states.clone()], &mut self.inputs[..states.len()]);
        normalise(simd, &mut self.incoming[states.clone()], &mut self.inputs[..states.len()]);
        for (at, propagated) in states.zip(&self.inputs) {
            let belief = load(simd, &self.beliefs[at]);
            totals.dual += belief * (load(simd, &self.log_beliefs[at]) - load(simd, &self.stress[at]));
            totals.add_gap(belief - load(simd, propagated), degree);
        }
    }
}

//! The terms of spins with moderate tables, which take a third of the logarithms.
//!
//! A message is one ratio μ, and a slot's input is (μ q₀, q₁). Each pass is short, so that its turns overlap.

use fearless_simd::prelude::*;

use super::{Certifier, Row, Totals, add_to, load};
use crate::certificate::spins::Spin;
use crate::simd::{Doubles, ln};

/// Within this of 1, a logarithm is a short series.
const NEAR_ONE: f64 = 1e-2;

#[inline(always)]
fn ln_near_one<S: Simd>(x: Doubles<S>) -> Doubles<S> {
    let z = (x - 1.0) / (x + 1.0);
    let square = z * z;
    let series = z * square.mul_add(2.0 / 7.0, 0.4).mul_add(square, 2.0 / 3.0).mul_add(square, 2.0);
    let is_near = (x - 1.0).abs().simd_lt(NEAR_ONE);
    if is_near.all_true() { series } else { is_near.select(series, ln(x)) }
}

#[inline(always)]
fn pair<S: Simd>(simd: S, rows: &[Row], variable: usize) -> [Doubles<S>; 2] {
    [load(simd, &rows[2 * variable]), load(simd, &rows[2 * variable + 1])]
}

#[inline(always)]
fn dot<S: Simd>(first: [Doubles<S>; 2], second: [Doubles<S>; 2]) -> Doubles<S> {
    first[0].mul_add(second[0], first[1] * second[1])
}

impl Certifier<'_> {
    /// Adds the terms of a spin model. `stress` then has each variable's Σ ln μ, and `incoming` what fresh messages
    /// would add.
    #[inline(always)]
    pub(super) fn add_spins<S: Simd>(&mut self, totals: &mut Totals<S>) {
        let simd = totals.primal.simd;
        let graph = &self.listing.factor_graph.graph;
        self.stress[..graph.variables()].fill(Row::default());
        self.incoming[..graph.variables()].fill(Row::default());
        for (log, ratio) in self.multipliers.iter_mut().zip(&self.messages) {
            *log = ln(load(simd, ratio)).to_array();
        }
        for edge in 0..graph.factors() {
            self.add_edge(edge, totals);
        }
        for total in &self.inputs[..graph.factors()] {
            let log_total = ln(load(simd, total));
            totals.log_z += log_total;
            totals.entropy += log_total;
        }
        for (change, &variable) in self.marginals.iter().zip(graph.members()) {
            let variable = variable as usize;
            let change = load(simd, change);
            let shift = ln_near_one(change);
            let [down, up] = pair(simd, &self.beliefs, variable);
            let [log_down, log_up] = pair(simd, &self.log_beliefs, variable);
            // The marginal is the belief, with its odds times the change.
            let scale = Doubles::splat(simd, 1.0) / up.mul_add(change, down);
            let marginal = Spin { log_odds: log_up - log_down + shift, down: down * scale, up: up * change * scale };
            totals.primal += marginal.divergence_of(log_up - log_down);
            add_to(&mut self.incoming[variable], shift);
        }
        for variable in 0..graph.variables() {
            self.add_spin(variable, totals);
        }
    }

    /// Leaves its total in `inputs`, and in `marginals` each slot's fresh message over its stored one.
    #[inline(always)]
    fn add_edge<S: Simd>(&mut self, edge: usize, totals: &mut Totals<S>) {
        let simd = totals.primal.simd;
        let ends = &self.listing.factor_graph.graph.members()[2 * edge..][..2];
        let entries = self.listing.entries_of(edge);
        let ratios = pair(simd, &self.messages, edge);
        let mut first = pair(simd, &self.beliefs, ends[0] as usize);
        let mut second = pair(simd, &self.beliefs, ends[1] as usize);
        first[0] *= ratios[0];
        second[0] *= ratios[1];
        let weights = &self.weights[entries.clone()];
        let rows = [pair(simd, weights, 0), pair(simd, weights, 1)];
        let columns = [[rows[0][0], rows[1][0]], [rows[0][1], rows[1][1]]];
        let messages = [[dot(rows[0], second), dot(rows[1], second)], [dot(columns[0], first), dot(columns[1], first)]];
        let total = dot(messages[0], first);
        self.inputs[edge] = total.to_array();
        let scale = Doubles::splat(simd, 1.0) / total;
        for (entry, cost) in self.table_costs[entries][..4].iter().enumerate() {
            let joint = rows[entry / 2][entry % 2] * first[entry / 2] * second[entry % 2] * scale;
            totals.energy += joint * load(simd, cost);
            totals.entropy += joint * load(simd, cost);
            if let Some(out) = self.factor_beliefs.get_mut(4 * edge + entry) {
                *out = joint.to_array();
            }
        }
        for (place, input) in [first, second].into_iter().enumerate() {
            let variable = ends[place] as usize;
            let message = messages[place];
            let log_ratio = load(simd, &self.multipliers[2 * edge + place]);
            let mut multiplier = pair(simd, &self.log_beliefs, variable);
            multiplier[0] += log_ratio;
            totals.entropy -= scale * dot([input[0] * message[0], input[1] * message[1]], multiplier);
            self.marginals[2 * edge + place] = (message[1] / (message[0] * ratios[place])).to_array();
            add_to(&mut self.stress[variable], log_ratio);
        }
    }

    #[inline(always)]
    fn add_spin<S: Simd>(&self, variable: usize, totals: &mut Totals<S>) {
        let simd = totals.primal.simd;
        let degree = self.listing.factor_graph.graph.links(variable).len();
        let others = degree as f64 - 1.0;
        let belief = pair(simd, &self.beliefs, variable);
        let logs = pair(simd, &self.log_beliefs, variable);
        let costs = pair(simd, &self.costs, variable);
        let sum = load(simd, &self.stress[variable]);
        totals.energy += dot(belief, costs);
        totals.entropy += dot(belief, logs) * others;
        totals.log_z -= dot(belief, logs) + dot(belief, costs) + belief[0] * sum;
        let odds = logs[1] - logs[0];
        let proposed = sum + costs[0] - costs[1];
        let implied = if degree == 1 { proposed } else { (odds - proposed).mul_add(1.0 / others, odds) };
        totals.dual += Spin::new(implied).divergence_of(odds);
        totals.add_gap(Spin::new(proposed + load(simd, &self.incoming[variable])).up - belief[1], degree);
    }
}

//! The kernels for spins with moderate tables: a variable has its log-odds and its odds, and a slot one ratio.
//!
//! Each pass is short, so that its turns overlap.

use fearless_simd::prelude::*;

use super::Pack;
use super::plan::SpinLink;
use crate::backends::cpu::simd::{Block, Lanes, exp, ln, mask, splat};

/// Beyond these log-odds, no moderate table can tell a spin from a sure one.
const SURE: f32 = 60.0;

#[inline(always)]
fn odds_of<S: Simd>(log_odds: Lanes<S>) -> Lanes<S> {
    exp(log_odds.min(SURE), -SURE)
}

/// The triangular discrimination between a belief and the same with its odds times `change`.
#[inline(always)]
fn distance<S: Simd>([down, up]: [Lanes<S>; 2], change: Lanes<S>) -> Lanes<S> {
    let total = up.mul_add(change, down);
    let difference = down * up * (change - 1.0) / total;
    difference * (change - 1.0) * (up / (total + 1.0) + down / (total + change))
}

impl Pack<'_> {
    #[inline(always)]
    pub(super) fn restart_spins<S: Simd>(&mut self, simd: S) {
        let is_new = mask(simd, self.new_lanes);
        for (blocks, first) in
            [(&mut self.log_beliefs, 0.0), (&mut self.sums, 0.0), (&mut self.inputs, 1.0), (&mut self.messages, 1.0)]
        {
            for block in blocks {
                block.store(is_new.select(splat(simd, first), block.load(simd)));
            }
        }
    }

    #[inline(always)]
    fn spin_message<S: Simd>(&self, simd: S, link: &SpinLink) -> Lanes<S> {
        let down = self.messages[link.slot as usize ^ 1].load(simd);
        let up = self.inputs[link.partner as usize].load(simd);
        let weights = &self.weights[link.entries as usize..][..4];
        let place = link.slot as usize & 1;
        weights[3].load(simd).mul_add(up, weights[2 - place].load(simd) * down)
            / weights[1 + place].load(simd).mul_add(up, weights[0].load(simd) * down)
    }

    #[inline(always)]
    pub(super) fn sweep_spins<S: Simd>(&mut self, simd: S) {
        let plan = self.plan;
        for class in &plan.classes {
            let variables = class.variables.iter().map(|&variable| variable as usize);
            for variable in variables.clone() {
                let mut logs = splat(simd, 0.0);
                let mut product = splat(simd, 1.0);
                let mut room = plan.links_per_log;
                for link in plan.spin_links_of(variable) {
                    if room == 0 {
                        logs += ln(product);
                        product = splat(simd, 1.0);
                        room = plan.links_per_log;
                    }
                    let message = self.spin_message(simd, link);
                    self.messages[link.slot as usize].store(message);
                    product *= message;
                    room -= 1;
                }
                self.scratch[2 * variable].store(logs);
                self.scratch[2 * variable + 1].store(product);
            }
            for variable in variables.clone() {
                let sum = self.scratch[2 * variable].load(simd) + ln(self.scratch[2 * variable + 1].load(simd));
                let inertia = self.inertia(simd, variable);
                self.step_towards(sum, inertia, variable);
            }
            for variable in variables {
                self.inputs[variable].store(odds_of(self.log_beliefs[variable].load(simd)));
            }
        }
    }

    #[inline(always)]
    pub(super) fn measure_spins<S: Simd>(&self, simd: S) -> [Block; 2] {
        let mut totals = [splat(simd, 0.0); 2];
        for (variable, odds) in self.inputs.iter().enumerate() {
            let links = self.plan.spin_links_of(variable);
            let down = splat(simd, 1.0) / (odds.load(simd) + 1.0);
            let belief = [down, down * odds.load(simd)];
            for link in links {
                totals[0] +=
                    distance(belief, self.spin_message(simd, link) / self.messages[link.slot as usize].load(simd));
            }
            // With fewer links there is no inertia, and so no misfit.
            if links.len() > 1 {
                let log = self.log_beliefs[variable].load(simd);
                let excess = self.costs[variable].load(simd) + log - self.sums[variable].load(simd);
                let implied = excess.mul_add(1.0 / (links.len() - 1) as f32, log);
                totals[1] += distance(belief, odds_of(implied.min(SURE).max(-SURE) - log.min(SURE).max(-SURE)));
            }
        }
        [Block(totals[0].to_array()), Block(totals[1].to_array())]
    }
}

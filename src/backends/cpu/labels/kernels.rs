//! The labels engine's kernels. A variable takes two logarithms and one exponential for each state, and a link none.

use fearless_simd::prelude::*;

use super::layout::{BELIEF, COSTS, LOG_BELIEF, Layout, MESSAGES, Partner};
use crate::backends::cpu::simd::{
    Block, LANES, Lanes, divergence_term, exp, flat, ln, ln_of_ratio, load, only, prefetch, splat,
};
use crate::backends::layout::Relaxation;

/// The cost of the lanes beyond the last state.
pub(super) const PADDING: f32 = 1e30;
/// Inputs are gathered for this many sites before any is used, so that their loads overlap and their stores are done.
const SITES_AT_ONCE: usize = 8;
const ZEROS: Block = Block([0.0; LANES]);

/// The records that a kernel only reads: those before some that are being written, and those after.
#[derive(Clone, Copy)]
pub(super) struct Others<'a> {
    pub before: &'a [Block],
    pub after: &'a [Block],
    pub after_start: usize,
}

impl<'a> Others<'a> {
    #[inline(always)]
    fn vector(&self, number: u32, blocks: usize) -> &'a [Block] {
        let start = number as usize * blocks;
        if start < self.after_start {
            &self.before[start..][..blocks]
        } else {
            &self.after[start - self.after_start..][..blocks]
        }
    }
}

/// Room for the links of some sites.
#[derive(Default)]
struct Scratch {
    /// The inputs of a site's factors from their other ends, with zeros between them, and the sum of each.
    inputs: Vec<Block>,
    sums: Vec<f32>,
    messages: Vec<Block>,
}

impl Layout {
    #[inline(always)]
    fn partners_of(&self, site: u32) -> &[Partner] {
        &self.partners[self.links.range(site as usize)]
    }

    /// The fresh messages of these sites' links, in order.
    #[inline(always)]
    fn messages<'a, S: Simd>(&self, simd: S, sites: &[u32], others: Others, scratch: &'a mut Scratch) -> &'a [Block] {
        let margin = self.reach.div_ceil(LANES);
        let stride = self.blocks + margin;
        let count: usize = sites.iter().map(|&site| self.partners_of(site).len()).sum();
        if scratch.sums.len() < count {
            scratch.sums.resize(count, 0.0);
            scratch.inputs.resize(margin + count * stride, ZEROS);
            scratch.messages.resize(count * self.blocks, ZEROS);
        }
        let mut rooms = scratch.inputs[margin..].chunks_exact_mut(stride).zip(&mut scratch.sums);
        for &site in sites {
            for (partner, (inputs, sum)) in self.partners_of(site).iter().zip(&mut rooms) {
                let belief = others.vector(partner.belief, self.blocks);
                let mut sums = splat(simd, 0.0);
                for ((out, belief), message) in
                    inputs.iter_mut().zip(belief).zip(others.vector(partner.message, self.blocks))
                {
                    let input = belief.load(simd) / message.load(simd);
                    out.store(input);
                    sums += input;
                }
                *sum = sums.reduce_sum();
            }
        }
        let mut inputs = &flat(&scratch.inputs)[LANES * margin - self.reach..];
        let mut rooms = scratch.messages.chunks_exact_mut(self.blocks).zip(&scratch.sums);
        for &site in sites {
            for (link, (out, &sum)) in self.links.range(site as usize).zip(&mut rooms) {
                convolve(simd, inputs, self.coefficients_of(link), sum, out);
                inputs = &inputs[LANES * stride..];
            }
        }
        &scratch.messages
    }

    /// Asks for what the messages of these sites will read.
    #[inline(always)]
    fn prefetch_partners(&self, site: u32, others: Others) {
        for partner in self.partners_of(site) {
            for number in [partner.belief, partner.message] {
                let vector = others.vector(number, self.blocks);
                (0..vector.len()).for_each(|block| prefetch(vector, block));
            }
        }
    }

    /// Shifts a record's log belief so that its largest entry is 0, and sets its belief.
    #[inline(always)]
    pub fn finish_belief<S: Simd>(&self, simd: S, record: &mut [Block]) {
        let (logs, beliefs) = record[LOG_BELIEF * self.blocks..].split_at_mut(self.blocks);
        let top = largest(simd, logs);
        for (log, belief) in logs.iter_mut().zip(beliefs) {
            let levelled = log.load(simd) - top;
            log.store(levelled);
            belief.store(only(levelled.simd_gt(-PADDING / 2.0), exp(levelled, self.floor)));
        }
    }

    /// `records` starts with that of the first of `sites`, which are all of one colour.
    #[inline(always)]
    pub fn sweep<S: Simd>(
        &self,
        simd: S,
        sites: &[u32],
        records: &mut [Block],
        others: Others,
        relaxation: Relaxation,
    ) {
        let origin = self.record(sites[0] as usize);
        let mut scratch = Scratch::default();
        let mut ahead_sites = sites.iter().skip(SITES_AT_ONCE);
        for sites in sites.chunks(SITES_AT_ONCE) {
            let mut messages = self.messages(simd, sites, others, &mut scratch);
            for site in sites.iter().map(|&site| site as usize) {
                if let Some(&later) = ahead_sites.next() {
                    self.prefetch_partners(later, others);
                    self.records(later as usize..later as usize + 1)
                        .for_each(|block| prefetch(records, block - origin));
                }
                let links = self.links.range(site);
                let record = &mut records[self.record(site) - origin..][..(MESSAGES + links.len()) * self.blocks];
                let kept = relaxation.kept(links.len(), self.strengths[site]);
                let ahead = kept.min(relaxation.anticipation);
                for block in 0..self.blocks {
                    let mut goal = -record[COSTS * self.blocks + block].load(simd);
                    let mut first = 0;
                    while first < links.len() {
                        let mut fresh = splat(simd, 1.0);
                        let mut old = splat(simd, 1.0);
                        for link in first..links.len().min(first + self.links_per_log) {
                            let message = messages[link * self.blocks + block].load(simd);
                            let stored = &mut record[(MESSAGES + link) * self.blocks + block];
                            old *= stored.load(simd);
                            fresh *= message;
                            stored.store(message);
                        }
                        goal += ln(fresh);
                        if ahead > 0.0 {
                            goal += ln_of_ratio(fresh, old) * ahead;
                        }
                        first += self.links_per_log;
                    }
                    let log = &mut record[LOG_BELIEF * self.blocks + block];
                    log.store((log.load(simd) - goal).mul_add(kept, goal));
                }
                self.finish_belief(simd, record);
                messages = &messages[links.len() * self.blocks..];
            }
        }
    }

    /// Each site's terms of the primal residual, and of the dual.
    #[inline(always)]
    pub fn measure_variables<S: Simd>(&self, simd: S, sites: &[u32], records: &[Block]) -> Vec<[f32; 2]> {
        let mut scratch = Scratch::default();
        let others = Others { before: records, after: &[], after_start: records.len() };
        let mut ahead_sites = sites.iter().skip(SITES_AT_ONCE);
        let mut residual_terms = Vec::with_capacity(sites.len());
        let mut shifts = vec![ZEROS; self.blocks];
        let mut weights = shifts.clone();
        let mut excess = shifts.clone();
        for sites in sites.chunks(SITES_AT_ONCE) {
            let mut messages = self.messages(simd, sites, others, &mut scratch).chunks_exact(self.blocks);
            for site in sites.iter().map(|&site| site as usize) {
                if let Some(&later) = ahead_sites.next() {
                    self.prefetch_partners(later, others);
                    self.records(later as usize..later as usize + 1).for_each(|block| prefetch(records, block));
                }
                let links = self.links.range(site);
                let record = &records[self.record(site)..];
                let vector = |number: usize| &record[number * self.blocks..][..self.blocks];
                let logs = vector(LOG_BELIEF);
                let belief = vector(BELIEF);
                for (block, excess) in excess.iter_mut().enumerate() {
                    excess.store(vector(COSTS)[block].load(simd) + logs[block].load(simd));
                }
                let mut primal = 0.0;
                for (number, fresh) in (0..links.len()).zip(&mut messages) {
                    for (block, (old, fresh)) in vector(MESSAGES + number).iter().zip(fresh).enumerate() {
                        let change = fresh.load(simd) / old.load(simd);
                        shifts[block].store(ln(change));
                        weights[block].store(belief[block].load(simd) * change);
                        excess[block].subtract(ln(old.load(simd)));
                    }
                    primal += divergence(simd, belief, &weights, &shifts);
                }
                for (block, shift) in shifts.iter_mut().enumerate() {
                    let is_real = belief[block].load(simd).simd_gt(0.0);
                    shift.store(only(is_real, excess[block].load(simd) * (1.0 / (links.len() as f32 - 1.0))));
                    weights[block].store(logs[block].load(simd) + shift.load(simd));
                }
                let top = largest(simd, &weights);
                for (weight, shift) in weights.iter_mut().zip(&mut shifts) {
                    weight.store(exp(weight.load(simd) - top, self.floor));
                    shift.subtract(splat(simd, top));
                }
                residual_terms.push([primal, divergence(simd, belief, &weights, &shifts)]);
            }
        }
        residual_terms
    }
}

/// Sets `out` to the table times the inputs, over their sum. Those begin with as many zeros as the table reaches.
#[inline(always)]
fn convolve<S: Simd>(simd: S, inputs: &[f32], coefficients: &[f32], sum: f32, out: &mut [Block]) {
    let reach = coefficients.len() - 1;
    let scale = splat(simd, 1.0 / sum);
    for (block, out) in out.iter_mut().enumerate() {
        let inputs = &inputs[LANES * block..][..2 * reach + LANES];
        let mut total = load(simd, inputs, reach) * coefficients[0];
        let sides = inputs[1..reach - 1 + LANES].array_windows().rev().zip(inputs[reach + 1..].array_windows());
        for (&extra, (&before, &after)) in coefficients[1..reach].iter().zip(sides) {
            total = (Lanes::simd_from(simd, before) + Lanes::simd_from(simd, after)).mul_add(extra, total);
        }
        out.store(total.mul_add(scale, coefficients[reach]));
    }
}

#[inline(always)]
fn largest<S: Simd>(simd: S, blocks: &[Block]) -> f32 {
    let mut tops = splat(simd, f32::MIN);
    for block in blocks {
        tops = tops.max(block.load(simd));
    }
    tops.reduce_max()
}

/// KL(first || second), where neither is normalised, and `shifts` are the logs of the second over the first.
#[inline(always)]
fn divergence<S: Simd>(simd: S, first: &[Block], second: &[Block], shifts: &[Block]) -> f32 {
    let mut sums = [splat(simd, 0.0); 2];
    for (first, second) in first.iter().zip(second) {
        sums[0] += first.load(simd);
        sums[1] += second.load(simd);
    }
    let scales = [1.0 / sums[0].reduce_sum(), 1.0 / sums[1].reduce_sum()];
    let offset = (scales[0] / scales[1]).ln();
    let mut total = splat(simd, 0.0);
    for ((first, second), shift) in first.iter().zip(second).zip(shifts) {
        total +=
            divergence_term(first.load(simd) * scales[0], second.load(simd) * scales[1], -shift.load(simd) + offset);
    }
    total.reduce_sum()
}

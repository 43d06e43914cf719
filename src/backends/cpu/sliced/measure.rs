//! One slice's terms of the residuals.

use std::cell::Cell;

use fearless_simd::prelude::*;

use super::kernels::{Terms, degrees};
use super::layout::Inputs;
use super::messages::{MOST_PREFETCHED_STATES, Workspace};
use super::separable::Separable;
use super::tables::RowTable;
use super::vectors::largest;
use crate::backends::cpu::ledger::{Gauge, ResidualTerms};
use crate::backends::cpu::simd::{
    Block, Lanes, divergence_term, exp, flat, ln, ln_one_plus, mask, only, prefetch, splat,
};
use crate::backends::layout::tables::FORBIDDEN;
use crate::model::FEW_STATES;

/// A state whose log probability is below this adds nothing to a residual, however wrong it is in proportion.
const NEGLIGIBLE: f32 = -60.0;

/// A state to measure.
pub(super) struct Measured<'a> {
    pub terms: &'a Terms,
    pub beliefs: &'a [Block],
    pub multipliers: &'a [Block],
    /// The potentials and the marginals of the ADMM.
    pub of_admm: Option<[&'a [Block]; 2]>,
}

#[derive(Default)]
struct Scratch {
    space: Workspace,
    messages: Vec<Block>,
    belief: Distribution,
    joint: Distribution,
    separable: Separable,
    /// The other variables' potentials and multipliers, for each of their joint states.
    others: [Vec<Block>; 2],
}

thread_local! {
    static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
}

/// A distribution p in each lane, and its log ratio δ to another.
#[derive(Default)]
struct Distribution {
    logs: Vec<Block>,
    probabilities: Vec<Block>,
    deltas: Vec<Block>,
}

impl Distribution {
    fn resize(&mut self, count: usize) {
        for array in [&mut self.logs, &mut self.probabilities, &mut self.deltas] {
            array.resize(count, Block::ZERO);
        }
    }

    /// Normalises the logs, and sets the probabilities from them.
    #[inline(always)]
    fn normalise<S: Simd>(&mut self, simd: S) {
        let top = largest(simd, &self.logs);
        let mut total = splat(simd, 0.0);
        for (probability, log) in self.probabilities.iter_mut().zip(&mut self.logs) {
            log.subtract(top);
            probability.store(only(log.load(simd).simd_gt(NEGLIGIBLE), exp(log.load(simd), NEGLIGIBLE)));
            total += probability.load(simd);
        }
        let (log_total, scale) = (ln(total), splat(simd, 1.0) / total);
        for (probability, log) in self.probabilities.iter_mut().zip(&mut self.logs) {
            probability.store(probability.load(simd) * scale);
            log.subtract(log_total);
        }
    }

    /// KL(p || q) = ln E[exp(-δ)], once δ has the mean 0. That needs no normaliser of q. Other lanes than `lanes` get 0.
    #[inline(always)]
    fn divergence<S: Simd>(&mut self, simd: S, lanes: u16) -> Lanes<S> {
        let lanes = mask(simd, lanes);
        let zero = splat(simd, 0.0);
        let mut mean = zero;
        for (probability, delta) in self.probabilities.iter().zip(&self.deltas) {
            mean = probability.load(simd).mul_add(delta.load(simd), mean);
        }
        let mut sum = zero;
        let mut widest = zero;
        let mut top = zero;
        for ((probability, log), delta) in self.probabilities.iter().zip(&self.logs).zip(&mut self.deltas) {
            let centred = delta.load(simd) - mean;
            let log_other = log.load(simd) - centred;
            let centred = only(lanes & !log.load(simd).max(log_other).simd_lt(NEGLIGIBLE), centred);
            delta.store(centred);
            widest = widest.max(centred.abs());
            top = top.max(only(lanes, log_other));
            sum += divergence_term(probability.load(simd), zero, centred);
        }
        if widest.simd_lt(0.25).all_true() {
            return ln_one_plus(sum);
        }
        let is_far = top.simd_gt(20.0);
        let shift = only(is_far, top);
        let mut sum = zero;
        let mut total = zero;
        for ((probability, log), delta) in self.probabilities.iter().zip(&self.logs).zip(&self.deltas) {
            let other = exp(log.load(simd) - delta.load(simd) - shift, NEGLIGIBLE);
            sum += divergence_term(probability.load(simd), other, delta.load(simd));
            total += other;
        }
        is_far.select(shift + ln(total), ln_one_plus(sum.abs()))
    }
}

impl Gauge for Measured<'_> {
    #[inline(always)]
    fn measure<S: Simd>(&self, simd: S, slice: usize, upcoming: usize) -> ResidualTerms<S> {
        let mut scratch = SCRATCH.take().unwrap_or_default();
        if let Some(arrays) = self.of_admm.filter(|_| self.terms.layout.order.states <= MOST_PREFETCHED_STATES) {
            self.prefetch_for_admm(upcoming, arrays);
        }
        let mut terms = self.measure_variables(simd, [slice, upcoming], &mut scratch);
        if let Some([potentials, _]) = self.of_admm {
            let rows = self.terms.layout.order.rows_of(slice);
            for (number, table) in rows.zip(self.terms.tables.of_slice(&self.terms.layout, slice)) {
                // A factor counts at its first variable.
                let lanes = table.row.first & self.terms.layout.slices[slice].owned;
                if lanes != 0 {
                    terms.dual += self.admm_measure_factors(simd, (number, table), lanes, potentials, &mut scratch);
                }
            }
        }
        SCRATCH.set(Some(scratch));
        terms
    }
}

impl Measured<'_> {
    #[inline(always)]
    fn prefetch_for_admm(&self, slice: usize, [potentials, marginals]: [&[Block]; 2]) {
        let layout = &self.terms.layout;
        let states = layout.order.states;
        for (number, table) in layout.order.rows_of(slice).zip(self.terms.tables.of_slice(layout, slice)) {
            for block in number * states..(number + 1) * states {
                prefetch(self.multipliers, block);
                prefetch(marginals, block);
            }
            if table.row.first != 0 {
                layout.prefetch(number, states, Inputs::whole(flat(potentials)));
                layout.prefetch(number, states, Inputs::whole(flat(self.multipliers)));
                (0..table.values.len().min(FEW_STATES.pow(2))).for_each(|entry| prefetch(table.values, entry));
            }
        }
    }

    #[inline(always)]
    fn measure_variables<S: Simd>(
        &self,
        simd: S,
        [slice, upcoming]: [usize; 2],
        scratch: &mut Scratch,
    ) -> ResidualTerms<S> {
        let layout = &self.terms.layout;
        let states = layout.order.states;
        let owned = layout.slices[slice].owned;
        let rows = layout.rows_of(slice);
        let blocks = layout.slot_blocks(slice..slice + 1);
        let logs = &self.beliefs[slice * states..][..states];
        let multipliers = &self.multipliers[blocks.clone()];
        let Scratch { belief, messages, space, .. } = scratch;
        belief.resize(states);
        belief.logs.copy_from_slice(logs);
        belief.normalise(simd);
        let outputs = match self.of_admm {
            Some([_, marginals]) => &marginals[blocks],
            None => {
                messages.resize(blocks.len(), Block::ZERO);
                self.terms.messages([slice, upcoming], Inputs::whole(flat(self.multipliers)), messages, space);
                messages
            }
        };

        let mut terms = ResidualTerms::zero(simd);
        for (row, (multipliers, outputs)) in
            rows.iter().zip(multipliers.chunks_exact(states).zip(outputs.chunks_exact(states)))
        {
            let counted = mask(simd, row.present & owned);
            for (state, delta) in belief.deltas.iter_mut().enumerate() {
                let multiplier = multipliers[state].load(simd);
                let held =
                    if self.of_admm.is_some() { logs[state].load(simd) } else { logs[state].load(simd) - multiplier };
                delta.store(held - outputs[state].load(simd));
                terms.largest = terms.largest.max(only(counted, multiplier.abs()));
            }
            terms.primal += belief.divergence(simd, row.present & owned);
        }

        // c + Σ λ - (d - 1) log q is summed as small differences from log q, which round less.
        for ((excess, cost), log) in belief.deltas.iter_mut().zip(self.terms.costs_of(slice)).zip(logs) {
            excess.store(cost.load(simd) + log.load(simd));
        }
        for (row, multipliers) in rows.iter().zip(multipliers.chunks_exact(states)) {
            for ((excess, multiplier), log) in belief.deltas.iter_mut().zip(multipliers).zip(logs) {
                excess.subtract(only(mask(simd, row.present), log.load(simd) - multiplier.load(simd)));
            }
        }
        let scale = splat(simd, -1.0) / (degrees(simd, rows) - 1.0).max(1.0);
        for excess in &mut belief.deltas {
            excess.store(excess.load(simd) * scale);
        }
        terms.dual = belief.divergence(simd, owned);
        terms
    }

    /// The terms of the dual residual of a row's factors. A gate's is the sum of the divergences both ways.
    #[inline(always)]
    fn admm_measure_factors<S: Simd>(
        &self,
        simd: S,
        (number, table): (usize, RowTable),
        lanes: u16,
        potentials: &[Block],
        scratch: &mut Scratch,
    ) -> Lanes<S> {
        let terms = self.terms;
        let states = terms.layout.order.states;
        let Scratch { joint, separable, others, belief, .. } = scratch;
        let mut count = 0;
        for (others, array) in others.iter_mut().zip([potentials, self.multipliers]) {
            others.resize(terms.most_other_states, Block::ZERO);
            count = terms.joint_inputs(
                simd,
                table.row,
                usize::from(table.row.kind.arity) - 1,
                Inputs::whole(flat(array)),
                others,
                &mut belief.deltas,
            );
        }
        let own = [potentials, self.multipliers].map(|array| &array[number * states..][..states]);
        let of_others = [&others[0][..count], &others[1][..count]];
        if table.holds_weights
            && !table.row.kind.is_gate
            && let Some(divergence) = separable.divergence(simd, table.values, [own, of_others], lanes)
        {
            return divergence;
        }
        let alpha = terms.alpha_of(table.row);
        joint.resize(states * count);
        let mut sum = splat(simd, 0.0);
        for from in 0..=usize::from(table.row.kind.is_gate) {
            for (state, (held, implied)) in own[from].iter().zip(own[1 - from]).enumerate() {
                let held = held.load(simd);
                let excess = held - implied.load(simd);
                for (other, (of_others, implied)) in others[from][..count].iter().zip(&others[1 - from]).enumerate() {
                    let entry = state * count + other;
                    let cost = terms.tables.cost(simd, table, entry);
                    let of_others = of_others.load(simd);
                    let delta = cost.mul_add(1.0 - alpha, excess + (of_others - implied.load(simd)));
                    joint.logs[entry].store(cost.mul_add(-alpha, held + of_others));
                    joint.deltas[entry].store(only(cost.simd_lt(FORBIDDEN), delta));
                }
            }
            joint.normalise(simd);
            sum += joint.divergence(simd, lanes);
        }
        sum
    }
}

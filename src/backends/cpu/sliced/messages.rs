//! The messages into a slice's slots: as products of weights, or in logarithms where those would leave f32's range.

use fearless_simd::prelude::*;

use super::kernels::Terms;
use super::layout::{Inputs, Row};
use super::tables::{LOG_RANGE, RowTable, Shared, TABLE_SCALE};
use super::vectors::largest;
use crate::backends::cpu::simd::{
    Block, Lanes, blend, exp, ln, ln_of_ratio, mask, ones, only, prefetch_beyond, splat, with_simd,
};

/// The largest weight of an input.
const INPUT_SCALE: f32 = (1u64 << 58) as f32;
/// A weight that is held up adds at most about 1 to a sum. So a sum is right if it has this much for each term.
const LEAST_SUM_PER_TERM: f32 = (1 << 25) as f32;

/// A longer vector is a stream that the processor follows by itself.
pub(super) const MOST_PREFETCHED_STATES: usize = 24;
/// How far ahead of the entry that is read a table is fetched.
const TABLE_BLOCKS_AHEAD: usize = 48;

/// Working space, with a block for each joint state of a factor's other variables.
#[derive(Default)]
pub(super) struct Workspace {
    logs: Vec<Block>,
    weights: Vec<Block>,
}

impl Terms {
    /// Writes a message for each of a slice's rows, with 0 as its largest entry. A lane with no slot gets zeros.
    /// Meanwhile the inputs of the `upcoming` slice are fetched.
    pub fn messages(&self, [slice, upcoming]: [usize; 2], inputs: Inputs, out: &mut [Block], space: &mut Workspace) {
        space.logs.resize(self.most_other_states, Block::ZERO);
        space.weights.resize(self.most_other_states, Block::ZERO);
        macro_rules! for_states {
            ($($states:literal),+) => {
                match self.layout.order.states {
                    $($states => with_simd!(simd => self.messages_for(simd, $states, [slice, upcoming], inputs, out, space)),)+
                    states => with_simd!(simd => self.messages_for(simd, states, [slice, upcoming], inputs, out, space)),
                }
            };
        }
        // With the count of states known, the loops over them unroll.
        for_states!(2, 3, 4, 5, 6, 7, 8)
    }

    #[inline(always)]
    fn messages_for<S: Simd>(
        &self,
        simd: S,
        states: usize,
        [slice, upcoming]: [usize; 2],
        inputs: Inputs,
        out: &mut [Block],
        space: &mut Workspace,
    ) {
        let mut upcoming_rows = self.layout.order.rows_of(upcoming);
        for (table, out) in self.tables.of_slice(&self.layout, slice).zip(out.chunks_exact_mut(states)) {
            if let Some(number) = upcoming_rows.next().filter(|_| states <= MOST_PREFETCHED_STATES) {
                self.layout.prefetch(number, states, inputs);
            }
            let row = table.row;
            if row.present == 0 {
                out.fill(Block::ZERO);
            } else if row.kind.arity == 2 {
                let logs = &mut space.logs[..states];
                self.layout.gather(simd, row, 0, inputs, logs);
                self.message(simd, table, logs, &mut space.weights[..states], out);
            } else if states == 2 && row.kind.arity == 3 {
                self.joint_inputs(simd, row, 2, inputs, &mut space.logs, out);
                self.message(simd, table, &space.logs[..4], &mut space.weights[..4], out);
            } else {
                self.message_of_many(simd, table, inputs, out, space);
            }
        }
    }

    #[inline(never)]
    fn message_of_many<S: Simd>(
        &self,
        simd: S,
        table: RowTable,
        inputs: Inputs,
        out: &mut [Block],
        space: &mut Workspace,
    ) {
        simd.vectorize(
            #[inline(always)]
            || {
                let count = self.joint_inputs(
                    simd,
                    table.row,
                    usize::from(table.row.kind.arity) - 1,
                    inputs,
                    &mut space.logs,
                    out,
                );
                self.message(simd, table, &space.logs[..count], &mut space.weights[..count], out);
            },
        )
    }

    /// Sums the inputs of a row's `others` places for each of their joint states, and returns the number of those.
    /// `spare` has a block for each state.
    #[inline(always)]
    pub fn joint_inputs<S: Simd>(
        &self,
        simd: S,
        row: Row,
        others: usize,
        inputs: Inputs,
        out: &mut [Block],
        spare: &mut [Block],
    ) -> usize {
        let states = spare.len();
        let mut count = 1;
        out[0] = Block::ZERO;
        for other in 0..others {
            self.layout.gather(simd, row, other, inputs, spare);
            for earlier in (0..count).rev() {
                let sum = out[earlier].load(simd);
                for (out, input) in out[earlier * states..].iter_mut().zip(spare.iter()) {
                    out.store(sum + input.load(simd));
                }
            }
            count *= states;
        }
        count
    }

    #[inline(always)]
    fn message<S: Simd>(&self, simd: S, table: RowTable, logs: &[Block], weights: &mut [Block], out: &mut [Block]) {
        let shared = self.tables.shared.as_ref();
        if !shared.map_or(table.holds_weights || self.alpha_of(table.row) < 1.0, |shared| {
            shared.is_potts || !shared.is_weighted
        }) {
            return self.message_in_logs(simd, table, logs, weights, out);
        }
        let top = largest(simd, logs);
        for (weight, log) in weights.iter_mut().zip(logs) {
            weight.store(exp(log.load(simd) - top, -LOG_RANGE) * INPUT_SCALE);
        }
        match shared {
            None => {
                let alpha = (!table.holds_weights).then_some(self.tables.alpha);
                own_products(simd, &table.values[..out.len() * logs.len()], alpha, weights, out)
            }
            Some(shared) if shared.is_potts => {
                potts_products(simd, self.potts_weights(simd, shared, table), weights, out)
            }
            Some(shared) => shared_products(simd, shared, table.row, weights, out),
        }
        let present = mask(simd, table.row.present);
        let top = largest(simd, out);
        let mut least = top;
        for sum in out.iter_mut() {
            least = least.min(sum.load(simd));
            sum.store(only(present, ln_of_ratio(sum.load(simd), top)));
        }
        if (present & !least.simd_ge(LEAST_SUM_PER_TERM * logs.len() as f32)).any_true() {
            self.message_in_logs(simd, table, logs, weights, out);
        }
    }

    /// The weights of equal states and of different ones.
    #[inline(always)]
    fn potts_weights<S: Simd>(&self, simd: S, shared: &Shared, table: RowTable) -> [Lanes<S>; 2] {
        let mut weights = [splat(simd, shared.weights[0][0]), splat(simd, shared.weights[0][1])];
        if shared.is_weighted {
            for (entry, weight) in weights.iter_mut().enumerate() {
                *weight = exp(shared.cost(simd, table, entry) * -self.tables.alpha, -LOG_RANGE) * TABLE_SCALE;
            }
        }
        weights
    }

    /// The message by a logsumexp for each state, which is safe for any costs.
    #[inline(never)]
    fn message_in_logs<S: Simd>(
        &self,
        simd: S,
        table: RowTable,
        logs: &[Block],
        terms: &mut [Block],
        out: &mut [Block],
    ) {
        simd.vectorize(
            #[inline(always)]
            || {
                let alpha = self.alpha_of(table.row);
                let top_input = largest(simd, logs);
                for (state, out) in out.iter_mut().enumerate() {
                    for (other, (term, log)) in terms.iter_mut().zip(logs).enumerate() {
                        let cost = self.tables.cost(simd, table, state * logs.len() + other);
                        term.store(cost.mul_add(-alpha, log.load(simd) - top_input));
                    }
                    let top = largest(simd, terms);
                    let mut sum = splat(simd, 0.0);
                    for term in terms.iter() {
                        sum += exp(term.load(simd) - top, -LOG_RANGE);
                    }
                    out.store(top + ln(sum));
                }
                let top = largest(simd, out);
                for out in out.iter_mut() {
                    out.store(only(mask(simd, table.row.present), (out.load(simd) - top).max(self.floor)));
                }
            },
        )
    }

    /// The weight of the costs in a row's factor beliefs, which for a gate is always 1.
    #[inline(always)]
    pub fn alpha_of(&self, row: Row) -> f32 {
        if row.kind.is_gate { 1.0 } else { self.tables.alpha }
    }
}

/// With an `alpha` the table holds costs, which count that many times. Else it holds weights.
#[inline(always)]
fn own_products<S: Simd>(simd: S, table: &[Block], alpha: Option<f32>, inputs: &[Block], out: &mut [Block]) {
    for (out, line) in out.iter_mut().zip(table.chunks_exact(inputs.len())) {
        let mut sum = splat(simd, 0.0);
        for (entry, input) in line.iter().zip(inputs) {
            prefetch_beyond(entry, TABLE_BLOCKS_AHEAD);
            let weight = match alpha {
                Some(alpha) => exp(entry.load(simd) * -alpha, -LOG_RANGE) * TABLE_SCALE,
                None => entry.load(simd),
            };
            sum = weight.mul_add(input.load(simd), sum);
        }
        out.store(sum);
    }
}

/// The other states' weight is summed from both ends, since taking a state's own from the total could cancel.
#[inline(always)]
fn potts_products<S: Simd>(simd: S, [same, different]: [Lanes<S>; 2], inputs: &[Block], out: &mut [Block]) {
    let mut before = splat(simd, 0.0);
    for (out, input) in out.iter_mut().zip(inputs) {
        out.store(before);
        before += input.load(simd);
    }
    let mut after = splat(simd, 0.0);
    for (out, input) in out.iter_mut().zip(inputs).rev() {
        let input = input.load(simd);
        out.store(same.mul_add(input, different * (out.load(simd) + after)));
        after += input;
    }
}

#[inline(always)]
fn shared_products<S: Simd>(simd: S, shared: &Shared, row: Row, inputs: &[Block], out: &mut [Block]) {
    /// Lines are summed this many at a time, so that no sum waits for its last term.
    const LINES: usize = 4;
    let states = inputs.len();
    let first = if shared.is_symmetric { row.present } else { row.first };
    for (weights, lanes) in shared.weights.iter().zip([first, row.present & !first]) {
        if lanes == 0 {
            continue;
        }
        let is_whole = lanes == row.present || first == lanes;
        let lanes = ones(simd, lanes);
        for (group, out) in out.chunks_mut(LINES).enumerate() {
            let lines: [&[f32]; LINES] =
                std::array::from_fn(|line| &weights[(LINES * group + line).min(states - 1) * states..][..states]);
            let mut sums = [splat(simd, 0.0); LINES];
            for (other, input) in inputs.iter().enumerate() {
                for (sum, line) in sums.iter_mut().zip(lines) {
                    *sum = input.load(simd).mul_add(line[other], *sum);
                }
            }
            for (out, sum) in out.iter_mut().zip(sums) {
                out.store(if is_whole { sum } else { blend(lanes, sum, out.load(simd)) });
            }
        }
    }
}

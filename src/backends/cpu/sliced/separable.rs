//! The divergence between two beliefs of a factor that differ only in their inputs, with no exponential for each entry.
//!
//! Their log ratio is then a sum, δ(s, t) = δ(s) + δ(t), over the states s of one variable and the joint states t of the
//! others. If each part has the mean 0, and u = exp(-δ) - 1, then
//!
//! ```text
//! KL = ln(1 + E[u(s) + δ(s)] + E[u(t) + δ(t)] + E[u(s) u(t)])
//! ```

use fearless_simd::prelude::*;

use super::tables::TABLE_SCALE;
use super::vectors::largest;
use crate::backends::cpu::simd::{Block, Lanes, divergence_term, exp, ln_one_plus, mask, only, splat};

/// The largest weight of an input, and the log of the least as a fraction of that. Products of two inputs and an entry
/// of a table then stay normal.
const INPUT_SCALE: f32 = (1 << 28) as f32;
const LEAST_LOG: f32 = -41.0;
/// Beside a smaller total, or with a wider δ, the inputs that were held up could show.
const LEAST_TOTAL: f32 = 1e-5 * TABLE_SCALE * INPUT_SCALE * INPUT_SCALE;
const WIDEST_DELTA: f32 = 4.0;

/// A block for each state on one side of a table.
#[derive(Default)]
struct Side {
    weights: Vec<Block>,
    /// The table's product with the other side's weights.
    messages: Vec<Block>,
    deltas: Vec<Block>,
}

/// Working space for both sides of a table.
#[derive(Default)]
pub(super) struct Separable([Side; 2]);

impl Side {
    #[inline(always)]
    fn load<S: Simd>(&mut self, simd: S, [held, implied]: [&[Block]; 2]) {
        for array in [&mut self.weights, &mut self.messages, &mut self.deltas] {
            array.resize(held.len(), Block::ZERO);
        }
        let top = largest(simd, held);
        for (state, (held, implied)) in held.iter().zip(implied).enumerate() {
            self.weights[state].store(exp(held.load(simd) - top, LEAST_LOG) * INPUT_SCALE);
            self.deltas[state].store(held.load(simd) - implied.load(simd));
            self.messages[state] = Block::ZERO;
        }
    }

    /// Multiplies each weight by its u. Returns E[u + δ], and the largest δ in size. `scale` is 1 over the total weight.
    #[inline(always)]
    fn expand<S: Simd>(&mut self, simd: S, scale: Lanes<S>) -> [Lanes<S>; 2] {
        let [mut mean, mut sum, mut widest] = [splat(simd, 0.0); 3];
        for ((message, weight), delta) in self.messages.iter_mut().zip(&self.weights).zip(&self.deltas) {
            message.store(message.load(simd) * weight.load(simd) * scale);
            mean = message.load(simd).mul_add(delta.load(simd), mean);
        }
        for ((weight, probability), delta) in self.weights.iter_mut().zip(&self.messages).zip(&self.deltas) {
            let delta = delta.load(simd) - mean;
            let ratio = exp((-delta).min(WIDEST_DELTA), -WIDEST_DELTA);
            let excess = divergence_term(splat(simd, 1.0), ratio, delta);
            widest = widest.max(delta.abs());
            sum = probability.load(simd).mul_add(excess, sum);
            weight.store(weight.load(simd) * (excess - delta));
        }
        [sum, widest]
    }
}

impl Separable {
    /// KL(the belief from the held inputs || that from the implied ones) in these `lanes`, or `None` if products of
    /// weights cannot give it. `inputs` has both kinds of logs for the table's lines, and then for its columns.
    #[inline(always)]
    pub fn divergence<S: Simd>(
        &mut self,
        simd: S,
        table: &[Block],
        inputs: [[&[Block]; 2]; 2],
        lanes: u16,
    ) -> Option<Lanes<S>> {
        let [lines, columns] = &mut self.0;
        lines.load(simd, inputs[0]);
        columns.load(simd, inputs[1]);
        let width = columns.weights.len();
        let mut total = splat(simd, 0.0);
        for ((line, weight), message) in table.chunks_exact(width).zip(&lines.weights).zip(&mut lines.messages) {
            message.store(dot(simd, line, &columns.weights));
            total = weight.load(simd).mul_add(message.load(simd), total);
            for (message, entry) in columns.messages.iter_mut().zip(line) {
                message.store(entry.load(simd).mul_add(weight.load(simd), message.load(simd)));
            }
        }
        let scale = splat(simd, 1.0) / total;
        let [of_lines, widest_line] = lines.expand(simd, scale);
        let [of_columns, widest_column] = columns.expand(simd, scale);
        let mut sum = of_lines + of_columns;
        for (line, weight) in table.chunks_exact(width).zip(&lines.weights) {
            sum = (dot(simd, line, &columns.weights) * scale).mul_add(weight.load(simd), sum);
        }
        let lanes = mask(simd, lanes);
        let is_in_range = total.simd_ge(LEAST_TOTAL) & widest_line.max(widest_column).simd_le(WIDEST_DELTA);
        if (lanes & !is_in_range).any_true() {
            return None;
        }
        Some(ln_one_plus(only(lanes, sum.abs())))
    }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, first: &[Block], second: &[Block]) -> Lanes<S> {
    let mut sum = splat(simd, 0.0);
    for (first, second) in first.iter().zip(second) {
        sum = first.load(simd).mul_add(second.load(simd), sum);
    }
    sum
}

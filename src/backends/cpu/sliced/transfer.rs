//! Moving values between the model's order and the slices'.

use std::ops::Range;

use super::layout::Layout;
use crate::backends::cpu::simd::{Block, LANES, flat};
use crate::engine::Problem;
use crate::model::{CHUNK, chunks};
use crate::tasks;

const SLICES_PER_TASK: usize = 256;

/// What a state costs that a variable lacks, because others have more: so much that no messages make up for it.
pub(super) fn cost_of_padding(problem: &Problem) -> f32 {
    (100.0 * problem.scale * (problem.largest_degree + 2) as f64) as f32
}

/// Sets one lane of a vector to some values, and `padding` after them.
#[inline]
pub(super) fn set_lane(vector: &mut [Block], lane: usize, values: impl Iterator<Item = f32>, padding: f32) {
    vector.iter_mut().zip(values.chain(std::iter::repeat(padding))).for_each(|(block, value)| block.0[lane] = value);
}

impl Layout {
    /// Calls `write` with each variable, its lane, and its slice's `width` blocks of `out`.
    pub fn write_variables(&self, out: &mut [Block], width: usize, write: impl Fn(usize, usize, &mut [Block]) + Sync) {
        let of_slices = |slices: Range<usize>, [out]: [&mut [Block]; 1]| {
            for (slice, out) in slices.zip(out.chunks_mut(width)) {
                out.fill(Block::ZERO);
                self.order.variables_of(slice).into_iter().for_each(|(lane, variable)| write(variable, lane, out));
            }
        };
        let slices = chunks(0..self.slices.len(), SLICES_PER_TASK);
        tasks::run_on(slices, |slices| slices.start * width..slices.end * width, [out], of_slices);
    }

    /// Writes the slots' `values`, which are in the order of their factors, into an array of rows. A lane with no slot
    /// gets its variable's part of `background`, or else zeros.
    pub fn write_slots(
        &self,
        problem: &Problem,
        values: &[f32],
        padding: f32,
        background: Option<&[Block]>,
        out: &mut [Block],
    ) {
        let graph = &problem.graph;
        let states = self.order.states;
        let is_uniform = graph.values.common_length().is_some();
        for colour in self.order.colours.iter().filter(|colour| !colour.is_empty()) {
            let of_slices = |slices: Range<usize>, [mut rest]: [&mut [Block]; 1]| {
                for slice in slices {
                    let rows = rest.split_off_mut(..self.slot_blocks(slice..slice + 1).len()).unwrap_or_default();
                    match background {
                        Some(all) => rows
                            .chunks_mut(states)
                            .for_each(|row| row.copy_from_slice(&all[slice * states..][..states])),
                        None => rows.fill(Block::ZERO),
                    }
                    self.order.for_each_slot(problem, slice, |slot| {
                        let own = match is_uniform {
                            true => &values[graph.slot(slot.link) * states..][..states],
                            false => &values[graph.slot_values(slot.link)],
                        };
                        set_lane(&mut rows[slot.row * states..][..states], slot.lane, own.iter().copied(), padding);
                    });
                }
            };
            let own = &mut out[self.slot_blocks(colour.clone())];
            tasks::run_on(chunks(colour.clone(), SLICES_PER_TASK), |slices| self.slot_blocks(slices), [own], of_slices);
        }
    }

    /// Every variable's values in the model's order.
    pub fn read_variables(&self, problem: &Problem, array: &[Block]) -> Vec<f64> {
        let values = &problem.graph.values;
        let states = self.order.states;
        let mut all = vec![0.0; values.total()];
        let of_variables = |variables: Range<usize>, [mut rest]: [&mut [f64]; 1]| {
            self.order.for_each_position(variables, |variable, position| {
                let out = rest.split_off_mut(..values.length(variable)).unwrap_or_default();
                let vector = &array[position / LANES * states..];
                out.iter_mut().zip(vector).for_each(|(out, block)| *out = block.0[position % LANES].into());
            });
        };
        tasks::run_on(chunks(0..values.count(), CHUNK), |variables| values.span(variables), [&mut all], of_variables);
        all
    }

    /// The values of some factors' slots in the model's order.
    pub fn read_slots(&self, problem: &Problem, array: &[Block], factors: Range<usize>) -> Vec<f64> {
        let graph = &problem.graph;
        let addresses = self.order.addresses_of(problem, factors.clone());
        let mut all = vec![0.0; graph.factor_values.span(factors.clone()).len()];
        let read = |out: &mut [f64], address: u32| {
            let values = &flat(array)[address as usize..];
            out.iter_mut().enumerate().for_each(|(state, out)| *out = values[state * LANES].into());
        };
        match graph.values.common_length() {
            Some(states) => {
                all.chunks_exact_mut(states).zip(&*addresses).for_each(|(out, &address)| read(out, address))
            }
            None => {
                let mut rest = &mut all[..];
                for (&variable, &address) in graph.members_of(factors).iter().zip(&*addresses) {
                    read(rest.split_off_mut(..graph.width(variable)).unwrap_or_default(), address);
                }
            }
        }
        all
    }
}

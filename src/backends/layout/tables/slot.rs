//! One variable's place in one factor, as the kernels see it.

use std::ops::Range;

use bytemuck::{NoUninit, Zeroable};

use super::Encoding;
use crate::engine::CHUNK;
use crate::model::{Graph, chunks};
use crate::tasks;

/// All that a kernel needs to compute one slot's message. `shaders/shared/slots/buffers.wgsl` has its twin.
#[derive(Clone, Copy, NoUninit, Zeroable)]
#[repr(C)]
pub(crate) struct Slot {
    /// Where the slot's values start, and where its factor's do.
    pub values: u32,
    pub factor_values: u32,
    pub states: u32,
    pub encoding: Encoding,
    /// Where its table starts in `words`.
    pub table: u32,
    /// What its encoding needs to know of the other variables: their number, or the one's state count.
    pub others: u32,
    pub variable: u32,
    /// Where its variable's values start.
    pub belief: u32,
    /// What the compiled costs are multiplied by. It is at most 1.
    pub weight: f32,
}

impl Slot {
    #[inline(always)]
    pub fn range(&self) -> Range<usize> {
        self.values as usize..(self.values + self.states) as usize
    }

    /// Where the other slot's values start, in a factor over two variables.
    #[inline(always)]
    pub fn other_values(&self) -> usize {
        (if self.values == self.factor_values { self.values + self.states } else { self.factor_values }) as usize
    }
}

/// Every slot. `add_table` is given each factor's, and tells them of its table.
pub(crate) fn slots(graph: &Graph, add_table: impl Fn(usize, &mut [Slot]) + Sync) -> Vec<Slot> {
    let mut slots = bytemuck::zeroed_vec(graph.slots.total());
    let of_factors = |factors: Range<usize>, [mut rest]: [&mut [Slot]; 1]| {
        graph.for_each_scope(factors, |factor, scope| {
            let own = rest.split_off_mut(..scope.len()).unwrap_or_default();
            let first = graph.factor_values.start(factor) as u32;
            for (slot, (variable, values)) in own.iter_mut().zip(graph.slots_of(scope)) {
                slot.values = first + values.start as u32;
                slot.factor_values = first;
                slot.states = values.len() as u32;
                slot.variable = variable as u32;
                slot.belief = graph.values.start(variable) as u32;
            }
            add_table(factor, own);
        });
    };
    tasks::run_on(chunks(0..graph.factors(), CHUNK), |factors| graph.slots.span(factors), [&mut slots], of_factors);
    slots
}

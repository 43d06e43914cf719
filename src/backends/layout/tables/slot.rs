//! One variable's place in one factor, as the kernels see it.

use bytemuck::NoUninit;

use super::Encoding;
use crate::model::FactorGraph;

/// All that a kernel needs to compute one slot's message. `shaders/shared/slots/buffers.wgsl` has its twin.
#[derive(Clone, Copy, NoUninit)]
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
}

impl Slot {
    #[inline(always)]
    pub fn range(&self) -> std::ops::Range<usize> {
        self.values as usize..(self.values + self.states) as usize
    }

    /// Where the other slot's values start, in a factor over two variables.
    #[inline(always)]
    pub fn other_values(&self) -> usize {
        (if self.values == self.factor_values { self.values + self.states } else { self.factor_values }) as usize
    }
}

/// Every slot, with no table yet.
pub(crate) fn slots(network: &FactorGraph) -> Vec<Slot> {
    let graph = &network.graph;
    let mut slots = Vec::with_capacity(graph.slots.total());
    graph.for_each_scope(0..graph.factors(), |factor, scope| {
        let first = graph.factor_values.start(factor) as u32;
        slots.extend(graph.slots_of(scope).map(|(variable, values)| Slot {
            values: first + values.start as u32,
            factor_values: first,
            states: values.len() as u32,
            variable: variable as u32,
            belief: graph.values.start(variable) as u32,
            encoding: Encoding::Entries,
            table: 0,
            others: 0,
        }));
    });
    slots
}

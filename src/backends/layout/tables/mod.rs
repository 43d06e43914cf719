//! Cost tables compiled for the general kernels: once per table, and for each of its places.
//!
//! Each encoding has a file here that writes it, and files of the same name in
//! `cpu/general/encodings` and `shaders/general/encodings` that read it.

mod entries;
mod potts;
mod products;
mod rows;
mod slot;
mod tensor;

use std::borrow::Cow;
use std::collections::HashMap;

use bytemuck::NoUninit;
pub(crate) use slot::{Slot, slots};
pub(crate) use tensor::LEAST_ENTRIES as LEAST_TENSOR_ENTRIES;

use crate::math;
use crate::model::{FactorGraph, Table};

/// Stands for an infinite cost, since shaders may assume that infinities never occur.
pub(crate) const FORBIDDEN: f32 = 1e30;
/// Lets SIMD loads run past the end of the last row.
const SLACK: usize = 16;
/// Smaller tables are not worth comparing with earlier ones.
const LEAST_SHARED_ENTRIES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, NoUninit)]
#[repr(u32)]
pub(crate) enum Encoding {
    Entries,
    Rows,
    Products,
    Potts,
    Tensor,
}

/// A table to compile.
#[derive(Clone, Copy)]
struct Source<'a> {
    table: Table<'a>,
    shape: &'a [usize],
    least: f64,
}

trait Encoder {
    fn suits(&self, source: Source) -> bool;

    /// The most words that all its places take together.
    fn words(&self, source: Source) -> usize;

    /// Appends what the slot at `place` reads, and returns that slot's `others`.
    fn write(&self, source: Source, place: usize, words: &mut Vec<u32>) -> usize;
}

impl<'a> Source<'a> {
    fn new(table: Table<'a>, shape: &'a [usize]) -> Self {
        Self { table, shape, least: math::least(&table.costs()) }
    }

    /// The bits of a cost, less the least, in f32.
    fn word(&self, cost: f64) -> u32 {
        ((cost - self.least) as f32).min(FORBIDDEN).to_bits()
    }

    fn allowed(&self) -> usize {
        self.table.costs().iter().filter(|&&cost| cost < f64::INFINITY).count()
    }

    /// The costs of a dense table over two variables.
    fn matrix(&self) -> Option<Cow<'a, [f64]>> {
        self.table.as_dense().filter(|_| self.shape.len() == 2)
    }
}

impl Encoding {
    /// The quickest first. The last suits every table.
    pub const ALL: [Self; 5] = [Self::Potts, Self::Products, Self::Rows, Self::Tensor, Self::Entries];

    fn encoder(self) -> &'static dyn Encoder {
        match self {
            Self::Entries => &entries::Entries,
            Self::Rows => &rows::Rows,
            Self::Products => &products::Products,
            Self::Potts => &potts::Potts,
            Self::Tensor => &tensor::Tensor,
        }
    }

    fn of(source: Source) -> Self {
        Self::ALL.into_iter().find(|encoding| encoding.encoder().suits(source)).unwrap_or(Self::Entries)
    }
}

pub(crate) struct Compiled {
    pub slots: Vec<Slot>,
    /// Offsets, and the bits of f32 costs.
    pub words: Vec<u32>,
}

/// The most bytes that a factor's table compiles to.
pub(crate) fn table_bytes(network: &FactorGraph, factor: usize, scope: &[u32]) -> usize {
    let shape = network.graph.shape(scope);
    let source = Source::new(network.tables.of(factor), &shape);
    4 * (SLACK + Encoding::of(source).encoder().words(source))
}

/// The most bytes that all tables compile to.
pub(crate) fn total_bytes(network: &FactorGraph) -> usize {
    let mut bytes = 0;
    let mut seen = vec![false; network.tables.count()];
    network.graph.for_each_scope(0..network.graph.factors(), |factor, scope| {
        if !std::mem::replace(&mut seen[network.tables.id_of(factor)], true) {
            bytes += table_bytes(network, factor, scope);
        }
    });
    bytes
}

impl Compiled {
    /// The caller sees to it that all offsets fit in 32 bits.
    pub fn new(network: &FactorGraph) -> Self {
        let FactorGraph { graph, tables, .. } = network;
        let mut this = Self { slots: slots(network), words: Vec::new() };
        let mut first_users: Vec<Option<usize>> = vec![None; tables.count()];
        let mut look_alikes = HashMap::new();
        graph.for_each_scope(0..graph.factors(), |factor, scope| {
            let table = tables.of(factor);
            let shape = graph.shape(scope);
            let first_user = *first_users[tables.id_of(factor)].get_or_insert_with(|| {
                // Files repeat a table for each factor; one copy is then read once and stays in cache.
                if table.entries() < LEAST_SHARED_ENTRIES {
                    return factor;
                }
                let twin = *look_alikes.entry((shape.clone(), sample(&table.costs()))).or_insert(factor);
                if twin != factor && tables.of(twin) == table { twin } else { factor }
            });
            if first_user == factor {
                return this.compile(Source::new(table, &shape), graph.slots.start(factor));
            }
            for (slot, original) in graph.slots.range(factor).zip(graph.slots.range(first_user)) {
                let Slot { encoding, table, others, .. } = this.slots[original];
                this.slots[slot] = Slot { encoding, table, others, ..this.slots[slot] };
            }
        });
        this.words.extend([0; SLACK]);
        this
    }

    fn compile(&mut self, source: Source, first_slot: usize) {
        let encoding = Encoding::of(source);
        let mut last = 0..0;
        for (place, slot) in self.slots[first_slot..][..source.shape.len()].iter_mut().enumerate() {
            let start = self.words.len();
            slot.encoding = encoding;
            slot.others = encoding.encoder().write(source, place, &mut self.words) as u32;
            // The two places of a symmetric table come out the same.
            if self.words[last.clone()] == self.words[start..] {
                self.words.truncate(start);
            } else {
                last = start..self.words.len();
            }
            slot.table = last.start as u32;
        }
    }
}

/// A hash of a few entries spread over the table.
fn sample(costs: &[f64]) -> u64 {
    costs
        .iter()
        .step_by(costs.len() / 61)
        .fold(0, |hash, cost| (hash ^ cost.to_bits()).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(23))
}

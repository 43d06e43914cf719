//! Cost tables compiled for the general kernels: once per table, and for each of its places.
//!
//! Each encoding has a file here that writes it, and files of the same name in
//! `cpu/general/encodings` and `shaders/general/encodings` that read it.

mod compiled;
mod entries;
mod potts;
mod products;
mod rows;
mod slot;
mod tensor;

use std::borrow::Cow;

use bytemuck::{NoUninit, Zeroable};
pub(crate) use compiled::{Compiled, total_bytes};
pub(crate) use slot::{Slot, slots};
pub(crate) use tensor::LEAST_ENTRIES as LEAST_TENSOR_ENTRIES;

use crate::math;
use crate::model::{FactorGraph, Table};

/// Stands for an infinite cost, since shaders may assume that infinities never occur.
pub(crate) const FORBIDDEN: f32 = 1e30;
/// Lets SIMD loads run past the end of the last row.
const SLACK: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, NoUninit, Zeroable)]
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

    /// Appends what the slot at `place` reads, in a form that may be moved, and returns that slot's `others`.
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

/// The most bytes that a factor's table compiles to.
pub(crate) fn table_bytes(network: &FactorGraph, factor: usize) -> usize {
    let shape = network.graph.shape_of(factor);
    let source = Source::new(network.tables.of(factor), &shape);
    4 * (SLACK + Encoding::of(source).encoder().words(source))
}

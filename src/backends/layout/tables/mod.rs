//! Cost tables compiled for the general kernels: once per table, and for each of its places.
//!
//! Each encoding has a file here that writes it, and files of the same name in
//! `cpu/general/encodings` and `shaders/general/encodings` that read it.

mod band;
mod compiled;
mod entries;
mod gate;
mod potts;
mod products;
mod rows;
mod scale;
mod slot;
mod tensor;

use std::borrow::Cow;

use bytemuck::{NoUninit, Zeroable};
pub(crate) use compiled::{Compiled, total_bytes};
pub(crate) use scale::table_key;
pub(crate) use slot::{Slot, slots};
pub(crate) use tensor::LEAST_ENTRIES as LEAST_TENSOR_ENTRIES;

use crate::math;
use crate::model::{AnyFactor, Factor, FactorGraph, Table};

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
    Band,
    Gate,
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
    /// `table` is that of `factor`.
    fn new(factor_graph: &FactorGraph, factor: usize, table: Table<'a>, shape: &'a [usize]) -> Self {
        let table = table.weighted(scale::scale_of(&factor_graph.tables, factor));
        Self { table, shape, least: math::least(&table.listed_costs()) }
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

/// The quickest first. The last suits every table.
const ENCODERS: [(Encoding, &dyn Encoder); 6] = [
    (Encoding::Potts, &potts::Potts),
    (Encoding::Band, &band::Band),
    (Encoding::Products, &products::Products),
    (Encoding::Rows, &rows::Rows),
    (Encoding::Tensor, &tensor::Tensor),
    (Encoding::Entries, &entries::Entries),
];

impl Encoding {
    pub const ALL: [Self; 7] =
        [Self::Entries, Self::Rows, Self::Products, Self::Potts, Self::Tensor, Self::Band, Self::Gate];

    fn of(source: Source) -> (Self, &'static dyn Encoder) {
        ENCODERS.into_iter().find(|(_, encoder)| encoder.suits(source)).unwrap_or((Self::Entries, &entries::Entries))
    }
}

/// The most bytes that a factor's table compiles to.
pub(crate) fn table_bytes(factor_graph: &FactorGraph, factor: usize) -> usize {
    let table = match factor_graph.tables.stored(factor_graph.tables.number_of(factor)) {
        AnyFactor::Gate(gate) => return 4 * (SLACK + gate::words(gate)),
        AnyFactor::Table(table) => table,
    };
    let shape = factor_graph.graph.shape_of(factor);
    let source = Source::new(factor_graph, factor, table, &shape);
    4 * (SLACK + Encoding::of(source).1.words(source))
}

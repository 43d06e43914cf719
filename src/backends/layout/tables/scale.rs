//! How factors with different weights share a compiled table.
//!
//! It is compiled times the power of 2 next above the weight in size, and each slot has the rest. So no slot's costs
//! change sign or grow, and an encoding that is safe for the table is safe for them all.

use crate::model::{Tables, Usage};

/// Smaller tables are not worth sharing.
pub(super) const LEAST_SHARED_ENTRIES: usize = 64;

/// What a factor's stored table is compiled times.
pub(super) fn scale_of(tables: &Tables, factor: usize) -> f64 {
    let weight = tables.weight_of(factor);
    if is_shared(tables, factor) { weight.abs().log2().ceil().exp2().copysign(weight) } else { weight }
}

/// What is left for its slots.
pub(super) fn slot_weight(tables: &Tables, factor: usize) -> f32 {
    let scale = if is_shared(tables, factor) { scale_of(tables, factor) } else { 0.0 };
    if scale == 0.0 { 1.0 } else { (tables.weight_of(factor) / scale).min(1.0) as f32 }
}

pub(super) fn is_shared(tables: &Tables, factor: usize) -> bool {
    tables.weights.is_some() && tables.usage != Usage::OneEach && tables.entries_of(factor) >= LEAST_SHARED_ENTRIES
}

/// Factors with the same key have the same compiled table.
pub(crate) fn table_key(tables: &Tables, factor: usize) -> (usize, u64) {
    (tables.number_of(factor), scale_of(tables, factor).to_bits())
}

//! A gate's messages, all at once and in f64, by the model's own sums.

use super::Inputs;
use crate::backends::layout::tables::Slot;
use crate::model::{AnyFactor, Factor, Tables};

fn gate_of<'a>(tables: &'a Tables, words: &[u32], slot: &Slot) -> AnyFactor<'a> {
    tables.stored(words[slot.table as usize] as usize)
}

fn widened(slot: &Slot, inputs: Inputs) -> Vec<f64> {
    inputs.from(slot.factor_values as usize)[..2 * (slot.others as usize + 1)]
        .iter()
        .map(|&input| input.into())
        .collect()
}

/// The messages of the gate that has this slot, each with 0 as its larger entry.
pub(crate) fn gate_messages(
    tables: &Tables,
    words: &[u32],
    slot: &Slot,
    inputs: Inputs,
) -> impl Iterator<Item = f32> + use<> {
    let inputs = widened(slot, inputs);
    let mut messages = vec![[0.0; 2]; inputs.len() / 2];
    gate_of(tables, words, slot).messages(&[], 1.0, &inputs, messages.as_flattened_mut());
    messages.into_iter().flat_map(|logs| logs.map(|log| (log - logs[0].max(logs[1])) as f32))
}

/// A gate's term of the dual residual.
pub(crate) fn gate_divergences(
    tables: &Tables,
    words: &[u32],
    slot: &Slot,
    [potentials, multipliers]: [Inputs; 2],
) -> f64 {
    gate_of(tables, words, slot).divergence(&[], 1.0, &widened(slot, potentials), &widened(slot, multipliers))
}

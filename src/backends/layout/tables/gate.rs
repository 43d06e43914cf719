//! A gate, stored once for all its places: the number of its stored table, its logic and its number of inputs; four
//! costs; then for each input its active state, and the logs of its chances of not firing and of firing when in that.

use super::FORBIDDEN;
use crate::model::Gate;

const HEADER_WORDS: usize = 7;

pub(super) fn words(gate: Gate) -> usize {
    HEADER_WORDS + 3 * gate.circuit.inputs.len()
}

pub(super) fn write(gate: Gate, number: usize, words: &mut Vec<u32>) {
    let bits = |value: f64| (value as f32).clamp(-FORBIDDEN, FORBIDDEN).to_bits();
    let least = crate::math::least(gate.costs);
    words.extend([number, gate.circuit.logic as usize, gate.circuit.inputs.len()].map(|word| word as u32));
    words.extend(gate.costs.iter().cycle().take(4).map(|cost| bits(cost - least)));
    for input in &gate.circuit.inputs {
        words.extend([input.active as u32, bits((-input.chance).ln_1p()), bits(input.chance.ln())]);
    }
}

//! The messages into one colour's slots, as weights between `FLOOR` and 1.
//!
//! `STATES` is every variable's number of states, or 0 if the compiler is not to know it.

use fearless_simd::prelude::*;

use super::plan::{Class, FLOOR, SweepOrder, TableSlot, Turn};
use crate::backends::cpu::simd::{Block, LANES, splat};
use crate::model::{Domain, Sums};

#[derive(Clone, Copy)]
struct InLanes<S>(S);

impl<S: Simd> Domain for InLanes<S> {
    type Weight = Block;

    #[inline(always)]
    fn weight(self, plain: f64) -> Block {
        Block([plain as f32; LANES])
    }

    #[inline(always)]
    fn add(self, a: Block, b: Block) -> Block {
        Block((a.load(self.0) + b.load(self.0)).to_array())
    }

    #[inline(always)]
    fn times(self, a: Block, b: Block) -> Block {
        Block((a.load(self.0) * b.load(self.0)).to_array())
    }
}

#[inline(always)]
pub(super) fn known<const STATES: usize>(states: usize) -> usize {
    if STATES > 0 { STATES } else { states }
}

/// Scales weights so that they sum to 1, and holds them up at the floor.
#[inline(always)]
pub(super) fn normalise<S: Simd>(simd: S, weights: &mut [Block]) {
    let mut sum = splat(simd, f32::MIN_POSITIVE);
    for weight in &*weights {
        sum += weight.load(simd);
    }
    let scale = splat(simd, 1.0) / sum;
    for weight in weights {
        weight.store((weight.load(simd) * scale).max(FLOOR));
    }
}

impl SweepOrder<'_> {
    /// Sends the messages of one colour class, and must be called for each in turn. `firings` has two blocks for each
    /// gate.
    #[inline(always)]
    pub(super) fn send<S: Simd, const STATES: usize>(
        &self,
        simd: S,
        class: &Class,
        [weights, inputs]: [&[Block]; 2],
        [messages, firings]: [&mut [Block]; 2],
    ) {
        for slot in &class.matrices {
            let [own, others] = slot.states.map(|states| known::<STATES>(states as usize));
            let out = &mut messages[slot.message as usize..][..own];
            let arrays = [&weights[slot.entries as usize..][..own * others], &inputs[slot.input as usize..][..others]];
            if slot.is_first {
                matrix_message(simd, [others, 1], arrays, out);
            } else {
                matrix_message(simd, [1, own], arrays, out);
            }
            if !self.is_bounded {
                normalise(simd, out);
            }
        }
        for slot in &class.tables {
            let out = &mut messages[slot.values.clone()];
            self.listed_message(simd, slot, [&weights[slot.entries.clone()], &inputs[slot.factor_values.clone()]], out);
            normalise(simd, out);
        }
        for turn in &class.turns {
            self.gate_messages(simd, turn, inputs, messages, &mut firings.as_chunks_mut().0[turn.gate]);
        }
    }

    /// `before` is the firing of the places whose turn is over. Until its own turn, a place's message holds the firing
    /// of those after it. So a sweep goes over a gate a few times, and not once for each colour.
    #[inline(always)]
    fn gate_messages<S: Simd>(
        &self,
        simd: S,
        turn: &Turn,
        inputs: &[Block],
        messages: &mut [Block],
        before: &mut [Block; 2],
    ) {
        let own = &self.gates[turn.gate];
        let sums = Sums::new(own.gate, InLanes(simd));
        let inputs = inputs[own.values.clone()].as_chunks().0;
        let messages = messages[own.values.clone()].as_chunks_mut().0;
        let mut firing = sums.idle;
        if turn.run.start == 0 {
            for &place in own.places.iter().rev() {
                messages[usize::from(place)] = firing;
                firing = sums.with(firing, place.into(), inputs);
            }
            *before = sums.idle;
        }
        firing = *before;
        for &place in &own.places[turn.last_start..turn.run.start] {
            firing = sums.with(firing, place.into(), inputs);
        }
        *before = firing;
        for at in turn.run.clone() {
            if at > turn.run.start {
                firing = sums.with(firing, own.places[at - 1].into(), inputs);
            }
            let place = usize::from(own.places[at]);
            messages[place] = sums.message(place, sums.join(firing, messages[place]), inputs);
            normalise(simd, &mut messages[place]);
        }
    }

    #[inline(always)]
    fn listed_message<S: Simd>(&self, simd: S, slot: &TableSlot, [weights, inputs]: [&[Block]; 2], out: &mut [Block]) {
        let arity = self.listing.factor_graph.graph.slots.length(slot.factor);
        let own_start = slot.values.start - slot.factor_values.start;
        out.fill(Block([0.0; LANES]));
        for (places, weight) in self.listing.places_of(slot.factor).chunks_exact(arity).zip(weights) {
            let mut term = weight.load(simd);
            for &at in places[..slot.place].iter().chain(&places[slot.place + 1..]) {
                term *= inputs[at as usize].load(simd);
            }
            let sum = &mut out[places[slot.place] as usize - own_start];
            sum.store(sum.load(simd) + term);
        }
    }
}

#[inline(always)]
fn matrix_message<S: Simd>(
    simd: S,
    [own_stride, other_stride]: [usize; 2],
    [weights, inputs]: [&[Block]; 2],
    out: &mut [Block],
) {
    for (state, out) in out.iter_mut().enumerate() {
        let mut sum = weights[state * own_stride].load(simd) * inputs[0].load(simd);
        for (other, input) in inputs.iter().enumerate().skip(1) {
            sum = weights[state * own_stride + other * other_stride].load(simd).mul_add(input.load(simd), sum);
        }
        out.store(sum);
    }
}

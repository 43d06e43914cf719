//! Drawing variables from the costs of their states, and adding up the probabilities.

#![expect(clippy::needless_range_loop, reason = "zipped iterators are not inlined into SIMD code, and halve its speed")]

use fearless_simd::prelude::*;
use fearless_simd::u32x16;

use crate::backends::cpu::simd::{Block, LANES, Lanes, exp, padded, splat, with_simd};
use crate::engine::chains::{FINE_STEPS, Group, STEPS_PER_PROBABILITY, SampledModel};
use crate::threefry::{Word, threefry};

/// A weight below the exponential of minus this is never drawn.
const NEGLIGIBLE: f32 = 60.0;
/// One run of Threefry has a lane for each of so many variables, and for each of as many fours of chains.
const FOUR: usize = 4;

impl<S: Simd> Word for u32x16<S> {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self + other
    }

    #[inline(always)]
    fn plus_constant(self, constant: u32) -> Self {
        self + constant
    }

    #[inline(always)]
    fn rotated_left(self, bits: u32) -> Self {
        (self << bits) | (self >> (32 - bits))
    }
}

/// Where the draws of one block of variables go, in one sweep of one group.
pub(super) struct Drawing<'a> {
    pub model: &'a SampledModel,
    pub key: [u32; 4],
    pub group: u32,
    /// The block's first variable, and its parts of the group's words and sums.
    pub first: usize,
    pub words: &'a mut [u16],
    pub sums: &'a mut [u32],
}

/// A random word for each chain of a group.
pub(super) type Words = [u32; LANES];

/// The lanes of four vectors in turn: first lane 0 of each, then lane 1 of each, and so on.
#[inline(always)]
fn interleaved<S: Simd>([a, b, c, d]: [u32x16<S>; FOUR]) -> [u32x16<S>; FOUR] {
    let [low, high] = [[a.zip_low(c), b.zip_low(d)], [a.zip_high(c), b.zip_high(d)]];
    [low[0].zip_low(low[1]), low[0].zip_high(low[1]), high[0].zip_low(high[1]), high[0].zip_high(high[1])]
}

/// A number between 0 and 1, from the highest 23 bits.
#[inline(always)]
fn uniform<S: Simd>(random: u32x16<S>) -> Lanes<S> {
    ((random >> 9) | 1f32.to_bits()).bitcast::<Lanes<S>>() - (1.0 - f32::EPSILON / 2.0)
}

/// Adds each chain's probability to the sum of its unit.
#[inline(always)]
fn add_probabilities<S: Simd>(sums: &mut [u32], probabilities: Lanes<S>, random: u32x16<S>) {
    // Adding this leaves the nearest integer in the low bits.
    const ROUNDER: f32 = (1 << 23) as f32;
    let rounded = probabilities.mul_add((STEPS_PER_PROBABILITY * FINE_STEPS) as f32, ROUNDER).bitcast::<u32x16<S>>();
    let steps = (rounded - ROUNDER.to_bits() + (random & (FINE_STEPS - 1))) >> FINE_STEPS.ilog2();
    if sums.len() == LANES {
        (u32x16::from_slice(random.simd, sums) + steps).store_slice(sums);
    } else {
        let (low, high) = steps.split();
        (fearless_simd::u32x8::from_slice(random.simd, sums) + low + high).store_slice(sums);
    }
}

impl Drawing<'_> {
    /// Sets a random word for each chain, for each variable. `out` has room for a multiple of sixteen.
    fn fill_with_random_words(&self, variables: &[u32], out: &mut [Words]) {
        let fours: Words = std::array::from_fn(|lane| (lane % FOUR) as u32);
        with_simd!(simd => for first in (0..variables.len()).step_by(LANES) {
            let rest = &variables[first..];
            let numbers = u32x16::simd_from(simd, rest.first_chunk().copied().unwrap_or_else(|| padded(rest)));
            let numbers = interleaved([numbers; FOUR]);
            let out = &mut out[first..first + LANES];
            for run in 0..FOUR {
                let counter = [numbers[run], u32x16::splat(simd, self.group), fours.simd_into(simd), u32x16::splat(simd, 0)];
                let [a, b, c, d] = interleaved(threefry(counter, self.key));
                a.store_slice(&mut out[FOUR * run]);
                b.store_slice(&mut out[FOUR * run + 1]);
                c.store_slice(&mut out[FOUR * run + 2]);
                d.store_slice(&mut out[FOUR * run + 3]);
            }
        })
    }

    /// `differences` are what state 1 costs more than state 0. This overwrites them.
    fn draw_spins(&mut self, variables: &[u32], differences: &mut [Block], random: &[Words]) {
        let (count, first, units) = (variables.len(), self.first, self.model.units);
        let (odds, random) = (&mut differences[..count], &random[..count]);
        let (words, sums) = (&mut *self.words, &mut *self.sums);
        // Short loops let the processor work on many variables at once.
        with_simd!(simd => {
            for block in &mut *odds {
                block.store(exp((-block.load(simd)).min(NEGLIGIBLE), -NEGLIGIBLE));
            }
            for at in 0..count {
                let threshold = uniform(random[at].simd_into(simd));
                let is_one = threshold.mul_add(odds[at].load(simd), threshold).simd_gt(1.0);
                words[variables[at] as usize - first] = is_one.to_bitmask() as u16;
            }
            for at in 0..if sums.is_empty() { 0 } else { count } {
                let sums = &mut sums[(variables[at] as usize - first) * units..][..units];
                let odds = odds[at].load(simd);
                add_probabilities(sums, odds / (odds + 1.0), random[at].simd_into(simd));
            }
        })
    }

    /// This overwrites the costs.
    #[inline(always)]
    fn draw_state<S: Simd>(&mut self, variable: usize, costs: &mut [Block], random: u32x16<S>) {
        let simd = random.simd;
        let mut least = costs[0].load(simd);
        for cost in &costs[1..] {
            least = least.min(cost.load(simd));
        }
        let mut total = splat(simd, 0.0);
        for cost in costs.iter_mut() {
            let weight = exp(least - cost.load(simd), -NEGLIGIBLE);
            total += weight;
            cost.store(weight);
        }
        let threshold = uniform(random) * total;
        let count = Group::planes_for(costs.len());
        let planes = &mut self.words[(variable - self.first) * count..][..count];
        planes.fill(0);
        let mut below = splat(simd, 0.0);
        for state in 1..costs.len() {
            below += costs[state - 1].load(simd);
            // The chains that pass the last state move on to this one, which flips the digits in which the two differ.
            let passing = below.simd_lt(threshold).to_bitmask() as u16;
            for plane in &mut planes[..=state.trailing_zeros() as usize] {
                *plane ^= passing;
            }
        }
        if !self.sums.is_empty() {
            let (units, values) = (self.model.units, &self.model.graph.values);
            let scale = splat(simd, 1.0) / total;
            let first = values.start(variable) - values.start(self.first);
            for state in 0..values.length(variable) {
                let sums = &mut self.sums[(first + state) * units..][..units];
                add_probabilities(sums, costs[state].load(simd) * scale, random);
            }
        }
    }

    /// `costs` are as `Costs::condition` has set them, for variables that are padded to so many states.
    pub fn draw(&mut self, variables: &[u32], states: usize, costs: &mut [Block], random: &mut Vec<Words>) {
        random.resize(random.len().max(variables.len().next_multiple_of(LANES)), [0; LANES]);
        self.fill_with_random_words(variables, random);
        if self.model.has_spins() {
            return self.draw_spins(variables, costs, random);
        }
        with_simd!(simd => for at in 0..variables.len() {
            self.draw_state(variables[at] as usize, &mut costs[at * states..][..states], random[at].simd_into(simd));
        })
    }
}

//! Min-sum on parity checks, one shot at a time.

use std::ops::Range;
use std::sync::Arc;

use crate::engine::min_sum::{MinSum, Shots, TannerGraph, Visitor, bit_of};
use crate::error::Result;

pub(crate) struct PlainMinSum(pub Arc<TannerGraph>);

impl MinSum for PlainMinSum {
    fn finish(&self, shots: &Shots, some: Range<usize>, visit: Visitor) -> Result<()> {
        let graph = &self.0;
        for shot in some {
            let is_fired = |check: usize| bit_of(shots.syndromes[shot], graph.bits[check] as usize);
            let mut beliefs = shots.priors.to_vec();
            let mut averages = vec![0; graph.errors];
            let mut messages = vec![0; graph.members.len()];
            let mut is_met = false;
            for _ in 0..shots.iterations {
                for (check, slots) in graph.rows.ranges().enumerate() {
                    let input = |slot: usize| beliefs[graph.members[slot] as usize] - messages[slot];
                    let inputs: Vec<i16> = slots.clone().map(input).collect();
                    for (place, slot) in slots.enumerate() {
                        let others = || inputs[..place].iter().chain(&inputs[place + 1..]);
                        let least = others().map(|input| input.abs()).fold(graph.largest_message, i16::min);
                        let is_odd = others().fold(is_fired(check), |is_odd, &input| is_odd != (input < 0));
                        // Min-sum overrates its messages, so they keep three quarters of their size.
                        messages[slot] = (least - least / 4) * if is_odd { -1 } else { 1 };
                        beliefs[graph.members[slot] as usize] = inputs[place] + messages[slot];
                    }
                }
                averages
                    .iter_mut()
                    .zip(&beliefs)
                    .for_each(|(average, belief)| *average += (belief >> 2) - (*average >> 2));
                let flips =
                    |slots: Range<usize>| graph.members[slots].iter().filter(|&&own| beliefs[own as usize] < 0).count();
                is_met =
                    graph.rows.ranges().enumerate().all(|(check, slots)| (flips(slots) % 2 == 1) == is_fired(check));
                if is_met {
                    break;
                }
            }
            visit(shot, is_met, if is_met { &beliefs } else { &averages })?;
        }
        Ok(())
    }
}

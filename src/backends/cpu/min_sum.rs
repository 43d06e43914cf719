//! Min-sum on parity checks, with a shot in each lane. A shot that ends makes room for the next.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::i16x32;
use fearless_simd::prelude::*;

use crate::engine::min_sum::{MinSum, Shots, TannerGraph, Visitor, bit_of};
use crate::error::Result;
use crate::memory;
use crate::simd::with_simd;

const LANES: usize = 32;
type Lanes = [i16; LANES];

pub(crate) struct LaneMinSum(Arc<TannerGraph>);

struct Pack<'a> {
    graph: &'a TannerGraph,
    beliefs: Vec<Lanes>,
    averages: Vec<Lanes>,
    messages: Vec<Lanes>,
    /// Negative where a check has fired.
    syndromes: Vec<Lanes>,
    /// 0 in the lanes of new shots, whose old messages and averages count for nothing, and else all ones.
    kept: Lanes,
}

impl LaneMinSum {
    pub fn new(graph: &Arc<TannerGraph>) -> Result<Self> {
        let rows = graph.members.len() + 2 * graph.errors + graph.bits.len();
        memory::require((rayon::current_num_threads() * size_of::<Lanes>() * rows) as f64, "decoding")?;
        Ok(Self(graph.clone()))
    }
}

impl Pack<'_> {
    #[inline(always)]
    fn update_checks<S: Simd>(&mut self, simd: S) {
        let graph = self.graph;
        let kept = i16x32::from_slice(simd, &self.kept);
        let zero = i16x32::splat(simd, 0);
        for (slots, syndrome) in graph.rows.ranges().zip(&self.syndromes) {
            let members = &graph.members[slots.clone()];
            let messages = &mut self.messages[slots];
            let mut least = i16x32::splat(simd, graph.largest_message);
            let mut second = least;
            let mut signs = i16x32::from_slice(simd, syndrome);
            // Until the second loop, a message's place holds the input from its error.
            for (message, &error) in messages.iter_mut().zip(members) {
                let belief = i16x32::from_slice(simd, &self.beliefs[error as usize]);
                let input = belief - (i16x32::from_slice(simd, message) & kept);
                let size = input.max(zero - input);
                second = second.min(least.max(size));
                least = least.min(size);
                signs ^= input;
                input.store_slice(message);
            }
            for (message, &error) in messages.iter_mut().zip(members) {
                let input = i16x32::from_slice(simd, message);
                let of_others = input.max(zero - input).simd_eq(least).select(second, least);
                let is_odd = (signs ^ input) >> 15;
                let new = ((of_others - (of_others >> 2)) ^ is_odd) - is_odd;
                new.store_slice(message);
                (input + new).store_slice(&mut self.beliefs[error as usize]);
            }
        }
    }

    #[inline(always)]
    fn average<S: Simd>(&mut self, simd: S) {
        let kept = i16x32::from_slice(simd, &self.kept);
        for (average, belief) in self.averages.iter_mut().zip(&self.beliefs) {
            let old = i16x32::from_slice(simd, average) & kept;
            (old + (i16x32::from_slice(simd, belief) >> 2) - (old >> 2)).store_slice(average);
        }
    }

    /// Negative in the lanes whose beliefs do not meet their syndromes.
    #[inline(always)]
    fn test_checks<S: Simd>(&self, simd: S) -> Lanes {
        let mut unmet = i16x32::splat(simd, 0);
        for (slots, syndrome) in self.graph.rows.ranges().zip(&self.syndromes) {
            let mut signs = i16x32::from_slice(simd, syndrome);
            for &error in &self.graph.members[slots] {
                signs ^= i16x32::from_slice(simd, &self.beliefs[error as usize]);
            }
            unmet |= signs;
        }
        unmet.into()
    }

    fn start(&mut self, lane: usize, priors: &[i16], syndrome: &[u8]) {
        self.kept[lane] = 0;
        self.beliefs.iter_mut().zip(priors).for_each(|(belief, &prior)| belief[lane] = prior);
        for (fired, &bit) in self.syndromes.iter_mut().zip(&self.graph.bits) {
            fired[lane] = -i16::from(bit_of(syndrome, bit as usize));
        }
    }
}

impl MinSum for LaneMinSum {
    fn finish(&self, shots: &Shots, mut waiting: Range<usize>, visit: Visitor) -> Result<()> {
        let graph = &self.0;
        let [beliefs, averages, messages, syndromes] =
            [graph.errors, graph.errors, graph.members.len(), graph.bits.len()].map(|rows| vec![[0; LANES]; rows]);
        let mut pack = Pack { graph, beliefs, averages, messages, syndromes, kept: [0; LANES] };
        // Each lane's shot, and its iterations so far.
        let mut running: [Option<(usize, usize)>; LANES] = [None; LANES];
        let mut own = vec![0; graph.errors];
        loop {
            for (lane, place) in running.iter_mut().enumerate().filter(|(_, place)| place.is_none()) {
                let Some(shot) = waiting.next() else { break };
                pack.start(lane, shots.priors, shots.syndromes[shot]);
                *place = Some((shot, 0));
            }
            if running.iter().all(Option::is_none) {
                return Ok(());
            }
            let unmet = with_simd!(simd => {
                pack.update_checks(simd);
                pack.average(simd);
                pack.test_checks(simd)
            });
            pack.kept = [-1; LANES];
            for (lane, place) in running.iter_mut().enumerate() {
                let Some((shot, iterations)) = place else { continue };
                *iterations += 1;
                let is_met = unmet[lane] >= 0;
                if is_met || *iterations == shots.iterations {
                    let rows = if is_met { &pack.beliefs } else { &pack.averages };
                    own.iter_mut().zip(rows).for_each(|(own, row)| *own = row[lane]);
                    visit(*shot, is_met, &own)?;
                    *place = None;
                }
            }
        }
    }
}

//! Making a better state out of the best parts of many.

use super::Record;
use crate::cost_model;
use crate::error::Result;
use crate::model::FactorGraph;
use crate::random::Random;
use crate::search::moves::{Move, Mover, Subspace};
use crate::watch::Watch;

/// The states that are mixed at a time.
const LITTER: usize = 4;
const MOST_REMEMBERED: usize = 12;
/// Of the work that found some states, the shares for mixing a litter, the record's two, and the remembered ones.
const SHARE_FOR_A_LITTER: f64 = 1.0 / 32.0;
const SHARE_FOR_THE_RECORD: f64 = 1.0 / 16.0;
const SHARE_FOR_THE_REMEMBERED: f64 = 1.0 / 4.0;
/// Many parents make many blocks, which only pays after this much work.
const WORK_PER_SLOT_TO_REMEMBER: f64 = 2e-6;
/// The widths of moves.
const NARROWEST: f64 = 6.0;
const WIDEST: f64 = 22.0;
/// A move has one sum of its full width for about this many of the slots that it covers.
const SLOTS_PER_WIDEST_SUM: f64 = 2000.0;

pub(super) struct Mixer<'a> {
    network: &'a FactorGraph,
    watch: &'a Watch,
    /// A model with gates has no exact moves.
    mover: Option<Mover>,
    /// About how long its work has taken.
    pub seconds: f64,
    /// What the tactics have lately found, each by itself. The newest is last.
    remembered: Vec<Vec<usize>>,
}

impl<'a> Mixer<'a> {
    pub fn new(network: &'a FactorGraph, watch: &'a Watch) -> Self {
        Self { network, watch, mover: network.as_tables().map(Mover::new), seconds: 0.0, remembered: Vec::new() }
    }

    /// That of a move over the whole model which takes about this much work.
    pub fn width_for(&self, work: f64) -> f64 {
        let sums = (self.network.graph.slots.total() as f64 / SLOTS_PER_WIDEST_SUM).max(1.0);
        (work / sums / cost_model::MOVE_PER_WIDEST_TERM).log2().clamp(NARROWEST, WIDEST)
    }

    /// It costs no more than the first parent.
    fn child_of(&mut self, parents: &[&[usize]], work: f64, random: &mut Random) -> Result<Vec<usize>> {
        let graph = &self.network.graph;
        let mut child = parents[0].to_vec();
        let manner = Move { width: self.width_for(work), noise: 0.0 };
        if let Some(mover) = &mut self.mover {
            self.seconds +=
                mover.improve(&mut child, &Subspace::mixtures(graph, parents), manner, random, self.watch)?;
        }
        self.seconds += cost_model::FUSION_PER_SLOT_AND_STATE * (parents.len() * graph.slots.total()) as f64;
        Ok(child)
    }

    /// Mixes a few states at a time, and then their children, until one is left. `work` is what they took to find.
    pub fn breed(&mut self, mut states: Vec<Vec<usize>>, work: f64, random: &mut Random) -> Result<Vec<usize>> {
        while states.len() > 1 {
            let mut litters = Vec::new();
            for parents in states.chunks(LITTER) {
                let mut parents: Vec<_> = parents.iter().map(|own| (self.network.cost_of(own), &own[..])).collect();
                parents.sort_by(|a, b| a.0.total_cmp(&b.0));
                let parents: Vec<_> = parents.into_iter().map(|(_, states)| states).collect();
                litters.push(self.child_of(&parents, SHARE_FOR_A_LITTER * work, random)?);
            }
            states = litters;
        }
        Ok(states.swap_remove(0))
    }

    /// Offers some states, and their best mixtures with the record's and with earlier ones.
    pub fn take(&mut self, states: Vec<usize>, record: &mut Record, work: f64, random: &mut Random) -> Result<()> {
        let former = record.states.clone();
        record.offer(self.network, states.clone());
        let mut remembered = std::mem::take(&mut self.remembered);
        if record.is_allowed() {
            let child = self.child_of(&[&record.states, &former, &states], SHARE_FOR_THE_RECORD * work, random)?;
            record.offer(self.network, child);
        }
        if record.is_allowed() && work > WORK_PER_SLOT_TO_REMEMBER * self.network.graph.slots.total() as f64 {
            let earlier = remembered.iter().rev().take(1 + random.below(MOST_REMEMBERED)).map(Vec::as_slice);
            let parents: Vec<&[usize]> = [&record.states[..], &states].into_iter().chain(earlier).collect();
            let child = self.child_of(&parents, SHARE_FOR_THE_REMEMBERED * work, random)?;
            record.offer(self.network, child);
            remembered.drain(..remembered.len().saturating_sub(MOST_REMEMBERED - 1));
            remembered.push(states);
        }
        self.remembered = remembered;
        Ok(())
    }
}

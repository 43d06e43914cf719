//! Fusion moves: a better joint state from the best parts of several proposals.

use super::Incumbent;
use crate::cost_model;
use crate::error::Result;
use crate::model::FactorGraph;
use crate::random::Random;
use crate::search::moves::{Move, Mover, Subspace};
use crate::watch::Watch;

/// The states that are fused at a time.
const STATES_PER_FUSION: usize = 4;
const MOST_REMEMBERED: usize = 12;
/// The fractions of the work that found some states which go to fusing a group, the incumbent, and the remembered
/// states.
const FRACTION_FOR_A_GROUP: f64 = 1.0 / 32.0;
const FRACTION_FOR_THE_INCUMBENT: f64 = 1.0 / 16.0;
const FRACTION_FOR_THE_REMEMBERED: f64 = 1.0 / 4.0;
/// Many proposals make many blocks, which only pays after this much work.
const WORK_PER_SLOT_TO_REMEMBER: f64 = 2e-6;
/// The widths of moves.
const NARROWEST: f64 = 6.0;
const WIDEST: f64 = 22.0;
/// A move has one sum of its full width for about this many of the slots that it covers.
const SLOTS_PER_WIDEST_SUM: f64 = 2000.0;

pub(super) struct Fusion<'a> {
    factor_graph: &'a FactorGraph,
    watch: &'a Watch,
    /// A model with gates has no exact moves.
    mover: Option<Mover>,
    /// About how long the fusion moves have taken.
    pub seconds: f64,
    /// What the tactics have lately found, each by itself. The newest is last.
    remembered: Vec<Vec<usize>>,
}

impl<'a> Fusion<'a> {
    pub fn new(factor_graph: &'a FactorGraph, watch: &'a Watch) -> Self {
        Self {
            factor_graph,
            watch,
            mover: factor_graph.as_tables().map(Mover::new),
            seconds: 0.0,
            remembered: Vec::new(),
        }
    }

    /// The width of a move over the whole model that takes about this much work.
    pub fn width_for(&self, work: f64) -> f64 {
        let sums = (self.factor_graph.graph.slots.total() as f64 / SLOTS_PER_WIDEST_SUM).max(1.0);
        (work / sums / cost_model::MOVE_PER_WIDEST_TERM).log2().clamp(NARROWEST, WIDEST)
    }

    /// One fusion move. Its result costs no more than the first proposal.
    fn fuse(&mut self, proposals: &[&[usize]], work: f64, random: &mut Random) -> Result<Vec<usize>> {
        let graph = &self.factor_graph.graph;
        let mut fused = proposals[0].to_vec();
        let manner = Move { width: self.width_for(work), noise: 0.0 };
        if let Some(mover) = &mut self.mover {
            self.seconds +=
                mover.improve(&mut fused, &Subspace::mixtures(graph, proposals), manner, random, self.watch)?;
        }
        self.seconds += cost_model::FUSION_PER_SLOT_AND_STATE * (proposals.len() * graph.slots.total()) as f64;
        Ok(fused)
    }

    /// Fuses a few states at a time, and then their results, until one is left. `work` is what they took to find.
    pub fn fuse_all(&mut self, mut states: Vec<Vec<usize>>, work: f64, random: &mut Random) -> Result<Vec<usize>> {
        while states.len() > 1 {
            let mut fused = Vec::new();
            for proposals in states.chunks(STATES_PER_FUSION) {
                let mut proposals: Vec<_> =
                    proposals.iter().map(|own| (self.factor_graph.cost_of(own), &own[..])).collect();
                proposals.sort_by(|a, b| a.0.total_cmp(&b.0));
                let proposals: Vec<_> = proposals.into_iter().map(|(_, states)| states).collect();
                fused.push(self.fuse(&proposals, FRACTION_FOR_A_GROUP * work, random)?);
            }
            states = fused;
        }
        Ok(states.swap_remove(0))
    }

    /// Offers some states, and their best fusions with the incumbent's and with earlier ones.
    pub fn take(
        &mut self,
        states: Vec<usize>,
        incumbent: &mut Incumbent,
        work: f64,
        random: &mut Random,
    ) -> Result<()> {
        let former = incumbent.states.clone();
        incumbent.offer(self.factor_graph, states.clone());
        let mut remembered = std::mem::take(&mut self.remembered);
        if incumbent.is_allowed() {
            let fused = self.fuse(&[&incumbent.states, &former, &states], FRACTION_FOR_THE_INCUMBENT * work, random)?;
            incumbent.offer(self.factor_graph, fused);
        }
        if incumbent.is_allowed() && work > WORK_PER_SLOT_TO_REMEMBER * self.factor_graph.graph.slots.total() as f64 {
            let earlier = remembered.iter().rev().take(1 + random.below(MOST_REMEMBERED)).map(Vec::as_slice);
            let proposals: Vec<&[usize]> = [&incumbent.states[..], &states].into_iter().chain(earlier).collect();
            let fused = self.fuse(&proposals, FRACTION_FOR_THE_REMEMBERED * work, random)?;
            incumbent.offer(self.factor_graph, fused);
            remembered.drain(..remembered.len().saturating_sub(MOST_REMEMBERED - 1));
            remembered.push(states);
        }
        self.remembered = remembered;
        Ok(())
    }
}

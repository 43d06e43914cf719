//! Exact moves on windows around random variables, which widen as the work goes on.

use super::annealing::typical_gaps;
use super::{Aim, Incumbent, Outcome, Tactic, Turn};
use crate::error::Result;
use crate::model::TableGraph;
use crate::random::Random;
use crate::search::moves::{Move, Mover, Subspace};
use crate::watch::Watch;

/// The widest move of a turn would cover the whole model in this fraction of it.
const FRACTION_PER_COVER: f64 = 1.0 / 8.0;
/// Moves are up to this much narrower than the widest.
const RANGE_OF_WIDTHS: f64 = 4.0;
/// A window has the square of its width in links, times 2 to a power between these.
const SMALLEST_WINDOW: f64 = 1.0;
const LARGEST_WINDOW: f64 = 5.0;
/// A stuck search is first shaken by noise of up to this many large gaps, and then by a quarter of that.
const KICK: f64 = 0.5;
/// Noise of this many small gaps only breaks ties.
const TIE_BREAKER: f64 = 1e-9;

pub(super) struct Moves<'a> {
    factor_graph: &'a TableGraph,
    watch: &'a Watch,
    mover: Mover,
    /// Whether the last turn found nothing.
    is_stuck: bool,
}

impl<'a> Moves<'a> {
    pub fn new(factor_graph: &'a TableGraph, watch: &'a Watch) -> Self {
        Self { factor_graph, watch, mover: Mover::new(factor_graph), is_stuck: false }
    }

    /// Makes moves for about `work` seconds, and returns how long they took.
    fn wander(&mut self, states: &mut [usize], work: f64, widest: Move, random: &mut Random) -> Result<f64> {
        let graph = &self.factor_graph.graph;
        let mut done = 0.0;
        while done < work {
            let centre = random.below(graph.variables());
            let of_a_tree = 2.0 * (graph.values.length(centre) as f64).log2() + 0.1;
            let width = (widest.width - RANGE_OF_WIDTHS * random.uniform()).max(of_a_tree);
            let size = SMALLEST_WINDOW + (LARGEST_WINDOW - SMALLEST_WINDOW) * random.uniform();
            let window = Subspace::window(graph, states, centre, (width * width * size.exp2()) as usize);
            done += self.mover.improve(states, &window, Move { width, ..widest }, random, self.watch)?;
        }
        Ok(done)
    }
}

impl Tactic for Moves<'_> {
    fn aim(&self) -> Aim {
        Aim::Cost
    }

    fn next_turn(&self, wish: f64, _: f64, incumbent: &Incumbent) -> Option<f64> {
        incumbent.is_allowed().then_some(wish)
    }

    fn take_turn(&mut self, Turn { work, incumbent, fusion, random, .. }: Turn) -> Outcome<f64> {
        let mut states = incumbent.states.clone();
        let before = incumbent.cost;
        let width = fusion.width_for(FRACTION_PER_COVER * work);
        let [small, large] = typical_gaps(self.factor_graph, &states);
        let mut done = 0.0;
        if self.is_stuck {
            let kick = Move { width: width - RANGE_OF_WIDTHS, noise: KICK * large * random.uniform() };
            done += self.wander(&mut states, work / 8.0, kick, random)?;
            done += self.wander(&mut states, work / 4.0, Move { noise: kick.noise / 4.0, ..kick }, random)?;
        }
        let outcome = self.wander(&mut states, work, Move { width, noise: TIE_BREAKER * small }, random);
        incumbent.offer(self.factor_graph, states.clone());
        done += outcome?;
        if self.is_stuck {
            fusion.take(states, incumbent, work, random)?;
        }
        self.is_stuck = incumbent.cost > before - incumbent.tolerance();
        Ok(done)
    }
}

//! The search for a quick tree, with an effort in proportion to the time that it can save.
//!
//! Effort is counted and not timed, so the same model always gets the same tree.

use rand_mt::Mt64;

use super::anneal::Annealer;
use super::min_fill;
use crate::cost_model;
use crate::elimination::outline::Outline;
use crate::elimination::tree::Tree;
use crate::error::Result;
use crate::watch::Watch;

/// No search mends an order with a table of over 2^this entries.
pub(super) const HOPELESS_WIDTH: f64 = 72.0;
/// The search may take this fraction of the time of the best tree so far.
const FRACTION: f64 = 0.6;
const FIRST_MOVES_PER_TABLE: f64 = 8.0;
/// Each round is this many times as long as the last.
const GROWTH: f64 = 2.5;
/// The fraction of a round that goes to greedy orders.
const RESTARTS: f64 = 0.15;
/// Inverse temperatures: one that keeps much of a tree, and one that melts it.
const WARM: f64 = 6.0;
const HOT: f64 = 2.5;
/// On public models, a search that had taken t seconds had less than a factor of (this / t)² still to gain.
const SATURATION_SECONDS: f64 = 10.0;

/// How long to search for a plan, in estimated seconds on one thread.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// The most that the search may take.
    pub most: f64,
    /// A slower tree is of no use, so the search gives up once this is out of reach.
    pub goal: f64,
}

pub(super) struct Found {
    pub tree: Tree,
    pub seconds: f64,
}

impl Found {
    fn new(outline: &Outline, tree: Tree) -> Self {
        Self { seconds: tree.seconds(outline), tree }
    }

    fn of_order(outline: &Outline, order: Option<Vec<u32>>, watch: &Watch) -> Result<Option<Self>> {
        let Some(order) = order else { return Ok(None) };
        Ok(Tree::from_order(outline, &order, HOPELESS_WIDTH, watch)?.map(|tree| Self::new(outline, tree)))
    }

    fn greedy(outline: &Outline, random: Option<&mut Mt64>, watch: &Watch) -> Result<Option<Self>> {
        Self::of_order(outline, min_fill::order(outline, HOPELESS_WIDTH, random, watch)?, watch)
    }

    fn annealed(outline: &Outline, tree: Tree, moves: f64, hottest: f64, seed: u64, watch: &Watch) -> Result<Self> {
        let mut annealer = Annealer::new(outline, tree);
        annealer.run(moves, hottest, &mut Mt64::new(seed), watch)?;
        Ok(Self::new(outline, annealer.tree))
    }
}

fn quickest(candidates: impl IntoIterator<Item = Option<Found>>) -> Option<Found> {
    candidates.into_iter().flatten().min_by(|a, b| a.seconds.total_cmp(&b.seconds))
}

/// `sweeps` gives orders that cross the model from one side to the other. `None` if the model is hopelessly wide.
pub(super) fn find(
    outline: &Outline,
    sweeps: impl FnOnce() -> Vec<Vec<u32>>,
    effort: Effort,
    watch: &Watch,
) -> Result<Option<Found>> {
    let tables = outline.scopes.len() as f64;
    let one_order = cost_model::ORDER_PER_TABLE * tables;
    let mut spent = one_order;
    let may_spend = |total: f64, best: &Found| total <= effort.most.min(FRACTION * best.seconds);
    let mut best = Found::greedy(outline, None, watch)?;
    if best.as_ref().is_none_or(|best| may_spend(3.0 * one_order, best)) {
        for order in sweeps() {
            best = quickest([best, Found::of_order(outline, Some(order), watch)?]);
            spent += one_order / 2.0;
        }
    }
    let Some(mut best) = best else { return Ok(None) };

    let mut moves = FIRST_MOVES_PER_TABLE * tables;
    for round in 0.. {
        let seconds = 2.0 * (one_order + moves * cost_model::TREE_MOVE);
        let is_within_reach = best.seconds < effort.goal * (SATURATION_SECONDS / spent).powi(2).max(1.0);
        if !is_within_reach || !may_spend(spent + seconds, &best) {
            break;
        }
        let afresh = || {
            let mut random = Mt64::new(round);
            let mut start = None;
            for _ in 0..(RESTARTS * seconds / one_order).ceil() as usize {
                start = quickest([start, Found::greedy(outline, Some(&mut random), watch)?]);
            }
            start.map(|start| Found::annealed(outline, start.tree, moves, WARM, round, watch)).transpose()
        };
        let onwards = || Found::annealed(outline, best.tree.clone(), moves, HOT, round, watch);
        let (afresh, onwards) = rayon::join(afresh, onwards);
        best = quickest([Some(best), afresh?, Some(onwards?)]).expect("there is a best so far");
        spent += (1.0 + RESTARTS) * seconds;
        moves *= GROWTH;
    }
    Ok(Some(best))
}

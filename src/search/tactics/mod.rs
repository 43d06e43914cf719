//! The methods of a search, each of which works in turns.

mod allowed;
mod annealing;
mod ascent;
mod elimination;
mod moves;

use super::fusion::Fusion;
use super::{Incumbent, Outcome};
use crate::backends::Backend;
use crate::model::FactorGraph;
use crate::random::Random;
use crate::watch::Watch;

/// What a tactic is judged by.
pub(super) enum Aim {
    Cost,
    Bound,
    /// The tactic ends the search, or achieves nothing.
    Answer,
}

pub(super) struct Turn<'a, 'b> {
    /// What `next_turn` said, and what it was told.
    pub work: f64,
    pub left: f64,
    pub incumbent: &'a mut Incumbent,
    pub fusion: &'a mut Fusion<'b>,
    pub random: &'a mut Random,
}

pub(super) trait Tactic {
    fn aim(&self) -> Aim;

    /// The work of its next turn, as near to `wish` as it can be. `None` if it has nothing to do in what is `left`.
    fn next_turn(&self, wish: f64, left: f64, incumbent: &Incumbent) -> Option<f64>;

    /// Takes a turn, and returns the work that it has done, besides the fusion moves'.
    fn take_turn(&mut self, turn: Turn) -> Outcome<f64>;
}

/// The first has the first turn.
pub(super) fn all<'a>(factor_graph: &'a FactorGraph, backend: &Backend, watch: &'a Watch) -> Vec<Box<dyn Tactic + 'a>> {
    let annealing = Box::new(annealing::Annealing::new(factor_graph, backend.clone(), watch));
    let allowed = Box::new(allowed::Allowed::new(factor_graph, watch));
    let Some(tables) = factor_graph.as_tables() else { return vec![annealing, allowed] };
    vec![
        Box::new(ascent::DualAscent::new(tables, backend.clone(), watch)),
        allowed,
        annealing,
        Box::new(moves::Moves::new(tables, watch)),
        Box::new(elimination::Eliminating::new(tables, watch)),
    ]
}

//! When the general family's sweep is one kernel. `shaders/general/fused` has it.

use super::pieces;
use super::shaders::ThreadsPerItem;
use super::vectors::LEAST_HUB_DEGREE;
use crate::backends::layout::Colouring;
use crate::engine::{CHUNK, Problem};
use crate::tasks;

/// The states that a lane holds in registers.
const MOST_STATES_PER_LANE: usize = 8;
/// Every team goes through as many links as the largest degree, which may be this many times the mean.
const MOST_UNEVEN_DEGREES: usize = 3;

/// What the kernels must know.
#[derive(Clone, Copy)]
pub(super) struct Fused {
    states_per_lane: usize,
    largest_degree: usize,
}

/// Whether one team can take each variable with all its links, and the teams of a workgroup have about as much to do.
pub(super) fn suits_teams(problem: &Problem, colouring: &Colouring) -> bool {
    let whole = problem.subdomain.whole;
    has_no_hubs(problem, colouring) && problem.largest_degree * whole.variables <= MOST_UNEVEN_DEGREES * whole.slots
}

fn has_no_hubs(problem: &Problem, colouring: &Colouring) -> bool {
    !colouring.is_folded && problem.largest_degree < LEAST_HUB_DEGREE
}

impl Fused {
    /// The fused kernels' set-up, or `None` if a variable is too much for one team, as a hub is, or may meet another of
    /// its colour.
    pub fn of(problem: &Problem, threads: ThreadsPerItem, colouring: &Colouring) -> Option<Self> {
        let graph = &problem.graph;
        let this =
            Self { states_per_lane: threads.turns(graph.values.longest()), largest_degree: problem.largest_degree };
        let is_light = |factor| {
            this.largest_degree * pieces::message_turns(problem, factor, threads)
                <= pieces::most_turns_per_item(threads)
        };
        let fits = this.states_per_lane <= MOST_STATES_PER_LANE
            && (suits_teams(problem, colouring) || (threads == ThreadsPerItem::ONE && has_no_hubs(problem, colouring)))
            && !tasks::in_pieces(graph.factors(), CHUNK, |mut factors| factors.all(is_light)).contains(&false);
        problem.subdomain.ranks().all(fits).then_some(this)
    }

    pub fn constants(self) -> String {
        format!("const TURNS = {}u;\nconst LARGEST_DEGREE = {}u;\n", self.states_per_lane, self.largest_degree)
    }
}

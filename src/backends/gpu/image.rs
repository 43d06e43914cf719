//! The family for the relaxed sweep on images: many states, and one Potts or truncated linear table. A team of threads
//! takes a site, and messages are kept as weights, so that a link takes no logarithm.

use std::ops::Range;

use super::buffers::BufferId;
use super::family::Items::AllVariables;
use super::family::Op::Run;
use super::family::{Contents, Family, MESSAGE_STATE, PartSetup, Program, WORK_PER_VALUE};
use super::shaders::{KernelId, ThreadsPerItem, WORKGROUP};
use super::{fused, wiring};
use crate::backends::layout::band::Band;
use crate::backends::layout::{self, Colouring};
use crate::engine::{Problem, SlotArray, Update};
use crate::error::Result;
use crate::partition::{Part, Shape};

/// Each lane pays for finding the site's links, so teams are small. With more states than this, a lane would need so
/// many registers that few waves could run at once.
const MOST_STATES_PER_LANE: usize = 4;
const LEAST_TEAM: usize = 8;

pub(super) struct Image {
    band: Band,
    states: usize,
    largest_degree: usize,
    is_weighted: bool,
    colouring: Colouring,
    strengths: Vec<f32>,
}

impl Image {
    /// `None` if the family does not suit the problem.
    pub fn new(problem: &Problem, update: Update, colouring: &Colouring) -> Option<Self> {
        let states = problem.graph.values.longest();
        let fits = update == Update::Sweep
            && states <= MOST_STATES_PER_LANE * WORKGROUP
            && fused::suits_teams(problem, colouring);
        let band = fits.then(|| Band::of(problem)).flatten();
        problem.subdomain.ranks().all(band.is_some()).then_some(())?;
        Some(Self {
            band: band?,
            states,
            largest_degree: problem.largest_degree,
            is_weighted: problem.tables.weights.is_some(),
            colouring: colouring.clone(),
            strengths: layout::strengths(problem, update),
        })
    }
}

impl Family for Image {
    fn name(&self) -> &'static str {
        "image"
    }

    fn program(&self) -> Program {
        Program {
            restore: vec![Run(KernelId::ImageRestoreSums, AllVariables)],
            ..wiring::sweeps(&[KernelId::ImageSweep], KernelId::ImageMeasureMessages, &self.colouring)
        }
    }

    fn bytes(&self, problem: &Problem) -> usize {
        let graph = &problem.graph;
        let per_edge = 2 * self.states + 1 + wiring::words_per_edge(graph, 2);
        4 * (per_edge * graph.factors() + (3 * self.states + 6) * graph.variables())
    }

    fn split(&self, problem: &Problem, limit: usize) -> Result<Vec<Part>> {
        wiring::split(problem, 2, 8 * self.states, limit)
    }

    fn plan(&self, _: &Problem, part: &Part) -> PartSetup {
        let (states, reach) = (self.states, self.band.reach());
        let mut plan = wiring::plan(part, Update::Sweep, &self.colouring, 2, 2 * states * (2 * reach + WORK_PER_VALUE));
        let threads = ThreadsPerItem(states.div_ceil(MOST_STATES_PER_LANE).next_power_of_two().max(LEAST_TEAM));
        let links = if let Shape::Slab(lattice) = &part.shape { 2 * lattice.axes() } else { self.largest_degree };
        let sizes = [
            ("STATES", states),
            ("TURNS", threads.turns(states)),
            ("REACH", reach),
            ("LARGEST_DEGREE", links),
            ("LINKS_PER_LOG", self.band.links_per_log().min(links)),
        ];
        plan.variant.threads = threads;
        plan.variant.states = states;
        plan.variant.constants.extend(sizes.map(|(name, size)| format!("const {name} = {size}u;\n")));
        plan.variant.constants += &format!("const WEIGHTED = {};\n", self.is_weighted);
        plan.buffers.push((BufferId::Messages, Contents::Zeros(2 * states * part.places())));
        plan.buffers.push((BufferId::Sums, Contents::Zeros(states * part.ranks())));
        plan
    }

    fn terms(&self, problem: &Problem, part: &Part) -> Option<Contents> {
        let stored = |&cost: &f64| (if self.is_weighted { cost } else { (-cost).exp() }) as f32;
        let table: Vec<f32> = self.band.profile.iter().map(stored).chain([self.band.reach() as f32]).collect();
        let weights = |edges: Range<usize>| {
            problem.tables.weights.as_ref().map_or(Vec::new(), |own| layout::narrow(&own.read(edges)))
        };
        let mut terms = wiring::factor_words(part, &table, usize::from(self.is_weighted), weights, |place, _| place);
        if let Contents::Words(words) = &mut terms {
            words.extend(part.model_variables().map(|variable| self.strengths[variable].to_bits()));
        }
        Some(terms)
    }

    fn state(&self) -> &'static [(SlotArray, BufferId)] {
        MESSAGE_STATE
    }

    fn message_range(&self) -> Option<f64> {
        Some(self.band.message_range())
    }
}

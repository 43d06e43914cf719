//! What the dense and general families share: a vector for each variable and slot.

use std::ops::Range;

use super::buffers::BufferId;
use super::family::{Contents, Items, Op, PartSetup, by_colour};
use super::shaders::{KernelId, ThreadsPerItem, Variant, WORKGROUP};
use crate::backends::layout::tables::Slot;
use crate::backends::layout::{self, Colouring};
use crate::engine::Problem;
use crate::model::{FactorGraph, Graph, MAX_SCOPE};
use crate::partition::{Part, Shape};

/// From this many states on average, a team shares out each vector.
const STATES_WORTH_A_TEAM: usize = 6;
/// A variable's slots are summed in bundles first if a thread would take more turns than this through them,
const MOST_TURNS_OVER_LINKS: usize = 128;
/// and there are this many. The bundles then add at most a quarter to the slots' values.
pub(super) const LEAST_HUB_DEGREE: usize = 32;
const WORDS_PER_VARIABLE: usize = 6;

pub(super) const ADMM_ARRAYS: &[BufferId] =
    &[BufferId::Multipliers, BufferId::Potentials, BufferId::Marginals, BufferId::SlotResiduals];
pub(super) const SUM_BUNDLES: Op = Op::Run(KernelId::SlotsBundleMultipliers, Items::Bundles);
pub(super) const MEASURE: [Op; 3] = [
    SUM_BUNDLES,
    Op::Run(KernelId::SlotsMeasureVariables, Items::OwnedVariables),
    Op::Run(KernelId::SlotsMeasureSlots, Items::Slots),
];

/// The threads for each item. All ranks choose alike, so that all add up a factor on the cut in one order.
pub(super) fn threads(problem: &Problem) -> ThreadsPerItem {
    let states = problem.subdomain.whole.slot_values / problem.subdomain.whole.slots.max(1);
    ThreadsPerItem(if states < STATES_WORTH_A_TEAM { 1 } else { states.next_power_of_two().min(WORKGROUP) })
}

/// The most bytes that a factor and its variables add to a buffer other than the tables'.
pub(super) fn factor_bytes(graph: &Graph, factor: usize) -> usize {
    let arity = graph.slots.length(factor);
    (5 * graph.factor_values.length(factor)).max(size_of::<Slot>() * arity).max(4 * arity * (arity.min(MAX_SCOPE) + 2))
}

/// About the bytes of everything but the tables.
pub(super) fn state_bytes(graph: &Graph, slot_arrays: usize) -> usize {
    4 * slot_arrays * graph.factor_values.total()
        + (size_of::<Slot>() + 16) * graph.slots.total()
        + 8 * graph.values.total()
        + 44 * graph.variables()
}

pub(super) fn factor_graph_of(part: &Part) -> &FactorGraph {
    match &part.shape {
        Shape::Listed { factor_graph, .. } => factor_graph,
        Shape::Slab(_) => unreachable!("these families list every part"),
    }
}

/// A colour and a strength for each of a part's variables.
pub(super) struct Variables {
    pub colours: Vec<u8>,
    pub colour_count: usize,
    strengths: Vec<f32>,
}

impl Variables {
    /// `strengths` are the model's, and 0 if there are none.
    pub fn new(part: &Part, colouring: &Colouring, strengths: &[f32]) -> Self {
        Self {
            colours: part.model_variables().map(|variable| colouring.of(variable) as u8).collect(),
            colour_count: colouring.count,
            strengths: part.model_variables().map(|variable| strengths.get(variable).copied().unwrap_or(0.0)).collect(),
        }
    }

    pub fn plain(part: &Part) -> Self {
        Self::new(part, &Colouring::single(), &[])
    }

    pub fn colour_of(&self, variable: usize) -> usize {
        self.colours[variable].into()
    }
}

/// `Variable` in `shaders/shared/slots/buffers.wgsl`: a variable, or a bundle of a hub's slots.
struct Gatherer {
    values: Range<usize>,
    /// The gatherer's stretch of the links, which follow all gatherers.
    links: Range<usize>,
    degree: usize,
    strength: f32,
}

impl PartSetup {
    pub fn add_slot_arrays(&mut self, arrays: &[BufferId]) {
        self.buffers.extend(arrays.iter().map(|&id| (id, Contents::Zeros(self.slot_values))));
    }
}

/// Lays out a part's variables. `link_to` gives the word by which a variable finds a slot.
pub(super) fn plan(
    part: &Part,
    threads: ThreadsPerItem,
    variables: &Variables,
    link_to: impl Fn(usize) -> u32 + Sync,
) -> PartSetup {
    let graph = &factor_graph_of(part).graph;
    let (offsets, _) = graph.list_links();
    let mut plan = PartSetup { variant: Variant { threads, ..Variant::default() }, ..PartSetup::default() };
    let mut links = layout::by_link(graph, link_to);
    let gatherer = |(variable, &strength): (usize, &f32)| Gatherer {
        values: graph.values.range(variable),
        links: offsets.range(variable),
        degree: offsets.length(variable),
        strength,
    };
    let mut gatherers: Vec<Gatherer> = variables.strengths.iter().enumerate().map(gatherer).collect();
    let colour_of_hub = |variable: usize| {
        let Gatherer { values, degree, .. } = &gatherers[variable];
        let is_hub = *degree >= LEAST_HUB_DEGREE && degree * threads.turns(values.len()) > MOST_TURNS_OVER_LINKS;
        is_hub.then(|| variables.colour_of(variable))
    };
    let mut hubs = Vec::new();
    let hubs_by_colour = by_colour(&mut hubs, part.owned_locally.clone(), variables.colour_count, colour_of_hub);

    plan.slot_values = graph.factor_values.total();
    for (colour, range) in hubs_by_colour.into_iter().enumerate() {
        let first_bundle = gatherers.len();
        for hub in hubs[range].iter().map(|&hub| hub as usize) {
            let first_link = links.len();
            for own in crate::model::chunks(offsets.range(hub), offsets.length(hub).isqrt()) {
                let values = plan.slot_values..plan.slot_values + graph.values.length(hub);
                plan.slot_values = values.end;
                links.push(values.start as u32);
                gatherers.push(Gatherer { values, degree: own.len(), links: own, strength: 0.0 });
            }
            gatherers[hub].links = first_link..links.len();
        }
        plan.items.insert(Items::BundlesOfColour(colour), first_bundle..gatherers.len());
    }
    plan.items.extend([
        (Items::Bundles, graph.variables()..gatherers.len()),
        (Items::Factors, 0..graph.factors()),
        (Items::Slots, 0..graph.slots.total()),
    ]);

    // A measurement walks the links twice, but not those of copies.
    let walked = gatherers[part.owned_locally.clone()].iter().chain(&gatherers[graph.variables()..]);
    plan.longest_thread =
        threads.longest_thread(walked.map(|own| 2 * threads.turns(own.values.len()) * (1 + own.links.len())));
    let origin = WORDS_PER_VARIABLE * gatherers.len();
    let record = |Gatherer { values, links, degree, strength }: &Gatherer| {
        let strength = strength.to_bits() as usize;
        [values.start, values.len(), origin + links.start, origin + links.end, *degree, strength]
            .map(|word| word as u32)
    };
    let mut words = gatherers.iter().map(record).collect::<Vec<_>>().into_flattened();
    words.extend(links);
    plan.buffers.extend([
        (BufferId::Links, Contents::Words(words)),
        (BufferId::VariableResiduals, Contents::Zeros(graph.variables())),
    ]);
    plan
}

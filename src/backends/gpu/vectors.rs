//! What the dense and general families share: a vector for each variable and slot.

use std::collections::HashMap;
use std::ops::Range;

use super::buffers::BufferId;
use super::family::{Contents, Items, Op, Plan, by_colour};
use super::shaders::{KernelId, ThreadsPerItem, Variant};
use crate::backends::layout::tables::Slot;
use crate::model::{FactorGraph, Graph};
use crate::partition::{Part, Shape};

/// From this many states on average, a workgroup shares out each vector.
const STATES_WORTH_A_TEAM: usize = 24;
/// A variable's slots are summed in bundles first if a thread would take more turns than this through them,
const MOST_TURNS_OVER_LINKS: usize = 1024;
/// and there are this many. The bundles then add at most a quarter to the slots' values.
const LEAST_HUB_DEGREE: usize = 32;
const WORDS_PER_VARIABLE: usize = 5;

pub(super) const SUM_BUNDLES: Op = Op::Run(KernelId::SlotsBundleMultipliers, Items::Bundles);
pub(super) const MEASURE: [Op; 3] = [
    SUM_BUNDLES,
    Op::Run(KernelId::SlotsMeasureVariables, Items::OwnedVariables),
    Op::Run(KernelId::SlotsMeasureSlots, Items::Slots),
];

pub(super) fn threads(graph: &Graph) -> ThreadsPerItem {
    if graph.factor_values.total() >= STATES_WORTH_A_TEAM * graph.slots.total() {
        ThreadsPerItem::Workgroup
    } else {
        ThreadsPerItem::One
    }
}

/// The most bytes that a factor and its variables add to a buffer other than the tables'.
pub(super) fn factor_bytes(graph: &Graph, factor: usize) -> usize {
    let arity = graph.slots.length(factor);
    (5 * graph.factor_values.length(factor)).max(size_of::<Slot>() * arity).max(4 * arity * (arity + 2))
}

/// About the bytes of everything but the tables.
pub(super) fn state_bytes(graph: &Graph) -> usize {
    24 * graph.factor_values.total() + 48 * graph.slots.total() + 8 * graph.values.total() + 32 * graph.variables()
}

pub(super) fn network_of(part: &Part) -> &FactorGraph {
    match &part.shape {
        Shape::Listed { network, .. } => network,
        Shape::Slab(_) => unreachable!("these families list every part"),
    }
}

/// `Variable` in `shaders/shared/slots/buffers.wgsl`: a variable, or a bundle of a hub's slots.
struct Gatherer {
    values: Range<usize>,
    /// Where the values of each slot that it sums start.
    links: Vec<u32>,
    degree: usize,
}

/// Lays out a part's variables and slots. `colours` has one for each variable, all below `colour_count`.
pub(super) fn plan(
    part: &Part,
    slots: &[Slot],
    threads: ThreadsPerItem,
    colours: &[usize],
    colour_count: usize,
) -> Plan {
    let graph = &network_of(part).graph;
    let mut plan = Plan { variant: Variant { threads, ..Variant::default() }, ..Plan::default() };
    let gatherer = |variable: usize| {
        let links: Vec<u32> = graph.links(variable).iter().map(|&link| slots[graph.slot(link)].values).collect();
        Gatherer { values: graph.values.range(variable), degree: links.len(), links }
    };
    let is_hub = |&variable: &usize| {
        let degree = graph.links(variable).len();
        degree >= LEAST_HUB_DEGREE && degree * threads.turns(graph.values.length(variable)) > MOST_TURNS_OVER_LINKS
    };
    let hubs = part.owned_locally.clone().filter(is_hub).map(|hub| (hub, colours[hub]));
    let (hubs, hubs_by_colour) = by_colour(hubs, colour_count);

    let mut bundled_hubs = HashMap::new();
    let mut bundles = Vec::new();
    let mut slot_values = graph.factor_values.total();
    for (colour, range) in hubs_by_colour.into_iter().enumerate() {
        let first = graph.variables() + bundles.len();
        for hub in hubs[range].iter().map(|&hub| hub as usize) {
            let whole = gatherer(hub);
            let mut links = Vec::new();
            for own in whole.links.chunks(whole.degree.isqrt()) {
                let values = slot_values..slot_values + whole.values.len();
                slot_values = values.end;
                links.push(values.start as u32);
                bundles.push(Gatherer { values, links: own.to_vec(), degree: own.len() });
            }
            bundled_hubs.insert(hub, Gatherer { links, ..whole });
        }
        plan.items.insert(Items::BundlesOfColour(colour), first..graph.variables() + bundles.len());
    }
    let count = graph.variables() + bundles.len();
    plan.items.extend([
        (Items::Bundles, graph.variables()..count),
        (Items::Factors, 0..graph.factors()),
        (Items::Slots, 0..slots.len()),
    ]);

    let mut words = vec![0; WORDS_PER_VARIABLE * count];
    let variables =
        (0..graph.variables()).map(|variable| bundled_hubs.remove(&variable).unwrap_or_else(|| gatherer(variable)));
    let turns = variables.chain(bundles).enumerate().map(|(number, Gatherer { values, links, degree })| {
        let record = [values.start, values.len(), words.len(), words.len() + links.len(), degree];
        words[WORDS_PER_VARIABLE * number..][..WORDS_PER_VARIABLE].copy_from_slice(&record.map(|word| word as u32));
        words.extend(&links);
        // A copy's links are never walked. A measurement walks the others twice.
        let is_copy = number < graph.variables() && !part.owned_locally.contains(&number);
        if is_copy { 0 } else { 2 * threads.turns(values.len()) * (1 + links.len()) }
    });
    plan.longest_thread = threads.longest_thread(turns);
    plan.buffers
        .extend([(BufferId::Links, Contents::Words(words)), (BufferId::Heat, Contents::Zeros(graph.variables()))]);
    let slot_arrays = [BufferId::Multipliers, BufferId::Potentials, BufferId::Marginals, BufferId::SlotHeat];
    plan.buffers.extend(slot_arrays.map(|id| (id, Contents::Zeros(slot_values))));
    plan.slot_values = slot_values;
    plan
}

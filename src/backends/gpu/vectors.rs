//! What the dense and general families share: a vector for each variable and slot.

use super::buffers::BufferId;
use super::family::{Contents, Items, Op, Plan};
use super::shaders::{KernelId, ThreadsPerItem, Variant};
use crate::backends::layout::tables::Slot;
use crate::model::{FactorGraph, Graph};
use crate::partition::{Part, Shape};

/// From this many states on average, a workgroup shares out each vector.
const STATES_WORTH_A_TEAM: usize = 24;

pub(super) const MEASURE: [Op; 2] = [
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
    (4 * graph.factor_values.length(factor)).max(size_of::<Slot>() * arity).max(4 * arity * (arity + 2))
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

pub(super) fn plan(graph: &Graph, slots: &[Slot], threads: ThreadsPerItem) -> Plan {
    let variables = 0..graph.variables();
    let mut links = Vec::new();
    let mut next = 4 * graph.variables();
    for (variable, states) in graph.values.ranges().enumerate() {
        let end = next + graph.links(variable).len();
        links.extend([states.start, states.len(), next, end].map(|word| word as u32));
        next = end;
    }
    links.extend(
        variables.clone().flat_map(|variable| graph.links(variable)).map(|&link| slots[graph.slot(link)].values),
    );
    let mut buffers = vec![
        (BufferId::Slots, Contents::of(slots)),
        (BufferId::Links, Contents::Words(links)),
        (BufferId::Heat, Contents::Zeros(variables.len())),
    ];
    buffers.extend(
        [BufferId::Multipliers, BufferId::Potentials, BufferId::Marginals, BufferId::SlotHeat]
            .map(|name| (name, Contents::Zeros(graph.factor_values.total()))),
    );
    let items = [(Items::Factors, 0..graph.factors()), (Items::Slots, 0..slots.len())].into();
    Plan { variant: Variant { threads, ..Variant::default() }, buffers, items, compacts: false }
}

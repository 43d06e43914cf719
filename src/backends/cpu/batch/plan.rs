//! The order of a batch's sweep, which all its packs share.

use std::ops::Range;

use crate::backends::layout::{self, Colouring};
use crate::engine::{Form, Listing, Update};
use crate::model::{FactorGraph, Gate, Offsets};

/// No weight of a message or an input is less, beside their sum. The product of two is still normal in f32.
pub(super) const FLOOR: f32 = 1e-18;
/// With no larger cost in a table, odds and messages stay normal in f32.
const MODERATE_COST: f64 = 10.0;

/// A slot of a table.
pub(super) struct TableSlot {
    pub factor: usize,
    pub place: usize,
    pub values: Range<usize>,
    pub factor_values: Range<usize>,
    pub entries: Range<usize>,
}

/// A slot of a dense table over two variables: where things start, and the state counts of its variable and the other.
pub(super) struct MatrixSlot {
    pub message: u32,
    pub input: u32,
    pub entries: u32,
    pub states: [u32; 2],
    pub is_first: bool,
}

impl TableSlot {
    fn as_matrix(&self) -> MatrixSlot {
        let is_first = self.place == 0;
        MatrixSlot {
            message: self.values.start as u32,
            input: if is_first { self.values.end } else { self.factor_values.start } as u32,
            entries: self.entries.start as u32,
            states: [self.values.len(), self.factor_values.len() - self.values.len()].map(|states| states as u32),
            is_first,
        }
    }
}

/// A gate, with its places in the order of their colours.
pub(super) struct OrderedGate<'a> {
    pub gate: Gate<'a>,
    pub values: Range<usize>,
    pub places: Vec<u16>,
}

/// A gate's run of places that have one colour, and where its run before that starts.
pub(super) struct Turn {
    pub gate: usize,
    pub last_start: usize,
    pub run: Range<usize>,
}

pub(super) struct SpinLink {
    pub slot: u32,
    pub partner: u32,
    /// Where its table starts.
    pub entries: u32,
}

pub(super) struct Class {
    pub variables: Vec<u32>,
    pub matrices: Vec<MatrixSlot>,
    pub tables: Vec<TableSlot>,
    pub turns: Vec<Turn>,
}

pub(crate) struct SweepOrder<'a> {
    pub listing: &'a Listing,
    pub form: Form,
    pub(super) classes: Vec<Class>,
    pub(super) gates: Vec<OrderedGate<'a>>,
    /// Where the values of each variable's slots start.
    pub(super) links: (Offsets, Vec<u32>),
    /// The links again, in the same order, in the form for log-odds.
    spin_links: Vec<SpinLink>,
    /// Whether no table can bring a message down to the floor.
    pub(super) is_bounded: bool,
    /// The number of messages that may be multiplied before a logarithm must be taken.
    pub(super) links_per_log: usize,
}

impl<'a> SweepOrder<'a> {
    /// `largest_cost` bounds every instance's tables. Only if it is infinite may they forbid entries, or a pack be
    /// asked what is `feasible`.
    pub fn new(listing: &'a Listing, update: Update, largest_cost: f64) -> Self {
        let factor_graph = &listing.factor_graph;
        let FactorGraph { graph, tables, .. } = factor_graph;
        let colouring = if update == Update::Sweep { Colouring::new(factor_graph) } else { Colouring::single() };
        let starts: Vec<u32> = layout::tables::slots(graph, |_, _| {}).iter().map(|slot| slot.values).collect();
        let table_slot = |&link: &crate::model::Link| {
            let factor = link.factor();
            tables.gate_of(factor).is_none().then(|| TableSlot {
                factor,
                place: link.place(),
                values: graph.slot_values(link),
                factor_values: graph.factor_values.range(factor),
                entries: listing.entries_of(factor),
            })
        };
        let mut gates = Vec::new();
        let mut turns: Vec<Vec<Turn>> = (0..colouring.count).map(|_| Vec::new()).collect();
        for (factor, gate) in (0..graph.factors()).filter_map(|factor| Some((factor, tables.gate_of(factor)?))) {
            let colour_of = |&place: &u16| colouring.of(graph.scope(factor)[usize::from(place)] as usize);
            let mut places: Vec<u16> = (0..gate.arity()).map(|place| place as u16).collect();
            places.sort_by_key(colour_of);
            let mut last = 0..0;
            for alike in places.chunk_by(|first, second| colour_of(first) == colour_of(second)) {
                let run = last.end..last.end + alike.len();
                turns[colour_of(&alike[0])].push(Turn { gate: gates.len(), last_start: last.start, run: run.clone() });
                last = run;
            }
            gates.push(OrderedGate { gate, values: graph.factor_values.range(factor), places });
        }
        let is_matrix = |slot: &TableSlot| {
            graph.slots.length(slot.factor) == 2 && tables.unweighted(slot.factor).is_some_and(|table| table.is_dense())
        };
        let class = |(variables, turns): (Vec<u32>, _)| {
            let slots = variables.iter().flat_map(|&variable| graph.links(variable as usize)).filter_map(table_slot);
            let (matrices, tables): (Vec<_>, _) = slots.partition(is_matrix);
            Class { variables, matrices: matrices.iter().map(TableSlot::as_matrix).collect(), tables, turns }
        };
        let widest = -f64::from(FLOOR).ln();
        let range = 2.0 * largest_cost + (graph.values.longest() as f64).ln();
        let is_bounded = !tables.has_gates() && range < widest;
        let are_spins = factor_graph.is_pairwise() && tables.are_all_dense() && graph.values.common_length() == Some(2);
        let suits_odds = are_spins && largest_cost <= MODERATE_COST && update == Update::Sweep && !colouring.is_folded;
        let spin_link = |&link: &crate::model::Link| SpinLink {
            slot: graph.slot(link) as u32,
            partner: graph.members()[graph.slot(link) ^ 1],
            entries: listing.entries_of(link.factor()).start as u32,
        };
        Self {
            listing,
            form: if suits_odds { Form::LogOdds } else { Form::Full },
            spin_links: graph.list_links().1.iter().filter(|_| suits_odds).map(spin_link).collect(),
            classes: colouring.classes(graph.variables()).into_iter().zip(turns).map(class).collect(),
            gates,
            links: (graph.list_links().0.clone(), layout::by_link(graph, |slot| starts[slot])),
            is_bounded,
            links_per_log: if is_bounded { (2.0 * widest / range) as usize } else { 2 },
        }
    }

    #[inline(always)]
    pub(super) fn spin_links_of(&self, variable: usize) -> &[SpinLink] {
        &self.spin_links[self.links.0.range(variable)]
    }

    #[inline(always)]
    pub(super) fn links_of(&self, variable: usize) -> &[u32] {
        &self.links.1[self.links.0.range(variable)]
    }
}

//! All of a model's tables, each compiled once, and the slots that read them.

use std::collections::HashMap;
use std::ops::Range;

use super::scale::{self, LEAST_SHARED_ENTRIES};
use super::{Encoding, SLACK, Slot, Source, gate, slots, table_bytes};
use crate::model::{AnyFactor, FactorGraph, Offsets, Table};
use crate::tasks;

const ENTRIES_PER_TASK: usize = 1 << 15;

pub(crate) struct Compiled {
    pub slots: Vec<Slot>,
    /// Offsets, and the bits of f32 costs.
    pub words: Vec<u32>,
}

/// What the slots at one place of a table have in common.
#[derive(Clone, Copy)]
struct Place {
    encoding: Encoding,
    table: u32,
    others: u32,
}

/// The tables that differ.
struct Distinct {
    /// The first factor that has each.
    factors: Vec<usize>,
    /// Which of them each id stands for.
    by_id: Vec<u32>,
}

impl Distinct {
    fn of(factor_graph: &FactorGraph) -> Self {
        const UNSEEN: u32 = u32::MAX;
        let FactorGraph { graph, tables, .. } = factor_graph;
        let mut this = Self { factors: Vec::new(), by_id: vec![UNSEEN; tables.count()] };
        let mut look_alikes = HashMap::new();
        let mut scaled = rustc_hash::FxHashMap::default();
        for factor in 0..if tables.are_all_alike() { graph.factors().min(1) } else { graph.factors() } {
            let id = tables.id_of(factor);
            if this.by_id[id] != UNSEEN {
                continue;
            }
            let next = this.factors.len();
            let twin = if scale::is_shared(tables, factor) {
                Some(*scaled.entry(scale::table_key(tables, factor)).or_insert(next))
            } else if tables.entries_of(factor) >= LEAST_SHARED_ENTRIES
                && let Some(table) = tables.table_of(factor)
            {
                // Files repeat a table for each factor; one copy is then read once and stays in cache.
                let twin = *look_alikes.entry((graph.shape_of(factor), sample(table))).or_insert(next);
                Some(twin).filter(|&twin| twin == next || tables.table_of(this.factors[twin]) == Some(table))
            } else {
                None
            };
            let twin = twin.filter(|&twin| twin != next);
            this.by_id[id] = twin.unwrap_or(next) as u32;
            this.factors.extend(twin.is_none().then_some(factor));
        }
        this
    }

    fn in_tasks<R: Send>(&self, factor_graph: &FactorGraph, work: impl Fn(&[usize]) -> R + Sync + Send) -> Vec<R> {
        let weight = |at: usize| factor_graph.tables.entries_of(self.factors[at]);
        let ranges = tasks::by_weight(self.factors.len(), ENTRIES_PER_TASK, weight);
        tasks::run(ranges, |range: Range<usize>| work(&self.factors[range]))
    }
}

/// The most bytes that all tables compile to.
pub(crate) fn total_bytes(factor_graph: &FactorGraph) -> usize {
    let of_factors = |factors: &[usize]| factors.iter().map(|&factor| table_bytes(factor_graph, factor)).sum::<usize>();
    Distinct::of(factor_graph).in_tasks(factor_graph, of_factors).into_iter().sum()
}

impl Compiled {
    /// The caller sees to it that all offsets fit in 32 bits.
    pub fn new(factor_graph: &FactorGraph) -> Self {
        let FactorGraph { graph, tables, .. } = factor_graph;
        let distinct = Distinct::of(factor_graph);
        let pieces = distinct.in_tasks(factor_graph, |factors| compile(factor_graph, factors));
        let mut words = Vec::with_capacity(pieces.iter().map(|(_, words)| words.len()).sum::<usize>() + SLACK);
        let mut places = Vec::new();
        for (own_places, own_words) in pieces {
            places.extend(own_places.iter().map(|&place| Place { table: place.table + words.len() as u32, ..place }));
            words.extend(own_words);
        }
        words.extend([0; SLACK]);
        let starts: Offsets = distinct.factors.iter().map(|&factor| graph.slots.length(factor)).collect();
        let slots = slots(graph, |factor, own| {
            let places = &places[starts.range(distinct.by_id[tables.id_of(factor)] as usize)];
            let weight = scale::slot_weight(tables, factor);
            for (slot, &Place { encoding, table, others }) in own.iter_mut().zip(places) {
                *slot = Slot { encoding, table, others, weight, ..*slot };
            }
        });
        Self { slots, words }
    }
}

fn compile(factor_graph: &FactorGraph, factors: &[usize]) -> (Vec<Place>, Vec<u32>) {
    let mut places = Vec::new();
    let mut words = Vec::new();
    for &factor in factors {
        let shape = factor_graph.graph.shape_of(factor);
        let table = match factor_graph.tables.stored(factor_graph.tables.number_of(factor)) {
            AnyFactor::Table(table) => table,
            AnyFactor::Gate(gate) => {
                let place =
                    Place { encoding: Encoding::Gate, table: words.len() as u32, others: shape.len() as u32 - 1 };
                places.extend(std::iter::repeat_n(place, shape.len()));
                gate::write(gate, factor_graph.tables.number_of(factor), &mut words);
                continue;
            }
        };
        let source = Source::new(factor_graph, factor, table, &shape);
        let (encoding, encoder) = Encoding::of(source);
        let mut last = 0..0;
        for place in 0..shape.len() {
            let start = words.len();
            let others = encoder.write(source, place, &mut words) as u32;
            // The two places of a symmetric table come out the same.
            if words[last.clone()] == words[start..] {
                words.truncate(start);
            } else {
                last = start..words.len();
            }
            places.push(Place { encoding, table: last.start as u32, others });
        }
    }
    (places, words)
}

/// A hash of a few entries spread over the table.
fn sample(table: Table) -> u64 {
    let bits = (0..table.entries()).step_by(table.entries() / 61).map(|index| table.cost(index).to_bits());
    bits.fold(0, |hash, bits| (hash ^ bits).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(23))
}

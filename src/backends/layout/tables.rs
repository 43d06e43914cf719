//! Cost tables compiled for the general kernels: once per table, and for each of its places.

use std::collections::HashMap;

use bytemuck::{Pod, Zeroable};

use crate::math;
use crate::model::{FactorGraph, Table};

/// Stands for an infinite cost, since shaders may assume that infinities never occur.
pub(crate) const FORBIDDEN: f32 = 1e30;
/// Within this range of costs, a sum of products loses nothing to underflow in f32.
const PRODUCT_RANGE: f64 = 32.0;
const LEAST_POTTS_STATES: usize = 8;
/// Lets SIMD loads run past the end of the last row.
const SLACK: usize = 16;

/// Allowed entries only: where each own state's records start, and the end; then the records,
/// each a cost and the offsets of its other inputs from the factor's first value.
pub(crate) const ENTRIES: u32 = 0;
/// A matrix of costs, with a row for each state of the other variable.
pub(crate) const ROWS: u32 = 1;
/// The same, followed by the matrix of exp(-cost).
pub(crate) const PRODUCTS: u32 = 2;
/// The cost of equal states, and that of different ones.
pub(crate) const POTTS: u32 = 3;

/// All that a kernel needs to compute one slot's message. `shaders/shared/slots/buffers.wgsl` has its twin.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Slot {
    /// Where the slot's values start, and where its factor's do.
    pub values: u32,
    pub factor_values: u32,
    pub states: u32,
    pub kind: u32,
    /// Where its table starts in `words`.
    pub table: u32,
    /// For `ENTRIES` the number of other variables; otherwise the other's state count.
    pub others: u32,
    pub variable: u32,
    /// Where its variable's values start.
    pub belief: u32,
}

impl Slot {
    #[inline(always)]
    pub fn range(&self) -> std::ops::Range<usize> {
        self.values as usize..(self.values + self.states) as usize
    }

    /// Where the other slot's values start, in a factor over two variables.
    #[inline(always)]
    pub fn other_values(&self) -> usize {
        (if self.values == self.factor_values { self.values + self.states } else { self.factor_values }) as usize
    }
}

/// Every slot, with no table yet.
pub(crate) fn slots(network: &FactorGraph) -> Vec<Slot> {
    let graph = &network.graph;
    let mut slots = Vec::with_capacity(graph.slots.total());
    graph.for_each_scope(0..graph.factors(), |factor, scope| {
        let first = graph.factor_values.start(factor) as u32;
        slots.extend(graph.slots_of(scope).map(|(variable, values)| Slot {
            values: first + values.start as u32,
            factor_values: first,
            states: values.len() as u32,
            variable: variable as u32,
            belief: graph.values.start(variable) as u32,
            ..Slot::zeroed()
        }));
    });
    slots
}

pub(crate) struct Compiled {
    pub slots: Vec<Slot>,
    /// Offsets, and the bits of f32 costs.
    pub words: Vec<u32>,
}

fn kind_of(table: Table, shape: &[usize]) -> u32 {
    let allowed = table.costs.iter().filter(|&&cost| cost < f64::INFINITY).count();
    let (&[rows, columns], None) = (shape, table.positions) else { return ENTRIES };
    let costs = table.costs;
    let is_potts = || costs.iter().enumerate().all(|(at, &cost)| cost == costs[usize::from(at % (columns + 1) != 0)]);
    if rows == columns && rows >= LEAST_POTTS_STATES && costs[0] - costs[1] <= PRODUCT_RANGE && is_potts() {
        POTTS
    } else if costs.len() < 9 || 4 * allowed < costs.len() {
        ENTRIES
    } else if math::largest(costs) - math::least(costs) <= PRODUCT_RANGE {
        PRODUCTS
    } else {
        ROWS
    }
}

/// The most bytes that a factor's table compiles to.
pub(crate) fn table_bytes(network: &FactorGraph, factor: usize, scope: &[u32]) -> usize {
    let table = network.tables.of(factor);
    let shape = network.graph.shape(scope);
    4 * (SLACK
        + match kind_of(table, &shape) {
            ENTRIES => {
                shape.iter().sum::<usize>()
                    + shape.len() * (1 + shape.len() * table.costs.iter().filter(|cost| cost.is_finite()).count())
            }
            ROWS => 2 * table.costs.len(),
            PRODUCTS => 4 * table.costs.len(),
            _ => 2,
        })
}

/// The most bytes that all tables compile to.
pub(crate) fn total_bytes(network: &FactorGraph) -> usize {
    let mut bytes = 0;
    let mut seen = vec![false; network.tables.extents.count()];
    network.graph.for_each_scope(0..network.graph.factors(), |factor, scope| {
        if !std::mem::replace(&mut seen[network.tables.id_of(factor)], true) {
            bytes += table_bytes(network, factor, scope);
        }
    });
    bytes
}

impl Compiled {
    /// The caller sees to it that all offsets fit in 32 bits.
    pub fn new(network: &FactorGraph) -> Self {
        let graph = &network.graph;
        let mut this = Self { slots: slots(network), words: Vec::new() };
        let mut first_users: Vec<Option<usize>> = vec![None; network.tables.extents.count()];
        let mut look_alikes = HashMap::new();
        graph.for_each_scope(0..graph.factors(), |factor, scope| {
            let table = network.tables.of(factor);
            let shape = graph.shape(scope);
            let slots = graph.slots.range(factor);
            let first_user = first_users[network.tables.id_of(factor)].get_or_insert_with(|| {
                // Files repeat a table for each factor; one copy is then read once and stays in cache.
                let twin = if table.costs.len() < 64 {
                    factor
                } else {
                    *look_alikes.entry((shape.clone(), sample(table.costs))).or_insert(factor)
                };
                let other = network.tables.of(twin);
                if twin == factor || (other.costs, other.positions) == (table.costs, table.positions) {
                    twin
                } else {
                    factor
                }
            });
            if *first_user == factor {
                return this.compile(table, &shape, slots.start);
            }
            for (slot, model) in slots.zip(graph.slots.range(*first_user)) {
                let Slot { kind, table, others, .. } = this.slots[model];
                this.slots[slot] = Slot { kind, table, others, ..this.slots[slot] };
            }
        });
        this.words.extend([0; SLACK]);
        this
    }

    fn compile(&mut self, table: Table, shape: &[usize], first_slot: usize) {
        let kind = kind_of(table, shape);
        let least = math::least(table.costs);
        let word = |cost: f64| ((cost - least) as f32).min(FORBIDDEN).to_bits();
        for place in 0..shape.len() {
            let start = self.words.len();
            let others = if kind == ENTRIES { shape.len() - 1 } else { shape[1 - place] };
            match kind {
                ENTRIES => self.add_entries(table, shape, place, word),
                POTTS => self.words.extend(table.costs[..2].iter().map(|&cost| word(cost))),
                _ if place == 1 => self.words.extend(table.costs.iter().map(|&cost| word(cost))),
                _ => (0..others).for_each(|column| {
                    self.words.extend(table.costs[column..].iter().step_by(others).map(|&cost| word(cost)))
                }),
            }
            if kind == PRODUCTS {
                let matrix = start..self.words.len();
                self.words.extend_from_within(matrix.clone());
                self.words[matrix.end..].iter_mut().for_each(|word| *word = (-f32::from_bits(*word)).exp().to_bits());
            }
            let slot = &mut self.slots[first_slot + place];
            slot.kind = kind;
            slot.table = start as u32;
            slot.others = others as u32;
            if place == 1 && kind != ENTRIES {
                self.share_if_symmetric(first_slot, start);
            }
        }
    }

    fn share_if_symmetric(&mut self, first_slot: usize, second_start: usize) {
        let first = self.slots[first_slot];
        if first.states == first.others && self.words[first.table as usize..second_start] == self.words[second_start..]
        {
            self.words.truncate(second_start);
            self.slots[first_slot + 1].table = first.table;
        }
    }

    fn add_entries(&mut self, table: Table, shape: &[usize], place: usize, word: impl Fn(f64) -> u32) {
        let header = self.words.len();
        let mut next = vec![0; shape[place] + 1];
        table.for_each_allowed(shape, |_, states, _| next[states[place] + 1] += shape.len());
        next[0] = header + next.len();
        (1..next.len()).for_each(|state| next[state] += next[state - 1]);
        self.words.extend(next.iter().map(|&start| start as u32));
        self.words.resize(next[shape[place]], 0);
        table.for_each_allowed(shape, |_, states, cost| {
            let at = &mut next[states[place]];
            let mut offset = 0;
            self.words[*at] = word(cost);
            for (other, (count, state)) in shape.iter().zip(states).enumerate() {
                if other != place {
                    *at += 1;
                    self.words[*at] = (offset + state) as u32;
                }
                offset += count;
            }
            *at += 1;
        });
    }
}

/// A hash of a few entries spread over the table.
fn sample(costs: &[f64]) -> u64 {
    costs
        .iter()
        .step_by(costs.len() / 61)
        .fold(0, |hash, cost| (hash ^ cost.to_bits()).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(23))
}

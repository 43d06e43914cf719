//! The tables of the rows, in f32. A row's table has a line for each state of its own variables, and in it an entry for
//! each joint state of the other variables.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::layout::{Layout, Row};
use crate::backends::cpu::simd::{Block, Lanes, exp, ln, mask, only, splat, with_simd};
use crate::backends::layout::tables::FORBIDDEN;
use crate::engine::Problem;
use crate::model::{FEW_STATES, Offsets, PaddedCosts, chunks};
use crate::{math, tasks};

/// Weights are held up at the exponential of minus this.
pub(super) const LOG_RANGE: f32 = 75.0;
/// The largest weight of a table. With that of the inputs, it centres their products in the range of f32.
pub(super) const TABLE_SCALE: f32 = (1u64 << 50) as f32;
const BLOCKS_PER_TASK: usize = 1 << 12;

/// One table for all edges, times a weight for each if the model has weights.
pub(super) struct Shared {
    /// The costs less the least of them: as the first variable sees them, and as the second does.
    costs: [Vec<f32>; 2],
    /// exp(-α costs), times `TABLE_SCALE`.
    pub weights: [Vec<f32>; 2],
    largest: f32,
    pub is_symmetric: bool,
    pub is_potts: bool,
    pub is_weighted: bool,
}

pub(super) struct Tables {
    /// `None` if each slot has a table of its own.
    pub shared: Option<Shared>,
    /// The blocks of each slice: its rows' tables, or else their weights.
    extents: Offsets,
    values: Vec<Block>,
    /// For each row, whether its own table holds weights. Else it holds costs, since their range is too wide or α < 1.
    holds_weights: Vec<bool>,
    pub alpha: f32,
}

/// A row, and its part of the tables.
#[derive(Clone, Copy)]
pub(super) struct RowTable<'a> {
    pub row: Row,
    pub values: &'a [Block],
    pub holds_weights: bool,
}

impl Shared {
    pub fn of(problem: &Problem) -> Option<Self> {
        let states = problem.graph.values.common_length()?;
        let is_shared = problem.is_pairwise() && problem.tables.extents.count() == 1;
        let table = problem.tables.unweighted(0).filter(|table| is_shared && table.is_dense())?;
        let plain = table.costs();
        let least = math::least(&plain);
        let forwards: Vec<f32> = plain.iter().map(|cost| ((cost - least) as f32).min(FORBIDDEN)).collect();
        let backwards: Vec<f32> = (0..states * states).map(|at| forwards[at % states * states + at / states]).collect();
        Some(Self {
            largest: forwards.iter().copied().fold(0.0, f32::max),
            is_symmetric: forwards == backwards,
            is_potts: table.profile(&[states; 2]).is_some_and(|profile| profile.len() <= 2),
            is_weighted: problem.tables.weights.is_some(),
            costs: [forwards, backwards],
            weights: Default::default(),
        })
    }

    /// An entry's cost in each lane, less that lane's least.
    #[inline(always)]
    pub fn cost<S: Simd>(&self, simd: S, table: RowTable, entry: usize) -> Lanes<S> {
        let costs =
            mask(simd, table.row.first).select(splat(simd, self.costs[0][entry]), splat(simd, self.costs[1][entry]));
        let Some(weights) = table.values.first() else { return costs };
        let weights = weights.load(simd);
        let weighted = costs * weights - (weights * self.largest).min(0.0);
        costs.simd_lt(FORBIDDEN).select(weighted, costs)
    }
}

impl Tables {
    /// Whether these kernels take all of a problem's factors, in no more time and memory than the general ones.
    pub fn suit(problem: &Problem) -> bool {
        let (graph, tables) = (&problem.graph, &problem.tables);
        let states = graph.values.longest();
        if graph.values.common_length().is_none() && (problem.has_zeros || states > FEW_STATES) {
            return false;
        }
        if states > FEW_STATES {
            let has_own_tables = tables.stored_costs().len() == problem.entries() && tables.are_all_dense();
            let is_quick =
                |shared: Shared| shared.is_potts || (tables.are_all_alike() && tables.stored_costs().len() > states);
            return problem.is_pairwise() && (has_own_tables || Shared::of(problem).is_some_and(is_quick));
        }
        problem.has_small_factors()
    }

    /// Tables with no values yet.
    pub fn new(problem: &Problem, layout: &Layout) -> Self {
        let mut tables = Self {
            shared: Shared::of(problem),
            extents: Offsets::default(),
            values: Vec::new(),
            holds_weights: Vec::new(),
            alpha: f32::NAN,
        };
        let of_slice =
            |slice| layout.rows_of(slice).iter().map(|&row| tables.blocks_of(row, layout.order.states)).sum();
        tables.extents = (0..layout.slices.len()).map(of_slice).collect();
        tables
    }

    pub fn blocks(&self) -> usize {
        self.extents.total()
    }

    #[inline(always)]
    fn blocks_of(&self, row: Row, states: usize) -> usize {
        match &self.shared {
            Some(shared) => usize::from(shared.is_weighted),
            None if row.kind.arity == 2 => states * states,
            None => states.pow(row.kind.arity.into()),
        }
    }

    #[inline(always)]
    pub fn of_slice<'a>(&'a self, layout: &'a Layout, slice: usize) -> impl Iterator<Item = RowTable<'a>> {
        let mut rest = &self.values[self.extents.start(slice)..];
        layout.order.rows_of(slice).map(move |number| {
            let row = layout.rows[number];
            let values = rest.split_off(..self.blocks_of(row, layout.order.states)).unwrap_or_default();
            RowTable { row, values, holds_weights: self.holds_weights.get(number) == Some(&true) }
        })
    }

    /// Makes the tables ready for messages in which the costs count α times.
    pub fn prepare(&mut self, problem: &Problem, layout: &Layout, alpha: f32) {
        if alpha == self.alpha {
            return;
        }
        let former = std::mem::replace(&mut self.alpha, alpha);
        if let Some(shared) = &mut self.shared {
            let weight = |cost: &f32| (f64::from((-alpha * cost).max(-LOG_RANGE)).exp() as f32) * TABLE_SCALE;
            shared.weights = shared.costs.each_ref().map(|costs| costs.iter().map(weight).collect());
        }
        let has_own_tables = self.shared.is_none();
        if former.is_nan() {
            self.values = Block::zeros(self.blocks());
            self.holds_weights = vec![false; layout.rows.len()];
        }
        let needs_costs = former.is_nan() || (has_own_tables && former == 1.0);
        if self.blocks() > 0 && (needs_costs || (has_own_tables && alpha == 1.0)) {
            self.fill(problem, layout, needs_costs);
        }
    }

    /// Turns the tables into weights where α and their range allow. If it `needs_costs`, it first writes those anew.
    fn fill(&mut self, problem: &Problem, layout: &Layout, needs_costs: bool) {
        let mut values = std::mem::take(&mut self.values);
        if needs_costs {
            self.holds_weights.fill(false);
        }
        let slices_per_task = (BLOCKS_PER_TASK * layout.slices.len() / self.blocks()).max(1);
        let of_slices = |slices: Range<usize>, [mut rest]: [&mut [Block]; 1]| {
            let mut with_weights = Vec::new();
            let mut costs = PaddedCosts::new(problem, layout.order.states);
            for slice in slices {
                let numbers = layout.order.rows_of(slice);
                let blocks = numbers.clone().map(|number| self.blocks_of(layout.rows[number], layout.order.states));
                let mut rows: Vec<&mut [Block]> =
                    blocks.map(|count| rest.split_off_mut(..count).unwrap_or_default()).collect();
                if needs_costs {
                    layout.order.for_each_slot(problem, slice, |slot| {
                        let (factor, table) = (slot.link.factor(), &mut *rows[slot.row]);
                        match self.shared {
                            Some(_) => table[0].0[slot.lane] = problem.tables.weight_of(factor) as f32,
                            None => {
                                write_costs(&costs.of(factor), slot.link.place(), layout.order.states, slot.lane, table)
                            }
                        }
                    });
                }
                for (number, table) in numbers.zip(rows).filter(|_| self.shared.is_none()) {
                    let row = layout.rows[number];
                    let wants_weights = (self.alpha == 1.0 || row.kind.is_gate) && !self.holds_weights[number];
                    if wants_weights && with_simd!(simd => turn_into_weights(simd, row.present, table)) {
                        with_weights.push(number);
                    }
                }
            }
            with_weights
        };
        let slices = chunks(0..layout.slices.len(), slices_per_task);
        let with_weights = tasks::run_on(slices, |slices| self.extents.span(slices), [&mut values], of_slices);
        self.values = values;
        with_weights.into_iter().flatten().for_each(|number| self.holds_weights[number] = true);
    }

    /// The cost of an entry of a row's table in each lane.
    #[inline(always)]
    pub fn cost<S: Simd>(&self, simd: S, table: RowTable, entry: usize) -> Lanes<S> {
        if let Some(shared) = &self.shared {
            return shared.cost(simd, table, entry);
        }
        let stored = table.values[entry].load(simd);
        if !table.holds_weights {
            return stored;
        }
        stored.simd_gt(0.0).select(-ln(stored * (1.0 / TABLE_SCALE)), splat(simd, FORBIDDEN))
    }
}

/// Writes a factor's costs, less the least, into one lane of the table of one of its slots.
fn write_costs(costs: &[f64], place: usize, states: usize, lane: usize, out: &mut [Block]) {
    let least = costs.iter().copied().fold(f64::INFINITY, math::lesser);
    let write = |(out, cost): (&mut Block, &f64)| out.0[lane] = math::lesser(cost - least, FORBIDDEN.into()) as f32;
    if place == 0 {
        return out.iter_mut().zip(costs).for_each(write);
    }
    let others = out.len() / states;
    let faster = others / states.pow(place as u32);
    for (state, line) in out.chunks_exact_mut(others).enumerate() {
        if faster == 1 {
            line.iter_mut().zip(costs[state..].iter().step_by(states)).for_each(write);
        } else {
            line.iter_mut().zip(costs.chunks(faster).skip(state).step_by(states).flatten()).for_each(write);
        }
    }
}

/// Replaces a row's costs by their weights, and says so, unless some weight would be too small for f32.
#[inline(always)]
fn turn_into_weights<S: Simd>(simd: S, present: u16, table: &mut [Block]) -> bool {
    let present = mask(simd, present);
    let mut largest = splat(simd, 0.0);
    for costs in table.iter() {
        let costs = costs.load(simd);
        largest = largest.max(only(present & costs.simd_lt(FORBIDDEN), costs));
    }
    if largest.reduce_max() >= LOG_RANGE {
        return false;
    }
    for entry in table {
        let costs = only(present, entry.load(simd));
        entry.store(only(costs.simd_lt(FORBIDDEN), exp(-costs, -LOG_RANGE) * TABLE_SCALE));
    }
    true
}

//! A Bethe answer as windows and bounds see it: each factor's messages, and how strongly it ties its variables.
//!
//! These are worked out a block at a time when first asked for, so a look at a few places of a large model is cheap.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;

use crate::cost_model;
use crate::error::Result;
use crate::math;
use crate::model::{Factor, FactorGraph, TableGraph, input_places};
use crate::presolve::{Beliefs, FactorBeliefs};
use crate::watch::Watch;

/// A block's factors have about this many entries.
const BLOCK_ENTRIES: usize = 64;
/// Blocks are listed in pages of this many, since one list of all would take a byte for each edge of a lattice.
const PAGE_BLOCKS: usize = 256;
/// Zeros can drive a message as low as they like. It is kept within this of what the costs could explain.
const FLOOR_MARGIN: f64 = 20.0;
/// Beyond this degree, a variable's factors are not all looked at.
pub(super) const MANY_FACTORS: usize = 64;
/// A factor's length is this less the logarithm of its correlation,
const LEAST_LENGTH: f64 = 0.5;
/// which counts as at least this.
const LEAST_CORRELATION: f64 = 1e-3;

pub(super) type Logs = SmallVec<[f64; 8]>;

/// The logs that a range of factors get from their variables, laid out as slots are.
pub(crate) type Inputs<'a> = Box<dyn Fn(Range<usize>) -> Vec<f64> + Sync + 'a>;

struct Block {
    members: Vec<u32>,
    messages: Vec<f64>,
    lengths: Vec<f32>,
}

type Page = [OnceLock<Box<Block>>; PAGE_BLOCKS];

#[derive(Clone, Copy)]
pub(super) struct Surrounding<'a> {
    pub scope: &'a [u32],
    /// The logs that it sends, laid out as its slots are.
    pub messages: &'a [f64],
    pub length: f32,
}

impl Surrounding<'_> {
    /// How strongly the factor ties its variables, from about 0 to 1.
    pub fn correlation(self) -> f64 {
        (LEAST_LENGTH - f64::from(self.length)).exp()
    }
}

pub(crate) struct Surroundings<'a> {
    pub(super) factor_graph: TableGraph,
    pub(super) marginals: Arc<Vec<f64>>,
    inputs: Inputs<'a>,
    floor: f64,
    /// A block has 2^this factors.
    shift: u32,
    pages: Vec<OnceLock<Box<Page>>>,
    entries_read: AtomicUsize,
}

#[cold]
fn empty_page() -> Box<Page> {
    Box::new([const { OnceLock::new() }; PAGE_BLOCKS])
}

impl<'a> Surroundings<'a> {
    /// `scale` is the size of the largest finite cost.
    pub fn new(factor_graph: &TableGraph, scale: f64, marginals: Arc<Vec<f64>>, inputs: Inputs<'a>) -> Self {
        let factors = factor_graph.graph.factors();
        let shift = (BLOCK_ENTRIES * factors / factor_graph.entries().max(1)).max(1).ilog2();
        let pages = (0..factors.div_ceil(PAGE_BLOCKS << shift)).map(|_| OnceLock::new()).collect();
        let floor = -FLOOR_MARGIN - 2.0 * scale;
        Self {
            factor_graph: factor_graph.clone(),
            marginals,
            inputs,
            floor,
            shift,
            pages,
            entries_read: AtomicUsize::new(0),
        }
    }

    /// The bytes that all blocks take.
    pub fn bytes(factor_graph: &FactorGraph) -> usize {
        let graph = &factor_graph.graph;
        let blocks = graph.factors().min(2 * factor_graph.entries() / BLOCK_ENTRIES);
        8 * graph.factor_values.total() + 4 * graph.slots.total() + 4 * graph.factors() + 160 * blocks
    }

    /// The Bethe beliefs that these messages give.
    pub(super) fn beliefs(&self, watch: &Watch) -> Result<Beliefs> {
        let graph = &self.factor_graph.graph;
        let mut factors = FactorBeliefs::zeros(&self.factor_graph);
        factors.try_for_each_mut(graph, |factor, _, belief| {
            belief.copy_from_slice(&self.belief(factor));
            watch.spend(32 * belief.len())
        })?;
        Ok(Beliefs { variables: self.marginals.to_vec(), factors: Some(factors) })
    }

    /// One factor's Bethe belief.
    pub(super) fn belief(&self, factor: usize) -> Vec<f64> {
        self.factor_graph.table(factor).belief(
            &self.factor_graph.graph.shape_of(factor),
            1.0,
            &(self.inputs)(factor..factor + 1),
        )
    }

    /// About how long the blocks have taken so far.
    pub(super) fn seconds_spent(&self) -> f64 {
        cost_model::SURROUNDINGS_PER_ENTRY * self.entries_read.load(Ordering::Relaxed) as f64
    }

    #[inline]
    pub(super) fn of(&self, factor: usize) -> Surrounding<'_> {
        let graph = &self.factor_graph.graph;
        let number = factor >> self.shift;
        let first = number << self.shift;
        let page = self.pages[number / PAGE_BLOCKS].get_or_init(empty_page);
        let block = page[number % PAGE_BLOCKS].get_or_init(|| self.work_out(first));
        let within = |offsets: &crate::model::Offsets| {
            let range = offsets.range(factor);
            let start = offsets.start(first);
            range.start - start..range.end - start
        };
        Surrounding {
            scope: &block.members[within(&graph.slots)],
            messages: &block.messages[within(&graph.factor_values)],
            length: block.lengths[factor - first],
        }
    }

    /// The message of a factor to one of its variables.
    #[inline]
    pub(super) fn message(&self, factor: usize, variable: usize) -> &[f64] {
        let Surrounding { scope, messages, .. } = self.of(factor);
        let slot = self.factor_graph.graph.slots_of(scope).find(|(member, _)| *member == variable);
        slot.map_or(&[], |(_, values)| &messages[values])
    }

    /// A variable's log belief, up to a constant: its own weights and all its messages.
    pub(super) fn log_belief(&self, variable: usize) -> Logs {
        let graph = &self.factor_graph.graph;
        if graph.lattice.is_none() && graph.degree(variable) > MANY_FACTORS {
            let marginal = &self.marginals[graph.values.range(variable)];
            return marginal.iter().map(|probability| probability.max(f64::MIN_POSITIVE).ln()).collect();
        }
        self.all_messages(variable)
    }

    fn all_messages(&self, variable: usize) -> Logs {
        let mut logs: Logs = self
            .factor_graph
            .unary
            .read(self.factor_graph.graph.values.range(variable))
            .iter()
            .map(|cost| -cost)
            .collect();
        self.factor_graph.graph.for_each_factor_of(variable, usize::MAX, |factor| {
            logs.iter_mut().zip(self.message(factor, variable)).for_each(|(log, message)| *log += message);
        });
        logs
    }

    /// The Bethe ln Z of these messages is the sum of a term for each variable,
    pub(super) fn variable_term(&self, variable: usize) -> f64 {
        math::log_sum_exp(&self.all_messages(variable))
    }

    /// and one for each factor.
    pub(super) fn factor_term(&self, factor: usize) -> f64 {
        let Surrounding { scope, messages, .. } = self.of(factor);
        let mut inputs = Logs::new();
        for &variable in scope {
            let mut belief = self.log_belief(variable as usize);
            math::normalise(&mut belief);
            inputs.extend(belief);
        }
        inputs.iter_mut().zip(messages).for_each(|(input, message)| *input -= message);
        math::log_sum_exp(&self.factor_graph.table(factor).log_joint(
            &self.factor_graph.graph.shape(scope),
            1.0,
            &inputs,
        ))
    }

    #[cold]
    fn work_out(&self, first: usize) -> Box<Block> {
        let FactorGraph { graph, tables, .. } = &*self.factor_graph;
        let factors = first..graph.factors().min(first + (1 << self.shift));
        let all_inputs = (self.inputs)(factors.clone());
        let mut block = Block {
            members: Vec::with_capacity(graph.slots.span(factors.clone()).len()),
            messages: vec![0.0; all_inputs.len()],
            lengths: Vec::with_capacity(factors.len()),
        };
        let mut start = 0;
        graph.for_each_scope(factors, |factor, scope| {
            let values = start..start + graph.factor_values.length(factor);
            start = values.end;
            let inputs = &all_inputs[values.clone()];
            let messages = &mut block.messages[values];
            let shape = graph.shape(scope);
            for (place, (_, slot)) in graph.slots_of(scope).enumerate() {
                let message = &mut messages[slot];
                self.factor_graph.table(factor).message(&shape, place, 1.0, inputs, message);
                let top = math::largest(message);
                message.iter_mut().for_each(|log| *log = (*log - top).max(self.floor));
            }
            block.members.extend(scope);
            let correlation = self.correlation(factor, &shape, inputs).clamp(LEAST_CORRELATION, 1.0);
            block.lengths.push((LEAST_LENGTH - correlation.ln()) as f32);
            self.entries_read.fetch_add(tables.entries_of(factor), Ordering::Relaxed);
        });
        Box::new(block)
    }

    /// The root of χ² between a factor's belief and the product of its marginals. For two spins it is their
    /// correlation.
    fn correlation(&self, factor: usize, shape: &[usize], inputs: &[f64]) -> f64 {
        let table = self.factor_graph.table(factor);
        let mut belief = table.log_joint(shape, 1.0, inputs);
        let top = math::largest(&belief);
        belief.iter_mut().for_each(|log| *log = (*log - top).exp());
        let total: f64 = belief.iter().sum();
        let mut marginals: Logs = smallvec::smallvec![f64::MIN_POSITIVE; inputs.len()];
        table.for_each_allowed(shape, |index, states, _| {
            belief[index] /= total;
            input_places(shape, states).for_each(|at| marginals[at] += belief[index]);
        });
        let mut sum = 0.0;
        table.for_each_allowed(shape, |index, states, _| {
            sum += belief[index] * input_places(shape, states).fold(belief[index], |ratio, at| ratio / marginals[at]);
        });
        (sum - 1.0).max(0.0).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Model;

    /// The checks do this when a large run is at its peak, and have asked for no memory.
    #[test]
    fn a_look_at_one_place_takes_next_to_no_memory() {
        let factor_graph = Model::load("edwards-anderson:100x100x100,coupling=1").unwrap().factor_graph;
        let factor_graph = factor_graph.as_tables().unwrap();
        let factors = factor_graph.graph.factors();
        let look = || {
            let inputs = |range: Range<usize>| vec![0.0; 4 * range.len()];
            let surroundings = Surroundings::new(factor_graph, 1.0, Arc::default(), Box::new(inputs));
            assert_eq!(surroundings.of(factors - 1).messages.len(), 4);
        };
        let bytes = allocation_counter::measure(look).bytes_max;
        assert!(bytes < factors as u64 / 50, "{bytes}");
    }
}

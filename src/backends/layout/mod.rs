//! A problem's data in the f32 forms that the CPU and GPU engines share.

pub(crate) mod ascent;
pub(crate) mod band;
pub(crate) mod qubits;
pub(crate) mod tables;

use std::ops::Range;

use bytemuck::Pod;
use rayon::prelude::*;

use crate::engine::{CHUNK, SpinTable, Step, Update, add_up_slots};
use crate::model::{FactorGraph, Graph, chunks};
pub(crate) use crate::partition::{Colouring, gates_by_colour};
use crate::tasks;

/// Fewer values are converted sooner than a thread is woken.
const WORTH_A_TASK: usize = 1 << 16;

/// For the binary kernels: the cost of each variable's state 1 over its state 0, its tables' tilts included.
pub(crate) fn spin_fields(factor_graph: &FactorGraph) -> Vec<f32> {
    if SpinTable::are_level(factor_graph) {
        return own_fields(factor_graph, |field| field as f32);
    }
    let mut fields = own_fields(factor_graph, |field| [field]);
    let tilts = |factors, _: &[u32], slots: &mut [[f64; 1]]| SpinTable::read_tilts(factor_graph, factors, slots);
    add_up_slots(&factor_graph.graph, &mut fields, tilts, drop);
    narrow(fields.as_flattened())
}

fn own_fields<T: bytemuck::Zeroable + Send>(factor_graph: &FactorGraph, store: impl Fn(f64) -> T + Sync) -> Vec<T> {
    let mut fields = bytemuck::zeroed_vec(factor_graph.graph.variables());
    tasks::run_on(
        chunks(0..fields.len(), CHUNK),
        |variables| variables,
        [&mut fields],
        |variables, [fields]| {
            let costs = factor_graph.unary.read(factor_graph.graph.values.span(variables));
            fields.iter_mut().zip(costs.as_chunks().0).for_each(|(field, [down, up])| *field = store(up - down));
        },
    );
    fields
}

pub(crate) fn couplings(factor_graph: &FactorGraph, factors: Range<usize>) -> Vec<f64> {
    SpinTable::read(factor_graph, factors).iter().map(|table| table.coupling).collect()
}

/// Each variable's costs less the least of them, which f32 holds best.
pub(crate) fn unary_costs(factor_graph: &FactorGraph) -> Vec<f32> {
    let values = &factor_graph.graph.values;
    let mut relative = vec![0.0; values.total()];
    let of_variables = |variables: Range<usize>, [mut out]: [&mut [f32]; 1]| {
        let all = factor_graph.unary.read(values.span(variables.clone()));
        let mut rest = &all[..];
        for states in variables.map(|variable| values.length(variable)) {
            let costs = rest.split_off(..states).unwrap_or_default();
            let least = crate::math::least(costs);
            let out = out.split_off_mut(..states).unwrap_or_default();
            out.iter_mut().zip(costs).for_each(|(out, cost)| *out = (cost - least) as f32);
        }
    };
    tasks::run_on(chunks(0..values.count(), CHUNK), |variables| values.span(variables), [&mut relative], of_variables);
    relative
}

/// A word for each slot, variable by variable.
pub(crate) fn by_link<T: Pod + Send>(graph: &Graph, word: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (offsets, links) = graph.list_links();
    let mut words = bytemuck::zeroed_vec(offsets.total());
    let of_links = |own: Range<usize>, [out]: [&mut [T]; 1]| {
        out.iter_mut().zip(&links[own]).for_each(|(out, &link)| *out = word(graph.slot(link)));
    };
    tasks::run_on(chunks(0..links.len(), WORTH_A_TASK), |links| links, [&mut words], of_links);
    words
}

pub(crate) fn narrow(values: &[f64]) -> Vec<f32> {
    values.par_iter().with_min_len(WORTH_A_TASK).map(|&value| value as f32).collect()
}

pub(crate) fn widen(values: &[f32]) -> Vec<f64> {
    values.par_iter().with_min_len(WORTH_A_TASK).map(|&value| f64::from(value)).collect()
}

/// The edge step of the ADMM:  a += pull (λ + ρ (log q - u) - a),  then  λ -= ρ (u - log q).
#[derive(Clone, Copy)]
pub(crate) struct EdgeStep {
    pub penalty: f32,
    pub pull: f32,
    pub alpha: f32,
}

impl EdgeStep {
    /// The coefficients of the next iteration. This also advances `alpha`.
    pub fn next(step: &Step, alpha: &mut f64, arity: usize) -> Self {
        *alpha = step.next_alpha(*alpha, arity);
        let pull = 1.0 / (1.0 + arity as f64 * step.penalty);
        Self { penalty: step.penalty as f32, pull: pull as f32, ..Self::still(*alpha) }
    }

    /// A step that only recomputes u. It runs the same code as a real one, so a resumed run matches to the bit.
    pub fn still(alpha: f64) -> Self {
        // Even at α = 0, α times the cost of a forbidden entry must rule it out.
        Self { penalty: 0.0, pull: 0.0, alpha: alpha.max(1e-20) as f32 }
    }
}

/// The coefficients of a relaxed sweep.
#[derive(Clone, Copy)]
pub(crate) struct Relaxation {
    pub rate: f32,
    pub least_strength: f32,
    pub anticipation: f32,
}

impl Relaxation {
    pub fn of(step: &Step) -> Self {
        Self {
            rate: step.relaxation as f32,
            least_strength: step.least_strength as f32,
            anticipation: step.anticipation as f32,
        }
    }

    /// The fraction of its old log belief that a variable keeps.
    #[inline(always)]
    pub fn kept(self, degree: usize, strength: f32) -> f32 {
        let inertia = self.rate * ((degree - 1) as f32).min(strength.max(self.least_strength));
        inertia / (inertia + 1.0)
    }
}

/// Each variable's strength, if the update has any use for it.
pub(crate) fn strengths(factor_graph: &FactorGraph, update: Update) -> Vec<f32> {
    if update == Update::Sweep { crate::engine::strengths(factor_graph) } else { Vec::new() }
}

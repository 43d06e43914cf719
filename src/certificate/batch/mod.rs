//! The certificates of several instances of a batch at once, one in each lane of f64.

mod general;
mod spins;

use std::sync::Arc;

use fearless_simd::prelude::*;

use super::{Certificate, HUB_DEGREE};
use crate::engine::{Form, LaneBits, Listing, Residuals};
use crate::math;
use crate::model::{FactorGraph, Tables};
use crate::presolve::{Beliefs, Detail, FactorBeliefs};
use crate::simd::{Doubles, WIDTH, exp, ln, with_simd};

/// Stands for an infinite cost, so that a belief of 0 times it is 0.
const FORBIDDEN: f64 = 1e30;
type Row = [f64; WIDTH];

pub(crate) struct Certified {
    pub certificate: Certificate,
    pub beliefs: Beliefs,
    /// Whether the likeliest states break no hard factor.
    pub is_feasible: bool,
}

pub(crate) struct Certifier<'a> {
    listing: &'a Listing,
    form: Form,
    count: usize,
    // For each state of each variable:
    costs: Vec<Row>,
    log_beliefs: Vec<Row>,
    beliefs: Vec<Row>,
    /// c + Σ λ, and -c + Σ m.
    stress: Vec<Row>,
    incoming: Vec<Row>,
    messages: Vec<Row>,
    // For each listed entry:
    table_costs: Vec<Row>,
    weights: Vec<Row>,
    allowed: Vec<LaneBits>,
    /// Each lane's tables, with what their listing leaves out.
    tables: [Option<(Arc<Tables>, f64)>; WIDTH],
    constants: Row,
    // For each value of the factor in hand; with spins, for each slot:
    inputs: Vec<Row>,
    multipliers: Vec<Row>,
    marginals: Vec<Row>,
    /// The factors' beliefs, or nothing if they are not wanted.
    factor_beliefs: Vec<Row>,
}

struct Totals<S: Simd> {
    primal: Doubles<S>,
    dual: Doubles<S>,
    /// The message gap, and that at hubs.
    gaps: [Doubles<S>; 2],
    energy: Doubles<S>,
    entropy: Doubles<S>,
    log_z: Doubles<S>,
}

impl<S: Simd> Totals<S> {
    #[inline(always)]
    fn add_gap(&mut self, difference: Doubles<S>, degree: usize) {
        for gap in &mut self.gaps[..if degree > HUB_DEGREE { 2 } else { 1 }] {
            *gap = gap.max(difference.abs());
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, row: &Row) -> Doubles<S> {
    Doubles::simd_from(simd, *row)
}

#[inline(always)]
fn add_to<S: Simd>(row: &mut Row, term: Doubles<S>) {
    *row = (load(term.simd, row) + term).to_array();
}

/// Shifts `logs` so that their exponentials sum to 1, and sets `probabilities` to those.
#[inline(always)]
fn normalise<S: Simd>(simd: S, logs: &mut [Row], probabilities: &mut [Row]) {
    if let [first, second] = logs {
        // One exponential will do.
        let odds = load(simd, second) - load(simd, first);
        let lower = exp(-odds.abs());
        let log_sum = ln(lower + 1.0);
        let likelier = Doubles::splat(simd, 1.0) / (lower + 1.0);
        *first = ((-odds).min(0.0) - log_sum).to_array();
        *second = (odds.min(0.0) - log_sum).to_array();
        probabilities[0] = odds.simd_gt(0.0).select(lower * likelier, likelier).to_array();
        probabilities[1] = odds.simd_gt(0.0).select(likelier, lower * likelier).to_array();
        return;
    }
    let mut top = Doubles::splat(simd, f64::MIN);
    for log in &*logs {
        top = top.max(load(simd, log));
    }
    let mut sum = Doubles::splat(simd, 0.0);
    for (log, probability) in logs.iter_mut().zip(&mut *probabilities) {
        add_to(log, -top);
        *probability = exp(load(simd, log)).to_array();
        sum += load(simd, probability);
    }
    let log_sum = ln(sum);
    for (log, probability) in logs.iter_mut().zip(probabilities) {
        add_to(log, -log_sum);
        *probability = (load(simd, probability) / sum).to_array();
    }
}

fn set_lane(rows: &mut [Row], lane: usize, values: impl IntoIterator<Item = f64>) {
    rows.iter_mut().zip(values).for_each(|(row, value)| row[lane] = value);
}

fn lane_of(rows: &[Row], lane: usize) -> Vec<f64> {
    rows.iter().map(|row| row[lane]).collect()
}

impl<'a> Certifier<'a> {
    pub fn new(listing: &'a Listing, form: Form, detail: Detail) -> Self {
        let graph = &listing.factor_graph.graph;
        let rows = |count: usize| vec![[1.0; WIDTH]; count];
        let longest = match form {
            Form::Full => graph.factor_values.longest().max(graph.values.longest()),
            Form::LogOdds => graph.slots.total(),
        };
        Self {
            listing,
            form,
            count: 0,
            costs: rows(graph.values.total()),
            log_beliefs: rows(graph.values.total()),
            beliefs: rows(graph.values.total()),
            stress: rows(graph.values.total()),
            incoming: rows(graph.values.total()),
            messages: rows(form.slot_span(graph, 0..graph.factors()).len()),
            table_costs: rows(listing.entries()),
            weights: rows(listing.entries()),
            allowed: vec![0; listing.entries()],
            tables: Default::default(),
            constants: [0.0; WIDTH],
            inputs: rows(longest),
            multipliers: rows(longest),
            marginals: rows(longest),
            factor_beliefs: rows(if detail == Detail::VariablesAndFactors {
                listing.factor_graph.entries()
            } else {
                0
            }),
        }
    }

    pub fn is_full(&self) -> bool {
        self.count == WIDTH
    }

    /// Takes an instance, with its log beliefs and the weights of its messages; in log-odds, with their ratios.
    pub fn push(&mut self, instance: &FactorGraph, [log_beliefs, messages]: [impl Iterator<Item = f32>; 2]) {
        let lane = self.count;
        self.count += 1;
        set_lane(&mut self.costs, lane, instance.unary.iter().map(|cost| cost.min(FORBIDDEN)));
        match self.form {
            Form::Full => set_lane(&mut self.log_beliefs, lane, log_beliefs.map(f64::from)),
            Form::LogOdds => {
                for ([down, up], odds) in self.log_beliefs.as_chunks_mut().0.iter_mut().zip(log_beliefs) {
                    down[lane] = f64::from(-odds).min(0.0);
                    up[lane] = f64::from(odds).min(0.0);
                }
            }
        }
        if instance.unary.survey().has_infinite {
            let states = self.log_beliefs.iter_mut().zip(&instance.unary[..]);
            states.filter(|(_, cost)| **cost == f64::INFINITY).for_each(|(log, _)| log[lane] = -FORBIDDEN);
        }
        set_lane(&mut self.messages, lane, messages.map(f64::from));
        let known = self.tables[lane].take().filter(|(tables, _)| Arc::ptr_eq(tables, &instance.tables));
        let (tables, constant) = known.unwrap_or_else(|| {
            let listed = self.listing.costs_of(instance);
            set_lane(&mut self.table_costs, lane, listed.costs.iter().map(|cost| cost.min(FORBIDDEN)));
            set_lane(&mut self.weights, lane, listed.weights.iter().copied());
            listed.mark_allowed(lane, &mut self.allowed);
            (instance.tables.clone(), listed.constant)
        });
        self.constants[lane] = instance.constant + constant;
        self.tables[lane] = Some((tables, constant));
    }

    /// The certificates of the instances that were pushed, in order. The certifier is then empty.
    pub fn certify(&mut self) -> Vec<Certified> {
        let certificates = with_simd!(simd => self.certify_lanes(simd));
        let factor_graph = &self.listing.factor_graph;
        let count = std::mem::take(&mut self.count);
        let marginals: Vec<Vec<f64>> = (0..count).map(|lane| lane_of(&self.beliefs, lane)).collect();
        let mut feasible = LaneBits::MAX;
        if self.tables.iter().flatten().any(|(tables, _)| tables.forbid_any()) {
            let mut chosen = vec![0; self.beliefs.len()];
            for (lane, marginals) in marginals.iter().enumerate() {
                for states in factor_graph.graph.values.ranges() {
                    chosen[states.start + math::likeliest(&marginals[states])] |= 1 << lane;
                }
            }
            feasible = self.listing.feasible(feasible, &chosen, &self.allowed);
        }
        let extents = (!self.factor_beliefs.is_empty()).then(|| FactorBeliefs::zeros(factor_graph).extents);
        let certified = |(lane, variables): (usize, Vec<f64>)| {
            let factors = extents.clone().map(|extents| FactorBeliefs {
                extents,
                values: lane_of(&self.factor_beliefs, lane),
                ..FactorBeliefs::default()
            });
            Certified {
                certificate: certificates[lane].join(Certificate::of_constant(self.constants[lane])),
                beliefs: Beliefs { variables, factors },
                is_feasible: feasible >> lane & 1 == 1,
            }
        };
        marginals.into_iter().enumerate().map(certified).collect()
    }

    #[inline(always)]
    fn certify_lanes<S: Simd>(&mut self, simd: S) -> [Certificate; WIDTH] {
        let graph = &self.listing.factor_graph.graph;
        for states in graph.values.ranges() {
            normalise(simd, &mut self.log_beliefs[states.clone()], &mut self.beliefs[states]);
        }
        let zero = Doubles::splat(simd, 0.0);
        let mut totals = Totals { primal: zero, dual: zero, gaps: [zero; 2], energy: zero, entropy: zero, log_z: zero };
        match self.form {
            Form::Full => self.add_all(&mut totals),
            Form::LogOdds => self.add_spins(&mut totals),
        }
        // Rounding can leave a sum of divergences just below 0.
        let residual = |sum: f64| sum.abs();
        std::array::from_fn(|lane| Certificate {
            residuals: Residuals {
                primal: residual(totals.primal[lane]),
                dual: residual(totals.dual[lane]),
                largest_multiplier: 0.0,
            },
            message_gap: totals.gaps[0][lane],
            hub_gap: totals.gaps[1][lane],
            energy: totals.energy[lane],
            entropy: totals.entropy[lane],
            log_z: totals.log_z[lane],
        })
    }
}

//! An engine's state, in terms that every other engine, the certificate and checkpoints can read.
//!
//! It is the log beliefs log q, the multipliers λ, and the potentials a that give the factor
//! beliefs log Q = norm(-α C + Σ a). Message-passing solvers have α = 1 and a = λ = log q - m.
//! Slots are read a range of factors at a time, so that a large state is never copied whole.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Problem, SpinTable};
use crate::hermitian::Spectrum;
use crate::model::{CHUNK, FactorGraph, Graph, Kind, chunks};
use crate::tasks;

const LEAST_WARM_PROBABILITY: f64 = 1e-4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Form {
    /// A value per state, up to a constant per vector.
    Full,
    /// One number per variable or slot. Slots leave out their table's tilt (see `SpinTable`).
    LogOdds,
}

impl Form {
    /// Log beliefs in this form, as a value per state.
    pub fn full_logs(self, logs: Vec<f64>) -> Vec<f64> {
        match self {
            Self::Full => logs,
            Self::LogOdds => logs.into_iter().flat_map(spread).collect(),
        }
    }

    pub fn belief_span(self, graph: &Graph, variables: Range<usize>) -> Range<usize> {
        match self {
            Self::Full => graph.values.span(variables),
            Self::LogOdds => variables,
        }
    }

    pub fn slot_span(self, graph: &Graph, factors: Range<usize>) -> Range<usize> {
        match self {
            Self::Full => graph.factor_values.span(factors),
            Self::LogOdds => graph.slots.span(factors),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SlotArray {
    Multipliers,
    Potentials,
    Messages,
}

pub(crate) trait Slots: Sync {
    /// A field that the state holds, for these factors, in the state's form.
    fn read(&self, field: SlotArray, factors: Range<usize>) -> Vec<f64>;
}

impl<F: Fn(SlotArray, Range<usize>) -> Vec<f64> + Sync> Slots for F {
    fn read(&self, field: SlotArray, factors: Range<usize>) -> Vec<f64> {
        self(field, factors)
    }
}

pub(crate) struct State<'a> {
    pub form: Form,
    pub alpha: f64,
    /// Whether every value is exactly an f32.
    pub single: bool,
    /// Whether every value is known to be 0.
    pub is_zero: bool,
    /// Messages; or multipliers, with or without potentials.
    pub fields: Vec<SlotArray>,
    /// An engine may keep these, for the next state that it is asked for.
    pub log_beliefs: Arc<Vec<f64>>,
    pub slots: Box<dyn Slots + 'a>,
}

impl<'a> State<'a> {
    /// The paper's start: uniform beliefs and no multipliers.
    pub fn uniform(factor_graph: &'a FactorGraph) -> Self {
        Self::zero(factor_graph, Form::Full)
    }

    /// Uniform beliefs. In log-odds, the multipliers just undo the tables' tilts.
    pub fn zero(factor_graph: &'a FactorGraph, form: Form) -> Self {
        let graph = &factor_graph.graph;
        let zeros = move |_, factors| vec![0.0; form.slot_span(graph, factors).len()];
        Self {
            form,
            is_zero: true,
            ..Self::start(vec![0.0; form.belief_span(graph, 0..graph.variables()).len()], zeros)
        }
    }

    /// Whether an engine with this form can take the state over by clearing its arrays.
    pub fn is_zero_in(&self, factor_graph: &FactorGraph, form: Form) -> bool {
        self.is_zero && (form == self.form || SpinTable::are_level(factor_graph))
    }

    /// Factors that agree with these beliefs, and multipliers that hold them in place but for the costs.
    pub fn from_beliefs(problem: &'a Problem, log_beliefs: Vec<f64>) -> Self {
        let graph = &problem.graph;
        let mut degrees = graph.degrees();
        problem.subdomain.halo.refresh(&mut degrees);
        let copy = log_beliefs.clone();
        Self::start(log_beliefs, move |field, factors| {
            let mut values = Vec::new();
            graph.for_each_scope(factors, |_, scope| {
                for variable in scope.iter().map(|&variable| variable as usize) {
                    let fraction =
                        if field == SlotArray::Potentials { 1.0 } else { 1.0 - 1.0 / f64::from(degrees[variable]) };
                    values.extend(copy[graph.values.range(variable)].iter().map(|log| fraction * log));
                }
            });
            values
        })
    }

    /// A warm start from probabilities or density matrices, with no state ruled out for good.
    pub fn from_marginals(problem: &'a Problem, marginals: &[f64]) -> Self {
        let log = |probability: f64| probability.max(LEAST_WARM_PROBABILITY).ln();
        let logs = match problem.kind {
            Kind::Classical => marginals.iter().map(|&probability| log(probability)).collect(),
            Kind::Quantum => {
                problem.graph.values.ranges().flat_map(|site| Spectrum::of(&marginals[site]).map(log)).collect()
            }
        };
        Self::from_beliefs(problem, logs)
    }

    fn start(log_beliefs: Vec<f64>, slots: impl Slots + 'a) -> Self {
        let fields = vec![SlotArray::Multipliers, SlotArray::Potentials];
        Self {
            form: Form::Full,
            alpha: 0.0,
            single: false,
            is_zero: false,
            fields,
            log_beliefs: log_beliefs.into(),
            slots: Box::new(slots),
        }
    }

    /// A state that an engine holds in f32, in a layout of its own.
    pub fn in_single(
        form: Form,
        alpha: f64,
        fields: &[SlotArray],
        log_beliefs: impl Into<Arc<Vec<f64>>>,
        slots: impl Slots + 'a,
    ) -> Self {
        Self {
            form,
            alpha,
            single: true,
            is_zero: false,
            fields: fields.to_vec(),
            log_beliefs: log_beliefs.into(),
            slots: Box::new(slots),
        }
    }

    /// A state held as one array per field.
    pub fn in_arrays<T: Copy + Into<f64> + Sync + 'a>(
        graph: Arc<Graph>,
        form: Form,
        alpha: f64,
        log_beliefs: impl Into<Arc<Vec<f64>>>,
        arrays: Vec<(SlotArray, Cow<'a, [T]>)>,
    ) -> Self {
        let fields = arrays.iter().map(|(field, _)| *field).collect();
        let slots = move |wanted: SlotArray, factors: Range<usize>| {
            let span = form.slot_span(&graph, factors);
            let array = arrays.iter().filter(|(field, _)| *field == wanted);
            array
                .map(|(_, values)| values[span.clone()].iter().map(|&value| value.into()).collect())
                .next()
                .unwrap_or_default()
        };
        Self {
            form,
            alpha,
            single: size_of::<T>() == 4,
            is_zero: false,
            fields,
            log_beliefs: log_beliefs.into(),
            slots: Box::new(slots),
        }
    }

    /// A copy that outlives its engine.
    pub fn detach(self, factor_graph: &FactorGraph) -> State<'static> {
        if self.single { self.copy(factor_graph, |value| value as f32) } else { self.copy(factor_graph, |value| value) }
    }

    /// The bytes that `detach` takes.
    pub fn bytes(&self, graph: &Graph) -> usize {
        self.fields.len() * self.form.slot_span(graph, 0..graph.factors()).len() * if self.single { 4 } else { 8 }
    }

    fn copy<T>(self, factor_graph: &FactorGraph, narrow: fn(f64) -> T) -> State<'static>
    where
        T: Copy + Default + Into<f64> + Send + Sync + 'static,
    {
        let array = |&field: &SlotArray| (field, Cow::Owned(self.read_all(factor_graph, field, self.form, narrow)));
        let arrays = self.fields.iter().map(array).collect();
        State::in_arrays(factor_graph.graph.clone(), self.form, self.alpha, self.log_beliefs, arrays)
    }

    pub fn has_potentials(&self) -> bool {
        self.fields.contains(&SlotArray::Potentials)
    }

    /// Any field in any form, whichever the state holds.
    pub fn read(&self, factor_graph: &FactorGraph, field: SlotArray, form: Form, factors: Range<usize>) -> Vec<f64> {
        let values = self.in_own_form(&factor_graph.graph, field, factors.clone());
        if form == self.form {
            return values;
        }
        let weight = match field {
            SlotArray::Multipliers => 1.0,
            SlotArray::Potentials => self.alpha,
            SlotArray::Messages => -1.0,
        };
        let mut converted = Vec::with_capacity(4 * factors.len());
        for (at, table) in SpinTable::read(factor_graph, factors).into_iter().enumerate() {
            for (place, tilt) in table.tilts.into_iter().enumerate() {
                let slot = 2 * at + place;
                match form {
                    Form::LogOdds => converted.push(values[2 * slot + 1] - values[2 * slot] - weight * tilt),
                    Form::Full => converted.extend(spread(values[slot] + weight * tilt)),
                }
            }
        }
        converted
    }

    /// Reads the values of all factors, in parallel.
    pub fn read_all<T: Copy + Default + Send>(
        &self,
        factor_graph: &FactorGraph,
        field: SlotArray,
        form: Form,
        narrow: impl Fn(f64) -> T + Sync,
    ) -> Vec<T> {
        let graph = &factor_graph.graph;
        let mut values = vec![T::default(); form.slot_span(graph, 0..graph.factors()).len()];
        tasks::run_on(
            chunks(0..graph.factors(), CHUNK),
            |factors| form.slot_span(graph, factors),
            [&mut values],
            |factors, [out]| {
                out.iter_mut()
                    .zip(self.read(factor_graph, field, form, factors))
                    .for_each(|(out, value)| *out = narrow(value))
            },
        );
        values
    }

    fn in_own_form(&self, graph: &Graph, field: SlotArray, factors: Range<usize>) -> Vec<f64> {
        if self.fields.contains(&field) {
            return self.slots.read(field, factors);
        }
        if field == SlotArray::Potentials {
            return self.in_own_form(graph, SlotArray::Multipliers, factors);
        }
        // Multipliers and messages add up to the log beliefs.
        let mut values = self.slots.read(self.fields[0], factors.clone());
        let mut at = 0;
        for variable in graph.members_of(factors).iter().map(|&variable| variable as usize) {
            for belief in &self.log_beliefs[self.form.belief_span(graph, variable..variable + 1)] {
                values[at] = belief - values[at];
                at += 1;
            }
        }
        values
    }

    pub fn beliefs_as(&self, form: Form) -> Cow<'_, [f64]> {
        match form {
            _ if form == self.form => Cow::Borrowed(&self.log_beliefs),
            Form::LogOdds => Cow::Owned(
                self.log_beliefs.par_chunks_exact(2).with_min_len(16 * CHUNK).map(|pair| pair[1] - pair[0]).collect(),
            ),
            Form::Full => self.log_beliefs.iter().flat_map(|&log_odds| spread(log_odds)).collect(),
        }
    }
}

/// Two logs with these log-odds, the larger of them 0.
fn spread(log_odds: f64) -> [f64; 2] {
    if log_odds > 0.0 { [-log_odds, 0.0] } else { [0.0, log_odds] }
}

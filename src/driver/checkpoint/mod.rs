//! Saving a run, and taking it up again.
//!
//! The saved state belongs to what presolve left. If presolve now leaves something else, the run goes on
//! from the saved beliefs, which the file places among the user's own states.

mod file;
mod fingerprint;
mod header;

use std::ops::Range;
use std::path::Path;

pub(crate) use file::check_target;
use file::{Reader, damaged};
use fingerprint::Fingerprint;
use header::{Header, StoredArray, StoredCore, StoredCourse};

use super::Controller;
use crate::engine::{CHUNK, Form, Problem, SlotArray, State};
use crate::error::{Result, fail};
use crate::math;
use crate::model::{FactorGraph, chunks};
use crate::monitor::{Measurement, Monitor};
use crate::presolve::{Halt, HugeCosts, Presolved, Rules};
use crate::watch::Watch;

/// How far a run has come, besides its state.
pub(crate) struct Record {
    pub controller: Controller,
    pub history: Vec<Measurement>,
    /// Whether it has converged, with nothing more to try.
    pub is_finished: bool,
}

/// How much of a saved state could be used.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Carried {
    Whole,
    BeliefsOnly,
}

/// The checkpoints of one posed model.
pub(crate) struct Checkpoints<'a> {
    posed: &'a FactorGraph,
    presolved: &'a Presolved,
    model: Fingerprint,
    core: StoredCore,
}

/// The core's states among the model's, as runs.
fn kept_states(posed: &FactorGraph, presolved: &Presolved) -> Vec<[usize; 2]> {
    let all = posed.unary.len();
    if !presolved.is_restructured() {
        return vec![[0, all]];
    }
    let kept = presolved.lower((0..all).collect());
    kept.chunk_by(|a, b| a + 1 == *b).map(|run| [run[0], run[0] + run.len()]).collect()
}

impl<'a> Checkpoints<'a> {
    pub fn of(posed: &'a FactorGraph, presolved: &'a Presolved) -> Self {
        let model = Fingerprint::of(posed);
        let fingerprint =
            if presolved.has_changed_anything() { Fingerprint::of(&presolved.core) } else { model.clone() };
        Self { posed, presolved, model, core: StoredCore { fingerprint, states: kept_states(posed, presolved) } }
    }

    pub fn write(&self, path: &Path, record: &Record, state: &State, monitor: &Monitor) -> Result<()> {
        let core = &self.presolved.core;
        let factors = 0..core.graph.factors();
        let mut fields = vec![StoredArray::Multipliers];
        fields.extend(state.has_potentials().then_some(StoredArray::Potentials));
        let header = Header {
            model: self.model.clone(),
            core: Some(self.core.clone()),
            finished: record.is_finished,
            course: StoredCourse::of(&record.controller),
            history: record.history.iter().map(Into::into).collect(),
            form: state.form.into(),
            alpha: state.alpha,
            value_bytes: if state.single { 4 } else { 8 },
            belief_values: state.log_beliefs.len(),
            slot_values: state.form.slot_span(&core.graph, factors.clone()).len(),
            fields,
        };
        monitor.begin("saving", header.fields.len() * factors.len());
        let slots = header.fields.iter().flat_map(|&array| {
            chunks(factors.clone(), CHUNK).map(move |factors| {
                monitor.advance(factors.len());
                state.read(core, array.into(), state.form, factors)
            })
        });
        file::write(path, &header, state.log_beliefs.chunks(CHUNK).map(<[f64]>::to_vec).chain(slots))
    }

    /// Checks the whole file, and then lends its contents to `take`.
    pub fn read<T>(
        &self,
        path: &Path,
        problem: &Problem,
        take: impl FnOnce(Record, &State, Carried) -> Result<T>,
    ) -> Result<T> {
        let reader = Reader::open(path)?;
        let opened = self.record(&reader.header).and_then(|record| Ok((record, self.state(&reader, problem)?)));
        let (record, (state, carried)) = opened.map_err(|error| error.at(path.display()))?;
        let taken = take(record, &state, carried);
        reader.finish().and(taken)
    }

    fn record(&self, header: &Header) -> Result<Record> {
        if header.model != self.model {
            fail!(
                Input,
                "the checkpoint is from another model, or from this one with other evidence or another temperature"
            );
        }
        Ok(Record {
            controller: header.course.restore().ok_or_else(damaged)?,
            history: header.history.iter().map(Into::into).collect(),
            is_finished: header.finished,
        })
    }

    fn state<'b>(&self, reader: &'b Reader, problem: &'b Problem) -> Result<(State<'b>, Carried)> {
        let header = &reader.header;
        let form = Form::from(header.form);
        let log_beliefs = reader.values(0..header.belief_values);
        let is_same_core = match &header.core {
            Some(core) => *core == self.core,
            None => !self.presolved.has_changed_huge_costs(),
        };
        if !is_same_core || ![Form::Full, problem.form].contains(&form) {
            let marginals = self.spread_over_model(header, &form.full_logs(log_beliefs))?;
            return Ok((State::from_marginals(problem, &self.presolved.lower(marginals)), Carried::BeliefsOnly));
        }
        let graph = &problem.graph;
        let belief_values = form.belief_span(graph, 0..graph.variables()).len();
        if header.belief_values != belief_values
            || header.slot_values != form.slot_span(graph, 0..graph.factors()).len()
        {
            return Err(damaged());
        }
        let slots = move |array: SlotArray, factors: Range<usize>| {
            let start = header.belief_values + usize::from(array == SlotArray::Potentials) * header.slot_values;
            let span = form.slot_span(graph, factors);
            reader.values(start + span.start..start + span.end)
        };
        let state = State {
            form,
            alpha: header.alpha,
            is_zero: false,
            single: header.value_bytes == 4,
            fields: header.fields.iter().map(|&array| array.into()).collect(),
            log_beliefs,
            slots: Box::new(slots),
        };
        Ok((state, Carried::Whole))
    }

    /// The saved beliefs as marginals of the posed model. A variable that the old core did not have is uniform.
    fn spread_over_model(&self, header: &Header, logs: &[f64]) -> Result<Vec<f64>> {
        let runs = match &header.core {
            Some(core) => core.states.clone(),
            None => self.kept_by_version_1()?,
        };
        let mut costs = vec![f64::INFINITY; self.posed.unary.len()];
        let mut rest = logs;
        for [start, end] in runs {
            let run = costs.get_mut(start..end).ok_or_else(damaged)?;
            let own = rest.split_off(..run.len()).ok_or_else(damaged)?;
            run.iter_mut().zip(own).for_each(|(cost, log)| *cost = -log);
        }
        let marginal = |states: Range<usize>| {
            let is_known = math::least(&costs[states.clone()]).is_finite();
            if is_known { math::boltzmann(&costs[states]) } else { vec![1.0 / states.len() as f64; states.len()] }
        };
        Ok(self.posed.graph.values.ranges().flat_map(marginal).collect())
    }

    /// Version 1 does not list the core's states, so the presolve of its time is run again.
    fn kept_by_version_1(&self) -> Result<Vec<[usize; 2]>> {
        match Presolved::new(self.posed, Rules { huge_costs: HugeCosts::Kept, ..Rules::USUAL }, &Watch::default()) {
            Ok(presolved) => Ok(kept_states(self.posed, &presolved)),
            Err(Halt::Failed(error)) => Err(error),
            Err(Halt::NoStateFor(_) | Halt::NoJointState(_)) => Err(damaged()),
        }
    }
}

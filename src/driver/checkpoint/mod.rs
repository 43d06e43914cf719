//! Saving a run, and taking it up again.
//!
//! The saved state belongs to what presolve left. If presolve now leaves something else, the run goes on
//! from the saved beliefs, which the file places among the user's own states.

mod file;
mod fingerprint;
mod header;
mod layout;

use std::ops::Range;
use std::path::Path;

pub(crate) use file::check_target;
use file::{Reader, damaged};
use fingerprint::Fingerprint;
use header::{Header, StoredArray, StoredCore, StoredCourse};

use layout::{Layout, lengths};
use serde::{Deserialize, Serialize};

use super::Controller;
use crate::engine::{CHUNK, Form, Problem, SlotArray, State};
use crate::error::{Result, fail};
use crate::math;
use crate::model::{FactorGraph, Offsets, chunks};
use crate::monitor::{Measurement, Monitor};
use crate::partition::{Placement, Subdomain};
use crate::presolve::{Halt, HugeCosts, Presolved, Rules};
use crate::watch::Watch;

/// How far a run has come, besides its state.
pub(crate) struct RunRecord {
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

/// The checkpoints of one posed model. Its encoding is for other ranks, and is never stored.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Checkpoints<'a> {
    model: Fingerprint,
    core: StoredCore,
    has_changed_huge_costs: bool,
    /// Where this process has the whole model.
    #[serde(skip)]
    whole: Option<Whole<'a>>,
}

#[derive(Clone, Copy)]
struct Whole<'a> {
    posed: &'a FactorGraph,
    presolved: &'a Presolved,
}

/// The core's states among the model's, as runs.
fn kept_states(all: usize, presolved: &Presolved) -> Vec<[usize; 2]> {
    if !presolved.is_restructured() {
        return vec![[0, all]];
    }
    let kept = presolved.lower((0..all).collect());
    kept.chunk_by(|a, b| a + 1 == *b).map(|run| [run[0], run[0] + run.len()]).collect()
}

impl<'a> Checkpoints<'a> {
    /// `subdomain` is that of the posed model.
    pub fn of(posed: &'a FactorGraph, presolved: &'a Presolved, subdomain: &Subdomain) -> Self {
        let model = Fingerprint::of(posed, subdomain);
        let fingerprint = match subdomain.ranks().any(presolved.has_changed_anything()) {
            true if presolved.is_restructured() => {
                Fingerprint::of(&presolved.core, &Subdomain::whole(&presolved.core.graph))
            }
            true => Fingerprint::of(&presolved.core, subdomain),
            false => model.clone(),
        };
        Self {
            model,
            core: StoredCore { fingerprint, states: kept_states(subdomain.whole.values, presolved) },
            has_changed_huge_costs: presolved.has_changed_huge_costs(),
            whole: Some(Whole { posed, presolved }),
        }
    }

    pub fn write(
        &self,
        path: &Path,
        problem: &Problem,
        record: &RunRecord,
        state: &State,
        monitor: &Monitor,
    ) -> Result<()> {
        let subdomain = &problem.subdomain;
        let [belief_values, slot_values] = lengths(subdomain, state.form);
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
            belief_values,
            slot_values,
            fields,
        };
        monitor.begin("saving", header.fields.len() * subdomain.owned_factors.len());
        let in_pieces = |placement: &Placement, items: &Range<usize>, values: &Offsets| {
            let runs = placement.in_order(items.clone(), values).into_iter();
            runs.flat_map(|run| chunks(run.local, CHUNK))
                .flat_map(|items| placement.runs(items, values))
                .collect::<Vec<_>>()
        };
        let of_beliefs = Layout::of_beliefs(problem, state.form);
        let beliefs = in_pieces(&subdomain.variables, &subdomain.owned, of_beliefs.values).into_iter().map(|run| {
            (of_beliefs.span(&run).start, state.log_beliefs[state.form.belief_span(&problem.graph, run.local)].to_vec())
        });
        let of_slots = &Layout::of_slots(problem, state.form);
        let factors = in_pieces(&subdomain.factors, &subdomain.owned_factors, of_slots.values);
        let slots = header.fields.iter().enumerate().flat_map(|(number, &array)| {
            factors.iter().map(move |run| {
                monitor.advance(run.local.len());
                let values = state.read(problem, array.into(), state.form, run.local.clone());
                (belief_values + number * slot_values + of_slots.span(run).start, values)
            })
        });
        file::write(path, &header, beliefs.chain(slots), subdomain.ranks())
    }

    /// Checks the whole file, and then lends its contents to `take`.
    pub fn read<T>(
        &self,
        path: &Path,
        problem: &Problem,
        take: impl FnOnce(RunRecord, &State, Carried) -> Result<T>,
    ) -> Result<T> {
        let reader = Reader::open(path, problem.subdomain.ranks())?;
        let opened = self.record(&reader.header).and_then(|record| Ok((record, self.state(&reader, problem)?)));
        let (record, (state, carried)) = opened.map_err(|error| error.at(path.display()))?;
        let taken = take(record, &state, carried);
        reader.finish().and(taken)
    }

    fn record(&self, header: &Header) -> Result<RunRecord> {
        if header.model != self.model {
            fail!(
                Input,
                "the checkpoint is from another model, or from this one with other evidence or another temperature"
            );
        }
        Ok(RunRecord {
            controller: header.course.restore().ok_or_else(damaged)?,
            history: header.history.iter().map(Into::into).collect(),
            is_finished: header.finished,
        })
    }

    fn state<'b>(&self, reader: &'b Reader, problem: &'b Problem) -> Result<(State<'b>, Carried)> {
        let header = &reader.header;
        let form = Form::from(header.form);
        let Problem { factor_graph, subdomain, .. } = problem;
        let is_same_core = header.core.as_ref().map_or(!self.has_changed_huge_costs, |core| *core == self.core);
        if !is_same_core || ![Form::Full, problem.form].contains(&form) {
            let Some(whole) = self.whole.filter(|_| subdomain.is_whole()) else {
                fail!(Unsupported, "it is of the model as simplified in another way; resume it once in one process");
            };
            let marginals = whole.spread_over_model(header, &form.full_logs(reader.values(0..header.belief_values)))?;
            return Ok((State::from_marginals(problem, &whole.presolved.lower(marginals)), Carried::BeliefsOnly));
        }
        if [header.belief_values, header.slot_values] != lengths(subdomain, form) {
            return Err(damaged());
        }
        let read = move |placement: &Placement, items: Range<usize>, layout: Layout, start: usize| {
            let spans = placement.runs(items, layout.values).map(|run| layout.span(&run));
            let mut runs = spans.map(|span| reader.values(start + span.start..start + span.end));
            let mut values = runs.next().unwrap_or_default();
            values.extend(runs.flatten());
            values
        };
        let log_beliefs =
            read(&subdomain.variables, 0..factor_graph.graph.variables(), Layout::of_beliefs(problem, form), 0);
        let slots = move |array: SlotArray, factors: Range<usize>| {
            let start = header.belief_values + usize::from(array == SlotArray::Potentials) * header.slot_values;
            read(&subdomain.factors, factors, Layout::of_slots(problem, form), start)
        };
        let state = State {
            form,
            alpha: header.alpha,
            is_zero: false,
            single: header.value_bytes == 4,
            fields: header.fields.iter().map(|&array| array.into()).collect(),
            log_beliefs: log_beliefs.into(),
            slots: Box::new(slots),
        };
        Ok((state, Carried::Whole))
    }
}

impl Whole<'_> {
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
            Ok(presolved) => Ok(kept_states(self.posed.unary.len(), &presolved)),
            Err(Halt::Failed(error)) => Err(error),
            Err(Halt::NoStateFor(_) | Halt::NoJointState(_)) => Err(damaged()),
        }
    }
}

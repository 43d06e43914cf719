//! Where a model's values lie in a part's buffers, and moving them there and back.

use std::ops::Range;
use std::sync::Arc;

use super::Gpu;
use super::buffers::BufferId;
use super::device_part::DevicePart;
use super::host_copy::{HostCopy, Spare};
use crate::backends::layout::{self, band, qubits};
use crate::engine::{CHUNK, Form, Problem, SlotArray, State};
use crate::error::Result;
use crate::model::chunks;
use crate::partition::{Part, Shape};
use crate::tasks::{self, Scatter};

/// The host's copy of an engine's state: the log beliefs, and each part's slot arrays with the part's number.
pub(super) struct StateOnHost {
    log_beliefs: Arc<Vec<f64>>,
    slots: Vec<(SlotArray, usize, HostCopy)>,
}

impl StateOnHost {
    /// Downloads what has not come yet.
    pub fn complete(&self) {
        self.slots.iter().for_each(|(.., copy)| copy.complete());
    }
}

#[derive(Clone, Copy)]
pub(super) struct Transfer<'a> {
    pub problem: &'a Problem,
    pub form: Form,
    /// See `Family::words_apart`. The messages of spins on a lattice always lie so.
    pub words_apart: Option<usize>,
    /// See `Family::message_range`.
    pub message_range: Option<f64>,
    pub parts: &'a [DevicePart],
}

impl<'a> Transfer<'a> {
    fn encode(&self, values: &[f64]) -> Vec<f32> {
        if self.problem.is_quantum() { qubits::to_bloch(values) } else { layout::narrow(values) }
    }

    fn encode_slots(&self, mut values: Vec<f64>) -> Vec<f32> {
        if let Some(range) = self.message_range {
            values.chunks_mut(self.problem.graph.values.longest()).for_each(|logs| band::bring_into_range(logs, range));
            crate::simd::take_exponentials(&mut values);
        }
        self.encode(&values)
    }

    /// Turns words that have been widened into the values that they stand for.
    fn decode(&self, words: &mut [f64]) {
        if self.problem.is_quantum() {
            words.copy_from_slice(&qubits::from_bloch(&layout::narrow(words)));
        }
    }

    /// The words of some places in a slot buffer, unless its sides lie apart.
    fn span(&self, part: &Part, places: Range<usize>) -> Range<usize> {
        match &part.shape {
            Shape::Listed { factor_graph, .. } => self.form.slot_span(&factor_graph.graph, places),
            // Every edge of a lattice takes the same room.
            Shape::Slab(_) => self.form.slot_span(&self.problem.graph, places),
        }
    }

    /// All the words of a slot buffer.
    fn all_words(&self, part: &Part) -> Range<usize> {
        self.words_apart.map_or_else(|| self.span(part, 0..part.places()), |words| 0..words * part.places())
    }

    /// Whether the factor runs fastest in a slot buffer.
    fn are_apart(&self, part: &Part, array: SlotArray) -> bool {
        self.words_apart.is_some()
            || (array == SlotArray::Messages && self.form == Form::LogOdds && matches!(part.shape, Shape::Slab(_)))
    }

    /// Sets those words of `factors` that the part has, from a copy of its buffer.
    fn read_words(&self, part: &Part, array: SlotArray, factors: Range<usize>, copy: &HostCopy, values: &mut [f64]) {
        let graph = &self.problem.graph;
        if !(self.are_apart(part, array) && graph.is_pairwise()) {
            let mut rest = (0, &[][..]);
            return self.for_each_word(part, array, factors, |at, word| {
                if word.wrapping_sub(rest.0) >= rest.1.len() {
                    rest = (word, copy.words_from(word));
                }
                values[at] = rest.1.get(word - rest.0).map_or(0.0, |&own| own.into());
            });
        }
        let (width, places) = (self.form.slot_span(graph, 0..1).len(), part.places());
        part.for_each_stretch(factors, |start, steps, first_place| {
            for word in 0..width {
                let (mut steps, mut next) = (steps.clone(), word * places + first_place);
                while steps.len() > 0
                    && let words @ [_, ..] = copy.words_from(next)
                {
                    words
                        .iter()
                        .zip(&mut steps)
                        .for_each(|(&own, step)| values[width * (start + step) + word] = own.into());
                    next += words.len();
                }
            }
        });
    }

    /// Visits those words of `factors` that the part has: each counted from the first, and its place in the buffer.
    #[inline]
    fn for_each_word(&self, part: &Part, array: SlotArray, factors: Range<usize>, mut visit: impl FnMut(usize, usize)) {
        let graph = &self.problem.graph;
        let places = part.places();
        let are_apart = self.are_apart(part, array);
        if are_apart && graph.is_pairwise() {
            let width = self.form.slot_span(graph, 0..1).len();
            return part.for_each_place(factors, |at, place| {
                (0..width).for_each(|word| visit(width * at + word, word * places + place))
            });
        }
        let first = factors.start;
        part.for_each_place(factors, |at, place| {
            let before = self.form.slot_span(graph, first..first + at).len();
            for (number, word) in self.span(part, place..place + 1).enumerate() {
                visit(before + number, if are_apart { number * places + place } else { word });
            }
        });
    }

    /// A part's share of a value for each variable.
    fn share_of<'v>(&self, part: &Part, values: &'v [f32]) -> std::borrow::Cow<'v, [f32]> {
        let of_run = |run: &Range<usize>| &values[self.form.belief_span(&self.problem.graph, run.clone())];
        match &part.variables[..] {
            [only] => of_run(only).into(),
            runs => runs.iter().map(of_run).collect::<Vec<_>>().concat().into(),
        }
    }

    pub fn write_fields(&self, gpu: &Gpu, fields: &[f32]) -> Result<()> {
        for DevicePart { part, buffers, .. } in self.parts {
            let own = self.share_of(part, fields);
            if matches!(part.shape, Shape::Listed { .. }) {
                gpu.write(&buffers[&BufferId::Fields], &own)?;
                continue;
            }
            let width = own.len() / part.variable_count();
            let pieces = chunks(0..part.variable_count(), 16 * CHUNK).collect();
            let by_rank = Scatter::run(width * part.ranks(), pieces, |sites, words| {
                part.for_each_rank(sites, |site, rank| {
                    (0..width).for_each(|at| words.set(width * rank + at, own[width * site + at]))
                });
            });
            gpu.write(&buffers[&BufferId::Fields], &by_rank)?;
        }
        Ok(())
    }

    pub fn write_state(&self, gpu: &Gpu, state: &State, arrays: &[(SlotArray, BufferId)]) -> Result<()> {
        let beliefs = self.encode(&state.beliefs_as(self.form));
        for DevicePart { part, buffers, .. } in self.parts {
            gpu.write(&buffers[&BufferId::Beliefs], &self.share_of(part, &beliefs))?;
            for &(array, buffer) in arrays {
                let length = self.all_words(part).len();
                let words = Scatter::run(length, part.factor_runs(), |factors, words| {
                    let values = self.encode_slots(state.read(self.problem, array, self.form, factors.clone()));
                    self.for_each_word(part, array, factors, |at, word| words.set(word, values[at]));
                });
                gpu.write(&buffers[&buffer], &words)?;
            }
        }
        Ok(())
    }

    /// A copy of the state, of which only the beliefs are downloaded yet.
    pub fn copy_state(&self, gpu: &Arc<Gpu>, arrays: &[(SlotArray, BufferId)], spare: &Arc<Spare>) -> StateOnHost {
        let mut slots = Vec::new();
        for (number, DevicePart { part, buffers, .. }) in self.parts.iter().enumerate() {
            let copy = |&(array, buffer): &(_, BufferId)| {
                (array, number, HostCopy::new(gpu, &buffers[&buffer], self.all_words(part), spare))
            };
            slots.extend(arrays.iter().map(copy));
        }
        StateOnHost { log_beliefs: self.read_beliefs(gpu, spare).into(), slots }
    }

    /// The log beliefs of all variables, with zeros for those that the rank does not own.
    fn read_beliefs(&self, gpu: &Arc<Gpu>, spare: &Arc<Spare>) -> Vec<f64> {
        let words_before = |variable: usize| self.form.belief_span(&self.problem.graph, 0..variable).len();
        let mut logs = vec![0.0; words_before(self.problem.graph.variables())];
        let mut rest = &mut logs[words_before(self.problem.subdomain.owned.start)..];
        for own in self.parts {
            HostCopy::new(gpu, &own.buffers[&BufferId::Beliefs], own.owned_words.clone(), spare).read_once(|words| {
                let out = rest.split_off_mut(..words.len()).unwrap_or_default();
                tasks::run(out.chunks_mut(16 * CHUNK).zip(words.chunks(16 * CHUNK)).collect(), |(out, words)| {
                    out.iter_mut().zip(words).for_each(|(out, &word)| *out = word.into());
                    self.decode(out);
                });
            });
        }
        logs
    }

    /// The state that a copy holds. Its slots are put in the model's order as they are read.
    pub fn read_state(self, copy: &'a StateOnHost, alpha: f64, arrays: &[(SlotArray, BufferId)]) -> State<'a> {
        let read = move |wanted: SlotArray, factors: Range<usize>| {
            let mut values = vec![0.0; self.form.slot_span(&self.problem.graph, factors.clone()).len()];
            for (_, part, words) in copy.slots.iter().filter(|own| own.0 == wanted) {
                self.read_words(&self.parts[*part].part, wanted, factors.clone(), words, &mut values);
            }
            if self.message_range.is_some() {
                crate::simd::take_logs(&mut values);
            }
            self.decode(&mut values);
            values
        };
        let fields: Vec<SlotArray> = arrays.iter().map(|&(array, _)| array).collect();
        let state = State::in_single(self.form, alpha, &fields, copy.log_beliefs.clone(), read);
        State { single: !self.problem.is_quantum() && self.message_range.is_none(), ..state }
    }
}

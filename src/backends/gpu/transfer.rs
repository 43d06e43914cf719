//! Where a model's values lie in a part's buffers, and moving them there and back.

use std::ops::Range;

use super::Gpu;
use super::buffers::BufferId;
use super::device_part::DevicePart;
use crate::backends::layout::{self, qubits};
use crate::engine::{CHUNK, Form, Problem, SlotArray, State};
use crate::error::Result;
use crate::model::chunks;
use crate::partition::{Part, Shape};
use crate::tasks::Scatter;

#[derive(Clone, Copy)]
pub(super) struct Transfer<'a> {
    pub problem: &'a Problem,
    pub form: Form,
    /// See `Family::words_apart`. The messages of spins on a lattice always lie so.
    pub words_apart: Option<usize>,
    pub parts: &'a [DevicePart],
}

impl<'a> Transfer<'a> {
    fn encode(&self, values: &[f64]) -> Vec<f32> {
        if self.problem.is_quantum() { qubits::to_bloch(values) } else { layout::narrow(values) }
    }

    fn decode(&self, words: &[f32]) -> Vec<f64> {
        if self.problem.is_quantum() { qubits::from_bloch(words) } else { layout::widen(words) }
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

    /// Visits those words of `factors` that the part has: each counted from the first, and its place in the buffer.
    #[inline]
    fn for_each_word(&self, part: &Part, array: SlotArray, factors: Range<usize>, mut visit: impl FnMut(usize, usize)) {
        let graph = &self.problem.graph;
        let places = part.places();
        let are_apart =
            self.words_apart.is_some() || (array == SlotArray::Messages && matches!(part.shape, Shape::Slab(_)));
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
                    let values = self.encode(&state.read(self.problem, array, self.form, factors.clone()));
                    self.for_each_word(part, array, factors, |at, word| words.set(word, values[at]));
                });
                gpu.write(&buffers[&buffer], &words)?;
            }
        }
        Ok(())
    }

    /// `beliefs` has been read already. The slots come to the host as they lie, and are put in order as they are read.
    pub fn read_state(
        self,
        gpu: &Gpu,
        beliefs: &[f32],
        alpha: f64,
        arrays: &[(SlotArray, BufferId)],
    ) -> Result<State<'a>> {
        let mut copies: Vec<(SlotArray, &Part, Vec<f32>)> = Vec::new();
        for DevicePart { part, buffers, .. } in self.parts {
            for &(array, buffer) in arrays {
                copies.push((array, part, gpu.read(&[(&buffers[&buffer], self.all_words(part))])?));
            }
        }
        let read = move |wanted: SlotArray, factors: Range<usize>| {
            let mut values = vec![0.0; self.form.slot_span(&self.problem.graph, factors.clone()).len()];
            for (_, part, words) in copies.iter().filter(|copy| copy.0 == wanted) {
                self.for_each_word(part, wanted, factors.clone(), |at, word| values[at] = words[word]);
            }
            self.decode(&values)
        };
        let fields: Vec<SlotArray> = arrays.iter().map(|&(array, _)| array).collect();
        let state = State::in_single(self.form, alpha, &fields, self.decode(beliefs), read);
        Ok(State { single: !self.problem.is_quantum(), ..state })
    }
}

//! The one GPU engine, which runs any family's program on all parts of a model.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::Gpu;
use super::buffers::BufferId;
use super::device_part::{DevicePart, belief_span};
use super::exchange::{self, Exchange, WithinDevice};
use super::family::{Family, Op, Program};
use super::recorder::{Params, Recorder};
use crate::backends::layout::{self, EdgeStep, qubits};
use crate::engine::{Engine, Problem, Residuals, SlotArray, State, Step, Update};
use crate::error::Result;
use crate::memory;

/// Far below the two seconds after which a desktop resets its GPU.
const SUBMISSION_SECONDS: f64 = 0.1;
/// Work shorter than this is left running, to save a round trip.
const UNAWAITED_SECONDS: f64 = 0.003;
/// As a threshold: every variable is active.
const NO_THRESHOLD: f32 = -1.0;

pub(super) struct GpuEngine {
    recorder: Recorder,
    family: Box<dyn Family>,
    program: Arc<Program>,
    problem: Problem,
    update: Update,
    parts: Vec<DevicePart>,
    exchanges: HashMap<BufferId, Box<dyn Exchange>>,
    alpha: f64,
    threshold: f32,
    active_share: f64,
    /// As last measured with every variable active.
    seconds_per_iteration: Option<f64>,
}

impl GpuEngine {
    pub fn new(gpu: &Arc<Gpu>, family: Box<dyn Family>, problem: &Problem, update: Update) -> Result<Self> {
        let graph = &problem.graph;
        let read_back = 8 * family.form().slot_span(graph, 0..graph.factors()).len() + 24 * graph.values.total();
        let shares_memory = gpu.adapter.kind != "discrete";
        memory::require(
            (read_back + if shares_memory { family.bytes(problem) } else { 0 }) as f64,
            &format!("solving on {}", gpu.adapter),
        )?;

        let recorder = Recorder::new(gpu)?;
        let program = family.program();
        let parts = family.split(problem, gpu.adapter.max_buffer_bytes as usize / 32 * 32)?;
        let parts: Vec<DevicePart> = parts
            .into_iter()
            .map(|part| DevicePart::new(&recorder, family.as_ref(), &program, problem, part))
            .collect::<Result<_>>()?;
        let mut exchanges: HashMap<_, Box<dyn Exchange>> = HashMap::new();
        for op in program.ops() {
            if let Op::Exchange(buffer) = op
                && !exchanges.contains_key(&buffer)
            {
                let span = |run| if buffer == BufferId::Beliefs { belief_span(graph, family.form(), run) } else { run };
                let transfers =
                    exchange::plan(&parts.iter().map(|on_device| &on_device.part).collect::<Vec<_>>(), span);
                exchanges.insert(
                    buffer,
                    Box::new(WithinDevice::new(
                        &recorder,
                        transfers,
                        &parts.iter().map(|on_device| &on_device.buffers[&buffer]).collect::<Vec<_>>(),
                    )?),
                );
            }
        }
        let problem = problem.clone();
        let program = Arc::new(program);
        let engine = Self {
            recorder,
            family,
            program,
            problem,
            update,
            parts,
            exchanges,
            alpha: 1.0,
            threshold: NO_THRESHOLD,
            active_share: 1.0,
            seconds_per_iteration: None,
        };
        engine.write_variables(BufferId::Fields, &engine.family.fields(&engine.problem)).map(|()| engine)
    }

    /// For each part, the bytes of each of its buffers.
    #[cfg(test)]
    pub fn buffer_sizes(&self) -> Vec<Vec<u64>> {
        self.parts.iter().map(|on_device| on_device.buffers.values().map(wgpu::Buffer::size).collect()).collect()
    }

    /// Runs `work`, and turns any failure of the device into an error.
    fn guarded<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.recorder.gpu.clone().guard(|| work(self))
    }

    fn params(&self, step: EdgeStep) -> Params {
        let EdgeStep { penalty, pull, alpha } = step;
        Params {
            penalty,
            pull,
            alpha,
            threshold: self.threshold,
            message_floor: self.problem.message_floor() as f32,
            ..Params::default()
        }
    }

    fn execute(&mut self, ops: &[Op], params: Params) -> Result<()> {
        // Until an iteration is known to be quick, every dispatch is a submission of its own.
        let is_slow =
            self.seconds_per_iteration.map_or(self.problem.entries() > 1 << 22, |seconds| seconds > SUBMISSION_SECONDS);
        for &op in ops {
            match op {
                Op::Exchange(buffer) => self.exchanges[&buffer].record(&mut self.recorder)?,
                Op::Run(kernel, items) => {
                    for on_device in &mut self.parts {
                        on_device.run(&mut self.recorder, kernel, items, params)?;
                        if is_slow {
                            self.recorder.submit()?;
                        }
                    }
                }
            }
        }
        Ok(())
    }

    fn iterate(&mut self, step: &Step) -> Result<()> {
        let params = match self.update {
            Update::Admm => {
                let edge_step = EdgeStep::next(step, &mut self.alpha, self.problem.graph.slots.longest());
                self.params(edge_step)
            }
            Update::Propagation => Params { damping: step.damping as f32, ..self.params(EdgeStep::still(1.0)) },
            Update::Sweep => Params {
                relaxation: step.relaxation as f32,
                least_strength: step.least_strength as f32,
                ..self.params(EdgeStep::still(1.0))
            },
        };
        self.execute(&self.program.clone().iterate, params)
    }

    /// Chooses the active set by the latest measurement, if the update has one.
    fn focus(&mut self, threshold: f32) -> Result<()> {
        self.threshold = threshold;
        self.parts.iter().try_for_each(|on_device| on_device.rewind_cursors(&self.recorder))?;
        self.execute(&self.program.clone().focus, self.params(EdgeStep::still(1.0)))
    }

    fn wake_all(&mut self) -> Result<()> {
        self.focus(NO_THRESHOLD)?;
        self.read_back().map(drop)
    }

    /// Learns the size of the active set, and returns the totals of the latest measurement.
    fn read_back(&mut self) -> Result<Vec<f32>> {
        let mut sources: Vec<_> = self.parts.iter().map(DevicePart::totals).collect();
        let total_words: usize = sources.iter().map(|(_, words)| words.len()).sum();
        sources.extend(self.parts.iter().map(DevicePart::cursors));
        let words: Vec<u32> = self.recorder.read(&sources)?;
        if !self.program.focus.is_empty() {
            let mut cursors = words[total_words..].iter().copied();
            let mut active = 0.0;
            for on_device in &mut self.parts {
                active += on_device.follow_cursors(&mut cursors) * on_device.part.owned.len() as f64;
            }
            self.active_share = active / self.problem.graph.variables() as f64;
        }
        Ok(bytemuck::cast_slice(&words[..total_words]).to_vec())
    }

    /// The state's fields, and the buffers that hold them.
    fn fields(&self) -> &'static [(SlotArray, BufferId)] {
        if self.update == Update::Admm {
            &[(SlotArray::Multipliers, BufferId::Multipliers), (SlotArray::Potentials, BufferId::Potentials)]
        } else {
            &[(SlotArray::Messages, BufferId::Messages)]
        }
    }

    fn encode(&self, values: &[f64]) -> Vec<f32> {
        if self.problem.is_quantum() { qubits::to_bloch(values) } else { layout::narrow(values) }
    }

    /// Gives each part its variables' share of `values`.
    fn write_variables(&self, buffer: BufferId, values: &[f32]) -> Result<()> {
        self.parts.iter().try_for_each(|on_device| {
            let runs = on_device
                .part
                .variables
                .iter()
                .map(|run| &values[belief_span(&self.problem.graph, self.family.form(), run.clone())]);
            self.recorder.gpu.write(&on_device.buffers[&buffer], &runs.collect::<Vec<_>>().concat())
        })
    }

    /// Pairs the words of each of a part's factors, among those of its run, with their words in the part.
    fn for_each_span(
        &self,
        on_device: &DevicePart,
        factors: Range<usize>,
        places: &[Option<usize>],
        mut visit: impl FnMut(Range<usize>, Range<usize>),
    ) {
        let graph = &self.problem.graph;
        let form = self.family.form();
        let origin = form.slot_span(graph, factors.clone()).start;
        for (factor, place) in factors.zip(places).filter_map(|(factor, place)| Some((factor, (*place)?))) {
            let words = form.slot_span(graph, factor..factor + 1);
            visit(words.start - origin..words.end - origin, on_device.slot_span(graph, form, place..place + 1));
        }
    }

    fn slot_words(&self, on_device: &DevicePart) -> Range<usize> {
        on_device.slot_span(&self.problem.graph, self.family.form(), 0..on_device.part.places())
    }

    fn upload(&mut self, state: &State) -> Result<()> {
        let form = self.family.form();
        self.write_variables(BufferId::Beliefs, &self.encode(&state.beliefs_as(form)))?;
        for on_device in &self.parts {
            let mut local = vec![0.0; self.slot_words(on_device).len()];
            for &(field, buffer) in self.fields() {
                on_device.part.for_each_factor_run(|factors, places| {
                    let values = self.encode(&state.read(&self.problem, field, form, factors.clone()));
                    self.for_each_span(on_device, factors, places, |in_run, in_part| {
                        local[in_part].copy_from_slice(&values[in_run])
                    });
                });
                self.recorder.gpu.write(&on_device.buffers[&buffer], &local)?;
            }
            // What a run that blew up left here would spoil even a step that gives it no weight.
            if let Some(marginals) = on_device.buffers.get(&BufferId::Marginals) {
                self.recorder.clear(marginals);
            }
        }
        self.alpha = if self.update == Update::Admm { state.alpha } else { 1.0 };
        self.threshold = NO_THRESHOLD;
        self.execute(&self.program.clone().restore, self.params(EdgeStep::still(self.alpha)))?;
        self.wake_all()
    }

    fn download(&mut self) -> Result<State<'static>> {
        let graph = self.problem.graph.clone();
        let form = self.family.form();
        let beliefs: Vec<f32> = self.recorder.read(
            &self
                .parts
                .iter()
                .map(|on_device| (&on_device.buffers[&BufferId::Beliefs], on_device.owned_words.clone()))
                .collect::<Vec<_>>(),
        )?;
        let mut arrays = Vec::new();
        for &(field, buffer) in self.fields() {
            let mut whole = vec![0.0f32; form.slot_span(&graph, 0..graph.factors()).len()];
            for on_device in &self.parts {
                let local: Vec<f32> =
                    self.recorder.gpu.read(&[(&on_device.buffers[&buffer], self.slot_words(on_device))])?;
                on_device.part.for_each_factor_run(|factors, places| {
                    let run = &mut whole[form.slot_span(&graph, factors.clone())];
                    self.for_each_span(on_device, factors, places, |in_run, in_part| {
                        run[in_run].copy_from_slice(&local[in_part])
                    });
                });
            }
            arrays.push((field, Cow::Owned(whole)));
        }
        if !self.problem.is_quantum() {
            return Ok(State::in_arrays::<f32>(graph, form, self.alpha, layout::widen(&beliefs), arrays));
        }
        let arrays = arrays.into_iter().map(|(field, vectors)| (field, Cow::Owned(qubits::from_bloch(&vectors))));
        Ok(State::in_arrays::<f64>(graph, form, self.alpha, qubits::from_bloch(&beliefs), arrays.collect()))
    }
}

impl Engine for GpuEngine {
    fn kernels(&self) -> &'static str {
        self.family.name()
    }

    fn load(&mut self, state: &State) -> Result<()> {
        self.guarded(|engine| engine.upload(state))
    }

    fn set_unary(&mut self, problem: &Problem) -> Result<()> {
        self.problem = problem.clone();
        self.guarded(|engine| {
            engine.write_variables(BufferId::Fields, &engine.family.fields(problem))?;
            engine.wake_all()
        })
    }

    fn advance(&mut self, step: &Step, mut iterations: u64) -> Result<()> {
        self.guarded(|engine| {
            while iterations > 0 {
                let pace = engine.seconds_per_iteration;
                let batch = pace.map_or(1, |seconds| (SUBMISSION_SECONDS / seconds) as u64).clamp(1, iterations);
                let started = Instant::now();
                (0..batch).try_for_each(|_| engine.iterate(step))?;
                iterations -= batch;
                if iterations == 0 && pace.is_some_and(|seconds| seconds * (batch as f64) < UNAWAITED_SECONDS) {
                    break;
                }
                engine.recorder.finish()?;
                if engine.active_share == 1.0 {
                    engine.seconds_per_iteration = Some(started.elapsed().as_secs_f64() / batch as f64);
                }
            }
            engine.recorder.submit()
        })
    }

    fn measure(&mut self, threshold: Option<f64>) -> Result<Residuals> {
        let totals = self.guarded(|engine| {
            engine.execute(&engine.program.clone().measure, engine.params(EdgeStep::still(engine.alpha)))?;
            engine.parts.iter_mut().try_for_each(|on_device| on_device.sum_partials(&mut engine.recorder))?;
            let threshold = threshold.map_or(NO_THRESHOLD, |threshold| threshold as f32);
            if threshold != NO_THRESHOLD || engine.threshold != NO_THRESHOLD {
                engine.focus(threshold)?;
            }
            engine.read_back()
        })?;
        let residuals = |total: &[f32]| Residuals {
            primal: total[0].into(),
            dual: total[1].into(),
            largest_multiplier: total[2].into(),
        };
        Ok(totals.chunks_exact(4).map(residuals).fold(Residuals::default(), Residuals::join))
    }

    fn active_share(&self) -> f64 {
        self.active_share
    }

    fn state(&mut self) -> Result<State<'_>> {
        self.guarded(Self::download)
    }

    fn lap(&mut self) -> Result<Option<f64>> {
        self.guarded(|engine| engine.recorder.lap())
    }
}

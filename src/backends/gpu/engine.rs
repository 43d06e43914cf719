//! The one GPU engine, which runs any family's program on all parts of a model.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use super::Gpu;
use super::buffers::BufferId;
use super::device_part::DevicePart;
use super::draws::Drawn;
use super::exchange::Exchange;
use super::family::{Family, Op, Program};
use super::host_copy::Spare;
use super::params::Params;
use super::recorder::Recorder;
use super::transfer::{StateOnHost, Transfer};
use crate::backends::layout::EdgeStep;
use crate::engine::{Engine, Form, Problem, Residuals, State, Step, Update};
use crate::error::Result;
use crate::memory;
use crate::partition::overlap;

/// Far below the two seconds after which a desktop resets its GPU.
const SUBMISSION_SECONDS: f64 = 0.1;
/// Work shorter than this is left running, to save a round trip.
const UNAWAITED_SECONDS: f64 = 0.003;
/// The threshold that keeps every variable active.
const NO_THRESHOLD: f32 = -1.0;
/// With a larger fraction of the variables awake, a worklist costs more than it saves.
const MOST_LISTED: f64 = 0.5;

pub(super) struct GpuEngine {
    recorder: Recorder,
    family: Box<dyn Family>,
    program: Arc<Program>,
    problem: Problem,
    update: Update,
    parts: Vec<DevicePart>,
    exchanges: HashMap<BufferId, Exchange>,
    alpha: f64,
    threshold: f32,
    active_fraction: f64,
    /// The time of an iteration, as last measured with every variable active.
    seconds_per_iteration: Option<f64>,
    /// The state as far as it has been downloaded. The certificate, the checks and a checkpoint all read this one copy.
    on_host: Option<StateOnHost>,
    /// Memory for the next copy.
    spare: Arc<Spare>,
}

impl GpuEngine {
    pub fn new(gpu: &Arc<Gpu>, family: Box<dyn Family>, problem: &Problem, update: Update) -> Result<Self> {
        let graph = &problem.graph;
        let slot_words = family.state().len() * family.form().slot_span(graph, 0..graph.factors()).len();
        let read_back = 4 * slot_words
            + 24 * family.form().belief_span(graph, 0..graph.variables()).len()
            + 8 * graph.values.total();
        let shares_memory = gpu.adapter.kind != "discrete";
        memory::require(
            (read_back + if shares_memory { family.bytes(problem) } else { 0 }) as f64,
            &format!("solving on {}", gpu.adapter),
        )?;

        let mut recorder = Recorder::new(gpu)?;
        let program = family.program();
        let parts = family.split(problem, gpu.adapter.max_buffer_bytes as usize / 32 * 32)?;
        let parts: Vec<DevicePart> = std::thread::scope(|scope| {
            let compile = |shaders| gpu.compile_meanwhile(scope, shaders);
            let on_device = |part| DevicePart::new(&mut recorder, family.as_ref(), &program, problem, part, compile);
            parts.into_iter().map(on_device).collect::<Result<_>>()
        })?;
        let mut exchanges = HashMap::new();
        for op in program.ops() {
            if let Op::Exchange(buffer) = op
                && !exchanges.contains_key(&buffer)
            {
                let span = |run| if buffer == BufferId::Beliefs { family.form().belief_span(graph, run) } else { run };
                let copies: Vec<_> = parts.iter().map(|own| (&own.part, &own.buffers[&buffer])).collect();
                exchanges.insert(buffer, Exchange::new(&recorder, &copies, &problem.subdomain, span)?);
            }
        }
        let problem = problem.clone();
        let program = Arc::new(program);
        let mut engine = Self {
            recorder,
            family,
            program,
            problem,
            update,
            parts,
            exchanges,
            alpha: 1.0,
            threshold: NO_THRESHOLD,
            active_fraction: 1.0,
            seconds_per_iteration: None,
            on_host: None,
            spare: Arc::default(),
        };
        engine.write_fields()?;
        engine.spare.prepare(gpu, slot_words);
        Ok(engine)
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
        let Self { recorder, parts, exchanges, problem, .. } = self;
        let interior = &problem.subdomain.interior;
        let is_inside = |own: &DevicePart| overlap(&own.part.owned, interior) == own.part.owned;
        // A kernel waits in the interior until it is known whether an exchange follows, which it can then hide.
        let mut waiting = None;
        for op in ops.iter().copied().map(Some).chain([None]) {
            let mut catch_up = |recorder: &mut Recorder| {
                let Some((kernel, items)) = waiting.take() else { return Ok(()) };
                parts
                    .iter_mut()
                    .filter(|own| is_inside(own))
                    .try_for_each(|own| own.run(recorder, kernel, items, params))
            };
            match op {
                Some(Op::Exchange(buffer)) => {
                    exchanges.get_mut(&buffer).expect("each has one").run(recorder, catch_up)?
                }
                Some(Op::Run(kernel, items)) => {
                    catch_up(recorder)?;
                    let mut outer = parts.iter_mut().filter(|own| !is_inside(own));
                    outer.try_for_each(|own| own.run(recorder, kernel, items, params))?;
                    waiting = Some((kernel, items));
                }
                Some(Op::Clear(buffer)) => {
                    catch_up(recorder)?;
                    parts.iter().for_each(|own| recorder.clear(&own.buffers[&buffer]));
                }
                None => catch_up(recorder)?,
            }
        }
        Ok(())
    }

    fn iterate(&mut self, step: &Step) -> Result<()> {
        let params = match self.update {
            Update::Admm => {
                let edge_step = EdgeStep::next(step, &mut self.alpha, self.problem.admm_arity);
                self.params(edge_step)
            }
            Update::Propagation => Params { damping: step.damping as f32, ..self.params(EdgeStep::still(1.0)) },
            Update::Sweep => Params {
                relaxation: step.relaxation as f32,
                least_strength: step.least_strength as f32,
                anticipation: step.anticipation as f32,
                ..self.params(EdgeStep::still(1.0))
            },
        };
        self.execute(&self.program.clone().iterate, params)
    }

    /// Chooses the active set by the latest measurement.
    fn focus(&mut self, threshold: f32) -> Result<()> {
        self.threshold = threshold;
        self.parts.iter().try_for_each(|on_device| on_device.rewind_cursors(&self.recorder))?;
        self.execute(&self.program.clone().focus, self.params(EdgeStep::still(1.0)))
    }

    fn wake_all(&mut self) {
        self.threshold = NO_THRESHOLD;
        self.active_fraction = 1.0;
        self.parts.iter_mut().for_each(DevicePart::wake_all);
    }

    /// Learns the size of the active set, and returns the totals of the latest measurement.
    fn read_back(&mut self) -> Result<Vec<f32>> {
        let mut sources: Vec<_> = self.parts.iter().map(DevicePart::totals).collect();
        let total_words: usize = sources.iter().map(|(_, words)| words.len()).sum();
        sources.extend(self.parts.iter().map(DevicePart::cursors));
        let words: Vec<u32> = self.recorder.read(&sources)?;
        if self.threshold != NO_THRESHOLD {
            let mut cursors = words[total_words..].iter().copied();
            let awake: usize = self.parts.iter_mut().map(|own| own.follow_cursors(&mut cursors)).sum();
            let subdomain = &self.problem.subdomain;
            self.active_fraction = awake as f64 / subdomain.owned.len() as f64;
            if subdomain.ranks().sum(awake) as f64 > MOST_LISTED * subdomain.whole.variables as f64 {
                self.wake_all();
            }
        }
        Ok(bytemuck::cast_slice(&words[..total_words]).to_vec())
    }

    fn transfer(&self) -> Transfer<'_> {
        Transfer {
            problem: &self.problem,
            form: self.family.form(),
            words_apart: self.family.words_apart(),
            message_range: self.family.message_range(),
            parts: &self.parts,
        }
    }

    fn write_fields(&mut self) -> Result<()> {
        let drawn: Option<Vec<Drawn>> = self.parts.iter().map(|own| Drawn::fields(&self.problem, &own.part)).collect();
        match drawn.filter(|_| self.family.form() == Form::LogOdds) {
            Some(drawn) => drawn
                .iter()
                .zip(&self.parts)
                .try_for_each(|(drawn, own)| drawn.fill(&mut self.recorder, &own.buffers[&BufferId::Fields])),
            None => self.transfer().write_fields(&self.recorder.gpu, &self.family.fields(&self.problem)),
        }
    }

    /// Makes sure that there is a copy of the state on the host, whose pieces come as they are read.
    fn copy_to_host(&mut self) -> Result<()> {
        if self.on_host.is_none() {
            self.guarded(|engine| engine.recorder.read::<u32>(&[]))?;
            let spare = std::mem::take(&mut self.spare);
            self.on_host = Some(self.transfer().copy_state(&self.recorder.gpu, self.family.state(), &spare));
        }
        Ok(())
    }

    fn read_copy(&self) -> Result<State<'_>> {
        let copy = self.on_host.as_ref().expect("`copy_to_host` comes first");
        self.recorder.gpu.guard(|| Ok(self.transfer().read_state(copy, self.alpha, self.family.state())))
    }

    fn upload(&mut self, state: &State) -> Result<()> {
        // What a run that blew up left in these would spoil even a step that gives it no weight.
        let mut cleared = vec![BufferId::Marginals];
        let is_zero = state.is_zero_in(&self.problem, self.family.form());
        if is_zero {
            cleared.extend(self.program.restored);
            cleared.extend(self.family.state().iter().map(|&(_, buffer)| buffer).chain([BufferId::Beliefs]));
        } else {
            self.transfer().write_state(&self.recorder.gpu, state, self.family.state())?;
        }
        for on_device in &self.parts {
            cleared.iter().filter_map(|id| on_device.buffers.get(id)).for_each(|buffer| self.recorder.clear(buffer));
        }
        self.alpha = if self.update == Update::Admm { state.alpha } else { 1.0 };
        self.wake_all();
        if !is_zero || self.program.restored.is_none() {
            self.execute(&self.program.clone().restore, self.params(EdgeStep::still(self.alpha)))?;
        }
        self.recorder.finish()
    }
}

impl Engine for GpuEngine {
    fn kernels(&self) -> &'static str {
        self.family.name()
    }

    fn load(&mut self, state: &State) -> Result<()> {
        self.on_host = None;
        self.guarded(|engine| engine.upload(state))
    }

    fn set_unary(&mut self, problem: &Problem) -> Result<()> {
        self.problem = problem.clone();
        self.wake_all();
        self.guarded(|engine| engine.write_fields())
    }

    fn advance(&mut self, step: &Step, mut iterations: u64) -> Result<()> {
        self.on_host = None;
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
                if engine.active_fraction == 1.0 {
                    engine.seconds_per_iteration = Some(started.elapsed().as_secs_f64() / batch as f64);
                }
            }
            engine.recorder.submit()
        })
    }

    fn measure(&mut self, threshold: Option<f64>) -> Result<Residuals> {
        let totals = self.guarded(|engine| {
            let (program, params) = (engine.program.clone(), engine.params(EdgeStep::still(engine.alpha)));
            if engine.threshold != NO_THRESHOLD {
                engine.execute(&program.outdate, params)?;
            }
            engine.execute(&program.measure, params)?;
            engine.parts.iter_mut().try_for_each(|on_device| on_device.sum_partials(&mut engine.recorder))?;
            engine.wake_all();
            if let Some(threshold) = threshold.filter(|_| !engine.program.focus.is_empty()) {
                engine.focus(threshold as f32)?;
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

    fn active_fraction(&self) -> f64 {
        self.active_fraction
    }

    fn state(&mut self) -> Result<State<'_>> {
        self.copy_to_host()?;
        self.on_host.iter().for_each(StateOnHost::complete);
        self.read_copy()
    }

    fn streamed_state(&mut self) -> Result<State<'_>> {
        self.copy_to_host()?;
        self.read_copy()
    }

    fn confirm_reads(&self) -> Result<()> {
        self.recorder.gpu.guard(|| Ok(()))
    }

    fn lap(&mut self) -> Result<Option<f64>> {
        self.guarded(|engine| engine.recorder.lap())
    }
}

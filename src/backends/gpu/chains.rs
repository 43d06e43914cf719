//! The heat bath on a GPU, on the parts, wirings and tables of the other families.
//!
//! The states travel to the device and back around each run of sweeps. They take a few bits for each variable of a
//! chain, which is little beside the sweeps' own work.

use std::ops::Range;
use std::sync::Arc;

use super::buffers::{BufferId, Buffers};
use super::exchange::Exchange;
use super::family::{Contents, Items, PartSetup};
use super::few_states::FewStates;
use super::pipeline::Kernel;
use super::{Gpu, KernelId, Params, Recorder, wiring};
use crate::backends::layout::Colouring;
use crate::engine::Update;
use crate::engine::chains::{
    CHAINS, Chains, FINE_STEPS, Group, PottsCosts, Rung, STEPS_PER_PROBABILITY, SampledModel, Sweeps, Totals,
};
use crate::error::Result;
use crate::partition::Part;
use crate::watch::Watch;
use crate::{memory, tasks};

/// `TILE` in `shaders/sampling/measure.wgsl`.
const VARIABLES_PER_TILE: usize = 256;
/// A thread that measures walks the links of up to 32 variables, and Mesa's software driver ends a longer loop.
const LARGEST_DEGREE: usize = 1024;
/// With more states, the weights of four chains would take so many registers that few waves could run at once.
const MOST_STATES_FOR_FOUR_CHAINS: usize = 4;
/// This beta stands for 0, and still rules out a forbidden state.
const LEAST_BETA: f32 = 1e-20;
/// In table entries: the work of drawing one variable in one chain, and under a second's even on a software adapter.
const WORK_PER_DRAW: usize = 64;
const WORK_BETWEEN_LOOKS: f64 = 2e9;

/// How a model's chains are laid out for the kernels.
pub(super) struct ChainLayout {
    model: Arc<SampledModel>,
    colouring: Colouring,
    /// `None` for spins, whose bonds serve.
    tables: Option<FewStates>,
}

struct DevicePart {
    part: Part,
    buffers: Buffers,
    /// Each colour's stretch of the variables in order.
    colours: Vec<Range<usize>>,
    sweep: Kernel,
    measure: Kernel,
}

/// The device's buffers for some groups.
struct Loaded {
    /// Whether each group has sums.
    are_targets: Vec<bool>,
    parts: Vec<DevicePart>,
    rungs: wgpu::Buffer,
    exchange: Exchange,
}

pub(crate) struct DeviceChains {
    layout: ChainLayout,
    constant: f64,
    recorder: Recorder,
    loaded: Option<Loaded>,
    /// The sums as they were last read.
    sums: Vec<Vec<u32>>,
}

impl ChainLayout {
    /// `None` if there is no kernel for the model.
    pub fn of(model: &Arc<SampledModel>) -> Option<Self> {
        let has_spin_kernel = model.potts.is_some() && model.has_spins();
        let suits = (has_spin_kernel || (FewStates::suits(model) && model.graph.values.longest() > 1))
            && model.fits_single_precision()
            && model.graph.factors() > 0
            && model.largest_degree <= LARGEST_DEGREE;
        let colouring = suits.then(|| Colouring::new(model)).filter(|colouring| !colouring.is_folded)?;
        let tables = (!has_spin_kernel).then(|| FewStates::in_costs(model));
        Some(Self { model: model.clone(), colouring, tables })
    }

    fn spins(&self) -> Option<&PottsCosts> {
        self.model.potts.as_ref().filter(|_| self.tables.is_none())
    }

    fn states(&self) -> usize {
        self.model.graph.values.longest()
    }

    fn planes(&self) -> usize {
        Group::planes_for(self.states())
    }

    fn arity(&self) -> usize {
        self.model.graph.slots.longest()
    }

    /// The words of one variable's sums in one group.
    fn summed_words(&self) -> usize {
        self.model.sums_length() / self.model.graph.variables()
    }

    /// The costs of all variables' states, with the same number for each.
    pub fn unary(&self) -> Vec<f32> {
        self.spins().map_or_else(|| self.model.padded_unary(self.states()), |spins| spins.unary.clone())
    }

    pub fn split(&self, are_targets: &[bool], limit: usize) -> Result<Vec<Part>> {
        let targets = are_targets.iter().filter(|&&is_target| is_target).count();
        let of_variable = (targets * self.summed_words()).max(are_targets.len() * self.planes()).max(1 + self.states());
        // A lattice has an edge for each site and axis. In a graph, each slot may bring a variable.
        let of_edge =
            self.model.graph.lattice.map_or(of_variable * self.arity(), |own| of_variable.div_ceil(own.axes()));
        let of_tables = self.tables.as_ref().map_or(1, FewStates::table_words);
        let of_shared_table = 4 * self.states().pow(2);
        wiring::split(&self.model, self.arity(), 4 * of_edge.max(of_tables), limit.saturating_sub(of_shared_table))
    }

    /// A part's wiring, order, terms and fields. `unary` is what the method of that name gives.
    pub fn plan(&self, part: &Part, unary: &[f32]) -> PartSetup {
        let model = &self.model;
        let mut plan = wiring::plan(part, Update::Sweep, &self.colouring, self.arity(), 0);
        plan.buffers.retain(|(_, contents)| matches!(contents, Contents::Words(_)));
        if let Some(tables) = &self.tables {
            tables.add_formulas(&mut plan);
            plan.buffers.push((BufferId::Terms, tables.tables_of(model, part)));
        }
        if let Some(spins) = self.spins() {
            let is_shared = spins.bonds.len() == 1;
            let of_edges = || wiring::factor_words(part, &[], 1, |edges| spins.bonds[edges].to_vec(), |place, _| place);
            plan.buffers.push((BufferId::Terms, if is_shared { Contents::of(&spins.bonds) } else { of_edges() }));
            plan.variant.states = 2;
            plan.variant.constants += &format!("const STATES = 2u;\nconst SHARED = {is_shared};\n");
        }
        let fields = unary.len() / model.graph.variables();
        let at_once = if self.states() <= MOST_STATES_FOR_FOUR_CHAINS { 4 } else { 2 };
        plan.variant.chains = at_once;
        plan.variant.constants += &format!("alias Reals = vec{at_once}f;\nalias Words = vec{at_once}u;\n");
        let sizes = [
            ("AT_ONCE", at_once),
            ("FIELDS", fields),
            ("PLANES", self.planes()),
            ("UNITS", model.units),
            ("SUMMED_STATES", self.summed_words() / model.units),
            ("STEPS_PER_PROBABILITY", STEPS_PER_PROBABILITY as usize),
            ("FINE_STEPS", FINE_STEPS as usize),
        ];
        plan.variant.constants.extend(sizes.map(|(name, size)| format!("const {name} = {size}u;\n")));
        let words_of = |variable: usize| {
            [variable as u32].into_iter().chain(unary[variable * fields..][..fields].iter().map(|cost| cost.to_bits()))
        };
        plan.buffers.push((BufferId::Fields, Contents::Words(part.model_variables().flat_map(words_of).collect())));
        plan
    }

    fn load(&self, recorder: &Recorder, are_targets: Vec<bool>) -> Result<Loaded> {
        let gpu = &recorder.gpu;
        let graph = &self.model.graph;
        let targets = are_targets.iter().filter(|&&is_target| is_target).count();
        let [state_words, summed_words] = [are_targets.len() * self.planes(), targets * self.summed_words()];
        let of_factors = graph.factors()
            * (self.tables.as_ref().map_or(1, FewStates::table_words) + wiring::words_per_edge(graph, self.arity()));
        let words = of_factors + graph.variables() * (2 * state_words + summed_words + 2 * self.states());
        memory::require(4.0 * words as f64, &format!("sampling on {}", gpu.adapter))?;
        let rungs = gpu.zeros(4 * are_targets.len());
        let unary = self.unary();
        let on_device = |part: Part| {
            let PartSetup { variant, buffers, items, .. } = self.plan(&part, &unary);
            let mut buffers = buffers
                .into_iter()
                .map(|(id, contents)| Ok((id, contents.upload(gpu)?)))
                .collect::<Result<Buffers>>()?;
            buffers.extend([
                (BufferId::Beliefs, gpu.zeros(state_words * part.variable_count())),
                (BufferId::Sums, gpu.zeros(summed_words * part.variable_count())),
                (BufferId::Partials, gpu.zeros(2 * CHAINS * are_targets.len() * tiles_of(&part))),
                (BufferId::Rungs, rungs.clone()),
            ]);
            let kernel = |id| gpu.kernel(id, &variant, &recorder.params, &buffers);
            let (sweep, measure) = (kernel(KernelId::SamplingSweep)?, kernel(KernelId::SamplingMeasure)?);
            let colours = (0..self.colouring.count).map(|colour| items[&Items::AllOfColour(colour)].clone()).collect();
            Ok(DevicePart { part, buffers, colours, sweep, measure })
        };
        let parts = self.split(&are_targets, gpu.adapter.max_buffer_bytes as usize / 32 * 32)?;
        let parts: Vec<DevicePart> = parts.into_iter().map(on_device).collect::<Result<_>>()?;
        let copies: Vec<_> = parts.iter().map(|own| (&own.part, &own.buffers[&BufferId::Beliefs])).collect();
        let span = |variables: Range<usize>| state_words * variables.start..state_words * variables.end;
        let exchange = Exchange::new(recorder, &copies, &self.model.subdomain, span)?;
        Ok(Loaded { are_targets, parts, rungs, exchange })
    }
}

fn tiles_of(part: &Part) -> usize {
    part.owned.len().div_ceil(VARIABLES_PER_TILE)
}

impl DevicePart {
    fn params(&self, groups: usize) -> Params {
        let owned = &self.part.owned_locally;
        let [owned_first, owned_count, places, groups] =
            [owned.start, owned.len(), self.part.places(), groups].map(|own| own as u32);
        Params { owned_first, owned_count, places, groups, ..Params::default() }
    }

    /// The words of its own variables, in a buffer with so many for each.
    fn owned_words(&self, buffer: BufferId, each: usize) -> (&wgpu::Buffer, Range<usize>) {
        (&self.buffers[&buffer], each * self.part.owned_locally.start..each * self.part.owned_locally.end)
    }
}

impl Loaded {
    fn upload(&self, gpu: &Gpu, groups: &[Group], rungs: &[Rung]) -> Result<()> {
        let targets = rungs.iter().filter(|rung| rung.is_target).count() as u32;
        let mut places = 0..;
        let words_of = |rung: &Rung| {
            let place = rung.is_target.then(|| places.next()).flatten().unwrap_or(u32::MAX);
            [LEAST_BETA.max(rung.beta as f32).to_bits(), (rung.penalty as f32).to_bits(), place, targets]
        };
        gpu.write(&self.rungs, &rungs.iter().map(words_of).collect::<Vec<_>>())?;
        for DevicePart { part, buffers, .. } in &self.parts {
            let mut words = Vec::with_capacity(part.variable_count() * groups.len() * groups[0].planes);
            for variable in part.model_variables() {
                for group in groups {
                    words.extend(
                        group.words[variable * group.planes..][..group.planes].iter().map(|&word| u32::from(word)),
                    );
                }
            }
            gpu.write(&buffers[&BufferId::Beliefs], &words)?;
        }
        Ok(())
    }

    /// Reads the states back, and each group's partial sums: of its energies, and then of its violations.
    fn download(&self, recorder: &mut Recorder, groups: &mut [Group]) -> Result<Vec<Totals>> {
        let (count, planes) = (groups.len(), groups[0].planes);
        let partials_of = |own: &DevicePart| 2 * CHAINS * count * tiles_of(&own.part);
        let states = self.parts.iter().map(|own| own.owned_words(BufferId::Beliefs, count * planes));
        let partials = self.parts.iter().map(|own| (&own.buffers[&BufferId::Partials], 0..partials_of(own)));
        let words: Vec<u32> = recorder.read(&states.chain(partials).collect::<Vec<_>>())?;
        let (states, mut rest) = words.split_at(count * groups[0].words.len());
        tasks::run(groups.iter_mut().enumerate().collect(), |(number, group)| {
            for (out, all) in group.words.chunks_exact_mut(planes).zip(states.chunks_exact(count * planes)) {
                out.iter_mut().zip(&all[number * planes..]).for_each(|(out, &word)| *out = word as u16);
            }
        });
        let mut totals = vec![Totals::default(); count];
        for own in &self.parts {
            let partials: &[f32] = bytemuck::cast_slice(rest.split_off(..partials_of(own)).unwrap_or_default());
            let (energies, violations) = partials.split_at(partials.len() / 2);
            for (at, (&energy, &violations)) in energies.iter().zip(violations).enumerate() {
                totals[at / CHAINS % count].energies[at % CHAINS] += f64::from(energy);
                totals[at / CHAINS % count].violations[at % CHAINS] += f64::from(violations);
            }
        }
        Ok(totals)
    }
}

impl DeviceChains {
    /// `None` if there is no kernel for the model.
    pub fn new(gpu: &Arc<Gpu>, model: &Arc<SampledModel>) -> Result<Option<Self>> {
        let Some(layout) = ChainLayout::of(model) else { return Ok(None) };
        let constant = layout.spins().map_or_else(|| model.least_costs(), |spins| spins.constant);
        gpu.guard(|| Ok(Some(Self { layout, constant, recorder: Recorder::new(gpu)?, loaded: None, sums: Vec::new() })))
    }

    fn run(&mut self, groups: &mut [Group], rungs: &[Rung], sweeps: Sweeps, watch: &Watch) -> Result<Vec<Totals>> {
        let Self { layout, recorder, loaded, .. } = self;
        let are_targets: Vec<bool> = rungs.iter().map(|rung| rung.is_target).collect();
        let kept = loaded.take().filter(|loaded| loaded.are_targets == are_targets);
        let loaded = loaded.insert(kept.map_or_else(|| layout.load(recorder, are_targets), Ok)?);
        loaded.upload(&recorder.gpu, groups, rungs)?;
        let graph = &layout.model.graph;
        let work_per_item =
            (CHAINS * (WORK_PER_DRAW + layout.states() * graph.slots.total() / graph.variables())) as f64;
        let mut unawaited_work = 0.0;
        for key in sweeps.numbers().map(|sweep| sweeps.key(sweep)) {
            for colour in 0..layout.colouring.count {
                for own in &loaded.parts {
                    let [first, count] =
                        [own.colours[colour].start, own.colours[colour].len()].map(|own| (own * groups.len()) as u32);
                    recorder.dispatch_in_turns(
                        &own.sweep,
                        Params { first, count, key, ..own.params(groups.len()) },
                        work_per_item,
                    )?;
                }
                loaded.exchange.run(recorder, |_| Ok(()))?;
            }
            unawaited_work += work_per_item * (graph.variables() * groups.len()) as f64;
            if unawaited_work > WORK_BETWEEN_LOOKS {
                unawaited_work = 0.0;
                recorder.finish()?;
                watch.check_after_grace()?;
            }
        }
        for own in &loaded.parts {
            let workgroups = groups.len() * tiles_of(&own.part);
            let of_energies = Params {
                count: (workgroups * own.measure.items_per_workgroup) as u32,
                alpha: 1.0,
                ..own.params(groups.len())
            };
            let of_violations = Params { alpha: 0.0, penalty: 1.0, output: workgroups as u32, ..of_energies };
            for params in [of_energies].into_iter().chain(layout.model.tables.forbid_any().then_some(of_violations)) {
                recorder.dispatch_in_turns(&own.measure, params, work_per_item / 4.0)?;
            }
        }
        let mut totals = loaded.download(recorder, groups)?;
        totals.iter_mut().flat_map(|own| &mut own.energies).for_each(|energy| *energy += self.constant);
        Ok(totals)
    }

    fn read_sums(&mut self) -> Result<()> {
        let Some(loaded) = &self.loaded else { return Ok(()) };
        let each = self.layout.summed_words();
        let targets = loaded.are_targets.iter().filter(|&&is_target| is_target).count();
        self.sums = vec![Vec::new(); loaded.are_targets.len()];
        memory::require(
            (4 * targets.min(2) * targets * self.layout.model.sums_length()) as f64,
            "the chains' marginals",
        )?;
        let sources: Vec<_> = loaded.parts.iter().map(|own| own.owned_words(BufferId::Sums, targets * each)).collect();
        let mut words: Vec<u32> = self.recorder.read(&sources)?;
        let of_targets = self.sums.iter_mut().zip(&loaded.are_targets).filter(|(_, is_target)| **is_target);
        for (place, (sums, _)) in of_targets.enumerate() {
            *sums = match targets {
                1 => std::mem::take(&mut words),
                _ => words.chunks_exact(each).skip(place).step_by(targets).flatten().copied().collect(),
            };
        }
        Ok(())
    }
}

impl Chains for DeviceChains {
    fn kernels(&self) -> &'static str {
        if self.layout.tables.is_none() { "spin-chains" } else { "table-chains" }
    }

    fn sweep(&mut self, groups: &mut [Group], rungs: &[Rung], sweeps: Sweeps, watch: &Watch) -> Result<Vec<Totals>> {
        self.sums.clear();
        self.recorder.gpu.clone().guard(|| self.run(groups, rungs, sweeps, watch))
    }

    fn sums(&mut self) -> Result<&[Vec<u32>]> {
        self.recorder.gpu.clone().guard(|| self.read_sums())?;
        Ok(&self.sums)
    }

    fn clear_sums(&mut self) -> Result<()> {
        let parts = self.loaded.iter().flat_map(|loaded| &loaded.parts);
        self.recorder.gpu.clone().guard(|| {
            parts.for_each(|own| self.recorder.clear(&own.buffers[&BufferId::Sums]));
            self.recorder.submit()
        })
    }
}

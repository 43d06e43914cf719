//! The relaxed sweep for images: many states, and one Potts or truncated linear table, with or without weights.
//!
//! Messages are kept as weights between the table's least and 1, and not as logs. Only what has moved is measured.

mod kernels;
mod layout;

use std::ops::Range;

use super::simd::{Block, LANES, flat, flat_mut, with_simd};
use crate::backends::layout::{Relaxation, band};
use crate::engine::{Engine, Form, Problem, Residuals, SlotArray, State, Step, Update};
use crate::error::Result;
use crate::model::chunks;
use crate::{math, memory, tasks};
use kernels::{Others, PADDING};
use layout::{COSTS, LOG_BELIEF, Layout, MESSAGES};

const SITES_PER_TASK: usize = 512;
/// An image's slow regions keep moving what lies around them, so settling that early would be wasted.
const RESTING_FRACTION: f64 = 1e-3;

pub(super) struct Labels {
    problem: Problem,
    /// No message is further below 1 in its log.
    range: f64,
    layout: Layout,
    records: Vec<Block>,
    /// The sites of each colour that are swept.
    active: Vec<Vec<u32>>,
    /// Each site's terms of the residuals, when it was last measured.
    residual_terms: Vec<[f32; 2]>,
}

impl Labels {
    /// The image engine for a problem, or `None` if the problem does not suit it.
    pub fn new(problem: &Problem, update: Update) -> Result<Option<Self>> {
        let may_suit = update == Update::Sweep && problem.subdomain.is_whole();
        let Some(band) = may_suit.then(|| layout::band_of(problem)).flatten() else { return Ok(None) };
        let graph = &problem.graph;
        let vectors = Layout::vectors(problem);
        let blocks = vectors * graph.values.longest().div_ceil(LANES);
        let lists = graph.index_bytes() + (20 + 4 * band.reach()) * graph.slots.total() + 48 * graph.variables();
        memory::require((size_of::<Block>() * blocks + lists) as f64, "solving on the CPU")?;
        let colouring = problem.colouring(update);
        if colouring.is_folded || vectors > u32::MAX as usize {
            return Ok(None);
        }
        let mut labels = Self {
            problem: problem.clone(),
            range: band.message_range(),
            layout: Layout::new(problem, &band, &colouring),
            records: Block::zeros(blocks),
            active: Vec::new(),
            residual_terms: vec![[0.0; 2]; graph.variables()],
        };
        labels.set_unary(problem)?;
        Ok(Some(labels))
    }

    /// Runs `work` on each variable, with its record.
    fn over_records(&mut self, work: impl Fn(&Layout, usize, &mut [Block]) + Sync) {
        let layout = &self.layout;
        let of_sites = |sites: Range<usize>, [mut rest]: [&mut [Block]; 1]| {
            for site in sites {
                let record = rest.split_off_mut(..layout.records(site..site + 1).len()).unwrap_or_default();
                work(layout, layout.variable_of[site] as usize, record);
            }
        };
        tasks::run_on(
            chunks(0..self.residual_terms.len(), SITES_PER_TASK),
            |sites| layout.records(sites),
            [&mut self.records],
            of_sites,
        );
    }

    fn wake_all(&mut self) {
        self.active =
            self.layout.classes.iter().map(|sites| (sites.start as u32..sites.end as u32).collect()).collect();
    }

    /// These sites and their neighbours, as a list for each colour.
    fn around(&self, sites: impl Iterator<Item = usize>) -> Vec<Vec<u32>> {
        let layout = &self.layout;
        let mut is_near = vec![false; self.residual_terms.len()];
        for site in sites {
            is_near[site] = true;
            layout.partners[layout.links.range(site)].iter().for_each(|partner| is_near[partner.site as usize] = true);
        }
        let near = |sites: &Range<usize>| sites.clone().filter(|&site| is_near[site]).map(|site| site as u32).collect();
        layout.classes.iter().map(near).collect()
    }

    fn sweep(&mut self, colour: usize, relaxation: Relaxation) {
        let layout = &self.layout;
        let sites = &self.active[colour];
        let own = layout.records(layout.classes[colour].clone());
        let start_of = |at: usize| sites.get(at).map_or(own.end, |&site| layout.record(site as usize));
        let (before, rest) = self.records.split_at_mut(start_of(0));
        let (records, after) = rest.split_at_mut(own.end - before.len());
        let others = Others { before, after, after_start: own.end };
        tasks::run_on(
            chunks(0..sites.len(), SITES_PER_TASK),
            |places| start_of(places.start)..start_of(places.end),
            [records],
            |places, [records]| with_simd!(simd => layout.sweep(simd, &sites[places], records, others, relaxation)),
        );
    }

    fn vector(&self, number: usize) -> &[f32] {
        &flat(&self.records[number * self.layout.blocks..])[..self.layout.states]
    }
}

/// Sets a vector of a record to some values, and `padding` after them.
fn write(layout: &Layout, record: &mut [Block], number: usize, values: impl Iterator<Item = f64>, padding: f32) {
    let vector = flat_mut(&mut record[number * layout.blocks..][..layout.blocks]);
    vector.fill(padding);
    vector.iter_mut().zip(values).for_each(|(out, value)| *out = value as f32);
}

/// The highest power of 2 such that all residual terms below it hold no more than if every site had `threshold`, or
/// than `RESTING_FRACTION` of them all.
///
/// Most sites of an image settle far below the threshold, and what they leave lets many more rest.
fn highest_cut(residual_terms: &[[f32; 2]], threshold: f64) -> f32 {
    const FRACTION_BITS: u32 = f32::MANTISSA_DIGITS - 1;
    let mut by_exponent = [0.0; 256];
    for term in residual_terms.iter().map(|[primal, dual]| (primal + dual).abs()) {
        by_exponent[(term.to_bits() >> FRACTION_BITS) as usize] += f64::from(term);
    }
    let mut left = (threshold * residual_terms.len() as f64).max(RESTING_FRACTION * by_exponent.iter().sum::<f64>());
    let fits = |held: &&f64| {
        left -= **held;
        left >= 0.0
    };
    f32::from_bits((by_exponent[..255].iter().take_while(fits).count() as u32) << FRACTION_BITS)
}

impl Engine for Labels {
    fn kernels(&self) -> &'static str {
        "general"
    }

    fn load(&mut self, state: &State) -> Result<()> {
        let problem = self.problem.clone();
        let graph = &problem.graph;
        let range = self.range;
        self.over_records(|layout, variable, record| {
            let logs = &state.log_beliefs[graph.values.range(variable)];
            let top = math::largest(logs);
            write(layout, record, LOG_BELIEF, logs.iter().map(|log| log - top), -PADDING);
            with_simd!(simd => layout.finish_belief(simd, record));
            flat_mut(&mut record[MESSAGES * layout.blocks..]).fill(1.0);
            for (number, link) in graph.links(variable).iter().enumerate().filter(|_| !state.is_zero) {
                let mut both = state.read(&problem, SlotArray::Messages, Form::Full, link.factor()..link.factor() + 1);
                let logs = &mut both[link.place() * layout.states..][..layout.states];
                band::bring_into_range(logs, range);
                write(layout, record, MESSAGES + number, logs.iter().map(|log| log.exp()), 1.0);
            }
        });
        self.wake_all();
        Ok(())
    }

    fn set_unary(&mut self, problem: &Problem) -> Result<()> {
        self.over_records(|layout, variable, record| {
            let costs = problem.unary_of(variable);
            let least = math::least(costs);
            write(layout, record, COSTS, costs.iter().map(|cost| cost - least), PADDING);
        });
        self.problem = problem.clone();
        self.wake_all();
        Ok(())
    }

    fn advance(&mut self, step: &Step, iterations: u64) -> Result<()> {
        for _ in 0..iterations {
            (0..self.active.len()).for_each(|colour| self.sweep(colour, Relaxation::of(step)));
        }
        Ok(())
    }

    fn measure(&mut self, threshold: Option<f64>) -> Result<Residuals> {
        let moved = self.around(self.active.iter().flatten().map(|&site| site as usize)).concat();
        let of_sites = |places: Range<usize>| with_simd!(simd => self.layout.measure_variables(simd, &moved[places], &self.records));
        let residual_terms = tasks::in_pieces(moved.len(), SITES_PER_TASK, of_sites);
        moved
            .iter()
            .zip(residual_terms.into_iter().flatten())
            .for_each(|(&site, residual_terms)| self.residual_terms[site as usize] = residual_terms);
        // Messages are bounded, so the multipliers cannot blow up.
        let mut total = Residuals::default();
        for &[primal, dual] in &self.residual_terms {
            total.primal += f64::from(primal);
            total.dual += f64::from(dual);
        }
        let cut = threshold.map(|least| highest_cut(&self.residual_terms, least));
        let is_hot =
            |&site: &usize| cut.is_none_or(|cut| self.residual_terms[site][0] + self.residual_terms[site][1] >= cut);
        self.active = self.around((0..self.residual_terms.len()).filter(is_hot));
        Ok(total)
    }

    fn active_fraction(&self) -> f64 {
        self.active.iter().map(Vec::len).sum::<usize>() as f64 / self.residual_terms.len() as f64
    }

    fn state(&mut self) -> Result<State<'_>> {
        let this = &*self;
        let layout = &this.layout;
        let log_belief = |&site: &u32| this.vector(layout.record(site as usize) / layout.blocks + LOG_BELIEF);
        let mut log_beliefs = Vec::with_capacity(layout.states * layout.site_of.len());
        layout
            .site_of
            .iter()
            .map(log_belief)
            .for_each(|logs| log_beliefs.extend(logs.iter().map(|&log| f64::from(log))));
        let messages = move |_, factors: Range<usize>| {
            let vectors = &layout.vector_of_slot[2 * factors.start..2 * factors.end];
            let mut logs = Vec::with_capacity(vectors.len() * layout.states);
            vectors
                .iter()
                .for_each(|&number| logs.extend(this.vector(number as usize).iter().map(|&weight| f64::from(weight))));
            crate::simd::take_logs(&mut logs);
            logs
        };
        Ok(State { single: false, ..State::in_single(Form::Full, 1.0, &[SlotArray::Messages], log_beliefs, messages) })
    }
}

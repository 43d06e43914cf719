//! The engine whose SIMD lanes are different variables, for tables of few states or many like ones, and small gates.
//!
//! The variables of each colour are cut into *slices* of sixteen, as in a sliced ELLPACK matrix. A slice has *rows*,
//! each with one slot of each of its variables, and a row has a block for each state. So every update reads and writes
//! its own slots in whole vectors, and gathers only the inputs of their factors. On a lattice even those lie in runs.

mod kernels;
mod layout;
mod measure;
mod messages;
mod order;
mod schedule;
mod separable;
mod tables;
mod transfer;
mod vectors;

use std::ops::Range;

use super::ledger::Ledger;
use super::simd::{Block, LANES, flat, flat_mut, with_simd};
use crate::backends::layout::{EdgeStep, Relaxation};
use crate::engine::{self, Engine, Form, Problem, Residuals, SlotArray, State, Step, Update};
use crate::error::Result;
use crate::model::FEW_STATES;
use crate::partition::Halo;
use crate::{math, memory, tasks};
use kernels::{Own, Strengths, Terms};
use layout::{Inputs, Layout, Row};
use measure::Measured;
use order::Order;
use schedule::{Arrays, Rest, Scratch, Worklist};
use tables::Tables;
use transfer::{cost_of_padding, set_lane};

/// The most lanes for each slot, empty ones included, at which this engine beats the general one: with few states, and
/// with more.
const MOST_LANES_PER_SLOT: [f64; 2] = [4.0, 1.5];
/// About the blocks of slots and of tables in a task: some tens of microseconds.
const BLOCKS_PER_TASK: usize = 1 << 12;

/// The slices that move together, and the halo of their beliefs.
struct Colour {
    slices: Range<usize>,
    halo: Halo,
    awake: Worklist,
}

/// How an iteration moves the beliefs, and then the slots from them.
#[derive(Clone, Copy)]
enum Move {
    Admm(EdgeStep),
    Propagation,
    Sweep(Relaxation),
}

pub(super) struct Sliced {
    problem: Problem,
    update: Update,
    terms: Terms,
    beliefs: Vec<Block>,
    multipliers: Vec<Block>,
    /// The potentials of the ADMM, or else the messages. A sweep needs those only if a colour's variables share factors.
    companions: Vec<Block>,
    marginals: Vec<Block>,
    alpha: f64,
    is_zero: bool,
    colours: Vec<Colour>,
    /// The lanes of each slice that are awake, and the halo of such bits.
    awake: Vec<u16>,
    halo_of_bits: Halo,
    ledger: Ledger,
    slices_per_task: usize,
}

impl Sliced {
    /// The sliced engine for a problem, or `None` if the problem does not suit it.
    pub fn new(problem: &Problem, update: Update) -> Result<Option<Self>> {
        let graph = &problem.graph;
        let ranks = problem.subdomain.ranks();
        let states = graph.values.longest();
        if !ranks.all(Tables::suit(problem)) {
            return Ok(None);
        }
        if graph.lattice.is_none_or(|lattice| lattice.colours() > 2) {
            let lists = graph.index_bytes() + 5 * graph.slots.total() + 20 * graph.variables();
            ranks.agree(memory::require(lists as f64, "solving on the CPU"))?;
        }
        let most_lanes = MOST_LANES_PER_SLOT[usize::from(states > FEW_STATES)] * graph.slots.total() as f64;
        let order = Order::new(problem, update, (most_lanes as usize).min(u32::MAX as usize / states) / LANES);
        let suits_all = ranks.all(order.is_some());
        let Some(order) = order.filter(|_| suits_all) else { return Ok(None) };

        let slot_blocks = order.rows() * states;
        let belief_blocks = order.slices() * states;
        let has_companions = update != Update::Sweep || order.is_folded;
        let arrays = 1 + usize::from(has_companions) + usize::from(update == Update::Admm);
        let of_state = size_of::<Block>() * (arrays * slot_blocks + 2 * belief_blocks);
        memory::require((of_state + 2 * size_of::<Row>() * order.rows()) as f64, "solving on the CPU")?;
        let layout = Layout::new(problem, order);
        let tables = Tables::new(problem, &layout);
        memory::require((of_state + size_of::<Block>() * tables.blocks()) as f64, "solving on the CPU")?;

        let slices = layout.slices.len();
        let work = slot_blocks
            * if tables.shared.as_ref().is_some_and(|shared| !shared.is_potts) { 1 + states / 8 } else { 1 };
        let colours = if update == Update::Sweep { layout.order.colours.clone() } else { vec![0..slices; 1] };
        let colour = |slices: Range<usize>| {
            let places = |variable| {
                let position = layout.order.position_of(variable);
                let count = if slices.contains(&(position / LANES)) { graph.values.length(variable) } else { 0 };
                (0..count).map(move |state| (position / LANES * states + state) * LANES + position % LANES)
            };
            Colour { halo: problem.subdomain.halo.at(places), slices, awake: Worklist::default() }
        };
        let mut engine = Self {
            problem: problem.clone(),
            update,
            beliefs: Block::zeros(belief_blocks),
            multipliers: Block::zeros(slot_blocks),
            companions: Block::zeros(if has_companions { slot_blocks } else { 0 }),
            marginals: Block::zeros(if update == Update::Admm { slot_blocks } else { 0 }),
            alpha: 1.0,
            is_zero: true,
            colours: colours.into_iter().map(colour).collect(),
            awake: Vec::new(),
            halo_of_bits: problem.subdomain.halo.at(|variable| [layout.order.position_of(variable)]),
            ledger: Ledger::default(),
            slices_per_task: (BLOCKS_PER_TASK * slices / (work + tables.blocks() / 4)).max(1),
            terms: Terms {
                strengths: strengths(problem, &layout, update),
                most_other_states: states.pow(graph.slots.longest() as u32 - 1),
                layout,
                tables,
                costs: Vec::new(),
                floor: 0.0,
            },
        };
        engine.set_unary(problem)?;
        Ok(Some(engine))
    }

    fn wake(&mut self, masks: Vec<u16>) {
        if masks != self.awake {
            for colour in &mut self.colours {
                colour.awake = Worklist::of(&self.terms.layout, colour.slices.clone(), &masks);
            }
            self.awake = masks;
        }
    }

    fn wake_all(&mut self) {
        self.wake(self.terms.layout.slices.iter().map(|slice| slice.present).collect());
    }

    /// Runs `work` on each slice of a colour that is awake. `inputs` is the array that it may read throughout, and of
    /// which it has no part of its own.
    fn over_slots(
        &mut self,
        colour: usize,
        inputs: Option<SlotArray>,
        work: impl Fn(&Terms, &mut Own, &[Block], &mut Scratch) + Sync,
    ) {
        let Self { terms, beliefs, multipliers, companions, marginals, .. } = self;
        let awake = &self.colours[colour].awake;
        for list in [&awake.outer, &awake.interior] {
            let (read, multipliers, companions): (&[Block], &mut [Block], &mut [Block]) = match inputs {
                Some(SlotArray::Multipliers) => (multipliers, &mut [], companions),
                Some(SlotArray::Potentials | SlotArray::Messages) => (companions, multipliers, &mut []),
                None => (&[], multipliers, companions),
            };
            let arrays = Arrays([beliefs, multipliers, companions, marginals].map(|array| Rest::new(array, 0)));
            arrays.for_each(&terms.layout, list, self.slices_per_task, |own, scratch| work(terms, own, read, scratch));
        }
    }

    /// Moves one colour's beliefs, and then its slots. A copy's slots wait for its belief to come from its owner.
    fn move_colour(&mut self, colour: usize, how: Move) {
        let Self { terms, multipliers, companions, marginals, .. } = self;
        let Colour { slices, halo, awake } = &self.colours[colour];
        let blocks = if slices.is_empty() { 0..0 } else { terms.layout.slot_blocks(slices.clone()) };
        let (before, rest) = multipliers.split_at_mut(blocks.start);
        let (multipliers, after) = rest.split_at_mut(blocks.len());
        let inputs = Inputs { before: flat(before), after: flat(after), after_start: blocks.end * LANES };
        let mut run = |list: &[_], beliefs: &mut [Block], moves_beliefs: bool, moves_slots: bool| {
            let arrays = [
                Rest::new(beliefs, 0),
                Rest::new(multipliers, blocks.start),
                Rest::new(companions, 0),
                Rest::new(marginals, 0),
            ];
            Arrays(arrays).for_each(&terms.layout, list, self.slices_per_task, |own, scratch| {
                if moves_beliefs {
                    terms.move_beliefs(how, own, inputs, scratch);
                }
                if moves_slots {
                    terms.move_slots(how, own);
                }
            });
        };
        run(&awake.outer, &mut self.beliefs, true, false);
        halo.refresh_during(flat_mut(&mut self.beliefs), |beliefs| {
            run(&awake.interior, bytemuck::cast_slice_mut(beliefs), true, true)
        });
        run(&awake.outer, &mut self.beliefs, false, true);
    }

    fn admm_dual(&mut self, step: EdgeStep) {
        self.terms.tables.prepare(&self.problem, &self.terms.layout, step.alpha);
        self.over_slots(0, Some(SlotArray::Potentials), |terms, own, potentials, scratch| {
            terms.messages(
                [own.slice, own.upcoming],
                Inputs::whole(flat(potentials)),
                own.marginals,
                &mut scratch.space,
            );
            let potentials = &potentials[terms.layout.slot_blocks(own.slice..own.slice + 1)];
            with_simd!(simd => terms.admm_dual(simd, own, potentials, step.penalty));
        });
    }

    fn propagate(&mut self, damping: f32) {
        self.move_colour(0, Move::Propagation);
        self.over_slots(0, Some(SlotArray::Multipliers), |terms, own, multipliers, scratch| {
            scratch.messages.resize(own.companions.len(), Block::ZERO);
            terms.messages(
                [own.slice, own.upcoming],
                Inputs::whole(flat(multipliers)),
                &mut scratch.messages,
                &mut scratch.space,
            );
            with_simd!(simd => terms.propagate_messages(simd, own, &scratch.messages, damping));
        });
    }

    fn sweep(&mut self, relaxation: Relaxation) {
        for colour in 0..self.colours.len() {
            if self.terms.layout.order.is_folded {
                self.over_slots(colour, Some(SlotArray::Multipliers), |terms, own, multipliers, scratch| {
                    terms.messages(
                        [own.slice, own.upcoming],
                        Inputs::whole(flat(multipliers)),
                        own.companions,
                        &mut scratch.space,
                    )
                });
            }
            self.move_colour(colour, Move::Sweep(relaxation));
        }
    }

    fn fields(&self) -> &'static [SlotArray] {
        match self.update {
            Update::Admm => &[SlotArray::Potentials, SlotArray::Multipliers],
            Update::Propagation => &[SlotArray::Messages],
            Update::Sweep => &[SlotArray::Multipliers],
        }
    }

    fn set_state(&mut self, state: &State) {
        let (problem, layout) = (&self.problem, &self.terms.layout);
        let padding = -cost_of_padding(problem);
        let logs = state.beliefs_as(Form::Full);
        layout.write_variables(&mut self.beliefs, layout.order.states, |variable, lane, vector| {
            set_lane(vector, lane, logs[problem.graph.values.range(variable)].iter().map(|&log| log as f32), padding)
        });
        for &field in self.fields() {
            let values = state.read_all(problem, field, Form::Full, |value| value as f32);
            let (padding, background, out) = match field {
                SlotArray::Multipliers => (padding, Some(&self.beliefs[..]), &mut self.multipliers),
                SlotArray::Potentials => (padding, None, &mut self.companions),
                SlotArray::Messages => (0.0, None, &mut self.companions),
            };
            layout.write_slots(problem, &values, padding, background, out);
        }
    }
}

impl Terms {
    fn move_beliefs(&self, how: Move, own: &mut Own, inputs: Inputs, scratch: &mut Scratch) {
        let relaxation = match how {
            Move::Admm(step) => return with_simd!(simd => self.admm_beliefs(simd, own, step.penalty)),
            Move::Propagation => return with_simd!(simd => self.propagate_beliefs(simd, own)),
            Move::Sweep(relaxation) => relaxation,
        };
        let mut messages = std::mem::take(&mut own.companions);
        if !self.layout.order.is_folded {
            scratch.messages.resize(own.multipliers.len(), Block::ZERO);
            messages = &mut scratch.messages;
            self.messages([own.slice, own.upcoming], inputs, messages, &mut scratch.space);
        }
        with_simd!(simd => self.sweep_beliefs(simd, own, messages, &mut scratch.vector, relaxation))
    }

    fn move_slots(&self, how: Move, own: &mut Own) {
        with_simd!(simd => match how {
            Move::Admm(step) => self.admm_potentials(simd, own, step),
            Move::Propagation => self.propagate_multipliers(simd, own),
            Move::Sweep(_) => self.sweep_multipliers(simd, own),
        })
    }
}

fn strengths(problem: &Problem, layout: &Layout, update: Update) -> Strengths {
    if update != Update::Sweep || problem.tables.are_all_alike() {
        return Strengths::PerFactor(engine::strength_of_factor(problem, 0) as f32);
    }
    let of_variables = engine::strengths(problem);
    let mut blocks = Block::zeros(layout.slices.len());
    layout.write_variables(&mut blocks, 1, |variable, lane, block| block[0].0[lane] = of_variables[variable]);
    Strengths::OfSlices(blocks)
}

/// The unary costs of each slice less each variable's least, or those of one slice if all variables have the same.
fn costs(problem: &Problem, layout: &Layout) -> Vec<Block> {
    let states = layout.order.states;
    let write = |variable: usize, lane: usize, vector: &mut [Block]| {
        let costs = problem.unary_of(variable);
        let least = math::least(costs);
        set_lane(vector, lane, costs.iter().map(|cost| (cost - least) as f32), cost_of_padding(problem));
    };
    let are_like_the_first =
        |mut variables: Range<usize>| variables.all(|own| problem.unary_of(own) == problem.unary_of(0));
    if !tasks::in_pieces(problem.graph.variables(), 1 << 16, are_like_the_first).contains(&false) {
        let mut vector = Block::zeros(states);
        (0..LANES).for_each(|lane| write(0, lane, &mut vector));
        return vector;
    }
    let mut blocks = Block::zeros(layout.slices.len() * states);
    layout.write_variables(&mut blocks, states, write);
    blocks
}

impl Engine for Sliced {
    fn kernels(&self) -> &'static str {
        "sliced"
    }

    fn load(&mut self, state: &State) -> Result<()> {
        let is_zero =
            state.is_zero_in(&self.problem, Form::Full) && self.problem.graph.values.common_length().is_some();
        if !(is_zero && self.is_zero) {
            self.set_state(state);
        }
        self.is_zero = is_zero;
        self.wake_all();
        if self.update == Update::Admm {
            self.alpha = state.alpha;
            self.admm_dual(EdgeStep::still(self.alpha));
        } else {
            self.terms.tables.prepare(&self.problem, &self.terms.layout, 1.0);
        }
        Ok(())
    }

    fn set_unary(&mut self, problem: &Problem) -> Result<()> {
        self.problem = problem.clone();
        self.terms.costs = costs(problem, &self.terms.layout);
        self.terms.floor = problem.message_floor() as f32;
        self.wake_all();
        Ok(())
    }

    fn advance(&mut self, step: &Step, iterations: u64) -> Result<()> {
        self.is_zero = false;
        for _ in 0..iterations {
            match self.update {
                Update::Admm => {
                    let step = EdgeStep::next(step, &mut self.alpha, self.problem.admm_arity);
                    self.move_colour(0, Move::Admm(step));
                    self.admm_dual(step);
                }
                Update::Propagation => self.propagate(step.damping as f32),
                Update::Sweep => self.sweep(Relaxation::of(step)),
            }
        }
        Ok(())
    }

    fn measure(&mut self, threshold: Option<f64>) -> Result<Residuals> {
        if self.update == Update::Propagation {
            self.over_slots(0, None, |terms, own, _, _| terms.move_slots(Move::Propagation, own));
        }
        let threshold = threshold.filter(|_| self.update == Update::Sweep);
        let layout = &self.terms.layout;
        let mut masks = layout.near(&self.awake);
        let measured = Measured {
            terms: &self.terms,
            beliefs: &self.beliefs,
            multipliers: &self.multipliers,
            of_admm: (self.update == Update::Admm).then_some([&self.companions, &self.marginals]),
        };
        let limit = threshold.map_or(f32::INFINITY, |limit| limit as f32);
        let total = self.ledger.measure(&measured, &mut masks, limit, self.slices_per_task);
        if threshold.is_none() {
            self.wake_all();
            return Ok(total);
        }
        self.halo_of_bits.refresh_bits(&mut masks);
        let mut awake = layout.near(&masks);
        self.halo_of_bits.refresh_bits(&mut awake);
        self.wake(awake);
        Ok(total)
    }

    fn active_fraction(&self) -> f64 {
        let owned = self
            .awake
            .iter()
            .zip(&self.terms.layout.slices)
            .map(|(lanes, slice)| (lanes & slice.owned).count_ones() as usize);
        owned.sum::<usize>() as f64 / self.problem.subdomain.owned.len() as f64
    }

    fn state(&mut self) -> Result<State<'_>> {
        let Self { problem, terms: Terms { layout, .. }, beliefs, multipliers, companions, .. } = &*self;
        let read = move |field, factors| {
            layout.read_slots(problem, if field == SlotArray::Multipliers { multipliers } else { companions }, factors)
        };
        Ok(State::in_single(Form::Full, self.alpha, self.fields(), layout.read_variables(problem, beliefs), read))
    }
}

//! The engine for two-state pairwise models: log-odds only, sixteen edges or variables at a time.

mod kernels;
mod lattice;
mod spins;
mod wiring;
mod worklist;

use std::ops::Range;

use super::simd::{Block, LANES, flat, flat_mut, with_simd};
use super::tasks;
use crate::backends::layout::{self, EdgeStep, Relaxation};
use crate::engine::{Engine, Form, Problem, Residuals, SlotArray, SpinTable, State, Step, Update};
use crate::error::Result;
use crate::memory;
use crate::model::chunks;
use kernels::{Slots, Terms};
use wiring::{Listed, Sides, Wiring};
use worklist::Worklist;

const BLOCKS_PER_TASK: usize = 512;
/// On a lattice, a worklist costs several times more per variable than a sweep of whole blocks.
const LARGEST_LISTED_SHARE: f64 = 0.12;

pub(super) fn engine(problem: &Problem, update: Update) -> Result<Box<dyn Engine>> {
    let graph = &problem.graph;
    let is_listed = graph.lattice.is_none_or(|lattice| update == Update::Sweep && lattice.colours() > 2);
    let per_edge = if update == Update::Admm { 28 } else { 20 } + if is_listed { 64 } else { 0 };
    // The certificate's arrays are counted too.
    memory::require((per_edge * graph.factors() + 44 * graph.variables()) as f64, "solving on the CPU")?;
    Ok(match graph.lattice {
        Some(lattice) => Box::new(Binary::new(problem, update, lattice::Shifted::new(lattice))),
        None => Box::new(Binary::new(problem, update, Listed::new(graph.clone(), update))),
    })
}

/// Which variables a relaxed sweep updates.
#[derive(Clone, Copy, PartialEq)]
enum Focus {
    /// All, block by block.
    Blocks,
    Worklist,
}

struct Binary<W> {
    terms: Terms<W>,
    update: Update,
    beliefs: Vec<Block>,
    /// Multipliers, potentials and marginals; or messages alone.
    slots: Vec<Sides>,
    alpha: f64,
    focus: Focus,
    worklist: Worklist,
    problem: Problem,
}

/// Runs `work` on all blocks of some arrays of one length.
fn over_blocks<T: Send, R: Send, const N: usize>(
    arrays: [&mut [T]; N],
    work: impl Fn(Range<usize>, [&mut [T]; N]) -> R + Sync + Send,
) -> Vec<R> {
    tasks::run_on(chunks(0..arrays[0].len(), BLOCKS_PER_TASK), |blocks| blocks, arrays, work)
}

fn set_bits(masks: &[u16]) -> impl Iterator<Item = usize> {
    let lanes = |mask: u16| {
        std::iter::successors(Some(mask), |rest| Some(rest & rest.wrapping_sub(1))).take_while(|&rest| rest != 0)
    };
    masks
        .iter()
        .enumerate()
        .flat_map(move |(block, &mask)| lanes(mask).map(move |rest| block * LANES + rest.trailing_zeros() as usize))
}

fn count_bits(masks: &[u16]) -> usize {
    masks.iter().map(|mask| mask.count_ones() as usize).sum()
}

impl<W: Wiring> Binary<W> {
    fn new(problem: &Problem, update: Update, wiring: W) -> Self {
        let variables = problem.graph.variables();
        let edge_blocks = wiring.edge_blocks();
        let mut couplings = Block::zeros(edge_blocks);
        wiring
            .fill([&mut couplings], |factors| factors.map(|factor| SpinTable::of(problem, factor).coupling).collect());
        let fields = Block::holding(&layout::spin_fields(problem));
        let strengths = Block::holding(&layout::strengths(problem, update));
        let terms = Terms { wiring, variables, fields, strengths, couplings };
        Self {
            beliefs: Block::zeros(terms.fields.len()),
            slots: (0..if update == Update::Admm { 3 } else { 1 })
                .map(|_| [Block::zeros(edge_blocks), Block::zeros(edge_blocks)])
                .collect(),
            terms,
            update,
            alpha: 1.0,
            focus: Focus::Blocks,
            worklist: Worklist::default(),
            problem: problem.clone(),
        }
    }

    fn admm_edges(&mut self, step: EdgeStep) {
        if let [[a, b], [c, d], [e, f]] = &mut self.slots[..] {
            over_blocks(
                [a, b, c, d, e, f],
                |blocks, slots| with_simd!(simd => self.terms.admm_edges(simd, blocks, slots, &self.beliefs, step)),
            );
        }
    }

    fn admm_step(&mut self, step: &Step) {
        let read = [&self.slots[0], &self.slots[2]];
        let penalty = step.penalty as f32;
        over_blocks(
            [&mut self.beliefs],
            |blocks, [beliefs]| with_simd!(simd => self.terms.admm_beliefs(simd, blocks, beliefs, read, penalty)),
        );
        let edge_step = EdgeStep::next(step, &mut self.alpha, 2);
        self.admm_edges(edge_step);
    }

    fn relaxed_beliefs(&mut self, relaxation: Relaxation, colour: Option<usize>) {
        over_blocks(
            [&mut self.beliefs],
            |blocks, [beliefs]| with_simd!(simd => self.terms.relaxed_beliefs(simd, blocks, beliefs, &self.slots[0], relaxation, colour)),
        );
    }

    fn propagate_beliefs(&mut self) {
        self.relaxed_beliefs(Relaxation { rate: 0.0, least_strength: 0.0 }, None);
    }

    fn propagation_step(&mut self, damping: f32) {
        self.propagate_beliefs();
        let [first, second] = &mut self.slots[0];
        over_blocks(
            [first, second],
            |blocks, messages| with_simd!(simd => self.terms.propagate_edges(simd, blocks, messages, &self.beliefs, damping)),
        );
    }

    fn sweep(&mut self, relaxation: Relaxation) {
        for colour in 0..2 {
            let [first, second] = &mut self.slots[0];
            over_blocks(
                [first, second],
                |blocks, messages| with_simd!(simd => self.terms.colour_messages(simd, blocks, messages, &self.beliefs, colour)),
            );
            self.relaxed_beliefs(relaxation, Some(colour));
        }
    }

    fn sweeps_blocks(&self) -> bool {
        self.update != Update::Sweep || self.terms.wiring.odd_variables(0).is_some()
    }

    fn wake_all(&mut self) {
        if self.sweeps_blocks() {
            self.worklist.clear();
            self.focus = Focus::Blocks;
        } else if self.worklist.len() < self.terms.variables {
            self.worklist.compact(&self.terms, 0..self.terms.variables, &self.beliefs, &self.slots[0]);
            self.focus = Focus::Worklist;
        }
    }

    /// Lists the hot variables, the ends of hot edges, and their neighbours, if those are few enough to pay.
    fn wake(&mut self, mut hot: Vec<u16>, hot_edges: &[u16]) {
        let wiring = &self.terms.wiring;
        let most =
            (self.terms.variables as f64 * if self.sweeps_blocks() { LARGEST_LISTED_SHARE } else { 0.5 }) as usize;
        if count_bits(&hot) > most || count_bits(hot_edges) > 2 * most {
            return self.wake_all();
        }
        let set = |masks: &mut [u16], variable: usize| masks[variable / LANES] |= 1 << (variable % LANES);
        set_bits(hot_edges).flat_map(|place| wiring.ends_of(place)).for_each(|end| set(&mut hot, end));
        let mut active = hot.clone();
        set_bits(&hot)
            .for_each(|variable| wiring.for_each_link(variable, |_, _, neighbour| set(&mut active, neighbour)));
        if count_bits(&active) > most {
            return self.wake_all();
        }
        self.worklist.compact(&self.terms, set_bits(&active), &self.beliefs, &self.slots[0]);
        self.focus = Focus::Worklist;
    }

    fn fields(&self) -> &'static [SlotArray] {
        if self.update == Update::Admm {
            &[SlotArray::Multipliers, SlotArray::Potentials]
        } else {
            &[SlotArray::Messages]
        }
    }
}

impl<W: Wiring> Engine for Binary<W> {
    fn kernels(&self) -> &'static str {
        "binary"
    }

    fn load(&mut self, state: &State) -> Result<()> {
        self.beliefs.fill(Block([0.0; LANES]));
        flat_mut(&mut self.beliefs)
            .iter_mut()
            .zip(state.beliefs_as(Form::LogOdds).iter())
            .for_each(|(own, &given)| *own = given as f32);
        for (&field, [first, second]) in self.fields().iter().zip(&mut self.slots) {
            self.terms.wiring.fill([first, second], |factors| state.read(&self.problem, field, Form::LogOdds, factors));
        }
        if let Some(marginals) = self.slots.get_mut(2) {
            // What a run that blew up left here would spoil even a step that gives it no weight.
            marginals.iter_mut().for_each(|side| side.fill(Block([0.0; LANES])));
            self.alpha = state.alpha;
            self.admm_edges(EdgeStep::still(self.alpha));
        }
        self.worklist.clear();
        self.wake_all();
        Ok(())
    }

    fn set_unary(&mut self, problem: &Problem) -> Result<()> {
        self.terms.fields = Block::holding(&layout::spin_fields(problem));
        self.problem = problem.clone();
        self.worklist.clear();
        self.wake_all();
        Ok(())
    }

    fn advance(&mut self, step: &Step, iterations: u64) -> Result<()> {
        for _ in 0..iterations {
            match (self.update, self.focus) {
                (Update::Admm, _) => self.admm_step(step),
                (Update::Propagation, _) => self.propagation_step(step.damping as f32),
                (Update::Sweep, Focus::Blocks) => self.sweep(Relaxation::of(step)),
                (Update::Sweep, Focus::Worklist) => self.worklist.sweep(Relaxation::of(step)),
            }
        }
        self.worklist.flush(&mut self.beliefs, &mut self.slots[0]);
        Ok(())
    }

    fn measure(&mut self, threshold: Option<f64>) -> Result<Residuals> {
        let slots = match &self.slots[..] {
            [multipliers, potentials, marginals] => {
                Slots::Admm { multipliers, potentials, marginals, alpha: self.alpha }
            }
            messages => Slots::Messages(&messages[0]),
        };
        let terms = &self.terms;
        let beliefs = &self.beliefs;
        let limit = threshold.unwrap_or(0.0) as f32;
        let mut hot_edges = vec![0; terms.couplings.len()];
        let mut hot = vec![0; beliefs.len()];
        let of_edges = over_blocks(
            [&mut hot_edges],
            |blocks, [hot]| with_simd!(simd => terms.measure_edges(simd, blocks, hot, beliefs, slots, limit)),
        );
        let of_variables = over_blocks(
            [&mut hot],
            |blocks, [hot]| with_simd!(simd => terms.measure_variables(simd, blocks, hot, beliefs, slots, limit)),
        );
        if threshold.is_some() && self.update == Update::Sweep {
            self.wake(hot, &hot_edges)
        } else {
            self.wake_all()
        }
        Ok(of_edges.into_iter().chain(of_variables).fold(Residuals::default(), Residuals::join))
    }

    fn active_share(&self) -> f64 {
        if self.focus == Focus::Blocks { 1.0 } else { self.worklist.len() as f64 / self.terms.variables as f64 }
    }

    fn state(&mut self) -> Result<State<'_>> {
        let slots = &self.slots;
        let wiring = &self.terms.wiring;
        let read = move |field: SlotArray, factors: Range<usize>| {
            let [first, second] = &slots[usize::from(field == SlotArray::Potentials)];
            let mut values = Vec::with_capacity(2 * factors.len());
            wiring.for_each_place(factors, |_, place| {
                values.extend([flat(first)[place], flat(second)[place]].map(f64::from))
            });
            values
        };
        let log_beliefs = layout::widen(&flat(&self.beliefs)[..self.terms.variables]);
        Ok(State {
            form: Form::LogOdds,
            alpha: self.alpha,
            single: true,
            fields: self.fields().to_vec(),
            log_beliefs,
            slots: Box::new(read),
        })
    }
}

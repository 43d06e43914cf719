//! The engine for two-state pairwise models: log-odds only, sixteen edges or variables at a time.

mod checkerboard;
mod kernels;
mod lattice;
pub(super) mod spins;
mod wiring;
mod worklist;

use std::ops::Range;

use super::ledger::{self, Ledger};
use super::simd::{Block, LANES, blocks_within, flat, lanes_within, with_simd};
use crate::backends::layout::{self, EdgeStep, Relaxation};
use crate::engine::{Engine, Form, Problem, Residuals, SlotArray, State, Step, Update};
use crate::error::Result;
use crate::memory;
use crate::model::chunks;
use crate::partition::Subdomain;
use crate::tasks;
use kernels::{Edges, Measured, Slots, Terms, Variables};
use wiring::{Listed, Sides, Wiring};
use worklist::Worklist;

const BLOCKS_PER_TASK: usize = 512;

pub(super) fn engine(problem: &Problem, update: Update) -> Result<Box<dyn Engine>> {
    let graph = &problem.graph;
    if update == Update::Sweep
        && let Some(engine) = checkerboard::engine(problem)?
    {
        return Ok(engine);
    }
    let is_listed = graph.lattice.is_none() || update == Update::Sweep;
    let per_edge = if update == Update::Admm { 28 } else { 12 } + if is_listed { 72 } else { 0 };
    require_memory(problem, per_edge * graph.factors() + 20 * graph.variables())?;
    Ok(match graph.lattice {
        Some(lattice) => Box::new(Binary::new(problem, update, lattice::Shifted::new(lattice))),
        None => Box::new(Binary::new(problem, update, Listed::new(problem))),
    })
}

/// The certificate's arrays are counted too.
fn require_memory(problem: &Problem, bytes: usize) -> Result<()> {
    memory::require((bytes + 24 * problem.graph.variables()) as f64, "solving on the CPU")
}

struct Binary<W> {
    terms: Terms<W>,
    update: Update,
    beliefs: Vec<Block>,
    /// Multipliers, potentials and marginals; or messages alone.
    slots: Vec<Sides>,
    alpha: f64,
    worklist: Worklist,
    /// The ledger of the edges' residuals, and the ledger of the variables'.
    ledgers: [Ledger; 2],
    problem: Problem,
}

/// Runs `work` on all blocks of some arrays of one length.
fn over_blocks<T: Send, R: Send, const N: usize>(
    arrays: [&mut [T]; N],
    work: impl Fn(Range<usize>, [&mut [T]; N]) -> R + Sync + Send,
) -> Vec<R> {
    tasks::run_on(chunks(0..arrays[0].len(), BLOCKS_PER_TASK), |blocks| blocks, arrays, work)
}

/// Runs `work` on all blocks of beliefs, and brings the copies up to date while it is at the interior.
fn update_beliefs(beliefs: &mut [Block], subdomain: &Subdomain, work: impl Fn(Range<usize>, &mut [Block]) + Sync) {
    let update = |beliefs: &mut [Block], blocks: Range<usize>| {
        let tasks = chunks(blocks.clone(), BLOCKS_PER_TASK);
        tasks::run_on(tasks, |blocks| blocks, [&mut beliefs[blocks]], |blocks, [beliefs]| work(blocks, beliefs));
    };
    let interior = blocks_within(&subdomain.interior);
    update(beliefs, 0..interior.start);
    update(beliefs, interior.end..beliefs.len());
    let meanwhile = |values: &mut [f32]| update(bytemuck::cast_slice_mut(values), interior);
    subdomain.halo.refresh_during(bytemuck::cast_slice_mut(beliefs), meanwhile);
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

/// Counts the set bits whose numbers are in `range`.
fn count_bits(masks: &[u16], range: &Range<usize>) -> usize {
    masks.iter().enumerate().map(|(block, mask)| (mask & lanes_within(range, block)).count_ones() as usize).sum()
}

impl<W: Wiring> Binary<W> {
    fn new(problem: &Problem, update: Update, wiring: W) -> Self {
        let variables = problem.graph.variables();
        let edge_blocks = wiring.edge_blocks();
        let mut couplings = Block::zeros(edge_blocks);
        wiring.fill([&mut couplings], |factors| layout::couplings(problem, factors));
        let fields = Block::holding(&layout::spin_fields(problem));
        let subdomain = problem.subdomain.clone();
        let is_owned = |variable| f32::from(subdomain.owned.contains(&variable));
        let ownership =
            (!subdomain.is_whole()).then(|| Block::holding(&(0..variables).map(is_owned).collect::<Vec<_>>()));
        let terms =
            Terms { wiring, variables, subdomain, colouring: problem.colouring(update), ownership, fields, couplings };
        Self {
            beliefs: Block::zeros(terms.fields.len()),
            slots: (0..if update == Update::Admm { 3 } else { 1 })
                .map(|_| [Block::zeros(edge_blocks), Block::zeros(edge_blocks)])
                .collect(),
            terms,
            update,
            alpha: 1.0,
            ledgers: Default::default(),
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
        update_beliefs(
            &mut self.beliefs,
            &self.terms.subdomain,
            |blocks, beliefs| with_simd!(simd => self.terms.admm_beliefs(simd, blocks, beliefs, read, penalty)),
        );
        let edge_step = EdgeStep::next(step, &mut self.alpha, 2);
        self.admm_edges(edge_step);
    }

    fn propagation_step(&mut self, damping: f32) {
        update_beliefs(
            &mut self.beliefs,
            &self.terms.subdomain,
            |blocks, beliefs| with_simd!(simd => self.terms.propagate_beliefs(simd, blocks, beliefs, &self.slots[0])),
        );
        let [first, second] = &mut self.slots[0];
        over_blocks(
            [first, second],
            |blocks, messages| with_simd!(simd => self.terms.propagate_edges(simd, blocks, messages, &self.beliefs, damping)),
        );
    }

    fn wake_all(&mut self) {
        if self.update == Update::Sweep && self.worklist.len() < self.terms.variables {
            self.worklist.compact(&self.terms, 0..self.terms.variables, &self.beliefs, &self.slots[0]);
        }
    }

    /// Lists the unsettled variables, the ends of unsettled edges, and their neighbours, if those are few enough to
    /// pay.
    fn wake(&mut self, mut unsettled: Vec<u16>, unsettled_edges: &[u16]) {
        let Terms { wiring, subdomain, .. } = &self.terms;
        let most = subdomain.whole.variables / 2;
        let count = |masks: &[u16], range: &Range<usize>| subdomain.ranks().sum(count_bits(masks, range));
        if count(&unsettled, &subdomain.owned) > most || count(unsettled_edges, &(0..usize::MAX)) > 2 * most {
            return self.wake_all();
        }
        let set = |masks: &mut [u16], variable: usize| masks[variable / LANES] |= 1 << (variable % LANES);
        set_bits(unsettled_edges).flat_map(|place| wiring.ends_of(place)).for_each(|end| set(&mut unsettled, end));
        subdomain.halo.refresh_bits(&mut unsettled);
        let mut active = unsettled.clone();
        set_bits(&unsettled)
            .for_each(|variable| wiring.for_each_link(variable, |_, _, neighbour| set(&mut active, neighbour)));
        subdomain.halo.refresh_bits(&mut active);
        if count(&active, &subdomain.owned) > most {
            return self.wake_all();
        }
        self.worklist.compact(&self.terms, set_bits(&active), &self.beliefs, &self.slots[0]);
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
        self.beliefs = Block::holding(&layout::narrow(&state.beliefs_as(Form::LogOdds)));
        let is_zero = state.is_zero_in(&self.problem, Form::LogOdds);
        for (&field, [first, second]) in self.fields().iter().zip(&mut self.slots) {
            if is_zero {
                [first, second].into_iter().for_each(|side| Block::clear(side));
            } else {
                self.terms
                    .wiring
                    .fill([first, second], |factors| state.read(&self.problem, field, Form::LogOdds, factors));
            }
        }
        if let Some(marginals) = self.slots.get_mut(2) {
            // What a run that blew up left here would spoil even a step that gives it no weight.
            marginals.iter_mut().for_each(|side| Block::clear(side));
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
            match self.update {
                Update::Admm => self.admm_step(step),
                Update::Propagation => self.propagation_step(step.damping as f32),
                Update::Sweep => self.worklist.sweep(Relaxation::of(step)),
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
        let state = Measured { terms: &self.terms, beliefs: &self.beliefs, slots };
        let edge_blocks = self.terms.couplings.len();
        if self.update != Update::Sweep {
            let of_edges = ledger::total(&Edges(&state), edge_blocks);
            return Ok(of_edges.join(ledger::total(&Variables(&state), self.beliefs.len())));
        }
        let has_all = self.worklist.len() == self.terms.variables;
        let mut unsettled = vec![u16::from(has_all); self.beliefs.len()];
        let mut unsettled_edges = vec![u16::from(has_all); edge_blocks];
        if !has_all {
            self.worklist.mark(&mut unsettled, &mut unsettled_edges);
        }
        let limit = threshold.map_or(f32::INFINITY, |limit| limit as f32);
        let of_edges = self.ledgers[0].measure(&Edges(&state), &mut unsettled_edges, limit, ledger::BLOCKS_PER_TASK);
        let of_variables = self.ledgers[1].measure(&Variables(&state), &mut unsettled, limit, ledger::BLOCKS_PER_TASK);
        match threshold {
            Some(_) => self.wake(unsettled, &unsettled_edges),
            None => self.wake_all(),
        }
        Ok(of_edges.join(of_variables))
    }

    fn active_fraction(&self) -> f64 {
        let owned = &self.terms.subdomain.owned;
        if self.update != Update::Sweep { 1.0 } else { self.worklist.count_within(owned) as f64 / owned.len() as f64 }
    }

    fn state(&mut self) -> Result<State<'_>> {
        let slots = &self.slots;
        let wiring = &self.terms.wiring;
        let read = move |field: SlotArray, factors: Range<usize>| {
            let [first, second] = &slots[usize::from(field == SlotArray::Potentials)];
            let mut values = vec![[0.0; 2]; factors.len()];
            wiring.for_each_place(factors, |at, place| {
                values[at] = [flat(first)[place].into(), flat(second)[place].into()]
            });
            values.into_flattened()
        };
        let log_beliefs = layout::widen(&flat(&self.beliefs)[..self.terms.variables]);
        Ok(State::in_single(Form::LogOdds, self.alpha, self.fields(), log_beliefs, read))
    }
}

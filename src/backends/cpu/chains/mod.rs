//! The heat bath with the sixteen chains of a group in the lanes of a vector.
//!
//! A piece of variables of one colour first gets the costs of its states from `costs`, and `draw` then picks the states.

mod costs;
mod draw;
mod neighbourhoods;

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use super::simd::Block;
use crate::engine::chains::{CHAINS, Chains, Group, Rung, SampledModel, Sweeps, Totals};
use crate::error::Result;
use crate::model::chunks;
use crate::tasks;
use crate::watch::Watch;
use costs::{Costs, Weighing};
use draw::{Drawing, Words};
use neighbourhoods::{Neighbourhoods, Wiring};

/// The costs of this many states stay in the first cache until they are drawn from.
const STATES_PER_PIECE: usize = 256;
/// With fewer blocks of variables, threads share only the groups.
const BLOCKS_WORTH_SHARING: usize = 8;
/// This beta stands for 0, and still rules out a forbidden state.
const LEAST_BETA: f32 = 1e-20;

/// What no sweep changes.
struct Kernels {
    model: Arc<SampledModel>,
    costs: Costs,
    wiring: Wiring,
}

pub(crate) struct LaneChains {
    kernels: Kernels,
    sums: Vec<Vec<u32>>,
}

#[derive(Default)]
struct Scratch {
    neighbourhoods: Neighbourhoods,
    costs: Vec<Block>,
    random: Vec<Words>,
}

thread_local!(static SCRATCH: RefCell<Scratch> = RefCell::default());

impl LaneChains {
    /// `None` if there is no kernel for the model's factors.
    pub fn new(model: &Arc<SampledModel>) -> Result<Option<Self>> {
        let Some(costs) = Costs::of(model)? else { return Ok(None) };
        let kernels = Kernels { model: model.clone(), costs, wiring: Wiring::new(model)? };
        Ok(Some(Self { kernels, sums: Vec::new() }))
    }
}

impl Kernels {
    /// Runs `work` on each item, of which there is one for each block of variables.
    fn on_blocks<T: Send, R: Send>(
        &self,
        items: impl Iterator<Item = T>,
        work: impl Fn(T) -> R + Sync + Send,
    ) -> Vec<R> {
        if self.wiring.blocks().len() < BLOCKS_WORTH_SHARING {
            items.map(work).collect()
        } else {
            tasks::run(items.collect(), work)
        }
    }

    /// Visits a block's variables of one colour, a piece at a time, with room for the costs of their states and for
    /// their random numbers.
    fn for_each_piece(
        &self,
        block: usize,
        colour: usize,
        mut visit: impl FnMut(&Neighbourhoods, Range<usize>, &mut [Block], &mut Vec<Words>),
    ) {
        SCRATCH.with_borrow_mut(|Scratch { neighbourhoods, costs, random }| {
            let neighbourhoods = self.wiring.of(&self.model, block, colour, neighbourhoods);
            costs.resize(STATES_PER_PIECE, Block::ZERO);
            for piece in chunks(0..neighbourhoods.variables.len(), STATES_PER_PIECE / self.costs.states) {
                visit(neighbourhoods, piece, costs, random);
            }
        })
    }

    /// Sweeps the group with this number. Each colour reads the group's words and writes `next`, so threads can share it.
    fn sweep(
        &self,
        number: usize,
        group: &mut Group,
        rung: Rung,
        sums: &mut [u32],
        sweeps: Sweeps,
        watch: &Watch,
    ) -> Result<()> {
        let model = &*self.model;
        let weighing =
            Weighing { beta: LEAST_BETA.max(rung.beta as f32), penalty: rung.penalty as f32, counts_once: false };
        let mut next = vec![0; group.words.len()];
        for key in sweeps.numbers().map(|sweep| sweeps.key(sweep)) {
            for colour in 0..self.wiring.colours {
                let mut rest = (&mut next[..], &mut *sums);
                let outputs = self.wiring.blocks().enumerate().map(|(block, variables)| {
                    let words = rest.0.split_off_mut(..group.planes * variables.len()).unwrap_or_default();
                    let sums = rest.1.split_off_mut(..model.units * model.summed_states(variables.clone()).len());
                    (
                        block,
                        Drawing {
                            model,
                            key,
                            group: number as u32,
                            first: variables.start,
                            words,
                            sums: sums.unwrap_or_default(),
                        },
                    )
                });
                self.on_blocks(outputs, |(block, mut drawing)| {
                    drawing.words.copy_from_slice(&group.words[group.planes * drawing.first..][..drawing.words.len()]);
                    self.for_each_piece(block, colour, |neighbourhoods, piece, costs, random| {
                        self.costs.condition(model, neighbourhoods, piece.clone(), &group.words, weighing, costs);
                        drawing.draw(&neighbourhoods.variables[piece], self.costs.states, costs, random);
                    });
                });
                std::mem::swap(&mut group.words, &mut next);
            }
            watch.check_after_grace()?;
        }
        Ok(())
    }

    /// Each chain's sum of costs, with a forbidden entry at the penalty.
    fn total(&self, group: &Group, beta: f32, penalty: f32) -> [f64; CHAINS] {
        let weighing = Weighing { beta, penalty, counts_once: true };
        let add = |sums: [f64; CHAINS], terms: [f64; CHAINS]| std::array::from_fn(|chain| sums[chain] + terms[chain]);
        let of_block = |block: usize| {
            let mut sums = [0.0; CHAINS];
            for colour in 0..self.wiring.colours {
                self.for_each_piece(block, colour, |neighbourhoods, piece, costs, _| {
                    let own = self.costs.total(&self.model, neighbourhoods, piece, &group.words, weighing, costs);
                    sums = add(sums, own.0.map(f64::from));
                });
            }
            sums
        };
        self.on_blocks(0..self.wiring.blocks().len(), of_block).into_iter().fold([0.0; CHAINS], add)
    }

    fn measure(&self, group: &Group) -> Totals {
        let has_violations = self.model.tables.forbid_any();
        Totals {
            energies: self.total(group, 1.0, 0.0).map(|energy| energy + self.costs.constant),
            violations: if has_violations { self.total(group, 0.0, 1.0).map(f64::round) } else { [0.0; CHAINS] },
        }
    }
}

impl Chains for LaneChains {
    fn kernels(&self) -> &'static str {
        if self.kernels.costs.are_of_spins() { "spin-chains" } else { "table-chains" }
    }

    fn sweep(&mut self, groups: &mut [Group], rungs: &[Rung], sweeps: Sweeps, watch: &Watch) -> Result<Vec<Totals>> {
        let Self { kernels, sums } = self;
        kernels.model.allocate_sums(sums, rungs)?;
        let of_group = |(number, (group, sums)): (usize, (&mut Group, &mut Vec<u32>))| {
            kernels.sweep(number, group, rungs[number], sums, sweeps, watch).map(|()| kernels.measure(group))
        };
        tasks::run(groups.iter_mut().zip(sums).enumerate().collect(), of_group).into_iter().collect()
    }

    fn sums(&mut self) -> Result<&[Vec<u32>]> {
        Ok(&self.sums)
    }

    fn clear_sums(&mut self) -> Result<()> {
        self.sums.clear();
        Ok(())
    }
}

//! The general family: any classical model, with tables that are shared and only read.

use std::ops::Range;

use super::buffers::BufferId;
use super::family::Items::{
    AllOfColour, Bundles, BundlesOfColour, CopiesOfColour, Factors, Gates, GatesOfColour, OwnedVariables,
    PiecesOfColour, Slots, SlotsOfColour, VariablesOfColour,
};
use super::family::Op::{Exchange, Run};
use super::family::{
    ADMM_STATE, Contents, Family, Items, MESSAGE_STATE, MULTIPLIERS, Op, PartSetup, Program, WORK_PER_VALUE, by_colour,
};
use super::fused::Fused;
use super::gates;
use super::pieces::{self, PIECES, Pieces};
use super::shaders::{Inputs, KernelId, ThreadsPerItem, WORKGROUP};
use super::vectors::{self, Variables};
use crate::backends::layout::tables::{self, Compiled, Encoding, Slot};
use crate::backends::layout::{self, Colouring};
use crate::engine::{CHUNK, Problem, SlotArray, Update};
use crate::error::Result;
use crate::model::{Graph, MAX_SCOPE};
use crate::partition::{self, Part, Sizes};
use crate::tasks;

/// A variable with more neighbours, or in a wide gate, never rests, so that no thread has to walk them.
const LARGEST_NEIGHBOURHOOD: usize = 4096;
/// The exponentials that a workgroup may keep. With more, its memory would hold a card below half of its waves.
const MOST_STAGED_WEIGHTS: usize = 896;

pub(super) struct General {
    update: Update,
    threads: ThreadsPerItem,
    colouring: Colouring,
    strengths: Vec<f32>,
    fused: Option<Fused>,
    table_bytes: usize,
}

impl General {
    pub fn new(problem: &Problem, update: Update, colouring: Colouring) -> Self {
        let threads = vectors::threads(problem);
        Self {
            update,
            threads,
            fused: (update == Update::Sweep).then(|| Fused::of(problem, threads, &colouring)).flatten(),
            colouring,
            strengths: layout::strengths(problem, update),
            table_bytes: tables::total_bytes(problem),
        }
    }

    fn slot_arrays(&self) -> &'static [BufferId] {
        match self.update {
            Update::Admm => vectors::ADMM_ARRAYS,
            Update::Sweep if self.fused.is_some() => &[BufferId::Multipliers],
            Update::Propagation | Update::Sweep => {
                &[BufferId::Multipliers, BufferId::Messages, BufferId::Marginals, BufferId::SlotResiduals]
            }
        }
    }

    fn add_schedule(&self, plan: &mut PartSetup, part: &Part, slots: &[Slot], variables: &Variables) {
        let mut schedule = Vec::new();
        let mut add = |name: fn(usize) -> Items, items, colour_of: &(dyn Fn(usize) -> Option<usize> + Sync)| {
            plan.items.extend((0..).map(name).zip(by_colour(&mut schedule, items, self.colouring.count, colour_of)));
        };
        let colour_of = |variable| Some(variables.colour_of(variable));
        if self.fused.is_some() {
            let all = 0..part.variable_count();
            add(AllOfColour, all.clone(), &colour_of);
            add(CopiesOfColour, all, &|variable| {
                colour_of(variable).filter(|_| !part.owned_locally.contains(&variable))
            });
        } else {
            // These come first, so that `Slots` is all of them.
            add(SlotsOfColour, 0..slots.len(), &|slot| colour_of(slots[slot].variable as usize));
            add(AllOfColour, part.owned_locally.clone(), &colour_of);
        }
        plan.buffers.push((BufferId::Schedule, Contents::Words(schedule)));
    }

    /// `measuring` leaves each variable's terms of the residuals in `variable_residuals`.
    fn focus(&self, measuring: &[Op]) -> Vec<Op> {
        let waking = [Exchange(BufferId::VariableResiduals), Run(KernelId::GeneralWake, OwnedVariables)];
        [measuring, &waking, &Program::listing(self.colouring.count)].concat()
    }

    fn fused_program(&self) -> Program {
        let of_colour = |colour| {
            let copies = Run(KernelId::FusedFinishCopies, CopiesOfColour(colour));
            [Run(KernelId::FusedSweep, VariablesOfColour(colour)), Exchange(BufferId::Beliefs), copies]
        };
        Program {
            iterate: (0..self.colouring.count).flat_map(of_colour).collect(),
            measure: vec![Run(KernelId::FusedMeasureMessages, OwnedVariables)],
            focus: self.focus(&[]),
            ..Program::default()
        }
    }
}

fn neighbourhoods(graph: &Graph) -> Contents {
    let of_variables = |variables: Range<usize>| {
        let mut words = Vec::new();
        let mut ends = Vec::new();
        for variable in variables {
            let start = words.len();
            if graph.links(variable).iter().all(|link| graph.slots.length(link.factor()) <= MAX_SCOPE) {
                let others = graph.neighbourhood(variable).filter(|&other| other != variable);
                words.extend(others.chain([variable]).map(|other| other as u32));
            }
            if words.len() - start > LARGEST_NEIGHBOURHOOD {
                words.truncate(start);
            }
            ends.push(words.len());
        }
        (ends, words)
    };
    let mut all = vec![graph.variables() as u32 + 1; graph.variables() + 1];
    for (number, (ends, words)) in tasks::in_pieces(graph.variables(), CHUNK, of_variables).into_iter().enumerate() {
        let origin = all.len();
        all[1 + number * CHUNK..].iter_mut().zip(ends).for_each(|(word, end)| *word = (origin + end) as u32);
        all.extend(words);
    }
    Contents::Words(all)
}

/// The numbers of the encodings, and which of them the part uses, so that its shaders leave out the others.
fn encoding_constants(slots: &[Slot], threads: ThreadsPerItem) -> String {
    let of_slots = |range: Range<usize>| {
        let mut most_others = [0; Encoding::ALL.len()];
        for slot in &slots[range] {
            most_others[slot.encoding as usize] = most_others[slot.encoding as usize].max(slot.others as usize);
        }
        most_others
    };
    let pieces = tasks::in_pieces(slots.len(), 16 * CHUNK, of_slots);
    let most_others = |encoding: Encoding| pieces.iter().map(|most| most[encoding as usize]).max().unwrap_or(0);
    let declare = |encoding: Encoding| {
        let name = format!("{encoding:?}").to_uppercase();
        format!("const {name} = {}u;\nconst HAS_{name} = {};\n", encoding as u32, most_others(encoding) > 0)
    };
    let staged = most_others(Encoding::Products).clamp(1, MOST_STAGED_WEIGHTS * threads.0 / WORKGROUP);
    format!("{}const STAGED = {staged}u;\n", Encoding::ALL.map(declare).concat())
}

fn add_pieces(plan: &mut PartSetup, pieces: Pieces) {
    let count = pieces.count;
    // Parts with no pieces can then share their pipelines.
    let slots_start = if count > 0 { pieces.piece_slots_start } else { 0 };
    plan.variant.constants +=
        &format!("const PIECES = {PIECES}u;\nconst HAS_PIECES = {};\nconst PIECE_SLOTS = {slots_start}u;\n", count > 0);
    plan.items.insert(Items::Pieces, 0..count);
    plan.items.extend((0..).map(PiecesOfColour).zip(pieces.by_colour));
    plan.longest_thread = plan.longest_thread.max(pieces.longest_thread);
    plan.work = (pieces.message_entries + WORK_PER_VALUE * plan.slot_values) as f64;
    plan.work_on_factors = 2.0 * pieces.factor_entries as f64;
    plan.buffers.extend([
        (BufferId::Slots, Contents::Words(pieces.slot_words)),
        (BufferId::Tables, Contents::Words(pieces.table_words)),
        (BufferId::PieceResults, Contents::Zeros(pieces::WORDS_PER_RESULT * count)),
    ]);
}

impl Family for General {
    fn name(&self) -> &'static str {
        "general"
    }

    fn program(&self) -> Program {
        let exchange = Exchange(BufferId::Beliefs);
        let piece_sums = Run(KernelId::GeneralPieceSums, Items::Pieces);
        let gate_messages = Run(KernelId::GeneralGateMessages, Gates);
        let messages = |colour| {
            [
                Run(KernelId::GeneralPieceSums, PiecesOfColour(colour)),
                Run(KernelId::GeneralGateMessages, GatesOfColour(colour)),
                Run(KernelId::GeneralSweepMessages, SlotsOfColour(colour)),
            ]
        };
        let beliefs = |colour| {
            let bundles = Run(KernelId::GeneralBundleMessages, BundlesOfColour(colour));
            [bundles, Run(KernelId::GeneralSweepBeliefs, VariablesOfColour(colour)), exchange]
        };
        let multipliers = |items| [Run(KernelId::GeneralSweepMultipliers, items)];
        let measure_messages =
            [&[piece_sums, gate_messages, Run(KernelId::GeneralImpliedMarginals, Slots)], &vectors::MEASURE[..]]
                .concat();
        match self.update {
            Update::Admm => {
                let variables = [vectors::SUM_BUNDLES, Run(KernelId::GeneralAdmmBeliefs, OwnedVariables), exchange];
                let factors = [
                    Run(KernelId::GeneralAdmmPotentials, Slots),
                    piece_sums,
                    gate_messages,
                    Run(KernelId::GeneralAdmmDual, Slots),
                ];
                let measure_factors = [
                    piece_sums,
                    Run(KernelId::GeneralPieceDivergences, Items::Pieces),
                    Run(KernelId::GeneralAdmmMeasureFactors, Factors),
                    Run(KernelId::GeneralGateDivergences, Gates),
                ];
                Program {
                    restore: factors.into(),
                    iterate: [&variables[..], &factors].concat(),
                    measure: [&vectors::MEASURE[..], &measure_factors].concat(),
                    ..Program::default()
                }
            }
            Update::Propagation => Program {
                restore: multipliers(Slots).into(),
                iterate: [&beliefs(0)[..], &multipliers(Slots), &messages(0)].concat(),
                measure: [&multipliers(Slots)[..], &measure_messages].concat(),
                ..Program::default()
            },
            Update::Sweep if self.fused.is_some() => self.fused_program(),
            Update::Sweep => {
                let of_colour =
                    |colour| [&messages(colour)[..], &beliefs(colour), &multipliers(SlotsOfColour(colour))].concat();
                Program {
                    restore: multipliers(Slots).into(),
                    iterate: (0..self.colouring.count).flat_map(of_colour).collect(),
                    measure: measure_messages,
                    focus: self.focus(&[
                        Run(KernelId::GeneralBundleResiduals, Bundles),
                        Run(KernelId::GeneralGatherResiduals, OwnedVariables),
                    ]),
                    ..Program::default()
                }
            }
        }
    }

    fn bytes(&self, problem: &Problem) -> usize {
        vectors::state_bytes(&problem.graph, self.slot_arrays().len()) + self.table_bytes
    }

    fn split(&self, problem: &Problem, limit: usize) -> Result<Vec<Part>> {
        let threads = self.threads;
        let of_factor = &|factor| {
            let pieces = pieces::factor_bytes(problem, factor, threads);
            [vectors::factor_bytes(&problem.graph, factor) + pieces, pieces]
        };
        let of_table = &|factor| tables::table_bytes(problem, factor);
        let table_key = &|factor| tables::table_key(&problem.tables, factor);
        partition::listed(
            problem,
            &problem.subdomain,
            limit,
            Sizes { of_factor, table_key, of_table, of_all_tables: self.table_bytes },
        )
    }

    fn state(&self) -> &'static [(SlotArray, BufferId)] {
        match self.update {
            Update::Admm => ADMM_STATE,
            Update::Sweep if self.fused.is_some() => &[MULTIPLIERS],
            Update::Propagation | Update::Sweep => MESSAGE_STATE,
        }
    }

    fn plan(&self, _: &Problem, part: &Part) -> PartSetup {
        let factor_graph = vectors::factor_graph_of(part);
        let graph = &factor_graph.graph;
        let compiled = Compiled::new(factor_graph);
        let variables = Variables::new(part, &self.colouring, &self.strengths);
        let is_fused = self.fused.is_some();
        let link_to = |slot: usize| if is_fused { slot as u32 } else { compiled.slots[slot].values };
        let mut plan = vectors::plan(part, self.threads, &variables, link_to);
        plan.add_slot_arrays(self.slot_arrays());
        plan.variant.constants = encoding_constants(&compiled.slots, self.threads);
        plan.variant.constants.extend(self.fused.map(Fused::constants));
        if self.update == Update::Admm {
            let last_slots = graph.slots.ranges().map(|slots| slots.end as u32 - 1).collect();
            plan.buffers.push((BufferId::LastSlots, Contents::Words(last_slots)));
        } else {
            plan.variant.inputs = Inputs::Multipliers;
            self.add_schedule(&mut plan, part, &compiled.slots, &variables);
        }
        if self.update == Update::Sweep {
            plan.buffers.push((BufferId::Neighbourhoods, neighbourhoods(graph)));
        }
        let mut pieces = Pieces::cut(graph, compiled, self.threads, &variables);
        gates::list(&mut plan, factor_graph, &variables, self.threads, &mut pieces.table_words);
        add_pieces(&mut plan, pieces);
        plan
    }
}

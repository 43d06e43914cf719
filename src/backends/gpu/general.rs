//! The general family: any classical model, with tables that are shared and only read.

use super::buffers::BufferId;
use super::family::Items::{
    Bundles, BundlesOfColour, Factors, OwnedVariables, PiecesOfColour, Slots, SlotsOfColour, VariablesOfColour,
};
use super::family::Op::{Exchange, Run};
use super::family::{Colouring, Contents, Family, Items, Plan, Program, by_colour, strengths_in};
use super::pieces::{self, PIECES, Pieces};
use super::shaders::{KernelId, ThreadsPerItem};
use super::vectors;
use crate::backends::layout;
use crate::backends::layout::tables::{self, Compiled, Encoding, Slot};
use crate::engine::{Problem, Update};
use crate::error::Result;
use crate::model::Graph;
use crate::partition::{self, Part};

/// A variable with more neighbours never rests, so that no thread has to walk them.
const LARGEST_NEIGHBOURHOOD: usize = 4096;

pub(super) struct General {
    update: Update,
    threads: ThreadsPerItem,
    colouring: Colouring,
    strengths: Vec<f32>,
}

impl General {
    pub fn new(problem: &Problem, update: Update) -> Self {
        Self {
            update,
            threads: vectors::threads(&problem.graph),
            colouring: Colouring::new(&problem.graph, update),
            strengths: layout::strengths(problem, update),
        }
    }

    fn add_schedule(&self, plan: &mut Plan, part: &Part, slots: &[Slot], colours: &[usize]) {
        let (mut schedule, slot_ranges) =
            by_colour(slots.iter().map(|slot| colours[slot.variable as usize]).enumerate(), self.colouring.count);
        let (variables, variable_ranges) =
            by_colour(part.owned_locally.clone().map(|variable| (variable, colours[variable])), self.colouring.count);
        plan.items.extend((0..).map(SlotsOfColour).zip(slot_ranges));
        let after_slots = variable_ranges.into_iter().map(|range| slots.len() + range.start..slots.len() + range.end);
        plan.items.extend((0..).map(VariablesOfColour).zip(after_slots));
        schedule.extend(variables);
        plan.buffers.push((BufferId::Schedule, Contents::Words(schedule)));
        plan.buffers.push(strengths_in(part, &self.strengths));
        plan.buffers.push((BufferId::Awake, Contents::Zeros(colours.len())));
    }
}

fn neighbourhoods(graph: &Graph) -> Contents {
    let mut words = vec![graph.variables() as u32 + 1; graph.variables() + 1];
    for variable in 0..graph.variables() {
        let start = words.len();
        let others = graph.neighbourhood(variable).filter(|&other| other != variable);
        words.extend(others.chain([variable]).map(|other| other as u32));
        if words.len() - start > LARGEST_NEIGHBOURHOOD {
            words.truncate(start);
        }
        words[variable + 1] = words.len() as u32;
    }
    Contents::Words(words)
}

/// The numbers of the encodings, and which of them the part uses, so that its shaders leave out the others.
fn encoding_constants(slots: &[Slot]) -> String {
    let declare = |encoding: Encoding| {
        let name = format!("{encoding:?}").to_uppercase();
        let is_used = slots.iter().any(|slot| slot.encoding == encoding);
        format!("const {name} = {}u;\nconst HAS_{name} = {is_used};\n", encoding as u32)
    };
    Encoding::ALL.map(declare).concat()
}

fn add_pieces(plan: &mut Plan, pieces: Pieces) {
    let count = pieces.count();
    // Parts with no pieces can then share their pipelines.
    let [slots_start, results_start] = if count > 0 { [pieces.piece_slots_start, plan.slot_values] } else { [0, 0] };
    plan.variant.constants += &format!(
        "const PIECES = {PIECES}u;\nconst HAS_PIECES = {};\nconst PIECE_SLOTS = {slots_start}u;\nconst PIECE_RESULTS = {results_start}u;\n",
        count > 0
    );
    plan.items.insert(Items::Pieces, 0..count);
    plan.items.extend((0..).map(PiecesOfColour).zip(pieces.by_colour));
    plan.longest_thread = plan.longest_thread.max(pieces.longest_thread);
    plan.buffers.extend([
        (BufferId::Slots, Contents::Words(pieces.slot_words)),
        (BufferId::Tables, Contents::Words(pieces.table_words)),
        (BufferId::Weights, Contents::Zeros(plan.slot_values + pieces::WORDS_PER_RESULT * count)),
    ]);
}

impl Family for General {
    fn name(&self) -> &'static str {
        "general"
    }

    fn program(&self) -> Program {
        let exchange = Exchange(BufferId::Beliefs);
        let piece_sums = Run(KernelId::GeneralPieceSums, Items::Pieces);
        let messages = |colour| {
            [
                Run(KernelId::GeneralPieceSums, PiecesOfColour(colour)),
                Run(KernelId::GeneralSweepMessages, SlotsOfColour(colour)),
            ]
        };
        let beliefs = |colour| {
            let bundles = Run(KernelId::GeneralBundleMessages, BundlesOfColour(colour));
            [bundles, Run(KernelId::GeneralSweepBeliefs, VariablesOfColour(colour)), exchange]
        };
        let multipliers = |items| [Run(KernelId::GeneralSweepMultipliers, items)];
        let measure_messages =
            [&[piece_sums, Run(KernelId::GeneralImpliedMarginals, Slots)], &vectors::MEASURE[..]].concat();
        match self.update {
            Update::Admm => {
                let variables = [vectors::SUM_BUNDLES, Run(KernelId::GeneralAdmmBeliefs, OwnedVariables), exchange];
                let factors =
                    [Run(KernelId::GeneralAdmmPotentials, Slots), piece_sums, Run(KernelId::GeneralAdmmDual, Slots)];
                let measure_factors = [
                    piece_sums,
                    Run(KernelId::GeneralPieceDivergences, Items::Pieces),
                    Run(KernelId::GeneralAdmmMeasureFactors, Factors),
                ];
                Program {
                    restore: factors.into(),
                    iterate: [variables, factors].concat(),
                    measure: [vectors::MEASURE, measure_factors].concat(),
                    focus: vec![],
                }
            }
            Update::Propagation => Program {
                restore: multipliers(Slots).into(),
                iterate: [&beliefs(0)[..], &multipliers(Slots), &messages(0)].concat(),
                measure: [&multipliers(Slots)[..], &measure_messages].concat(),
                focus: vec![],
            },
            Update::Sweep => {
                let of_colour =
                    |colour| [&messages(colour)[..], &beliefs(colour), &multipliers(SlotsOfColour(colour))].concat();
                Program {
                    restore: multipliers(Slots).into(),
                    iterate: (0..self.colouring.count).flat_map(of_colour).collect(),
                    measure: measure_messages,
                    focus: vec![
                        Run(KernelId::GeneralBundleHeat, Bundles),
                        Run(KernelId::GeneralGatherHeat, OwnedVariables),
                        Exchange(BufferId::Heat),
                        Run(KernelId::GeneralWake, OwnedVariables),
                        Exchange(BufferId::Awake),
                    ],
                }
            }
        }
    }

    fn bytes(&self, problem: &Problem) -> usize {
        vectors::state_bytes(&problem.graph) + tables::total_bytes(problem)
    }

    fn split(&self, problem: &Problem, limit: usize) -> Result<Vec<Part>> {
        partition::listed(problem, limit, &|factor, scope, is_new| {
            let table = if is_new { tables::table_bytes(problem, factor, scope) } else { 0 };
            let pieces = pieces::factor_bytes(problem, factor, self.threads);
            [vectors::factor_bytes(&problem.graph, factor) + pieces, table + pieces]
        })
    }

    fn plan(&self, _: &Problem, part: &Part) -> Plan {
        let network = vectors::network_of(part);
        let graph = &network.graph;
        let compiled = Compiled::new(network);
        let colours = self.colouring.in_part(part);
        let mut plan = vectors::plan(part, &compiled.slots, self.threads, &colours, self.colouring.count);
        plan.variant.constants = encoding_constants(&compiled.slots);
        match self.update {
            Update::Admm => {
                let last_slots = graph.slots.ranges().map(|slots| slots.end as u32 - 1).collect();
                plan.buffers.push((BufferId::LastSlots, Contents::Words(last_slots)));
            }
            Update::Propagation | Update::Sweep => {
                plan.buffers.push((BufferId::Messages, Contents::Zeros(plan.slot_values)));
                plan.buffers.push((BufferId::Neighbourhoods, neighbourhoods(graph)));
                self.add_schedule(&mut plan, part, &compiled.slots, &colours);
            }
        }
        add_pieces(&mut plan, Pieces::cut(graph, compiled, self.threads, &colours, self.colouring.count));
        plan
    }
}

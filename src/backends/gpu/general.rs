//! The general family: any classical model, with tables that are shared and only read.

use super::buffers::BufferId;
use super::family::Items::{Factors, OwnedVariables, Slots, SlotsOfColour, VariablesOfColour};
use super::family::Op::{Exchange, Run};
use super::family::{Contents, Family, Plan, Program, by_colour};
use super::shaders::KernelId;
use super::vectors;
use crate::backends::layout;
use crate::backends::layout::tables::{self, Compiled, Encoding, Slot};
use crate::engine::{Problem, Update};
use crate::error::Result;
use crate::model::Graph;
use crate::partition;
use crate::partition::Part;

pub(super) struct General {
    update: Update,
    /// Belief propagation has one colour for all.
    colours: Vec<u32>,
    colour_count: usize,
}

impl General {
    pub fn new(problem: &Problem, update: Update) -> Self {
        let colours =
            if update == Update::Sweep { layout::colours(&problem.graph) } else { vec![0; problem.graph.variables()] };
        Self { update, colour_count: colours.iter().max().map_or(0, |&last| last as usize + 1), colours }
    }

    fn add_schedule(&self, plan: &mut Plan, part: &Part, slots: &[Slot]) {
        let colours: Vec<usize> = part.model_variables().map(|variable| self.colours[variable] as usize).collect();
        let (mut schedule, slot_ranges) =
            by_colour(slots.iter().map(|slot| colours[slot.variable as usize]).enumerate(), self.colour_count);
        let (variables, variable_ranges) =
            by_colour(part.owned_locally.clone().map(|variable| (variable, colours[variable])), self.colour_count);
        plan.items.extend((0..).map(SlotsOfColour).zip(slot_ranges));
        plan.items.extend(
            (0..)
                .map(VariablesOfColour)
                .zip(variable_ranges.into_iter().map(|range| slots.len() + range.start..slots.len() + range.end)),
        );
        schedule.extend(variables);
        plan.buffers.extend([
            (BufferId::Schedule, Contents::Words(schedule)),
            (BufferId::Awake, Contents::Zeros(colours.len())),
        ]);
    }
}

fn neighbourhoods(graph: &Graph) -> Contents {
    let mut words = vec![graph.variables() as u32 + 1; graph.variables() + 1];
    for variable in 0..graph.variables() {
        words.extend(
            graph
                .neighbourhood(variable)
                .filter(|&other| other != variable)
                .chain([variable])
                .map(|other| other as u32),
        );
        words[variable + 1] = words.len() as u32;
    }
    Contents::Words(words)
}

impl Family for General {
    fn name(&self) -> &'static str {
        "general"
    }

    fn program(&self) -> Program {
        let messages = |colour| Run(KernelId::GeneralSweepMessages, SlotsOfColour(colour));
        let beliefs = |colour| Run(KernelId::GeneralSweepBeliefs, VariablesOfColour(colour));
        let multipliers = |items| Run(KernelId::GeneralSweepMultipliers, items);
        let measure_messages = [&[Run(KernelId::GeneralImpliedMarginals, Slots)], &vectors::MEASURE[..]].concat();
        match self.update {
            Update::Admm => {
                let factors = [Run(KernelId::GeneralAdmmPotentials, Slots), Run(KernelId::GeneralAdmmDual, Slots)];
                Program {
                    restore: factors.into(),
                    iterate: [
                        [Run(KernelId::GeneralAdmmBeliefs, OwnedVariables), Exchange(BufferId::Beliefs)],
                        factors,
                    ]
                    .concat(),
                    measure: [&vectors::MEASURE[..], &[Run(KernelId::GeneralAdmmMeasureFactors, Factors)]].concat(),
                    focus: vec![],
                }
            }
            Update::Propagation => Program {
                restore: vec![multipliers(Slots)],
                iterate: vec![beliefs(0), Exchange(BufferId::Beliefs), multipliers(Slots), messages(0)],
                measure: [vec![multipliers(Slots)], measure_messages].concat(),
                focus: vec![],
            },
            Update::Sweep => {
                let of_colour = |colour| {
                    [messages(colour), beliefs(colour), Exchange(BufferId::Beliefs), multipliers(SlotsOfColour(colour))]
                };
                Program {
                    restore: vec![multipliers(Slots)],
                    iterate: (0..self.colour_count).flat_map(of_colour).collect(),
                    measure: measure_messages,
                    focus: vec![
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
        let table_bytes =
            |factor, scope: &[u32], is_new| if is_new { tables::table_bytes(problem, factor, scope) } else { 0 };
        partition::listed(problem, limit, &|factor, scope, is_new| {
            [vectors::factor_bytes(&problem.graph, factor), table_bytes(factor, scope, is_new)]
        })
    }

    fn plan(&self, problem: &Problem, part: &Part) -> Plan {
        let network = vectors::network_of(part);
        let graph = &network.graph;
        let Compiled { slots, words } = Compiled::new(network);
        let mut plan = vectors::plan(graph, &slots, vectors::threads(&problem.graph));
        for encoding in Encoding::ALL {
            let name = format!("{encoding:?}").to_uppercase();
            let is_used = slots.iter().any(|slot| slot.encoding == encoding);
            plan.variant.constants += &format!("const {name} = {}u;\nconst HAS_{name} = {is_used};\n", encoding as u32);
        }
        plan.buffers.extend([
            (BufferId::Tables, Contents::Words(words)),
            (BufferId::Weights, Contents::Zeros(graph.factor_values.total())),
        ]);
        if self.update == Update::Admm {
            plan.buffers.push((
                BufferId::LastSlots,
                Contents::Words(graph.slots.ranges().map(|slots| slots.end as u32 - 1).collect()),
            ));
        } else {
            plan.buffers.extend([
                (BufferId::Messages, Contents::Zeros(graph.factor_values.total())),
                (BufferId::Neighbourhoods, neighbourhoods(graph)),
            ]);
            self.add_schedule(&mut plan, part, &slots);
        }
        plan
    }
}

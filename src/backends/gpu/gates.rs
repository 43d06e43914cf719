//! The lists of gates that `shaders/general/gate_*.wgsl` go through.

use super::family::{Items, PartSetup};
use super::shaders::ThreadsPerItem;
use super::vectors::Variables;
use crate::backends::layout::gates_by_colour;
use crate::model::FactorGraph;

/// A measurement goes through a gate's variables three times.
const TURNS_PER_VARIABLE: usize = 3;

/// Appends to the tables the first slot of every gate, and then of those of each colour.
pub(super) fn list(
    plan: &mut PartSetup,
    factor_graph: &FactorGraph,
    variables: &Variables,
    threads: ThreadsPerItem,
    words: &mut Vec<u32>,
) {
    let slots = &factor_graph.graph.slots;
    let all: Vec<u32> = factor_graph.gate_factors().map(|gate| gate as u32).collect();
    // Parts with no gates can then share their pipelines.
    plan.variant.constants += &format!("const GATE_SLOTS = {}u;\n", if all.is_empty() { 0 } else { words.len() });
    let turns = all.iter().map(|&gate| TURNS_PER_VARIABLE * slots.length(gate as usize));
    plan.longest_thread = plan.longest_thread.max(threads.longest_thread(turns));
    let by_colour = gates_by_colour(factor_graph, variables.colour_count, |variable| variables.colour_of(variable));
    let origin = words.len();
    for (items, gates) in [(Items::Gates, all)].into_iter().chain((0..).map(Items::GatesOfColour).zip(by_colour)) {
        let start = words.len() - origin;
        words.extend(gates.iter().map(|&gate| slots.start(gate as usize) as u32));
        plan.items.insert(items, start..start + gates.len());
    }
}

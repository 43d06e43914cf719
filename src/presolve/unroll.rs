//! Unrolling as a stage of presolve: the core's gates become tables, for elimination. This is the way there and back.
//!
//! `FactorGraph::with_gates_as` says how the new variables, the *forks*, and their tables are numbered.

use super::dependence::Sources;
use super::{Beliefs, FactorBeliefs};
use crate::math;
use crate::model::{ClampedCost, FactorGraph, GateBelief, Link, TableGraph};

/// No input of a fork's table is lower, since one of -∞ would give NaN.
const LEAST_LOG: f64 = -700.0;

pub(super) fn lift(before: &FactorGraph, after: &FactorGraph, beliefs: &Beliefs) -> Beliefs {
    let factors = beliefs.factors.as_ref().map(|known| {
        let mut lifted = FactorBeliefs::zeros(before);
        for factor in 0..before.graph.factors() {
            let Some(gate) = before.tables.gate_of(factor).filter(|_| after.tables.gate_of(factor).is_none()) else {
                lifted.of_mut(factor).copy_from_slice(known.of(factor));
                continue;
            };
            let table = GateBelief::Table(known.of(factor).to_vec());
            let is_tree = after.graph.slots.length(factor) < gate.arity();
            let belief = if is_tree { GateBelief::Outcomes(table.outcomes(gate.root_of_tree().view())) } else { table };
            lifted.correlated.insert(factor, belief);
        }
        lifted
    });
    Beliefs { variables: beliefs.variables[..before.unary.len()].to_vec(), factors }
}

pub(super) fn lift_sources(before: &FactorGraph, mut sources: Sources) -> Sources {
    sources.variables.truncate(before.graph.variables());
    sources.factors.truncate(before.graph.factors());
    sources
}

/// The table that says whether a fork's branches fire, or `None` if the variable is no fork.
fn table_below(before: &FactorGraph, variable: u32) -> Option<usize> {
    (variable as usize).checked_sub(before.graph.variables()).map(|fork| before.graph.factors() + fork)
}

/// Gives each fork the state that its branches imply.
pub(super) fn lower_states(before: &FactorGraph, after: &FactorGraph, mut states: Vec<usize>) -> Vec<usize> {
    for table in before.graph.factors()..after.graph.factors() {
        states.push(0);
        let mut costs = [0.0; 2];
        after.add_line(Link::new(table, 2), &states, ClampedCost::up_to(f64::INFINITY), &mut costs);
        *states.last_mut().expect("the fork was just added") = math::cheapest(&costs);
    }
    states
}

/// A point of belief propagation: what each factor gets from its variables, as logs, and the variables' marginals.
pub(crate) struct Messages {
    /// Laid out as the slots are.
    pub inputs: Vec<f64>,
    pub marginals: Vec<f64>,
}

/// The point on the unrolled graph at which each tree sends its variables what its gate did.
pub(super) fn lower_messages(before: &FactorGraph, after: &TableGraph, given: Messages) -> Messages {
    let graph = &after.graph;
    let Messages { inputs: given_inputs, mut marginals } = given;
    marginals.resize(graph.values.total(), 0.0);
    let mut inputs = vec![0.0; graph.factor_values.total()];
    let mut of_variables = vec![[0.0; 2]; before.graph.variables()];
    for factor in 0..before.graph.factors() {
        let given = &given_inputs[before.graph.factor_values.range(factor)];
        if graph.slots.length(factor) == before.graph.slots.length(factor) {
            inputs[graph.factor_values.range(factor)].copy_from_slice(given);
            continue;
        }
        for (&variable, logs) in before.graph.scope(factor).iter().zip(given.as_chunks().0) {
            of_variables[variable as usize] = *logs;
        }
        // The two links of each fork, from the root down: to the table above it, and to the table below.
        let mut forks: Vec<[Link; 2]> = Vec::new();
        let mut unvisited = vec![factor];
        while let Some(table) = unvisited.pop() {
            for (place, &variable) in graph.scope(table).iter().enumerate() {
                let link = Link::new(table, place);
                match table_below(before, variable) {
                    None => inputs[graph.slot_values(link)].copy_from_slice(&of_variables[variable as usize]),
                    Some(below) if below == table => {}
                    Some(below) => {
                        forks.push([link, Link::new(below, 2)]);
                        unvisited.push(below);
                    }
                }
            }
        }
        forks.iter().rev().for_each(|&[above, below]| send(after, below, above, &mut inputs));
        for &[above, below] in &forks {
            send(after, above, below, &mut inputs);
            let [up, down] = [above, below].map(|link| &inputs[graph.slot_values(link)]);
            let fork = graph.scope(below.factor())[2] as usize;
            marginals[graph.values.range(fork)]
                .copy_from_slice(&math::from_log_odds(up[1] + down[1] - up[0] - down[0]));
        }
    }
    Messages { inputs, marginals }
}

/// Makes one table's message to a fork the input of the fork's other table.
fn send(unrolled: &TableGraph, from: Link, to: Link, inputs: &mut [f64]) {
    let graph = &unrolled.graph;
    let table = from.factor();
    let mut message = [0.0; 2];
    unrolled.table(table).message(
        &graph.shape_of(table),
        from.place(),
        1.0,
        &inputs[graph.factor_values.range(table)],
        &mut message,
    );
    math::normalise(&mut message);
    inputs[graph.slot_values(to)].copy_from_slice(&message.map(|log| log.max(LEAST_LOG)));
}

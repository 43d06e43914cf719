//! Greedy colouring: each variable in turn takes the first colour that none of its neighbours in a table has.
//!
//! Variables come in batches. What earlier batches say about a variable is gathered in parallel, so only the edges
//! within a batch are followed in turn, and the colours are the same for any number of threads.

use std::ops::Range;

use crate::model::{FactorGraph, chunks};
use crate::tasks;

/// One of a gate's messages costs as much as all, so its variables are not kept apart, but spread over this many
/// colours.
const COLOURS_WITH_GATES: usize = 4;
/// A gate with more variables than this is wide.
const WIDEST_NARROW_GATE: usize = 8;
const VARIABLES_PER_TASK: usize = 512;

/// For each of the first colours, a number of variables that have it.
type Crowding = [u32; COLOURS_WITH_GATES];

/// What earlier batches say about one variable.
#[derive(Default)]
struct Known {
    /// A bit for each of the first 64 colours that a neighbour in a table has.
    barred: u64,
    /// The colours of the other variables of its gates.
    crowding: Crowding,
    /// How many of its task's `Pending` items are its own.
    pending: usize,
}

/// What must be looked up when a variable's turn comes.
#[derive(Clone, Copy)]
enum Pending {
    NeighbourInTable(u32),
    NeighbourInGate(u32),
    /// A gate that keeps its own `Crowding`, since going through its scope for each variable would take quadratic time.
    WideGate(u32),
}

pub(crate) fn colours(factor_graph: &FactorGraph) -> Vec<u32> {
    let graph = &factor_graph.graph;
    graph.list_links();
    let has_wide_gates = graph.slots.longest() > WIDEST_NARROW_GATE;
    let mut greedy = Greedy {
        colours: Vec::with_capacity(graph.variables()),
        last_barred: Vec::new(),
        of_wide_gates: vec![Crowding::default(); if has_wide_gates { graph.factors() } else { 0 }],
    };
    for batch in chunks(0..graph.variables(), 2 * tasks::cores() * VARIABLES_PER_TASK) {
        let pieces = chunks(batch, VARIABLES_PER_TASK).collect();
        for (known, pending) in tasks::run(pieces, |variables| gather(factor_graph, &greedy.colours, variables)) {
            let mut rest = &pending[..];
            for known in known {
                let pending = rest.split_off(..known.pending).unwrap_or_default();
                greedy.colour_next(known, pending);
            }
        }
    }
    greedy.colours
}

/// `colours` are those of the earlier batches.
fn gather(factor_graph: &FactorGraph, colours: &[u32], variables: Range<usize>) -> (Vec<Known>, Vec<Pending>) {
    let FactorGraph { graph, tables, .. } = factor_graph;
    let mut pending = Vec::new();
    let of_variable = |variable: usize| {
        let mut known = Known::default();
        let first = pending.len();
        for factor in graph.links(variable).iter().map(|link| link.factor()) {
            let scope = graph.scope(factor);
            let is_gate = tables.gate_of(factor).is_some();
            if is_gate && scope.len() > WIDEST_NARROW_GATE {
                pending.push(Pending::WideGate(factor as u32));
                continue;
            }
            for &other in scope.iter().filter(|&&other| (other as usize) < variable) {
                match (colours.get(other as usize), is_gate) {
                    (Some(&colour), true) => count(&mut known.crowding, colour),
                    (Some(&colour), false) if colour < u64::BITS => known.barred |= 1 << colour,
                    (_, true) => pending.push(Pending::NeighbourInGate(other)),
                    (_, false) => pending.push(Pending::NeighbourInTable(other)),
                }
            }
        }
        Known { pending: pending.len() - first, ..known }
    };
    (variables.map(of_variable).collect(), pending)
}

fn count(crowding: &mut Crowding, colour: u32) {
    if let Some(count) = crowding.get_mut(colour as usize) {
        *count += 1;
    }
}

struct Greedy {
    colours: Vec<u32>,
    /// For each colour, the last variable that a pending neighbour kept from it.
    last_barred: Vec<usize>,
    of_wide_gates: Vec<Crowding>,
}

impl Greedy {
    fn colour_next(&mut self, Known { barred, mut crowding, .. }: Known, pending: &[Pending]) {
        let variable = self.colours.len();
        for &item in pending {
            match item {
                Pending::NeighbourInTable(other) => self.last_barred[self.colours[other as usize] as usize] = variable,
                Pending::NeighbourInGate(other) => count(&mut crowding, self.colours[other as usize]),
                Pending::WideGate(gate) => {
                    crowding.iter_mut().zip(self.of_wide_gates[gate as usize]).for_each(|(sum, count)| *sum += count)
                }
            }
        }
        let is_free = |&colour: &usize| {
            barred.unbounded_shr(colour as u32) & 1 == 0 && self.last_barred.get(colour) != Some(&variable)
        };
        let emptiest = (0..COLOURS_WITH_GATES).filter(is_free).min_by_key(|&colour| crowding[colour]);
        let colour = emptiest.or_else(|| (barred.trailing_ones() as usize..).find(is_free)).unwrap_or(0);
        for &item in pending {
            if let Pending::WideGate(gate) = item {
                count(&mut self.of_wide_gates[gate as usize], colour as u32);
            }
        }
        self.last_barred.resize(self.last_barred.len().max(colour + 1), usize::MAX);
        self.colours.push(colour as u32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Model, ModelBuilder};

    #[test]
    fn each_variable_has_the_first_colour_that_is_free() {
        // A clique that needs over 64 colours is spread over several batches.
        let clique = (0..70).flat_map(|a| (0..a).map(move |b| [100 * a, 100 * b]));
        let others = (1..7000).flat_map(|a| [[a, a * a % 6997], [a, a - 1]]).filter(|[a, b]| a != b);
        let edges: Vec<[usize; 2]> = clique.chain(others).collect();
        let model = Model::pairwise(2, vec![0.0; 14_000], &edges, vec![0.0, 1.0, 1.0, 0.0]).unwrap();
        let found = colours(&model.factor_graph);
        for (variable, &colour) in found.iter().enumerate() {
            let earlier = model.factor_graph.graph.neighbourhood(variable).filter(|&other| other < variable);
            let taken: Vec<u32> = earlier.map(|other| found[other]).collect();
            assert_eq!((0..).find(|colour| !taken.contains(colour)), Some(colour));
        }
        assert!(found.contains(&69));
    }

    #[test]
    fn the_variables_of_narrow_and_wide_gates_are_spread_evenly() {
        let narrow: Vec<usize> = (0..8).map(|place| 1000 * place + 1).collect();
        let wide: Vec<usize> = (0..800).map(|place| 10 * place).collect();
        let mut builder = ModelBuilder::new();
        for _ in 0..8000 {
            builder.add_variable(2).unwrap();
        }
        builder.add_parity(&narrow, false).unwrap();
        builder.add_parity(&wide, false).unwrap();
        let found = colours(&builder.build().factor_graph);
        for scope in [narrow, wide] {
            assert!(scope.iter().zip((0..4).cycle()).all(|(&variable, colour)| found[variable] == colour));
        }
    }
}

//! The order of a relaxed sweep, which every engine follows: colour by colour, and all of one colour at once.

use serde::{Deserialize, Serialize};

use super::greedy;
use crate::model::{FactorGraph, Lattice};

/// A dense graph needs more colours than this, each with too few variables to keep a GPU busy.
const MOST_COLOURS: usize = 64;
/// A graph with too many colours has them folded into this many. A variable then moves together with some of its
/// neighbours.
const FOLDED_COLOURS: usize = 16;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Colouring {
    /// The lattice, and its site that is variable 0. A slab's variables go on from there, around the end.
    #[serde(skip)]
    lattice: Option<(Lattice, usize)>,
    listed: Vec<u8>,
    pub count: usize,
    /// Whether variables of one colour may share a factor. All their messages must then come before any of them moves.
    pub is_folded: bool,
}

impl Colouring {
    pub fn single() -> Self {
        Self { count: 1, ..Self::default() }
    }

    pub fn of_lattice(lattice: Lattice, first_site: usize) -> Self {
        Self { lattice: Some((lattice, first_site)), count: lattice.colours(), ..Self::default() }
    }

    /// This colouring for only these variables, numbered afresh.
    pub fn of_some(&self, variables: &[u32]) -> Self {
        let listed = variables.iter().map(|&variable| self.of(variable as usize) as u8).collect();
        Self { lattice: None, listed, ..*self }
    }

    pub fn new(factor_graph: &FactorGraph) -> Self {
        if let Some(lattice) = factor_graph.graph.lattice {
            return Self::of_lattice(lattice, 0);
        }
        let colours = greedy::colours(factor_graph);
        let needed = colours.iter().max().map_or(1, |&last| last as usize + 1);
        let is_folded = needed > MOST_COLOURS;
        let count = if is_folded { FOLDED_COLOURS } else { needed };
        let listed = colours.into_iter().map(|colour| (colour as usize % count) as u8).collect();
        Self { lattice: None, listed, count, is_folded: is_folded || factor_graph.tables.has_gates() }
    }

    #[inline]
    pub fn of(&self, variable: usize) -> usize {
        match &self.lattice {
            Some((lattice, first)) => {
                let site = first + variable;
                lattice.colour(lattice.coordinates(site.checked_sub(lattice.sites()).unwrap_or(site)))
            }
            None => self.listed.get(variable).map_or(0, |&colour| colour.into()),
        }
    }

    /// The variables of each colour.
    pub fn classes(&self, variables: usize) -> Vec<Vec<u32>> {
        let mut classes = vec![Vec::new(); self.count];
        (0..variables).for_each(|variable| classes[self.of(variable)].push(variable as u32));
        classes
    }
}

/// For each of `colours`, the gates that have a variable of it.
pub(crate) fn gates_by_colour(
    factor_graph: &FactorGraph,
    colours: usize,
    colour_of: impl Fn(usize) -> usize,
) -> Vec<Vec<u32>> {
    let mut lists = vec![Vec::new(); colours];
    for gate in factor_graph.gate_factors() {
        for &variable in factor_graph.graph.scope(gate) {
            let list = &mut lists[colour_of(variable as usize)];
            list.extend((list.last() != Some(&(gate as u32))).then_some(gate as u32));
        }
    }
    lists
}

//! The order of a relaxed sweep, which every engine follows: colour by colour, and all of one colour at once.

use crate::engine::Update;
use crate::model::{Graph, Lattice};

/// A dense graph needs more colours than this, each with too few variables to keep a GPU busy.
const MOST_COLOURS: usize = 64;
/// Its colours are then folded into this many. A variable moves together with that share of its neighbours.
const FOLDED_COLOURS: usize = 16;

#[derive(Default)]
pub(crate) struct Colouring {
    lattice: Option<Lattice>,
    listed: Vec<u8>,
    pub count: usize,
    /// Whether variables of one colour may share a factor. All their messages must then come before any of them moves.
    pub is_folded: bool,
}

impl Colouring {
    pub fn single() -> Self {
        Self { count: 1, ..Self::default() }
    }

    /// Updates other than the sweep have one colour for all.
    pub fn new(graph: &Graph, update: Update) -> Self {
        if update != Update::Sweep {
            return Self::single();
        }
        if let Some(lattice) = graph.lattice {
            return Self { lattice: graph.lattice, count: lattice.colours(), ..Self::default() };
        }
        let colours = greedy(graph);
        let needed = colours.iter().max().map_or(1, |&last| last as usize + 1);
        let is_folded = needed > MOST_COLOURS;
        let count = if is_folded { FOLDED_COLOURS } else { needed };
        let listed = colours.into_iter().map(|colour| (colour as usize % count) as u8).collect();
        Self { lattice: None, listed, count, is_folded }
    }

    #[inline]
    pub fn of(&self, variable: usize) -> usize {
        match &self.lattice {
            Some(lattice) => lattice.colour(lattice.coordinates(variable)),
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

/// Gives each variable in turn the first colour that none of its neighbours has.
fn greedy(graph: &Graph) -> Vec<u32> {
    let mut colours: Vec<u32> = Vec::with_capacity(graph.variables());
    // For each colour, the last variable that could not take it.
    let mut barred: Vec<usize> = Vec::new();
    for variable in 0..graph.variables() {
        graph
            .neighbourhood(variable)
            .filter(|&other| other < variable)
            .for_each(|other| barred[colours[other] as usize] = variable);
        let colour = barred.iter().take_while(|&&last| last == variable).count();
        barred.resize(barred.len().max(colour + 1), usize::MAX);
        colours.push(colour as u32);
    }
    colours
}

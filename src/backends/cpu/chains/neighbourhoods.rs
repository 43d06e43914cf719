//! Each variable's links, in the order of a sweep. A large lattice's are written out only while they are used.

use std::ops::Range;

use smallvec::SmallVec;

use crate::engine::chains::SampledModel;
use crate::error::Result;
use crate::model::Lattice;
use crate::{memory, tasks};

const VARIABLES_PER_BLOCK: usize = 2048;
/// Up to this many sites, reading a lattice's links from the cache is quicker than working them out.
const MOST_LISTED_SITES: usize = 1 << 16;

/// A link of a pair.
#[derive(Clone, Copy, Default)]
pub(super) struct Neighbour {
    pub variable: u32,
    /// The bits of the edge's bond, if the model has `PottsCosts`. Else the number of the link's slot.
    pub term: u32,
}

impl Neighbour {
    /// The link to `other` from a variable's own `slot`.
    #[inline(always)]
    fn of(model: &SampledModel, [other, slot]: [usize; 2]) -> Self {
        let term = model.potts.as_ref().map_or(slot as u32, |potts| potts.bond(slot / 2).to_bits());
        Self { variable: other as u32, term }
    }
}

/// Some variables of one colour. Only a pairwise model has their neighbours here.
#[derive(Default)]
pub(super) struct Neighbourhoods {
    pub variables: Vec<u32>,
    /// Where each variable's neighbours start, and then where the last one's end.
    starts: Vec<u32>,
    neighbours: Vec<Neighbour>,
}

impl Neighbourhoods {
    /// The variable at a place, with its neighbours.
    #[inline(always)]
    pub fn at(&self, place: usize) -> (usize, &[Neighbour]) {
        (self.variables[place] as usize, &self.neighbours[self.starts[place] as usize..self.starts[place + 1] as usize])
    }

    fn clear(&mut self) {
        self.variables.clear();
        self.neighbours.clear();
        self.starts.clear();
        self.starts.push(0);
    }

    /// `links` has each neighbour with the variable's own slot.
    #[inline]
    fn push(&mut self, model: &SampledModel, variable: usize, links: impl Iterator<Item = [usize; 2]>) {
        self.variables.push(variable as u32);
        self.neighbours.extend(links.map(|link| Neighbour::of(model, link)));
        self.starts.push(self.neighbours.len() as u32);
    }

    /// Adds every other site of a stretch of a row. None of them lies at an end of the row.
    #[inline]
    fn push_alternate(&mut self, model: &SampledModel, lattice: &Lattice, sites: Range<usize>) {
        let first = links_of(lattice, sites.start);
        let second = links_of(lattice, (sites.start + 1).min(sites.end - 1));
        let (degree, count, start) = (first.len(), sites.len().div_ceil(2), self.neighbours.len());
        self.variables.extend((0..count).map(|number| (sites.start + 2 * number) as u32));
        self.starts.extend((1..count + 1).map(|number| (start + number * degree) as u32));
        self.neighbours.resize(start + count * degree, Neighbour::default());
        for (link, (&[other, slot], next)) in first.iter().zip(&second).enumerate() {
            // Along the row, each link's neighbour and slot move on by equal steps.
            let step = next[1] - slot;
            for number in 0..count {
                self.neighbours[start + number * degree + link] =
                    Neighbour::of(model, [other + 2 * number, slot + 2 * number * step]);
            }
        }
    }

    fn fill_from(&mut self, model: &SampledModel, lattice: &Lattice, sites: Range<usize>, colour: usize) {
        self.clear();
        for run in lattice.runs(sites) {
            let [first, y, z] = run.at;
            let has_colour = |site: usize| lattice.colour([first + site - run.sites.start, y, z]) == colour;
            let ends_the_row = first == 0 || first + run.sites.len() == lattice.sides[0];
            let inside = run.sites.start..run.sites.end - usize::from(ends_the_row);
            if let Some(start) = inside.clone().take(2).find(|&site| has_colour(site)) {
                self.push_alternate(model, lattice, start..inside.end);
            }
            if ends_the_row && has_colour(inside.end) {
                self.push(model, inside.end, links_of(lattice, inside.end).into_iter());
            }
        }
    }
}

/// Each neighbour of a site, with the site's own slot in their edge.
fn links_of(lattice: &Lattice, site: usize) -> SmallVec<[[usize; 2]; 6]> {
    let at = lattice.coordinates(site);
    let mut links = SmallVec::new();
    for axis in 0..3 {
        let [back, on] = lattice.neighbours(site, at, axis);
        let mut next = at;
        next[axis] = if at[axis] + 1 == lattice.sides[axis] { 0 } else { at[axis] + 1 };
        if let Some(other) = back {
            links.push([other, 2 * lattice.edge_back(at, axis) + 1]);
        }
        if let Some(other) = on {
            links.push([other, 2 * lattice.edge_back(next, axis)]);
        }
    }
    links
}

/// The variables in blocks of consecutive ones, which threads share out.
pub(super) struct Wiring {
    variables: usize,
    pub colours: usize,
    /// For each block, the variables of each colour. It is empty for a large lattice.
    listed: Vec<Vec<Neighbourhoods>>,
}

impl Wiring {
    pub fn new(model: &SampledModel) -> Result<Self> {
        let graph = &model.graph;
        let variables = graph.variables();
        if let Some(lattice) = graph.lattice.filter(|_| variables > MOST_LISTED_SITES) {
            return Ok(Self { variables, colours: lattice.colours(), listed: Vec::new() });
        }
        memory::require((graph.index_bytes() + 16 * (graph.slots.total() + variables)) as f64, "sampling")?;
        graph.list_links();
        let colours = model.colours();
        let count = colours.iter().max().map_or(1, |&last| last as usize + 1);
        let of_block = |variables: Range<usize>| {
            let mut by_colour: Vec<Neighbourhoods> = (0..count).map(|_| Neighbourhoods::default()).collect();
            by_colour.iter_mut().for_each(Neighbourhoods::clear);
            for variable in variables {
                let pairs = graph.links(variable).iter().filter(|_| graph.is_pairwise());
                let links =
                    pairs.map(|&link| [graph.scope(link.factor())[1 - link.place()] as usize, graph.slot(link)]);
                by_colour[colours[variable] as usize].push(model, variable, links);
            }
            by_colour
        };
        Ok(Self { variables, colours: count, listed: tasks::in_pieces(variables, VARIABLES_PER_BLOCK, of_block) })
    }

    pub fn blocks(&self) -> impl ExactSizeIterator<Item = Range<usize>> {
        (0..self.variables.div_ceil(VARIABLES_PER_BLOCK)).map(|block| self.variables_of(block))
    }

    fn variables_of(&self, block: usize) -> Range<usize> {
        block * VARIABLES_PER_BLOCK..self.variables.min((block + 1) * VARIABLES_PER_BLOCK)
    }

    /// A block's variables of one colour. They are written to `scratch` if they are not listed.
    pub fn of<'a>(
        &'a self,
        model: &SampledModel,
        block: usize,
        colour: usize,
        scratch: &'a mut Neighbourhoods,
    ) -> &'a Neighbourhoods {
        let Some(lattice) = model.graph.lattice.as_ref().filter(|_| self.listed.is_empty()) else {
            return &self.listed[block][colour];
        };
        scratch.fill_from(model, lattice, self.variables_of(block), colour);
        scratch
    }
}

//! Which variable has which lane of which slice, and which row holds each of its slots.
//!
//! A variable's *position* is 16 times its slice, plus its lane. A slot's *address* is the index of its first state's
//! value in an array of rows, where each row takes one block for each state.

use std::cmp::Reverse;
use std::ops::Range;

use rayon::prelude::*;
use smallvec::SmallVec;

use crate::backends::cpu::simd::LANES;
use crate::engine::{Problem, Update};
use crate::model::{FactorGraph, Lattice, Link, MOST_SMALL_ARITY, chunks};
use crate::tasks::{self, Scatter};

/// Variables are sorted by degree only within windows of this many, which keeps neighbours close in memory.
const SORTING_WINDOW: usize = 2048;
const SLICES_PER_TASK: usize = 64;
const KINDS: usize = 2 * (MOST_SMALL_ARITY - 1);
const NO_VARIABLE: u32 = u32::MAX;

/// What the factors of one row have in common.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct RowKind {
    pub arity: u8,
    pub is_gate: bool,
}

/// A count for each `RowKind`.
type Counts = [u32; KINDS];

/// One slot of a slice's variables.
pub(super) struct Slot<'a> {
    pub lane: usize,
    /// Its row, counted from the slice's first.
    pub row: usize,
    pub kind: RowKind,
    pub link: Link,
    /// The addresses of the factor's other slots.
    pub partners: &'a [u32],
}

pub(super) struct Order {
    pub states: usize,
    /// The slices of each colour. A spare row lies before and after each colour's rows, which a shifted load may touch.
    pub colours: Vec<Range<usize>>,
    /// Whether the variables of one colour may share factors.
    pub is_folded: bool,
    wiring: Wiring,
}

enum Wiring {
    /// A lattice of two colours. Its site v is number v / 2 of its colour, and has a row for each direction.
    Checkerboard {
        lattice: Lattice,
        first_parity: usize,
    },
    Listed {
        variables: Vec<u32>,
        positions: Vec<u32>,
        rows: Vec<Range<usize>>,
        addresses: Vec<u32>,
    },
}

impl RowKind {
    pub const PAIR: Self = Self { arity: 2, is_gate: false };

    fn of(factor_graph: &FactorGraph, factor: usize) -> Self {
        let arity = factor_graph.graph.slots.length(factor) as u8;
        Self { arity, is_gate: factor_graph.tables.gate_of(factor).is_some() }
    }

    fn number(self) -> usize {
        2 * (usize::from(self.arity) - 2) + usize::from(self.is_gate)
    }
}

impl Order {
    /// The order of a problem's variables, or `None` if its rows would have more than `most_rows`.
    pub fn new(problem: &Problem, update: Update, most_rows: usize) -> Option<Self> {
        let states = problem.graph.values.longest();
        let has_two_colours = |lattice: &Lattice| lattice.colours() == 2 && problem.colouring(update).count <= 2;
        let Some(lattice) = problem.graph.lattice.filter(has_two_colours) else {
            return Self::listed(problem, update, most_rows);
        };
        let half = lattice.sites().div_ceil(2 * LANES);
        let wiring = Wiring::Checkerboard { lattice, first_parity: problem.colouring(update).of(0) };
        Some(Self { states, colours: vec![0..half, half..2 * half], is_folded: false, wiring })
            .filter(|order| order.rows() <= most_rows)
    }

    fn listed(problem: &Problem, update: Update, most_rows: usize) -> Option<Self> {
        let graph = &problem.graph;
        let states = graph.values.longest();
        graph.list_links();
        let kinds: Vec<u8> =
            (0..graph.factors()).into_par_iter().map(|factor| RowKind::of(problem, factor).number() as u8).collect();
        let counts_of = |variable: u32| {
            let mut counts = Counts::default();
            graph.links(variable as usize).iter().for_each(|link| counts[usize::from(kinds[link.factor()])] += 1);
            counts
        };

        let mut variables = Vec::new();
        let mut colours = Vec::new();
        let colouring = problem.colouring(update);
        for mut class in colouring.classes(graph.variables()) {
            tasks::run(class.chunks_mut(SORTING_WINDOW).collect(), |window| {
                window.sort_by_cached_key(|&variable| Reverse(counts_of(variable)))
            });
            class.resize(class.len().next_multiple_of(LANES), NO_VARIABLE);
            colours.push(variables.len() / LANES..(variables.len() + class.len()) / LANES);
            variables.extend(class);
        }
        let members =
            |slice: usize| (0..).zip(&variables[slice * LANES..][..LANES]).filter(|lane| *lane.1 != NO_VARIABLE);
        let most = |a: Counts, b: Counts| std::array::from_fn(|kind| a[kind].max(b[kind]));
        let of_slice = |slice| members(slice).map(|(_, &variable)| counts_of(variable)).fold(Counts::default(), most);
        let counts: Vec<Counts> = (0..variables.len() / LANES).into_par_iter().map(of_slice).collect();

        let mut rows = Vec::with_capacity(counts.len());
        let mut end = 0;
        for slices in &colours {
            end += 1;
            for counts in &counts[slices.clone()] {
                let start = end;
                end += counts.iter().sum::<u32>() as usize;
                rows.push(start..end);
            }
        }
        if end >= most_rows {
            return None;
        }

        let pieces = || chunks(0..counts.len(), SLICES_PER_TASK).collect();
        let positions = Scatter::run(graph.variables(), pieces(), |slices, positions| {
            for slice in slices {
                members(slice).for_each(|(lane, &own)| positions.set_word(own as usize, (slice * LANES + lane) as u32));
            }
        });
        let addresses = Scatter::run(graph.slots.total(), pieces(), |slices, addresses| {
            for slice in slices {
                let first_rows: [usize; KINDS] =
                    std::array::from_fn(|kind| rows[slice].start + counts[slice][..kind].iter().sum::<u32>() as usize);
                for (lane, &variable) in members(slice) {
                    let mut next_rows = first_rows;
                    for &link in graph.links(variable as usize) {
                        let row = &mut next_rows[usize::from(kinds[link.factor()])];
                        addresses.set_word(graph.slot(link), (*row * states * LANES + lane) as u32);
                        *row += 1;
                    }
                }
            }
        });
        let wiring = Wiring::Listed { variables, positions, rows, addresses };
        Some(Self { states, colours, is_folded: colouring.is_folded, wiring })
    }

    pub fn slices(&self) -> usize {
        self.colours.last().map_or(0, |slices| slices.end)
    }

    /// The number of rows, with the spare ones.
    pub fn rows(&self) -> usize {
        self.rows_of(self.slices() - 1).end + 1
    }

    #[inline(always)]
    pub fn rows_of(&self, slice: usize) -> Range<usize> {
        match &self.wiring {
            Wiring::Checkerboard { lattice, .. } => {
                let links = 2 * lattice.axes();
                let start = 1 + slice * links + usize::from(slice >= self.colours[1].start);
                start..start + links
            }
            Wiring::Listed { rows, .. } => rows[slice].clone(),
        }
    }

    /// The variable in each lane of a slice that has one.
    pub fn variables_of(&self, slice: usize) -> SmallVec<[(usize, usize); LANES]> {
        match &self.wiring {
            Wiring::Checkerboard { .. } => self.sites_of(slice).map(|(lane, site, _)| (lane, site)).collect(),
            Wiring::Listed { variables, .. } => {
                let own = variables[slice * LANES..][..LANES].iter().take_while(|&&variable| variable != NO_VARIABLE);
                own.map(|&variable| variable as usize).enumerate().collect()
            }
        }
    }

    /// The lane, the number and the coordinates of each of a lattice slice's sites.
    fn sites_of(&self, slice: usize) -> impl Iterator<Item = (usize, usize, [usize; 3])> {
        let Wiring::Checkerboard { lattice, first_parity } = self.wiring else { unreachable!("it is for lattices") };
        let colour = usize::from(slice >= self.colours[1].start);
        let first = 2 * LANES * (slice - self.colours[colour].start);
        let mut next = lattice.coordinates(first);
        (first..lattice.sites().min(first + 2 * LANES)).filter_map(move |site| {
            let at = next;
            lattice.step(&mut next);
            (parity(at) == colour ^ first_parity).then_some(((site - first) / 2, site, at))
        })
    }

    pub fn position_of(&self, variable: usize) -> usize {
        match &self.wiring {
            Wiring::Checkerboard { lattice, .. } => {
                self.position_of_site(variable, parity(lattice.coordinates(variable)))
            }
            Wiring::Listed { positions, .. } => positions[variable] as usize,
        }
    }

    #[inline]
    fn position_of_site(&self, site: usize, parity: usize) -> usize {
        let Wiring::Checkerboard { first_parity, .. } = self.wiring else { unreachable!("it is for lattices") };
        self.colours[parity ^ first_parity].start * LANES + site / 2
    }

    /// The address of a site's slot in the edge that leads back along an axis, or else on.
    #[inline]
    fn address_of_site(&self, site: usize, parity: usize, axis: usize, leads_on: bool) -> usize {
        let position = self.position_of_site(site, parity);
        let row = self.rows_of(position / LANES).start + 2 * axis + usize::from(leads_on);
        row * self.states * LANES + position % LANES
    }

    /// Visits the position of each of some variables, in order.
    pub fn for_each_position(&self, variables: Range<usize>, mut visit: impl FnMut(usize, usize)) {
        let Wiring::Checkerboard { lattice, .. } = self.wiring else {
            return variables.for_each(|variable| visit(variable, self.position_of(variable)));
        };
        let mut at = lattice.coordinates(variables.start);
        for site in variables {
            visit(site, self.position_of_site(site, parity(at)));
            lattice.step(&mut at);
        }
    }

    /// The address of each slot of some factors.
    pub fn addresses_of(&self, factor_graph: &FactorGraph, factors: Range<usize>) -> std::borrow::Cow<'_, [u32]> {
        let lattice = match &self.wiring {
            Wiring::Listed { addresses, .. } => return addresses[factor_graph.graph.slots.span(factors)].into(),
            Wiring::Checkerboard { lattice, .. } => lattice,
        };
        let mut addresses = vec![[0; 2]; factors.len()];
        lattice.for_each_strand(factors, |strand| {
            let [first, second] = strand.ends;
            for (along, edge) in strand.edges().enumerate() {
                let parity = (parity(strand.at) + along) % 2;
                addresses[edge] = [
                    self.address_of_site(first + along, 1 - parity, strand.axis, true) as u32,
                    self.address_of_site(second + along, parity, strand.axis, false) as u32,
                ];
            }
        });
        addresses.into_flattened().into()
    }

    #[inline]
    pub fn for_each_slot(&self, factor_graph: &FactorGraph, slice: usize, mut visit: impl FnMut(Slot)) {
        let lattice = match &self.wiring {
            Wiring::Checkerboard { lattice, .. } => lattice,
            Wiring::Listed { addresses, .. } => {
                return self.for_each_listed_slot(factor_graph, addresses, slice, visit);
            }
        };
        for (lane, site, at) in self.sites_of(slice) {
            for axis in 0..lattice.axes() {
                for (side, neighbour) in lattice.neighbours(site, at, axis).into_iter().enumerate() {
                    let Some(neighbour) = neighbour else { continue };
                    let leads_on = side == 1;
                    let mut second_end = at;
                    if leads_on {
                        second_end[axis] = if neighbour > site { at[axis] + 1 } else { 0 };
                    }
                    let link = Link::new(lattice.edge_back(second_end, axis), 1 - side);
                    let partner = self.address_of_site(neighbour, 1 - parity(at), axis, !leads_on) as u32;
                    visit(Slot { lane, row: 2 * axis + side, kind: RowKind::PAIR, link, partners: &[partner] });
                }
            }
        }
    }

    #[inline]
    fn for_each_listed_slot(
        &self,
        factor_graph: &FactorGraph,
        addresses: &[u32],
        slice: usize,
        mut visit: impl FnMut(Slot),
    ) {
        let graph = &factor_graph.graph;
        let first_row = self.rows_of(slice).start;
        let row_length = (self.states * LANES) as u32;
        for (lane, variable) in self.variables_of(slice) {
            for &link in graph.links(variable) {
                let of_factor = &addresses[graph.slots.range(link.factor())];
                let mut partners = [0; MOST_SMALL_ARITY];
                for other in 0..of_factor.len() - 1 {
                    partners[other] = of_factor[other + usize::from(other >= link.place())];
                }
                let row = (of_factor[link.place()] / row_length) as usize - first_row;
                let kind = RowKind::of(factor_graph, link.factor());
                visit(Slot { lane, row, kind, link, partners: &partners[..of_factor.len() - 1] });
            }
        }
    }
}

#[inline]
fn parity(at: [usize; 3]) -> usize {
    (at[0] + at[1] + at[2]) % 2
}

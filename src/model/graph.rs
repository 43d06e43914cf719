//! Which variables each factor joins.
//!
//! A *slot* is one variable's place in one factor. Solvers keep a vector of values per slot, laid
//! out factor by factor.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

use smallvec::SmallVec;

use super::links::{Link, SlotCounts};
use super::{Lattice, MAX_SCOPE, Offsets};
use crate::tasks;

/// Listing this many factors' links takes under a millisecond.
const QUICKLY_LISTED: usize = 1 << 15;

const WIDEST_SEARCHED: usize = 1 << 10;

/// The state counts of a scope's variables. Most scopes are short enough to need no allocation.
pub(crate) type Shape = SmallVec<[usize; 6]>;
pub(crate) type Scope = SmallVec<[u32; 6]>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    /// Each variable's values: one per state, or r² for a quantum site.
    pub values: Offsets,
    /// Each factor's slots.
    pub slots: Offsets,
    /// The values of all of each factor's slots.
    pub factor_values: Offsets,
    pub lattice: Option<Lattice>,
    /// Each slot's variable. A lattice fills this in only if something asks for it.
    members: OnceLock<Vec<u32>>,
    links: OnceLock<(Offsets, Vec<Link>)>,
}

impl Graph {
    pub fn listed(values: Offsets, slots: Offsets, members: Vec<u32>) -> Self {
        let width = |scope: Range<usize>| members[scope].iter().map(|&v| values.length(v as usize)).sum();
        let factor_values = match (values.common_length(), slots.common_length()) {
            (Some(width), Some(arity)) if slots.count() > 0 => {
                Offsets::Uniform { count: slots.count(), length: width * arity }
            }
            _ => slots.ranges().map(width).collect(),
        };
        Self { values, slots, factor_values, members: members.into(), ..Self::default() }
    }

    pub fn on_lattice(lattice: Lattice, width: usize) -> Self {
        let count = lattice.edges_before(lattice.sites());
        Self {
            values: Offsets::Uniform { count: lattice.sites(), length: width },
            slots: Offsets::Uniform { count, length: 2 },
            factor_values: Offsets::Uniform { count, length: 2 * width },
            lattice: Some(lattice),
            ..Self::default()
        }
    }

    pub fn variables(&self) -> usize {
        self.values.count()
    }

    pub fn factors(&self) -> usize {
        self.slots.count()
    }

    pub fn is_pairwise(&self) -> bool {
        self.factors() == 0 || self.slots.common_length() == Some(2)
    }

    #[inline]
    pub fn width(&self, variable: u32) -> usize {
        self.values.length(variable as usize)
    }

    /// Each slot's variable. On a lattice this builds the list: prefer `for_each_scope`.
    #[inline]
    pub fn members(&self) -> &[u32] {
        let list = |lattice: &Lattice| ends_of(lattice, 0..self.factors());
        self.members.get_or_init(|| self.lattice.as_ref().map(list).unwrap_or_default())
    }

    /// The variable in each slot of some factors.
    pub fn members_of(&self, factors: Range<usize>) -> Cow<'_, [u32]> {
        match self.lattice.as_ref().filter(|_| self.members.get().is_none()) {
            Some(lattice) => Cow::Owned(ends_of(lattice, factors)),
            None => Cow::Borrowed(&self.members()[self.slots.span(factors)]),
        }
    }

    #[inline]
    pub fn scope(&self, factor: usize) -> &[u32] {
        &self.members()[self.slots.range(factor)]
    }

    #[inline]
    pub fn shape(&self, scope: &[u32]) -> Shape {
        scope.iter().map(|&variable| self.width(variable)).collect()
    }

    /// The state counts of a factor's variables. On a lattice this needs no list of members.
    #[inline]
    pub fn shape_of(&self, factor: usize) -> Shape {
        match self.values.common_length() {
            Some(width) => Shape::from_elem(width, self.slots.length(factor)),
            None => self.shape(self.scope(factor)),
        }
    }

    #[inline]
    pub fn for_each_scope(&self, factors: Range<usize>, mut visit: impl FnMut(usize, &[u32])) {
        match &self.lattice {
            Some(lattice) => lattice.for_each_edge(factors, |factor, ends| visit(factor, &ends.map(|end| end as u32))),
            None => factors.for_each(|factor| visit(factor, self.scope(factor))),
        }
    }

    /// Each variable of `scope`, with the range of its slot's values among the factor's.
    #[inline]
    pub fn slots_of<'a>(&'a self, scope: &'a [u32]) -> impl Iterator<Item = (usize, Range<usize>)> + 'a {
        let mut end = 0;
        scope.iter().map(move |&variable| {
            let start = end;
            end += self.width(variable);
            (variable as usize, start..end)
        })
    }

    /// The range of a slot's values among those of all slots.
    #[inline]
    pub fn slot_values(&self, link: Link) -> Range<usize> {
        let scope = self.scope(link.factor());
        let widths = scope[..link.place()].iter().map(|&variable| self.width(variable));
        // Only a gate is this wide, and its variables have two states.
        let before: usize = if scope.len() > MAX_SCOPE { 2 * link.place() } else { widths.sum() };
        let start = self.factor_values.start(link.factor()) + before;
        start..start + self.width(scope[link.place()])
    }

    pub fn slot(&self, link: Link) -> usize {
        self.slots.start(link.factor()) + link.place()
    }

    /// The number of a variable's factors. On a lattice this needs no list of links.
    pub fn degree(&self, variable: usize) -> usize {
        let Some(lattice) = &self.lattice else { return self.links(variable).len() };
        lattice.degree(variable, lattice.coordinates(variable))
    }

    /// The degrees of a range of variables. On a lattice this is much quicker than asking for each.
    pub fn degrees_of(&self, variables: Range<usize>) -> Vec<u32> {
        let Some(lattice) = &self.lattice else { return variables.map(|v| self.links(v).len() as u32).collect() };
        let mut degrees = Vec::with_capacity(variables.len());
        for run in lattice.runs(variables) {
            let last = run.sites.end - 1;
            degrees.extend(std::iter::repeat_n(lattice.degree(run.sites.start, run.at) as u32, run.sites.len() - 1));
            degrees.push(lattice.degree(last, [run.at[0] + last - run.sites.start, run.at[1], run.at[2]]) as u32);
        }
        degrees
    }

    pub fn degrees(&self) -> Vec<u32> {
        if self.lattice.is_some() || self.links.get().is_some() {
            return self.degrees_of(0..self.variables());
        }
        SlotCounts::of(self, tasks::cores()).degrees
    }

    pub fn largest_degree(&self) -> usize {
        match &self.lattice {
            Some(lattice) => lattice.sides.iter().map(|&side| (side - 1).min(2)).sum(),
            None => self.degrees().into_iter().max().unwrap_or(0) as usize,
        }
    }

    /// The bytes that `scope` and `links` would still allocate, at their peak.
    pub fn index_bytes(&self) -> usize {
        let members = if self.members.get().is_some() { 0 } else { 4 * self.slots.total() };
        let links = if self.links.get().is_some() { 0 } else { 12 * self.slots.total() + 24 * self.variables() };
        members + links
    }

    /// A variable's slots, in the order of their factors.
    #[inline]
    pub fn links(&self, variable: usize) -> &[Link] {
        // On one thread: one that waited for others in here could take up a task that asks for links, and deadlock.
        let (offsets, links) = self.links.get_or_init(|| SlotCounts::of(self, 1).into_links(self));
        &links[offsets.range(variable)]
    }

    /// Builds the list of every variable's slots in parallel, unless that has been done.
    #[inline]
    pub fn list_links(&self) -> &(Offsets, Vec<Link>) {
        self.links.get().unwrap_or_else(|| {
            let links = SlotCounts::of(self, tasks::cores()).into_links(self);
            self.links.get_or_init(|| links)
        })
    }

    /// Visits up to `most` of a variable's factors. On a large lattice this builds no list.
    #[inline]
    pub fn for_each_factor_of(&self, variable: usize, most: usize, visit: impl FnMut(usize)) {
        match self.lattice.filter(|_| self.factors() > QUICKLY_LISTED && self.links.get().is_none()) {
            Some(lattice) => {
                let mut edges: Shape = lattice.edges_at(variable).collect();
                edges.sort_unstable();
                edges.into_iter().take(most).for_each(visit);
            }
            None => self.links(variable).iter().take(most).map(|link| link.factor()).for_each(visit),
        }
    }

    /// Each variable's first state of greatest probability.
    pub fn likeliest_states(&self, marginals: &[f64]) -> Vec<usize> {
        self.values.ranges().map(|states| crate::math::likeliest(&marginals[states])).collect()
    }

    /// The variables of all of a variable's factors: itself too, and with repeats.
    pub fn neighbourhood(&self, variable: usize) -> impl Iterator<Item = usize> {
        self.links(variable).iter().flat_map(|link| self.scope(link.factor())).map(|&other| other as usize)
    }

    /// Which variables are marked, or share a factor with one that is.
    pub fn near(&self, marked: &[bool]) -> Vec<bool> {
        let mut near = marked.to_vec();
        self.for_each_scope(0..self.factors(), |_, scope| {
            if scope.iter().any(|&variable| marked[variable as usize]) {
                scope.iter().for_each(|&variable| near[variable as usize] = true);
            }
        });
        near
    }

    /// Whether a search that looks at a whole scope for each of its variables would take too long.
    pub fn is_too_wide_to_search(&self) -> bool {
        self.slots.longest() > WIDEST_SEARCHED
    }

    /// Every variable, each connected part in breadth-first order.
    pub fn breadth_first(&self) -> Vec<u32> {
        let mut seen = vec![false; self.variables()];
        let mut order = Vec::with_capacity(self.variables());
        let mut is_crossed = vec![false; self.factors()];
        let mut next = 0;
        for root in 0..self.variables() {
            if !std::mem::replace(&mut seen[root], true) {
                order.push(root as u32);
            }
            while let Some(&variable) = order.get(next) {
                next += 1;
                let factors = self.links(variable as usize).iter().map(|link| link.factor());
                for factor in factors.filter(|&factor| !std::mem::replace(&mut is_crossed[factor], true)) {
                    order.extend(
                        self.scope(factor).iter().filter(|&&other| !std::mem::replace(&mut seen[other as usize], true)),
                    );
                }
            }
        }
        order
    }
}

fn ends_of(lattice: &Lattice, edges: Range<usize>) -> Vec<u32> {
    let mut ends = vec![[0; 2]; edges.len()];
    lattice.for_each_strand(edges, |strand| {
        strand.edges().enumerate().for_each(|(along, at)| ends[at] = strand.ends.map(|end| (end + along) as u32))
    });
    ends.into_flattened()
}

impl PartialEq for Graph {
    fn eq(&self, other: &Self) -> bool {
        (&self.values, &self.slots, self.lattice) == (&other.values, &other.slots, other.lattice)
            && (self.lattice.is_some() || self.members() == other.members())
    }
}

//! Where the labels engine keeps each vector.
//!
//! Variables are numbered anew, colour by colour, as *sites*. A site has one *record* of vectors, each in whole blocks:
//! its costs, its log belief, its belief, and the message of each of its links.

use std::ops::Range;

use crate::backends::cpu::simd::LANES;
use crate::backends::layout::band::{Band, NEGLIGIBLE};
use crate::backends::layout::{self, Colouring};
use crate::engine::{Problem, Update};
use crate::model::Offsets;

/// With fewer states, most of a block would be padding.
const LEAST_STATES: usize = 6;
/// The sliced engine has a kernel for Potts tables, which is quicker with fewer states than this.
const LEAST_POTTS_STATES: usize = 24;

pub(super) const COSTS: usize = 0;
pub(super) const LOG_BELIEF: usize = 1;
pub(super) const BELIEF: usize = 2;
pub(super) const MESSAGES: usize = 3;

/// The other end of a link: its site, and the vectors that hold its belief and its message.
#[derive(Clone, Copy)]
pub(super) struct Partner {
    pub site: u32,
    pub belief: u32,
    pub message: u32,
}

/// The problem's table, or `None` if the image engine does not suit it.
pub(super) fn band_of(problem: &Problem) -> Option<Band> {
    let states = problem.graph.values.longest();
    let is_quickest = |band: &Band| band.reach() > 1 || states >= LEAST_POTTS_STATES;
    (states >= LEAST_STATES).then(|| Band::of(problem)).flatten().filter(is_quickest)
}

pub(super) struct Layout {
    pub states: usize,
    /// The blocks of a vector.
    pub blocks: usize,
    pub reach: usize,
    /// The number of messages that may be multiplied before a logarithm must be taken.
    pub links_per_log: usize,
    /// A belief is held up at the exponential of this.
    pub floor: f32,
    /// The sites of each colour.
    pub classes: Vec<Range<usize>>,
    pub variable_of: Vec<u32>,
    pub site_of: Vec<u32>,
    /// The vector that holds each slot's message.
    pub vector_of_slot: Vec<u32>,
    pub links: Offsets,
    pub partners: Vec<Partner>,
    pub strengths: Vec<f32>,
    /// The coefficients of each link's table, or one set for all if the stride is 0.
    coefficients: Vec<f32>,
    coefficient_stride: usize,
}

impl Layout {
    pub fn vectors(problem: &Problem) -> usize {
        MESSAGES * problem.graph.variables() + problem.graph.slots.total()
    }

    pub fn new(problem: &Problem, band: &Band, colouring: &Colouring) -> Self {
        let graph = &problem.graph;
        let classes = colouring.classes(graph.variables());
        let variable_of = classes.concat();
        let mut site_of = vec![0; variable_of.len()];
        (0..).zip(&variable_of).for_each(|(site, &variable)| site_of[variable as usize] = site);
        let links_in_order = || variable_of.iter().map(|&variable| graph.links(variable as usize));
        let links: Offsets = links_in_order().map(<[_]>::len).collect();
        let record = |site: usize| MESSAGES * site + links.start(site);
        let mut vector_of_slot = vec![0; graph.slots.total()];
        for (site, own) in links_in_order().enumerate() {
            own.iter()
                .zip(record(site) + MESSAGES..)
                .for_each(|(&link, at)| vector_of_slot[graph.slot(link)] = at as u32);
        }
        let partner = |slot: usize| {
            let site = site_of[graph.members()[slot] as usize];
            Partner { site, belief: (record(site as usize) + BELIEF) as u32, message: vector_of_slot[slot] }
        };
        let partners = links_in_order().flatten().map(|&link| partner(graph.slot(link) ^ 1)).collect();
        let coefficients = match &problem.tables.weights {
            Some(weights) => {
                links_in_order().flatten().flat_map(|link| band.coefficients(weights.get(link.factor()))).collect()
            }
            None => band.coefficients(1.0).collect(),
        };
        let strengths = layout::strengths(problem, Update::Sweep);
        let states = graph.values.longest();
        Self {
            states,
            blocks: states.div_ceil(LANES),
            reach: band.reach(),
            links_per_log: band.links_per_log(),
            floor: -(2.0 * band.range + NEGLIGIBLE).max(2.0 * NEGLIGIBLE) as f32,
            classes: classes.iter().map(Vec::len).collect::<Offsets>().ranges().collect(),
            strengths: variable_of.iter().map(|&variable| strengths[variable as usize]).collect(),
            coefficient_stride: if problem.tables.weights.is_some() { band.reach() + 1 } else { 0 },
            coefficients,
            partners,
            links,
            vector_of_slot,
            site_of,
            variable_of,
        }
    }

    /// The first block of a site's record, or the end of all.
    #[inline(always)]
    pub fn record(&self, site: usize) -> usize {
        (MESSAGES * site + self.links.start(site)) * self.blocks
    }

    #[inline(always)]
    pub fn records(&self, sites: Range<usize>) -> Range<usize> {
        self.record(sites.start)..self.record(sites.end)
    }

    #[inline(always)]
    pub fn coefficients_of(&self, link: usize) -> &[f32] {
        &self.coefficients[link * self.coefficient_stride..][..=self.reach]
    }
}

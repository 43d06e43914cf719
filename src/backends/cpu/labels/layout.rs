//! Where the labels engine keeps each vector.
//!
//! Variables are numbered anew, colour by colour, as *sites*. A site has one *record* of vectors, each in whole blocks:
//! its costs, its log belief, its belief, and the message of each of its links.

use std::ops::Range;

use crate::backends::cpu::simd::LANES;
use crate::backends::layout::{self, Colouring};
use crate::engine::{Problem, Update};
use crate::math;
use crate::model::Offsets;

/// With fewer states, most of a block would be padding.
const LEAST_STATES: usize = 6;
/// The sliced engine has a kernel for Potts tables, which is quicker with fewer states than this.
const LEAST_POTTS_STATES: usize = 24;
/// The log of the least number that may arise. Within it, f32 is normal.
const LOG_RANGE: f64 = 80.0;
/// A term this far below the largest adds nothing in f32.
const NEGLIGIBLE: f64 = 20.0;
/// A belief is divided by one message and then weighed against another.
const WIDEST_COSTS: f64 = (LOG_RANGE - NEGLIGIBLE) / 2.0;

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

/// One table that is largest beyond its reach, times weights of one sign.
pub(super) struct Band {
    /// The shared table's costs by distance, less the least.
    profile: Vec<f64>,
    /// The largest of those, times the largest weight.
    pub range: f64,
}

impl Band {
    /// The problem's layout for the image engine, or `None` if that engine does not suit it.
    pub fn of(problem: &Problem) -> Option<Self> {
        let tables = &problem.tables;
        let states = problem.graph.values.common_length().filter(|&states| states >= LEAST_STATES)?;
        if !problem.is_pairwise() || problem.has_zeros || tables.extents.count() != 1 {
            return None;
        }
        let mut profile = tables.unweighted(0)?.profile(&[states; 2])?;
        if profile.len() <= 2 && states < LEAST_POTTS_STATES {
            return None;
        }
        let least = math::least(&profile);
        profile.iter_mut().for_each(|cost| *cost -= least);
        let far = profile[profile.len() - 1];
        let range = far * tables.weights.as_ref().map_or(1.0, |weights| weights.bound());
        let attracts = tables.weights.as_ref().is_none_or(|weights| weights.iter().all(|weight| weight >= 0.0));
        (attracts && far == math::largest(&profile) && range <= WIDEST_COSTS).then_some(Self { profile, range })
    }

    pub fn reach(&self) -> usize {
        self.profile.len() - 1
    }

    /// What each distance within the reach weighs more than one beyond it, and then the weight of that.
    fn coefficients(&self, weight: f64) -> impl Iterator<Item = f32> {
        let far = (-weight * self.profile[self.reach()]).exp();
        let extras = self.profile[..self.reach()].iter().map(move |cost| (-weight * cost).exp() - far);
        extras.chain([far]).map(|coefficient| coefficient as f32)
    }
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
            links_per_log: (LOG_RANGE / (band.range + 1.0)) as usize,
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

//! The dual's ascent on a pairwise model, with a variable's states in the lanes of a vector.

use std::ops::Range;

use fearless_simd::f32x8;
use fearless_simd::prelude::*;

use super::simd::{prefetch, with_simd};
use crate::backends::layout::ascent::{Arc, AscentLayout, Site};
use crate::engine::{Ascent, Duals, portion};
use crate::error::Result;
use crate::model::{TableGraph, chunks};
use crate::watch::Watch;

const WIDE: usize = 8;
const SITES_AHEAD: usize = 2;
const SITES_BETWEEN_LOOKS: usize = 1 << 12;
/// No sum of dual variables comes near it.
const FAR: f32 = 1e30;

type Chunk = [f32; WIDE];

pub(crate) struct PairAscent {
    layout: AscentLayout,
    /// The other variable's dual variables, with as many states that cost `FAR` on each side.
    theirs: Vec<f32>,
    over_relaxation: f32,
}

/// A site's links whose messages come in, and those that it hands its costs on to.
#[inline(always)]
fn links_of(site: Site, is_forwards: bool) -> [Range<usize>; 2] {
    let earlier = 0..site.earlier as usize;
    let later = earlier.end..earlier.end + site.later as usize;
    if is_forwards { [earlier, later] } else { [later, earlier] }
}

impl PairAscent {
    pub fn new(factor_graph: &TableGraph, order: Vec<u32>, watch: &Watch) -> Result<Self> {
        let states = factor_graph.graph.values.longest();
        let layout = AscentLayout::new(factor_graph, order, if states <= 2 { 2 } else { WIDE }, watch)?;
        Ok(Self { theirs: vec![FAR; 3 * states.next_multiple_of(layout.chunk)], layout, over_relaxation: 1.0 })
    }

    #[inline(always)]
    fn pass<S: Simd>(&mut self, simd: S, sites: Range<usize>, is_forwards: bool) {
        for step in 0..sites.len() {
            let turn = if is_forwards { sites.start + step } else { sites.end - 1 - step };
            let site = self.layout.sites[turn];
            if self.layout.chunk == WIDE {
                self.fetch(if is_forwards { turn + SITES_AHEAD } else { turn.wrapping_sub(SITES_AHEAD) }, is_forwards);
                self.visit(simd, site, is_forwards)
            } else {
                self.visit_spin(site, is_forwards)
            }
        }
    }

    /// Asks for what a later visit reads. A cache line has two chunks.
    #[inline(always)]
    fn fetch(&self, turn: usize, is_forwards: bool) {
        let AscentLayout { sites, arcs, records, .. } = &self.layout;
        let Some(&site) = sites.get(turn) else { return };
        let length = (site.states as usize).div_ceil(WIDE);
        let fetch = |first: u32, chunks: usize| {
            (0..chunks).step_by(2).for_each(|chunk| prefetch(records, WIDE * (first as usize + chunk)))
        };
        fetch(site.record, (1 + site.earlier + site.later) as usize * length);
        let [incoming, _] = links_of(site, is_forwards);
        arcs[site.first_arc as usize..][incoming].iter().for_each(|arc| fetch(arc.theirs, length));
    }

    #[inline(always)]
    fn visit<S: Simd>(&mut self, simd: S, site: Site, is_forwards: bool) {
        let AscentLayout { arcs, tables, records, .. } = &mut self.layout;
        let records = records.as_chunks_mut::<WIDE>().0;
        let length = (site.states as usize).div_ceil(WIDE);
        let [incoming, outgoing] = links_of(site, is_forwards);
        let links = incoming.len() + outgoing.len();
        for link in incoming {
            let arc = &arcs[site.first_arc as usize + link];
            let duals = site.record as usize + (1 + link) * length;
            if arc.reach > 0 {
                let centre = self.theirs.len() / 3;
                let least = spread(simd, &records[arc.theirs as usize..][..length], arc, &mut self.theirs[centre..]);
                for (at, own) in records[duals..][..length].iter_mut().enumerate() {
                    *own = *(least - within_reach(arc, tables, &self.theirs, centre + at * WIDE, least));
                }
                continue;
            }
            for at in 0..length {
                let theirs = &records[arc.theirs as usize..].as_flattened()[..arc.states as usize];
                records[duals + at] = *by_rows(simd, arc, tables, theirs, at * WIDE);
            }
        }
        let record = &mut records[site.record as usize..][..(1 + links) * length];
        let portion = self.over_relaxation * portion(site.earlier as usize, site.later as usize) as f32;
        for at in 0..length {
            let mut held = f32x8::simd_from(simd, record[at]);
            for link in 0..links {
                held -= f32x8::simd_from(simd, record[(1 + link) * length + at]);
            }
            for link in outgoing.clone() {
                let duals = &mut record[(1 + link) * length + at];
                *duals = *(held * portion + f32x8::simd_from(simd, *duals));
            }
        }
    }

    /// A visit to a site with two states, for which the vector form would leave most lanes idle.
    #[inline(always)]
    fn visit_spin(&mut self, site: Site, is_forwards: bool) {
        let AscentLayout { arcs, tables, records, .. } = &mut self.layout;
        let records = records.as_chunks_mut::<2>().0;
        let lesser = |a: f32, b: f32| if b < a { b } else { a };
        let [incoming, outgoing] = links_of(site, is_forwards);
        let links = incoming.len() + outgoing.len();
        for link in incoming {
            let arc = &arcs[site.first_arc as usize + link];
            let theirs = records[arc.theirs as usize];
            let rows = [arc.row as usize, arc.row.wrapping_add_signed(arc.step) as usize];
            let by_way_of = |other: usize, own: usize| arc.weight * tables[rows[other] + own] + theirs[other];
            let dual = |own: usize| lesser(theirs[0], theirs[1]) - lesser(by_way_of(0, own), by_way_of(1, own));
            records[site.record as usize + 1 + link] = [dual(0), dual(1)];
        }
        let (costs, duals) = records[site.record as usize..][..1 + links].split_at_mut(1);
        let held = duals.iter().fold(costs[0], |held, duals| [held[0] - duals[0], held[1] - duals[1]]);
        let portion = self.over_relaxation * portion(site.earlier as usize, site.later as usize) as f32;
        for duals in &mut duals[outgoing] {
            *duals = [duals[0] + portion * held[0], duals[1] + portion * held[1]];
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f32], start: usize) -> f32x8<S> {
    f32x8::from_slice(simd, &values[start..start + WIDE])
}

/// The dual variables of the states from `first` on. They are measured from the least of `theirs`, so that they stay
/// small.
#[inline(always)]
fn by_rows<S: Simd>(simd: S, arc: &Arc, tables: &[f32], theirs: &[f32], first: usize) -> f32x8<S> {
    let mut message = f32x8::splat(simd, FAR);
    let mut least = message;
    let mut row = arc.row as usize + first;
    for &dual in theirs {
        message = message.min(load(simd, tables, row) * arc.weight + dual);
        least = least.min(dual);
        row = row.wrapping_add_signed(arc.step as isize);
    }
    least - message
}

/// Copies the other variable's dual variables, with `FAR` after them, and returns the least in every lane.
#[inline(always)]
fn spread<S: Simd>(simd: S, duals: &[Chunk], arc: &Arc, out: &mut [f32]) -> f32x8<S> {
    let far = f32x8::splat(simd, FAR);
    let mut states = f32x8::simd_from(simd, [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
    let mut least = far;
    for (out, duals) in out.as_chunks_mut::<WIDE>().0.iter_mut().zip(duals) {
        let present = states.simd_lt(arc.states as f32).select(f32x8::simd_from(simd, *duals), far);
        *out = *present;
        least = least.min(present);
        states += WIDE as f32;
    }
    f32x8::splat(simd, least.reduce_min())
}

/// A band's message for the states whose own inputs begin at `first`.
#[inline(always)]
fn within_reach<S: Simd>(arc: &Arc, tables: &[f32], theirs: &[f32], first: usize, least: f32x8<S>) -> f32x8<S> {
    let simd = least.simd;
    let profile = &tables[arc.row as usize..][..=arc.reach as usize];
    let reach = profile.len() - 1;
    let mut message = (least + arc.weight * profile[reach]).min(load(simd, theirs, first) + arc.weight * profile[0]);
    for (distance, cost) in profile[..reach].iter().enumerate().skip(1) {
        let near = load(simd, theirs, first - distance).min(load(simd, theirs, first + distance));
        message = message.min(near + arc.weight * cost);
    }
    message
}

impl Ascent for PairAscent {
    fn sweep(&mut self, over_relaxation: f64, watch: &Watch) -> Result<()> {
        self.over_relaxation = over_relaxation as f32;
        let pieces: Vec<_> = chunks(0..self.layout.sites.len(), SITES_BETWEEN_LOOKS).collect();
        let forwards = pieces.iter().map(|sites| (sites, true));
        for (sites, is_forwards) in forwards.chain(pieces.iter().rev().map(|sites| (sites, false))) {
            with_simd!(simd => self.pass(simd, sites.clone(), is_forwards));
            watch.spend(64 * sites.len())?;
        }
        Ok(())
    }

    fn duals(&mut self) -> Result<Duals<'_>> {
        Ok(self.layout.duals())
    }
}

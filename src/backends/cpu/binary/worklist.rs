//! Relaxed sweeps over some of the variables, on a compact copy of their state.
//!
//! Variables are ordered by colour, and their links follow one another. The inputs that come from
//! resting neighbours cannot change, so they are copied once.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::kernels::Terms;
use super::spins::message;
use super::wiring::{Sides, Wiring};
use crate::backends::cpu::simd::{Block, LANES, flat, flat_mut, load, with_simd};
use crate::backends::layout::Relaxation;
use crate::engine::strength_of;
use crate::model::chunks;
use crate::partition::Halo;
use crate::tasks;

const LINKS_PER_TASK: usize = 8192;
const VARIABLES_PER_TASK: usize = 2048;

#[derive(Clone, Copy)]
struct Member {
    variable: u32,
    degree: u32,
    field: f32,
    strength: f32,
    belief: f32,
    /// The sum of its messages.
    incoming: f32,
}

/// Consecutive members, and their links.
#[derive(Clone)]
struct Stretch {
    members: Range<usize>,
    links: Range<usize>,
}

/// The members of one colour.
struct Class {
    /// The members that other ranks send or need.
    outer: Stretch,
    interior: Stretch,
    /// The halo, in places among all colours' members.
    halo: Halo,
}

#[derive(Default)]
pub(super) struct Worklist {
    members: Vec<Member>,
    classes: Vec<Class>,
    // For each link:
    /// Twice its edge's place, plus its side.
    homes: Vec<u32>,
    couplings: Vec<f32>,
    messages: Vec<f32>,
    /// Where in `multipliers` the edge's other end is.
    sources: Vec<u32>,
    /// The links' multipliers, and then the fixed ones of resting neighbours.
    multipliers: Vec<f32>,
    /// Each home's link, valid only if that link names it back.
    links_by_home: Vec<u32>,
}

impl Worklist {
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn count_within(&self, variables: &Range<usize>) -> usize {
        self.members.iter().filter(|member| variables.contains(&(member.variable as usize))).count()
    }

    pub fn clear(&mut self) {
        self.members.clear();
    }

    /// Copies in the state of `variables`.
    pub fn compact<W: Wiring>(
        &mut self,
        terms: &Terms<W>,
        variables: impl Iterator<Item = usize>,
        beliefs: &[Block],
        messages: &Sides,
    ) {
        let beliefs = flat(beliefs);
        let messages = [flat(&messages[0]), flat(&messages[1])];
        let mut classes = vec![[Vec::new(), Vec::new()]; terms.colouring.count];
        for variable in variables {
            classes[terms.colouring.of(variable)][usize::from(terms.subdomain.interior.contains(&variable))]
                .push(variable);
        }
        self.members.clear();
        self.classes.clear();
        [&mut self.couplings, &mut self.messages, &mut self.multipliers].into_iter().for_each(Vec::clear);
        [&mut self.homes, &mut self.sources].into_iter().for_each(Vec::clear);
        if self.links_by_home.is_empty() {
            self.links_by_home = vec![0; 2 * messages[0].len()];
        }
        for [outer, interior] in classes {
            let first = self.members.len();
            let halo = terms.subdomain.halo.at(|variable| outer.binary_search(&variable).map(|at| first + at));
            let [outer, interior] = [outer, interior].map(|variables| self.append(terms, variables, beliefs, messages));
            self.classes.push(Class { outer, interior, halo });
        }
        for (source, home) in self.sources.iter_mut().zip(&self.homes) {
            let opposite = home ^ 1;
            let neighbour = *source as usize;
            *source = self.links_by_home[opposite as usize];
            if self.homes.get(*source as usize) != Some(&opposite) {
                *source = self.multipliers.len() as u32;
                self.multipliers.push(beliefs[neighbour] - messages[opposite as usize & 1][opposite as usize / 2]);
            }
        }
        // The last block of a class reads past its end.
        self.sources.extend([0; LANES]);
        self.couplings.extend([0.0; LANES]);
    }

    /// Each link's source is still its neighbour.
    fn append<W: Wiring>(
        &mut self,
        terms: &Terms<W>,
        variables: Vec<usize>,
        beliefs: &[f32],
        messages: [&[f32]; 2],
    ) -> Stretch {
        let first_member = self.members.len();
        let first_link = self.homes.len();
        for variable in variables {
            let first = self.homes.len();
            let belief = beliefs[variable];
            terms.wiring.for_each_link(variable, |place, side, neighbour| {
                self.links_by_home[2 * place + side] = self.homes.len() as u32;
                self.homes.push((2 * place + side) as u32);
                self.couplings.push(flat(&terms.couplings)[place]);
                self.messages.push(messages[side][place]);
                self.multipliers.push(belief - messages[side][place]);
                self.sources.push(neighbour as u32);
            });
            self.members.push(Member {
                variable: variable as u32,
                degree: (self.homes.len() - first) as u32,
                field: flat(&terms.fields)[variable],
                strength: self.couplings[first..]
                    .iter()
                    .map(|&coupling| strength_of(2.0 * f64::from(coupling)))
                    .sum::<f64>() as f32,
                belief,
                incoming: self.messages[first..].iter().sum(),
            });
        }
        Stretch { members: first_member..self.members.len(), links: first_link..self.homes.len() }
    }

    /// Marks the blocks of variables and of edges that it changes.
    pub fn mark(&self, variable_blocks: &mut [u16], edge_blocks: &mut [u16]) {
        self.members.iter().for_each(|member| variable_blocks[member.variable as usize / LANES] = 1);
        self.homes.iter().for_each(|&home| edge_blocks[home as usize / (2 * LANES)] = 1);
    }

    /// Copies the state back.
    pub fn flush(&self, beliefs: &mut [Block], [first, second]: &mut Sides) {
        if self.members.is_empty() {
            return;
        }
        self.members.iter().for_each(|member| flat_mut(beliefs)[member.variable as usize] = member.belief);
        let sides = [flat_mut(first), flat_mut(second)];
        self.homes
            .iter()
            .zip(&self.messages)
            .for_each(|(&home, &message)| sides[home as usize & 1][home as usize / 2] = message);
    }

    pub fn sweep(&mut self, relaxation: Relaxation) {
        let classes = std::mem::take(&mut self.classes);
        for Class { outer, interior, halo } in &classes {
            self.update(outer, relaxation);
            halo.carry(
                self,
                |list, member| list.members[member].belief,
                |list| list.update(interior, relaxation),
                |list, member, belief| list.members[member].belief = belief,
            );
            let links = outer.links.clone();
            let members = &mut self.members[outer.members.clone()];
            update_beliefs(members, &self.messages[links.clone()], &mut self.multipliers[links], None);
        }
        self.classes = classes;
    }

    fn update(&mut self, Stretch { members, links }: &Stretch, relaxation: Relaxation) {
        tasks::run_on(
            chunks(links.clone(), LINKS_PER_TASK),
            |links| links,
            [&mut self.messages[links.clone()]],
            |links, [out]| {
                with_simd!(simd => update_messages(simd, &self.sources[links.start..], &self.couplings[links.start..], &self.multipliers, out));
            },
        );
        let mut messages = &self.messages[links.clone()];
        let mut multipliers = &mut self.multipliers[links.clone()];
        let parts = self.members[members.clone()].chunks_mut(VARIABLES_PER_TASK).map(|members| {
            let count = if members.len() < VARIABLES_PER_TASK {
                messages.len()
            } else {
                members.iter().map(|member| member.degree as usize).sum()
            };
            (
                members,
                messages.split_off(..count).unwrap_or_default(),
                multipliers.split_off_mut(..count).unwrap_or_default(),
            )
        });
        tasks::run(parts.collect(), |(members, messages, multipliers)| {
            update_beliefs(members, messages, multipliers, Some(relaxation))
        });
    }
}

#[inline(always)]
fn update_messages<S: Simd>(simd: S, sources: &[u32], couplings: &[f32], multipliers: &[f32], out: &mut [f32]) {
    for (block, out) in out.chunks_mut(LANES).enumerate() {
        let mut inputs = [0.0; LANES];
        for (input, &source) in inputs.iter_mut().zip(&sources[block * LANES..][..LANES]) {
            *input = multipliers[source as usize];
        }
        let fresh = message(inputs.simd_into(simd), load(simd, couplings, block * LANES));
        if out.len() == LANES { fresh.store_slice(out) } else { out.copy_from_slice(&fresh.as_slice()[..out.len()]) }
    }
}

/// Updates the members' beliefs and multipliers, or with no relaxation only the multipliers.
#[inline(always)]
fn update_beliefs(members: &mut [Member], messages: &[f32], multipliers: &mut [f32], relaxation: Option<Relaxation>) {
    let mut end = 0;
    for member in members {
        let links = end..end + member.degree as usize;
        end = links.end;
        let messages = &messages[links.clone()];
        if let Some(relaxation) = relaxation {
            let incoming: f32 = messages.iter().sum();
            let kept = relaxation.kept(member.degree as usize, member.strength);
            let target = incoming - member.field + kept.min(relaxation.anticipation) * (incoming - member.incoming);
            member.belief = target + (member.belief - target) * kept;
            member.incoming = incoming;
        }
        multipliers[links]
            .iter_mut()
            .zip(messages)
            .for_each(|(multiplier, message)| *multiplier = member.belief - message);
    }
}

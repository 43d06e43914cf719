//! Relaxed sweeps on a compact copy of the sites that are awake, for when those are scattered over many blocks.
//!
//! A site's *rank* is its number among the awake sites of its colour. The arithmetic is that of the sweep in place, so
//! the results are the same to the bit.

use fearless_simd::prelude::*;
use fearless_simd::u32x16;
use rayon::prelude::*;

use super::grid::{Grid, MOST_LINKS, Masks, Mirror, Mirrors};
use super::kernels::{Colour, belief_step, raised_strengths};
use crate::backends::cpu::binary::set_bits;
use crate::backends::cpu::binary::spins::HalfMessage;
use crate::backends::cpu::simd::{Block, LANES, flat, mask, prefetch, splat, with_simd};
use crate::backends::layout::Relaxation;
use crate::partition::Halo;
use crate::tasks;

const PACKS_PER_TASK: usize = 64;
/// The sites between the one that is copied in and the one that is fetched.
const SITES_AHEAD: usize = 6;

/// Sixteen sites of consecutive ranks.
#[derive(Clone, Copy)]
struct Pack<const LINKS: usize> {
    fields: Block,
    strengths: Block,
    /// The degrees less one.
    others: Block,
    beliefs: Block,
    couplings: [Block; LINKS],
    messages: [Block; LINKS],
    /// Where an awake neighbour's multiplier is; or the bits of a resting one's, which cannot change.
    sources: [[u32; LANES]; LINKS],
    /// For each link, the lanes whose neighbour is awake.
    awake: [u16; LINKS],
}

/// The awake sites of both colours.
pub(super) struct Compact<const LINKS: usize> {
    /// Each rank's index in its colour's arrays, from block 0 on.
    indices: [Vec<u32>; 2],
    packs: [Vec<Pack<LINKS>>; 2],
    /// A block for each link of each pack.
    multipliers: [Vec<Block>; 2],
    halos: [Halo; 2],
}

/// Finds the ranks of one colour's sites.
struct Ranking<'a> {
    masks: &'a [u16],
    /// The awake sites before each block.
    before: Vec<u32>,
}

impl<'a> Ranking<'a> {
    fn new(masks: &'a [u16]) -> Self {
        let mut count = 0;
        let before = masks.iter().map(|mask| {
            let before = count;
            count += mask.count_ones();
            before
        });
        Self { masks, before: before.collect() }
    }

    /// The rank of the site at this index, unless that rests or is a ghost.
    #[inline(always)]
    fn of(&self, index: usize) -> Option<usize> {
        let (block, bit) = (index / LANES, 1 << (index % LANES));
        let mask = self.masks.get(block).filter(|&mask| mask & bit != 0)?;
        Some((self.before[block] + (mask & (bit - 1)).count_ones()) as usize)
    }
}

/// The index of a site's neighbour. One in the margin before block 0 wraps around, and so has no rank.
#[inline(always)]
fn neighbour(grid: &Grid, colour: usize, index: usize, link: usize) -> usize {
    (index + grid.first_neighbour(colour, link)).wrapping_sub(grid.first_index())
}

impl<const LINKS: usize> Pack<LINKS> {
    const EMPTY: Self = Self {
        fields: Block::ZERO,
        strengths: Block::ZERO,
        others: Block::ZERO,
        beliefs: Block::ZERO,
        couplings: [Block::ZERO; LINKS],
        messages: [Block::ZERO; LINKS],
        sources: [[0; LANES]; LINKS],
        awake: [0; LINKS],
    };

    /// Copies in one site, with all its neighbours at rest.
    #[inline(always)]
    fn set_site(&mut self, lane: usize, sites: &Colour<LINKS>, strengths: &[Block], index: usize) {
        let around = &sites.surroundings;
        let of = |array: &[[f32; LANES]]| array.as_flattened()[index];
        let faces = around.sites[index / LANES].on_face.iter().filter(|&lanes| lanes >> (index % LANES) & 1 == 1);
        self.fields.0[lane] = of(around.fields);
        self.strengths.0[lane] = flat(strengths)[index];
        self.others.0[lane] = (LINKS - 1 - faces.count()) as f32;
        self.beliefs.0[lane] = of(sites.state[0]);
        for link in 0..LINKS {
            self.couplings[link].0[lane] = of(around.couplings[link]);
            self.messages[link].0[lane] = of(sites.state[1 + link]);
            self.sources[link][lane] = (of(around.beliefs[link]) - of(around.messages[link])).to_bits();
        }
    }

    /// Records that a link leads to the awake site of this rank.
    #[inline(always)]
    fn join(&mut self, lane: usize, link: usize, rank: usize) {
        self.sources[link][lane] = ((rank / LANES * LINKS + (link ^ 1)) * LANES + rank % LANES) as u32;
        self.awake[link] |= 1 << lane;
    }

    #[inline(always)]
    fn write_multipliers<S: Simd>(&self, simd: S, multipliers: &mut [Block]) {
        for (multiplier, message) in multipliers.iter_mut().zip(&self.messages) {
            multiplier.store(self.beliefs.load(simd) - message.load(simd));
        }
    }

    /// Copies the multipliers of the neighbours that are awake from `others`, which are those of the other colour.
    #[inline(always)]
    fn gather<S: Simd>(&self, simd: S, others: &[f32], gathered: &mut [Block; LINKS]) {
        let Some(last) = others.len().checked_sub(1) else { return };
        for (link, gathered) in gathered.iter_mut().enumerate() {
            let sources = u32x16::simd_from(simd, self.sources[link]);
            let places = mask(simd, self.awake[link]).select(sources, u32x16::splat(simd, 0));
            // The minimum changes no place, and spares each load a branch.
            for (out, &place) in gathered.0.iter_mut().zip(places.as_slice()) {
                *out = others[last.min(place as usize)];
            }
        }
    }

    #[inline(always)]
    fn sweep<S: Simd>(&mut self, simd: S, gathered: &[Block; LINKS], relaxation: Relaxation) {
        let mut halves = [HalfMessage::zero(simd); LINKS];
        for (link, half) in halves.iter_mut().enumerate() {
            let at_rest = u32x16::simd_from(simd, self.sources[link]).bitcast();
            let input = mask(simd, self.awake[link]).select(gathered[link].load(simd), at_rest);
            *half = HalfMessage::new(input, self.couplings[link].load(simd));
        }
        let mut target = -self.fields.load(simd);
        let mut change = splat(simd, 0.0);
        for (held, half) in self.messages.iter_mut().zip(&halves) {
            let fresh = half.finish();
            let step = fresh - held.load(simd);
            held.store(held.load(simd) + step);
            target += fresh;
            change += step;
        }
        let strengths = raised_strengths(self.strengths.load(simd), self.others.load(simd), relaxation);
        let old = self.beliefs.load(simd);
        self.beliefs.store(old + belief_step(old, target, change, strengths, relaxation));
    }
}

impl<const LINKS: usize> Compact<LINKS> {
    pub const BYTES_PER_SITE: usize = size_of::<Pack<LINKS>>() / LANES + 4 * (LINKS + 1);

    /// `mirrors` are those of the awake sites, and `halos` are in indices.
    pub fn new(
        grid: &Grid,
        (masks, mirrors): (&Masks, &Mirrors),
        colours: [Colour<LINKS>; 2],
        strengths: &[Vec<Block>; 2],
        halos: &[Halo; 2],
    ) -> Self {
        let rankings = masks.each_ref().map(|masks| Ranking::new(masks));
        let indices: [Vec<u32>; 2] = masks.each_ref().map(|masks| set_bits(masks).map(|index| index as u32).collect());
        // A colour with no site awake still has a pack, for the other's resting lanes to read.
        let counts = indices.each_ref().map(|indices| indices.len().div_ceil(LANES).max(1));
        let mut multipliers = counts.map(|count| Block::zeros(count * LINKS));
        let mut packs = [Vec::new(), Vec::new()];
        for colour in 0..2 {
            let pack = |(number, multipliers): (usize, &mut [Block])| {
                let mut pack = Pack::EMPTY;
                let from_here = &indices[colour][number * LANES..];
                with_simd!(simd => {
                    for (lane, &index) in from_here.iter().take(LANES).enumerate() {
                        if let Some(&[before, ahead]) = from_here.get(lane + SITES_AHEAD..).and_then(<[_]>::first_chunk)
                            && before as usize / LANES != ahead as usize / LANES
                        {
                            colours[colour].prefetch(ahead as usize / LANES, 2);
                            prefetch(&strengths[colour], ahead as usize / LANES);
                        }
                        pack.set_site(lane, &colours[colour], &strengths[colour], index as usize);
                        for link in 0..LINKS {
                            if let Some(rank) = rankings[1 - colour].of(neighbour(grid, colour, index as usize, link)) {
                                pack.join(lane, link, rank);
                            }
                        }
                    }
                    pack.write_multipliers(simd, multipliers);
                });
                pack
            };
            let pieces =
                multipliers[colour].par_chunks_mut(LINKS).take(indices[colour].len().div_ceil(LANES)).enumerate();
            pieces.with_min_len(PACKS_PER_TASK).map(pack).collect_into_vec(&mut packs[colour]);
        }
        for (colour, mirrors) in mirrors.iter().enumerate() {
            for (link, mirrors) in mirrors.iter().enumerate() {
                for &Mirror { site, ghost } in mirrors {
                    let own = rankings[colour].of(site as usize - grid.first_index());
                    let inside = neighbour(grid, colour, ghost as usize, link) - grid.first_index();
                    if let Some((own, other)) = own.zip(rankings[1 - colour].of(inside)) {
                        packs[1 - colour][other / LANES].join(other % LANES, link ^ 1, own);
                    }
                }
            }
        }
        let halos = [0, 1].map(|colour| halos[colour].at(|index| rankings[colour].of(index)));
        Self { indices, packs, multipliers, halos }
    }

    pub fn sweep(&mut self, colour: usize, relaxation: Relaxation) {
        let [first, second] = &mut self.multipliers;
        let (own, other) = if colour == 0 { (first, &*second) } else { (second, &*first) };
        let packs = &mut self.packs[colour];
        let pieces = packs.chunks_mut(PACKS_PER_TASK).zip(own.chunks_mut(PACKS_PER_TASK * LINKS)).collect();
        tasks::run(pieces, |(packs, multipliers): (&mut [Pack<LINKS>], &mut [Block])| {
            with_simd!(simd => {
                let mut gathered = [[Block::ZERO; LINKS]; 2];
                packs[0].gather(simd, flat(other), &mut gathered[0]);
                for (at, multipliers) in multipliers.chunks_exact_mut(LINKS).enumerate() {
                    // A pack is gathered one turn early, since a vector that was just stored lane by lane is slow to load.
                    if let Some(next) = packs.get(at + 1) {
                        next.gather(simd, flat(other), &mut gathered[(at + 1) % 2]);
                    }
                    packs[at].sweep(simd, &gathered[at % 2], relaxation);
                    packs[at].write_multipliers(simd, multipliers);
                }
            })
        });
        let set_belief = |(packs, multipliers): &mut (&mut Vec<Pack<LINKS>>, &mut Vec<Block>), rank: usize, belief| {
            let (pack, lane) = (&mut packs[rank / LANES], rank % LANES);
            pack.beliefs.0[lane] = belief;
            for (multiplier, message) in multipliers[rank / LANES * LINKS..].iter_mut().zip(&pack.messages) {
                multiplier.0[lane] = belief - message.0[lane];
            }
        };
        self.halos[colour].carry(
            &mut (packs, own),
            |(packs, _), rank| packs[rank / LANES].beliefs.0[rank % LANES],
            |_| (),
            set_belief,
        );
    }

    /// Copies one colour back into `state`: its beliefs and then each link's messages, from block 0 on.
    pub fn write_back(&self, colour: usize, mut state: [&mut [f32]; 1 + MOST_LINKS]) {
        let pieces = self.indices[colour].chunks(PACKS_PER_TASK * LANES).zip(self.packs[colour].chunks(PACKS_PER_TASK));
        let pieces = pieces.rev().map(|(indices, packs)| {
            (indices, packs, state.each_mut().map(|array| super::take_from(array, indices[0] as usize)))
        });
        tasks::run(pieces.collect(), |(indices, packs, state)| {
            for (array, values) in state.into_iter().take(1 + LINKS).enumerate() {
                for (pack, own) in packs.iter().zip(indices.chunks(LANES)) {
                    let block = if array == 0 { &pack.beliefs } else { &pack.messages[array - 1] };
                    own.iter().zip(block.0).for_each(|(index, value)| values[(index - indices[0]) as usize] = value);
                }
            }
        });
    }
}

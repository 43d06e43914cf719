//! A lattice of two colours, padded so that each neighbour of a block of sites is the other colour's array, shifted.
//!
//! With odd strides, a position's parity is its colour. The padding holds *ghosts*. On an open lattice they have no
//! couplings, and on a periodic one they mirror the sites of the opposite face.
//!
//! A site's link 2 a leads back along axis a, and link 2 a + 1 leads on.

use super::checkered::Checkered;
use crate::backends::cpu::simd::LANES;
use crate::model::Lattice;
use crate::tasks;

pub(super) const MOST_LINKS: usize = 6;
const BLOCKS_PER_TASK: usize = 1 << 12;

/// A bit for each site, in a word for each block, for each colour.
pub(super) type Masks = [Vec<u16>; 2];

/// The lanes of a block that hold sites, and those that lack a neighbour along each axis.
#[derive(Clone, Copy, Default)]
pub(super) struct Sites {
    pub present: u16,
    pub on_face: [u16; 3],
}

/// The indices, margin included, of a site and of a ghost that mirrors it.
#[derive(Clone, Copy)]
pub(super) struct Mirror {
    pub site: u32,
    pub ghost: u32,
}

/// The mirrors of each colour, indexed by the ghost's link that leads into the lattice.
pub(super) type Mirrors = [[Vec<Mirror>; MOST_LINKS]; 2];

pub(super) struct Grid {
    pub checkered: Checkered,
    pub links: usize,
    /// The blocks from the first site to the last, and those before and after them in an array.
    pub blocks: usize,
    pub margin: usize,
    pub sites: [Vec<Sites>; 2],
    pub mirrors: Mirrors,
}

fn padded(lattice: Lattice) -> Checkered {
    let [x, y, _] = lattice.sides.map(|side| (side + 1 + usize::from(lattice.periodic)) | 1);
    Checkered { lattice, strides: [1, x, x * y] }
}

impl Grid {
    pub fn suits(lattice: Lattice) -> bool {
        lattice.axes() >= 2 && lattice.colours() == 2 && Self::length_for(lattice) * LANES <= u32::MAX as usize
    }

    /// The blocks of one array.
    pub fn length_for(lattice: Lattice) -> usize {
        let (blocks, margin) = Self::blocks_and_margin(padded(lattice));
        // Arrays that follow one another then start in different sets of the cache.
        (blocks + 2 * margin).next_multiple_of(64) + 5
    }

    fn blocks_and_margin(checkered: Checkered) -> (usize, usize) {
        let lattice = checkered.lattice;
        let (last, _) = checkered.locate(lattice.sides.map(|side| side - 1));
        (last / (2 * LANES) + 1, checkered.strides[lattice.axes() - 1] / (2 * LANES) + 2)
    }

    pub fn new(lattice: Lattice) -> Self {
        let checkered = padded(lattice);
        let (blocks, margin) = Self::blocks_and_margin(checkered);
        let links = 2 * lattice.axes();
        let mut grid =
            Self { checkered, links, blocks, margin, sites: Default::default(), mirrors: Default::default() };
        grid.sites = [0, 1].map(|colour| {
            let of_blocks =
                |blocks: std::ops::Range<usize>| blocks.map(|block| grid.sites_in(colour, block)).collect::<Vec<_>>();
            tasks::in_pieces(blocks, BLOCKS_PER_TASK, of_blocks).concat()
        });
        if lattice.periodic {
            (0..lattice.axes()).for_each(|axis| grid.add_mirrors(axis));
        }
        grid
    }

    fn sites_in(&self, colour: usize, block: usize) -> Sites {
        let Checkered { lattice, strides: [_, row, plane] } = self.checkered;
        let mut sites = Sites::default();
        let mut lane = 0;
        while lane < LANES {
            let position = 2 * (block * LANES + lane) + colour;
            let at = [position % row, position % plane / row, position / plane];
            // The lanes from this one on whose x is below `end`.
            let below = |end: usize| (((1u32 << end.saturating_sub(at[0]).div_ceil(2).min(LANES)) - 1) << lane) as u16;
            let [x, y, z] = lattice.sides;
            let present = if at[1] < y && at[2] < z { below(x) } else { 0 };
            sites.present |= present;
            if !lattice.periodic {
                sites.on_face[0] |= present & (below(1) | !below(x - 1));
                for axis in (1..lattice.axes()).filter(|&axis| at[axis] == 0 || at[axis] + 1 == lattice.sides[axis]) {
                    sites.on_face[axis] |= present;
                }
            }
            lane += (row - at[0]).div_ceil(2);
        }
        sites
    }

    fn add_mirrors(&mut self, axis: usize) {
        let Checkered { lattice, strides } = self.checkered;
        let around = lattice.sides[axis] * strides[axis];
        let mut face = lattice;
        face.sides[axis] = 1;
        let mut at = [0; 3];
        for _ in 0..face.sites() {
            let first = 2 * self.first_index() + self.checkered.locate(at).0;
            let last = first + around - strides[axis];
            for (link, site, ghost) in [(2 * axis, first, first + around), (2 * axis + 1, last, last - around)] {
                self.mirrors[site % 2][link].push(Mirror { site: (site / 2) as u32, ghost: (ghost / 2) as u32 });
            }
            face.step(&mut at);
        }
    }

    /// Where block 0 starts in an array.
    pub fn first_index(&self) -> usize {
        self.margin * LANES
    }

    /// Where the neighbours of block 0 of this colour start in the other colour's arrays.
    pub fn first_neighbour(&self, colour: usize, link: usize) -> usize {
        let position = 2 * self.first_index() + colour;
        let stride = if link < self.links { self.checkered.strides[link / 2] } else { 0 };
        if link.is_multiple_of(2) { (position - stride) / 2 } else { (position + stride) / 2 }
    }

    pub fn all(&self) -> Masks {
        self.sites.each_ref().map(|sites| sites.iter().map(|sites| sites.present).collect())
    }

    /// The masks of these sites and their neighbours.
    pub fn with_neighbours(&self, masks: &Masks) -> Masks {
        [0, 1].map(|colour| {
            let mut padded = vec![0u16; self.blocks + 2 * self.margin];
            padded[self.margin..][..self.blocks].copy_from_slice(&masks[colour]);
            for first in (0..self.links).map(|link| self.first_neighbour(1 - colour, link)) {
                let shift = first % LANES;
                let others = &masks[1 - colour];
                padded[first / LANES..].iter_mut().zip(others).for_each(|(word, other)| *word |= other << shift);
                let carried = others.iter().map(|other| other >> 1 >> (LANES - 1 - shift));
                padded[first / LANES + 1..].iter_mut().zip(carried).for_each(|(word, other)| *word |= other);
            }
            for &Mirror { site, ghost } in self.mirrors[colour].iter().flatten() {
                padded[site as usize / LANES] |= u16::from(has_bit(&padded, ghost as usize)) << (site as usize % LANES);
            }
            padded[self.margin..].iter().zip(&self.sites[colour]).map(|(word, sites)| word & sites.present).collect()
        })
    }

    pub fn mirrors_of(&self, masks: &Masks) -> Mirrors {
        let of_colour = |colour: usize| {
            let is_set = |mirror: &Mirror| has_bit(&masks[colour], mirror.site as usize - self.first_index());
            self.mirrors[colour].each_ref().map(|mirrors| mirrors.iter().copied().filter(is_set).collect())
        };
        [0, 1].map(of_colour)
    }
}

fn has_bit(words: &[u16], index: usize) -> bool {
    words[index / LANES] >> (index % LANES) & 1 == 1
}

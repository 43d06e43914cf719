//! Relaxed sweeps on a lattice of two colours. Blocks at rest are skipped, and a few scattered sites are swept in a copy.

mod checkered;
mod compact;
mod grid;
mod kernels;

use std::ops::Range;

use super::{count_bits, require_memory};
use crate::backends::cpu::ledger::{self, Ledger};
use crate::backends::cpu::simd::{Block, LANES, blocks_within, flat, flat_mut, with_simd};
use crate::backends::layout::{self, Relaxation};
use crate::engine::{Engine, Form, Problem, Residuals, SlotArray, State, Step, Update};
use crate::error::Result;
use crate::model::Lattice;
use crate::partition::Halo;
use crate::{memory, tasks};
use checkered::EdgeArrays;
use compact::Compact;
use grid::{Grid, MOST_LINKS, Masks, Mirror, Mirrors};
use kernels::{Awake, Colour, Shifted, Surroundings};

const BLOCKS_PER_TASK: usize = 128;
/// Sites are swept in a compact copy if at most this fraction of them are awake, which keeps it below the certificate's
/// memory, and if they fill at most this fraction of their blocks.
const MOST_COMPACTED: f64 = 0.2;
const MOST_FILLED: f64 = 0.4;

/// The checkerboard engine for a problem, or `None` if the problem does not suit it.
pub(super) fn engine(problem: &Problem) -> Result<Option<Box<dyn Engine>>> {
    let suits = |lattice: &Lattice| Grid::suits(*lattice) && problem.colouring(Update::Sweep).count == 2;
    Ok(match problem.graph.lattice.filter(suits) {
        Some(lattice) if lattice.axes() == 2 => Some(Box::new(Checkerboard::<4>::new(problem, lattice)?)),
        Some(lattice) => Some(Box::new(Checkerboard::<6>::new(problem, lattice)?)),
        None => None,
    })
}

/// The sites that are swept.
#[derive(Default)]
struct Focus {
    masks: Masks,
    blocks: [Vec<Awake>; 2],
    mirrors: Mirrors,
    /// The fraction of this rank's own sites that are swept.
    fraction: f64,
    has_all: bool,
    /// Whether a compact copy would pay. All ranks agree on it.
    is_scattered: bool,
}

/// `LINKS` is twice the number of axes.
struct Checkerboard<const LINKS: usize> {
    problem: Problem,
    grid: Grid,
    /// The blocks of each array.
    length: usize,
    /// For each colour: the fields, and then each axis's couplings, which lead back.
    terms: [Vec<Block>; 2],
    /// The strengths of each colour, from block 0 on. They are freed while the state is read, when memory is shortest.
    strengths: [Vec<Block>; 2],
    /// For each colour: the beliefs, and then the messages that each link brings.
    state: [Vec<Block>; 2],
    is_zero: bool,
    focus: Focus,
    /// While this exists, it has the state of the sites that are swept.
    compact: Option<Compact<LINKS>>,
    ledgers: [Ledger; 2],
    /// The colours in the whole lattice's order, which a slab that starts on an odd plane has the other way round.
    colours: [usize; 2],
    /// For each colour: the borders and the indices that it owns, and the blocks of the interior.
    halos: [Halo; 2],
    owned: [Range<usize>; 2],
    interior: [Range<usize>; 2],
}

/// The arrays of one colour. Those that it lacks are empty.
fn arrays<const N: usize>(blocks: &[Block], length: usize) -> [&[f32]; N] {
    let mut arrays = blocks.chunks(length);
    [(); N].map(|()| flat(arrays.next().unwrap_or_default()))
}

fn arrays_mut<const N: usize>(blocks: &mut [Block], length: usize) -> [&mut [f32]; N] {
    let mut arrays = blocks.chunks_mut(length);
    [(); N].map(|()| flat_mut(arrays.next().unwrap_or_default()))
}

fn from(array: &[f32], first: usize) -> &[f32] {
    array.get(first..).unwrap_or_default()
}

/// Takes an array out of its place.
fn take_from<'a>(array: &mut &'a mut [f32], first: usize) -> &'a mut [f32] {
    array.split_off_mut(first..).unwrap_or_default()
}

fn reflect(array: &mut [f32], mirrors: &[Mirror]) {
    mirrors.iter().for_each(|mirror| array[mirror.ghost as usize] = array[mirror.site as usize]);
}

/// For each side of an edge, its axis, and the colour of its second end: `array` of a colour, a link and a first index.
fn by_edge<T>(grid: &Grid, mut array: impl FnMut(usize, usize, usize) -> T) -> [EdgeArrays<T>; 2] {
    let first_ends = [0, 1, 2]
        .map(|axis| [0, 1].map(|colour| array(1 - colour, 2 * axis + 1, grid.first_neighbour(colour, 2 * axis))));
    [first_ends, [0, 1, 2].map(|axis| [0, 1].map(|colour| array(colour, 2 * axis, grid.first_index())))]
}

impl<const LINKS: usize> Checkerboard<LINKS> {
    fn new(problem: &Problem, lattice: Lattice) -> Result<Self> {
        let length = Grid::length_for(lattice);
        // Masks, lists and ledgers take less than one more array.
        require_memory(problem, 2 * (2 + LINKS + LINKS / 2) * length * size_of::<Block>() + 2 * length * 48)?;
        let grid = Grid::new(lattice);
        let subdomain = &problem.subdomain;
        let mut engine = Self {
            problem: problem.clone(),
            colours: [0, 1].map(|turn| turn ^ problem.colouring(Update::Sweep).of(0)),
            halos: [0, 1].map(|colour| subdomain.halo.at(|site| grid.checkered.index_in(colour, site))),
            owned: grid.checkered.indices_of(&subdomain.owned),
            interior: grid.checkered.indices_of(&subdomain.interior).each_ref().map(blocks_within),
            grid,
            length,
            terms: [(); 2].map(|()| Block::zeros((1 + LINKS / 2) * length)),
            strengths: Default::default(),
            state: Default::default(),
            is_zero: true,
            focus: Focus::default(),
            compact: None,
            ledgers: Default::default(),
        };
        engine.set_couplings();
        engine.set_fields();
        // Last, so that it can have the memory that the fields needed for a moment.
        engine.state = [(); 2].map(|()| Block::zeros((1 + LINKS) * length));
        Ok(engine)
    }

    fn sites(&self) -> Range<usize> {
        0..self.problem.graph.variables()
    }

    fn set_couplings(&mut self) {
        let sites = self.sites();
        let mut terms = self.terms.each_mut().map(|terms| arrays_mut::<4>(terms, self.length));
        let couplings = [1, 2, 3]
            .map(|number| terms.each_mut().map(|terms| take_from(&mut terms[number], self.grid.first_index())));
        self.grid.checkered.fill_edges(sites, [couplings], |edges| layout::couplings(&self.problem, edges));
        for (terms, mirrors) in self.terms.iter_mut().zip(&self.grid.mirrors) {
            let [_, couplings @ ..] = arrays_mut::<4>(terms, self.length);
            couplings.into_iter().zip(mirrors.iter().step_by(2)).for_each(|(array, mirrors)| reflect(array, mirrors));
        }
    }

    fn set_fields(&mut self) {
        let fields = layout::spin_fields(&self.problem);
        let arrays = self.terms.each_mut().map(|terms| &mut flat_mut(terms)[self.grid.first_index()..]);
        self.grid.checkered.fill_sites(0..fields.len(), arrays, |site| fields[site]);
    }

    fn strengths_of(&self, colour: usize) -> Vec<Block> {
        let around = surroundings::<LINKS>(&self.grid, &self.terms, &self.state[1 - colour], self.length, colour);
        let mut strengths = Block::zeros(self.grid.blocks);
        super::over_blocks([&mut strengths], |blocks, [out]| {
            with_simd!(simd => for (block, out) in blocks.zip(out) {
                out.store(around.strengths(simd, block));
            })
        });
        strengths
    }

    fn set_state(&mut self, state: &State) {
        let sites = self.sites();
        let grid = &self.grid;
        let mut arrays = self.state.each_mut().map(|state| arrays_mut::<{ 1 + MOST_LINKS }>(state, self.length));
        let beliefs = state.beliefs_as(Form::LogOdds);
        let own = arrays.each_mut().map(|arrays| take_from(&mut arrays[0], grid.first_index()));
        grid.checkered.fill_sites(sites.clone(), own, |site| beliefs[site] as f32);
        let messages = by_edge(grid, |colour, link, first| take_from(&mut arrays[colour][1 + link], first));
        grid.checkered
            .fill_edges(sites, messages, |edges| state.read(&self.problem, SlotArray::Messages, Form::LogOdds, edges));
        for (state, mirrors) in self.state.iter_mut().zip(&grid.mirrors) {
            // The first end of an edge that wraps around was taken for the ghost.
            let [_, messages @ ..] = arrays_mut::<{ 1 + MOST_LINKS }>(state, self.length);
            for (array, mirrors) in messages.into_iter().zip(mirrors).skip(1).step_by(2) {
                mirrors.iter().for_each(|mirror| array[mirror.site as usize] = array[mirror.ghost as usize]);
            }
            update_ghosts(state, self.length, mirrors);
        }
    }

    fn wake(&mut self, masks: Masks) {
        let list = |masks: &Vec<u16>| {
            let blocks = masks.iter().zip(0..).filter(|&(&lanes, _)| lanes != 0);
            blocks.map(|(&lanes, block)| Awake { block, lanes }).collect()
        };
        let owned_and_awake = count_bits(&masks[0], &self.owned[0]) + count_bits(&masks[1], &self.owned[1]);
        let blocks: [Vec<Awake>; 2] = masks.each_ref().map(list);
        let subdomain = &self.problem.subdomain;
        let awake = subdomain.ranks().sum(owned_and_awake) as f64;
        let lanes = subdomain.ranks().sum(LANES * (blocks[0].len() + blocks[1].len())) as f64;
        self.focus = Focus {
            has_all: false,
            is_scattered: awake < (MOST_FILLED * lanes).min(MOST_COMPACTED * subdomain.whole.variables as f64),
            blocks,
            mirrors: self.grid.mirrors_of(&masks),
            fraction: owned_and_awake as f64 / subdomain.owned.len() as f64,
            masks,
        };
    }

    fn colour(&self, colour: usize) -> Colour<'_, LINKS> {
        Colour {
            surroundings: surroundings(&self.grid, &self.terms, &self.state[1 - colour], self.length, colour),
            state: arrays(&self.state[colour], self.length).map(|array| shifted(array, self.grid.first_index())),
            owned: self.owned[colour].clone(),
        }
    }

    /// A compact copy of the sites that are awake, if that pays and every rank has room for it.
    fn compacted(&self) -> Option<Compact<LINKS>> {
        let Focus { masks, mirrors, fraction, is_scattered, .. } = &self.focus;
        let bytes = fraction * (Compact::<LINKS>::BYTES_PER_SITE * self.sites().len()) as f64;
        let pays = *is_scattered && self.problem.subdomain.ranks().all(memory::require(bytes, "sweeping").is_ok());
        let colours = [0, 1].map(|colour| self.colour(colour));
        pays.then(|| Compact::new(&self.grid, (masks, mirrors), colours, &self.strengths, &self.halos))
    }

    /// Ends the compact copy, if there is one.
    fn write_back(&mut self) {
        let Some(compact) = self.compact.take() else { return };
        for (colour, state) in self.state.iter_mut().enumerate() {
            let arrays = arrays_mut(state, self.length).map(|mut array| take_from(&mut array, self.grid.first_index()));
            compact.write_back(colour, arrays);
            update_ghosts(state, self.length, &self.focus.mirrors[colour]);
        }
    }

    fn wake_all(&mut self) {
        if !self.focus.has_all {
            self.wake(self.grid.all());
            self.focus.has_all = true;
        }
    }

    /// The masks, with the copies' bits as their owners have them.
    fn shared(&self, mut masks: Masks) -> Masks {
        self.colours.into_iter().for_each(|colour| self.halos[colour].refresh_bits(&mut masks[colour]));
        masks
    }

    fn sweep(&mut self, colour: usize, relaxation: Relaxation) {
        if let Some(compact) = &mut self.compact {
            return compact.sweep(colour, relaxation);
        }
        let [first, second] = &mut self.state;
        let (own, other) = if colour == 0 { (first, &*second) } else { (second, &*first) };
        let around = surroundings::<LINKS>(&self.grid, &self.terms, other, self.length, colour);
        let strengths = &self.strengths[colour];
        let update = |own: &mut [Block], awake: &[Awake]| {
            let mut arrays = own.chunks_mut(self.length);
            let mut rest = [(); 1 + MOST_LINKS].map(|()| arrays.next().unwrap_or_default());
            let task = |awake| {
                let awake: &[Awake] = awake;
                let first = self.grid.margin + awake[0].block as usize;
                (awake, rest.each_mut().map(|array| array.split_off_mut(first..).unwrap_or_default()))
            };
            let mut pieces: Vec<_> = awake.chunks(BLOCKS_PER_TASK).rev().map(task).collect();
            pieces.reverse();
            tasks::run(
                pieces,
                |(awake, state)| with_simd!(simd => around.sweep(simd, awake, strengths, state, relaxation)),
            );
        };
        let awake = &self.focus.blocks[colour];
        let before = |block: usize| awake.partition_point(|awake| (awake.block as usize) < block);
        let interior = before(self.interior[colour].start)..before(self.interior[colour].end);
        update(own, &awake[..interior.start]);
        update(own, &awake[interior.end..]);
        let first = self.grid.first_index();
        self.halos[colour].carry(
            &mut own[..],
            |own, index| flat(own)[first + index],
            |own| update(own, &awake[interior]),
            |own, index, belief| flat_mut(own)[first + index] = belief,
        );
        update_ghosts(own, self.length, &self.focus.mirrors[colour]);
    }
}

fn update_ghosts(state: &mut [Block], length: usize, mirrors: &[Vec<Mirror>; MOST_LINKS]) {
    let [beliefs, messages @ ..] = arrays_mut::<{ 1 + MOST_LINKS }>(state, length);
    for (messages, mirrors) in messages.into_iter().zip(mirrors) {
        reflect(beliefs, mirrors);
        reflect(messages, mirrors);
    }
}

fn shifted(array: &[f32], first: usize) -> Shifted<'_> {
    from(array, first).as_chunks::<LANES>().0
}

fn surroundings<'a, const LINKS: usize>(
    grid: &'a Grid,
    terms: &'a [Vec<Block>; 2],
    other_state: &'a [Block],
    length: usize,
    colour: usize,
) -> Surroundings<'a, LINKS> {
    let [fields, own_couplings @ ..] = arrays::<4>(&terms[colour], length);
    let [_, other_couplings @ ..] = arrays::<4>(&terms[1 - colour], length);
    let [beliefs, messages @ ..] = arrays::<{ 1 + MOST_LINKS }>(other_state, length);
    let neighbours = |array, link| shifted(array, grid.first_neighbour(colour, link));
    Surroundings {
        sites: &grid.sites[colour],
        fields: shifted(fields, grid.first_index()),
        couplings: std::array::from_fn(|link| match link % 2 {
            0 => shifted(own_couplings[link / 2], grid.first_index()),
            _ => neighbours(other_couplings[link / 2], link),
        }),
        beliefs: std::array::from_fn(|link| neighbours(beliefs, link)),
        messages: std::array::from_fn(|link| neighbours(messages[link ^ 1], link)),
    }
}

impl<const LINKS: usize> Engine for Checkerboard<LINKS> {
    fn kernels(&self) -> &'static str {
        "binary"
    }

    fn load(&mut self, state: &State) -> Result<()> {
        self.compact = None;
        let is_zero = state.is_zero_in(&self.problem, Form::LogOdds);
        if !(is_zero && self.is_zero) {
            self.set_state(state);
        }
        self.is_zero = is_zero;
        self.wake_all();
        Ok(())
    }

    fn set_unary(&mut self, problem: &Problem) -> Result<()> {
        self.write_back();
        self.problem = problem.clone();
        self.set_fields();
        self.wake_all();
        Ok(())
    }

    fn advance(&mut self, step: &Step, iterations: u64) -> Result<()> {
        self.is_zero = false;
        if self.strengths[0].is_empty() {
            self.strengths = [0, 1].map(|colour| self.strengths_of(colour));
        }
        if self.compact.is_none() {
            self.compact = self.compacted();
        }
        for _ in 0..iterations {
            self.colours.into_iter().for_each(|colour| self.sweep(colour, Relaxation::of(step)));
        }
        Ok(())
    }

    fn measure(&mut self, threshold: Option<f64>) -> Result<Residuals> {
        self.write_back();
        let mut masks = self.grid.with_neighbours(&self.focus.masks);
        let mut total = Residuals::default();
        let limit = threshold.map_or(f32::INFINITY, |limit| limit as f32);
        let mut ledgers = std::mem::take(&mut self.ledgers);
        for (colour, (ledger, masks)) in ledgers.iter_mut().zip(&mut masks).enumerate() {
            total = total.join(ledger.measure(&self.colour(colour), masks, limit, ledger::BLOCKS_PER_TASK));
        }
        self.ledgers = ledgers;
        match threshold {
            Some(_) => self.wake(self.shared(self.grid.with_neighbours(&self.shared(masks)))),
            None => self.wake_all(),
        }
        Ok(total)
    }

    fn active_fraction(&self) -> f64 {
        self.focus.fraction
    }

    fn state(&mut self) -> Result<State<'_>> {
        self.write_back();
        self.strengths = Default::default();
        let grid = &self.grid;
        let state = self.state.each_ref().map(|state| arrays::<{ 1 + MOST_LINKS }>(state, self.length));
        let mut log_beliefs = vec![0.0; self.sites().len()];
        grid.checkered.read_sites(
            self.sites(),
            state.map(|arrays| from(arrays[0], grid.first_index())),
            &mut log_beliefs,
        );
        let messages = by_edge(grid, |colour, link, first| from(state[colour][1 + link], first));
        let read = move |_, edges: Range<usize>| {
            let mut values = vec![0.0; 2 * edges.len()];
            grid.checkered.read_edges(edges, &messages, &mut values);
            values
        };
        Ok(State::in_single(Form::LogOdds, 1.0, &[SlotArray::Messages], log_beliefs, read))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_that_a_compact_copy_changes_nothing<const LINKS: usize>(shape: &str) {
        let problem = Problem::new(crate::Model::load(format!("spin-glass:{shape},sigma=4")).unwrap().factor_graph);
        let step = Step { least_strength: 2.5, anticipation: 0.5, ..Step::PLAIN };
        let [compacted, in_place] = [true, false].map(|is_scattered| {
            let mut engine = Checkerboard::<LINKS>::new(&problem, problem.graph.lattice.unwrap()).unwrap();
            engine.load(&State::uniform(&problem)).unwrap();
            engine.advance(&step, 12).unwrap();
            for threshold in [1e-4, 1e-5, 1e-6] {
                engine.measure(Some(threshold)).unwrap();
                assert!((1e-3..0.999).contains(&engine.active_fraction()), "{}", engine.active_fraction());
                engine.focus.is_scattered = is_scattered;
                engine.advance(&step, 4).unwrap();
                assert_eq!(engine.compact.is_some(), is_scattered);
            }
            engine.write_back();
            engine.state.each_ref().map(|state| flat(state).to_vec())
        });
        assert!(compacted == in_place, "{shape}");
    }

    #[test]
    fn a_compact_copy_sweeps_as_the_lattice_does() {
        ["90x71", "70x64,periodic"].into_iter().for_each(assert_that_a_compact_copy_changes_nothing::<4>);
        ["21x19x18", "20x16x18,periodic"].into_iter().for_each(assert_that_a_compact_copy_changes_nothing::<6>);
    }
}

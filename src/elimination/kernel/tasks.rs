//! A large contraction's tiles, shared among threads.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::multiply::{Block, Product, Sums};
use super::pack::{Packing, RUN_BITS, Vector};
use super::tile::{Access, Role, Tile, factorised};
use super::{Axes, Axis, Contraction, Counter, LEFT, OUT, RIGHT, Tick, count_terms, offsets_at};
use crate::error::Result;
use crate::simd::{WIDTH, with_simd};

/// A task has at least this many terms,
const TERMS_PER_TASK: usize = 1 << 16;
/// and no more axes are shared out once there are this many tasks.
const MANY_TASKS: usize = 128;
/// A result this short may lie in one tile, so its sums are cut into pieces for the threads.
const SHORT_RESULT: usize = 1 << 14;
const MANY_PIECES: usize = 16;
const TERMS_PER_TICK: usize = 1 << 22;

pub(super) fn run(contraction: Contraction, out: &mut [f64], tick: Tick) -> Result<f64> {
    let Contraction { domain, axes, .. } = contraction;
    let terms = count_terms(axes);
    let most_pieces = (terms / TERMS_PER_TASK.max(64 * out.len())).min(MANY_PIECES);
    if out.len() > SHORT_RESULT || most_pieces < 2 {
        return run_tiles(contraction, out, tick);
    }
    let mut axes = factorised(axes);
    axes.sort_by_key(|axis| std::cmp::Reverse(axis.strides[LEFT].max(axis.strides[RIGHT])));
    let mut cut = Axes::new();
    axes.retain(|axis| {
        let is_cut = axis.strides[OUT] == 0 && count_terms(&cut) * axis.size <= most_pieces;
        cut.extend(is_cut.then_some(*axis));
        !is_cut
    });
    let count = count_terms(&cut);
    let mut pieces = vec![0.0; count * out.len()];
    pieces.par_chunks_mut(out.len()).enumerate().try_for_each(|(number, piece)| {
        let [left, right, _] = offsets_at(&cut, number);
        let part = Contraction {
            axes: &axes,
            left: &contraction.left[left..],
            right: &contraction.right[right..],
            ..contraction
        };
        run_tiles(part, piece, &|fraction| tick(fraction / count as f64)).map(drop)
    })?;
    out.fill(domain.zero());
    for piece in pieces.chunks(out.len()) {
        out.iter_mut().zip(piece).for_each(|(sum, &part)| *sum = domain.add(*sum, part));
    }
    Ok(domain.finish_all(out, 1.0))
}

fn run_tiles(mut contraction: Contraction, out: &mut [f64], tick: Tick) -> Result<f64> {
    let mut tile = Tile::new(contraction.axes);
    if tile.extents[Role::Row as usize] < tile.extents[Role::Column as usize] {
        tile = tile.mirrored();
        std::mem::swap(&mut contraction.left, &mut contraction.right);
    }
    let terms = count_terms(contraction.axes);
    let shared = share_out(&mut tile, terms / TERMS_PER_TASK);
    let tasks = divide_runs(&mut tile, &shared, out);
    let work = Work::new(contraction, tile, terms, tick);
    let run = |buffers: &mut Buffers, (task, mut runs): (usize, Vec<&mut [f64]>)| {
        let [left, right, _] = offsets_at(&shared, task);
        with_simd!(simd => work.run(simd, [left, right], buffers, &mut runs))
    };
    if tasks.len() == 1 {
        return run(&mut work.buffers(), (0, tasks.into_iter().flatten().collect()));
    }
    let zero = contraction.domain.zero();
    tasks.into_par_iter().enumerate().map_init(|| work.buffers(), run).try_reduce(|| zero, |a, b| Ok(a.max(b)))
}

/// Takes the result's slowest axes from the outer ones, to make up to `most` tasks.
fn share_out(tile: &mut Tile, most: usize) -> Axes {
    let mut shared = Axes::new();
    while let Some(at) = (0..tile.outer.len()).max_by_key(|&at| tile.outer[at].strides[OUT])
        && tile.outer[at].strides[OUT] > 0
        && count_terms(&shared) < MANY_TASKS.min(most)
    {
        shared.insert(0, tile.outer.remove(at));
    }
    shared
}

/// Cuts the result into runs that each belong to one task, and renumbers its offsets by those.
fn divide_runs<'a>(tile: &mut Tile, shared: &[Axis], out: &'a mut [f64]) -> Vec<Vec<&'a mut [f64]>> {
    let length = shared.first().map_or(out.len(), |axis| axis.strides[OUT]);
    let mut tasks: Vec<Vec<&mut [f64]>> = (0..count_terms(shared)).map(|_| Vec::new()).collect();
    for (run, entries) in out.chunks_mut(length).enumerate() {
        let digit = |axis: &Axis| run * length / axis.strides[OUT] % axis.size;
        tasks[shared.iter().rev().fold(0, |task, axis| task * axis.size + digit(axis))].push(entries);
    }
    let axes = tile.lanes.iter_mut().chain(&mut tile.inner);
    for stride in axes.map(|axis| &mut axis.strides[OUT]).filter(|stride| **stride >= length) {
        let others: usize = shared.iter().filter(|axis| axis.strides[OUT] < *stride).map(|axis| axis.size).product();
        *stride = (*stride / length / others) << RUN_BITS;
    }
    debug_assert!(tile.access[OUT] != Access::InARow || count_terms(&tile.lanes) <= length);
    tasks
}

/// The packed tiles, and where the two inputs' came from.
struct Buffers {
    packed: [Vec<Vector>; 3],
    starts: [Option<usize>; 2],
}

struct Work<'a> {
    contraction: Contraction<'a>,
    product: Product,
    packings: [Packing; 3],
    vectors: usize,
    /// The outer axes that are summed over, and the others.
    summed: Axes,
    kept: Axes,
    tiles_per_tick: usize,
    fraction_of_a_tile: f64,
    tick: Tick<'a>,
}

impl<'a> Work<'a> {
    fn new(contraction: Contraction<'a>, tile: Tile, terms: usize, tick: Tick<'a>) -> Self {
        let mut extents = tile.extents;
        let block = Block::best(contraction.domain, extents[0], extents[1]);
        (0..2).for_each(|at| extents[at] = extents[at].next_multiple_of(block.shape()[at]));
        let terms_of_a_tile = count_terms(&tile.lanes) * count_terms(&tile.inner);
        let (summed, mut kept): (Axes, Axes) = tile.outer.iter().copied().partition(|axis| axis.strides[OUT] == 0);
        // The larger input's tile then stays for as long as it can.
        let larger = if contraction.left.len() > contraction.right.len() { LEFT } else { RIGHT };
        kept.sort_by_key(|axis| axis.strides[larger]);
        Self {
            contraction,
            product: Product { domain: contraction.domain, block, extents },
            packings: [LEFT, RIGHT, OUT].map(|table| Packing::new(&tile, extents, table)),
            vectors: tile.vectors,
            summed,
            kept,
            tiles_per_tick: TERMS_PER_TICK.div_ceil(terms_of_a_tile),
            fraction_of_a_tile: terms_of_a_tile as f64 / terms as f64,
            tick,
        }
    }

    fn buffers(&self) -> Buffers {
        Buffers {
            packed: self.packings.each_ref().map(|packing| vec![Vector([0.0; WIDTH]); packing.length()]),
            starts: [None; 2],
        }
    }

    /// One task's tiles. Returns the largest entry that it stored.
    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, starts: [usize; 2], buffers: &mut Buffers, runs: &mut [&mut [f64]]) -> Result<f64> {
        let Contraction { domain, left, right, gain, .. } = self.contraction;
        let mut top = domain.zero();
        let mut untold = 0;
        let mut kept = Counter::new(&self.kept, [starts[LEFT], starts[RIGHT], 0]);
        for _ in 0..count_terms(&self.kept) {
            let mut summed = Counter::new(&self.summed, kept.offsets);
            for step in 0..count_terms(&self.summed) {
                for (table, entries) in [left, right].into_iter().enumerate() {
                    let start = summed.offsets[table];
                    if buffers.starts[table].replace(start) != Some(start) {
                        self.packings[table].pack(simd, &entries[start..], &mut buffers.packed[table]);
                    }
                }
                let [left, right, out] = &mut buffers.packed;
                for vector in 0..self.vectors {
                    let start = |table: usize| self.packings[table].start(vector);
                    let sums = if step == 0 { Sums::New } else { Sums::Continued };
                    self.product.run(
                        simd,
                        [&left[start(LEFT)..], &right[start(RIGHT)..]],
                        &mut out[start(OUT)..],
                        sums,
                    );
                }
                summed.step();
                untold += 1;
                if untold == self.tiles_per_tick {
                    (self.tick)(std::mem::take(&mut untold) as f64 * self.fraction_of_a_tile)?;
                }
            }
            top = top.max(self.packings[OUT].unpack(
                simd,
                (domain, gain),
                &mut buffers.packed[OUT],
                runs,
                kept.offsets[OUT],
            ));
            kept.step();
        }
        (self.tick)(untold as f64 * self.fraction_of_a_tile).map(|()| top)
    }
}

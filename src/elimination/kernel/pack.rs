//! Copying a tile of a table into vectors, and back.

use fearless_simd::prelude::*;

use super::tile::{Access, Role, Tile};
use super::{Domain, OUT, count_terms, offsets_at};
use crate::simd::{Doubles, WIDTH};

/// An offset in the result is its run's number times 2^this, plus its place in the run.
pub(super) const RUN_BITS: usize = 40;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Vector(pub [f64; WIDTH]);

impl Vector {
    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> Doubles<S> {
        self.0.simd_into(simd)
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, lanes: Doubles<S>) {
        lanes.store_slice(&mut self.0);
    }
}

/// The room for a packed row. Rows that lay a large power of 2 apart would evict each other from the cache.
#[inline(always)]
pub(super) fn pitch(length: usize) -> usize {
    if length.is_multiple_of(16) { length + 4 } else { length }
}

/// Where a tile's vectors lie, in one table and in its packed copy.
pub(super) struct Packing {
    access: Access,
    /// For each vector of the lanes, their offsets. The last overlaps the one before, if the lanes do not fill it.
    lanes: Vec<[usize; WIDTH]>,
    /// For each joint state of the inner axes, its offset and its place in the copy, by rising offset.
    rows: Vec<(usize, usize)>,
    /// How far the copy moves for each of the table's roles, and for each vector of the lanes.
    strides: [usize; 4],
    /// If the lanes are summed over: each that counts towards an earlier one, and that one.
    folds: Vec<[usize; 2]>,
}

impl Packing {
    /// `padded` is the room for each role, which is at least the tile's extent.
    pub fn new(tile: &Tile, padded: [usize; 4], table: usize) -> Self {
        let roles = Role::in_table(table);
        let mut strides = [1; 4];
        strides[1] = pitch(padded[roles[0] as usize]);
        (1..3).for_each(|at| strides[at + 1] = strides[at] * padded[roles[at] as usize]);
        let mut next = strides;
        let mut moves = Vec::new();
        for axis in &tile.inner {
            if let Some(at) = roles.iter().position(|&role| role == Role::of(axis)) {
                moves.push((axis.strides[table], next[at], axis.size));
                next[at] *= axis.size;
            }
        }
        moves.sort_unstable();
        let mut rows = Vec::with_capacity(strides[3]);
        rows.push((0, 0));
        for (stride, step, size) in moves {
            let listed = rows.len();
            for at in listed..size * listed {
                let (offset, place) = rows[at - listed];
                rows.push((offset + stride, place + step));
            }
        }

        let access = tile.access[table];
        let count = count_terms(&tile.lanes);
        let lane = |vector: usize, at: usize| (vector * WIDTH).min(count.max(WIDTH) - WIDTH) + at.min(count - 1);
        let vectors = if access == Access::Same && table != OUT { 1 } else { tile.vectors };
        let offsets = |vector| std::array::from_fn(|at| offsets_at(&tile.lanes, lane(vector, at))[table]);
        let lanes: Vec<[usize; WIDTH]> = (0..vectors).map(offsets).collect();
        let mut folds = Vec::new();
        if table == OUT && tile.lanes.iter().any(|axis| axis.strides[OUT] == 0) {
            let mut first_places = std::collections::HashMap::new();
            let mut lanes_seen = 0;
            for (place, &offset) in lanes.as_flattened().iter().enumerate() {
                if lane(place / WIDTH, place % WIDTH) == lanes_seen {
                    lanes_seen += 1;
                    folds.push([place, *first_places.entry(offset).or_insert(place)]);
                }
            }
        }
        Self { access, lanes, rows, strides, folds }
    }

    pub fn length(&self) -> usize {
        self.lanes.len() * self.strides[3]
    }

    /// Where the copy of one vector of the lanes starts.
    #[inline(always)]
    pub fn start(&self, vector: usize) -> usize {
        vector.min(self.lanes.len() - 1) * self.strides[3]
    }

    #[inline(always)]
    pub fn pack<S: Simd>(&self, simd: S, table: &[f64], packed: &mut [Vector]) {
        for (lanes, packed) in self.lanes.iter().zip(packed.chunks_exact_mut(self.strides[3])) {
            match self.access {
                Access::Same => {
                    for &(offset, place) in &self.rows {
                        packed[place].store(Doubles::splat(simd, table[offset]));
                    }
                }
                Access::InARow => {
                    let table = &table[lanes[0]..];
                    for &(offset, place) in &self.rows {
                        packed[place].store(Doubles::from_slice(simd, &table[offset..offset + WIDTH]));
                    }
                }
                Access::Scattered => {
                    for &(offset, place) in &self.rows {
                        let row = &table[offset..];
                        for (lane, &at) in packed[place].0.iter_mut().zip(lanes) {
                            *lane = row[at];
                        }
                    }
                }
            }
        }
    }

    /// Finishes the sums and stores them from `start` on. Returns the largest.
    #[inline(always)]
    pub fn unpack<S: Simd>(
        &self,
        simd: S,
        finish: (Domain, f64),
        packed: &mut [Vector],
        runs: &mut [&mut [f64]],
        start: usize,
    ) -> f64 {
        let (domain, gain) = finish;
        let split = |offset: usize| (offset >> RUN_BITS, offset % (1 << RUN_BITS));
        self.fold(domain, packed);
        let mut top = Doubles::splat(simd, domain.zero());
        for (vector, lanes) in self.lanes.iter().enumerate() {
            let packed = &mut packed[self.start(vector)..];
            for &(offset, place) in &self.rows {
                let entries = domain.finish(packed[place].load(simd), gain);
                top = top.max(entries);
                if self.access == Access::InARow {
                    let (run, at) = split(start + offset + lanes[0]);
                    entries.store_slice(&mut runs[run][at..at + WIDTH]);
                    continue;
                }
                packed[place].store(entries);
                if self.folds.is_empty() {
                    for (&entry, lane) in packed[place].0.iter().zip(lanes) {
                        let (run, at) = split(start + offset + lane);
                        runs[run][at] = entry;
                    }
                }
            }
        }
        for &[lane, _] in self.folds.iter().filter(|[lane, first]| lane == first) {
            for &(offset, place) in &self.rows {
                let (run, at) = split(start + offset + self.lanes.as_flattened()[lane]);
                runs[run][at] = packed[self.start(lane / WIDTH) + place].0[lane % WIDTH];
            }
        }
        top.reduce_max()
    }

    fn fold(&self, domain: Domain, packed: &mut [Vector]) {
        for &[lane, first] in self.folds.iter().filter(|[lane, first]| lane != first) {
            for &(_, place) in &self.rows {
                let part = packed[self.start(lane / WIDTH) + place].0[lane % WIDTH];
                let sum = &mut packed[self.start(first / WIDTH) + place].0[first % WIDTH];
                *sum = domain.add(*sum, part);
            }
        }
    }
}

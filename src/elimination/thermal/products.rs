//! The traces of exp(-H) in one sector, from products of H with vectors.
//!
//! A Chebyshev series gives φ = exp(-H / 2) ω. Summed over a basis of ω, |φ⟩⟨φ| is exp(-H), and so is its mean over ω
//! of random signs. That mean is noisy where a few states carry most of the weight. Those states are therefore found
//! first, summed exactly, and projected out of the random vectors, as in Hutch++ (Meyer and others, 2021).

use faer::{Mat, Side};
use fearless_simd::prelude::*;

use super::Traces;
use super::sectors::{Block, Sector, Sectors, failure_of_eigensolver};
use crate::error::Result;
use crate::random::Random;
use crate::simd::{Doubles, WIDTH, with_simd};
use crate::watch::Watch;
use crate::{cost_model, math, tasks};

/// With a wider spectrum, in units of the temperature, the series would have over a thousand terms.
const WIDEST_SPECTRUM: f64 = 4e4;
/// The series starts this far below Lanczos's estimate of the least eigenvalue, which may be a little high.
const MARGIN: f64 = 1.0;
const LEAST_TOLERANCE: f64 = 1e-14;
/// A vector that has lost all but this fraction of its length to a projection is rounding noise.
const LEAST_REMAINDER: f64 = 1e-9;

/// exp((`lowest` - H) / 2) in a sector.
pub(super) struct Exponential<'a> {
    sectors: &'a Sectors,
    pub sector: &'a Sector,
    lowest: f64,
    highest: f64,
    coefficients: Vec<f64>,
}

/// The first blocks of a sampled sector.
pub(super) struct Pilot {
    /// Orthonormal vectors, or zeros, near the states of most weight.
    heaviest: Block,
    of_heaviest: Traces,
    /// The traces of the first block of random vectors.
    of_first: Traces,
    /// ln of the standard deviation of one random vector's trace.
    pub log_deviation: f64,
}

impl Pilot {
    pub fn log_total(&self) -> f64 {
        math::log_add_exp(self.of_heaviest.log_total(), self.of_first.log_total() - (WIDTH as f64).ln())
    }
}

/// Gershgorin's bounds on the eigenvalues.
fn spectral_bounds(sector: &Sector) -> [f64; 2] {
    (0..sector.states()).fold([f64::INFINITY, f64::NEG_INFINITY], |[lowest, highest], row| {
        let radius: f64 = sector.entries(row).map(|(_, value)| value.abs()).sum();
        [lowest.min(sector.diagonal[row] - radius), highest.max(sector.diagonal[row] + radius)]
    })
}

/// About how many terms of the series, or steps of Lanczos's method, a spectrum of this width needs.
fn steps_for(width: f64) -> usize {
    6 + (2.5 * width.sqrt()) as usize
}

/// Lanczos's estimate of the least eigenvalue.
fn least_eigenvalue(sector: &Sector, width: f64, watch: &Watch) -> Result<f64> {
    let length_of = |vector: &[f64]| vector.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
    let mut random = Random::new(0);
    let mut current: Vec<f64> = (0..sector.rows()).map(|_| random.uniform() - 0.5).collect();
    let mut previous = vec![0.0; sector.rows()];
    let mut length = length_of(&current);
    // The diagonal of the tridiagonal matrix, each with the entry before it.
    let mut steps = Vec::new();
    while steps.len() < steps_for(width) && length > LEAST_REMAINDER * width {
        watch.spend(sector.values.len())?;
        current.iter_mut().for_each(|entry| *entry /= length);
        for (row, next) in previous.iter_mut().enumerate() {
            let others: f64 = sector.entries(row).map(|(column, value)| value * current[column]).sum();
            *next = sector.diagonal[row] * current[row] + others - length * *next;
        }
        let energy: f64 = current.iter().zip(&previous).map(|(own, product)| own * product).sum();
        previous.iter_mut().zip(&current).for_each(|(next, own)| *next -= energy * own);
        steps.push([energy, length]);
        std::mem::swap(&mut current, &mut previous);
        length = length_of(&current);
    }
    let entry = |row: usize, column: usize| steps[row].get(row.wrapping_sub(column)).copied().unwrap_or(0.0);
    let eigenvalues = Mat::from_fn(steps.len(), steps.len(), entry).self_adjoint_eigenvalues(Side::Lower);
    Ok(eigenvalues.map_err(|_| failure_of_eigensolver())?[0])
}

/// The Chebyshev coefficients of exp(`scale` (y - 1)) on [-1, 1], by Miller's recurrence for Bessel's I.
fn coefficients(scale: f64, tolerance: f64) -> Vec<f64> {
    let count = 30 + (12.0 * scale.sqrt()) as usize;
    let mut terms = vec![0.0; count + 1];
    for order in (1..count).rev() {
        terms[order] = scale / (2.0 * order as f64 + scale * terms[order + 1]);
    }
    // So far each term is its ratio to the one before.
    terms[0] = 2.0;
    (1..count).for_each(|order| terms[order] *= terms[order - 1]);
    terms[0] = 1.0;
    let total: f64 = terms.iter().sum();
    terms.into_iter().map(|term| term / total).take_while(|&term| term > tolerance.max(LEAST_TOLERANCE)).collect()
}

/// The inner products of one block's vectors with the other's.
fn inner_products(left: &Block, right: &Block) -> [[f64; WIDTH]; WIDTH] {
    let mut sums = [[0.0; WIDTH]; WIDTH];
    for (left, right) in left.iter().zip(right) {
        for (sums, factor) in sums.iter_mut().zip(left) {
            sums.iter_mut().zip(right).for_each(|(sum, entry)| *sum += factor * entry);
        }
    }
    sums
}

/// Takes from each vector of `block` its part along the orthonormal vectors of `basis`.
fn project_out(basis: &Block, block: &mut Block) {
    let overlaps = inner_products(basis, block);
    for (row, basis) in block.iter_mut().zip(basis) {
        for (overlaps, factor) in overlaps.iter().zip(basis) {
            row.iter_mut().zip(overlaps).for_each(|(entry, overlap)| *entry -= factor * overlap);
        }
    }
}

/// Gram and Schmidt's method. A vector that depends on those before it becomes zero.
fn orthonormalise(block: &mut Block) {
    let product = |block: &Block, a: usize, b: usize| block.iter().map(|row| row[a] * row[b]).sum::<f64>();
    for lane in 0..WIDTH {
        let before = product(block, lane, lane).sqrt();
        // A second pass removes what rounding left in the first.
        for earlier in (0..lane).chain(0..lane) {
            let overlap = product(block, earlier, lane);
            block.iter_mut().for_each(|row| row[lane] -= overlap * row[earlier]);
        }
        let length = product(block, lane, lane).sqrt();
        let factor = if length > LEAST_REMAINDER * before { 1.0 / length } else { 0.0 };
        block.iter_mut().for_each(|row| row[lane] *= factor);
    }
}

impl<'a> Exponential<'a> {
    /// About how long `whole_traces` takes. It is infinite if the series would be too long.
    pub fn seconds_for_a_whole_basis(sector: &Sector) -> f64 {
        let [lowest, highest] = spectral_bounds(sector);
        let width = highest - lowest;
        if width > WIDEST_SPECTRUM {
            return f64::INFINITY;
        }
        let entries = sector.values.len() + 4 * sector.rows();
        cost_model::PRODUCT_PER_ENTRY * (entries * steps_for(width) * (sector.states() + 4 * WIDTH)) as f64
    }

    /// The series is cut off at terms below `tolerance`.
    pub fn new(sectors: &'a Sectors, sector: &'a Sector, tolerance: f64, watch: &Watch) -> Result<Self> {
        let [bound, highest] = spectral_bounds(sector);
        let is_tight = highest - bound < 4.0 * MARGIN;
        let estimate = if is_tight { bound } else { least_eigenvalue(sector, highest - bound, watch)? - MARGIN };
        // The interval must not be empty.
        let lowest = estimate.max(bound).min(highest - 1e-3);
        Ok(Self { sectors, sector, lowest, highest, coefficients: coefficients((highest - lowest) / 4.0, tolerance) })
    }

    fn times(&self, mut current: Block, watch: &Watch) -> Result<Block> {
        let sector = self.sector;
        let middle = 0.5 * (self.lowest + self.highest);
        let mut previous = vec![[0.0; WIDTH]; current.len()];
        let mut sum: Block = current.iter().map(|row| row.map(|entry| self.coefficients[0] * entry)).collect();
        for (order, &coefficient) in self.coefficients.iter().enumerate().skip(1) {
            watch.spend(sector.values.len() + sector.rows())?;
            // T_1 = y T_0 and T_(k+1) = 2 y T_k - T_(k-1), where y runs from 1 at the lowest energy to -1.
            let scale = if order == 1 { -2.0 } else { -4.0 } / (self.highest - self.lowest);
            with_simd!(simd => {
                for (row, (next, sum)) in previous.iter_mut().zip(&mut sum).enumerate() {
                    let mut product = Doubles::from_slice(simd, &current[row]) * (sector.diagonal[row] - middle);
                    for (column, value) in sector.entries(row) {
                        product = Doubles::from_slice(simd, &current[column]).mul_add(value, product);
                    }
                    let term = product * scale - Doubles::from_slice(simd, next);
                    term.store_slice(next);
                    term.mul_add(coefficient, Doubles::from_slice(simd, sum)).store_slice(sum);
                }
            });
            std::mem::swap(&mut current, &mut previous);
        }
        Ok(sum)
    }

    fn traces_of(&self, block: Block, watch: &Watch) -> Result<Traces> {
        Ok(self.sectors.traces(self.sector, &self.times(block, watch)?, -self.lowest))
    }

    /// The traces of some blocks of vectors, which threads share.
    fn traces_of_each(
        &self,
        count: usize,
        block: impl Fn(usize) -> Block + Sync,
        watch: &Watch,
    ) -> Result<Vec<Traces>> {
        let of_block = |index| watch.check().and_then(|()| self.traces_of(block(index), watch));
        tasks::run((0..count).collect(), of_block).into_iter().collect()
    }

    /// The traces over a whole basis.
    pub fn whole_traces(&self, watch: &Watch) -> Result<Traces> {
        let states = self.sector.states();
        let unit_vectors = |index: usize| {
            let mut block = vec![[0.0; WIDTH]; self.sector.rows()];
            block[index * WIDTH..states].iter_mut().zip(0..WIDTH).for_each(|(row, lane)| row[lane] = 1.0);
            block
        };
        Ok(Traces::sum(self.traces_of_each(states.div_ceil(WIDTH), unit_vectors, watch)?))
    }

    /// A block of random signs, which is the same in every run.
    fn signs(&self, index: usize) -> Block {
        let mut random = Random::new(((self.sector.first_state() as u64) << 32) + index as u64);
        let row = |word: u64| std::array::from_fn(|lane| if word >> lane & 1 == 0 { 1.0 } else { -1.0 });
        (0..self.sector.rows()).map(|_| row(random.word())).collect()
    }

    fn signs_without(&self, heaviest: &Block, index: usize) -> Block {
        let mut block = self.signs(index);
        project_out(heaviest, &mut block);
        block
    }

    /// The real form of a complex sector holds each state twice.
    fn weight_of_a_row(&self) -> f64 {
        self.sector.states() as f64 / self.sector.rows() as f64
    }

    pub fn pilot(&self, watch: &Watch) -> Result<Pilot> {
        let mut heaviest = self.times(self.signs(0), watch)?;
        orthonormalise(&mut heaviest);
        let weight = self.weight_of_a_row();
        let of_heaviest = self.traces_of(heaviest.clone(), watch)?.times(weight);
        let first = self.times(self.signs_without(&heaviest, 1), watch)?;
        // The variance is twice the sum of the matrix's squared entries. Two vectors' squared product estimates that.
        let products = inner_products(&first, &first);
        let squares: f64 = (0..WIDTH).flat_map(|lane| &products[lane][..lane]).map(|own| own * own).sum();
        let variance = 4.0 * squares / (WIDTH * (WIDTH - 1)) as f64;
        let log_deviation = (weight * variance.sqrt()).max(f64::MIN_POSITIVE).ln() - self.lowest;
        let of_first = self.sectors.traces(self.sector, &first, -self.lowest).times(weight);
        Ok(Pilot { heaviest, of_heaviest, of_first, log_deviation })
    }

    /// The traces from the pilot's blocks and more, with at least so many random `vectors` in all.
    pub fn sampled_traces(&self, pilot: Pilot, vectors: usize, watch: &Watch) -> Result<Traces> {
        let more =
            self.traces_of_each(vectors / WIDTH, |index| self.signs_without(&pilot.heaviest, 2 + index), watch)?;
        let more = more.into_iter().map(|traces| traces.times(self.weight_of_a_row()));
        let blocks: Vec<Traces> = more.chain([pilot.of_first]).collect();
        let count = WIDTH * blocks.len();
        Ok(Traces::sum(vec![pilot.of_heaviest, Traces::sum(blocks).times(1.0 / count as f64)]))
    }
}

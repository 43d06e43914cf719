//! The certificate in SIMD for qubits, with no eigenproblems.
//!
//! A Hermitian 2 x 2 matrix is a multiple of the identity plus a vector's product with the Pauli matrices, so its
//! functions have closed forms. The exponential of a 4 x 4 matrix is found by scaling and squaring.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::Certificate;
use super::lanes::{self, Gaps, Sums};
use crate::engine::{Form, Problem, SlotArray, State, residuals};
use crate::monitor::Monitor;
use crate::simd::{Doubles, WIDTH, exp, ln, with_simd};

/// Each squaring doubles the rounding error, so with larger costs the eigenproblems are more accurate.
const LARGEST_COST: f64 = 100.0;
/// The series of the exponential has this many terms, for matrices up to this norm.
const TERMS: usize = 12;
const LARGEST_NORM: f64 = 0.25;
const MOST_SQUARINGS: i32 = 64;
/// Two logarithms that are closer than this have a divergence that would cancel. It is then half of the sum of the
/// divergences both ways, to within this fraction.
const CLOSE: f64 = 2e-5;

pub(super) fn suits(problem: &Problem) -> bool {
    problem.graph.values.common_length() == Some(4) && problem.scale <= LARGEST_COST
}

pub(super) fn certify(problem: &Problem, state: &State, monitor: &Monitor) -> Certificate {
    let of_edges = |edges: Range<usize>, members: &[u32], slots: &mut [[f64; 2]]| with_simd!(simd => edge_terms(simd, problem, state, edges, members, slots));
    let of_sites = |sites, sums: &[[f64; 2]]| with_simd!(simd => site_terms(simd, problem, state, sites, sums));
    lanes::certify(problem, 3, monitor, of_edges, of_sites)
}

/// The first `N` values of what `of_lane` gives for each lane.
#[inline(always)]
fn gather<'a, S: Simd, const N: usize>(simd: S, of_lane: impl Fn(usize) -> &'a [f64]) -> [Doubles<S>; N] {
    let mut rows = [[0.0; WIDTH]; N];
    for lane in 0..WIDTH {
        rows.iter_mut().zip(of_lane(lane)).for_each(|(row, &value)| row[lane] = value);
    }
    let mut gathered = [Doubles::splat(simd, 0.0); N];
    for (lanes, row) in gathered.iter_mut().zip(rows) {
        *lanes = row.simd_into(simd);
    }
    gathered
}

/// A traceless Hermitian 2 x 2 matrix: the real and imaginary parts of its upper right entry, and its first entry.
#[derive(Clone, Copy)]
struct Vector<S: Simd>([Doubles<S>; 3]);

impl<S: Simd> Vector<S> {
    #[inline(always)]
    fn of_packed([first, upper, lower, last]: [Doubles<S>; 4]) -> Self {
        Self([(upper + lower) * 0.5, (upper - lower) * 0.5, (first - last) * 0.5])
    }

    #[inline(always)]
    fn dot(self, other: Self) -> Doubles<S> {
        self.0[0] * other.0[0] + self.0[1] * other.0[1] + self.0[2] * other.0[2]
    }

    /// This plus a multiple of another.
    #[inline(always)]
    fn plus(self, multiple: f64, other: Self) -> Self {
        let ([a, b, c], [x, y, z]) = (self.0, other.0);
        Self([x.mul_add(multiple, a), y.mul_add(multiple, b), z.mul_add(multiple, c)])
    }

    #[inline(always)]
    fn times(self, factor: Doubles<S>) -> Self {
        Self([self.0[0] * factor, self.0[1] * factor, self.0[2] * factor])
    }
}

/// A qubit's density matrix, exp(log) over its trace.
#[derive(Clone, Copy)]
struct Qubit<S: Simd> {
    log: Vector<S>,
    log_trace: Doubles<S>,
    /// Its Bloch vector.
    mean: Vector<S>,
}

impl<S: Simd> Qubit<S> {
    #[inline(always)]
    fn of_log(log: Vector<S>) -> Self {
        let square = log.dot(log);
        let length = square.sqrt();
        let odds = exp(length * -2.0);
        let series = square.mul_add(square.mul_add(2.0 / 15.0, -1.0 / 3.0), 1.0);
        let tanh_over_length = length.simd_lt(2e-3).select(series, (-odds + 1.0) / ((odds + 1.0) * length));
        Self { log, log_trace: length + ln(odds + 1.0), mean: log.times(tanh_over_length) }
    }

    /// The qubit with these diagonal entries, which sum to 1, and this upper right one.
    #[inline(always)]
    fn of_entries([first, last]: [Doubles<S>; 2], [real, imaginary]: [Doubles<S>; 2]) -> Self {
        let mean = Vector([real * 2.0, imaginary * 2.0, first - last]);
        let square = mean.dot(mean);
        let length = square.sqrt();
        let common = (length + 1.0) * 0.5;
        // The determinant keeps a small eigenvalue's relative accuracy. Rounding can leave it just below 0.
        let rare = ((first * last - real * real - imaginary * imaginary) / common).abs() + 1e-300;
        let series = square.mul_add(square.mul_add(0.2, 1.0 / 3.0), 1.0);
        let atanh_over_length = length.simd_lt(2e-3).select(series, ln(common / rare) * 0.5 / length);
        Self { log: mean.times(atanh_over_length), log_trace: ln(common * rare) * -0.5, mean }
    }

    /// KL(this || other).
    #[inline(always)]
    fn divergence_from(self, other: Self) -> Doubles<S> {
        let step = other.log.plus(-1.0, self.log);
        let both_ways = other.mean.plus(-1.0, self.mean).dot(step);
        step.dot(step)
            .simd_lt(CLOSE * CLOSE)
            .select(both_ways * 0.5, other.log_trace - self.log_trace - self.mean.dot(step))
            .abs()
    }
}

/// A Hermitian 4 x 4 matrix.
#[derive(Clone, Copy)]
struct Matrix<S: Simd> {
    real: [[Doubles<S>; 4]; 4],
    imaginary: [[Doubles<S>; 4]; 4],
}

impl<S: Simd> Matrix<S> {
    #[inline(always)]
    fn of_packed(packed: [Doubles<S>; 16]) -> Self {
        let mut matrix = Self { real: [[packed[0]; 4]; 4], imaginary: [[packed[0]; 4]; 4] };
        for at in 0..16 {
            let (row, column) = (at / 4, at % 4);
            matrix.real[row][column] = (packed[at] + packed[4 * column + row]) * 0.5;
            matrix.imaginary[row][column] = (packed[at] - packed[4 * column + row]) * 0.5;
        }
        matrix
    }

    #[inline(always)]
    fn entries(&mut self) -> impl Iterator<Item = &mut Doubles<S>> {
        self.real.as_flattened_mut().iter_mut().chain(self.imaginary.as_flattened_mut())
    }

    #[inline(always)]
    fn scale(&mut self, factor: Doubles<S>) {
        for entry in self.entries() {
            *entry *= factor;
        }
    }

    #[inline(always)]
    fn minus(mut self, mut other: Self) -> Self {
        for (entry, other) in self.entries().zip(other.entries()) {
            *entry -= *other;
        }
        self
    }

    /// The trace of the product with another.
    #[inline(always)]
    fn dot(&self, other: &Self) -> Doubles<S> {
        let mut sum = Doubles::splat(self.real[0][0].simd, 0.0);
        for at in 0..16 {
            let (row, column) = (at / 4, at % 4);
            sum += self.real[row][column] * other.real[row][column]
                + self.imaginary[row][column] * other.imaginary[row][column];
        }
        sum
    }

    /// -α C + the first input ⊗ I + I ⊗ the second, where this is C.
    #[inline(always)]
    fn log_joint(mut self, alpha: f64, inputs: [Vector<S>; 2]) -> Self {
        self.scale(Doubles::splat(self.real[0][0].simd, -alpha));
        for (Vector([real, imaginary, diagonal]), pairs) in inputs.into_iter().zip(TRACED) {
            for [up, down] in pairs {
                self.real[up][up] += diagonal;
                self.real[down][down] -= diagonal;
                self.real[up][down] += real;
                self.real[down][up] += real;
                self.imaginary[up][down] += imaginary;
                self.imaginary[down][up] -= imaginary;
            }
        }
        self
    }

    /// The product with a matrix that commutes with this one, times `factor`, plus a multiple of the identity.
    #[inline(always)]
    fn product(&self, other: &Self, factor: Doubles<S>, identity: f64) -> Self {
        let mut product = *self;
        for row in 0..4 {
            for column in row..4 {
                let mut real = Doubles::splat(factor.simd, 0.0);
                let mut imaginary = real;
                for inner in 0..4 {
                    let (a, b) = (self.real[row][inner], self.imaginary[row][inner]);
                    let (c, d) = (other.real[column][inner], other.imaginary[column][inner]);
                    real = a.mul_add(c, b.mul_add(d, real));
                    imaginary = b.mul_add(c, (-a).mul_add(d, imaginary));
                }
                let is_diagonal = f64::from(row == column);
                product.real[row][column] = real.mul_add(factor, identity * is_diagonal);
                product.real[column][row] = product.real[row][column];
                product.imaginary[row][column] = imaginary * factor * (1.0 - is_diagonal);
                product.imaginary[column][row] = -product.imaginary[row][column];
            }
        }
        product
    }

    #[inline(always)]
    fn trace(&self) -> Doubles<S> {
        self.real[0][0] + self.real[1][1] + self.real[2][2] + self.real[3][3]
    }

    /// The exponential over its trace, and the logarithm of that trace.
    #[inline(never)]
    fn exponential(&self, simd: S) -> (Self, Doubles<S>) {
        simd.vectorize(
            #[inline(always)]
            || {
                let one = Doubles::splat(simd, 1.0);
                let norm = self.dot(self).reduce_max().sqrt();
                let squarings = ((norm / LARGEST_NORM).log2().ceil() as i32).clamp(0, MOST_SQUARINGS);
                let mut power = self.product(self, one * 0.0, 1.0);
                for term in (1..=TERMS).rev() {
                    power = power.product(self, one * (0.5f64.powi(squarings) / term as f64), 1.0);
                }
                let mut log_trace = ln(power.trace());
                for _ in 0..squarings {
                    power = power.product(&power, one / (power.trace() * power.trace()), 0.0);
                    log_trace = log_trace * 2.0 + ln(power.trace());
                }
                power.scale(one / power.trace());
                (power, log_trace)
            },
        )
    }

    /// The partial trace of a density matrix that leaves the site at `place`.
    #[inline(always)]
    fn marginal(&self, place: usize) -> Qubit<S> {
        let [[a, b], [c, d]] = TRACED[place];
        let (real, imaginary) = (&self.real, &self.imaginary);
        let diagonal = [real[a][a] + real[c][c], real[b][b] + real[d][d]];
        Qubit::of_entries(diagonal, [real[a][b] + real[c][d], imaginary[a][b] + imaginary[c][d]])
    }
}

/// For each site of a pair, the pairs of basis states that differ only in that site.
const TRACED: [[[usize; 2]; 2]; 2] = [[[0, 2], [1, 3]], [[0, 1], [2, 3]]];

/// Both slots' vectors of each lane's edge.
#[inline(always)]
fn slot_vectors<S: Simd>(simd: S, values: &[f64], edges: &[usize; WIDTH]) -> [Vector<S>; 2] {
    let [a, b, c, d, e, f, g, h] = gather(simd, |lane| &values[8 * edges[lane]..]);
    [Vector::of_packed([a, b, c, d]), Vector::of_packed([e, f, g, h])]
}

/// The edges' terms. This also sets the vectors of each slot's multiplier and message.
#[inline(always)]
fn edge_terms<S: Simd>(
    simd: S,
    problem: &Problem,
    state: &State,
    edges: Range<usize>,
    members: &[u32],
    slots: &mut [[f64; 2]],
) -> Certificate {
    let read = |field| state.read(problem, field, Form::Full, edges.clone());
    let all_multipliers = read(SlotArray::Multipliers);
    let all_potentials = state.has_potentials().then(|| read(SlotArray::Potentials));
    let mut sums = Sums::zero(simd);
    for (first, slots) in (0..).step_by(WIDTH).zip(slots.as_chunks_mut::<6>().0.chunks_mut(WIDTH)) {
        // Lanes beyond the last edge repeat it.
        let own: [usize; WIDTH] = std::array::from_fn(|lane| first + lane.min(slots.len() - 1));
        let costs = Matrix::of_packed(gather(simd, |lane| problem.tables.quantum_term(edges.start + own[lane])));
        let multipliers = slot_vectors(simd, &all_multipliers, &own);
        let log_implied = costs.log_joint(1.0, multipliers);
        let (implied, log_total) = log_implied.exponential(simd);
        let mut terms = Sums::zero(simd);
        terms.log_z = log_total;
        let (mut log_held, mut held, mut log_total_held) = (log_implied, implied, log_total);
        if let Some(all) = &all_potentials {
            log_held = costs.log_joint(state.alpha, slot_vectors(simd, all, &own));
            (held, log_total_held) = log_held.exponential(simd);
            let step = log_implied.minus(log_held);
            let both_ways = implied.minus(held).dot(&step);
            let one_way = log_total - log_total_held - held.dot(&step);
            terms.dual = step.dot(&step).simd_lt(CLOSE * CLOSE).select(both_ways * 0.5, one_way).abs();
        }
        terms.energy = held.dot(&costs);
        terms.entropy = log_total_held - held.dot(&log_held);
        for (place, multiplier) in multipliers.into_iter().enumerate() {
            let log_belief = gather(simd, |lane| &state.log_beliefs[4 * members[2 * own[lane] + place] as usize..]);
            let belief = Qubit::of_log(Vector::of_packed(log_belief));
            terms.primal += belief.divergence_from(held.marginal(place));
            terms.log_z -= belief.mean.dot(multiplier);
            let message = implied.marginal(place).log.plus(-1.0, multiplier);
            for (lane, out) in slots.iter_mut().enumerate() {
                (0..3).for_each(|axis| out[3 * place + axis] = [multiplier.0[axis][lane], message.0[axis][lane]]);
            }
        }
        sums.add(terms, slots.len());
    }
    sums.total(residuals::largest_in_size(&all_multipliers))
}

#[inline(always)]
fn site_terms<S: Simd>(
    simd: S,
    problem: &Problem,
    state: &State,
    sites: Range<usize>,
    slot_sums: &[[f64; 2]],
) -> Certificate {
    let degrees: Vec<f64> = problem.graph.degrees_of(sites.clone()).into_iter().map(f64::from).collect();
    let mut sums = Sums::zero(simd);
    let mut gaps = Gaps::zero(simd);
    for first in (0..sites.len()).step_by(WIDTH) {
        let own = |lane: usize| (first + lane).min(sites.len() - 1);
        let [degree] = gather(simd, |lane| &degrees[own(lane)..]);
        let packed_costs = gather(simd, |lane| problem.unary_of(sites.start + own(lane)));
        let costs = Vector::of_packed(packed_costs);
        let belief =
            Qubit::of_log(Vector::of_packed(gather(simd, |lane| &state.log_beliefs[4 * (sites.start + own(lane))..])));
        let [a, x, b, y, c, z] = gather(simd, |lane| slot_sums[3 * own(lane)..].as_flattened());
        let stress = costs.plus(1.0, Vector([a, b, c]));

        // A leaf's stress must be constant, which the divergence from norm(log q - stress) tests.
        let others = degree - 1.0;
        let one = Doubles::splat(simd, 1.0);
        let is_leaf = others.simd_eq(0.0);
        let of_stress = stress.times(is_leaf.select(-one, one / others));
        let target = of_stress.plus(1.0, belief.log.times(is_leaf.select(one, one * 0.0)));
        let mut terms = Sums::zero(simd);
        terms.dual = belief.divergence_from(Qubit::of_log(target));
        terms.energy = (packed_costs[0] + packed_costs[3]) * 0.5 + belief.mean.dot(costs);
        terms.entropy = others * (belief.mean.dot(belief.log) - belief.log_trace);
        terms.log_z = terms.entropy - terms.energy;
        sums.add(terms, sites.len() - first);
        let Vector([x, y, z]) = Qubit::of_log(Vector([x, y, z]).plus(-1.0, costs)).mean.plus(-1.0, belief.mean);
        gaps.add((x * x + y * y).sqrt().max(z.abs()) * 0.5, degree);
    }
    gaps.beside(sums)
}

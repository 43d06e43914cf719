//! Hermitian matrices, packed as the real matrix Re H + Im H.
//!
//! Packing is linear and keeps the inner product, so sums of matrices and trace(A B) work on
//! packed values just as they do on classical vectors.

use faer::{Mat, Side};
use num_complex::Complex64;

use crate::math;

pub(crate) fn side(packed: &[f64]) -> usize {
    packed.len().isqrt()
}

pub(crate) fn pack(entry: Complex64) -> f64 {
    entry.re + entry.im
}

pub(crate) fn entry(packed: &[f64], side: usize, row: usize, column: usize) -> Complex64 {
    let upper = packed[row * side + column];
    let lower = packed[column * side + row];
    Complex64::new(upper + lower, upper - lower) / 2.0
}

/// The entries, row by row.
pub(crate) fn unpack(packed: &[f64]) -> impl Iterator<Item = Complex64> {
    let side = side(packed);
    (0..packed.len()).map(move |at| entry(packed, side, at / side, at % side))
}

/// Adds `multiple` times the identity.
pub(crate) fn shift(packed: &mut [f64], multiple: f64) {
    let side = side(packed);
    packed.iter_mut().step_by(side + 1).for_each(|value| *value += multiple);
}

/// The matrix without its multiple of the identity.
pub(crate) fn traceless(packed: &[f64]) -> Vec<f64> {
    let side = side(packed);
    let mut rest = packed.to_vec();
    shift(&mut rest, -packed.iter().step_by(side + 1).sum::<f64>() / side as f64);
    rest
}

/// `first` ⊗ `second`.
pub(crate) fn kronecker_product(first: &[f64], second: &[f64]) -> Vec<f64> {
    let r = side(first);
    let product =
        |row: usize, column: usize| entry(first, r, row / r, column / r) * entry(second, r, row % r, column % r);
    (0..r.pow(4)).map(|at| pack(product(at / (r * r), at % (r * r)))).collect()
}

/// A two-site matrix with its sites exchanged.
pub(crate) fn swapped(pair: &[f64]) -> Vec<f64> {
    let joint = side(pair);
    let r = joint.isqrt();
    let order: smallvec::SmallVec<[usize; 16]> = (0..r).flat_map(|first| (first..joint).step_by(r)).collect();
    order.iter().flat_map(|row| order.iter().map(move |column| pair[row * joint + column])).collect()
}

/// Adds `first` ⊗ I + I ⊗ `second` to a two-site matrix.
pub(crate) fn add_kronecker_sum(pair: &mut [f64], first: &[f64], second: &[f64]) {
    for_each_traced(side(first), |at, [in_first, in_second]| {
        pair[in_first] += first[at];
        pair[in_second] += second[at];
    });
}

/// The partial traces of a two-site matrix: the first site's, then the second's.
pub(crate) fn partial_traces(pair: &[f64]) -> [Vec<f64>; 2] {
    let mut traces = [vec![0.0; side(pair)], vec![0.0; side(pair)]];
    for_each_traced(side(pair).isqrt(), |at, [in_first, in_second]| {
        traces[0][at] += pair[in_first];
        traces[1][at] += pair[in_second];
    });
    traces
}

/// Pairs each entry of a one-site matrix with its places in A ⊗ I and in I ⊗ A.
fn for_each_traced(r: usize, mut visit: impl FnMut(usize, [usize; 2])) {
    let at = |row: usize, column: usize| row * r * r + column;
    for row in 0..r {
        for column in 0..r {
            for other in 0..r {
                visit(
                    row * r + column,
                    [at(row * r + other, column * r + other), at(other * r + row, other * r + column)],
                );
            }
        }
    }
}

/// Eigenvalues in rising order, and their eigenvectors as columns.
pub(crate) struct Spectrum {
    pub values: Vec<f64>,
    pub vectors: Mat<Complex64>,
}

impl Spectrum {
    /// A matrix that is not finite gets NaN eigenvalues, which the driver reports as divergence.
    pub fn of(packed: &[f64]) -> Self {
        let side = side(packed);
        let matrix = Mat::from_fn(side, side, |row, column| entry(packed, side, row, column));
        let finite = packed.iter().all(|value| value.abs() < 1e150);
        match finite.then(|| matrix.self_adjoint_eigen(Side::Lower)) {
            Some(Ok(eigen)) => {
                Self { values: (0..side).map(|k| eigen.S()[k].re).collect(), vectors: eigen.U().to_owned() }
            }
            _ => Self { values: vec![f64::NAN; side], vectors: Mat::identity(side, side) },
        }
    }

    /// The spectrum of `packed` - log(trace(exp `packed`)) I.
    pub fn normalised(packed: &[f64]) -> Self {
        let mut spectrum = Self::of(packed);
        math::normalise(&mut spectrum.values);
        spectrum
    }

    /// The packed matrix with `function` applied to each eigenvalue.
    pub fn map(&self, function: impl Fn(f64) -> f64) -> Vec<f64> {
        let side = self.values.len();
        let mut packed = vec![0.0; side * side];
        for (k, &value) in self.values.iter().enumerate() {
            let weight = function(value);
            let vector = self.vectors.col_as_slice(k);
            for (row, left) in packed.chunks_exact_mut(side).zip(vector) {
                for (sum, right) in row.iter_mut().zip(vector) {
                    *sum += weight * pack(left * right.conj());
                }
            }
        }
        packed
    }

    /// KL(exp self || exp other), as a sum of terms that cannot be negative.
    pub fn divergence(&self, other: &Self) -> f64 {
        let mut sum = 0.0;
        for (a, &log_p) in self.values.iter().enumerate() {
            for (b, &log_q) in other.values.iter().enumerate() {
                let pairs = self.vectors.col_as_slice(a).iter().zip(other.vectors.col_as_slice(b));
                let overlap: Complex64 = pairs.map(|(x, y)| x.conj() * y).sum();
                sum += overlap.norm_sqr() * math::divergence_term(log_p, log_q);
            }
        }
        sum
    }
}

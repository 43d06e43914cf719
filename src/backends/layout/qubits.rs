//! Qubit operators for the f32 kernels.

use crate::hermitian;

/// The coefficients of X, Y and Z in each packed 2 x 2 matrix, padded to four. The trace never matters.
pub(crate) fn to_bloch(packed: &[f64]) -> Vec<f32> {
    let vector = |&[up, upper, lower, down]: &[f64; 4]| {
        [lower + upper, lower - upper, up - down, 0.0].map(|twice| (twice / 2.0) as f32)
    };
    packed.as_chunks().0.iter().flat_map(vector).collect()
}

pub(crate) fn from_bloch(vectors: &[f32]) -> Vec<f64> {
    let packed = |vector: &[f32; 4]| {
        let [x, y, z, _] = vector.map(f64::from);
        [z, x - y, x + y, -z]
    };
    vectors.as_chunks().0.iter().flat_map(packed).collect()
}

/// A two-qubit term less its trace: real parts on and above the diagonal, and their imaginary parts mirrored below it.
pub(crate) fn split_term(packed: &[f64]) -> [f32; 16] {
    let mean = packed.iter().step_by(5).sum::<f64>() / 4.0;
    std::array::from_fn(|at| {
        let row = at / 4;
        let column = at % 4;
        let entry = hermitian::entry(packed, 4, row.min(column), row.max(column));
        (if row > column { entry.im } else { entry.re - f64::from(row == column) * mean }) as f32
    })
}

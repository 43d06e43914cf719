//! The limits on a model, and the checks that every way of making one shares.

use num_complex::Complex64;

use crate::error::{Result, fail};
use crate::hermitian;

/// The most variables, and the most slots, that a model may have.
pub(crate) const MAX_COUNT: usize = (1 << 31) - 1;
pub(crate) const MAX_STATES: usize = 1 << 24;
pub(crate) const MAX_SCOPE: usize = 62;
const MAX_GATE_SCOPE: usize = 1 << 16;
const MAX_JOINT_STATES: u64 = 1 << 62;
/// Keeps sums of costs finite.
pub(crate) const MAX_COST: f64 = 1e100;

pub(crate) fn count(count: usize, what: &str) -> Result<()> {
    if count > MAX_COUNT {
        fail!(Input, "{count} {what} are over the limit of {MAX_COUNT}");
    }
    Ok(())
}

/// Checks a quantum site's dimension, and returns the number of values in its matrix.
pub(crate) fn dimension(dimension: usize) -> Result<usize> {
    const MAX_DIMENSION: usize = 64;
    if !(1..=MAX_DIMENSION).contains(&dimension) {
        fail!(Input, "a site cannot have dimension {dimension}: the limits are 1 and {MAX_DIMENSION}");
    }
    Ok(dimension * dimension)
}

pub(crate) fn states(states: usize) -> Result<()> {
    if !(1..=MAX_STATES).contains(&states) {
        fail!(Input, "a variable cannot have {states} states: the limits are 1 and {MAX_STATES}");
    }
    Ok(())
}

pub(crate) fn scope_size(size: usize) -> Result<()> {
    if size > MAX_SCOPE {
        fail!(Input, "a scope of {size} variables is over the limit of {MAX_SCOPE}");
    }
    Ok(())
}

pub(crate) fn variable(variable: usize, variables: usize) -> Result<()> {
    if variable >= variables {
        fail!(Input, "variable {variable} is out of range: the model has {variables}, numbered from 0");
    }
    Ok(())
}

pub(crate) fn scope(scope: &[usize], variables: usize) -> Result<()> {
    scope_size(scope.len())?;
    for (place, &member) in scope.iter().enumerate() {
        variable(member, variables)?;
        if scope[..place].contains(&member) {
            fail!(Input, "variable {member} is repeated in one scope");
        }
    }
    Ok(())
}

pub(crate) fn gate_scope(scope: &[usize], variables: usize) -> Result<()> {
    if scope.len() > MAX_GATE_SCOPE {
        fail!(Input, "a scope of {} variables is over the limit of {MAX_GATE_SCOPE}", scope.len());
    }
    let mut sorted = scope.to_vec();
    sorted.sort_unstable();
    if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
        fail!(Input, "variable {} is repeated in one scope", pair[0]);
    }
    sorted.last().map_or(Ok(()), |&last| variable(last, variables))
}

/// The number of joint states of a table of this shape.
pub(crate) fn table_size(shape: &[usize]) -> Result<u64> {
    let size = shape.iter().try_fold(1u64, |size, &count| size.checked_mul(count as u64));
    match size {
        Some(size) if size <= MAX_JOINT_STATES => Ok(size),
        _ => fail!(Input, "a table over {} variables is over the limit of 2^62 joint states", shape.len()),
    }
}

pub(crate) fn costs(costs: &[f64]) -> Result<()> {
    match costs.iter().position(|&cost| !(cost.abs() <= MAX_COST || cost == f64::INFINITY)) {
        Some(at) => {
            fail!(Input, "entry {at} is {:?}; a cost is a number within ±{MAX_COST:e}, or +inf to forbid", costs[at])
        }
        None => Ok(()),
    }
}

/// Packs a `side` x `side` matrix, given row by row, if it is Hermitian to single precision.
pub(crate) fn hermitian(entries: &[Complex64], side: usize) -> Result<Vec<f64>> {
    if entries.len() != side * side {
        fail!(Input, "expected a {side} x {side} matrix, found {} entries", entries.len());
    }
    if let Some(at) = entries.iter().position(|entry| !(entry.re.abs() <= MAX_COST && entry.im.abs() <= MAX_COST)) {
        fail!(Input, "entry ({}, {}) is {}; a quantum term must be finite", at / side, at % side, entries[at]);
    }
    let size = entries.iter().fold(0.0f64, |size, entry| size.max(entry.l1_norm()));
    let packed = entries.iter().enumerate().map(|(at, &entry)| {
        let row = at / side;
        let column = at % side;
        let mirror = entries[column * side + row];
        if (entry - mirror.conj()).l1_norm() > 1e-6 * size {
            fail!(Input, "not Hermitian: entry ({row}, {column}) is {entry}, and entry ({column}, {row}) is {mirror}");
        }
        Ok(hermitian::pack(entry + mirror.conj()) / 2.0)
    });
    packed.collect()
}

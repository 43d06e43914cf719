//! Building a model of qubits from Pauli terms.

use std::collections::HashMap;

use num_complex::Complex64;

use super::{Draft, Kind, Model, Table, validate};
use crate::error::{Result, fail};
use crate::{hermitian, memory};

/// A Pauli matrix. State 0 has Z = +1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pauli {
    /// [[0, 1], [1, 0]]
    X,
    /// [[0, -i], [i, 0]]
    Y,
    /// [[1, 0], [0, -1]]
    Z,
}

impl Pauli {
    pub(crate) const ALL: [Self; 3] = [Self::X, Self::Y, Self::Z];

    fn entry(self, row: usize, column: usize) -> Complex64 {
        let zero = Complex64::ZERO;
        let one = Complex64::ONE;
        let i = Complex64::I;
        let matrix = match self {
            Self::X => [[zero, one], [one, zero]],
            Self::Y => [[zero, -i], [i, zero]],
            Self::Z => [[one, zero], [zero, -one]],
        };
        matrix[row][column]
    }

    pub(crate) fn packed(self) -> [f64; 4] {
        std::array::from_fn(|at| hermitian::pack(self.entry(at / 2, at % 2)))
    }

    /// `self` ⊗ `second`.
    pub(crate) fn packed_with(self, second: Self) -> [f64; 16] {
        std::array::from_fn(|at| {
            let row = at / 4;
            let column = at % 4;
            hermitian::pack(self.entry(row / 2, column / 2) * second.entry(row % 2, column % 2))
        })
    }
}

/// The sum of weighted matrices.
pub(crate) fn weighted_sum<const N: usize>(terms: &[(f64, [f64; N])]) -> [f64; N] {
    std::array::from_fn(|at| terms.iter().map(|(weight, matrix)| weight * matrix[at]).sum())
}

/// Builds a quantum [`Model`] as a sum of one- and two-qubit Pauli terms.
///
/// ```
/// use bethe::{Pauli, PauliBuilder};
///
/// let mut builder = PauliBuilder::new(2)?;
/// builder.add_field(0.5, 0, Pauli::X)?;
/// builder.add_coupling(-1.0, (0, Pauli::Z), (1, Pauli::Z))?;
/// assert!(builder.build().is_quantum());
/// # Ok::<(), bethe::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct PauliBuilder {
    fields: Vec<[f64; 4]>,
    edges: Vec<([u32; 2], [f64; 16])>,
    edge_numbers: HashMap<[usize; 2], usize>,
}

impl PauliBuilder {
    /// A model of this many qubits, with no terms yet.
    ///
    /// # Errors
    /// If there are more sites than the limit or the memory allows.
    pub fn new(sites: usize) -> Result<Self> {
        validate::count(sites, "sites")?;
        memory::require(64.0 * sites as f64, "the model")?;
        Ok(Self { fields: vec![[0.0; 4]; sites], edges: Vec::new(), edge_numbers: HashMap::new() })
    }

    /// Adds `weight` times a Pauli matrix on one site.
    ///
    /// # Errors
    /// If the site is out of range, or the weight is not finite.
    pub fn add_field(&mut self, weight: f64, site: usize, pauli: Pauli) -> Result<()> {
        self.check(weight, &[site])?;
        self.fields[site] = weighted_sum(&[(1.0, self.fields[site]), (weight, pauli.packed())]);
        Ok(())
    }

    /// Adds `weight` times a product of Pauli matrices on two sites. Terms on the same pair share
    /// an edge, which has the lower site first.
    ///
    /// # Errors
    /// If a site is out of range, the two are the same, or the weight is not finite.
    pub fn add_coupling(&mut self, weight: f64, first: (usize, Pauli), second: (usize, Pauli)) -> Result<()> {
        self.check(weight, &[first.0, second.0])?;
        let (first, second) = if first.0 < second.0 { (first, second) } else { (second, first) };
        let edge = *self.edge_numbers.entry([first.0, second.0]).or_insert(self.edges.len());
        if edge == self.edges.len() {
            self.edges.push(([first.0 as u32, second.0 as u32], [0.0; 16]));
        }
        self.edges[edge].1 = weighted_sum(&[(1.0, self.edges[edge].1), (weight, first.1.packed_with(second.1))]);
        Ok(())
    }

    /// The finished model.
    pub fn build(self) -> Model {
        let mut draft = Draft::default();
        for field in self.fields {
            draft.add_variable(field);
        }
        for (ends, term) in &self.edges {
            draft.add(ends, Table::dense(term));
        }
        Model::new(draft.finish(Kind::Quantum))
    }

    fn check(&self, weight: f64, sites: &[usize]) -> Result<()> {
        if !weight.is_finite() {
            fail!(Input, "the term on sites {sites:?} has weight {weight}, which is not finite");
        }
        validate::scope(sites, self.fields.len())
    }
}

//! The cases of a batch, and its solutions, with no Python object for each.

use std::sync::Arc;

use bethe::{Evidence, Status};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;

use crate::evidence::Known;
use crate::model::{Costs, named};
use crate::solution::Solution;

/// Each array is a row for each case.
#[derive(FromPyObject)]
pub struct Cases<'py> {
    count: usize,
    unary: Option<Costs<'py>>,
    pairwise: Option<Costs<'py>>,
    weights: Option<Costs<'py>>,
    /// Each variable's state, or -1.
    observed: Option<PyReadonlyArray1<'py, i64>>,
    /// Empty if no case has any.
    known: Vec<Known>,
}

impl Cases<'_> {
    pub fn of(self, model: &bethe::Model) -> PyResult<Vec<(bethe::Model, Evidence)>> {
        type Change = fn(&bethe::Model, Vec<f64>) -> bethe::Result<bethe::Model>;
        let changes: [(_, Change); 3] = [
            (&self.unary, bethe::Model::with_unary),
            (&self.pairwise, bethe::Model::with_pairwise),
            (&self.weights, bethe::Model::with_weights),
        ];
        let mut known = self.known.into_iter();
        let case = |number: usize| {
            let mut own = model.clone();
            for (rows, change) in changes {
                if let Some(rows) = rows {
                    own = change(&own, row(rows.as_slice()?, self.count, number).to_vec())
                        .map_err(named("cases", number))?;
                }
            }
            let mut evidence = known.next().map_or(Ok(Evidence::new()), |known| known.of(model))?;
            if let Some(observed) = &self.observed {
                for (variable, &state) in
                    row(observed.as_slice()?, self.count, number).iter().enumerate().filter(|(_, state)| **state >= 0)
                {
                    evidence =
                        evidence.observe(model.labels().map_or(variable, |labels| labels[variable]), state as usize);
                }
            }
            Ok((own, evidence))
        };
        (0..self.count).map(case).collect()
    }
}

fn row<T>(rows: &[T], count: usize, number: usize) -> &[T] {
    let length = rows.len() / count;
    &rows[number * length..][..length]
}

#[pyclass(frozen, module = "bethe._native")]
pub struct Batch(pub Vec<Arc<bethe::Solution>>);

impl Batch {
    /// A row of `length` for each solution. What `fill` leaves is 0.
    fn stacked<'py>(
        &self,
        py: Python<'py>,
        length: usize,
        fill: impl Fn(&bethe::Solution, &mut [f64]) + Sync,
    ) -> Bound<'py, PyArray1<f64>> {
        let mut rows = vec![0.0; self.0.len() * length];
        py.detach(|| self.0.iter().zip(rows.chunks_mut(length.max(1))).for_each(|(solution, row)| fill(solution, row)));
        PyArray1::from_vec(py, rows)
    }
}

#[pymethods]
impl Batch {
    #[new]
    fn new(solutions: Vec<PyRef<Solution>>) -> Self {
        Self(solutions.iter().map(|solution| solution.0.clone()).collect())
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn __getitem__(&self, number: usize) -> PyResult<Solution> {
        self.0.get(number).cloned().map(Solution).ok_or_else(|| PyIndexError::new_err("the batch has no such case"))
    }

    /// The words, and each case's place among them.
    fn statuses<'py>(&self, py: Python<'py>) -> (&'static [&'static str], Bound<'py, PyArray1<u8>>) {
        (Status::NAMES, PyArray1::from_iter(py, self.0.iter().map(|solution| solution.status() as u8)))
    }

    /// The cases that did not succeed, or have a warning.
    fn doubtful(&self) -> Vec<usize> {
        let is_fine = |solution: &bethe::Solution| {
            matches!(solution.status(), Status::Converged | Status::Feasible) && solution.warnings().is_empty()
        };
        (0..self.0.len()).filter(|&number| !is_fine(&self.0[number])).collect()
    }

    /// The iterations, ln Z, the free energy, both residuals and the message gap.
    fn figures<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.stacked(py, 6, |solution, row| {
            row[..3].copy_from_slice(&[solution.iterations() as f64, solution.log_z(), solution.free_energy()]);
            let certified = [solution.primal_residual(), solution.dual_residual(), solution.message_gap()];
            row[3..].copy_from_slice(&certified.map(|figure| figure.unwrap_or(f64::NAN)));
        })
    }

    fn marginals<'py>(&self, py: Python<'py>, length: usize) -> Bound<'py, PyArray1<f64>> {
        self.stacked(py, length, |solution, row| {
            row[..solution.marginals().len()].copy_from_slice(solution.marginals())
        })
    }

    /// A row of `length` for each case, with the beliefs of these factors one after another, or else with their sum.
    /// `None` if some case lacks them.
    fn factor_beliefs<'py>(
        &self,
        py: Python<'py>,
        factors: [usize; 2],
        length: usize,
        are_summed: bool,
    ) -> Option<Bound<'py, PyArray1<f64>>> {
        let lacks_them = |solution: &bethe::Solution| {
            factors[0] < factors[1] && !solution.marginals().is_empty() && solution.factor_belief(factors[0]).is_none()
        };
        let fill = |solution: &bethe::Solution, row: &mut [f64]| {
            let mut start = 0;
            for belief in (factors[0]..factors[1]).filter_map(|factor| solution.factor_belief(factor)) {
                row[start..].iter_mut().zip(&belief).for_each(|(out, belief)| *out += belief);
                start += if are_summed { 0 } else { belief.len() };
            }
        };
        (!self.0.iter().any(|solution| lacks_them(solution))).then(|| self.stacked(py, length, fill))
    }
}

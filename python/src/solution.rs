use std::path::PathBuf;
use std::sync::Arc;

use bethe::Complex64;
use bethe::internal::Snapshot;
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::exception;
use crate::model::Model;

#[pyclass(frozen, module = "bethe._native")]
pub struct Solution(pub Arc<bethe::Solution>);

impl From<bethe::Solution> for Solution {
    fn from(solution: bethe::Solution) -> Self {
        Self(solution.into())
    }
}

/// `count` lists joined into one array, or `None` if any is missing.
fn joined<T: numpy::Element + Send>(
    py: Python<'_>,
    count: usize,
    list: impl Fn(usize) -> Option<Vec<T>> + Sync,
) -> Option<Bound<'_, PyArray1<T>>> {
    let append = |mut all: Vec<T>, index| {
        all.extend(list(index)?);
        Some(all)
    };
    py.detach(|| (0..count).try_fold(Vec::new(), append)).map(|all| PyArray1::from_vec(py, all))
}

pub fn array_of_states<'py>(py: Python<'py>, states: &[usize]) -> Bound<'py, PyArray1<i64>> {
    PyArray1::from_iter(py, states.iter().map(|&state| state as i64))
}

#[pymethods]
impl Solution {
    #[staticmethod]
    fn from_snapshot(bytes: &[u8], model: &Model) -> PyResult<Self> {
        bethe::Solution::from_snapshot(bytes, Some(&model.0)).map(Self::from).map_err(exception)
    }

    fn snapshot(&self) -> PyResult<Vec<u8>> {
        self.0.to_snapshot().map_err(exception)
    }

    fn status(&self) -> &'static str {
        bethe::Status::NAMES[self.0.status() as usize]
    }

    /// Each warning's code, and its sentence.
    fn warning_notes(&self) -> Vec<(String, String)> {
        bethe::internal::warning_notes(&self.0).into_iter().map(|(code, note)| (code.to_string(), note)).collect()
    }

    fn checkpoint_error(&self) -> Option<String> {
        self.0.checkpoint_error().map(ToString::to_string)
    }

    fn json(&self) -> String {
        self.0.to_json()
    }

    fn marginals<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, self.0.marginals())
    }

    fn factor_beliefs<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArray1<f64>>>> {
        // Python spreads sparse tables out just as .json does.
        bethe::ResultFormat::Json.check_factor_beliefs_fit(self.0.model()).map_err(exception)?;
        Ok(joined(py, self.0.model().factors(), |factor| self.0.factor_belief(factor)))
    }

    fn marginal_errors<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, self.0.marginal_errors())
    }

    fn factor_belief_errors<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        // A factor that is too wide for beliefs has no errors either.
        let of_factor =
            |factor| self.0.factor_belief_errors(factor).or(self.0.factor_belief(factor).is_none().then(Vec::new));
        joined(py, self.0.model().factors(), of_factor).filter(|_| !self.0.marginal_errors().is_empty())
    }

    fn draws<'py>(&self, py: Python<'py>) -> (usize, Bound<'py, PyArray1<i32>>) {
        (self.0.draws().len(), PyArray1::from_iter(py, self.0.draws().flatten().map(|state| state as i32)))
    }

    fn factor_belief<'py>(&self, py: Python<'py>, factor: usize) -> Option<Bound<'py, PyArray1<f64>>> {
        self.0.factor_belief(factor).map(|belief| PyArray1::from_vec(py, belief))
    }

    fn density_matrices<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<Complex64>>> {
        joined(py, self.0.model().variables(), |site| self.0.density_matrix(site))
    }

    fn pair_density_matrices<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<Complex64>>> {
        joined(py, self.0.model().factors(), |edge| self.0.pair_density_matrix(edge))
    }

    fn joint_state<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<i64>>> {
        self.0.joint_state().map(|states| array_of_states(py, states))
    }

    fn positions(&self) -> Option<Vec<[f64; 2]>> {
        self.0.positions()
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).map_err(exception)
    }

    fn plot(&self, py: Python, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.plot(path)).map_err(exception)
    }
}

use bethe::internal::Snapshot;
use std::path::PathBuf;

use numpy::PyArray1;
use pyo3::prelude::*;

use crate::exception;
use crate::model::Model;
use crate::solution::array_of_states;

#[pyclass(frozen, module = "bethe._native")]
pub struct BestState(pub bethe::BestState);

#[pymethods]
impl BestState {
    #[staticmethod]
    fn from_snapshot(bytes: &[u8], model: &Model) -> PyResult<Self> {
        bethe::BestState::from_snapshot(bytes, Some(&model.0)).map(Self).map_err(exception)
    }

    fn snapshot(&self) -> PyResult<Vec<u8>> {
        self.0.to_snapshot().map_err(exception)
    }

    fn json(&self) -> String {
        self.0.to_json()
    }

    fn joint_state<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<i64>>> {
        self.0.states().map(|states| array_of_states(py, states))
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).map_err(exception)
    }

    fn plot(&self, py: Python, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.plot(path)).map_err(exception)
    }
}

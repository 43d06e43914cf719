//! The decoder, on packed rows.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard};

use bethe::{Monitor, internal};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::exception;
use crate::solver::{options_of, supervise_with};

#[pyclass(frozen, module = "bethe._native")]
pub struct Decoder(Mutex<bethe::Decoder>);

impl Decoder {
    fn made_by(py: Python, make: impl FnOnce() -> bethe::Result<bethe::Decoder> + Send) -> PyResult<Self> {
        py.detach(make).map(|decoder| Self(decoder.into())).map_err(exception)
    }

    fn lock(&self) -> PyResult<MutexGuard<'_, bethe::Decoder>> {
        self.0.try_lock().map_err(|_| PyRuntimeError::new_err("this decoder is busy; give each thread its own"))
    }
}

#[pymethods]
impl Decoder {
    #[staticmethod]
    fn load(
        py: Python,
        path: PathBuf,
        format: Option<&str>,
        priors: Option<Vec<f64>>,
        options: &Bound<PyDict>,
    ) -> PyResult<Self> {
        let format = format.map(|word| word.to_lowercase().parse()).transpose().map_err(exception)?;
        let options = options_of(py, options)?;
        Self::made_by(py, || internal::decoder_with_priors(&path, format, priors.as_deref(), &options))
    }

    #[staticmethod]
    fn of_error_model(py: Python, text: String, priors: Option<Vec<f64>>, options: &Bound<PyDict>) -> PyResult<Self> {
        let options = options_of(py, options)?;
        Self::made_by(py, || internal::decoder_of_error_model(text, priors.as_deref(), &options))
    }

    #[staticmethod]
    fn of_matrix(
        py: Python,
        checks: usize,
        columns: Vec<Vec<usize>>,
        priors: Vec<f64>,
        options: &Bound<PyDict>,
    ) -> PyResult<Self> {
        let options = options_of(py, options)?;
        Self::made_by(py, || bethe::Decoder::of_matrix(checks, &columns, &priors, &options))
    }

    /// The detectors, the outputs, the device and the notes.
    fn description(&self) -> PyResult<(usize, usize, String, Vec<String>)> {
        let decoder = self.lock()?;
        Ok((decoder.detectors(), decoder.outputs(), decoder.device().into(), decoder.notes().into()))
    }

    /// The packed predictions, and the shots that no errors can give.
    fn decode_batch<'py>(
        &self,
        py: Python<'py>,
        syndromes: PyReadonlyArray1<u8>,
    ) -> PyResult<(Bound<'py, PyArray1<u8>>, Vec<usize>)> {
        let syndromes = syndromes.as_slice()?;
        let decoder = &mut *self.lock()?;
        let predictions = supervise_with(py, None, |monitor: Monitor| {
            decoder.set_monitor(monitor);
            decoder.decode_batch(syndromes)
        })?;
        Ok((PyArray1::from_vec(py, predictions.rows), predictions.impossible))
    }
}

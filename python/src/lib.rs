//! The native part of the Python package. It takes flat arrays; `python/bethe/` gives them shapes and names.

mod batch;
mod best;
mod decoder;
mod evidence;
mod factors;
mod model;
mod solution;
mod solver;

use std::time::Duration;

use bethe::ErrorKind;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// How often the calling thread looks for Ctrl-C.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

fn exception(error: bethe::Error) -> PyErr {
    match error.kind() {
        ErrorKind::Io => PyOSError::new_err(error.to_string()),
        ErrorKind::Memory => PyMemoryError::new_err(error.to_string()),
        ErrorKind::Gpu => PyRuntimeError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

#[pyfunction]
fn adapters(py: Python) -> Vec<String> {
    py.detach(|| bethe::diagnostics::adapters().iter().map(ToString::to_string).collect())
}

/// Runs the `bethe` command, and returns its exit code.
#[pyfunction]
fn command(py: Python, arguments: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| bethe::command::main(&arguments))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    let words = [
        ("Status", bethe::Status::NAMES),
        ("Method", bethe::Method::NAMES),
        ("Kernels", bethe::Kernels::NAMES),
        ("Checks", bethe::Checks::NAMES),
        ("Start", bethe::Start::NAMES),
        ("WarningCode", bethe::Warning::NAMES),
        ("Format", bethe::ModelFormat::NAMES),
        ("NamedDevice", bethe::Device::NAMES),
    ];
    // A test holds the package's `Literal` types against these.
    module.add("WORDS", std::collections::HashMap::from(words))?;
    module.add_function(wrap_pyfunction!(adapters, module)?)?;
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_class::<model::Model>()?;
    module.add_class::<solver::Solver>()?;
    module.add_class::<batch::Batch>()?;
    module.add_class::<decoder::Decoder>()?;
    module.add_class::<best::BestState>()?;
    module.add_class::<solution::Solution>()
}

use bethe::internal::Snapshot;
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};

use bethe::{Band, Complex64, Monitor, Pauli, PauliBuilder};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::factors::Builder;
use crate::{SIGNAL_INTERVAL, exception};

pub type Costs<'py> = PyReadonlyArray1<'py, f64>;
type Matrices<'py> = PyReadonlyArray1<'py, Complex64>;
type Numbers<'py> = PyReadonlyArray1<'py, usize>;

#[pyclass(frozen, module = "bethe._native")]
pub struct Model(pub bethe::Model);

fn built(py: Python, build: impl FnOnce() -> bethe::Result<bethe::Model> + Send) -> PyResult<Model> {
    py.detach(build).map(Model).map_err(exception)
}

#[derive(FromPyObject)]
enum Reals<'py> {
    Single(PyReadonlyArray1<'py, f32>),
    Double(Costs<'py>),
}

#[derive(FromPyObject)]
enum Wiring<'py> {
    Edges(Numbers<'py>),
    /// Its sides, and whether it is periodic.
    Lattice(Vec<usize>, bool),
}

impl Wiring<'_> {
    fn spins<T>(self, py: Python, fields: Vec<T>, couplings: Vec<T>) -> PyResult<Model>
    where
        T: Copy + Into<f64> + Send + Sync + 'static,
    {
        match self {
            Self::Edges(edges) => {
                let edges = edges.as_slice()?.to_vec();
                built(py, || bethe::Model::spins(fields, edges.as_chunks().0, couplings))
            }
            Self::Lattice(sides, periodic) => {
                built(py, || bethe::Model::spin_lattice(&sides, periodic, fields, couplings))
            }
        }
    }
}

pub fn named(name: &str, index: usize) -> impl Fn(bethe::Error) -> PyErr {
    move |error| PyValueError::new_err(format!("{name}[{index}]: {error}"))
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(py: Python, source: PathBuf, format: Option<&str>) -> PyResult<Self> {
        let format = format.map(|word| word.to_lowercase().parse()).transpose().map_err(exception)?;
        let monitor = Monitor::new();
        let (sender, mut loaded) = mpsc::channel();
        let own_monitor = monitor.clone();
        std::thread::spawn(move || sender.send(bethe::Model::load_as(source, format, &own_monitor)).is_ok());
        loop {
            let loaded = &mut loaded;
            match py.detach(move || loaded.recv_timeout(SIGNAL_INTERVAL)) {
                Ok(model) => return model.map(Self).map_err(exception),
                Err(RecvTimeoutError::Timeout) => py.check_signals().inspect_err(|_| monitor.stop())?,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(PyRuntimeError::new_err("the reader's thread stopped"));
                }
            }
        }
    }

    #[staticmethod]
    fn pairwise(py: Python, states: usize, unary: Costs, edges: Numbers, pairwise: Costs) -> PyResult<Self> {
        let unary = unary.as_slice()?.to_vec();
        let edges = edges.as_slice()?.to_vec();
        let pairwise = pairwise.as_slice()?.to_vec();
        built(py, || bethe::Model::pairwise(states, unary, edges.as_chunks().0, pairwise))
    }

    #[staticmethod]
    fn lattice(
        py: Python,
        sides: Vec<usize>,
        periodic: bool,
        states: usize,
        unary: Costs,
        pairwise: Costs,
    ) -> PyResult<Self> {
        let unary = unary.as_slice()?.to_vec();
        let pairwise = pairwise.as_slice()?.to_vec();
        built(py, || bethe::Model::lattice(&sides, periodic, states, unary, pairwise))
    }

    #[staticmethod]
    fn lattice_edges(
        py: Python,
        sides: Vec<usize>,
        periodic: bool,
        neighbours: usize,
    ) -> PyResult<Bound<PyArray1<usize>>> {
        let edges = py.detach(|| bethe::Model::lattice_edges(&sides, periodic, neighbours)).map_err(exception)?;
        Ok(PyArray1::from_vec(py, edges.into_flattened()))
    }

    #[staticmethod]
    fn spins(py: Python, fields: Reals, couplings: Reals, wiring: Wiring) -> PyResult<Self> {
        match (fields, couplings) {
            (Reals::Single(fields), Reals::Single(couplings)) => {
                wiring.spins(py, fields.to_vec()?, couplings.to_vec()?)
            }
            (Reals::Double(fields), Reals::Double(couplings)) => {
                wiring.spins(py, fields.to_vec()?, couplings.to_vec()?)
            }
            _ => Err(PyValueError::new_err("fields and couplings must have one type")),
        }
    }

    #[staticmethod]
    fn quantum(py: Python, dimension: usize, unary: Matrices, edges: Numbers, pairwise: Matrices) -> PyResult<Self> {
        let unary = unary.as_slice()?.to_vec();
        let edges = edges.as_slice()?.to_vec();
        let pairwise = pairwise.as_slice()?.to_vec();
        built(py, || bethe::Model::quantum(dimension, &unary, edges.as_chunks().0, &pairwise))
    }

    #[staticmethod]
    fn from_factors(states: Vec<usize>, factors: Vec<(Vec<usize>, String, Costs)>) -> PyResult<Self> {
        let mut builder = Builder::default();
        for (index, &count) in states.iter().enumerate() {
            builder.model.add_variable(count).map_err(named("states", index))?;
        }
        for (index, (scope, kind, numbers)) in factors.iter().enumerate() {
            builder.add(&states, scope, kind, numbers.as_slice()?).map_err(named("factors", index))?;
        }
        Ok(Self(builder.model.build()))
    }

    #[staticmethod]
    fn banded(py: Python, states: usize, unary: Costs, wiring: Wiring, band: (f64, f64)) -> PyResult<Self> {
        let unary = unary.to_vec()?;
        let band = Band::truncated_linear(band.0, band.1);
        match wiring {
            Wiring::Edges(edges) => {
                let edges = edges.to_vec()?;
                built(py, || bethe::Model::banded(states, unary, edges.as_chunks().0, band))
            }
            Wiring::Lattice(sides, periodic) => {
                built(py, || bethe::Model::banded_lattice(&sides, periodic, states, unary, band))
            }
        }
    }

    #[staticmethod]
    fn from_snapshot(py: Python, bytes: &[u8]) -> PyResult<Self> {
        built(py, || bethe::Model::from_snapshot(bytes, None))
    }

    fn snapshot(&self, py: Python) -> PyResult<Vec<u8>> {
        py.detach(|| self.0.to_snapshot()).map_err(exception)
    }

    #[staticmethod]
    fn from_paulis(sites: usize, terms: Vec<(f64, String, Vec<usize>)>) -> PyResult<Self> {
        let mut builder = PauliBuilder::new(sites).map_err(exception)?;
        let pauli = |letter| "XYZ".find(letter).map(|at| [Pauli::X, Pauli::Y, Pauli::Z][at]);
        for (index, (weight, letters, on)) in terms.into_iter().enumerate() {
            let added = match (&letters.chars().map(pauli).collect::<Vec<_>>()[..], &on[..]) {
                (&[Some(only)], &[site]) => builder.add_field(weight, site, only),
                (&[Some(first), Some(second)], &[i, j]) => builder.add_coupling(weight, (i, first), (j, second)),
                _ => {
                    return Err(PyValueError::new_err(format!(
                        "terms[{index}]: expected one or two of X, Y and Z, with a site for each"
                    )));
                }
            };
            added.map_err(named("terms", index))?;
        }
        Ok(Self(builder.build()))
    }

    fn with_unary(&self, py: Python, unary: Costs) -> PyResult<Self> {
        let unary = unary.as_slice()?.to_vec();
        built(py, || self.0.with_unary(unary))
    }

    fn with_pairwise(&self, py: Python, pairwise: Costs) -> PyResult<Self> {
        let pairwise = pairwise.to_vec()?;
        built(py, || self.0.with_pairwise(pairwise))
    }

    fn with_weights(&self, py: Python, weights: Costs) -> PyResult<Self> {
        let weights = weights.as_slice()?.to_vec();
        built(py, || self.0.with_weights(weights))
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).map_err(exception)
    }

    fn factors(&self) -> usize {
        self.0.factors()
    }

    fn has_logical_factors(&self) -> bool {
        self.0.has_logical_factors()
    }

    fn is_quantum(&self) -> bool {
        self.0.is_quantum()
    }

    fn with_names(&self, variables: Vec<String>, states: Vec<Vec<String>>) -> PyResult<Self> {
        self.0.with_names(variables, states).map(Self).map_err(exception)
    }

    fn names(&self) -> Option<&[String]> {
        self.0.names()
    }

    fn state_names(&self, variable: usize) -> Option<&[String]> {
        self.0.state_names(variable)
    }

    /// For each case of a file, each variable's state or NaN.
    fn load_cases<'py>(&self, py: Python<'py>, path: PathBuf) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let model = &self.0;
        let cases = py.detach(|| bethe::Cases::load(path, model, &Monitor::new())).map_err(exception)?;
        let mut states = Vec::new();
        states
            .try_reserve_exact(cases.count() * model.variables())
            .map_err(|cause| PyMemoryError::new_err(cause.to_string()))?;
        states.resize(cases.count() * model.variables(), f64::NAN);
        for (case, row) in states.chunks_mut(model.variables().max(1)).enumerate() {
            for (label, state) in cases.observed(case) {
                row[model.variable_of(label).map_err(exception)?] = state as f64;
            }
        }
        Ok(PyArray1::from_vec(py, states))
    }

    fn labels(&self) -> Option<&[usize]> {
        self.0.labels()
    }

    fn states<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        PyArray1::from_iter(py, (0..self.0.variables()).map(|variable| self.0.states(variable) as i64))
    }

    /// Each factor's number of variables, and all their variables in turn.
    fn scopes<'py>(&self, py: Python<'py>) -> (Bound<'py, PyArray1<i64>>, Bound<'py, PyArray1<i64>>) {
        let mut sizes = Vec::new();
        let mut members = Vec::new();
        for scope in (0..self.0.factors()).map(|factor| self.0.scope(factor)) {
            sizes.push(scope.len() as i64);
            members.extend(scope.into_iter().map(|variable| variable as i64));
        }
        (PyArray1::from_vec(py, sizes), PyArray1::from_vec(py, members))
    }
}

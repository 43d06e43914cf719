//! Evidence, as Python gives it.

use std::path::PathBuf;

use bethe::Evidence;
use pyo3::prelude::*;

use crate::exception;

/// In a file, or listed.
#[derive(FromPyObject)]
enum Given<T> {
    File(PathBuf),
    Listed(Vec<(usize, T)>),
}

/// Hard evidence, and soft.
#[derive(FromPyObject)]
pub struct Known(Given<usize>, Given<Vec<f64>>);

impl Known {
    pub fn of(self, model: &bethe::Model) -> PyResult<Evidence> {
        let hard = match self.0 {
            Given::File(path) => Evidence::load(path, model).map_err(exception)?,
            Given::Listed(pairs) => {
                pairs.into_iter().fold(Evidence::new(), |evidence, (variable, state)| evidence.observe(variable, state))
            }
        };
        let soft = match self.1 {
            Given::File(path) => Evidence::load_soft(path, model).map_err(exception)?,
            Given::Listed(pairs) => pairs
                .into_iter()
                .fold(Evidence::new(), |evidence, (variable, likelihoods)| evidence.weigh(variable, &likelihoods)),
        };
        Ok(hard.and(soft))
    }
}

//! A table of observed states, with a row for each case.

use super::{Evidence, Label};
use crate::note::Notes;

/// A table of evidence from [`Cases::load`], for [`Solver::solve_cases`](crate::Solver::solve_cases).
#[derive(Clone, Debug, Default)]
pub struct Cases {
    /// Each column's variable.
    pub(crate) columns: Vec<Label>,
    pub(crate) cells: Vec<u32>,
    /// What the file calls each case, or else its number from 1.
    pub(crate) names: Vec<String>,
    pub(crate) notes: Notes,
}

impl Cases {
    pub(crate) const UNOBSERVED: u32 = u32::MAX;

    /// The number of cases.
    pub fn count(&self) -> usize {
        self.names.len()
    }

    /// One case's observed variables, each with its state.
    ///
    /// # Panics
    /// If there is no such case.
    pub fn observed(&self, case: usize) -> impl Iterator<Item = (usize, usize)> {
        let row = self.columns.iter().zip(&self.cells[case * self.columns.len()..][..self.columns.len()]);
        row.filter(|(_, state)| **state != Self::UNOBSERVED).map(|(label, &state)| (label.0, state as usize))
    }

    pub(crate) fn evidence(&self, case: usize) -> Evidence {
        self.observed(case).fold(Evidence::new(), |evidence, (variable, state)| evidence.observe(variable, state))
    }
}

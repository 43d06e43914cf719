//! A table of cases as a batch, of which only some marginals are kept.

use super::batch::Arrangement;
use super::{Solution, Solver};
use crate::driver::{Method, Status};
use crate::error::Result;
use crate::memory;
use crate::model::{Cases, Model, chunks};
use crate::note::{Note, Notes, Warning};

/// The marginals of this many states are held at once.
const VALUES_AT_ONCE: usize = 1 << 23;
const LEAST_CASES_AT_ONCE: usize = 16;

/// The rows of [`Solver::solve_cases`].
#[derive(Clone, Debug)]
pub struct CaseResults {
    pub(crate) model: Model,
    pub(crate) variables: Vec<usize>,
    pub(crate) rows: Vec<CaseRow>,
    notes: Notes,
}

#[derive(Clone, Debug)]
pub(crate) struct CaseRow {
    pub name: String,
    /// The case's solution, without its beliefs.
    pub figures: Solution,
    /// The marginals that were asked for, or nothing if the case has none.
    pub marginals: Vec<Vec<f64>>,
}

impl CaseResults {
    /// The numbers of the variables whose marginals were kept.
    pub fn variables(&self) -> &[usize] {
        &self.variables
    }

    /// Each case's name, its figures, and those marginals if it has any. The solutions hold no beliefs.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = (&str, &Solution, &[Vec<f64>])> {
        self.rows.iter().map(|row| (row.name.as_str(), &row.figures, &row.marginals[..]))
    }

    /// What holds for all cases.
    pub fn notes(&self) -> &[String] {
        self.notes.sentences()
    }

    /// The status of the last case that fell short, or else of the last case.
    pub fn status(&self) -> Status {
        super::series::overall(self.rows.iter().map(|row| row.figures.status()))
    }
}

impl Solver {
    /// Solves each case as in [`solve_batch`](Self::solve_batch), with the solver's own evidence too.
    ///
    /// It keeps the marginals of `variables`, given as for [`Evidence`](crate::Evidence). If there are none, it keeps
    /// all, or a `.dem` model's observables.
    ///
    /// # Errors
    /// If a variable is out of range, and as for [`solve`](Self::solve).
    pub fn solve_cases(&mut self, cases: &Cases, variables: &[usize]) -> Result<CaseResults> {
        let model = self.model().clone();
        let mut variables: Vec<usize> =
            variables.iter().map(|&label| model.variable_of(label)).collect::<Result<_>>()?;
        if variables.is_empty() {
            variables.extend(0..model.outcomes.unwrap_or(model.variables()));
        }
        let kept: usize = variables.iter().map(|&variable| 48 + 8 * model.states(variable)).sum();
        memory::require(cases.count() as f64 * (kept + 2 * size_of::<CaseRow>()) as f64, "the results of the cases")?;
        let mut notes: Notes = model.notes.iter().chain(self.evidence.notes()).chain(cases.notes.iter()).collect();
        if model.outcomes.is_some() && self.options.settings.method != Method::Exact {
            notes.push(Note::UseDecode);
        }
        let arrangement = Arrangement::of(std::iter::repeat_n(&model, cases.count()), &self.options);
        let mut rows = Vec::with_capacity(cases.count());
        let size = (VALUES_AT_ONCE / model.factor_graph.unary.len().max(1)).max(LEAST_CASES_AT_ONCE);
        for numbers in chunks(0..cases.count(), size) {
            let case = |number| (model.clone(), self.evidence.clone().and(cases.evidence(number)));
            let batch: Vec<_> = numbers.clone().map(case).collect();
            for (number, solution) in numbers.zip(self.solve_arranged(&batch, arrangement)?) {
                let wanted = variables.iter().filter(|_| !solution.marginals().is_empty());
                let marginals = wanted.map(|&variable| solution.marginal(variable).to_vec()).collect();
                rows.push(CaseRow {
                    name: cases.names[number].clone(),
                    figures: solution.without_beliefs(),
                    marginals,
                });
            }
        }
        warning_of(&rows).into_iter().for_each(|note| notes.push(note));
        Ok(CaseResults { model, variables, rows, notes })
    }
}

/// What the few cases that were held against their exact answers say about all.
fn warning_of(rows: &[CaseRow]) -> Option<Note> {
    let checked =
        rows.iter().filter_map(|row| Some((row.figures.contents().outlook.largest_error?, row.figures.warnings())));
    let errors: Vec<f64> = checked
        .clone()
        .filter(|(_, warnings)| warnings.contains(&Warning::LoopsMatter))
        .map(|(error, _)| error)
        .collect();
    (!errors.is_empty()).then(|| Note::CasesDiffer {
        checked: checked.count(),
        off: errors.len(),
        largest: crate::math::largest(&errors),
    })
}

//! Where a rank's values lie among those of a checkpoint.

use std::ops::Range;

use crate::engine::{Form, Problem};
use crate::model::Offsets;
use crate::partition::{Run, Subdomain};

/// How an array of a state is cut into items, and how many values each has in log-odds.
pub(super) struct Layout<'a> {
    pub values: &'a Offsets,
    form: Form,
    log_odds: usize,
}

impl<'a> Layout<'a> {
    pub fn of_beliefs(problem: &'a Problem, form: Form) -> Self {
        Self { values: &problem.graph.values, form, log_odds: 1 }
    }

    pub fn of_slots(problem: &'a Problem, form: Form) -> Self {
        Self { values: &problem.graph.factor_values, form, log_odds: 2 }
    }

    /// A run's values among those of the whole model.
    pub fn span(&self, run: &Run) -> Range<usize> {
        match self.form {
            Form::Full => run.first_value..run.first_value + self.values.span(run.local.clone()).len(),
            Form::LogOdds => self.log_odds * run.first..self.log_odds * (run.first + run.local.len()),
        }
    }
}

/// The whole model's beliefs, and the values in each of its other arrays.
pub(super) fn lengths(subdomain: &Subdomain, form: Form) -> [usize; 2] {
    match form {
        Form::Full => [subdomain.whole.values, subdomain.whole.slot_values],
        Form::LogOdds => [subdomain.whole.variables, subdomain.whole.slots],
    }
}

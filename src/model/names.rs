//! The names of variables and states, and finding them from what users type.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::{Model, validate};
use crate::error::{Result, fail, quoted, suggest};

/// The number by which users know a variable. It is the variable's index only if the model has no labels, and
/// `Model::index_of` is the one way from it to the index.
#[derive(Clone, Copy, Debug, PartialEq, derive_more::Display, serde::Serialize)]
pub(crate) struct Label(pub usize);

impl Label {
    /// Labels as the public interface gives them.
    pub fn numbers(labels: &[Self]) -> Vec<usize> {
        labels.iter().map(|label| label.0).collect()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Names {
    pub variables: Vec<String>,
    /// A list for each variable, which is empty if its states have none; or no lists at all.
    pub states: Vec<Vec<String>>,
    places: HashMap<String, usize>,
    /// Whether some variable's name is a number, so that a number cannot also stand for a place.
    has_numbers: bool,
}

fn number(word: &str) -> Option<f64> {
    word.parse().ok().filter(|number: &f64| number.is_finite())
}

/// Spreadsheets write whole numbers as 2.0 too.
fn whole(word: &str) -> Option<usize> {
    let as_float = || number(word).filter(|value| value.fract() == 0.0 && (0.0..9e15).contains(value));
    word.parse().ok().or_else(|| Some(as_float()? as usize))
}

/// The one name that differs from `typed` only as a spreadsheet would change it: in case, or in how it spells a number.
fn alike(names: &[String], typed: &str) -> Option<usize> {
    let typed = typed.strip_prefix('\'').unwrap_or(typed).to_lowercase();
    let is_alike =
        |name: &str| name.to_lowercase() == typed || number(name).is_some_and(|own| Some(own) == number(&typed));
    let mut matches = (0..names.len()).filter(|&at| is_alike(&names[at]));
    matches.next().filter(|_| matches.next().is_none())
}

pub(crate) fn repeated(names: &[String]) -> Option<&String> {
    let mut seen = HashSet::new();
    names.iter().find(|name| !seen.insert(*name))
}

impl Model {
    /// This model with a name for each variable. `states` is empty, or has a list of names for each variable; a list
    /// may be empty too.
    ///
    /// # Errors
    /// If a list has the wrong length, or a name is given twice.
    pub fn with_names(&self, variables: Vec<String>, states: Vec<Vec<String>>) -> Result<Self> {
        let count = self.variables();
        if variables.len() != count || !(states.is_empty() || states.len() == count) {
            fail!(Input, "names: expected one for each of {count} variables");
        }
        if let Some(name) = repeated(&variables) {
            fail!(Input, "names: two variables are called {}", quoted(name));
        }
        for (variable, names) in states.iter().enumerate().filter(|(_, names)| !names.is_empty()) {
            if names.len() != self.states(variable) || repeated(names).is_some() {
                fail!(
                    Input,
                    "names: {} needs {} different names for its states",
                    quoted(&variables[variable]),
                    self.states(variable)
                );
            }
        }
        let names = Names {
            places: variables.iter().cloned().zip(0..).collect(),
            has_numbers: variables.iter().any(|name| number(name).is_some()),
            states: if states.iter().all(Vec::is_empty) { Vec::new() } else { states },
            variables,
        };
        Ok(Self { names: Some(Arc::new(names)), ..self.clone() })
    }

    /// Each variable's name, if they have any.
    pub fn names(&self) -> Option<&[String]> {
        self.names.as_ref().map(|names| &names.variables[..])
    }

    /// The names of a variable's states, if they have any.
    pub fn state_names(&self, variable: usize) -> Option<&[String]> {
        self.names.as_ref()?.states.get(variable).map(Vec::as_slice).filter(|names| !names.is_empty())
    }

    /// The number of the variable with this name, or its [label](Self::labels) if it has one: what
    /// [`Evidence`](crate::Evidence) takes. A number stands for itself, unless some name is a number.
    ///
    /// # Errors
    /// If the model has no such variable. The message suggests a near name.
    pub fn find(&self, name: &str) -> Result<usize> {
        self.place_of(name).map(|variable| self.label_of(variable).0)
    }

    /// The number of a state, of a variable as [`find`](Self::find) gives it. The same rule holds for numbers.
    ///
    /// # Errors
    /// If the model has no such variable, or the variable no such state.
    pub fn find_state(&self, variable: usize, name: &str) -> Result<usize> {
        self.state_of(self.variable_of(variable)?, name)
    }

    /// The index of the variable with this [label](Self::labels), as [`Solution::marginal`](crate::Solution::marginal)
    /// takes it. In a model without labels, that is the label itself.
    ///
    /// # Errors
    /// If the model has no such variable.
    pub fn variable_of(&self, label: usize) -> Result<usize> {
        self.index_of(Label(label))
    }

    pub(crate) fn index_of(&self, Label(label): Label) -> Result<usize> {
        match self.labels().map(|labels| labels.binary_search(&label)) {
            Some(Ok(variable)) => Ok(variable),
            Some(Err(_)) => fail!(Input, "the model has no variable with the label {label}"),
            None => validate::variable(label, self.variables()).map(|()| label),
        }
    }

    pub(crate) fn label_of(&self, variable: usize) -> Label {
        Label(self.labels().map_or(variable, |labels| labels[variable]))
    }

    /// Whether `place_of` would find it. This seeks no suggestion.
    pub(crate) fn knows(&self, typed: &str) -> bool {
        match &self.names {
            Some(names) if names.has_numbers || whole(typed).is_none() => {
                names.places.contains_key(typed) || alike(&names.variables, typed).is_some()
            }
            _ => whole(typed).is_some_and(|label| self.variable_of(label).is_ok()),
        }
    }

    pub(crate) fn place_of(&self, typed: &str) -> Result<usize> {
        let Some(names) = &self.names else {
            let Some(label) = whole(typed) else {
                fail!(
                    Input,
                    "there is no variable {}: this model's variables have numbers, and no names",
                    quoted(typed)
                );
            };
            return self.variable_of(label);
        };
        match (names.places.get(typed), whole(typed).filter(|_| !names.has_numbers)) {
            (Some(&variable), _) => Ok(variable),
            (None, Some(label)) => self.variable_of(label),
            (None, None) => match alike(&names.variables, typed) {
                Some(variable) => Ok(variable),
                None => fail!(Input, "there is no variable {}; {}", quoted(typed), suggest(typed, &names.variables)),
            },
        }
    }

    pub(crate) fn state_of(&self, variable: usize, typed: &str) -> Result<usize> {
        let names = self.state_names(variable).unwrap_or_default();
        let states = self.states(variable);
        let by_number =
            || whole(typed).filter(|&state| state < states && names.iter().all(|name| number(name).is_none()));
        if let Some(state) =
            names.iter().position(|name| name == typed).or_else(|| alike(names, typed)).or_else(by_number)
        {
            return Ok(state);
        }
        let hint = if names.is_empty() { format!("it has {states}, numbered from 0") } else { suggest(typed, names) };
        fail!(Input, "variable {} has no state {}; {hint}", self.mention(variable), quoted(typed))
    }

    /// A variable, as a message speaks of it.
    pub(crate) fn mention(&self, variable: usize) -> String {
        self.names().map_or_else(|| self.label_of(variable).to_string(), |names| quoted(&names[variable]))
    }

    /// A variable's name, or else its label.
    pub(crate) fn variable_word(&self, variable: usize) -> String {
        self.names().map_or_else(|| self.label_of(variable).to_string(), |names| names[variable].clone())
    }

    /// A state's name, or else its number.
    pub(crate) fn state_word(&self, variable: usize, state: usize) -> String {
        self.state_names(variable).map_or_else(|| state.to_string(), |names| names[state].clone())
    }
}

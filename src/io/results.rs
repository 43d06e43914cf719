//! Writing a solution to a file, in the format that its name says.

use std::f64::consts::LN_10;
use std::io::{self, Seek, Write};
use std::ops::Range;
use std::path::Path;

use super::pieces::Pieces;
use super::{cell, expansion, extension, json, npz_result, write_row};
use crate::atomic;
use crate::error::{Error, Result, fail};
use crate::model::Model;
use crate::presolve::LARGEST_SPREAD_TABLE;
use crate::queries::Solution;

/// A format that [`Solution::save`] writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ResultFormat {
    /// `.MAR`: marginals.
    Mar,
    /// `.PR`: log10 Z.
    Pr,
    /// `.MAP`: a joint state, which [`Options::joint_state`](crate::Options::joint_state) must have asked for.
    Map,
    /// `.json`: the figures and all beliefs.
    Json,
    /// `.csv`: a row for each state of each variable; or, if the solution has draws, for each of those.
    Csv,
    /// `.npz`: NumPy arrays.
    Npz,
}

impl ResultFormat {
    /// The format that `path` names, if a file can be written there. Call it before a long run.
    ///
    /// # Errors
    /// If the extension names no format for it, or the folder cannot be written to.
    pub fn of_writable(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let format = match extension(path).as_str() {
            "mar" => Self::Mar,
            "pr" => Self::Pr,
            "map" => Self::Map,
            "json" => Self::Json,
            "csv" => Self::Csv,
            "npz" => Self::Npz,
            _ => fail!(Usage, "{}: a result's name ends in .MAR, .PR, .MAP, .json, .csv or .npz", path.display()),
        };
        atomic::check_writable(path).map(|()| format)
    }

    /// The format of a table of runs. `subject` begins the sentence of a refusal.
    pub(super) fn of_table(path: &Path, subject: &str) -> Result<Self> {
        match Self::of_writable(path)? {
            format @ (Self::Json | Self::Csv) => Ok(format),
            _ => fail!(Usage, "{}: {subject} written as .json or .csv", path.display()),
        }
    }

    /// Fails if the format cannot hold this model's results.
    ///
    /// # Errors
    /// If the format has no way to hold them.
    pub fn check_fits(self, model: &Model) -> Result<()> {
        if model.is_quantum() && matches!(self, Self::Mar | Self::Map) {
            fail!(
                Unsupported,
                "a quantum model has density matrices, which .MAR and .MAP cannot hold; use .json, .csv or .npz"
            );
        }
        if self == Self::Npz {
            let values = &model.factor_graph.graph.values;
            expansion::check(
                values.count() as f64 * values.longest() as f64,
                values.total(),
                "the marginals",
                ".json or .MAR",
            )?;
        }
        Ok(())
    }

    /// Fails if the format cannot hold this model's [factor beliefs](crate::Options::factor_beliefs).
    ///
    /// # Errors
    /// If they would take too many values in this format.
    pub fn check_factor_beliefs_fit(self, model: &Model) -> Result<()> {
        let factor_graph = &model.factor_graph;
        let written = match self {
            Self::Mar | Self::Pr | Self::Map | Self::Csv => return Ok(()),
            Self::Npz if factor_graph.graph.is_pairwise() => {
                model.factors() as f64 * (factor_graph.graph.values.longest() as f64).powi(2)
            }
            Self::Npz | Self::Json => {
                let has_beliefs = |&(factor, size): &(usize, f64)| match factor_graph.tables.gate_of(factor) {
                    Some(gate) => gate.is_narrow(),
                    None => {
                        size <= LARGEST_SPREAD_TABLE as f64
                            || factor_graph.tables.unweighted(factor).is_some_and(|table| table.is_dense())
                    }
                };
                factor_graph.joint_states_of_factors().enumerate().filter(has_beliefs).map(|(_, size)| size).sum()
            }
        };
        expansion::check(written, factor_graph.entries(), "the factors' beliefs", "the marginals alone")
    }

    /// Whether the solution has what this format holds. An infeasible model has no beliefs, for one.
    pub fn can_report(self, solution: &Solution) -> bool {
        match self {
            Self::Json => true,
            Self::Pr => !solution.log_z().is_nan(),
            _ => !solution.contents().marginals.is_empty() || solution.status().is_success(),
        }
    }
}

/// Writes a joint state as the UAI competitions write the answer to a `task`.
pub(super) fn write_states(task: &str, states: &[usize], out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "{task}")?;
    write_row(out, [states.len()].iter().chain(states))
}

pub(super) fn name_headings(model: &Model) -> &'static str {
    if model.names().is_some() { ",name,state_name" } else { "" }
}

/// Ends a row of a CSV file with the cells under those.
pub(super) fn end_with_names(model: &Model, variable: usize, state: usize, out: &mut impl Write) -> io::Result<()> {
    if let Some(names) = model.names() {
        write!(out, ",{},{}", cell(&names[variable]), cell(&model.state_word(variable, state)))?;
    }
    writeln!(out)
}

impl Solution {
    /// Writes the file atomically, in the [`ResultFormat`] of its extension.
    ///
    /// # Errors
    /// If the extension names no format for it, or the file cannot be written. An older file then stays as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let format = ResultFormat::of_writable(path)?;
        format.check_fits(self.model()).map_err(|error| error.at(path.display()))?;
        if self.contents().factor_beliefs.is_some() {
            format.check_factor_beliefs_fit(self.model()).map_err(|error| error.at(path.display()))?;
        }
        if !format.can_report(self) {
            fail!(
                Unsupported,
                "{}: there is nothing to write, since the run ended as {}",
                path.display(),
                self.status()
            );
        }
        if format == ResultFormat::Map && self.joint_state().is_none() {
            fail!(Usage, "{}: no joint state was asked for when solving", path.display());
        }
        self.host().monitor.begin("writing", 0);
        if !self.host().ranks.is_first() {
            // Its pieces go to the first rank, which has all the rest too.
            return self
                .write(format, &mut io::Cursor::new(Vec::new()))
                .map_err(|cause| Error::io(path, "write", cause));
        }
        atomic::write(path, |out| self.write(format, out))
    }

    fn write(&self, format: ResultFormat, out: &mut (impl Write + Seek)) -> io::Result<()> {
        match format {
            ResultFormat::Mar => self.write_marginals(out),
            ResultFormat::Pr => {
                writeln!(out, "PR\n{}", self.log_z() / LN_10)
            }
            ResultFormat::Map => write_states("MAP", self.joint_state().unwrap_or_default(), out),
            ResultFormat::Json => json::write(self, out),
            ResultFormat::Csv if self.model().is_quantum() => self.write_density_rows(out),
            ResultFormat::Csv if self.draws().len() > 0 => super::sampled::write_draws_as_rows(self, out),
            ResultFormat::Csv => self.write_probability_rows(out),
            ResultFormat::Npz => npz_result::write(self, out),
        }
    }

    pub(super) fn by_variable(&self) -> Pieces<'_> {
        self.by_item(self.model().owned(), self.contents().marginals.len())
    }

    pub(super) fn by_factor(&self) -> Pieces<'_> {
        self.by_item(0..self.model().factors(), self.model().factor_graph.entries())
    }

    fn by_item(&self, items: Range<usize>, values: usize) -> Pieces<'_> {
        Pieces {
            first: items.start,
            items: items.len(),
            ranks: self.host().ranks,
            width: values / items.len().max(1),
            threads: self.host().threads,
            monitor: &self.host().monitor,
        }
    }

    fn write_marginals(&self, out: &mut impl Write) -> io::Result<()> {
        write!(out, "MAR\n{}", self.model().variables())?;
        self.by_variable().write(out, |variable, out| {
            write!(out, " {}", self.marginal(variable).len())?;
            self.marginal(variable).iter().try_for_each(|probability| write!(out, " {probability:?}"))
        })?;
        writeln!(out)
    }

    fn write_probability_rows(&self, out: &mut impl Write) -> io::Result<()> {
        let model = self.model();
        // A solve's columns stay as they are, even if refining has given it errors.
        let errors = if self.updates().is_some() { self.marginal_errors() } else { &[] };
        writeln!(
            out,
            "variable,state,probability{}{}",
            if errors.is_empty() { "" } else { ",error" },
            name_headings(model)
        )?;
        self.by_variable().write(out, |variable, out| {
            let label = self.model().label_of(variable);
            for (state, probability) in self.marginal(variable).iter().enumerate() {
                write!(out, "{label},{state},{probability:?}")?;
                if !errors.is_empty() {
                    write!(out, ",{:?}", errors[model.factor_graph.graph.values.start(variable) + state])?;
                }
                end_with_names(model, variable, state, out)?;
            }
            Ok(())
        })
    }

    fn write_density_rows(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "site,row,column,real,imaginary")?;
        self.by_variable().write(out, |site, out| {
            let side = self.model().states(site);
            for (at, entry) in self.density_matrix(site).unwrap_or_default().iter().enumerate() {
                writeln!(out, "{site},{},{},{:?},{:?}", at / side, at % side, entry.re, entry.im)?;
            }
            Ok(())
        })
    }
}

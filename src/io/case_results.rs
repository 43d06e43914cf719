//! The results of a table of cases, as JSON or CSV.

use std::io::{self, Write};
use std::path::Path;

use serde_json::json;

use super::json::{VERSION, field, state_names};
use super::{ResultFormat, cell};
use crate::atomic;
use crate::error::Result;
use crate::queries::CaseResults;

const SUBJECT: &str = "the results of cases are";

impl CaseResults {
    /// Fails if [`save`](Self::save) could not write to `path`. Call it before a long run.
    ///
    /// # Errors
    /// If the extension names no format for it, or the folder cannot be written to.
    pub fn check_path(path: impl AsRef<Path>) -> Result<()> {
        ResultFormat::of_table(path.as_ref(), SUBJECT).map(drop)
    }

    /// Writes them atomically, as `.json` or as `.csv` with a row for each case.
    ///
    /// # Errors
    /// If the extension names no format for it, or the file cannot be written. An older file then stays as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let is_json = ResultFormat::of_table(path, SUBJECT)? == ResultFormat::Json;
        atomic::write(path, |out| if is_json { self.write_json(out) } else { self.write_rows(out) })
    }

    /// One object, as `bethe solve --cases` prints it with `--json`.
    ///
    /// # Errors
    /// If `out` fails.
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let model = &self.model;
        let variables = self.variables.iter().copied();
        write!(out, "{{\"format_version\":{VERSION}")?;
        field(out, "status", Some(self.status()))?;
        field(out, "labels", Some(Vec::from_iter(variables.clone().map(|variable| model.label_of(variable)))))?;
        field(
            out,
            "names",
            model.names().map(|names| Vec::from_iter(variables.clone().map(|variable| &names[variable]))),
        )?;
        field(out, "state_names", state_names(model, variables))?;
        write!(out, ",\n\"cases\":[")?;
        for (number, row) in self.rows.iter().enumerate() {
            let mut object = row.figures.summary();
            object["case"] = json!(row.name);
            object["marginals"] = json!(row.marginals);
            write!(out, "{}\n{object}", if number > 0 { "," } else { "" })?;
        }
        writeln!(out, "]}}")
    }

    fn write_rows(&self, out: &mut impl Write) -> io::Result<()> {
        let model = &self.model;
        let states = || {
            self.variables.iter().flat_map(|&variable| (0..model.states(variable)).map(move |state| (variable, state)))
        };
        write!(out, "case,status,exact,iterations,log_z,warnings")?;
        for (variable, state) in states() {
            write!(
                out,
                ",{}",
                cell(&format!("{}={}", model.variable_word(variable), model.state_word(variable, state)))
            )?;
        }
        for row in &self.rows {
            let figures = &row.figures;
            let log_z = Some(figures.log_z())
                .filter(|log_z| log_z.is_finite())
                .map_or(String::new(), |log_z| format!("{log_z:?}"));
            let warnings = Vec::from_iter(figures.warnings().iter().map(ToString::to_string)).join(" ");
            write!(
                out,
                "\n{},{},{},{},{log_z},{warnings}",
                cell(&row.name),
                figures.status(),
                figures.is_exact(),
                figures.iterations()
            )?;
            row.marginals.iter().flatten().try_for_each(|probability| write!(out, ",{probability:?}"))?;
            if row.marginals.is_empty() {
                states().try_for_each(|_| write!(out, ","))?;
            }
        }
        writeln!(out)
    }
}

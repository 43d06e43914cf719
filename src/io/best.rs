//! Writing a best state.

use std::fmt;
use std::io::{self, Seek, Write};
use std::path::Path;

use serde_json::json;

use super::json::{VERSION, field, state_names};
use super::npz::Writer;
use super::results::{end_with_names, name_headings, write_states};
use super::{extension, npz_result};
use crate::atomic;
use crate::error::{Result, fail};
use crate::queries::BestState;

impl BestState {
    /// The figures as one JSON object, as `bethe best --json` prints it. A figure that is not finite is null.
    pub fn to_json(&self) -> String {
        let summary = json!({
            "format_version": VERSION,
            "status": self.status(),
            "device": self.device(),
            "variables": self.model.variables(),
            "factors": self.model.factors(),
            "iterations": self.iterations(),
            "map_cost": self.cost(),
            "map_lower_bound": self.lower_bound(),
            "build_seconds": self.build_seconds(),
            "solve_seconds": self.solve_seconds(),
            "notes": self.notes(),
        });
        summary.to_string()
    }

    /// Fails if [`save`](Self::save) could not write to `path`. Call it before a long run.
    ///
    /// # Errors
    /// If the extension names no format for it, or the folder cannot be written to.
    pub fn check_path(path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if !matches!(extension(path).as_str(), "map" | "mpe" | "json" | "csv" | "npz") {
            fail!(Usage, "{}: a best state's name ends in .MAP, .MPE, .json, .csv or .npz", path.display());
        }
        atomic::check_writable(path)
    }

    /// Whether it has what such a file holds. All but `.json` need a state.
    pub fn can_save(&self, path: impl AsRef<Path>) -> bool {
        self.states().is_some() || extension(path.as_ref()) == "json"
    }

    /// Writes it atomically, as `.MAP`, `.MPE`, `.json`, `.csv` or `.npz`.
    ///
    /// # Errors
    /// If the extension names no format for it, or the file cannot be written. An older file then stays as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        Self::check_path(path)?;
        if !self.can_save(path) {
            fail!(
                Unsupported,
                "{}: there is no state to write, since the search ended as {}",
                path.display(),
                self.status()
            );
        }
        let states = self.states().unwrap_or_default();
        atomic::write(path, |out| match extension(path).as_str() {
            "json" => self.write_json(out),
            "csv" => self.write_rows(states, out),
            "npz" => self.write_arrays(states, out),
            task => write_states(&task.to_uppercase(), states, out),
        })
    }

    fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let model = &self.model;
        let summary = self.to_json();
        out.write_all(&summary.as_bytes()[..summary.len() - 1])?;
        field(out, "labels", model.labels())?;
        field(out, "names", model.names())?;
        field(out, "state_names", state_names(model, 0..model.variables()))?;
        field(out, "map", Some(self.states()))?;
        writeln!(out, "}}")
    }

    fn write_rows(&self, states: &[usize], out: &mut impl Write) -> io::Result<()> {
        let model = &self.model;
        writeln!(out, "variable,state{}", name_headings(model))?;
        for (variable, &state) in states.iter().enumerate() {
            write!(out, "{},{state}", model.label_of(variable))?;
            end_with_names(model, variable, state, out)?;
        }
        Ok(())
    }

    fn write_arrays(&self, states: &[usize], out: impl Write + Seek) -> io::Result<()> {
        let mut archive = Writer::new(out, npz_result::VERSION)?;
        archive.array("summary", &[self.to_json().len()], self.to_json().into_bytes())?;
        archive.array("map_cost", &[], [self.cost()])?;
        archive.array("map_lower_bound", &[], [self.lower_bound()])?;
        npz_result::write_labels_and_states(&self.model, Some(states), &mut archive)?;
        archive.finish()
    }
}

impl fmt::Debug for BestState {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "BestState {}", self.to_json())
    }
}

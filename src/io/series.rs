//! A series of temperatures as JSON or CSV.

use std::io::{self, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::{ResultFormat, json::VERSION, write_row};
use crate::atomic;
use crate::error::Result;
use crate::queries::Series;
use crate::sampling::Observable;

const SUBJECT: &str = "a series of temperatures is";
const COLUMNS: [&str; 10] = [
    "temperature",
    "status",
    "iterations",
    "log_z",
    "free_energy",
    "energy",
    "entropy",
    "mean_spin",
    "mean_square_spin",
    "warnings",
];
const QUANTUM_COLUMNS: &str =
    ",energy_per_site,magnetisation_x,magnetisation_y,magnetisation_z,staggered_x,staggered_y,staggered_z";

impl Series {
    fn objects(&self) -> impl Iterator<Item = Value> {
        self.runs.iter().map(|(temperature, run)| {
            let mut object = run.summary();
            object["temperature"] = json!(temperature);
            if run.model().is_quantum() {
                object["energy_per_site"] = json!(temperature * run.energy() / run.model().variables() as f64);
            }
            object
        })
    }

    /// One object, as `bethe solve --temperatures` prints it with `--json`.
    pub fn to_json(&self) -> String {
        json!({ "format_version": VERSION, "status": self.status(), "runs": self.objects().collect::<Value>() })
            .to_string()
    }

    /// Fails if [`save`](Self::save) could not write to `path`. Call it before a long run.
    ///
    /// # Errors
    /// If the extension names no format for it, or the folder cannot be written to.
    pub fn check_path(path: impl AsRef<Path>) -> Result<()> {
        ResultFormat::of_table(path.as_ref(), SUBJECT).map(drop)
    }

    /// Writes the figures atomically, as `.json` or as `.csv` with a row for each temperature.
    ///
    /// # Errors
    /// If the extension names no format for it, or the file cannot be written. An older file then stays as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let is_json = ResultFormat::of_table(path, SUBJECT)? == ResultFormat::Json;
        atomic::write(path, |out| if is_json { write_row(out, [self.to_json()]) } else { self.write_rows(out) })
    }

    fn write_rows(&self, out: &mut impl Write) -> io::Result<()> {
        let cell = |value: &Value| match value {
            Value::Null => String::new(),
            Value::String(word) => word.clone(),
            Value::Array(words) => words.iter().flat_map(Value::as_str).collect::<Vec<_>>().join(" "),
            number => number.to_string(),
        };
        if self.runs.iter().any(|(_, run)| run.updates().is_some()) {
            let headings = Observable::NAMES.iter().map(|name| format!(",{name},{name}_error"));
            writeln!(out, "temperature,status,exact{}", String::from_iter(headings))?;
            return self.objects().try_for_each(|run| {
                let figures = Observable::NAMES.iter().flat_map(|name| [&run[name], &run["errors"][name]]);
                let cells = [&run["temperature"], &run["status"], &run["exact"]].into_iter().chain(figures).map(cell);
                writeln!(out, "{}", Vec::from_iter(cells).join(","))
            });
        }
        let is_quantum = self.runs.iter().any(|(_, run)| run.model().is_quantum());
        writeln!(out, "{}{}", COLUMNS.join(","), if is_quantum { QUANTUM_COLUMNS } else { "" })?;
        self.objects().try_for_each(|run| {
            let means = ["magnetisation", "staggered_magnetisation"].map(|name| [0, 1, 2].map(|axis| &run[name][axis]));
            let of_quantum = [&run["energy_per_site"]].into_iter().chain(means.into_iter().flatten());
            let values = COLUMNS.iter().map(|column| &run[column]).chain(of_quantum.filter(|_| is_quantum));
            writeln!(out, "{}", Vec::from_iter(values.map(cell)).join(","))
        })
    }
}

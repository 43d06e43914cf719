//! Files: one module per format, and the choice between them.

mod alist;
mod best;
mod case_results;
mod cases;
mod dem;
mod dimacs;
mod evidence;
mod expansion;
mod factor_list;
mod fg;
mod formats;
mod json;
mod networks;
mod npz;
mod npz_model;
mod npz_result;
mod pieces;
mod potential;
mod quadratic;
mod results;
mod sampled;
mod series;
mod shots;
mod snapshot;
mod text;
mod tokens;
mod uai;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use flate2::write::GzEncoder;
pub use formats::ModelFormat;
pub use results::ResultFormat;
pub use shots::{DecodedFile, ShotFormat};
pub use snapshot::Snapshot;
pub(crate) use text::Text;

use crate::error::{Error, Result, fail, printable};
use crate::model::Model;
use crate::monitor::Monitor;
use crate::partition::Ranks;
use crate::presolve::Presolved;
use crate::watch::Watch;
use crate::{atomic, instances, memory};

/// A path's extension, in lower case.
pub(crate) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The extension before any `.gz`, and whether there is one.
fn inner_extension(path: &Path) -> (String, bool) {
    if extension(path) == "gz" { (extension(&path.with_extension("")), true) } else { (extension(path), false) }
}

fn write_row(out: &mut impl Write, items: impl IntoIterator<Item = impl Display>) -> io::Result<()> {
    items.into_iter().enumerate().try_for_each(|(at, item)| write!(out, "{}{item}", if at > 0 { " " } else { "" }))?;
    writeln!(out)
}

/// Users' text as a cell of a CSV file, which no spreadsheet takes for a formula.
fn cell(text: &str) -> String {
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) && !text.parse::<f64>().is_ok_and(f64::is_finite);
    let text = format!("{}{}", if is_formula { "'" } else { "" }, printable(text));
    if text.contains([',', ';', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

fn built_in_name(source: &Path) -> Option<&str> {
    source.to_str().filter(|name| !source.exists() && instances::looks_built_in(name))
}

impl Model {
    /// Reads a file in any [`ModelFormat`], known by its extension or its text, or makes a built-in
    /// model such as `spin-glass:50x50,sigma=5`.
    ///
    /// # Errors
    /// If the file cannot be read or is malformed, if a built-in model's parameters are wrong, or if the model does not
    /// fit in memory. The message names the file and the place.
    pub fn load(source: impl AsRef<Path>) -> Result<Self> {
        Self::load_watched(source, &Monitor::new())
    }

    /// Like [`load`](Self::load), and reports its progress. If the monitor is stopped while a large
    /// model loads, it fails with [`ErrorKind::Stopped`](crate::ErrorKind::Stopped).
    ///
    /// # Errors
    /// As for [`load`](Self::load), and with [`ErrorKind::Stopped`](crate::ErrorKind::Stopped) after a stop.
    pub fn load_watched(source: impl AsRef<Path>, monitor: &Monitor) -> Result<Self> {
        Self::load_as(source, None, monitor)
    }

    /// Like [`load_watched`](Self::load_watched). A `format` overrides the file's extension.
    ///
    /// # Errors
    /// As for [`load_watched`](Self::load_watched).
    pub fn load_as(source: impl AsRef<Path>, format: Option<ModelFormat>, monitor: &Monitor) -> Result<Self> {
        let path = source.as_ref();
        let watch = Watch::new(monitor, None);
        monitor.begin("building", 0);
        let model = match built_in_name(path) {
            Some(name) => instances::build(name, &watch),
            None => formats::read(path, format, &watch),
        };
        // A reader that was stopped may take that for a damaged file.
        let model = model.or_else(|error| watch.check_after_grace().and(Err(error)))?;
        Ok(model.loaded_from(path, &watch))
    }

    fn loaded_from(self, source: &Path, watch: &Watch) -> Self {
        let source = source.file_name().map(|name| name.to_string_lossy().into());
        Self { source, load_seconds: watch.elapsed().as_secs_f64(), ..self }
    }

    /// Each rank makes or reads its own subdomain of a lattice. `None`, on all, if the first must load the model whole.
    pub(crate) fn load_slab(
        source: &Path,
        format: Option<ModelFormat>,
        least_temperature: f64,
        ranks: Ranks,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let watch = Watch::new(monitor, None);
        monitor.begin("building", 0);
        memory::share_among(ranks.0.node().ranks);
        let is_archive = source.is_file() && format.or(extension(source).parse().ok()) == Some(ModelFormat::Npz);
        let in_the_file = |error: Error| error.at(source.display());
        let own = match built_in_name(source) {
            Some(name) => instances::build_slab(name, ranks, &watch),
            None if is_archive => npz_model::read_slab(source, ranks, &watch).map_err(in_the_file),
            None => Ok(None),
        };
        let own = ranks.agree(own.or_else(|error| watch.check_after_grace().and(Err(error))))?;
        if !ranks.all(
            own.as_ref().is_some_and(|model| Presolved::would_keep(model.held(), model.factors(), least_temperature)),
        ) {
            memory::share_among(1);
            return Ok(None);
        }
        if is_archive {
            npz::verify_together(source, ranks, &watch).map_err(in_the_file)?;
        }
        Ok(own.map(|model| model.loaded_from(source, &watch)))
    }

    /// Writes the model atomically as `.uai`, `.fg` (both also as `.gz`) or `.npz`.
    ///
    /// # Errors
    /// If the format cannot hold the model, or the file cannot be written. An older file then stays as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let (format, zipped) = inner_extension(path);
        let in_tables = || {
            match (format.as_str(), zipped) {
                ("npz", false) => npz_model::check_fits(self)?,
                ("uai" | "fg", _) if self.is_quantum() => fail!(Unsupported, "only .npz can hold a quantum model"),
                ("uai" | "fg", _) => {}
                _ => fail!(Usage, "a model's name ends in .uai, .uai.gz, .fg, .fg.gz or .npz"),
            }
            let tables = expansion::of_gates(&self.factor_graph)?;
            if format == "uai" {
                uai::check_fits(&tables)?;
            }
            Ok(tables)
        };
        let tables = &in_tables().map_err(|error| error.at(path.display()))?;
        let write_text = |mut out: &mut dyn Write| {
            if format == "uai" { uai::write(tables, &mut out) } else { fg::write(self, tables, &mut out) }
        };
        atomic::write(path, |out| match (format.as_str(), zipped) {
            ("npz", _) => npz_model::write(tables, out),
            (_, false) => write_text(out),
            (_, true) => {
                let mut packed = io::BufWriter::new(GzEncoder::new(out, flate2::Compression::fast()));
                write_text(&mut packed)?;
                packed.into_inner().map_err(io::IntoInnerError::into_error)?.finish().map(drop)
            }
        })
    }
}

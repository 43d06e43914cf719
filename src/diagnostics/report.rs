//! A benchmark's results: as JSON that merges across machines, and as a table.

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Timing;
use crate::backends::gpu::Traffic;
use crate::driver::Method;
use crate::error::{Result, fail};
use crate::io::Text;
use crate::watch::Watch;

const VERSION: u32 = 1;

/// One workload on one device. `docs/formats.md` says what the fields mean.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Row {
    pub machine: String,
    pub model: String,
    pub solver: Method,
    #[serde(flatten)]
    pub timing: Timing,
    pub driver: String,
    pub software: bool,
    pub ns_per_edge: f64,
    pub bandwidth_gb_per_second: Option<f64>,
    pub copy_gb_per_second: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub copy_share: Option<f64>,
    #[serde(flatten)]
    pub traffic: Option<Traffic>,
    pub certified_seconds: Option<[f64; 3]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outside_kernels_seconds: Option<f64>,
    pub belief_difference: Option<f64>,
}

/// The kernels of `sample`, `best` or `decode` on one model and one device.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SweepRow {
    pub machine: String,
    pub command: String,
    pub model: String,
    pub device: String,
    pub kernels: String,
    pub software: bool,
    pub ns_per_update: f64,
    pub copy_share: Option<f64>,
    pub belief_difference: Option<f64>,
}

/// The results of `bethe bench`, from one machine or many. It prints as a table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Benchmark {
    format_version: u32,
    rows: Vec<Row>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    other_rows: Vec<SweepRow>,
    /// Why some adapters have no rows.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    failures: Vec<String>,
}

impl Benchmark {
    pub(super) fn of(rows: Vec<Row>, other_rows: Vec<SweepRow>, mut failures: Vec<String>) -> Self {
        failures.sort();
        failures.dedup();
        Self { format_version: VERSION, rows, other_rows, failures }
    }

    /// Reads files written from [`to_json`](Self::to_json), and joins their rows.
    ///
    /// # Errors
    /// If a file cannot be read, or is not a benchmark of a known version.
    pub fn merge(paths: &[impl AsRef<Path>]) -> Result<Self> {
        let mut rows = Vec::new();
        let mut other_rows = Vec::new();
        let mut failures = Vec::new();
        for path in paths.iter().map(AsRef::as_ref) {
            let text = Text::read(path, &Watch::default())?;
            let version = serde_json::from_str::<serde_json::Value>(text.as_str())
                .ok()
                .and_then(|value| value["format_version"].as_u64());
            if let Some(version) = version.filter(|&version| version != u64::from(VERSION)) {
                fail!(Input, "{}: format_version is {version}, and this release reads {VERSION}", path.display());
            }
            match serde_json::from_str::<Self>(text.as_str()) {
                Ok(benchmark) => {
                    rows.extend(benchmark.rows);
                    other_rows.extend(benchmark.other_rows);
                    failures.extend(benchmark.failures);
                }
                Err(cause) => fail!(Input, "{}: not the output of bethe bench --json: {cause}", path.display()),
            }
        }
        Ok(Self::of(rows, other_rows, failures))
    }

    /// One JSON object.
    pub fn to_json(&self) -> String {
        serde_json::json!(self).to_string()
    }

    /// Each workload's title and rows, in the order that they first appear.
    pub(crate) fn workloads(&self) -> Vec<(String, Vec<&Row>)> {
        let mut groups: Vec<(String, Vec<&Row>)> = Vec::new();
        for row in &self.rows {
            let title = printable(&format!("{}, {}", row.model, row.solver));
            match groups.iter_mut().find(|group| group.0 == title) {
                Some(group) => group.1.push(row),
                None => groups.push((title, vec![row])),
            }
        }
        groups
    }

    /// A row's device, with its machine if there are several.
    pub(crate) fn label(&self, row: &Row) -> String {
        self.label_of(&row.machine, &row.timing.device)
    }

    fn label_of(&self, machine: &str, device: &str) -> String {
        let several = self.rows.iter().any(|other| other.machine != machine);
        printable(&if several { format!("{machine}: {device}") } else { device.into() })
    }
}

/// Text from other people's files must not steer a terminal or break an SVG.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

impl fmt::Display for Benchmark {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let with_spread = |[least, median, most]: [f64; 3], scale: f64| {
            format!("{:.3} ±{:.0}%", scale * median, 50.0 * (most - least) / median)
        };
        let or_dash = |text: Option<String>| text.unwrap_or("-".into());
        let as_share = |share: Option<f64>| or_dash(share.map(|share| format!("{:.0}%", 100.0 * share)));
        let as_difference = |difference: Option<f64>| or_dash(difference.map(|own| format!("{own:.0e}")));
        for (title, rows) in self.workloads() {
            writeln!(
                out,
                "{title}\n  {:>18} {:>8} {:>8} {:>14} {:>18} {:>10}  device",
                "ns/edge/iteration", "GB/s", "of copy", "certified, s", "outside kernels, s", "difference"
            )?;
            for row in &rows {
                let reached = or_dash(row.bandwidth_gb_per_second.map(|speed| format!("{speed:.1}")));
                let share =
                    as_share(row.bandwidth_gb_per_second.zip(row.copy_gb_per_second).map(|(own, copy)| own / copy));
                let certified = or_dash(row.certified_seconds.map(|seconds| with_spread(seconds, 1.0)));
                let outside = or_dash(row.outside_kernels_seconds.map(|seconds| format!("{seconds:.3}")));
                let difference = as_difference(row.belief_difference);
                let time = with_spread(row.timing.seconds, 1e9 / row.timing.factors as f64);
                let device = format!("{} ({})", self.label(row), printable(&row.timing.kernels));
                writeln!(
                    out,
                    "  {time:>18} {reached:>8} {share:>8} {certified:>14} {outside:>18} {difference:>10}  {device}"
                )?;
            }
            for (row, traffic) in rows.iter().filter_map(|row| Some((row, row.traffic?))) {
                let [up, down] = [traffic.bytes_uploaded, traffic.bytes_downloaded].map(|bytes| bytes as f64 / 1e6);
                writeln!(
                    out,
                    "  a whole run: {up:.1} MB up, {down:.1} MB down and {} waits on {}",
                    traffic.waits,
                    self.label(row)
                )?;
            }
            writeln!(out)?;
        }
        let mut by_model: Vec<&SweepRow> = self.other_rows.iter().collect();
        by_model.sort_by_key(|row| (&row.command, &row.model));
        for rows in by_model.chunk_by(|a, b| (&a.command, &a.model) == (&b.command, &b.model)) {
            let title = printable(&format!("{}, {}", rows[0].model, rows[0].command));
            writeln!(out, "{title}\n  {:>18} {:>8} {:>10}  device", "ns/update", "of copy", "difference")?;
            for row in rows {
                let (share, difference) = (as_share(row.copy_share), as_difference(row.belief_difference));
                let device = format!("{} ({})", self.label_of(&row.machine, &row.device), printable(&row.kernels));
                writeln!(out, "  {:>18.3} {share:>8} {difference:>10}  {device}", row.ns_per_update)?;
            }
            writeln!(out)?;
        }
        let mut drivers: Vec<String> =
            self.rows.iter().map(|row| format!("{}: {}", self.label(row), printable(&row.driver))).collect();
        drivers.sort();
        drivers.dedup();
        drivers.iter().try_for_each(|driver| writeln!(out, "{driver}"))?;
        self.failures.iter().try_for_each(|failure| writeln!(out, "Left out: {}", printable(failure)))?;
        if self.rows.iter().any(|row| row.software) {
            writeln!(out, "Software adapters run on the CPU: their times say nothing about a GPU.")?;
        }
        Ok(())
    }
}

//! Results as JSON.

use std::fmt;
use std::io::{self, Write};

use num_complex::Complex64;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::{Joint, Pauli, Solution};

pub(super) const VERSION: u32 = 1;

impl Solution {
    /// The figures as one JSON object, as `bethe solve --json` prints it. A figure that is not finite is null.
    pub fn to_json(&self) -> String {
        self.summary().to_string()
    }

    pub(super) fn summary(&self) -> Value {
        let mut summary = json!({
            "format_version": VERSION,
            "status": self.status(),
            "solver": self.method(),
            "device": self.device(),
            "kernels": self.kernels(),
            "variables": self.model.variables(),
            "factors": self.model.factors(),
            "iterations": self.iterations(),
            "free_energy": self.free_energy(),
            "log_z": self.log_z(),
            "primal_residual": self.primal_residual(),
            "dual_residual": self.dual_residual(),
            "message_gap": self.message_gap(),
            "build_seconds": self.build_seconds(),
            "solve_seconds": self.solve_seconds(),
            "energy": self.energy(),
            "entropy": self.entropy(),
            "notes": self.notes(),
            "exact": self.is_exact(),
            "warnings": self.warnings(),
        });
        if self.accuracy.refined.is_some() {
            summary["log_z_lower"] = json!(self.log_z_lower());
            summary["log_z_upper"] = json!(self.log_z_upper());
            summary["last_change"] = json!(self.last_change());
        }
        if !self.joints().is_empty() {
            let joint = |joint: &Joint| json!({ "scope": joint.scope(), "beliefs": joint.beliefs(), "exact": joint.is_exact() });
            summary["joints"] = self.joints().iter().map(joint).collect();
        }
        if let (Some(mean), Some(square)) = (self.mean_spin(), self.mean_square_spin()) {
            summary["mean_spin"] = json!(mean);
            summary["mean_square_spin"] = json!(square);
        }
        if let Some(rmsd) = self.rmsd() {
            summary["rmsd"] = json!(rmsd);
        }
        if let Some(cost) = self.joint_cost() {
            summary["map_cost"] = json!(cost);
        }
        if let Some(means) = self.magnetisation() {
            summary["magnetisation"] = json!(means);
        }
        summary
    }

    pub(super) fn bloch_vector(&self, site: usize) -> [f64; 3] {
        Pauli::ALL.map(|pauli| self.expectation(site, pauli).unwrap_or_default())
    }
}

impl fmt::Debug for Solution {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Solution {}", self.to_json())
    }
}

/// A list whose items are made as they are written.
struct Streamed<F>(usize, F);

impl<T: Serialize, F: Fn(usize) -> T> Serialize for Streamed<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq((0..self.0).map(&self.1))
    }
}

/// Rows of [real, imaginary] pairs.
fn matrix(entries: Option<Vec<Complex64>>) -> Vec<Vec<[f64; 2]>> {
    let entries = entries.unwrap_or_default();
    entries
        .chunks(entries.len().isqrt().max(1))
        .map(|row| row.iter().map(|entry| [entry.re, entry.im]).collect())
        .collect()
}

pub(super) fn write(solution: &Solution, out: &mut impl Write) -> io::Result<()> {
    fn field(out: &mut impl Write, name: &str, value: Option<impl Serialize>) -> io::Result<()> {
        let Some(value) = value else { return Ok(()) };
        write!(out, ",\n\"{name}\":")?;
        Ok(serde_json::to_writer(out, &value)?)
    }
    let model = &solution.model;
    let summary = solution.to_json();
    out.write_all(&summary.as_bytes()[..summary.len() - 1])?;
    field(out, "labels", model.labels())?;
    let variables = if solution.marginals.is_empty() { 0 } else { model.variables() };
    if model.is_quantum() {
        field(out, "marginals", Some(Streamed(variables, |site| matrix(solution.density_matrix(site)))))?;
        field(out, "pauli", solution.has_qubits().then_some(Streamed(variables, |site| solution.bloch_vector(site))))?;
    } else {
        let marginal = |variable| {
            solution.report_written(variable);
            solution.marginal(variable)
        };
        field(out, "marginals", Some(Streamed(variables, marginal)))?;
    }
    let factor = |factor: usize| {
        let scope: Vec<usize> = model.scope(factor).into_iter().map(|variable| model.label_of(variable)).collect();
        let beliefs = if model.is_quantum() {
            json!(matrix(solution.pair_density_matrix(factor)))
        } else {
            json!(solution.factor_belief(factor))
        };
        json!({ "scope": scope, "beliefs": beliefs })
    };
    field(out, "factor_beliefs", solution.factor_beliefs.as_ref().map(|_| Streamed(model.factors(), factor)))?;
    field(out, "positions", solution.positions())?;
    field(out, "map", solution.joint_state())?;
    writeln!(out, "}}")
}

//! Results as JSON.

use std::fmt;
use std::io::{self, Write};

use num_complex::Complex64;
use serde::Serialize;
use serde_json::{Value, json};

use super::pieces::Pieces;
use crate::model::{Model, Pauli};
use crate::queries::{Joint, Solution};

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
            "variables": self.model().variables(),
            "factors": self.model().factors(),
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
        if self.contents().refinement.is_some() {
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
        if let Some(job) = self.contents().run.job {
            summary["ranks"] = json!(job.ranks);
            summary["border_messages"] = json!(job.messages);
            summary["border_bytes"] = json!(job.bytes);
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
        if let Some(means) = self.staggered_magnetisation() {
            summary["staggered_magnetisation"] = json!(means);
        }
        summary.as_object_mut().into_iter().for_each(|fields| super::sampled::add_figures(self, fields));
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

pub(super) fn field(out: &mut impl Write, name: &str, value: Option<impl Serialize>) -> io::Result<()> {
    let Some(value) = value else { return Ok(()) };
    write!(out, ",\n\"{name}\":")?;
    Ok(serde_json::to_writer(out, &value)?)
}

/// If any variable's states have names, a word for each state of these variables.
pub(super) fn state_names(model: &Model, variables: impl Iterator<Item = usize>) -> Option<Vec<Vec<String>>> {
    let words = |variable| (0..model.states(variable)).map(|state| model.state_word(variable, state)).collect();
    model.names.as_ref().filter(|names| !names.states.is_empty()).map(|_| variables.map(words).collect())
}

/// A field whose items are made as they are written.
fn list<T: Serialize>(
    out: &mut impl Write,
    name: &str,
    pieces: Pieces,
    item: impl Fn(usize) -> T + Sync,
) -> io::Result<()> {
    write!(out, ",\n\"{name}\":[")?;
    pieces.write(out, |at, out| {
        out.extend((at > 0).then_some(b','));
        Ok(serde_json::to_writer(out, &item(at))?)
    })?;
    write!(out, "]")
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
    let model = solution.model();
    let summary = solution.to_json();
    out.write_all(&summary.as_bytes()[..summary.len() - 1])?;
    field(out, "labels", model.labels())?;
    field(out, "names", model.names())?;
    field(out, "state_names", state_names(model, 0..model.variables()))?;
    let items = if solution.contents().marginals.is_empty() { 0 } else { model.owned().len() };
    let variables = Pieces { items, ..solution.by_variable() };
    if model.is_quantum() {
        list(out, "marginals", variables, |site| matrix(solution.density_matrix(site)))?;
    } else {
        list(out, "marginals", variables, |variable| solution.marginal(variable))?;
    }
    if let errors @ [_, ..] = solution.marginal_errors() {
        list(out, "marginal_errors", variables, |variable| &errors[model.factor_graph.graph.values.range(variable)])?;
    }
    if solution.model().has_qubits() {
        list(out, "pauli", variables, |site| solution.bloch_vector(site))?;
    }
    let factor = |factor: usize| {
        let scope: Vec<_> = model.scope(factor).into_iter().map(|variable| model.label_of(variable)).collect();
        let beliefs = if model.is_quantum() {
            json!(matrix(solution.pair_density_matrix(factor)))
        } else {
            json!(solution.factor_belief(factor))
        };
        let mut object = json!({ "scope": scope, "beliefs": beliefs });
        if let Some(errors) = solution.factor_belief_errors(factor) {
            object["errors"] = json!(errors);
        }
        object
    };
    if solution.contents().factor_beliefs.is_some() {
        list(out, "factor_beliefs", solution.by_factor(), factor)?;
    }
    for (number, states) in solution.draws().enumerate() {
        write!(out, "{}", if number == 0 { ",\n\"draws\":[" } else { "," })?;
        serde_json::to_writer(&mut *out, &states)?;
    }
    write!(out, "{}", if solution.draws().len() > 0 { "]" } else { "" })?;
    field(out, "positions", solution.positions())?;
    field(out, "map", solution.joint_state())?;
    writeln!(out, "}}")
}

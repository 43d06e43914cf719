//! What sampling adds to a result's files: errors and draws.

use std::io::{self, Seek, Write};

use serde_json::{Map, Value, json};

use super::cell;
use super::npz::Writer;
use crate::queries::Solution;
use crate::sampling::{Figure, Observable};

/// The fields of a solve that mean nothing for a run of `sample`.
const OF_A_SOLVE: [&str; 5] = ["solver", "free_energy", "primal_residual", "dual_residual", "message_gap"];

/// Adds the sampled figures and their `errors` to a solution's summary.
pub(super) fn add_figures(solution: &Solution, summary: &mut Map<String, Value>) {
    if let Some(updates) = solution.updates() {
        summary.retain(|name, _| !OF_A_SOLVE.contains(&name.as_str()));
        summary.insert("updates".into(), json!(updates));
    }
    if solution.updates().is_none() && solution.sampled().is_none() {
        return;
    }
    let mut errors = Map::new();
    for observable in Observable::NAMES.iter().flat_map(|name| name.parse()) {
        let (name, figure) = (Observable::to_string(&observable), solution.figure(observable));
        if let Some(figure) = figure {
            summary.insert(name.clone(), json!(figure.value));
        }
        if summary.contains_key(&name) {
            errors.insert(name, json!(figure.map(|figure| figure.error)));
        }
    }
    if let correlations @ [_, ..] = solution.spin_correlations() {
        let list = |part: fn(&Figure) -> f64| correlations.iter().map(part).collect();
        summary.insert("correlation".into(), list(|figure| figure.value));
        errors.insert("correlation".into(), list(|figure| figure.error));
    }
    summary.insert("errors".into(), errors.into());
    if let Some(bethe @ [_, ..]) = solution.sampled().map(|sampled| &sampled.bethe[..]) {
        summary.insert("bethe".into(), bethe.iter().map(|(name, value)| (name.to_string(), json!(value))).collect());
    }
}

/// A heading with each variable's name, and then a row of states for each draw.
pub(super) fn write_draws_as_rows(solution: &Solution, out: &mut impl Write) -> io::Result<()> {
    let model = solution.model();
    let headings = (0..model.variables()).map(|variable| cell(&model.variable_word(variable)));
    writeln!(out, "{}", Vec::from_iter(headings).join(","))?;
    solution.draws().try_for_each(|states| {
        let words = states.into_iter().enumerate().map(|(variable, state)| cell(&model.state_word(variable, state)));
        writeln!(out, "{}", Vec::from_iter(words).join(","))
    })
}

/// The draws, in the narrowest of two kinds of integer.
pub(super) fn write_draws_as_array(solution: &Solution, archive: &mut Writer<impl Write + Seek>) -> io::Result<()> {
    let graph = &solution.model().factor_graph.graph;
    let shape = [solution.draws().len(), graph.variables()];
    let states = solution.draws().flatten();
    match graph.values.longest() <= i8::MAX as usize {
        true => archive.array("draws", &shape, states.map(|state| state as i8)),
        false => archive.array("draws", &shape, states.map(|state| state as i32)),
    }
}

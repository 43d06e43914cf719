//! Results as `.npz` archives.

use std::io::{self, Seek, Write};

use super::npz::{self, Writer};
use crate::model::Model;
use crate::queries::Solution;

pub(super) const VERSION: i64 = 1;

pub(super) fn write(solution: &Solution, out: impl Write + Seek) -> io::Result<()> {
    let model = solution.model();
    let graph = &solution.model().factor_graph.graph;
    let variables = graph.variables();
    let width = graph.values.longest();
    let mut archive = Writer::new(out, VERSION)?;
    archive.array("converged", &[], [solution.status() == crate::driver::Status::Converged])?;
    archive.array(
        "log_z",
        &[],
        [solution.log_z()].map(|value| if value.is_nan() { f64::NEG_INFINITY } else { value }),
    )?;
    archive.array("summary", &[solution.to_json().len()], solution.to_json().into_bytes())?;
    if model.is_quantum() {
        let sites = (0..variables).flat_map(|site| solution.density_matrix(site).unwrap_or_default());
        archive.array("marginals", &[variables, width.isqrt(), width.isqrt()], sites)?;
    } else {
        let padded = |variable| solution.marginal(variable).iter().copied().chain(std::iter::repeat(0.0)).take(width);
        archive.reals("marginals", &[variables, width], solution.by_variable(), padded)?;
    }
    if let errors @ [_, ..] = solution.marginal_errors() {
        let padded =
            |variable| errors[graph.values.range(variable)].iter().copied().chain(std::iter::repeat(0.0)).take(width);
        archive.reals("marginal_errors", &[variables, width], solution.by_variable(), padded)?;
    }
    if solution.draws().len() > 0 {
        super::sampled::write_draws_as_array(solution, &mut archive)?;
    }
    if solution.model().has_qubits() {
        archive.array("pauli", &[variables, 3], (0..variables).flat_map(|site| solution.bloch_vector(site)))?;
    }
    if solution.contents().factor_beliefs.is_some() {
        write_factor_beliefs(solution, &mut archive)?;
    }
    write_labels_and_states(model, solution.joint_state(), &mut archive)?;
    for (number, joint) in solution.joints().iter().enumerate() {
        let scope = joint.scope();
        archive.array(&format!("joint_{number}_scope"), &[scope.len()], scope.iter().map(|&label| label as i64))?;
        archive.array(&format!("joint_{number}"), joint.shape(), joint.beliefs().iter().copied())?;
    }
    if let Some(positions) = solution.positions() {
        archive.array("positions", &[variables, 2], positions.into_flattened())?;
    }
    archive.finish()
}

pub(super) fn write_labels_and_states(
    model: &Model,
    states: Option<&[usize]>,
    archive: &mut Writer<impl Write + Seek>,
) -> io::Result<()> {
    for (name, numbers) in [("labels", model.labels()), ("map", states)] {
        if let Some(numbers) = numbers {
            archive.array(name, &[numbers.len()], numbers.iter().map(|&number| number as i64))?;
        }
    }
    Ok(())
}

fn write_factor_beliefs(solution: &Solution, archive: &mut Writer<impl Write + Seek>) -> io::Result<()> {
    let graph = &solution.model().factor_graph.graph;
    let factors = 0..graph.factors();
    let width = graph.values.longest();
    let belief = |factor: usize| solution.factor_belief(factor).unwrap_or_default();
    let errors = |factor: usize| solution.factor_belief_errors(factor).unwrap_or_default();
    let has_errors = solution.sampled().is_some_and(|sampled| sampled.errors.factors.is_some());
    if !graph.is_pairwise() {
        let tables: crate::model::Offsets = factors.clone().map(|factor| belief(factor).len()).collect();
        for (name, offsets) in [("scope_offsets", &graph.slots), ("factor_offsets", &tables)] {
            archive.array(
                name,
                &[factors.len() + 1],
                (0..=factors.len()).map(|factor| offsets.start(factor) as i64),
            )?;
        }
        archive.array("scopes", &[graph.slots.total()], npz::members(graph))?;
        if has_errors {
            archive.array("factor_belief_errors", &[tables.total()], factors.clone().flat_map(errors))?;
        }
        return archive.array("factor_beliefs", &[tables.total()], factors.flat_map(belief));
    }
    archive.array("edges", &[factors.len(), 2], npz::members(graph))?;
    let shape = [factors.len(), width, width];
    if solution.model().is_quantum() {
        return archive.array(
            "pair_marginals",
            &shape,
            factors.flat_map(|edge| solution.pair_density_matrix(edge).unwrap_or_default()),
        );
    }
    let columns = |factor: usize| graph.values.common_length().unwrap_or_else(|| graph.width(graph.scope(factor)[1]));
    let padded = |table: Vec<f64>, factor| npz::padded(&table, columns(factor), width, 0.0);
    if has_errors {
        archive.reals("pair_marginal_errors", &shape, solution.by_factor(), |factor| padded(errors(factor), factor))?;
    }
    archive.reals("pair_marginals", &shape, solution.by_factor(), |factor| padded(belief(factor), factor))
}

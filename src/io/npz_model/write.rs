//! Writing a model's arrays, in the first version that holds them as they are.

use std::io::{self, Seek, Write};

use super::{COMPACT_VERSION, PLAIN_VERSION};
use crate::error::{Result, fail};
use crate::hermitian;
use crate::io::expansion;
use crate::io::npz::{self, Writer};
use crate::model::{FactorGraph, Kind, Lattice, Model, Numbers, Spins, TableGraph, Usage};

pub(crate) fn check_fits(model: &Model) -> Result<()> {
    if !model.factor_graph.graph.is_pairwise() || model.variables() == 0 {
        fail!(Unsupported, "a .npz model has at least one variable, and no factor over more than two; use .uai or .fg");
    }
    let factor_graph = &model.factor_graph;
    let width = factor_graph.graph.values.longest() as f64;
    let tables = if is_shared(factor_graph) { 1 } else { model.factors() };
    let written = width * (model.variables() as f64 + width * tables as f64);
    expansion::check(written, factor_graph.unary.len() + factor_graph.entries(), "the model", ".fg")
}

/// The weights that the archive keeps apart from their tables. Padding would not survive a weight of 0.
fn weights(factor_graph: &FactorGraph) -> Option<&(dyn Numbers + 'static)> {
    factor_graph.tables.weights.as_deref().filter(|_| factor_graph.graph.values.common_length().is_some())
}

fn is_shared(factor_graph: &FactorGraph) -> bool {
    let FactorGraph { graph, tables, .. } = factor_graph;
    tables.are_all_alike() && graph.factors() > 0
        || tables.usage == Usage::AllShareOne && weights(factor_graph).is_some()
}

pub(crate) fn write(factor_graph: &TableGraph, out: impl Write + Seek) -> io::Result<()> {
    let graph = &factor_graph.graph;
    let weights = weights(factor_graph);
    let mut archive = Writer::new(out, if weights.is_some() { COMPACT_VERSION } else { PLAIN_VERSION })?;
    if weights.is_none() || graph.lattice.is_none() {
        archive.array("edges", &[graph.factors(), 2], npz::members(graph))?;
    }
    if let Some(Lattice { sides: [x, y, z], periodic }) = graph.lattice {
        archive.array("lattice", &[4], [x, y, z, periodic.into()].map(|value| value as i64))?;
    }
    if let Some(spins) = Spins::of(factor_graph) {
        write_numbers(&mut archive, "fields", &*spins.fields, spins.field_scale)?;
        write_numbers(&mut archive, "couplings", &*spins.couplings, spins.coupling_scale)?;
    } else {
        write_tables(&mut archive, factor_graph)?;
        weights.into_iter().try_for_each(|weights| write_numbers(&mut archive, "weights", weights, 1.0))?;
    }
    archive.finish()
}

/// Writes an array of numbers, in f32 if that loses nothing.
fn write_numbers(
    archive: &mut Writer<impl Write + Seek>,
    name: &str,
    numbers: &(dyn Numbers + 'static),
    scale: f64,
) -> io::Result<()> {
    let values = || numbers.iter().map(|number| scale * number);
    if values().all(|value| f64::from(value as f32) == value) {
        archive.array(name, &[numbers.count()], values().map(|value| value as f32))
    } else {
        archive.array(name, &[numbers.count()], values())
    }
}

/// Variables with fewer states are padded with forbidden ones, and the constant joins the first variable.
fn write_tables(archive: &mut Writer<impl Write + Seek>, factor_graph: &TableGraph) -> io::Result<()> {
    let graph = &factor_graph.graph;
    let width = factor_graph.graph.values.longest();
    let shared = is_shared(factor_graph);
    let (tables, shape) =
        if shared { (0..1, vec![width, width]) } else { (0..graph.factors(), vec![graph.factors(), width, width]) };
    if factor_graph.kind == Kind::Quantum {
        let sites = (0..graph.variables()).flat_map(|site| hermitian::unpack(factor_graph.unary_of(site)));
        archive.array("unary", &[graph.variables(), width.isqrt(), width.isqrt()], sites)?;
        return archive.array(
            "pairwise",
            &shape,
            tables.flat_map(|edge| hermitian::unpack(factor_graph.tables.quantum_term(edge))),
        );
    }
    let unary = (0..graph.variables()).flat_map(|variable| {
        let constant = if variable == 0 { factor_graph.constant } else { 0.0 };
        (0..width)
            .map(move |state| factor_graph.unary_of(variable).get(state).map_or(f64::INFINITY, |cost| cost + constant))
    });
    archive.array("unary", &[graph.variables(), width], unary)?;
    let square = |factor: usize| {
        let shape = if graph.values.common_length().is_some() {
            [width; 2].into_iter().collect()
        } else {
            graph.shape(graph.scope(factor))
        };
        let table =
            if weights(factor_graph).is_some() { factor_graph.unweighted(factor) } else { factor_graph.table(factor) };
        npz::padded(&table.spread(&table.costs(), shape[0] * shape[1], f64::INFINITY), shape[1], width, f64::INFINITY)
    };
    archive.array("pairwise", &shape, tables.flat_map(square))
}

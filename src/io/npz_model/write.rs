//! Writing a model's arrays, in the first version that holds them as they are.

use std::io::{self, Seek, Write};

use super::{COMPACT_VERSION, PLAIN_VERSION};
use crate::error::{Result, fail};
use crate::hermitian;
use crate::io::expansion;
use crate::io::npz::{self, Writer};
use crate::model::{FactorGraph, Kind, Lattice, Model, Numbers, Spins, TableGraph, Usage};

pub(crate) fn check_fits(model: &Model) -> Result<()> {
    if !model.network.graph.is_pairwise() || model.variables() == 0 {
        fail!(Unsupported, "a .npz model has at least one variable, and no factor over more than two; use .uai or .fg");
    }
    let network = &model.network;
    let width = network.graph.values.longest() as f64;
    let tables = if is_shared(network) { 1 } else { model.factors() };
    let written = width * (model.variables() as f64 + width * tables as f64);
    expansion::check(written, network.unary.len() + network.entries(), "the model", ".fg")
}

/// Those that the archive keeps apart from their tables. Padding would not survive a weight of 0.
fn weights(network: &FactorGraph) -> Option<&(dyn Numbers + 'static)> {
    network.tables.weights.as_deref().filter(|_| network.graph.values.common_length().is_some())
}

fn is_shared(network: &FactorGraph) -> bool {
    let FactorGraph { graph, tables, .. } = network;
    tables.are_all_alike() && graph.factors() > 0 || tables.usage == Usage::AllShareOne && weights(network).is_some()
}

pub(crate) fn write(network: &TableGraph, out: impl Write + Seek) -> io::Result<()> {
    let graph = &network.graph;
    let weights = weights(network);
    let mut archive = Writer::new(out, if weights.is_some() { COMPACT_VERSION } else { PLAIN_VERSION })?;
    if weights.is_none() || graph.lattice.is_none() {
        archive.array("edges", &[graph.factors(), 2], npz::members(graph))?;
    }
    if let Some(Lattice { sides: [x, y, z], periodic }) = graph.lattice {
        archive.array("lattice", &[4], [x, y, z, periodic.into()].map(|value| value as i64))?;
    }
    if let Some(spins) = Spins::of(network) {
        write_numbers(&mut archive, "fields", &*spins.fields, spins.field_scale)?;
        write_numbers(&mut archive, "couplings", &*spins.couplings, spins.coupling_scale)?;
    } else {
        write_tables(&mut archive, network)?;
        weights.into_iter().try_for_each(|weights| write_numbers(&mut archive, "weights", weights, 1.0))?;
    }
    archive.finish()
}

/// In f32 if that loses nothing.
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
fn write_tables(archive: &mut Writer<impl Write + Seek>, network: &TableGraph) -> io::Result<()> {
    let graph = &network.graph;
    let width = network.graph.values.longest();
    let shared = is_shared(network);
    let (tables, shape) =
        if shared { (0..1, vec![width, width]) } else { (0..graph.factors(), vec![graph.factors(), width, width]) };
    if network.kind == Kind::Quantum {
        let sites = (0..graph.variables()).flat_map(|site| hermitian::unpack(network.unary_of(site)));
        archive.array("unary", &[graph.variables(), width.isqrt(), width.isqrt()], sites)?;
        return archive.array(
            "pairwise",
            &shape,
            tables.flat_map(|edge| hermitian::unpack(network.tables.quantum_term(edge))),
        );
    }
    let unary = (0..graph.variables()).flat_map(|variable| {
        let constant = if variable == 0 { network.constant } else { 0.0 };
        (0..width).map(move |state| network.unary_of(variable).get(state).map_or(f64::INFINITY, |cost| cost + constant))
    });
    archive.array("unary", &[graph.variables(), width], unary)?;
    let square = |factor: usize| {
        let shape = if graph.values.common_length().is_some() {
            [width; 2].into_iter().collect()
        } else {
            graph.shape(graph.scope(factor))
        };
        let table = if weights(network).is_some() { network.unweighted(factor) } else { network.table(factor) };
        npz::padded(&table.spread(&table.costs(), shape[0] * shape[1], f64::INFINITY), shape[1], width, f64::INFINITY)
    };
    archive.array("pairwise", &shape, tables.flat_map(square))
}

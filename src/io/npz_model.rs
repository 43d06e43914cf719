//! Pairwise models as `.npz` archives of `unary`, `edges` and `pairwise` costs.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::sync::Arc;

use num_complex::Complex64;

use super::expansion;
use super::npz::{self, Array, Reader, Writer};
use crate::error::{Result, fail};
use crate::model::{Boundary, FactorGraph, Graph, Lattice, Model, Usage, lattice_graph};
use crate::watch::Watch;
use crate::{hermitian, memory};

pub(super) fn read(file: File, watch: &Watch) -> Result<Model> {
    let mut archive = Reader::new(file, watch)?;
    let unary = archive.required("unary")?;
    let edges = read_edges(archive.required("edges")?)?;
    let pairwise = archive.required("pairwise")?;
    let (states, side) = match unary.shape[..] {
        [_, states] => (states, states),
        [_, rows, columns] if rows == columns => (rows, rows.saturating_mul(rows)),
        _ => {
            fail!(Input, "unary: expected the shape (n, r), or (n, r, r) for a quantum model; found {:?}", unary.shape)
        }
    };
    let fits = pairwise.shape == [side, side]
        || pairwise.shape == [edges.len(), side, side]
        || (edges.is_empty() && pairwise.real.is_empty());
    if !fits {
        fail!(
            Input,
            "pairwise: expected the shape ({}, {side}, {side}) or ({side}, {side}); found {:?}",
            edges.len(),
            pairwise.shape
        );
    }
    let mut model = if unary.shape.len() == 3 {
        // As complex numbers, and then packed.
        memory::require(24.0 * (unary.real.len() + pairwise.real.len()) as f64, "the model")?;
        Model::quantum(states, &complex(unary), &edges, &complex(pairwise))?
    } else {
        Model::pairwise(states, real(unary, "unary")?, &edges, real(pairwise, "pairwise")?)?
    };
    if let Some(graph) =
        archive.optional("lattice")?.and_then(|lattice| as_lattice(&model.network.graph, &lattice.real))
    {
        model.network.graph = Arc::new(graph);
    }
    Ok(model)
}

/// `hint` is three sides and whether they wrap. It is ignored unless the edges bear it out.
fn as_lattice(listed: &Graph, hint: &[f64]) -> Option<Graph> {
    let &[x, y, z, periodic] = hint else { return None };
    let graph =
        lattice_graph(&[x, y, z].map(|side| side as usize), Boundary::of(periodic != 0.0), listed.values.longest())
            .ok()?;
    (graph.values == listed.values && npz::members(&graph).eq(npz::members(listed))).then_some(graph)
}

fn read_edges(edges: Array) -> Result<Vec<[usize; 2]>> {
    if !matches!(edges.shape[..], [_, 2] | [0]) {
        fail!(Input, "edges: expected the shape (m, 2); found {:?}", edges.shape);
    }
    // As pairs, and then in the graph.
    memory::require(12.0 * edges.real.len() as f64, "the edges")?;
    let ends = real(edges, "edges")?;
    if let Some(at) = ends.iter().position(|end| !(*end >= 0.0 && end.fract() == 0.0)) {
        fail!(Input, "edges[{}]: {} is not a variable's number", at / 2, ends[at]);
    }
    Ok(ends.chunks_exact(2).map(|edge| [edge[0] as usize, edge[1] as usize]).collect())
}

fn real(array: Array, name: &str) -> Result<Vec<f64>> {
    if array.imaginary.iter().any(|&part| part != 0.0) {
        fail!(Input, "{name}: complex values belong to a quantum model, whose unary has the shape (n, r, r)");
    }
    Ok(array.real)
}

fn complex(array: Array) -> Vec<Complex64> {
    array
        .real
        .iter()
        .enumerate()
        .map(|(at, &re)| Complex64::new(re, array.imaginary.get(at).copied().unwrap_or(0.0)))
        .collect()
}

pub(super) fn check_fits(model: &Model) -> Result<()> {
    if !model.network.graph.is_pairwise() || model.variables() == 0 {
        fail!(Unsupported, "a .npz model has at least one variable, and no factor over more than two; use .uai or .fg");
    }
    let network = &model.network;
    let width = network.graph.values.longest() as f64;
    let tables = if is_shared(network) { 1 } else { model.factors() };
    let written = width * (model.variables() as f64 + width * tables as f64);
    expansion::check(written, network.unary.len() + network.entries(), "the model", ".fg")
}

fn is_shared(network: &FactorGraph) -> bool {
    network.tables.usage == Usage::AllShareOne && network.graph.factors() > 0
}

/// Variables with fewer states are padded with forbidden ones, and the constant joins the first variable.
pub(super) fn write(model: &Model, out: impl Write + Seek) -> io::Result<()> {
    let network = &model.network;
    let graph = &network.graph;
    let width = network.graph.values.longest();
    let mut archive = Writer::new(out)?;
    archive.array("edges", &[graph.factors(), 2], npz::members(graph))?;
    if let Some(Lattice { sides: [x, y, z], periodic }) = graph.lattice {
        archive.array("lattice", &[4], [x, y, z, periodic.into()].map(|value| value as i64))?;
    }
    let shared = is_shared(network);
    let (tables, shape) =
        if shared { (0..1, vec![width, width]) } else { (0..graph.factors(), vec![graph.factors(), width, width]) };
    if model.is_quantum() {
        let sites = (0..graph.variables()).flat_map(|site| hermitian::unpack(network.unary_of(site)));
        archive.array("unary", &[graph.variables(), width.isqrt(), width.isqrt()], sites)?;
        archive.array(
            "pairwise",
            &shape,
            tables.flat_map(|edge| hermitian::unpack(network.tables.of(edge).costs())),
        )?;
        return archive.finish();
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
        let table = network.tables.of(factor);
        npz::padded(&table.spread(table.costs(), shape[0] * shape[1], f64::INFINITY), shape[1], width, f64::INFINITY)
    };
    archive.array("pairwise", &shape, tables.flat_map(square))?;
    archive.finish()
}

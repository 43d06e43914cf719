//! Reading a model's arrays.

use std::fs::File;

use num_complex::Complex64;

use super::{COMPACT_VERSION, PLAIN_VERSION};
use crate::error::{Result, fail};
use crate::io::npz::{self, Array, Reader};
use crate::memory;
use crate::model::{Boundary, Graph, Lattice, Model, Spins, classical, graph_of_ends, quantum, validate};
use crate::note::Note;
use crate::partition::Slab;
use crate::watch::Watch;

const TABLES: [&str; 2] = ["unary", "pairwise"];
const SPINS: [&str; 2] = ["fields", "couplings"];

pub(crate) fn read(file: File, watch: &Watch) -> Result<Model> {
    read_from(&mut Reader::new(file, watch)?, None)
}

/// Reads a model from an archive. With a `slab`, the arrays have only its rows.
pub(super) fn read_from(archive: &mut Reader, slab: Option<&Slab>) -> Result<Model> {
    let version = version(archive)?;
    let is_compact = version != Some(PLAIN_VERSION);
    let has_any = |names: [&str; 2]| names.iter().any(|name| archive.has(name));
    let has_spins = is_compact && has_any(SPINS);
    let is_spin_form = has_spins && !has_any(TABLES);
    let has_weights = is_compact && archive.has("weights");
    let has_own_edges = is_compact && archive.has("lattice") && !archive.has("edges");
    if has_spins && !is_spin_form && version.is_some() {
        fail!(Input, "fields and couplings stand in place of unary and pairwise, and the archive has some of each");
    }
    if is_spin_form && has_weights {
        fail!(Input, "weights: they go with unary and pairwise; multiply the couplings by them instead");
    }
    let [of_variables, of_edges] = if is_spin_form { SPINS } else { TABLES };
    let needed = [of_variables, if has_own_edges { "lattice" } else { "edges" }, of_edges];
    if let Some(name) = needed.iter().find(|name| !archive.has(name)) {
        let others = if is_compact {
            "fields, edges and couplings; a lattice needs no edges"
        } else {
            "format_version 2 for other arrays"
        };
        fail!(Input, "there is no array '{name}'; a model needs unary, edges and pairwise, or {others}");
    }

    let mut model = if is_spin_form { read_spins(archive, slab)? } else { read_tables(archive, slab)? };
    if has_weights {
        model = model.weighted(archive.numbers("weights")?).map_err(|error| error.at("weights"))?;
    }
    let used =
        [(is_spin_form, "fields and couplings"), (has_weights, "weights"), (has_own_edges, "the lattice's own edges")];
    let used: Vec<&str> = used.into_iter().filter(|&(is_used, _)| is_used).map(|(_, name)| name).collect();
    if version.is_none() && !used.is_empty() {
        let used = used.join(", and ");
        model.notes.push(Note::NoFormatVersion(used));
    }
    if has_spins && !is_spin_form {
        model.notes.push(Note::SpinArraysIgnored);
    }
    Ok(model)
}

fn version(archive: &mut Reader) -> Result<Option<i64>> {
    if !archive.has("format_version") {
        return Ok(None);
    }
    let found = archive.array("format_version")?.real;
    match [PLAIN_VERSION, COMPACT_VERSION].into_iter().find(|&version| found == [version as f64]) {
        None => {
            fail!(Input, "format_version is {found:?}, and this release reads {PLAIN_VERSION} and {COMPACT_VERSION}")
        }
        version => Ok(version),
    }
}

fn read_spins(archive: &mut Reader, slab: Option<&Slab>) -> Result<Model> {
    let fields = archive.numbers("fields")?;
    let graph = slab.map_or_else(|| read_graph(archive, fields.count(), 2), |slab| slab.graph(2))?;
    Spins::new(fields, archive.numbers("couplings")?).on(graph)
}

fn read_tables(archive: &mut Reader, slab: Option<&Slab>) -> Result<Model> {
    let unary = archive.array("unary")?;
    let (variables, states) = match unary.shape[..] {
        [variables, states] => (variables, states),
        [sites, rows, columns] if rows == columns => (sites, rows),
        _ => {
            fail!(Input, "unary: expected the shape (n, r), or (n, r, r) for a quantum model; found {:?}", unary.shape)
        }
    };
    let is_quantum = unary.shape.len() == 3;
    let side = if is_quantum { validate::dimension(states)? } else { validate::states(states).map(|()| states)? };
    let graph = slab.map_or_else(|| read_graph(archive, variables, side), |slab| slab.graph(side))?;
    let pairwise = archive.array("pairwise")?;
    let edges = graph.factors();
    let fits = pairwise.shape == [side, side]
        || pairwise.shape == [edges, side, side]
        || (edges == 0 && pairwise.real.is_empty());
    if !fits {
        let found = &pairwise.shape;
        fail!(Input, "pairwise: expected the shape ({edges}, {side}, {side}) or ({side}, {side}); found {found:?}");
    }
    if !is_quantum {
        return classical(graph, real(unary, "unary")?, real(pairwise, "pairwise")?);
    }
    // As complex numbers, and then packed.
    memory::require(24.0 * (unary.real.len() + pairwise.real.len()) as f64, "the model")?;
    quantum(graph, states, &complex(unary), &complex(pairwise))
}

/// `width` is the number of each variable's values.
fn read_graph(archive: &mut Reader, variables: usize, width: usize) -> Result<Graph> {
    let description = if archive.has("lattice") { archive.array("lattice")?.real } else { Vec::new() };
    let lattice = described_lattice(&description).and_then(|lattice| Slab::whole(lattice).graph(width));
    if !archive.has("edges") {
        let lattice = lattice.map_err(|error| error.at("lattice"))?;
        if lattice.variables() != variables {
            fail!(Input, "lattice: it has {} sites, and the costs are those of {variables}", lattice.variables());
        }
        return Ok(lattice);
    }
    let listed = read_edges(archive.array("edges")?, variables, width)?;
    let agrees = |graph: &Graph| graph.values == listed.values && npz::members(graph).eq(npz::members(&listed));
    Ok(lattice.ok().filter(agrees).unwrap_or(listed))
}

pub(super) fn described_lattice(description: &[f64]) -> Result<Lattice> {
    match *description {
        [x, y, z, periodic] if description.iter().all(|number| number.fract() == 0.0) => {
            Lattice::new(&[x, y, z].map(|side| side as usize), Boundary::of(periodic != 0.0))
        }
        _ => fail!(Input, "expected four whole numbers: three sides, and 1 if they wrap around or else 0"),
    }
}

fn read_edges(edges: Array, variables: usize, width: usize) -> Result<Graph> {
    if !matches!(edges.shape[..], [_, 2] | [0]) {
        fail!(Input, "edges: expected the shape (m, 2); found {:?}", edges.shape);
    }
    memory::require(4.0 * edges.real.len() as f64, "the edges")?;
    let ends = real(edges, "edges")?;
    let variable = |end: f64| {
        // A NaN, a fraction and a negative number all change in the round trip.
        if end as usize as f64 != end {
            fail!(Input, "{end} is not a variable's number");
        }
        Ok(end as usize)
    };
    let ends_of = |index: usize| Ok([variable(ends[2 * index])?, variable(ends[2 * index + 1])?]);
    graph_of_ends(width, variables * width, ends.len() / 2, ends_of)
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

//! Reading one rank's subdomain of a lattice, and nothing of the rest.

use std::fs::File;
use std::path::Path;

use super::read::{described_lattice, read_from};
use crate::error::{ErrorKind, Result, fail};
use crate::io::npz::Reader;
use crate::model::{Graph, Model};
use crate::partition::{Placement, Ranks, Slab};
use crate::watch::Watch;

/// This rank's slab, or `None` if the model must be read whole, which also finds most of what may be wrong with it.
pub(crate) fn read_slab(path: &Path, ranks: Ranks, watch: &Watch) -> Result<Option<Model>> {
    let Ok(file) = File::open(path) else { return Ok(None) };
    let archive = &mut Reader::new(file, watch)?;
    if !archive.has("lattice") || (archive.has("unary") && archive.shape("unary")?.len() != 2) {
        return Ok(None);
    }
    let lattice = described_lattice(&archive.array("lattice")?.real);
    let Some(slab) = lattice.ok().and_then(|lattice| Slab::of(lattice, ranks)) else { return Ok(None) };
    let whole = Graph::on_lattice(slab.whole, 1);
    let [sites, edges] = &slab.placements(1);
    let of_sites = ["fields", "unary"].map(|name| (name, sites, whole.variables()));
    let of_edges = ["couplings", "pairwise", "weights", "edges"].map(|name| (name, edges, whole.factors()));
    let mut selected = Vec::new();
    for (name, rows, total) in of_sites.into_iter().chain(of_edges) {
        let has_rows = archive.has(name) && (name != "pairwise" || archive.shape(name)?.len() == 3);
        if has_rows && !archive.select(name, rows, total, path)? {
            return Ok(None);
        }
        selected.extend(has_rows.then_some((name, rows)));
    }
    if archive.has("edges") && !are_the_lattices(&archive.array("edges")?.real, &slab, edges) {
        return Ok(None);
    }
    let error = match read_from(archive, Some(&slab)) {
        Ok(local) => return Ok(Some(slab.held_in(local))),
        Err(error) if error.kind() == ErrorKind::Input => error,
        Err(error) => return Err(error),
    };
    // That message counts from the slab's first row.
    for (name, rows) in selected {
        let values = archive.array(name)?.real;
        let width = values.len() / rows.count();
        if let Some(at) = values.iter().position(|value| value.is_nan()) {
            fail!(Input, "{name}: entry {} is NaN", rows.number(at / width) * width + at % width);
        }
    }
    Err(error.at(format!("counting from site {} and edge {}", sites.number(0), edges.number(0))))
}

fn are_the_lattices(ends: &[f64], slab: &Slab, rows: &Placement) -> bool {
    let mut listed = ends.chunks(2);
    let mut agree = true;
    for edges in rows.numbers(0..rows.count()) {
        slab.whole.for_each_edge(edges, |_, ends| agree &= listed.next() == Some(&ends.map(|end| end as f64)));
    }
    agree && listed.next().is_none()
}

//! Building pairwise models in bulk, from flat arrays.

use std::ops::Range;

use num_complex::Complex64;

use super::{Boundary, FactorGraph, Graph, Kind, Lattice, Model, Offsets, Tables, chunks, validate};
use crate::error::{Result, fail};
use crate::{memory, tasks};

impl Model {
    /// A pairwise model in which every variable has `states` states.
    ///
    /// `unary` holds each variable's costs in turn. `pairwise` holds one table per edge, or one for
    /// all; a table's rows belong to the edge's first variable.
    ///
    /// ```
    /// // Two spins that pay 1 if they differ.
    /// let model = bethe::Model::pairwise(2, vec![0.0; 4], &[[0, 1]], vec![0.0, 1.0, 1.0, 0.0])?;
    /// let solution = bethe::solve(&model, &bethe::Options::new())?;
    /// assert!((solution.log_z() - (2.0 + 2.0 * f64::exp(-1.0)).ln()).abs() < 1e-12);
    /// # Ok::<(), bethe::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a length does not fit the counts, an edge is out of range or joins a variable to itself, a cost is NaN or
    /// beyond ±1e100, or the model does not fit in memory.
    pub fn pairwise(states: usize, unary: Vec<f64>, edges: &[[usize; 2]], pairwise: Vec<f64>) -> Result<Self> {
        validate::states(states)?;
        classical(edge_graph(states, unary.len(), edges)?, unary, pairwise)
    }

    /// Like [`pairwise`](Self::pairwise), on a lattice of one to three `sides`, which the fastest kernels need.
    ///
    /// Site (x, y, z) is variable x + Lx (y + Ly z). Edges run from the lower coordinate to the
    /// higher, in the order that [`scope`](Self::scope) gives.
    ///
    /// # Errors
    /// If there are not one to three sides, and as for [`pairwise`](Self::pairwise).
    pub fn lattice(
        sides: &[usize],
        periodic: bool,
        states: usize,
        unary: Vec<f64>,
        pairwise: Vec<f64>,
    ) -> Result<Self> {
        validate::states(states)?;
        classical(lattice_graph(sides, Boundary::of(periodic), states)?, unary, pairwise)
    }

    /// The edges of a lattice in which a site has this many `neighbours`: 4 or 8 with two `sides`, and 6, 18 or 26 with
    /// three. They are for [`pairwise`](Self::pairwise), [`banded`](Self::banded) or [`quantum`](Self::quantum).
    ///
    /// Sites are numbered as in [`lattice`](Self::lattice). An edge runs from the lower coordinate to the higher, along
    /// the last axis on which its ends differ.
    ///
    /// ```
    /// use bethe::{Band, Model};
    /// let edges = Model::lattice_edges(&[3, 2], false, 8)?;
    /// assert_eq!(edges.len(), 7 + 4);
    /// let image = Model::banded(3, vec![0.0; 6 * 3], &edges, Band::potts(0.5))?;
    /// # Ok::<(), bethe::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there are not one to three sides, `neighbours` does not suit them, or the edges do not fit in memory.
    pub fn lattice_edges(sides: &[usize], periodic: bool, neighbours: usize) -> Result<Vec<[usize; 2]>> {
        let graph = lattice_graph(sides, Boundary::of(periodic), 1)?;
        let counts = [&[2][..], &[4, 8], &[6, 18, 26]][sides.len() - 1];
        let Some(place) = counts.iter().position(|&count| count == neighbours) else {
            let choices = ["2", "4 or 8", "6, 18 or 26"][sides.len() - 1];
            fail!(Input, "neighbours: in {} dimensions a site has {choices}; found {neighbours}", sides.len());
        };
        let most_edges = graph.variables() * neighbours / 2;
        validate::count(most_edges, "edges")?;
        memory::require(2.0 * (most_edges * size_of::<[usize; 2]>()) as f64, "listing the edges")?;
        Ok(Lattice::new(sides, Boundary::of(periodic))?.edges_across(place + 1))
    }

    /// A quantum model whose sites have this local `dimension`, r.
    ///
    /// `unary` holds a Hermitian r x r matrix per site, row by row. `pairwise` holds a Hermitian
    /// r² x r² matrix per edge, or one for all, indexed by (first site's state) r + (second's).
    ///
    /// # Errors
    /// If a matrix is not Hermitian, and as for [`pairwise`](Self::pairwise).
    pub fn quantum(
        dimension: usize,
        unary: &[Complex64],
        edges: &[[usize; 2]],
        pairwise: &[Complex64],
    ) -> Result<Self> {
        let graph = edge_graph(validate::dimension(dimension)?, unary.len(), edges)?;
        quantum(graph, dimension, unary, pairwise)
    }
}

pub(crate) fn quantum(graph: Graph, dimension: usize, unary: &[Complex64], pairwise: &[Complex64]) -> Result<Model> {
    let pack = |matrices: &[Complex64], side: usize, name: &str| {
        let mut packed = Vec::with_capacity(matrices.len());
        for (index, matrix) in matrices.chunks(side * side).enumerate() {
            packed.extend(validate::hermitian(matrix, side).map_err(|error| error.at(format!("{name}[{index}]")))?);
        }
        Ok(packed)
    };
    assemble(Kind::Quantum, graph, pack(unary, dimension, "unary")?, pack(pairwise, dimension.pow(2), "pairwise")?)
}

pub(super) fn edge_graph(width: usize, unary_length: usize, edges: &[[usize; 2]]) -> Result<Graph> {
    graph_of_ends(width, unary_length, edges.len(), |index| Ok(edges[index]))
}

/// The graph of `count` edges, each of which has the `ends` that its index gives.
pub(crate) fn graph_of_ends(
    width: usize,
    unary_length: usize,
    count: usize,
    ends: impl Fn(usize) -> Result<[usize; 2]> + Sync,
) -> Result<Graph> {
    const EDGES_PER_TASK: usize = 1 << 16;
    if !unary_length.is_multiple_of(width) {
        fail!(Input, "unary: {unary_length} entries are not {width} for each variable");
    }
    let variables = unary_length / width;
    validate::count(variables, "variables")?;
    validate::count(count, "edges")?;
    let checked = |index: usize| {
        let [first, second] = ends(index)?;
        if first == second {
            fail!(Input, "a self-loop, joining variable {first} to itself");
        }
        validate::variable(first, variables)?;
        validate::variable(second, variables).map(|()| [first as u32, second as u32])
    };
    let fill = |indices: Range<usize>, [members]: [&mut [[u32; 2]]; 1]| {
        indices.zip(members).try_for_each(|(index, out)| {
            checked(index).map(|ends| *out = ends).map_err(|error| error.at(format!("edges[{index}]")))
        })
    };
    let members = tasks::with_threads(count, || {
        let mut members = vec![[0; 2]; count];
        let outcomes = tasks::run_on(chunks(0..count, EDGES_PER_TASK), |indices| indices, [&mut members], fill);
        outcomes.into_iter().collect::<Result<()>>().map(|()| members)
    })?;
    Ok(Graph::listed(
        Offsets::Uniform { count: variables, length: width },
        Offsets::Uniform { count, length: 2 },
        members.into_flattened(),
    ))
}

pub(crate) fn lattice_graph(sides: &[usize], boundary: Boundary, width: usize) -> Result<Graph> {
    let lattice = Lattice::new(sides, boundary)?;
    validate::count(sides.iter().fold(1, |sites: usize, &side| sites.saturating_mul(side)), "sites")?;
    let graph = Graph::on_lattice(lattice, width);
    validate::count(graph.factors(), "edges")?;
    Ok(graph)
}

pub(crate) fn classical(graph: Graph, unary: Vec<f64>, pairwise: Vec<f64>) -> Result<Model> {
    validate::costs(&unary).map_err(|error| error.at("unary"))?;
    validate::costs(&pairwise).map_err(|error| error.at("pairwise"))?;
    assemble(Kind::Classical, graph, unary, pairwise)
}

pub(crate) fn assemble(kind: Kind, graph: Graph, unary: Vec<f64>, pairwise: Vec<f64>) -> Result<Model> {
    if unary.len() != graph.values.total() {
        fail!(Input, "unary: expected {} entries, found {}", graph.values.total(), unary.len());
    }
    let tables = tables_for(&graph, graph.values.longest(), pairwise)?;
    Ok(Model::new(FactorGraph { kind, graph: graph.into(), unary: unary.into(), tables: tables.into(), constant: 0.0 }))
}

/// `width` is the number of values of each variable.
pub(super) fn tables_for(graph: &Graph, width: usize, pairwise: Vec<f64>) -> Result<Tables> {
    let size = width * width;
    let edges = graph.factors();
    if pairwise.len() != size && Some(pairwise.len()) != size.checked_mul(edges) {
        fail!(
            Input,
            "pairwise: expected one table of {size} entries, or one for each of {edges} edges; found {} entries",
            pairwise.len()
        );
    }
    Ok(Tables::uniform(pairwise, size, edges))
}

//! The built-in models on lattices.

use super::{DEFAULT_SEED, Parameters, Stream};
use crate::error::{Result, fail};
use crate::memory;
use crate::model::Pauli::{X, Y, Z};
use crate::model::{Boundary, Graph, Kind, Model, Usage, assemble, chunks, lattice_graph, validate, weighted_sum};
use crate::watch::Watch;

const DRAWS_BETWEEN_LOOKS: usize = 1 << 18;

/// The graph, once it is clear that the model and the leanest solver's state can fit.
fn graph(parameters: &Parameters, width: usize, usage: Usage) -> Result<Graph> {
    let sides = parameters.sides()?;
    let sites: f64 = sides.iter().map(|&side| side as f64).product();
    let edges = sites * sides.iter().filter(|&&side| side > 1).count() as f64;
    let table_bytes = if usage == Usage::OneEach { 8.0 * (width as f64).powi(2) } else { 0.0 };
    memory::require(sites * 20.0 * width as f64 + edges * (table_bytes + 6.0 * width as f64), "the model")?;
    lattice_graph(&sides, Boundary::of(parameters.flag("periodic")?), width)
}

/// The same terms on every site and edge.
fn homogeneous(kind: Kind, parameters: &Parameters, site: &[f64], edge: &[f64]) -> Result<Model> {
    let graph = graph(parameters, site.len(), Usage::AllShareOne)?;
    let unary = site.repeat(graph.variables());
    assemble(kind, graph, unary, edge.to_vec())
}

pub(super) fn spin_glass(parameters: &Parameters, watch: &Watch) -> Result<Model> {
    let sigma = parameters.number("sigma", None)?;
    let states = parameters.whole("states", 2)? as usize;
    validate::states(states)?;
    if sigma < 0.0 {
        fail!(Input, "sigma is a standard deviation, and cannot be negative");
    }
    let mut stream = Stream::new(parameters.whole("seed", DEFAULT_SEED)?);
    let graph = graph(parameters, states, Usage::OneEach)?;
    watch.monitor.begin("building", graph.factors());
    let mut unary = Vec::with_capacity(graph.values.total());
    for values in chunks(0..graph.values.total(), DRAWS_BETWEEN_LOOKS) {
        unary.extend(values.map(|_| sigma * stream.normal()));
        watch.check_after_grace()?;
    }
    let size = states * states;
    let mut pairwise = vec![0.0; graph.factors() * size];
    for edges in chunks(0..graph.factors(), DRAWS_BETWEEN_LOOKS.div_ceil(size)) {
        for table in pairwise[edges.start * size..edges.end * size].chunks_exact_mut(size) {
            for column in 0..states {
                for row in 0..states {
                    table[row * states + column] = sigma * stream.normal();
                }
            }
        }
        watch.monitor.advance(edges.len());
        watch.check_after_grace()?;
    }
    assemble(Kind::Classical, graph, unary, pairwise)
}

pub(super) fn ising(parameters: &Parameters, _: &Watch) -> Result<Model> {
    let coupling = parameters.number("coupling", None)?;
    let field = parameters.number("field", Some(0.0))?;
    homogeneous(Kind::Classical, parameters, &[-field, field], &[-coupling, coupling, coupling, -coupling])
}

pub(super) fn quantum_ising(parameters: &Parameters, _: &Watch) -> Result<Model> {
    let hx = parameters.number("hx", None)?;
    let hz = parameters.number("hz", Some(0.0))?;
    let coupling = parameters.number("coupling", None)?;
    let site = weighted_sum(&[(hx, X.packed()), (-hz, Z.packed())]);
    homogeneous(Kind::Quantum, parameters, &site, &weighted_sum(&[(-coupling, Z.packed_with(Z))]))
}

pub(super) fn heisenberg(parameters: &Parameters, _: &Watch) -> Result<Model> {
    let coupling = parameters.number("coupling", None)?;
    let delta = parameters.number("delta", Some(1.0))?;
    let site = weighted_sum(&[(-parameters.number("hz", Some(0.0))?, Z.packed())]);
    let edge = weighted_sum(&[
        (coupling, X.packed_with(X)),
        (coupling, Y.packed_with(Y)),
        (coupling * delta, Z.packed_with(Z)),
    ]);
    homogeneous(Kind::Quantum, parameters, &site, &edge)
}

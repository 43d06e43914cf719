//! The built-in models on lattices.

use std::sync::{Arc, mpsc};

use super::draws::{Draws, Law, Shifted};
use super::{DEFAULT_SEED, Parameters, Stream};
use crate::error::{Result, fail};
use crate::memory;
use crate::model::Pauli::{X, Y, Z};
use crate::model::{
    Banded, FEW_STATES, FactorGraph, Graph, Kind, Model, Numbers, Offsets, Spins, Table, Tables, Usage, assemble,
    chunks, validate, weighted_sum,
};
use crate::partition::Placement;
use crate::watch::Watch;

const DRAWS_BETWEEN_LOOKS: usize = 1 << 18;
const VALUES_PER_PAGE: usize = 512;

/// The graph, once it is clear that the model and the leanest solver's state can fit.
fn graph(parameters: &Parameters, width: usize, usage: Usage) -> Result<Graph> {
    let slab = parameters.wanted()?;
    let sides = slab.local().sides;
    let sites: f64 = sides.iter().map(|&side| side as f64).product();
    let edges = sites * sides.iter().filter(|&&side| side > 1).count() as f64;
    let table_bytes = if usage == Usage::OneEach { 8.0 * (width as f64).powi(2) } else { 0.0 };
    memory::require(sites * 20.0 * width as f64 + edges * (table_bytes + 6.0 * width as f64), "the model")?;
    slab.graph(width)
}

/// A lattice with the same terms on every site and edge.
fn homogeneous(kind: Kind, parameters: &Parameters, site: &[f64], edge: &[f64]) -> Result<Model> {
    let graph = graph(parameters, site.len(), Usage::AllShareOne)?;
    let unary = site.repeat(graph.variables());
    assemble(kind, graph, unary, edge.to_vec())
}

/// Gives `fill` pieces of whole items in turn. Another thread goes ahead and touches their pages, which takes as long.
fn fill_in_order(values: &mut [f64], item: usize, watch: &Watch, mut fill: impl FnMut(&mut [f64])) -> Result<()> {
    if values.len() <= DRAWS_BETWEEN_LOOKS {
        fill(values);
        return Ok(());
    }
    std::thread::scope(|scope| {
        let (sender, touched) = mpsc::channel();
        let pieces = values.chunks_mut(DRAWS_BETWEEN_LOOKS.next_multiple_of(item));
        let touch = move || {
            for piece in pieces {
                piece.iter_mut().step_by(VALUES_PER_PAGE).for_each(|value| *value = 1.0);
                if sender.send(piece).is_err() {
                    return;
                }
            }
        };
        std::thread::Builder::new()
            .spawn_scoped(scope, touch)
            .or_else(|cause| fail!(Io, "cannot start a thread: {cause}"))?;
        touched.into_iter().try_for_each(|piece| {
            fill(piece);
            watch.monitor.advance(piece.len());
            watch.check_after_grace()
        })
    })
}

/// Keeps its own items of a stream that must be drawn in order, and draws on to the item `end`.
fn draw_own(
    values: &mut [f64],
    item: usize,
    own: &Placement,
    end: usize,
    watch: &Watch,
    mut fill: impl FnMut(&mut [f64]),
) -> Result<()> {
    let offsets = Offsets::Uniform { count: own.count(), length: item };
    let mut drawn = 0;
    let mut unwanted = Vec::new();
    let runs = own.in_order(0..own.count(), &offsets).into_iter().map(|run| (run.first, run.local));
    for (first, items) in runs.chain([(end, 0..0)]) {
        for skipped in chunks(drawn..first, DRAWS_BETWEEN_LOOKS.div_ceil(item)) {
            unwanted.resize(skipped.len() * item, 0.0);
            fill(&mut unwanted);
            watch.check_after_grace()?;
        }
        drawn = first + items.len();
        fill_in_order(&mut values[offsets.span(items)], item, watch, &mut fill)?;
    }
    Ok(())
}

fn deviation(parameters: &Parameters, name: &str, default: Option<f64>) -> Result<f64> {
    let deviation = parameters.number(name, default)?;
    if deviation < 0.0 {
        fail!(Input, "{name} is a standard deviation, and cannot be negative");
    }
    Ok(deviation)
}

pub(super) fn edwards_anderson(parameters: &Parameters, _: &Watch) -> Result<Model> {
    let coupling = deviation(parameters, "coupling", None)?;
    let field = deviation(parameters, "field", Some(0.0))?;
    let law = if parameters.word("couplings", &["gaussian", "binary"])? == "binary" { Law::Sign } else { Law::Normal };
    let seed = parameters.whole("seed", DEFAULT_SEED)?;
    let slab = parameters.wanted()?;
    let graph = slab.graph(2)?;
    let whole = Graph::on_lattice(slab.whole, 2);
    let fields = Draws { seed, stream: 0, law: Law::Normal, count: whole.variables() }.into_numbers();
    let couplings = Draws { seed, stream: 1, law, count: whole.factors() }.into_numbers();
    let (couplings, coupling_scale): (Arc<dyn Numbers>, f64) = match parameters.number("mean", Some(0.0))? {
        0.0 => (couplings, coupling),
        mean => (Arc::new(Shifted { numbers: couplings, scale: coupling, mean }), 1.0),
    };
    let [fields, couplings] = slab.select([fields, couplings]);
    Spins { fields, field_scale: field, couplings, coupling_scale }.on(graph)
}

pub(super) fn spin_glass(parameters: &Parameters, watch: &Watch) -> Result<Model> {
    let sigma = deviation(parameters, "sigma", None)?;
    let states = parameters.whole("states", 2)? as usize;
    validate::states(states)?;
    let mut stream = Stream::new(parameters.whole("seed", DEFAULT_SEED)?);
    let graph = graph(parameters, states, Usage::OneEach)?;
    let size = states * states;
    let mut unary = vec![0.0; graph.values.total()];
    let mut pairwise = vec![0.0; graph.factors() * size];
    watch.monitor.begin("building", unary.len() + pairwise.len());
    let slab = parameters.wanted()?;
    let [sites, edges] = slab.placements(states);
    draw_own(&mut unary, states, &sites, slab.whole.sites(), watch, |costs| {
        costs.fill_with(|| sigma * stream.normal())
    })?;
    draw_own(&mut pairwise, size, &edges, 0, watch, |tables| {
        for table in tables.chunks_exact_mut(size) {
            for column in 0..states {
                for row in 0..states {
                    table[row * states + column] = sigma * stream.normal();
                }
            }
        }
    })?;
    assemble(Kind::Classical, graph, unary, pairwise)
}

pub(super) fn ising(parameters: &Parameters, _: &Watch) -> Result<Model> {
    let coupling = parameters.number("coupling", None)?;
    let field = parameters.number("field", Some(0.0))?;
    homogeneous(Kind::Classical, parameters, &[-field, field], &[-coupling, coupling, coupling, -coupling])
}

pub(super) fn potts(parameters: &Parameters, _: &Watch) -> Result<Model> {
    let states = parameters.whole("states", 3)? as usize;
    validate::states(states)?;
    let coupling = parameters.number("coupling", None)?;
    let graph = graph(parameters, states, Usage::AllShareOne)?;
    let mut site = vec![0.0; states];
    site[0] = -parameters.number("field", Some(0.0))?;
    let mut tables = Tables::default();
    let band = Table::Banded(Banded { profile: &[-coupling, 0.0][..states.min(2)], states, weight: 1.0 });
    // A small table is quicker to read if it is written out.
    let written_out = (states <= FEW_STATES).then(|| band.costs());
    tables.push(written_out.as_deref().map_or(band, Table::dense));
    tables.usage = Usage::AllShareOne;
    let unary = site.repeat(graph.variables()).into();
    Ok(Model::new(FactorGraph {
        kind: Kind::Classical,
        graph: graph.into(),
        unary,
        tables: tables.into(),
        constant: 0.0,
    }))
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

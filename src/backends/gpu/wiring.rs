//! How the families for small factors cut a model into parts, and find each variable's factors in one.

use std::ops::Range;

use super::buffers::BufferId;
use super::family::Items::{AllOfColour, AllVariables, Factors, OwnedVariables, VariablesOfColour};
use super::family::Op::{Clear, Exchange, Run};
use super::family::{Contents, PartSetup, Program, by_colour};
use super::shaders::{KernelId, ThreadsPerItem, Wiring};
use crate::backends::layout::Colouring;
use crate::engine::{Problem, Update};
use crate::error::Result;
use crate::model::{CHUNK, Graph, Lattice, chunks};
use crate::partition::{self, Part, Shape, Sizes};
use crate::tasks::{self, Scatter};

/// One thread walks all of a variable's links, so beyond this degree the general family is better.
const LARGEST_DEGREE: usize = 4096;

/// Whether one thread can take a variable with all its links.
pub(super) fn suits(problem: &Problem) -> bool {
    problem.largest_degree <= LARGEST_DEGREE
}

/// Slabs of a lattice, or else ranges of variables. A factor adds at most `edge_bytes` to any one buffer.
pub(super) fn split(problem: &Problem, arity: usize, edge_bytes: usize, limit: usize) -> Result<Vec<Part>> {
    let most_sites = |lattice: Lattice| limit / (edge_bytes * lattice.axes().max(1)) / 2 * 2;
    let slabs =
        problem.graph.lattice.and_then(|lattice| partition::slabs(lattice, &problem.subdomain, most_sites(lattice)));
    // `links` has an entry for each slot and each other variable, and one for the slot's own variable at most.
    let bytes = edge_bytes.max(8 * arity * arity);
    let of_edge = |_| [bytes, 0];
    slabs.map_or_else(|| partition::listed(problem, &problem.subdomain, limit, Sizes::without_tables(&of_edge)), Ok)
}

/// The arrays with a vector for each slot.
pub(super) fn slot_arrays(update: Update) -> &'static [BufferId] {
    match update {
        Update::Admm => &[BufferId::Multipliers, BufferId::Potentials, BufferId::Marginals],
        Update::Propagation | Update::Sweep => &[BufferId::Messages],
    }
}

/// The words of the index lists for each factor.
pub(super) fn words_per_edge(graph: &Graph, arity: usize) -> usize {
    if graph.lattice.is_some() { 0 } else { arity * (2 * arity - 1) }
}

/// A part's wiring, and for a sweep its order. Each factor has room for `arity` variables, and this much `work`.
pub(super) fn plan(part: &Part, update: Update, colouring: &Colouring, arity: usize, work: usize) -> PartSetup {
    let work = (part.places() * work) as f64;
    let mut plan = PartSetup { work, work_on_factors: work, ..PartSetup::default() };
    let edge_items = match &part.shape {
        Shape::Slab(lattice) => {
            plan.variant.wiring = Wiring::Lattice;
            plan.variant.constants = lattice_constants(lattice, part, colouring.count);
            part.variable_count()
        }
        Shape::Listed { factor_graph, .. } => {
            plan.buffers.push((BufferId::Ends, ends(&factor_graph.graph, arity)));
            plan.buffers.push((BufferId::Links, links(&factor_graph.graph, arity)));
            let degrees = factor_graph.graph.list_links().0.ranges().map(|links| links.len());
            plan.longest_thread = ThreadsPerItem::ONE.longest_thread(degrees);
            part.places()
        }
    };
    plan.variant.arity = arity;
    plan.variant.constants += &format!("const ARITY = {arity}u;\n");
    plan.items.insert(Factors, 0..edge_items);
    if update != Update::Admm {
        let residual_terms = [BufferId::VariableResiduals, BufferId::DualTerms];
        plan.buffers.extend(residual_terms.map(|buffer| (buffer, Contents::Zeros(part.variable_count()))));
    }
    if update == Update::Sweep {
        let (stretches, list) = order(part, colouring);
        plan.items.extend((0..).map(AllOfColour).zip(stretches));
        plan.buffers.push((BufferId::Schedule, Contents::Words(list)));
    }
    plan
}

/// A buffer that starts with `head`, and then has `size` words for each of a part's factors. `words_of` gives those of
/// some factors in turn, and `index_of` says where a factor's word goes, from the factor's place and the word's number.
pub(super) fn factor_words(
    part: &Part,
    head: &[f32],
    size: usize,
    words_of: impl Fn(Range<usize>) -> Vec<f32> + Sync + Send,
    index_of: impl Fn(usize, usize) -> usize + Sync + Send,
) -> Contents {
    let runs = if size > 0 { part.factor_runs() } else { Vec::new() };
    let mut words = Scatter::run(head.len() + size * part.places(), runs, |factors, words| {
        let own = words_of(factors.clone());
        part.for_each_place(factors, |at, place| {
            (0..size).for_each(|word| words.set(head.len() + index_of(place, word), own[size * at + word]))
        });
    });
    words[..head.len()].copy_from_slice(bytemuck::cast_slice(head));
    Contents::Words(words)
}

/// The program of a relaxed sweep, from the kernels that each colour takes in turn and the one that measures.
pub(super) fn sweeps(kernels: &[KernelId], measure: KernelId, colouring: &Colouring) -> Program {
    let of_colour = |colour| {
        kernels.iter().map(move |&kernel| Run(kernel, VariablesOfColour(colour))).chain([Exchange(BufferId::Beliefs)])
    };
    let waking =
        [Exchange(BufferId::VariableResiduals), Clear(BufferId::Awake), Run(KernelId::PairsWake, AllVariables)];
    Program {
        iterate: (0..colouring.count).flat_map(of_colour).collect(),
        outdate: (0..colouring.count).map(|colour| Run(KernelId::PairsOutdate, VariablesOfColour(colour))).collect(),
        measure: vec![Run(measure, OwnedVariables)],
        focus: [&waking[..], &Program::listing(colouring.count)].concat(),
        ..Program::default()
    }
}

/// Each colour's stretch of the variables in order, and the list of those if the shaders need one.
fn order(part: &Part, colouring: &Colouring) -> (Vec<Range<usize>>, Vec<u32>) {
    let mut list = Vec::new();
    if matches!(part.shape, Shape::Slab(_)) && colouring.count == 2 {
        let half = part.ranks() / 2;
        let mut stretches = vec![0..half, half..part.variable_count()];
        stretches.rotate_left(colouring.of(part.variables[0].start));
        return (stretches, list);
    }
    let variables: Vec<usize> = part.model_variables().collect();
    let colour_of = |local: usize| Some(colouring.of(variables[local]));
    (by_colour(&mut list, 0..variables.len(), colouring.count, colour_of), list)
}

fn ends(graph: &Graph, arity: usize) -> Contents {
    if graph.slots.common_length() == Some(arity) {
        return Contents::of(graph.members());
    }
    let padded = |factor| graph.scope(factor).iter().copied().chain(std::iter::repeat(u32::MAX)).take(arity);
    let pieces = tasks::in_pieces(graph.factors(), CHUNK, |factors| factors.flat_map(padded).collect::<Vec<_>>());
    Contents::Words(pieces.concat())
}

fn links(graph: &Graph, arity: usize) -> Contents {
    let (offsets, links) = graph.list_links();
    let others = arity - 1;
    let place_of = |link: usize| (graph.variables() + others * link) as u32;
    let mut words: Vec<[u32; 2]> = offsets.ranges().map(|own| [own.start, own.end].map(place_of)).collect();
    words.resize(graph.variables() + others * links.len(), [0; 2]);
    let fill = |numbers: Range<usize>, [out]: [&mut [[u32; 2]]; 1]| {
        for (link, out) in links[numbers].iter().zip(out.chunks_exact_mut(others)) {
            for (other, out) in out.iter_mut().enumerate() {
                let neighbour = graph.scope(link.factor()).get(other + usize::from(other >= link.place()));
                *out = [(arity * link.factor() + link.place()) as u32, neighbour.copied().unwrap_or(u32::MAX)];
            }
        }
    };
    let span = |numbers: Range<usize>| others * numbers.start..others * numbers.end;
    tasks::run_on(chunks(0..links.len(), 16 * CHUNK), span, [&mut words[graph.variables()..]], fill);
    Contents::Words(words.into_flattened())
}

pub(super) fn lattice_constants(lattice: &Lattice, part: &Part, colours: usize) -> String {
    let is_whole = part.owned.len() == lattice.sites();
    let wrapping_axes = if lattice.periodic { lattice.axes() - usize::from(!is_whole) } else { 0 };
    let wraps = [0, 1, 2].map(|axis| usize::from(axis < wrapping_axes));
    let vectors = [("SIDES", part.as_box(lattice).sides), ("WRAPS", wraps)];
    let vectors = vectors.map(|(name, [x, y, z])| format!("const {name} = vec3u({x}, {y}, {z});\n"));
    format!("{}const AXES = {}u;\nconst COLOURS = {colours}u;\n", vectors.concat(), lattice.axes())
}

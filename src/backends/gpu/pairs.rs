//! The binary and quantum families: pairwise models whose beliefs each fit one shader value.
//!
//! They share their ADMM kernels and both wirings, and differ in the formulas for an edge.

use std::ops::Range;

use super::buffers::BufferId;
use super::family::Items::{AllOfColour, AllVariables, Factors, OwnedVariables, VariablesOfColour};
use super::family::Op::{Exchange, Run};
use super::family::{ADMM_STATE, Contents, Family, MESSAGE_STATE, PartSetup, Program, WORK_PER_VALUE, by_colour};
use super::shaders::{Formulas, KernelId, ThreadsPerItem, Wiring};
use crate::backends::layout::{self, Colouring, qubits};
use crate::engine::{Form, Problem, SlotArray, Update};
use crate::error::Result;
use crate::model::{Graph, Lattice};
use crate::partition::{self, Part, Shape, Sizes};
use crate::tasks::Scatter;

/// In table entries.
const WORK_PER_SPIN_EDGE: usize = 4 * WORK_PER_VALUE;
const WORK_PER_QUBIT_EDGE: usize = 400;

/// One thread walks all of a variable's links, so beyond this degree the general family is better.
pub(super) const LARGEST_DEGREE: usize = 4096;

pub(super) struct Pairs {
    update: Update,
    quantum: bool,
    shared: bool,
    colouring: Colouring,
}

impl Pairs {
    pub fn new(problem: &Problem, update: Update, colouring: Colouring) -> Self {
        Self { update, quantum: problem.is_quantum(), shared: problem.tables.are_all_alike(), colouring }
    }

    /// The words of a belief, and of an edge's term.
    fn words(&self) -> (usize, usize) {
        if self.quantum { (4, 16) } else { (1, 1) }
    }

    fn terms_of(&self, problem: &Problem, factors: Range<usize>) -> Vec<f32> {
        if self.quantum {
            factors.flat_map(|factor| qubits::split_term(problem.tables.quantum_term(factor))).collect()
        } else {
            layout::narrow(&layout::couplings(problem, factors))
        }
    }

    fn terms(&self, problem: &Problem, part: &Part) -> Contents {
        if self.shared {
            return Contents::of(&self.terms_of(problem, 0..1));
        }
        let size = self.words().1;
        Contents::Words(Scatter::run(size * part.places(), part.factor_runs(), |factors, words| {
            let terms = self.terms_of(problem, factors.clone());
            part.for_each_place(factors, |at, place| {
                (0..size).for_each(|word| words.set(size * place + word, terms[size * at + word]))
            });
        }))
    }

    /// Each colour's stretch of the variables in order, and the list of those if the shaders need one.
    fn order(&self, part: &Part) -> (Vec<Range<usize>>, Vec<u32>) {
        let mut list = Vec::new();
        if matches!(part.shape, Shape::Slab(_)) && self.colouring.count == 2 {
            let half = part.ranks() / 2;
            let mut stretches = vec![0..half, half..part.variable_count()];
            stretches.rotate_left(self.colouring.of(part.variables[0].start));
            return (stretches, list);
        }
        let variables: Vec<usize> = part.model_variables().collect();
        let colour_of = |local: usize| Some(self.colouring.of(variables[local]));
        (by_colour(&mut list, 0..variables.len(), self.colouring.count, colour_of), list)
    }
}

fn links(graph: &Graph) -> Contents {
    let (offsets, _) = graph.list_links();
    let members = graph.members();
    let ranges = offsets.ranges().map(|links| [links.start, links.end].map(|link| (graph.variables() + link) as u32));
    let mut words: Vec<[u32; 2]> = ranges.collect();
    words.extend(layout::by_link(graph, |slot| [slot as u32, members[slot ^ 1]]));
    Contents::Words(words.into_flattened())
}

fn lattice_constants(lattice: &Lattice, part: &Part, colours: usize) -> String {
    let is_whole = part.owned.len() == lattice.sites();
    let wrapping_axes = if lattice.periodic { lattice.axes() - usize::from(!is_whole) } else { 0 };
    let wraps = [0, 1, 2].map(|axis| usize::from(axis < wrapping_axes));
    let vectors = [("SIDES", part.as_box(lattice).sides), ("WRAPS", wraps)];
    let vectors = vectors.map(|(name, [x, y, z])| format!("const {name} = vec3u({x}, {y}, {z});\n"));
    format!("{}const AXES = {}u;\nconst COLOURS = {colours}u;\n", vectors.concat(), lattice.axes())
}

impl Family for Pairs {
    fn name(&self) -> &'static str {
        if self.quantum { "quantum" } else { "binary" }
    }

    fn program(&self) -> Program {
        let measure_messages = vec![Run(KernelId::BinaryMeasureMessages, OwnedVariables)];
        match self.update {
            Update::Admm => {
                let edges = Run(KernelId::PairsAdmmEdges, Factors);
                Program {
                    restore: vec![edges],
                    iterate: vec![Run(KernelId::PairsAdmmBeliefs, OwnedVariables), Exchange(BufferId::Beliefs), edges],
                    measure: vec![
                        Run(KernelId::PairsMeasureEdges, Factors),
                        Run(KernelId::PairsMeasureVariables, OwnedVariables),
                    ],
                    ..Program::default()
                }
            }
            Update::Propagation => Program {
                iterate: vec![
                    Run(KernelId::BinaryPropagateBeliefs, OwnedVariables),
                    Exchange(BufferId::Beliefs),
                    Run(KernelId::BinaryPropagateEdges, Factors),
                ],
                measure: measure_messages,
                ..Program::default()
            },
            Update::Sweep => Program {
                restore: vec![Run(KernelId::BinaryRestoreSums, AllVariables)],
                restored: Some(BufferId::Sums),
                iterate: (0..self.colouring.count)
                    .flat_map(|colour| {
                        [Run(KernelId::BinarySweep, VariablesOfColour(colour)), Exchange(BufferId::Beliefs)]
                    })
                    .collect(),
                measure: measure_messages,
                focus: [
                    vec![Exchange(BufferId::VariableResiduals), Run(KernelId::BinaryWake, OwnedVariables)],
                    Program::listing(self.colouring.count),
                ]
                .concat(),
            },
        }
    }

    fn bytes(&self, problem: &Problem) -> usize {
        let graph = &problem.graph;
        let (width, term) = self.words();
        let slot_arrays = if self.update == Update::Admm { 3 } else { 1 };
        let per_edge =
            2 * width * slot_arrays + if self.shared { 0 } else { term } + if graph.lattice.is_some() { 0 } else { 6 };
        4 * (per_edge * graph.factors() + (2 * width + 4) * graph.variables())
    }

    fn split(&self, problem: &Problem, limit: usize) -> Result<Vec<Part>> {
        let (width, term) = self.words();
        let edge_bytes = 4 * (2 * width).max(if self.shared { 0 } else { term });
        let most_sites = |lattice: Lattice| limit / (edge_bytes * lattice.axes().max(1)) / 2 * 2;
        let slabs = problem
            .graph
            .lattice
            .and_then(|lattice| partition::slabs(lattice, &problem.subdomain, most_sites(lattice)));
        // `links` has two entries for each edge, and one for each of its ends at most.
        slabs.map_or_else(
            || {
                partition::listed(
                    problem,
                    &problem.subdomain,
                    limit,
                    Sizes::without_tables(&|_| [edge_bytes.max(32), 0]),
                )
            },
            Ok,
        )
    }

    fn plan(&self, problem: &Problem, part: &Part) -> PartSetup {
        let work = (part.places() * if self.quantum { WORK_PER_QUBIT_EDGE } else { WORK_PER_SPIN_EDGE }) as f64;
        let mut plan = PartSetup { work, work_on_factors: work, ..PartSetup::default() };
        let variables = part.variable_count();
        let slot_words = 2 * self.words().0 * part.places();
        plan.variant.formulas = if self.quantum { Formulas::Qubits } else { Formulas::Spins };
        plan.variant.constants = format!("const SHARED = {};\n", self.shared);
        let edge_items = match &part.shape {
            Shape::Slab(lattice) => {
                plan.variant.wiring = Wiring::Lattice;
                plan.variant.constants += &lattice_constants(lattice, part, self.colouring.count);
                variables
            }
            Shape::Listed { factor_graph, .. } => {
                plan.buffers.push((BufferId::Ends, Contents::of(factor_graph.graph.members())));
                plan.buffers.push((BufferId::Links, links(&factor_graph.graph)));
                let degrees = factor_graph.graph.list_links().0.ranges().map(|links| links.len());
                plan.longest_thread = ThreadsPerItem::ONE.longest_thread(degrees);
                part.places()
            }
        };
        plan.items.insert(Factors, 0..edge_items);
        plan.buffers.push((BufferId::Terms, self.terms(problem, part)));
        if self.update == Update::Admm {
            plan.buffers.extend(
                [BufferId::Multipliers, BufferId::Potentials, BufferId::Marginals]
                    .map(|name| (name, Contents::Zeros(slot_words))),
            );
        } else {
            plan.buffers.extend([
                (BufferId::Messages, Contents::Zeros(slot_words)),
                (BufferId::VariableResiduals, Contents::Zeros(variables)),
            ]);
        }
        if self.update == Update::Sweep {
            let (stretches, list) = self.order(part);
            plan.items.extend((0..).map(AllOfColour).zip(stretches));
            plan.buffers
                .extend([(BufferId::Schedule, Contents::Words(list)), (BufferId::Sums, Contents::Zeros(part.ranks()))]);
        }
        plan
    }

    fn state(&self) -> &'static [(SlotArray, BufferId)] {
        if self.update == Update::Admm { ADMM_STATE } else { MESSAGE_STATE }
    }

    fn form(&self) -> Form {
        if self.quantum { Form::Full } else { Form::LogOdds }
    }

    fn fields(&self, problem: &Problem) -> Vec<f32> {
        if self.quantum { qubits::to_bloch(&problem.unary) } else { layout::spin_fields(problem) }
    }
}

//! The binary and quantum families: pairwise models whose beliefs each fit one shader value.
//!
//! They share their ADMM kernels and both wirings, and differ in the formulas for an edge.

use super::buffers::BufferId;
use super::family::Items::{AllVariables, Factors, OwnedVariables, VariablesOfColour};
use super::family::Op::{Exchange, Run};
use super::family::{Colouring, Contents, Family, Plan, Program, strengths_in};
use super::shaders::{Formulas, KernelId, ThreadsPerItem, Wiring};
use crate::backends::layout::{self, qubits};
use crate::engine::{Form, Problem, SpinTable, Update};
use crate::error::Result;
use crate::model::{Graph, Lattice, Offsets};
use crate::partition;
use crate::partition::{Part, Shape};

/// One thread walks all of a variable's links, so beyond this degree the general family is better.
pub(super) const LARGEST_DEGREE: usize = 4096;

pub(super) struct Pairs {
    update: Update,
    quantum: bool,
    shared: bool,
    colouring: Colouring,
    strengths: Vec<f32>,
}

impl Pairs {
    pub fn new(problem: &Problem, update: Update) -> Self {
        Self {
            update,
            quantum: problem.is_quantum(),
            shared: problem.tables.are_all_alike(),
            colouring: Colouring::new(&problem.graph, update),
            strengths: layout::strengths(problem, update),
        }
    }

    /// The words of a belief, and of an edge's term.
    fn words(&self) -> (usize, usize) {
        if self.quantum { (4, 16) } else { (1, 1) }
    }

    fn terms(&self, problem: &Problem, part: &Part) -> Contents {
        let size = self.words().1;
        let mut terms = vec![0; size * if self.shared { 1 } else { part.places() }];
        let mut put = |factor: usize, place: usize| match self.quantum {
            true => terms[place * size..][..size]
                .copy_from_slice(&qubits::split_term(&problem.tables.of(factor).costs()).map(f32::to_bits)),
            false => terms[place] = (SpinTable::read(problem, factor..factor + 1)[0].coupling as f32).to_bits(),
        };
        if self.shared {
            put(0, 0);
        } else {
            part.for_each_factor_run(|factors, places| {
                for (factor, place) in factors.zip(places) {
                    if let Some(place) = *place {
                        put(factor, place);
                    }
                }
            });
        }
        Contents::Words(terms)
    }

    fn links(&self, graph: &Graph, part: &Part) -> Contents {
        let mut links = Vec::new();
        let mut next = graph.variables() + 1;
        for (local, variable) in part.model_variables().enumerate() {
            links.extend([next as u32, self.colouring.of(variable) as u32]);
            next += graph.links(local).len();
        }
        links.extend([next as u32, 0]);
        for link in (0..graph.variables()).flat_map(|variable| graph.links(variable)) {
            links.extend([graph.slot(*link) as u32, graph.members()[graph.slot(*link) ^ 1]]);
        }
        Contents::Words(links)
    }
}

fn lattice_constants(lattice: &Lattice, part: &Part) -> String {
    let last = lattice.axes() - 1;
    let is_whole = part.owned.len() == lattice.sites();
    let mut sides = lattice.sides;
    let mut origin = [0; 3];
    sides[last] = part.variable_count() / lattice.strides()[last];
    origin[last] = part.variables[0].start / lattice.strides()[last];
    if lattice.colours() == 2 {
        // Only its parity matters then, and slabs that agree in that can share pipelines.
        origin[last] %= 2;
    }
    let wraps = [0, 1, 2].map(|axis| usize::from(lattice.periodic && (axis < last || is_whole)));
    let odd_rings = [0, 1, 2].map(|axis| usize::from(lattice.is_odd_ring(axis)));
    let vectors = [
        ("SIDES", sides),
        ("WHOLE_SIDES", lattice.sides),
        ("ORIGIN", origin),
        ("WRAPS", wraps),
        ("ODD_RINGS", odd_rings),
    ];
    let vectors = vectors.map(|(name, [x, y, z])| format!("const {name} = vec3u({x}, {y}, {z});\n"));
    format!("{}const AXES = {}u;\nconst COLOURS = {}u;\n", vectors.concat(), lattice.axes(), lattice.colours())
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
                    focus: vec![],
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
                restore: vec![],
                iterate: (0..self.colouring.count)
                    .flat_map(|colour| {
                        [Run(KernelId::BinarySweep, VariablesOfColour(colour)), Exchange(BufferId::Beliefs)]
                    })
                    .collect(),
                measure: measure_messages,
                focus: vec![
                    Exchange(BufferId::Heat),
                    Run(KernelId::BinaryWake, OwnedVariables),
                    Exchange(BufferId::Awake),
                    Run(KernelId::BinaryCompact, AllVariables),
                ],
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
        let slabs = problem
            .graph
            .lattice
            .and_then(|lattice| partition::slabs(lattice, limit / (edge_bytes * lattice.axes().max(1))));
        // `links` has two entries for each edge, one for each of its ends at most, and one more.
        slabs
            .map_or_else(|| partition::listed(problem, limit.saturating_sub(8), &|_, _, _| [edge_bytes.max(32), 0]), Ok)
    }

    fn plan(&self, problem: &Problem, part: &Part) -> Plan {
        let mut plan = Plan { compacts: true, ..Plan::default() };
        let variables = part.variable_count();
        let slot_words = 2 * self.words().0 * part.places();
        plan.variant.formulas = if self.quantum { Formulas::Qubits } else { Formulas::Spins };
        plan.variant.constants = format!("const SHARED = {};\n", self.shared);
        let edge_items = match &part.shape {
            Shape::Slab(lattice) => {
                plan.variant.wiring = Wiring::Lattice;
                plan.variant.constants += &lattice_constants(lattice, part);
                variables
            }
            Shape::Listed { network, .. } => {
                plan.buffers.push((BufferId::Ends, Contents::of(network.graph.members())));
                plan.buffers.push((BufferId::Links, self.links(&network.graph, part)));
                let degrees = network.graph.degrees().into_iter().map(|degree| degree as usize);
                plan.longest_thread = ThreadsPerItem::One.longest_thread(degrees);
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
                (BufferId::Heat, Contents::Zeros(variables)),
            ]);
        }
        if self.update == Update::Sweep {
            plan.buffers.extend([BufferId::Awake, BufferId::Worklist].map(|name| (name, Contents::Zeros(variables))));
            plan.buffers.push(strengths_in(part, &self.strengths));
            let mut counts = vec![0; self.colouring.count];
            part.model_variables().for_each(|variable| counts[self.colouring.of(variable)] += 1);
            plan.items.extend((0..).map(VariablesOfColour).zip(counts.into_iter().collect::<Offsets>().ranges()));
        }
        plan
    }

    fn form(&self) -> Form {
        if self.quantum { Form::Full } else { Form::LogOdds }
    }

    fn fields(&self, problem: &Problem) -> Vec<f32> {
        if self.quantum { qubits::to_bloch(&problem.unary) } else { layout::spin_fields(problem) }
    }
}

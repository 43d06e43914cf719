//! The binary and quantum families: pairwise models whose beliefs each fit one shader value.
//!
//! They share their ADMM kernels and both wirings, and differ in the formulas for an edge.

use std::ops::Range;

use super::buffers::BufferId;
use super::family::Items::{AllVariables, Factors, OwnedVariables};
use super::family::Op::{Exchange, Run};
use super::family::{ADMM_STATE, Contents, Family, MESSAGE_STATE, PartSetup, Program, WORK_PER_VALUE};
use super::shaders::{Formulas, KernelId};
use super::wiring::{self, slot_arrays};
use crate::backends::layout::{self, Colouring, qubits};
use crate::engine::{Form, Problem, SlotArray, Update};
use crate::error::Result;
use crate::partition::Part;

/// In table entries.
const WORK_PER_SPIN_EDGE: usize = 4 * WORK_PER_VALUE;
const WORK_PER_QUBIT_EDGE: usize = 400;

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
}

impl Family for Pairs {
    fn name(&self) -> &'static str {
        if self.quantum { "quantum" } else { "binary" }
    }

    fn program(&self) -> Program {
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
                measure: vec![Run(KernelId::BinaryMeasureMessages, OwnedVariables)],
                ..Program::default()
            },
            Update::Sweep => Program {
                restore: vec![Run(KernelId::BinaryRestoreSums, AllVariables)],
                restored: Some(BufferId::Sums),
                ..wiring::sweeps(&[KernelId::BinarySweep], KernelId::BinaryMeasureMessages, &self.colouring)
            },
        }
    }

    fn bytes(&self, problem: &Problem) -> usize {
        let graph = &problem.graph;
        let (width, term) = self.words();
        let per_edge = 2 * width * slot_arrays(self.update).len()
            + if self.shared { 0 } else { term }
            + wiring::words_per_edge(graph, 2);
        4 * (per_edge * graph.factors() + (2 * width + 5) * graph.variables())
    }

    fn split(&self, problem: &Problem, limit: usize) -> Result<Vec<Part>> {
        let (width, term) = self.words();
        wiring::split(problem, 2, 4 * (2 * width).max(if self.shared { 0 } else { term }), limit)
    }

    fn plan(&self, _: &Problem, part: &Part) -> PartSetup {
        let work = if self.quantum { WORK_PER_QUBIT_EDGE } else { WORK_PER_SPIN_EDGE };
        let mut plan = wiring::plan(part, self.update, &self.colouring, 2, work);
        plan.variant.formulas = if self.quantum { Formulas::Qubits } else { Formulas::Spins };
        plan.variant.constants += &format!("const SHARED = {};\n", self.shared);
        plan.slot_values = 2 * self.words().0 * part.places();
        plan.add_slot_arrays(slot_arrays(self.update));
        if self.update == Update::Sweep {
            plan.buffers.push((BufferId::Sums, Contents::Zeros(part.ranks())));
        }
        plan
    }

    fn terms(&self, problem: &Problem, part: &Part) -> Option<Contents> {
        if self.shared {
            return Some(Contents::of(&self.terms_of(problem, 0..1)));
        }
        let size = self.words().1;
        let of_factors = |factors| self.terms_of(problem, factors);
        Some(wiring::factor_words(part, &[], size, of_factors, |place, word| size * place + word))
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

//! Exact simplification before solving, and the way back to the user's variables.
//!
//! What is left has no state without support, no variable with one state or in fewer than two
//! factors, and no two factors over the same variables.

mod fold;
mod pin;
mod restrict;
mod support;

use crate::model::{FactorGraph, Graph, Kind, Offsets};
use fold::Fold;
use restrict::{RepeatedScopes, Restriction};
pub(crate) use support::Domains;

/// Each round takes linear time. Bounding those that merge scopes bounds the total.
const MERGING_ROUNDS: usize = 8;
/// From this size, keeping a model's structure is worth more than removing its observed variables.
const PINNING_FACTORS: usize = 4096;

/// Probabilities, or packed density matrices.
#[derive(Clone, Debug, Default)]
pub(crate) struct Beliefs {
    pub variables: Vec<f64>,
    pub factors: Option<FactorBeliefs>,
}

/// Which beliefs are wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Detail {
    Variables,
    VariablesAndFactors,
}

/// What becomes of a large model's observed variables, if it needs no other simplification.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Observed {
    /// They stay, held by a high cost, and so the graph stays as it is.
    Pinned,
    Removed,
}

/// One value for each stored cost of each factor's table.
#[derive(Clone, Debug, Default)]
pub(crate) struct FactorBeliefs {
    pub extents: Offsets,
    pub values: Vec<f64>,
}

impl FactorBeliefs {
    pub fn zeros(network: &FactorGraph) -> Self {
        let extents: Offsets =
            (0..network.graph.factors()).map(|factor| network.tables.of(factor).costs().len()).collect();
        Self { values: vec![0.0; extents.total()], extents }
    }

    pub fn of(&self, factor: usize) -> &[f64] {
        &self.values[self.extents.range(factor)]
    }

    pub fn of_mut(&mut self, factor: usize) -> &mut [f64] {
        &mut self.values[self.extents.range(factor)]
    }

    fn at(&self, network: &FactorGraph, factor: usize, position: u64) -> f64 {
        network.tables.of(factor).index_of(position).map_or(0.0, |index| self.of(factor)[index])
    }
}

/// How a variable is removed: for marginals, or for the best joint state.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Elimination {
    Sum,
    Best,
}

impl Elimination {
    /// The cost of either of two alternatives.
    pub fn combine(self) -> fn(f64, f64) -> f64 {
        match self {
            Self::Sum => |a, b| -crate::math::log_add_exp(-a, -b),
            Self::Best => f64::min,
        }
    }
}

/// Why no joint state is allowed.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Contradiction {
    Variable(usize),
    ConstantFactor,
}

enum Change {
    Pin,
    Restrict(Restriction),
    Fold(Fold),
}

struct Stage {
    before: FactorGraph,
    change: Change,
    after: FactorGraph,
}

pub(crate) struct Presolved {
    pub core: FactorGraph,
    stages: Vec<Stage>,
}

impl Presolved {
    pub fn new(network: &FactorGraph, elimination: Elimination, observed: Observed) -> Result<Self, Contradiction> {
        let mut presolved = Self { core: network.clone(), stages: Vec::new() };
        if network.constant == f64::INFINITY {
            return Err(Contradiction::ConstantFactor);
        }
        if network.kind == Kind::Classical {
            presolved
                .simplify(elimination, observed)
                .map_err(|variable| Contradiction::Variable(presolved.origin_of(variable)))?;
        }
        Ok(presolved)
    }

    /// Fails with a variable of the core that has no state left.
    fn simplify(&mut self, elimination: Elimination, observed: Observed) -> Result<(), usize> {
        if is_irreducible(&self.core) {
            if !self.core.unary.contains(&f64::INFINITY) {
                return Ok(());
            }
            if observed == Observed::Pinned && self.core.graph.factors() >= PINNING_FACTORS {
                self.push(Change::Pin, pin::apply(&self.core)?);
                return Ok(());
            }
        }
        for round in 0.. {
            let domains = Domains::supported(&self.core)?;
            let repeats = if round < MERGING_ROUNDS { RepeatedScopes::Merged } else { RepeatedScopes::Kept };
            if let Some((restriction, after)) = Restriction::apply(&self.core, &domains, repeats) {
                self.push(Change::Restrict(restriction), after);
            } else if let Some((fold, after)) = Fold::apply(&self.core, elimination) {
                self.push(Change::Fold(fold), after);
            } else {
                break;
            }
        }
        Ok(())
    }

    fn push(&mut self, change: Change, after: FactorGraph) {
        let before = std::mem::replace(&mut self.core, after.clone());
        self.stages.push(Stage { before, change, after });
    }

    /// The user's variable behind one of the core's.
    pub fn origin_of(&self, variable: usize) -> usize {
        self.stages.iter().rev().fold(variable, |variable, stage| match &stage.change {
            Change::Pin => variable,
            Change::Restrict(restriction) => restriction.kept[variable] as usize,
            Change::Fold(fold) => fold.kept[variable] as usize,
        })
    }

    /// Whether the core's variables and factors differ from the user's. If so, `lift` needs factor beliefs.
    pub fn is_restructured(&self) -> bool {
        self.stages.iter().any(|stage| !matches!(stage.change, Change::Pin))
    }

    /// From beliefs about the core to beliefs about the user's model.
    pub fn lift(&self, beliefs: Beliefs) -> Beliefs {
        self.stages.iter().rev().fold(beliefs, |beliefs, Stage { before, change, after }| match change {
            Change::Pin => pin::lift(before, beliefs),
            Change::Restrict(restriction) => restriction.lift(before, after, &beliefs),
            Change::Fold(fold) => fold.lift(before, after, &beliefs),
        })
    }

    /// From a joint state of the core to one of the user's model.
    pub fn lift_states(&self, states: Vec<usize>) -> Vec<usize> {
        self.stages.iter().rev().fold(states, |states, Stage { before, change, .. }| match change {
            Change::Pin => states,
            Change::Restrict(restriction) => restriction.lift_states(before, &states),
            Change::Fold(fold) => fold.lift_states(before, &states),
        })
    }

    /// Of one value per state of the user's model, those of the core's states.
    pub fn lower(&self, values: &[f64]) -> Vec<f64> {
        self.stages.iter().fold(values.to_vec(), |values, Stage { before, change, .. }| {
            let ranges = |kept: &[u32]| {
                kept.iter().flat_map(|&variable| before.graph.values.range(variable as usize)).collect::<Vec<_>>()
            };
            match change {
                Change::Pin => values,
                Change::Restrict(restriction) => ranges(&restriction.kept)
                    .into_iter()
                    .filter(|&at| restriction.keeps(at))
                    .map(|at| values[at])
                    .collect(),
                Change::Fold(fold) => ranges(&fold.kept).into_iter().map(|at| values[at]).collect(),
            }
        })
    }
}

/// A quick test that the factors need no work, which builds nothing for a lattice.
fn is_irreducible(network: &FactorGraph) -> bool {
    let graph = &network.graph;
    let well_connected = || match graph.lattice {
        Some(lattice) => lattice.axes() + usize::from(lattice.periodic) >= 2,
        None => graph.degrees().iter().all(|&degree| degree >= 2) && !may_repeat_a_scope(graph),
    };
    graph.values.ranges().all(|states| states.len() > 1) && well_connected() && !network.tables.forbid_any()
}

fn may_repeat_a_scope(graph: &Graph) -> bool {
    let scramble = |&variable: &u32| {
        let mixed = (u64::from(variable) + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9)
    };
    let mut keys: Vec<u64> = (0..graph.factors())
        .map(|factor| graph.scope(factor).iter().map(scramble).fold(0, u64::wrapping_add))
        .collect();
    keys.sort_unstable();
    keys.windows(2).any(|pair| pair[0] == pair[1])
}

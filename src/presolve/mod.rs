//! Exact simplification before solving, and the way back to the user's variables.
//!
//! What is left has no state without support, no variable with one state or in fewer than two
//! factors, and no two tables over the same variables. Gates stay gates, and are never merged.

mod beliefs;
mod dependence;
mod fold;
mod gates;
mod harden;
mod pin;
mod restrict;
mod satisfy;
mod search;
mod support;

pub(crate) use beliefs::{Beliefs, Detail, FactorBeliefs};
use dependence::Components;
pub(crate) use dependence::Exactness;
use fold::Fold;
use restrict::{RepeatedScopes, Restriction};
pub(crate) use satisfy::Satisfier;
pub(crate) use search::{Search, UNDECIDED, refute};
use support::Domains;

use crate::error::{Error, Result};
use crate::memory;
use crate::model::{FactorGraph, Kind};
use crate::partition::Share;
use crate::watch::Watch;

/// Each round takes linear time. Bounding those that merge scopes bounds the total.
const MERGING_ROUNDS: usize = 8;
/// From this size, keeping a model's structure is worth more than removing its observed variables.
const PINNING_FACTORS: usize = 4096;

/// What becomes of a large model's observed variables, if it needs no other simplification.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Observed {
    /// They stay, held by a high cost, and so the graph stays as it is.
    Pinned,
    Removed,
}

/// How a variable is removed: for marginals, or for the best joint state. For that, the variables of gates stay.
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

/// What becomes of costs so large that they plainly stand for "forbidden".
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum HugeCosts {
    Forbidden,
    /// As in the runs that wrote checkpoints of version 1.
    Kept,
}

#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub elimination: Elimination,
    pub observed: Observed,
    pub huge_costs: HugeCosts,
}

impl Rules {
    /// For an iterative solver.
    pub const USUAL: Self =
        Self { elimination: Elimination::Sum, observed: Observed::Pinned, huge_costs: HugeCosts::Forbidden };
}

/// Why there is no answer.
#[derive(Clone, Debug)]
pub(crate) enum Halt {
    /// No joint state is allowed, as came out at this variable.
    NoStateFor(usize),
    /// Nor is one, for this reason.
    NoJointState(&'static str),
    Failed(Error),
}

impl Halt {
    pub const ZERO_SUM: Self = Self::NoJointState("the factors and the evidence allow no joint state");
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

enum Change {
    Harden,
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

/// Beliefs about the user's model.
pub(crate) struct Lifted {
    pub beliefs: Beliefs,
    /// Factors that were merged share their information, which a sum over the user's factors counts again for each.
    pub recounted_information: f64,
}

fn require(bytes: usize) -> Result<()> {
    memory::require(bytes as f64, "presolve")
}

/// The most bytes that a stage's tables take: a copy of the old ones and `changed` more, in lists that
/// grow by doubling, and the entries of the one that is being made.
fn table_bytes(before: &FactorGraph, changed: usize) -> usize {
    let tables = &before.tables;
    2 * (tables.bytes() + changed) + 16 * tables.count() + 96 * tables.most_entries()
}

impl Presolved {
    pub fn new(network: &FactorGraph, rules: Rules, watch: &Watch) -> std::result::Result<Self, Halt> {
        let mut presolved = Self { core: network.clone(), stages: Vec::new() };
        if network.constant == f64::INFINITY {
            return Err(Halt::NoJointState("a factor with an empty scope has the value 0"));
        }
        if network.kind == Kind::Classical {
            presolved.simplify(rules, watch).map_err(|halt| presolved.in_users_terms(halt))?;
        }
        Ok(presolved)
    }

    /// Whether presolve would do no more than pin to a lattice with so many `factors`, of which this is a slab.
    pub fn would_keep(slab: &FactorGraph, factors: usize, temperature: f64) -> bool {
        factors >= PINNING_FACTORS
            && slab.graph.values.shortest() > 1
            && !slab.tables.forbid_any()
            && !harden::may_apply(slab.largest_cost() / temperature)
    }

    /// That of a slab of such a lattice.
    pub fn of_slab(slab: &FactorGraph, share: &Share) -> std::result::Result<Self, Halt> {
        let ranks = share.ranks();
        let mut presolved = Self { core: slab.clone(), stages: Vec::new() };
        if !ranks.any(slab.unary.survey().has_infinite) {
            return Ok(presolved);
        }
        let has_no_state = |variable: &usize| crate::math::least(slab.unary_of(*variable)) == f64::INFINITY;
        let own = share.owned.clone().find(has_no_state).map_or(usize::MAX, |own| share.variables.number(own));
        if let variable @ ..usize::MAX = ranks.reduce(own, usize::min) {
            return Err(Halt::NoStateFor(variable));
        }
        presolved.push(Change::Pin, pin::apply(slab, ranks.reduce(slab.tables.largest_weight(), f64::max))?);
        Ok(presolved)
    }

    fn simplify(&mut self, rules: Rules, watch: &Watch) -> std::result::Result<(), Halt> {
        if rules.huge_costs == HugeCosts::Forbidden
            && let Some(after) = harden::apply(&self.core, watch)?
        {
            self.push(Change::Harden, after);
        }
        if is_irreducible(&self.core)? {
            if !self.core.unary.survey().has_infinite {
                return Ok(());
            }
            if rules.observed == Observed::Pinned && self.core.graph.factors() >= PINNING_FACTORS {
                self.push(Change::Pin, pin::apply(&self.core, self.core.tables.largest_weight())?);
                return Ok(());
            }
        }
        require(self.core.unary.slice_bytes())?;
        for round in 0.. {
            let domains = Domains::supported(&self.core, watch)?;
            let repeats = if round < MERGING_ROUNDS { RepeatedScopes::Merged } else { RepeatedScopes::Kept };
            if let Some((restriction, after)) = Restriction::apply(&self.core, domains, repeats, watch)? {
                self.push(Change::Restrict(restriction), after);
            } else if let Some((fold, after)) = Fold::apply(&self.core, rules.elimination, watch)? {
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

    /// Names the user's variable in place of one of the core's.
    pub fn in_users_terms(&self, halt: Halt) -> Halt {
        let Halt::NoStateFor(variable) = halt else { return halt };
        Halt::NoStateFor(self.users_variable(variable))
    }

    pub fn users_variable(&self, variable: usize) -> usize {
        self.stages.iter().rev().fold(variable, |variable, stage| match &stage.change {
            Change::Harden | Change::Pin => variable,
            Change::Restrict(restriction) => restriction.kept[variable] as usize,
            Change::Fold(fold) => fold.kept[variable] as usize,
        })
    }

    pub fn has_changed_anything(&self) -> bool {
        !self.stages.is_empty()
    }

    pub fn has_pinned(&self) -> bool {
        self.stages.iter().any(|stage| matches!(stage.change, Change::Pin))
    }

    pub fn has_changed_huge_costs(&self) -> bool {
        self.stages.iter().any(|stage| matches!(stage.change, Change::Harden))
    }

    /// Whether the core's variables and factors differ from the user's. If so, `lift` needs factor beliefs.
    pub fn is_restructured(&self) -> bool {
        self.stages.iter().any(|stage| matches!(stage.change, Change::Restrict(_) | Change::Fold(_)))
    }

    /// Fails unless there is room for beliefs about the core, and for `lift`.
    pub fn require_beliefs(&self, detail: Detail) -> Result<()> {
        if detail == Detail::Variables {
            return Ok(());
        }
        let bytes = |network: &FactorGraph| 8 * network.unary.len() + FactorBeliefs::bytes(network);
        let of_stage = |stage: &Stage| match stage.change {
            Change::Harden | Change::Pin => 0,
            Change::Restrict(_) | Change::Fold(_) => bytes(&stage.before) + bytes(&stage.after),
        };
        let most = self.stages.iter().map(of_stage).fold(bytes(&self.core), usize::max);
        memory::require(most as f64, "the factors' beliefs")
    }

    /// From beliefs about the core to beliefs about the user's model.
    pub fn lift(&self, mut beliefs: Beliefs) -> Lifted {
        let mut recounted_information = 0.0;
        for Stage { before, change, after } in self.stages.iter().rev() {
            beliefs = match change {
                Change::Harden => beliefs,
                Change::Pin => pin::lift(before, beliefs),
                Change::Restrict(restriction) => {
                    recounted_information += restriction.recounted_information(after, &beliefs);
                    restriction.lift(before, after, &beliefs)
                }
                Change::Fold(fold) => fold.lift(before, after, &beliefs),
            };
        }
        Lifted { beliefs, recounted_information }
    }

    /// Which of the beliefs in `detail` are exact once exact beliefs about the core have been lifted.
    pub fn exactness(&self, detail: Detail) -> Exactness {
        let (mut components, mut sources) = Components::of_core(&self.core.graph, detail);
        for Stage { before, change, .. } in self.stages.iter().rev() {
            sources = match change {
                Change::Harden | Change::Pin => sources,
                Change::Restrict(restriction) => restriction.lift_sources(before, &sources, &mut components),
                Change::Fold(fold) => fold.lift_sources(before, &sources, &mut components),
            };
        }
        sources.into()
    }

    /// Whether exact beliefs about the core give exact ones about the user's model.
    pub fn lifts_exactly(&self, detail: Detail) -> bool {
        let has_gates = self.stages.first().is_some_and(|stage| stage.before.tables.has_gates());
        !has_gates || self.exactness(detail).is_complete()
    }

    /// From a joint state of the core to one of the user's model.
    pub fn lift_states(&self, states: Vec<usize>) -> Vec<usize> {
        self.stages.iter().rev().fold(states, |states, Stage { before, change, .. }| match change {
            Change::Harden | Change::Pin => states,
            Change::Restrict(restriction) => restriction.lift_states(before, &states),
            Change::Fold(fold) => fold.lift_states(before, &states),
        })
    }

    /// From a joint state of the user's model to one of the core. A variable whose state has gone gets its first.
    pub fn lower_states(&self, states: &[usize]) -> Vec<usize> {
        let Some(Stage { before, .. }) = self.stages.first() else { return states.to_vec() };
        let mut is_chosen = vec![false; before.unary.len()];
        before.graph.values.ranges().zip(states).for_each(|(own, state)| is_chosen[own.start + state] = true);
        let is_chosen = self.lower(is_chosen);
        self.core.graph.values.ranges().map(|own| is_chosen[own].iter().position(|&is| is).unwrap_or(0)).collect()
    }

    /// Of one value per state of the user's model, those of the core's states.
    pub fn lower<T: Copy>(&self, values: Vec<T>) -> Vec<T> {
        self.stages.iter().fold(values, |values, Stage { before, change, .. }| {
            let states = |&variable: &u32| before.graph.values.range(variable as usize);
            match change {
                Change::Harden | Change::Pin => values,
                Change::Restrict(restriction) => {
                    let kept = restriction.kept.iter().flat_map(states).filter(|&at| restriction.keeps(at));
                    kept.map(|at| values[at]).collect()
                }
                Change::Fold(fold) => fold.kept.iter().flat_map(states).map(|at| values[at]).collect(),
            }
        })
    }
}

/// A quick test that the factors need no work, which builds nothing for a lattice.
fn is_irreducible(network: &FactorGraph) -> Result<bool> {
    let graph = &network.graph;
    if graph.values.shortest() == 1 || network.tables.forbid_any() || network.tables.has_gates() {
        return Ok(false);
    }
    if let Some(lattice) = graph.lattice {
        return Ok(lattice.axes() + usize::from(lattice.periodic) >= 2);
    }
    require(4 * graph.variables() + 8 * graph.factors())?;
    if graph.degrees().iter().any(|&degree| degree < 2) {
        return Ok(false);
    }
    let mut keys: Vec<u64> = (0..graph.factors()).map(|factor| restrict::scope_key(graph.scope(factor))).collect();
    keys.sort_unstable();
    Ok(keys.windows(2).all(|pair| pair[0] != pair[1]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Model;

    /// What presolve asked for, and the most that it then held.
    fn asked_and_used(network: &FactorGraph) -> (f64, f64) {
        let work = || {
            let presolved = Presolved::new(network, Rules::USUAL, &Watch::default()).unwrap();
            presolved.require_beliefs(Detail::VariablesAndFactors).unwrap();
            let core = &presolved.core;
            presolved.lift(Beliefs { variables: core.unary.to_vec(), factors: Some(FactorBeliefs::zeros(core)) });
        };
        let before = memory::REQUESTED.get();
        let used = allocation_counter::measure(work).bytes_max;
        (memory::REQUESTED.get() - before, used as f64)
    }

    #[test]
    fn presolve_asks_for_the_memory_that_it_uses() {
        let load = |name: &str| Model::load(name).unwrap().network;
        let observed = |name: &str, cost: f64| {
            let mut network = load(name);
            network.unary.make_mut().iter_mut().step_by(21).for_each(|own| *own = cost);
            network
        };
        let networks = [
            load("ising:20000,coupling=1"),
            load("spin-glass:20000,sigma=1,states=3"),
            observed("ising:40x40,coupling=1", f64::INFINITY),
            observed("spin-glass:40x40,sigma=1,states=3", 1e12),
            observed("spin-glass:100x100,sigma=1", f64::INFINITY),
        ];
        for (number, network) in networks.iter().enumerate() {
            let (asked, used) = asked_and_used(network);
            assert!(used <= asked && asked < 6.0 * used, "model {number}: asked for {asked}, and used {used}");
        }
    }
}

//! Exact simplification before solving, and the way back to the user's variables.
//!
//! What is left, the *core*, has no state without support, no variable with one state or in fewer than two factors,
//! and no two tables over the same variables. Gates stay gates, and are never merged, until elimination asks for the
//! core to be unrolled.

mod beliefs;
mod dependence;
mod fold;
mod gates;
mod harden;
mod pin;
mod restrict;
mod satisfy;
pub(crate) mod scaling;
mod search;
mod support;
mod unroll;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use beliefs::{Beliefs, Detail, FactorBeliefs, LARGEST_SPREAD_TABLE};
use dependence::Components;
pub(crate) use dependence::Exactness;
use fold::Fold;
use restrict::{Restriction, Simplifications};
pub(crate) use satisfy::Satisfier;
pub(crate) use search::{Backtracking, UNDECIDED, refute};
use support::Domains;
pub(crate) use unroll::Messages;

use crate::error::{Error, Result};
use crate::model::{FactorGraph, Gate, Kind, TableGraph, Treatment};
use crate::partition::Subdomain;
use crate::watch::Watch;
use crate::{memory, tasks};

/// Each round takes linear time. Bounding those that merge tables and separate gates bounds the total.
const ROUNDS_THAT_REMOVE_FACTORS: usize = 8;
/// From this size, keeping a model's structure is worth more than removing its observed variables.
const PINNING_FACTORS: usize = 4096;
const VARIABLES_PER_TASK: usize = 1 << 12;

/// What becomes of a large model's observed variables, if it needs no other simplification.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Observed {
    /// Variables with one state left stay, held by a high cost, and so the graph stays as it is.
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
    /// Huge costs stay costs, as in the runs that wrote checkpoints of version 1.
    Kept,
}

#[derive(Clone, Copy)]
pub(crate) struct Rules<'a> {
    pub elimination: Elimination,
    pub observed: Observed,
    pub huge_costs: HugeCosts,
    /// Variables that stay in the core unless their state is certain. So does every factor over none but these.
    pub held: &'a [u32],
}

impl Rules<'_> {
    /// For an iterative solver.
    pub const USUAL: Self =
        Self { elimination: Elimination::Sum, observed: Observed::Pinned, huge_costs: HugeCosts::Forbidden, held: &[] };
    /// For the exact marginals.
    pub const EXACT: Self = Self { observed: Observed::Removed, ..Self::USUAL };
    /// For the joint state of least cost.
    pub const BEST: Self = Self { elimination: Elimination::Best, ..Self::EXACT };
}

/// A result, or why there is none.
pub(crate) type Outcome<T> = std::result::Result<T, Halt>;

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
    Unroll,
}

impl Change {
    /// The old number of each new variable, if the change renumbers them.
    fn kept(&self) -> Option<&[u32]> {
        match self {
            Self::Restrict(restriction) => Some(&restriction.kept),
            Self::Fold(fold) => Some(&fold.kept),
            Self::Harden | Self::Pin | Self::Unroll => None,
        }
    }
}

struct Stage {
    before: FactorGraph,
    change: Change,
    after: FactorGraph,
}

/// A model's core, and the stages that lead to it. Clones share the stages.
#[derive(Clone)]
pub(crate) struct Presolved {
    pub core: FactorGraph,
    stages: Vec<Arc<Stage>>,
}

/// A presolved model whose core has no gates.
pub(crate) struct Unrolled {
    pub presolved: Presolved,
    pub core: TableGraph,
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
    pub fn new(factor_graph: &FactorGraph, rules: Rules, watch: &Watch) -> Outcome<Self> {
        if factor_graph.constant == f64::INFINITY {
            return Err(Halt::NoJointState("a factor with an empty scope has the value 0"));
        }
        Self::unchanged(factor_graph).simplified(rules, watch)
    }

    /// A model that is its own core.
    pub fn unchanged(factor_graph: &FactorGraph) -> Self {
        Self { core: factor_graph.clone(), stages: Vec::new() }
    }

    /// Simplifies the core as far as it goes. The variables that `rules` holds are numbered as the core's are.
    pub fn simplified(mut self, rules: Rules, watch: &Watch) -> Outcome<Self> {
        if self.core.kind == Kind::Classical {
            self.simplify(rules, watch).map_err(|halt| self.in_users_terms(halt))?;
        }
        Ok(self)
    }

    /// Adds a stage that turns the core's gates into tables, or trees of tables.
    pub fn unrolled(&self) -> Result<Unrolled> {
        // A narrow noisy gate's belief needs a table, even if what is left of the gate is not noisy.
        let has_noise = self.model().tables.gates().any(Gate::is_noisy);
        let core = self.core.unrolled(|gate| gate.is_narrow() || (has_noise && gate.is_narrow_if_noisy()))?;
        let mut presolved = self.clone();
        if self.core.tables.has_gates() {
            presolved.push(Change::Unroll, FactorGraph::clone(&core));
        }
        Ok(Unrolled { presolved, core })
    }

    /// Like `unrolled`, with a treatment for each gate, which may also be to keep it.
    pub fn with_gates_as(mut self, treatment: impl Fn(Gate) -> Treatment) -> Result<Self> {
        self.push(Change::Unroll, self.core.with_gates_as(treatment)?);
        Ok(self)
    }

    /// The model before the first stage.
    fn model(&self) -> &FactorGraph {
        self.stages.first().map_or(&self.core, |stage| &stage.before)
    }

    /// Whether presolve would do no more than pin to a lattice with so many `factors`, of which this is a slab.
    pub fn would_keep(slab: &FactorGraph, factors: usize, temperature: f64) -> bool {
        factors >= PINNING_FACTORS
            && slab.graph.values.shortest() > 1
            && !slab.tables.forbid_any()
            && !harden::may_apply(slab.largest_cost() / temperature)
    }

    /// Presolve for one rank's slab of a lattice that needs none.
    pub fn of_slab(slab: &FactorGraph, subdomain: &Subdomain) -> Outcome<Self> {
        let ranks = subdomain.ranks();
        let mut presolved = Self::unchanged(slab);
        if !ranks.any(slab.unary.survey().has_infinite) {
            return Ok(presolved);
        }
        let has_no_state = |variable: &usize| crate::math::least(slab.unary_of(*variable)) == f64::INFINITY;
        let own = subdomain.owned.clone().find(has_no_state).map_or(usize::MAX, |own| subdomain.variables.number(own));
        if let variable @ ..usize::MAX = ranks.reduce(own, usize::min) {
            return Err(Halt::NoStateFor(variable));
        }
        presolved.push(Change::Pin, pin::apply(slab, ranks.reduce(slab.tables.largest_weight(), f64::max))?);
        Ok(presolved)
    }

    fn simplify(&mut self, rules: Rules, watch: &Watch) -> Outcome<()> {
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
        let mut is_held = vec![false; self.core.graph.variables()];
        rules.held.iter().for_each(|&variable| is_held[variable as usize] = true);
        for round in 0.. {
            let domains = Domains::supported(&self.core, watch)?;
            let simplifications =
                Simplifications { removes_factors: round < ROUNDS_THAT_REMOVE_FACTORS, is_held: &is_held };
            let (change, after) = match Restriction::apply(&self.core, domains, simplifications, watch)? {
                Some((restriction, after)) => (Change::Restrict(restriction), after),
                None => match Fold::apply(&self.core, rules.elimination, &is_held, watch)? {
                    Some((fold, after)) => (Change::Fold(fold), after),
                    None => break,
                },
            };
            is_held = change.kept().into_iter().flatten().map(|&old| is_held[old as usize]).collect();
            self.push(change, after);
        }
        Ok(())
    }

    fn push(&mut self, change: Change, after: FactorGraph) {
        let before = std::mem::replace(&mut self.core, after.clone());
        self.stages.push(Arc::new(Stage { before, change, after }));
    }

    /// The stages from the core back to the model.
    fn stages_outwards(&self) -> impl Iterator<Item = &Stage> {
        self.stages.iter().rev().map(Arc::as_ref)
    }

    /// Names the user's variable in place of one of the core's.
    pub fn in_users_terms(&self, halt: Halt) -> Halt {
        let Halt::NoStateFor(variable) = halt else { return halt };
        let old_number = |variable: usize, stage: &Stage| match stage.change.kept() {
            Some(kept) => Some(kept[variable] as usize),
            None => Some(variable).filter(|&variable| variable < stage.before.graph.variables()),
        };
        self.stages_outwards().try_fold(variable, old_number).map_or(Halt::ZERO_SUM, Halt::NoStateFor)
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
        self.stages.iter().any(|stage| !matches!(stage.change, Change::Harden | Change::Pin))
    }

    /// Fails unless there is room for beliefs about the core, and for `lift`.
    pub fn require_beliefs(&self, detail: Detail) -> Result<()> {
        if detail == Detail::Variables {
            return Ok(());
        }
        let bytes = |factor_graph: &FactorGraph| 8 * factor_graph.unary.len() + FactorBeliefs::bytes(factor_graph);
        let of_stage = |stage: &Stage| match stage.change {
            Change::Harden | Change::Pin => 0,
            Change::Restrict(_) | Change::Fold(_) | Change::Unroll => bytes(&stage.before) + bytes(&stage.after),
        };
        let most = self.stages_outwards().map(of_stage).fold(bytes(&self.core), usize::max);
        memory::require(most as f64, "the factors' beliefs")
    }

    /// Turns beliefs about the core into beliefs about the user's model.
    pub fn lift(&self, mut beliefs: Beliefs) -> Lifted {
        let mut recounted_information = 0.0;
        for Stage { before, change, after } in self.stages_outwards() {
            beliefs = match change {
                Change::Harden => beliefs,
                Change::Pin => pin::lift(before, beliefs),
                Change::Restrict(restriction) => {
                    recounted_information += restriction.recounted_information(after, &beliefs);
                    restriction.lift(before, after, &beliefs)
                }
                Change::Fold(fold) => fold.lift(before, after, &beliefs),
                Change::Unroll => unroll::lift(before, after, &beliefs),
            };
        }
        Lifted { beliefs, recounted_information }
    }

    /// Which of the beliefs in `detail` are exact once exact beliefs about the core have been lifted.
    pub fn exactness(&self, detail: Detail) -> Exactness {
        let (mut components, mut sources) = Components::of_core(&self.core.graph, detail);
        for Stage { before, change, .. } in self.stages_outwards() {
            sources = match change {
                Change::Harden | Change::Pin => sources,
                Change::Restrict(restriction) => restriction.lift_sources(before, &sources, &mut components),
                Change::Fold(fold) => fold.lift_sources(before, &sources, &mut components),
                Change::Unroll => unroll::lift_sources(before, sources),
            };
        }
        sources.into()
    }

    /// Whether exact beliefs about the core give exact ones about the user's model.
    pub fn lifts_exactly(&self, detail: Detail) -> bool {
        !self.model().tables.has_gates() || self.exactness(detail).is_complete()
    }

    /// Turns a joint state of the core into one of the user's model.
    pub fn lift_states(&self, states: Vec<usize>) -> Vec<usize> {
        self.stages_outwards().fold(states, |states, Stage { before, change, .. }| match change {
            Change::Harden | Change::Pin => states,
            Change::Restrict(restriction) => restriction.lift_states(before, &states),
            Change::Fold(fold) => fold.lift_states(before, &states),
            Change::Unroll => states[..before.graph.variables()].to_vec(),
        })
    }

    /// Turns a joint state of the user's model into one of the core.
    pub fn lower_states(&self, states: &[usize]) -> Vec<usize> {
        self.stages.iter().fold(states.to_vec(), |states, stage| match &stage.change {
            Change::Harden | Change::Pin => states,
            Change::Restrict(restriction) => restriction.lower_states(&stage.before, &states),
            Change::Fold(fold) => fold.kept.iter().map(|&variable| states[variable as usize]).collect(),
            Change::Unroll => unroll::lower_states(&stage.before, &stage.after, states),
        })
    }

    /// Picks the core's states from one value for each state of the user's model. A fork's states get the default.
    pub fn lower<T: Copy + Default>(&self, values: Vec<T>) -> Vec<T> {
        self.stages.iter().fold(values, |mut values, stage| {
            let states = |&variable: &u32| stage.before.graph.values.range(variable as usize);
            match &stage.change {
                Change::Restrict(restriction) => {
                    let kept = restriction.kept.iter().flat_map(states).filter(|&at| restriction.keeps(at));
                    kept.map(|at| values[at]).collect()
                }
                Change::Fold(fold) => fold.kept.iter().flat_map(states).map(|at| values[at]).collect(),
                Change::Harden | Change::Pin | Change::Unroll => {
                    values.resize(stage.after.unary.len(), T::default());
                    values
                }
            }
        })
    }
}

impl Unrolled {
    /// Turns messages on the core with its gates into messages on its tables.
    pub fn lower_messages(&self, messages: Messages) -> Messages {
        match self.presolved.stages.last().filter(|stage| matches!(stage.change, Change::Unroll)) {
            Some(stage) => unroll::lower_messages(&stage.before, &self.core, messages),
            None => messages,
        }
    }
}

/// A factor graph with the distribution, variables and factors of `factor_graph`, and its constraints made explicit. Huge
/// costs become forbidden where that is safe, and a state that some factor cannot support gets an infinite cost.
pub(crate) fn tightened(factor_graph: &FactorGraph, watch: &Watch) -> Outcome<FactorGraph> {
    if factor_graph.constant == f64::INFINITY {
        return Err(Halt::ZERO_SUM);
    }
    let mut tight = harden::apply(factor_graph, watch)?.unwrap_or_else(|| factor_graph.clone());
    let variables = 0..tight.graph.variables();
    if tight.tables.forbid_any() {
        let domains = Domains::supported(&tight, watch)?;
        let are_alive: Vec<bool> = variables.flat_map(|variable| domains.of(variable)).copied().collect();
        let costs = tight.unary.make_mut().iter_mut().zip(are_alive);
        costs.filter(|(_, is_alive)| !is_alive).for_each(|(cost, _)| *cost = f64::INFINITY);
    } else if tight.unary.survey().has_infinite {
        let has_no_state = |&variable: &usize| crate::math::least(tight.unary_of(variable)) == f64::INFINITY;
        if let Some(variable) = variables.into_iter().find(has_no_state) {
            return Err(Halt::NoStateFor(variable));
        }
    }
    Ok(tight)
}

/// A quick test that the factors need no work, which builds nothing for a lattice.
fn is_irreducible(factor_graph: &FactorGraph) -> Result<bool> {
    let graph = &factor_graph.graph;
    if graph.values.shortest() == 1 || factor_graph.tables.forbid_any() || factor_graph.tables.has_gates() {
        return Ok(false);
    }
    if let Some(lattice) = graph.lattice {
        return Ok(lattice.axes() + usize::from(lattice.periodic) >= 2);
    }
    require(graph.index_bytes())?;
    let (offsets, links) = graph.list_links();
    // Two tables over the same variables meet at each of them.
    let are_irreducible = |mut variables: Range<usize>| {
        let mut keys = Vec::new();
        variables.all(|variable| {
            keys.clear();
            keys.extend(
                links[offsets.range(variable)].iter().map(|link| restrict::scope_key(graph.scope(link.factor()))),
            );
            keys.sort_unstable();
            keys.len() >= 2 && keys.windows(2).all(|pair| pair[0] != pair[1])
        })
    };
    Ok(!tasks::in_pieces(graph.variables(), VARIABLES_PER_TASK, are_irreducible).contains(&false))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Model;

    /// What presolve asked for, and the most that it then held.
    fn asked_and_used(factor_graph: &FactorGraph) -> (f64, f64) {
        let work = || {
            let presolved = Presolved::new(factor_graph, Rules::USUAL, &Watch::default()).unwrap();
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
        let load = |name: &str| Model::load(name).unwrap().factor_graph;
        let observed = |name: &str, cost: f64| {
            let mut factor_graph = load(name);
            factor_graph.unary.make_mut().iter_mut().step_by(21).for_each(|own| *own = cost);
            factor_graph
        };
        let networks = [
            load("ising:20000,coupling=1"),
            load("spin-glass:20000,sigma=1,states=3"),
            observed("ising:40x40,coupling=1", f64::INFINITY),
            observed("spin-glass:40x40,sigma=1,states=3", 1e12),
            observed("spin-glass:100x100,sigma=1", f64::INFINITY),
        ];
        for (number, factor_graph) in networks.iter().enumerate() {
            let (asked, used) = asked_and_used(factor_graph);
            assert!(used <= asked && asked < 6.0 * used, "model {number}: asked for {asked}, and used {used}");
        }
    }
}

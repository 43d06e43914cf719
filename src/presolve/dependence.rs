//! Which lifted beliefs are exact, given exact beliefs about the core.
//!
//! Presolve drops a gate that ties nothing together, such as one whose output is not observed. It lifts that gate as
//! if its remaining variables were independent. That is what the Bethe approximation does too, but it is exact only
//! if they are independent. This module follows the stages back from the core, and proves that where it can.

use disjoint::DisjointSet;

use super::{Beliefs, Detail};
use crate::model::Graph;

/// For each variable and each factor of a model, whether its lifted belief is exact.
pub(crate) struct Exactness {
    pub variables: Vec<bool>,
    pub factors: Vec<bool>,
}

impl Exactness {
    pub fn is_complete(&self) -> bool {
        !self.variables.contains(&false) && !self.factors.contains(&false)
    }

    /// The factors whose own belief, or one of whose variables' marginals, is not exact.
    pub fn unfinished_factors(&self, graph: &Graph) -> Vec<usize> {
        let has_exact_marginals =
            |factor| graph.scope(factor).iter().all(|&variable| self.variables[variable as usize]);
        (0..graph.factors()).filter(|&factor| !self.factors[factor] || !has_exact_marginals(factor)).collect()
    }

    /// Adds the beliefs that `other` has exactly.
    pub fn add(&mut self, other: &Self) {
        let own = self.variables.iter_mut().chain(&mut self.factors);
        own.zip(other.variables.iter().chain(&other.factors)).for_each(|(own, other)| *own |= other);
    }

    /// Copies the exact ones among the `lifted` beliefs into `all`.
    pub fn copy_exact(&self, graph: &Graph, lifted: Beliefs, all: &mut Beliefs) {
        for (states, _) in graph.values.ranges().zip(&self.variables).filter(|(_, is_exact)| **is_exact) {
            all.variables[states.clone()].copy_from_slice(&lifted.variables[states]);
        }
        let (Some(mut lifted), Some(all)) = (lifted.factors, &mut all.factors) else { return };
        for factor in (0..graph.factors()).filter(|&factor| self.factors[factor]) {
            all.of_mut(factor).copy_from_slice(lifted.of(factor));
            all.correlated.remove(&factor);
            all.correlated.extend(lifted.correlated.remove_entry(&factor));
        }
    }
}

/// What a lifted belief is computed from.
#[derive(Clone, Copy, Default)]
pub(super) struct Source {
    /// The connected part of the model that it is in, once all dropped gates are gone.
    component: u32,
    /// Whether it was lifted through a dropped gate, and so may depend on other components too.
    is_derived: bool,
    is_exact: bool,
}

/// The sources of the beliefs at one stage of presolve.
pub(super) struct Sources {
    pub variables: Vec<Source>,
    pub factors: Vec<Source>,
}

impl From<Sources> for Exactness {
    fn from(sources: Sources) -> Self {
        let are_exact = |sources: Vec<Source>| sources.iter().map(|source| source.is_exact).collect();
        Self { variables: are_exact(sources.variables), factors: are_exact(sources.factors) }
    }
}

/// The components so far, with those joined that a dropped gate spans.
pub(super) struct Components {
    joined: DisjointSet,
    detail: Detail,
}

impl Components {
    /// The core's components, and the sources of its beliefs. `detail` says which beliefs must be exact.
    pub fn of_core(core: &Graph, detail: Detail) -> (Self, Sources) {
        let mut joined = DisjointSet::with_len(core.variables());
        core.for_each_scope(0..core.factors(), |_, scope| {
            scope.iter().for_each(|&variable| _ = joined.join(scope[0] as usize, variable as usize))
        });
        let source =
            |variable| Source { component: joined.root_of(variable) as u32, is_derived: false, is_exact: true };
        let variables: Vec<Source> = (0..core.variables()).map(source).collect();
        let factors = (0..core.factors()).map(|factor| variables[core.scope(factor)[0] as usize]).collect();
        (Self { joined, detail }, Sources { variables, factors })
    }

    /// The source of a belief that depends on no other, such as a fixed variable's.
    pub fn add_independent(&mut self) -> Source {
        Source { component: self.joined.add_singleton() as u32, is_derived: false, is_exact: true }
    }

    /// The source of a removed factor's belief, from those of the variables that it had left.
    ///
    /// Only a dropped gate has more than one left. If it is certain whether they fire it, then their dependence shows
    /// in the gate's own belief alone.
    pub fn lift_through(&mut self, remaining: &[Source], is_firing_certain: bool) -> Source {
        let first = match remaining {
            [] => return self.add_independent(),
            [only] => return *only,
            [first, ..] => first.component,
        };
        let is_harmless = is_firing_certain && self.detail == Detail::Variables;
        let is_exact =
            remaining.iter().all(|source| source.is_exact) && (is_harmless || self.are_independent(remaining));
        remaining.iter().for_each(|source| _ = self.joined.join(first as usize, source.component as usize));
        Source { component: first, is_derived: true, is_exact }
    }

    fn are_independent(&self, sources: &[Source]) -> bool {
        // A dropped gate ties what is derived from it to its variables, but it does not tie those to each other.
        let is_any_derived = sources.iter().any(|source| source.is_derived);
        let group = |source: &Source| match is_any_derived {
            true => self.joined.root_of(source.component as usize),
            false => source.component as usize,
        };
        let mut groups: Vec<usize> = sources.iter().map(group).collect();
        groups.sort_unstable();
        groups.windows(2).all(|pair| pair[0] != pair[1])
    }
}

//! A round of windows, whose cores cover every variable.
//!
//! A window *owns* the factors at its core that no earlier one does. Their part of ln Z is what they add to
//! the factors that were owned before, so a loop counts once: when its last factor finds an owner.
//!
//! Windows are chosen and solved in batches, and given what they own in order, so threads change nothing.

use std::ops::Range;

use rayon::prelude::*;

use super::grow::{Growth, Size};
use super::{FIRST_GUESS, Window};
use crate::elimination::{Domain, Passes, Workspace};
use crate::error::Result;
use crate::model::{FactorGraph, chunks};
use crate::presolve::Beliefs;
use crate::refine::surroundings::{Logs, Surroundings};
use crate::watch::Watch;

const TERMS_PER_PIECE: usize = 1024;
const LARGEST_BATCH: usize = 96;
/// About how many variables a first window is the first to cover.
const VARIABLES_PER_WINDOW: f64 = 4.0;

#[derive(Clone, Copy, PartialEq)]
enum Owner {
    Earlier,
    This,
    Later,
}

/// A window, and what it is the first to reach.
struct Ownership {
    window: Window,
    /// The variables, by their numbers in the window.
    variables: Vec<usize>,
    owners: Vec<Owner>,
}

struct Solved {
    marginals: Vec<Option<Logs>>,
    beliefs: Vec<f64>,
    gain: f64,
}

/// What a whole round found.
pub(crate) struct Round {
    /// The estimate of ln Z. It is -∞ only if a window has proved that no joint state is allowed.
    pub log_z: f64,
    /// Whether larger windows would be no different.
    pub is_final: bool,
}

pub(crate) struct Rounds {
    /// A guess at how many factors a window can take.
    count: usize,
    is_covered: Vec<bool>,
    is_owned: Vec<bool>,
}

impl Default for Rounds {
    fn default() -> Self {
        Self { count: FIRST_GUESS, is_covered: Vec::new(), is_owned: Vec::new() }
    }
}

impl Rounds {
    /// About how long a first round takes on one thread.
    pub fn estimate(factor_graph: &FactorGraph) -> f64 {
        super::sampling_seconds(factor_graph) * factor_graph.graph.variables() as f64 / VARIABLES_PER_WINDOW
    }

    /// Runs one round of windows. If it is stopped, what it has done to `beliefs` stands.
    pub fn run(
        &mut self,
        surroundings: &Surroundings,
        size: Size,
        beliefs: &mut Beliefs,
        watch: &Watch,
    ) -> Result<Round> {
        let graph = &surroundings.factor_graph.graph;
        watch.monitor.begin("refining", graph.variables());
        self.is_covered = vec![false; graph.variables()];
        self.is_owned = vec![false; graph.factors()];
        // Each stream takes its centres from its own range, so that a batch's windows seldom overlap.
        let streams = (graph.variables() / self.count).clamp(2, LARGEST_BATCH);
        let mut streams: Vec<Range<usize>> =
            chunks(0..graph.variables(), graph.variables().div_ceil(streams)).collect();
        let mut round = Round { log_z: -surroundings.factor_graph.constant, is_final: true };
        loop {
            watch.check_after_grace()?;
            let centres: Vec<usize> = streams
                .iter_mut()
                .filter_map(|stream| stream.clone().find(|&v| !self.is_covered[v]).inspect(|&v| stream.start = v))
                .collect();
            if centres.is_empty() {
                round.log_z += self.rest_of_log_z(surroundings, watch)?;
                return Ok(round);
            }
            let grow = |growth: &mut Growth, &centre: &usize| {
                let mut count = self.count;
                Ok((growth.window(surroundings, &[centre as u32], size, &mut count, watch)?, count))
            };
            let grown: Vec<_> = centres.par_iter().map_init(Growth::default, grow).collect::<Result<_>>()?;
            self.count = grown.iter().map(|(_, count)| count).sum::<usize>().div_ceil(grown.len());
            let windows = centres.into_iter().zip(grown);
            let ownerships: Vec<Ownership> =
                windows.filter_map(|(centre, (window, _))| self.ownership(centre, window)).collect();
            let solve = |space: &mut Workspace, ownership: &Ownership| ownership.solve(surroundings, space, watch);
            let solved: Vec<_> = ownerships.par_iter().map_init(Workspace::default, solve).collect::<Result<_>>()?;
            for (ownership, solved) in ownerships.iter().zip(solved) {
                round.is_final &= ownership.window.is_whole;
                watch.monitor.advance(ownership.variables.len());
                match solved {
                    Some(solved) => ownership.take(surroundings, &solved, beliefs, &mut round),
                    None => round.log_z = f64::NEG_INFINITY,
                }
            }
        }
    }

    /// What the variables add, and the factors that no window owns.
    fn rest_of_log_z(&self, surroundings: &Surroundings, watch: &Watch) -> Result<f64> {
        let variables = self.is_covered.len();
        let term = |number: usize| match number.checked_sub(variables) {
            None => surroundings.variable_term(number),
            Some(factor) if self.is_owned[factor] => 0.0,
            Some(factor) => surroundings.factor_term(factor),
        };
        let pieces: Vec<_> = chunks(0..variables + self.is_owned.len(), TERMS_PER_PIECE).collect();
        let sums = pieces.into_par_iter().map(|piece| watch.check_after_grace().map(|()| piece.map(term).sum()));
        Ok(sums.collect::<Result<Vec<f64>>>()?.iter().sum())
    }

    /// What a window owns, or `None` if an earlier window of the batch has covered its centre.
    fn ownership(&mut self, centre: usize, window: Option<Window>) -> Option<Ownership> {
        let was_covered = self.is_covered[centre];
        let Some(window) = window.filter(|_| !was_covered) else {
            self.is_covered[centre] = true;
            return None;
        };
        let mut covers =
            |number: &usize| !std::mem::replace(&mut self.is_covered[window.variables[*number] as usize], true);
        let variables = (0..window.core).filter(|number| covers(number)).collect();
        let owner = |(&factor, scope): (&u32, &crate::elimination::Variables)| {
            let is_owned = &mut self.is_owned[factor as usize];
            if *is_owned {
                return Owner::Earlier;
            }
            *is_owned = scope.iter().any(|&number| (number as usize) < window.core);
            if *is_owned { Owner::This } else { Owner::Later }
        };
        let owners = window.factors.iter().zip(&window.schedule.outline.scopes).map(owner).collect();
        Some(Ownership { window, variables, owners })
    }
}

impl Ownership {
    fn take(&self, surroundings: &Surroundings, solved: &Solved, beliefs: &mut Beliefs, round: &mut Round) {
        let factor_graph = &surroundings.factor_graph;
        let window = &self.window;
        round.log_z += solved.gain;
        for (&number, marginal) in self.variables.iter().zip(&solved.marginals) {
            let Some(marginal) = marginal else { continue };
            let belief = &mut beliefs.variables[factor_graph.graph.values.range(window.variables[number] as usize)];
            belief.copy_from_slice(marginal);
        }
        let Some(factors) = &mut beliefs.factors else { return };
        for table in self.owned() {
            let factor = window.factors[table] as usize;
            let dense = &solved.beliefs[window.schedule.places[table].clone()];
            factor_graph.table(factor).read_dense(dense, factors.of_mut(factor));
        }
    }

    fn owned(&self) -> impl Iterator<Item = usize> {
        (0..self.owners.len()).filter(|&table| self.owners[table] == Owner::This)
    }

    fn solve(&self, surroundings: &Surroundings, space: &mut Workspace, watch: &Watch) -> Result<Option<Solved>> {
        let loaded = self.window.load(surroundings);
        let mut passes = Passes::new(&self.window.schedule, Domain::Linear, space, watch);
        let Some((log_z, beliefs)) = loaded.solve(&mut passes)? else { return Ok(None) };
        let mut gain = 0.0;
        if self.owners.contains(&Owner::This) {
            let after = match self.owners.contains(&Owner::Later) {
                true => passes.log_z(&loaded.costs(|table| self.owners[table] != Owner::Later))?,
                false => log_z,
            };
            let before = passes.log_z(&loaded.costs(|table| self.owners[table] == Owner::Earlier))?;
            gain = after - before;
        }
        let marginals = self.variables.iter().map(|&number| loaded.marginal(number, &beliefs)).collect();
        Ok(Some(Solved { marginals, beliefs, gain }))
    }
}

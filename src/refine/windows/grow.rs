//! Choosing a window: the factors nearest its centres, as many as can be solved in a given time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Window;
use crate::elimination::tree_within;
use crate::elimination::{Outline, Schedule, Variables};
use crate::error::Result;
use crate::refine::surroundings::{MANY_FACTORS, Surroundings};
use crate::watch::Watch;

/// A window that takes less than this fraction of its time is made larger,
const FULL_ENOUGH: f64 = 0.3;
/// by this factor in its number of factors.
const STEP: f64 = 1.2;
/// No table with more entries for each second of a window's time can be part of it.
const ENTRIES_PER_SECOND: f64 = 2e8;

#[derive(Clone, Copy)]
pub(crate) struct Size {
    /// About how long the window may take to solve.
    pub seconds: f64,
    /// The fraction of its variables, from the centres out, that are far enough from its border to be believed.
    pub core: f64,
}

/// A search for shortest paths, with memory that can be used again.
#[derive(Default)]
pub(super) struct Growth {
    /// The window's variables, by rising distance.
    variables: Vec<u32>,
    numbers: FxHashMap<u32, u32>,
    /// The window's factors by rising distance, each with the numbers of its variables.
    factors: Vec<(u32, Variables)>,
    seen: FxHashSet<u32>,
    /// Distances are never negative, so their bits sort as they do.
    frontier: BinaryHeap<Reverse<(u32, u32)>>,
    centres: usize,
}

impl Growth {
    /// `count` is a guess at how many factors to take, and becomes the number that fitted.
    pub fn window(
        &mut self,
        surroundings: &Surroundings,
        centres: &[u32],
        Size { seconds, core }: Size,
        count: &mut usize,
        watch: &Watch,
    ) -> Result<Option<Window>> {
        self.variables.clear();
        self.numbers.clear();
        self.factors.clear();
        self.seen.clear();
        self.frontier.clear();
        self.centres = centres.len();
        centres.iter().for_each(|&centre| _ = self.reach(surroundings, centre, 0.0));

        let mut best = None;
        let mut is_shrinking = false;
        let mut wanted = (*count).max(1);
        while wanted > 0 {
            self.extend(surroundings, wanted, ENTRIES_PER_SECOND * seconds);
            wanted = wanted.min(self.factors.len());
            let Some(part) = self.part(surroundings, wanted, core) else { break };
            watch.spend(64 * wanted)?;
            let Some((tree, time)) = tree_within(&part.outline, seconds, watch)? else {
                if best.is_some() {
                    break;
                }
                is_shrinking = true;
                wanted = (wanted as f64 / STEP) as usize;
                continue;
            };
            *count = wanted;
            best = Some((part, tree));
            if is_shrinking || time > FULL_ENOUGH * seconds || self.is_whole(wanted) {
                break;
            }
            wanted = (wanted as f64 * STEP).ceil() as usize;
        }
        Ok(best.map(|(part, tree)| Window {
            variables: part.variables,
            core: part.core,
            factors: part.factors,
            schedule: Schedule::whole(part.outline, tree),
            is_whole: self.is_whole(*count),
        }))
    }

    /// Whether that many factors are all that can be reached.
    fn is_whole(&self, count: usize) -> bool {
        self.frontier.is_empty() && count == self.factors.len()
    }

    /// The variable's number in the window.
    fn reach(&mut self, surroundings: &Surroundings, variable: u32, distance: f32) -> u32 {
        let next = self.variables.len() as u32;
        let number = *self.numbers.entry(variable).or_insert(next);
        if number == next {
            self.variables.push(variable);
            surroundings.factor_graph.graph.for_each_factor_of(variable as usize, MANY_FACTORS, |factor| {
                if self.seen.insert(factor as u32) {
                    self.frontier.push(Reverse(((distance + surroundings.of(factor).length).to_bits(), factor as u32)));
                }
            });
        }
        number
    }

    fn extend(&mut self, surroundings: &Surroundings, count: usize, largest_table: f64) {
        let graph = &surroundings.factor_graph.graph;
        while self.factors.len() < count
            && let Some(Reverse((distance, factor))) = self.frontier.pop()
        {
            let scope = surroundings.of(factor as usize).scope;
            if scope.iter().map(|&variable| graph.width(variable) as f64).product::<f64>() <= largest_table {
                let numbers =
                    scope.iter().map(|&variable| self.reach(surroundings, variable, f32::from_bits(distance)));
                let numbers = numbers.collect();
                self.factors.push((factor, numbers));
            }
        }
    }

    /// The nearest `count` factors, without the branches that hang from them outside the core: those only send
    /// their messages. `None` if there are no factors.
    fn part(&self, surroundings: &Surroundings, count: usize, core: f64) -> Option<Part> {
        let factors = &self.factors[..count];
        let reached = self.centres.max(*factors.iter().flat_map(|(_, scope)| scope).max()? as usize + 1);
        let core =
            if self.is_whole(count) { reached } else { self.centres.max((core * reached as f64).ceil() as usize) };
        let mut degrees = vec![0; reached];
        degrees[..core].fill(2);
        factors.iter().flat_map(|(_, scope)| scope).for_each(|&number| degrees[number as usize] += 1);
        let mut kept = Vec::with_capacity(count);
        for (factor, scope) in factors.iter().rev() {
            if scope.iter().filter(|&&number| degrees[number as usize] > 1).count() > 1 {
                kept.push((*factor, scope));
            } else {
                scope.iter().for_each(|&number| degrees[number as usize] -= 1);
            }
        }

        let mut variables = Vec::with_capacity(reached);
        let mut renumbered = vec![0; reached];
        for number in (0..reached).filter(|&number| degrees[number] > 0) {
            renumbered[number] = variables.len() as u32;
            variables.push(self.variables[number]);
        }
        let graph = &surroundings.factor_graph.graph;
        let mut scopes: Vec<Variables> = Vec::with_capacity(kept.len() + 2);
        scopes.extend(kept.iter().map(|(_, scope)| scope.iter().map(|&number| renumbered[number as usize]).collect()));
        scopes.push((0..self.centres as u32).collect());
        scopes.push(Variables::new());
        let outline = Outline { states: variables.iter().map(|&variable| graph.width(variable)).collect(), scopes };
        Some(Part { variables, core, factors: kept.into_iter().map(|(factor, _)| factor).collect(), outline })
    }
}

struct Part {
    variables: Vec<u32>,
    core: usize,
    factors: Vec<u32>,
    outline: Outline,
}

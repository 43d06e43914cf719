//! The sum at one node of a tree, on the way down: choosing one of its terms decides the variables that it sums over.

use super::kernel::{self, Axes, LEFT, RIGHT};
use super::schedule::Schedule;

/// A child's table as the sum reads it.
struct Child<'a> {
    entries: &'a [f64],
    /// Each variable with its stride: those that the node's own table has, and those that are summed over.
    decided: Vec<(usize, usize)>,
    summed: Vec<(usize, usize)>,
}

pub(super) struct Sum<'a> {
    states: &'a [usize],
    children: [Child<'a>; 2],
    /// The axes of the variables that are summed over.
    axes: &'a Axes,
}

impl<'a> Sum<'a> {
    /// `entries` holds all tables, as the schedule places them.
    pub fn new(schedule: &'a Schedule, node: u32, children: [usize; 2], axes: &'a Axes, entries: &'a [f64]) -> Self {
        let Schedule { outline, tree, places, .. } = schedule;
        let child = |child: usize| {
            let scope = &tree.scopes[child];
            let strides =
                scope.iter().enumerate().map(|(at, &variable)| (variable as usize, outline.length(&scope[at + 1..])));
            let (decided, summed) =
                strides.partition(|&(variable, _)| tree.scopes[node as usize].contains(&(variable as u32)));
            Child { entries: &entries[places[child].clone()], decided, summed }
        };
        Self { states: &outline.states, children: children.map(child), axes }
    }

    fn offsets_of(&self, term: usize) -> [usize; 2] {
        let offsets = kernel::offsets_at(self.axes, term);
        [offsets[LEFT], offsets[RIGHT]]
    }

    /// The two entries of each term, where the node's own variables have these `states`.
    pub fn terms(&self, states: &[usize]) -> impl Iterator<Item = [f64; 2]> + use<'_> {
        let rest = |child: &Child<'a>| {
            &child.entries[child.decided.iter().map(|&(variable, stride)| states[variable] * stride).sum()..]
        };
        let [left, right] = self.children.each_ref().map(rest);
        (0..kernel::count_terms(self.axes))
            .map(|term| self.offsets_of(term))
            .map(|offsets| [left[offsets[0]], right[offsets[1]]])
    }

    /// Sets the states of the variables that are summed over to those of one term.
    pub fn take_term(&self, term: usize, states: &mut [usize]) {
        for (child, offset) in self.children.iter().zip(self.offsets_of(term)) {
            child
                .summed
                .iter()
                .for_each(|&(variable, stride)| states[variable] = offset / stride % self.states[variable]);
        }
    }
}

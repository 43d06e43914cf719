//! Listing each variable's slots, by a counting sort that threads share.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::{Graph, Offsets};
use crate::tasks::{self, Scatter};

const LEAST_SLOTS_PER_TASK: usize = 1 << 16;

/// A slot, as its variable sees it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Link {
    factor: u32,
    place: u32,
}

impl Link {
    pub fn new(factor: usize, place: usize) -> Self {
        Self { factor: factor as u32, place: place as u32 }
    }

    pub fn factor(self) -> usize {
        self.factor as usize
    }

    pub fn place(self) -> usize {
        self.place as usize
    }
}

/// How many slots each variable has, in all and in the factors before each task's.
pub(super) struct SlotCounts {
    pub degrees: Vec<u32>,
    before_tasks: Vec<(Range<usize>, Vec<u32>)>,
}

impl SlotCounts {
    pub fn of(graph: &Graph, most_tasks: usize) -> Self {
        // Each task has a count for every variable. Together those are no more than the slots.
        let count = (graph.slots.total() / graph.variables().max(LEAST_SLOTS_PER_TASK)).clamp(1, most_tasks);
        let mut before_tasks = tasks::in_pieces(graph.factors(), graph.factors().div_ceil(count).max(1), |factors| {
            let mut counts = vec![0u32; graph.variables()];
            graph.for_each_scope(factors.clone(), |_, scope| scope.iter().for_each(|&own| counts[own as usize] += 1));
            (factors, counts)
        });
        let mut degrees = vec![0; graph.variables()];
        for (_, counts) in &mut before_tasks {
            for (degree, count) in degrees.iter_mut().zip(counts) {
                *degree += std::mem::replace(count, *degree);
            }
        }
        Self { degrees, before_tasks }
    }

    /// Where each variable's links lie, and the links, in the order of their factors.
    pub fn into_links(self, graph: &Graph) -> (Offsets, Vec<Link>) {
        let offsets: Offsets = self.degrees.into_iter().map(|degree| degree as usize).collect();
        let words = Scatter::run(2 * offsets.total(), self.before_tasks, |(factors, mut before), words| {
            graph.for_each_scope(factors, |factor, scope| {
                for (place, &variable) in scope.iter().enumerate() {
                    let link = offsets.start(variable as usize) + before[variable as usize] as usize;
                    before[variable as usize] += 1;
                    words.set_word(2 * link, factor as u32);
                    words.set_word(2 * link + 1, place as u32);
                }
            })
        });
        (offsets, bytemuck::cast_vec(words))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_tasks_lists_the_slots_in_order() {
        let variables = 1009;
        let scope = |factor: usize| (0..2 + factor % 3).map(move |place| ((factor * factor + 7 * place) % 1009) as u32);
        let factors = 0..150_000;
        let graph = Graph::listed(
            Offsets::Uniform { count: variables, length: 2 },
            factors.clone().map(|factor| scope(factor).len()).collect(),
            factors.clone().flat_map(scope).collect(),
        );
        let mut expected = vec![Vec::new(); variables];
        for factor in factors {
            scope(factor).enumerate().for_each(|(place, own)| expected[own as usize].push(Link::new(factor, place)));
        }
        for most_tasks in [1, 2, 5] {
            let counts = SlotCounts::of(&graph, most_tasks);
            assert_eq!(counts.before_tasks.len(), most_tasks);
            let (offsets, links) = counts.into_links(&graph);
            assert!(offsets.ranges().map(|own| &links[own]).eq(&expected));
        }
    }
}

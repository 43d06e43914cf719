//! Sets of joint states near one, as *blocks* of variables that each have a few *options*. All other variables stay.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::model::Graph;

#[derive(Clone, Copy)]
pub(super) struct Member {
    pub variable: u32,
    pub block: u32,
    /// Where its state for each option begins in `states`.
    first: usize,
}

/// A block's first option is what its variables have now.
#[derive(Default)]
pub(crate) struct Subspace {
    pub(super) members: Vec<Member>,
    /// The number of each block's options.
    pub(super) options: Vec<usize>,
    states: Vec<u32>,
}

/// For each of some joint states, the first of them in which a variable has the same state.
type Pattern = SmallVec<[u8; 16]>;

impl Subspace {
    pub(super) fn states_of(&self, member: Member) -> &[u32] {
        &self.states[member.first..][..self.options[member.block as usize]]
    }

    fn add_to_last_block(&mut self, variable: usize, states: impl Iterator<Item = usize>) {
        let block = self.options.len() - 1;
        let first = self.states.len();
        self.members.push(Member { variable: variable as u32, block: block as u32, first });
        self.states.extend(states.map(|state| state as u32));
        self.options[block] = self.states.len() - first;
    }

    /// The variables nearest to `centre`, until they have this many links, each free to take any state.
    pub fn window(graph: &Graph, states: &[usize], centre: usize, mut links: usize) -> Self {
        let mut this = Self::default();
        let mut seen = FxHashSet::from_iter([centre]);
        let mut waiting = VecDeque::from([centre]);
        while let Some(variable) = waiting.pop_front().filter(|_| links > 0) {
            let others = (0..graph.values.length(variable)).filter(|&state| state != states[variable]);
            this.options.push(0);
            this.add_to_last_block(variable, [states[variable]].into_iter().chain(others));
            waiting.extend(graph.neighbourhood(variable).filter(|&other| seen.insert(other)));
            links = links.saturating_sub(graph.links(variable).len());
        }
        this
    }

    /// All ways to mix some joint states. Neighbours that change together, from each of those to each other, are one
    /// block. So are neighbouring spins that never change, since a whole block of those may well be the wrong way up.
    pub fn mixtures(graph: &Graph, proposals: &[&[usize]]) -> Self {
        let pattern_of = |variable: usize| -> Pattern {
            let first_like =
                |own: &&[usize]| proposals.iter().take_while(|other| other[variable] != own[variable]).count();
            proposals.iter().map(|own| first_like(own) as u8).collect()
        };
        let agree = |variable: usize| proposals.iter().all(|parent| parent[variable] == proposals[0][variable]);
        let is_spin = |variable: usize| graph.values.length(variable) == 2;
        let mut this = Self::default();
        let mut is_taken: Vec<bool> = (0..graph.variables()).map(|own| agree(own) && !is_spin(own)).collect();
        let mut waiting = Vec::new();
        for root in 0..graph.variables() {
            if std::mem::replace(&mut is_taken[root], true) {
                continue;
            }
            let pattern = pattern_of(root);
            let unlike: Pattern =
                (0..).zip(&pattern).filter(|(own, first)| own == *first).map(|(own, _)| own).collect();
            this.options.push(0);
            waiting.push(root);
            while let Some(variable) = waiting.pop() {
                let flipped = (unlike.len() == 1).then(|| 1 - proposals[0][variable]);
                let states = unlike.iter().map(|&parent| proposals[usize::from(parent)][variable]);
                this.add_to_last_block(variable, states.chain(flipped));
                for other in graph.neighbourhood(variable) {
                    if !is_taken[other] && pattern_of(other) == pattern {
                        is_taken[other] = true;
                        waiting.push(other);
                    }
                }
            }
        }
        this
    }
}

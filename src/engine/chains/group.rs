//! The joint states of sixteen chains, packed so that one word holds a bit of all of them.

use crate::model::Graph;

pub(crate) const CHAINS: usize = 16;

/// Each variable has a word for each binary digit of its state, its *planes*. Bit c of a word belongs to chain c.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Group {
    pub planes: usize,
    pub words: Vec<u16>,
}

/// The chains in which a variable with these planes has this state.
#[inline(always)]
pub(crate) fn chains_in(planes: &[u16], state: usize) -> u16 {
    let mut chains = u16::MAX;
    for (digit, plane) in planes.iter().enumerate() {
        chains &= plane ^ (state as u16 >> digit & 1).wrapping_sub(1);
    }
    chains
}

impl Group {
    pub const fn planes_for(states: usize) -> usize {
        if states <= 2 { 1 } else { (states - 1).ilog2() as usize + 1 }
    }

    /// Every variable in state 0.
    pub fn new(graph: &Graph) -> Self {
        let planes = Self::planes_for(graph.values.longest());
        Self { planes, words: vec![0; planes * graph.variables()] }
    }

    pub fn variables(&self) -> usize {
        self.words.len() / self.planes
    }

    /// One chain's state of one variable.
    #[inline]
    pub fn state(&self, variable: usize, chain: usize) -> usize {
        state_in(&self.words[variable * self.planes..][..self.planes], chain)
    }

    /// One chain's state of each variable.
    pub fn states(&self, chain: usize) -> impl ExactSizeIterator<Item = usize> {
        self.words.chunks_exact(self.planes).map(move |planes| state_in(planes, chain))
    }

    pub fn set_states(&mut self, chain: usize, states: impl Iterator<Item = usize>) {
        for (planes, state) in self.words.chunks_exact_mut(self.planes).zip(states) {
            for (digit, plane) in planes.iter_mut().enumerate() {
                *plane = *plane & !(1 << chain) | ((state >> digit & 1) as u16) << chain;
            }
        }
    }

    /// Exchanges the states of the `chains` that have their bit set.
    pub fn swap(&mut self, other: &mut Self, chains: u16) {
        for (own, other) in self.words.iter_mut().zip(&mut other.words) {
            let differences = (*own ^ *other) & chains;
            *own ^= differences;
            *other ^= differences;
        }
    }
}

#[inline]
fn state_in(planes: &[u16], chain: usize) -> usize {
    planes.iter().rev().fold(0, |state, plane| 2 * state + usize::from(plane >> chain & 1))
}

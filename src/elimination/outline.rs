//! A product of tables, without their values.

use smallvec::SmallVec;

use crate::model::Graph;

pub(crate) type Variables = SmallVec<[u32; 12]>;

/// Sizes are compared as their logarithms, in this many steps to a doubling.
pub(crate) const STEPS_PER_BIT: u32 = 32;

/// The values of its tables go with it as one list, each table dense and with its last variable running fastest.
#[derive(Clone, Default)]
pub(crate) struct Outline {
    pub states: Vec<usize>,
    pub scopes: Vec<Variables>,
}

impl Outline {
    /// A table for each variable, one for each factor, and one for the constant.
    pub fn of(graph: &Graph) -> Self {
        let mut scopes = Vec::with_capacity(graph.variables() + graph.factors() + 1);
        scopes.extend((0..graph.variables() as u32).map(|variable| Variables::from_slice(&[variable])));
        graph.for_each_scope(0..graph.factors(), |_, scope| scopes.push(Variables::from_slice(scope)));
        scopes.push(Variables::new());
        Self { states: graph.values.ranges().map(|states| states.len()).collect(), scopes }
    }

    /// The joint states of some variables.
    #[inline]
    pub fn size(&self, scope: &[u32]) -> f64 {
        scope.iter().map(|&variable| f64::from(self.states[variable as usize] as u32)).product()
    }

    /// The number of entries of a table that is known to fit in memory.
    #[inline]
    pub fn length(&self, scope: &[u32]) -> usize {
        scope.iter().map(|&variable| self.states[variable as usize]).product()
    }

    /// The logarithm of each state count, in steps.
    pub fn weights(&self) -> Vec<u32> {
        let steps = |states: usize| match states {
            2 => STEPS_PER_BIT,
            _ => (f64::from(STEPS_PER_BIT) * (states as f64).log2()).round() as u32,
        };
        self.states.iter().map(|&states| steps(states)).collect()
    }
}

//! What the sampler asks of an engine: heat-bath sweeps of many Markov chains.
//!
//! The host owns the chains' states, so all other moves and measurements are the same code on every device.

mod group;
mod model;

pub(crate) use group::{CHAINS, Group, chains_in};
pub(crate) use model::{FORBIDDEN_STATE, PottsCosts, SampledModel};

use crate::error::Result;
use crate::watch::Watch;

/// A probability is added to its sum in steps of 1 over this, rounded up or down at random so that the sum has no bias.
pub(crate) const STEPS_PER_PROBABILITY: u32 = 512;
/// Before that it is rounded to this many times finer steps, which are as fine as f32 resolves.
pub(crate) const FINE_STEPS: u32 = 1 << 13;

/// The distribution that a group of chains samples: the weight of a joint state is exp(-beta energy - penalty
/// violations).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rung {
    pub beta: f64,
    pub penalty: f64,
    /// Whether its marginals are wanted.
    pub is_target: bool,
}

/// Each chain's sum of costs, in which a forbidden entry counts as its table's least; and its number of those entries.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    pub energies: [f64; CHAINS],
    pub violations: [f64; CHAINS],
}

impl Totals {
    /// Minus the logarithm of a chain's weight at `rung`, less that at `other`.
    pub fn difference(&self, chain: usize, rung: Rung, other: Rung) -> f64 {
        (rung.beta - other.beta) * self.energies[chain] + (rung.penalty - other.penalty) * self.violations[chain]
    }
}

/// Some sweeps. With the seed, a sweep's number decides its random numbers.
#[derive(Clone, Copy)]
pub(crate) struct Sweeps {
    pub seed: u32,
    pub first: u64,
    pub count: u64,
}

impl Sweeps {
    pub fn numbers(self) -> std::ops::Range<u64> {
        self.first..self.first + self.count
    }

    /// The key of Threefry in one sweep. Its counter is the variable, the group and which four chains of that.
    pub fn key(self, sweep: u64) -> [u32; 4] {
        [self.seed, sweep as u32, (sweep >> 32) as u32, 0]
    }
}

pub(crate) trait Chains: Send {
    /// The kernel family's name.
    fn kernels(&self) -> &'static str;

    /// In each sweep, draws every variable given the others, colour by colour. Each group has a rung. Returns the
    /// groups' totals afterwards.
    fn sweep(&mut self, groups: &mut [Group], rungs: &[Rung], sweeps: Sweeps, watch: &Watch) -> Result<Vec<Totals>>;

    /// For each group, the sums of the probabilities with which its states were drawn; empty unless it is a target's.
    /// `SampledModel::summed_states` says how they lie.
    fn sums(&mut self) -> Result<&[Vec<u32>]>;

    /// Starts those sums afresh. The groups and rungs may change only after this.
    fn clear_sums(&mut self) -> Result<()>;
}

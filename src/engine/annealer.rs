//! What annealing asks of an engine.

use crate::error::Result;
use crate::random::Random;
use crate::watch::Watch;

/// An annealer holds some joint states, which start at random. A forbidden entry only costs a *penalty* there.
pub(crate) trait Annealer {
    /// Lets each variable change its state in turn. At a temperature of 0 the cost never rises. Returns about how long
    /// that took, from a count of its work.
    fn sweep(&mut self, temperature: f64, random: &mut Random, watch: &Watch) -> Result<f64>;

    fn states(&self) -> Vec<Vec<usize>>;
}

//! Kinds of factor, behind one trait: tables, with a file for each way to hold them, and gates.
//!
//! A factor's *inputs* are one vector of logs for each variable of its scope, one after another. Its *belief* is
//! norm(-α C + Σ inputs), in whatever form suits its kind.

mod banded;
mod dense;
mod gate;
mod owned;
mod sparse;
mod table;

use std::borrow::Cow;

pub(crate) use banded::Banded;
pub(crate) use dense::{Dense, next_joint_state};
pub(crate) use gate::{Circuit, Domain, Gate, GateBelief, GateTally, Input, Logic, OwnedGate, Sums};
pub(crate) use owned::OwnedTable;
pub(crate) use sparse::Sparse;
pub(crate) use table::{ClampedCost, Table, input_places, position};

/// What presolve, the reference path and the certificate ask of a factor. `shape` is its variables' state counts.
pub(crate) trait Factor<'a>: Copy {
    /// The number of values in its belief.
    fn entries(self) -> usize;

    /// The costs that it is made of. None of its joint states costs less than the least of them.
    fn listed_costs(self) -> Cow<'a, [f64]>;

    /// Whether it rules out any joint state.
    fn forbids_any(self) -> bool;

    /// The cost of a joint state, given as pairs of a state and a state count.
    fn cost_of(self, states: impl Iterator<Item = (usize, usize)>) -> f64;

    /// Marks the states that are in some allowed joint state whose states are all alive. Both lists are laid out as
    /// inputs are.
    fn mark_supported(self, shape: &[usize], alive: &[bool], supported: &mut [bool]);

    /// For each state of the variable at `place`, the logsumexp of -α C + the other inputs.
    fn message(self, shape: &[usize], place: usize, alpha: f64, inputs: &[f64], out: &mut [f64]);

    /// The `message` for every place in turn.
    fn messages(self, shape: &[usize], alpha: f64, inputs: &[f64], out: &mut [f64]);

    fn belief(self, shape: &[usize], alpha: f64, inputs: &[f64]) -> Vec<f64>;

    /// A belief's, laid out as inputs are.
    fn marginals(self, shape: &[usize], belief: &[f64]) -> Vec<f64>;

    fn energy(self, belief: &[f64]) -> f64;

    fn entropy(self, belief: &[f64], energy: f64) -> f64;

    /// KL(the belief from the potentials || that from the multipliers, with α = 1), or a bound above it.
    fn divergence(self, shape: &[usize], alpha: f64, potentials: &[f64], multipliers: &[f64]) -> f64;
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum AnyFactor<'a> {
    Table(Table<'a>),
    Gate(Gate<'a>),
}

macro_rules! ask_either {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)+) => {$(
        #[inline]
        fn $name(self, $($argument: $type),*) $(-> $result)? {
            match self {
                Self::Table(table) => Factor::$name(table, $($argument),*),
                Self::Gate(gate) => Factor::$name(gate, $($argument),*),
            }
        }
    )+};
}

impl<'a> Factor<'a> for AnyFactor<'a> {
    ask_either! {
        fn entries() -> usize;
        fn listed_costs() -> Cow<'a, [f64]>;
        fn forbids_any() -> bool;
        fn cost_of(states: impl Iterator<Item = (usize, usize)>) -> f64;
        fn mark_supported(shape: &[usize], alive: &[bool], supported: &mut [bool]);
        fn message(shape: &[usize], place: usize, alpha: f64, inputs: &[f64], out: &mut [f64]);
        fn messages(shape: &[usize], alpha: f64, inputs: &[f64], out: &mut [f64]);
        fn belief(shape: &[usize], alpha: f64, inputs: &[f64]) -> Vec<f64>;
        fn marginals(shape: &[usize], belief: &[f64]) -> Vec<f64>;
        fn energy(belief: &[f64]) -> f64;
        fn entropy(belief: &[f64], energy: f64) -> f64;
        fn divergence(shape: &[usize], alpha: f64, potentials: &[f64], multipliers: &[f64]) -> f64;
    }
}

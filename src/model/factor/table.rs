//! The kinds of factor that have a cost for each of a list of entries.
//!
//! A *position* numbers a joint state of a scope, with the last variable running fastest.

use std::borrow::Cow;

use super::{Banded, Dense, Factor, Sparse};
use crate::math::{self, lesser};

/// How a search counts a cost: up to a ceiling, and with a sign.
#[derive(Clone, Copy)]
pub(crate) struct ClampedCost {
    pub sign: f64,
    pub ceiling: f64,
}

impl ClampedCost {
    pub fn up_to(ceiling: f64) -> Self {
        Self { sign: 1.0, ceiling }
    }

    #[inline]
    pub fn of(self, cost: f64) -> f64 {
        self.sign * lesser(cost, self.ceiling)
    }
}

/// What a kind of table must know. `shape` is always its variables' state counts.
pub(crate) trait Tabular<'a>: Copy {
    /// The number of costs that it stores. A factor's beliefs have one value for each.
    fn entries(self) -> usize;

    fn cost(self, index: usize) -> f64;

    fn costs(self) -> Cow<'a, [f64]>;

    /// The index in `costs` of a position, if it has one. Unless the table is sparse, the two are the same.
    #[inline]
    fn index_of(self, position: u64) -> Option<usize> {
        Some(position as usize)
    }

    fn position_of(self, index: usize) -> u64 {
        index as u64
    }

    /// Whether it rules out any joint state.
    fn forbids_any(self) -> bool;

    /// Visits each allowed entry with its index in `costs`, its states and its cost.
    fn for_each_allowed(self, shape: &[usize], visit: impl FnMut(usize, &[usize], f64));

    /// For each state of the variable at `place`, the logsumexp of -α C + the other inputs.
    fn message(self, shape: &[usize], place: usize, alpha: f64, inputs: &[f64], out: &mut [f64]) {
        message_by_entries(self, shape, place, alpha, inputs, out);
    }

    /// For each state of the variable at `place`, the least of C + the other inputs, which are costs here.
    fn least_message(self, shape: &[usize], place: usize, inputs: &[f64], out: &mut [f64]) {
        least_by_entries(self, shape, place, inputs, out);
    }

    /// Adds the costs at the positions that are `stride` apart from `first` on.
    #[inline]
    fn add_line(self, first: u64, stride: u64, clamp: ClampedCost, costs: &mut [f64]) {
        for (step, cost) in (0..).zip(costs) {
            *cost += clamp.of(self.index_of(first + step * stride).map_or(f64::INFINITY, |index| self.cost(index)));
        }
    }

    /// Marks the states that are in some allowed entry whose states are all alive. Both lists are laid out as inputs
    /// are.
    fn mark_supported(self, shape: &[usize], alive: &[bool], supported: &mut [bool]) {
        self.for_each_allowed(shape, |_, states, _| {
            if input_places(shape, states).all(|at| alive[at]) {
                input_places(shape, states).for_each(|at| supported[at] = true);
            }
        });
    }
}

/// A table of any kind. A quantum term is stored as a dense table, but only its `costs` mean anything.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Table<'a> {
    Dense(Dense<'a>),
    Sparse(Sparse<'a>),
    Banded(Banded<'a>),
}

/// Gives `Table` the trait's methods, each of which asks the kind that it holds.
macro_rules! ask_each_kind {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)+) => {$(
        #[inline]
        pub fn $name(self, $($argument: $type),*) $(-> $result)? {
            match self {
                Self::Dense(factor) => factor.$name($($argument),*),
                Self::Sparse(factor) => factor.$name($($argument),*),
                Self::Banded(factor) => factor.$name($($argument),*),
            }
        }
    )+};
}

impl<'a> Table<'a> {
    ask_each_kind! {
        fn entries() -> usize;
        fn cost(index: usize) -> f64;
        fn costs() -> Cow<'a, [f64]>;
        fn index_of(position: u64) -> Option<usize>;
        fn position_of(index: usize) -> u64;
        fn forbids_any() -> bool;
        fn for_each_allowed(shape: &[usize], visit: impl FnMut(usize, &[usize], f64));
        fn message(shape: &[usize], place: usize, alpha: f64, inputs: &[f64], out: &mut [f64]);
        fn least_message(shape: &[usize], place: usize, inputs: &[f64], out: &mut [f64]);
        fn add_line(first: u64, stride: u64, clamp: ClampedCost, costs: &mut [f64]);
        fn mark_supported(shape: &[usize], alive: &[bool], supported: &mut [bool]);
    }

    pub fn dense(costs: &'a [f64]) -> Self {
        Self::Dense(Dense { unweighted: costs, weight: 1.0 })
    }

    /// The cost at every position in turn, if it has them all.
    pub fn as_dense(self) -> Option<Cow<'a, [f64]>> {
        self.is_dense().then(|| self.costs())
    }

    pub fn is_dense(self) -> bool {
        !matches!(self, Self::Sparse(_))
    }

    /// The table's costs by the distance between two states, if that is all that they depend on. The last holds for all
    /// beyond. A plain table is scanned for that.
    pub fn profile(self, shape: &[usize]) -> Option<Vec<f64>> {
        match (self, shape) {
            (Self::Banded(banded), _) => Some(banded.listed_costs()),
            (Self::Dense(_), &[rows, columns]) if rows == columns => Banded::profile_of(&self.costs(), rows),
            _ => None,
        }
    }

    /// Times `weight`, which is 1 if it is sparse.
    #[inline]
    pub fn weighted(self, weight: f64) -> Self {
        match self {
            Self::Dense(dense) => Self::Dense(Dense { weight, ..dense }),
            Self::Banded(banded) => Self::Banded(Banded { weight, ..banded }),
            Self::Sparse(_) => self,
        }
    }

    /// This table's entries, with other costs.
    pub fn with_costs(self, costs: &'a [f64]) -> Self {
        match self {
            Self::Dense(_) | Self::Banded(_) => Self::dense(costs),
            Self::Sparse(sparse) => Self::Sparse(Sparse { costs, ..sparse }),
        }
    }

    #[inline]
    pub fn cost_at(self, position: u64) -> f64 {
        self.index_of(position).map_or(f64::INFINITY, |index| self.cost(index))
    }

    /// Spreads one value per stored cost over all `size` positions.
    pub fn spread(self, values: &[f64], size: usize, elsewhere: f64) -> Vec<f64> {
        let mut dense = vec![elsewhere; size];
        self.scatter(values, &mut dense);
        dense
    }

    /// Writes the cost at every position.
    #[inline]
    pub fn write_dense(self, dense: &mut [f64]) {
        dense.fill(f64::INFINITY);
        self.scatter(&self.costs(), dense);
    }

    #[inline]
    fn scatter(self, values: &[f64], dense: &mut [f64]) {
        for (index, &value) in values.iter().enumerate() {
            dense[self.position_of(index) as usize] = value;
        }
    }

    /// Takes one value per stored cost from a value for every position.
    #[inline]
    pub fn read_dense(self, dense: &[f64], values: &mut [f64]) {
        values.iter_mut().enumerate().for_each(|(index, value)| *value = dense[self.position_of(index) as usize]);
    }

    /// -α C + Σ inputs, for each stored cost.
    pub fn log_joint(self, shape: &[usize], alpha: f64, inputs: &[f64]) -> Vec<f64> {
        let mut joint = vec![f64::NEG_INFINITY; self.entries()];
        self.for_each_allowed(shape, |index, states, cost| {
            joint[index] = input_places(shape, states).map(|at| inputs[at]).sum::<f64>() - alpha * cost;
        });
        joint
    }
}

impl<'a> Factor<'a> for Table<'a> {
    fn entries(self) -> usize {
        self.entries()
    }

    fn listed_costs(self) -> Cow<'a, [f64]> {
        if let Self::Banded(banded) = self { banded.listed_costs().into() } else { self.costs() }
    }

    fn forbids_any(self) -> bool {
        self.forbids_any()
    }

    #[inline]
    fn cost_of(self, states: impl Iterator<Item = (usize, usize)>) -> f64 {
        self.cost_at(position(states))
    }

    fn mark_supported(self, shape: &[usize], alive: &[bool], supported: &mut [bool]) {
        self.mark_supported(shape, alive, supported);
    }

    fn message(self, shape: &[usize], place: usize, alpha: f64, inputs: &[f64], out: &mut [f64]) {
        self.message(shape, place, alpha, inputs, out);
    }

    fn messages(self, shape: &[usize], alpha: f64, inputs: &[f64], mut out: &mut [f64]) {
        for (place, &states) in shape.iter().enumerate() {
            self.message(shape, place, alpha, inputs, out.split_off_mut(..states).unwrap_or_default());
        }
    }

    fn belief(self, shape: &[usize], alpha: f64, inputs: &[f64]) -> Vec<f64> {
        math::softmax(&self.log_joint(shape, alpha, inputs))
    }

    fn marginals(self, shape: &[usize], belief: &[f64]) -> Vec<f64> {
        let mut marginals = vec![0.0; shape.iter().sum()];
        self.for_each_allowed(shape, |index, states, _| {
            input_places(shape, states).for_each(|at| marginals[at] += belief[index]);
        });
        marginals
    }

    fn energy(self, belief: &[f64]) -> f64 {
        math::expectation(belief, &self.costs())
    }

    fn entropy(self, belief: &[f64], _: f64) -> f64 {
        math::entropy(belief)
    }

    fn divergence(self, shape: &[usize], alpha: f64, potentials: &[f64], multipliers: &[f64]) -> f64 {
        let mut held = self.log_joint(shape, alpha, potentials);
        let mut implied = self.log_joint(shape, 1.0, multipliers);
        math::normalise(&mut held);
        math::normalise(&mut implied);
        held.into_iter().zip(implied).map(|(held, implied)| math::divergence_term(held, implied)).sum()
    }
}

/// The position of a joint state, given as pairs of a state and a state count.
#[inline]
pub(crate) fn position(states: impl IntoIterator<Item = (usize, usize)>) -> u64 {
    states.into_iter().fold(0, |position, (state, count)| position * count as u64 + state as u64)
}

/// Where each state of a joint state lies among the factor's inputs.
#[inline]
pub(crate) fn input_places(shape: &[usize], states: &[usize]) -> impl Iterator<Item = usize> {
    let mut end = 0;
    shape.iter().zip(states).map(move |(count, state)| {
        end += count;
        end - count + state
    })
}

pub(super) fn message_by_entries<'a>(
    factor: impl Tabular<'a>,
    shape: &[usize],
    place: usize,
    alpha: f64,
    inputs: &[f64],
    out: &mut [f64],
) {
    let term = |states: &[usize], cost: f64| {
        let others = input_places(shape, states).enumerate().filter(|&(other, _)| other != place);
        others.map(|(_, at)| inputs[at]).sum::<f64>() - alpha * cost
    };
    let mut sums = vec![0.0; out.len()];
    out.fill(f64::NEG_INFINITY);
    factor.for_each_allowed(shape, |_, states, cost| out[states[place]] = out[states[place]].max(term(states, cost)));
    factor.for_each_allowed(shape, |_, states, cost| {
        sums[states[place]] += (term(states, cost) - out[states[place]]).exp()
    });
    out.iter_mut().zip(sums).for_each(|(top, sum)| *top += sum.ln());
}

pub(super) fn least_by_entries<'a>(
    factor: impl Tabular<'a>,
    shape: &[usize],
    place: usize,
    inputs: &[f64],
    out: &mut [f64],
) {
    out.fill(f64::INFINITY);
    factor.for_each_allowed(shape, |_, states, cost| {
        let others = input_places(shape, states).enumerate().filter(|&(other, _)| other != place);
        out[states[place]] = lesser(out[states[place]], others.fold(cost, |cost, (_, at)| cost + inputs[at]));
    });
}

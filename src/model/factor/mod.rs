//! Kinds of factor, a file each, behind one trait.
//!
//! A *position* numbers a joint state of a scope, with the last variable running fastest. A factor's
//! *inputs* are one vector of logs for each variable of its scope, one after another.

mod dense;
mod owned;
mod sparse;

use std::borrow::Cow;

pub(crate) use dense::Dense;
pub(crate) use owned::OwnedTable;
pub(crate) use sparse::Sparse;

/// What a kind of factor must know. `shape` is always its variables' state counts.
pub(crate) trait Factor<'a>: Copy {
    /// The number of costs that it stores. A factor's beliefs have one value for each.
    fn entries(self) -> usize;

    fn cost(self, index: usize) -> f64;

    fn costs(self) -> Cow<'a, [f64]>;

    /// The index in `costs` of a position, if it has one.
    fn index_of(self, position: u64) -> Option<usize>;

    fn position_of(self, index: usize) -> u64;

    /// Whether it rules out any joint state.
    fn forbids_any(self) -> bool;

    /// Visits each allowed entry with its index in `costs`, its states and its cost.
    fn for_each_allowed(self, shape: &[usize], visit: impl FnMut(usize, &[usize], f64));

    /// For each state of the variable at `place`, the logsumexp of -α C + the other inputs.
    fn message(self, shape: &[usize], place: usize, alpha: f64, inputs: &[f64], out: &mut [f64]) {
        message_by_entries(self, shape, place, alpha, inputs, out);
    }

    /// Marks the states that are in some allowed entry whose states are all alive. Both lists are laid out as inputs are.
    fn mark_supported(self, shape: &[usize], alive: &[bool], supported: &mut [bool]) {
        self.for_each_allowed(shape, |_, states, _| {
            if input_places(shape, states).all(|at| alive[at]) {
                input_places(shape, states).for_each(|at| supported[at] = true);
            }
        });
    }
}

/// A factor of any kind. A quantum term is stored as a dense table, but only its `costs` mean anything.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Table<'a> {
    Dense(Dense<'a>),
    Sparse(Sparse<'a>),
}

/// Gives `Table` the trait's methods, each of which asks the kind that it holds.
macro_rules! ask_each_kind {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)+) => {$(
        #[inline]
        pub fn $name(self, $($argument: $type),*) $(-> $result)? {
            match self {
                Self::Dense(factor) => factor.$name($($argument),*),
                Self::Sparse(factor) => factor.$name($($argument),*),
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
        fn mark_supported(shape: &[usize], alive: &[bool], supported: &mut [bool]);
    }

    pub fn dense(costs: &'a [f64]) -> Self {
        Self::Dense(Dense { unweighted: costs, weight: 1.0 })
    }

    /// The cost at every position in turn, if that is what it stores.
    pub fn as_dense(self) -> Option<Cow<'a, [f64]>> {
        self.is_dense().then(|| self.costs())
    }

    pub fn is_dense(self) -> bool {
        matches!(self, Self::Dense(_))
    }

    /// The same kind of factor, with other values in place of its stored costs.
    pub fn with_costs(self, costs: &'a [f64]) -> Self {
        match self {
            Self::Dense(_) => Self::dense(costs),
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

fn message_by_entries<'a>(
    factor: impl Factor<'a>,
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

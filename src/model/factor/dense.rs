//! A cost for every joint state.

use std::borrow::Cow;

use super::table::{Tabular, least_by_entries, message_by_entries};
use crate::math::lesser;
use crate::model::MAX_SCOPE;

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Dense<'a> {
    pub unweighted: &'a [f64],
    /// What each of those is multiplied by.
    pub weight: f64,
}

impl<'a> Tabular<'a> for Dense<'a> {
    #[inline]
    fn entries(self) -> usize {
        self.unweighted.len()
    }

    #[inline]
    fn cost(self, index: usize) -> f64 {
        self.weight * self.unweighted[index]
    }

    #[inline]
    fn costs(self) -> Cow<'a, [f64]> {
        if self.weight == 1.0 {
            return Cow::Borrowed(self.unweighted);
        }
        self.unweighted.iter().map(|cost| self.weight * cost).collect()
    }

    fn forbids_any(self) -> bool {
        self.unweighted.contains(&f64::INFINITY)
    }

    #[inline]
    fn for_each_allowed(self, shape: &[usize], mut visit: impl FnMut(usize, &[usize], f64)) {
        let states = &mut [0; MAX_SCOPE][..shape.len()];
        for (index, &cost) in self.unweighted.iter().enumerate() {
            if cost < f64::INFINITY {
                visit(index, states, self.weight * cost);
            }
            next_joint_state(states, shape);
        }
    }

    fn least_message(self, shape: &[usize], place: usize, inputs: &[f64], out: &mut [f64]) {
        let &[rows, columns] = shape else { return least_by_entries(self, shape, place, inputs, out) };
        out.fill(f64::INFINITY);
        for (row, costs) in self.unweighted.chunks(columns).enumerate() {
            let costs = costs.iter().map(|cost| self.weight * cost);
            if place == 0 {
                out[row] = costs.zip(&inputs[rows..]).map(|(cost, input)| cost + input).fold(f64::INFINITY, lesser);
            } else {
                out.iter_mut().zip(costs).for_each(|(least, cost)| *least = lesser(*least, cost + inputs[row]));
            }
        }
    }

    fn message(self, shape: &[usize], place: usize, alpha: f64, inputs: &[f64], out: &mut [f64]) {
        let &[rows, columns] = shape else { return message_by_entries(self, shape, place, alpha, inputs, out) };
        let other_inputs = [&inputs[rows..], &inputs[..rows]][place];
        let strides = [columns, 1];
        for (state, out) in out.iter_mut().enumerate() {
            let costs = self.unweighted[state * strides[place]..].iter().step_by(strides[1 - place]);
            let allowed = other_inputs.iter().zip(costs).filter(|(_, cost)| cost.is_finite());
            let terms = allowed.map(|(input, cost)| input - alpha * self.weight * cost);
            let top = terms.clone().fold(f64::NEG_INFINITY, f64::max);
            *out = top + terms.map(|term| (term - top).exp()).sum::<f64>().ln();
        }
    }
}

/// Moves `states` on by one position.
#[inline]
pub(crate) fn next_joint_state(states: &mut [usize], shape: &[usize]) {
    for (state, &count) in states.iter_mut().zip(shape).rev() {
        *state += 1;
        if *state < count {
            return;
        }
        *state = 0;
    }
}

//! A cost for each distance between the states of two variables, as in Potts and truncated linear tables.

use std::borrow::Cow;

use super::table::{ClampedCost, Tabular, least_by_entries};
use crate::math::{self, lesser};

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Banded<'a> {
    /// The costs by distance. The last holds for all beyond it too.
    pub profile: &'a [f64],
    pub states: usize,
    /// What each of those is multiplied by.
    pub weight: f64,
}

impl Banded<'_> {
    /// The shortest profile of a square table, if it has one.
    pub fn profile_of(costs: &[f64], states: usize) -> Option<Vec<f64>> {
        let fits = |(at, &cost): (usize, &f64)| cost == costs[(at / states).abs_diff(at % states)];
        costs.iter().enumerate().all(fits).then(|| Self::trimmed(costs[..states].to_vec()))
    }

    pub fn trimmed(mut profile: Vec<f64>) -> Vec<f64> {
        while matches!(profile[..], [_, .., before, last] if before == last) {
            profile.pop();
        }
        profile
    }

    pub fn listed_costs(self) -> Vec<f64> {
        self.profile.iter().map(|cost| self.weight * cost).collect()
    }

    /// The distance from which all costs are the same, if none is larger than those.
    pub fn reach_of_cap(self) -> Option<usize> {
        let reach = self.profile.len() - 1;
        (0..reach).all(|distance| self.at_distance(distance) <= self.at_distance(reach)).then_some(reach)
    }

    #[inline]
    pub fn at_distance(self, distance: usize) -> f64 {
        self.weight * self.profile[distance.min(self.profile.len() - 1)]
    }
}

impl<'a> Tabular<'a> for Banded<'a> {
    #[inline]
    fn entries(self) -> usize {
        self.states * self.states
    }

    #[inline]
    fn cost(self, index: usize) -> f64 {
        self.at_distance((index / self.states).abs_diff(index % self.states))
    }

    fn costs(self) -> Cow<'a, [f64]> {
        let row = |row: usize| (0..self.states).map(move |column| self.at_distance(row.abs_diff(column)));
        (0..self.states).flat_map(row).collect()
    }

    fn forbids_any(self) -> bool {
        self.profile.contains(&f64::INFINITY)
    }

    fn for_each_allowed(self, _: &[usize], mut visit: impl FnMut(usize, &[usize], f64)) {
        for index in (0..self.entries()).filter(|&index| self.cost(index) < f64::INFINITY) {
            visit(index, &[index / self.states, index % self.states], self.cost(index));
        }
    }

    fn least_message(self, shape: &[usize], place: usize, inputs: &[f64], out: &mut [f64]) {
        let Some(reach) = self.reach_of_cap() else { return least_by_entries(self, shape, place, inputs, out) };
        let other = &inputs[(1 - place) * self.states..][..self.states];
        out.fill(math::least(other) + self.at_distance(reach));
        for distance in 0..reach.min(self.states) {
            let cost = self.at_distance(distance);
            let lower = |(least, input): (&mut f64, &f64)| *least = lesser(*least, input + cost);
            out.iter_mut().zip(&other[distance..]).for_each(lower);
            out[distance..].iter_mut().zip(other).for_each(lower);
        }
    }

    fn add_line(self, first: u64, stride: u64, clamp: ClampedCost, costs: &mut [f64]) {
        let other = if stride == 1 { first as usize / self.states } else { first as usize };
        let reach = self.profile.len() - 1;
        let near = (other + 1).saturating_sub(reach)..self.states.min(other + reach);
        let far = clamp.of(self.at_distance(reach));
        costs[..near.start].iter_mut().for_each(|cost| *cost += far);
        costs[near.end..].iter_mut().for_each(|cost| *cost += far);
        near.for_each(|state| costs[state] += clamp.of(self.at_distance(state.abs_diff(other))));
    }

    fn message(self, _: &[usize], place: usize, alpha: f64, inputs: &[f64], out: &mut [f64]) {
        let other = &inputs[(1 - place) * self.states..][..self.states];
        let reach = self.profile.len() - 1;
        let log_weight = |distance| Some(self.at_distance(distance)).filter(|cost| cost.is_finite());
        let log_weight = |distance| log_weight(distance).map_or(f64::NEG_INFINITY, |cost| -alpha * cost);
        let running = |sum: &mut f64, &input: &f64| Some(std::mem::replace(sum, math::log_add_exp(*sum, input)));
        // The sums over so many states from either end.
        let first: Vec<f64> = other.iter().scan(f64::NEG_INFINITY, running).collect();
        let last: Vec<f64> = other.iter().rev().scan(f64::NEG_INFINITY, running).collect();
        let mut terms = Vec::new();
        for (state, out) in out.iter_mut().enumerate() {
            let near = (state + 1).saturating_sub(reach)..self.states.min(state + reach);
            terms.clear();
            terms.extend([first[near.start], last[self.states - near.end]].map(|sum| sum + log_weight(reach)));
            terms.extend(near.map(|near| other[near] + log_weight(near.abs_diff(state))));
            *out = math::log_sum_exp(&terms);
        }
    }
}

//! The kinds of factor, as `python/bethe/_factors.py` describes them: by a word and some numbers.

use std::collections::hash_map::{Entry, HashMap};

use bethe::{Band, ModelBuilder, SharedTable};

#[derive(Default)]
pub struct Builder {
    pub model: ModelBuilder,
    /// By their states, and the bits of their slope and cap.
    bands: HashMap<(usize, [u64; 2]), SharedTable>,
}

impl Builder {
    /// `states` is every variable's count.
    pub fn add(&mut self, states: &[usize], scope: &[usize], kind: &str, numbers: &[f64]) -> bethe::Result<()> {
        let model = &mut self.model;
        match (kind, scope, numbers) {
            ("parity", _, &[odd]) => model.add_parity(scope, odd != 0.0),
            ("clause", _, [weight, values @ ..]) => {
                let literals: Vec<_> =
                    scope.iter().zip(values).map(|(&variable, &value)| (variable, value != 0.0)).collect();
                model.add_clause(&literals, *weight)
            }
            ("or", [inputs @ .., output], _) => model.add_or(inputs, *output),
            ("and", [inputs @ .., output], _) => model.add_and(inputs, *output),
            ("at-most-one", ..) => model.add_at_most_one(scope),
            ("exactly-one", ..) => model.add_exactly_one(scope),
            ("noisy-or", [causes @ .., output], [leak, chances @ ..]) => {
                let causes: Vec<_> = causes.iter().copied().zip(chances.iter().copied()).collect();
                model.add_noisy_or(&causes, *leak, *output)
            }
            ("band", &[first, _], &[slope, cap]) => {
                let key = (states[first], [slope, cap].map(f64::to_bits));
                let table = match self.bands.entry(key) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => {
                        new.insert(model.add_band(states[first], Band::truncated_linear(slope, cap))?)
                    }
                };
                model.add_shared_factor(scope, table)
            }
            _ => model.add_factor(scope, numbers),
        }
    }
}

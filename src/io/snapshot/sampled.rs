//! What the snapshot of a solution holds of sampling.

use serde::{Deserialize, Serialize};

use super::Runs;
use crate::engine::chains::Group;
use crate::presolve::{Beliefs, FactorBeliefs};
use crate::sampling::{Draws, Figure, Observable, Sampled};

#[derive(Serialize, Deserialize)]
pub(super) struct StoredSampled {
    /// Each with its value and its error.
    figures: Vec<(Observable, [f64; 2])>,
    correlation: Vec<[f64; 2]>,
    marginal_errors: Vec<f64>,
    factor_belief_errors: Option<(Runs, Vec<f64>)>,
    draws: usize,
    /// For every sixteen draws: the binary digits of a state, and for each variable a word of each digit.
    draw_words: Vec<(usize, Vec<u16>)>,
    trace: Vec<[f64; 3]>,
    bethe: Vec<(Observable, f64)>,
}

impl From<&Sampled> for StoredSampled {
    fn from(sampled: &Sampled) -> Self {
        let pair = |figure: &Figure| [figure.value, figure.error];
        Self {
            figures: sampled.figures.iter().map(|(name, figure)| (*name, pair(figure))).collect(),
            correlation: sampled.correlation.iter().map(pair).collect(),
            marginal_errors: sampled.errors.variables.clone(),
            factor_belief_errors: sampled
                .errors
                .factors
                .as_ref()
                .map(|own| (Runs::of(&own.extents), own.values.clone())),
            draws: sampled.draws.count(),
            draw_words: sampled.draws.groups().iter().map(|group| (group.planes, group.words.clone())).collect(),
            trace: sampled.trace.clone(),
            bethe: sampled.bethe.clone(),
        }
    }
}

impl From<StoredSampled> for Sampled {
    fn from(stored: StoredSampled) -> Self {
        let figure = |[value, error]: [f64; 2]| Figure { value, error };
        let of_factors =
            |(extents, values): (Runs, _)| FactorBeliefs { extents: extents.offsets(), values, ..Default::default() };
        let groups = stored.draw_words.into_iter().map(|(planes, words)| Group { planes, words }).collect();
        Self {
            figures: stored.figures.into_iter().map(|(name, pair)| (name, figure(pair))).collect(),
            correlation: stored.correlation.into_iter().map(figure).collect(),
            errors: Beliefs { variables: stored.marginal_errors, factors: stored.factor_belief_errors.map(of_factors) }
                .into(),
            draws: Draws::new(groups, stored.draws).into(),
            trace: stored.trace,
            bethe: stored.bethe,
        }
    }
}

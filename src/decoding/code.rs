//! The errors that a decoder chooses from.

use rustc_hash::FxHashMap;

use crate::engine::min_sum::{TannerGraph, flip};

/// Independent errors as a file or a matrix lists them, with those that have the same effect merged.
pub(crate) struct ErrorList {
    checks: usize,
    outputs: usize,
    errors: Vec<(Effect, f64)>,
    places: FxHashMap<Effect, usize>,
}

/// What an error flips, in rising order. An output is an observable, or for a matrix the error's own bit.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Effect {
    pub checks: Vec<u32>,
    pub outputs: Vec<u32>,
}

/// Errors that each flip a check, and are less likely than not.
pub(super) struct Code {
    pub checks: usize,
    pub outputs: usize,
    pub effects: Vec<Effect>,
    /// The log-odds against each error.
    pub weights: Vec<f32>,
    /// The packed syndrome and outputs of the errors that are likelier than not. A correction counts from those.
    pub usual_syndrome: Vec<u8>,
    pub usual_outputs: Vec<u8>,
}

/// The bits that are listed an odd number of times.
fn odd_ones(mut bits: Vec<u32>) -> Vec<u32> {
    bits.sort_unstable();
    bits.chunk_by(u32::eq).filter(|run| run.len() % 2 == 1).map(|run| run[0]).collect()
}

impl ErrorList {
    pub fn new(checks: usize, outputs: usize) -> Self {
        Self { checks, outputs, errors: Vec::new(), places: FxHashMap::default() }
    }

    /// Adds an error. Two flips of one bit cancel.
    pub fn add(&mut self, probability: f64, checks: Vec<u32>, outputs: Vec<u32>) {
        let effect = Effect { checks: odd_ones(checks), outputs: odd_ones(outputs) };
        match self.places.get(&effect) {
            Some(&place) => {
                let known = &mut self.errors[place].1;
                *known = *known * (1.0 - probability) + probability * (1.0 - *known);
            }
            None => {
                self.places.insert(effect.clone(), self.errors.len());
                self.errors.push((effect, probability));
            }
        }
    }
}

impl Code {
    pub fn new(ErrorList { checks, outputs, errors, .. }: ErrorList) -> Self {
        let [usual_syndrome, usual_outputs] = [checks, outputs].map(|bits| vec![0; bits.div_ceil(8)]);
        let mut code =
            Self { checks, outputs, effects: Vec::new(), weights: Vec::new(), usual_syndrome, usual_outputs };
        for (effect, probability) in errors {
            if probability > 0.5 {
                flip(&mut code.usual_syndrome, &effect.checks);
                flip(&mut code.usual_outputs, &effect.outputs);
            }
            let weight = ((-probability).ln_1p() - probability.ln()).abs();
            if weight.is_finite() && !effect.checks.is_empty() {
                code.effects.push(effect);
                code.weights.push(weight as f32);
            }
        }
        code
    }

    pub fn tanner_graph(&self) -> TannerGraph {
        TannerGraph::new(self.checks, &Vec::from_iter(self.effects.iter().map(|effect| effect.checks.as_slice())))
    }
}

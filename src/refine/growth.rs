//! Whether small changes of the Bethe messages grow: de Almeida and Thouless's test, at a typical place of the model.
//!
//! A change that enters a variable leaves it through each other pair, scaled by that pair's correlation. Random changes
//! add in their squares, so they grow if the squared correlations onward sum to over 1, step after step. A walk that
//! follows the pairs in proportion to those squares measures that. A few unstable loops, which do little harm, hold few
//! of the walks.
//!
//! Without frustration, changes that agree in sign add as they are, and not in their squares. The walks measure that
//! growth too. It reaches 1 at a ferromagnet's transition.

use std::ops::Range;

use super::surroundings::{MANY_FACTORS, Surroundings};
use crate::random::Random;

const STEPS: usize = 8;
const MOST_WALKS: usize = 24;
/// Of a variable's factors, no more than these are looked at, and they stand for the rest.
const FACTORS_LOOKED_AT: usize = 8;

/// How many walks were made, and along how many a change grew.
#[derive(Clone, Copy, Default)]
pub(crate) struct Walks {
    pub made: usize,
    pub growing: usize,
    /// The sum, over walks, of the factor by which a change of one sign grows in a step.
    pub coherent_growth: f64,
}

/// The square of the slope of a pair's message, in the mean over directions. It is 0 for a larger factor.
fn squared_slope(surroundings: &Surroundings, factor: usize) -> f64 {
    let own = surroundings.of(factor);
    let &[first, second] = own.scope else { return 0.0 };
    let graph = &surroundings.factor_graph.graph;
    own.correlation().powi(2) / (graph.width(first).min(graph.width(second)) - 1).max(1) as f64
}

/// The logarithms of the growth along one walk, of random changes and of coherent ones. `None` if the walk leaves the
/// `owned` variables.
fn walk(
    surroundings: &Surroundings,
    mut variable: usize,
    owned: &Range<usize>,
    random: &mut Random,
) -> Option<[f64; 2]> {
    let graph = &surroundings.factor_graph.graph;
    let mut entered_by = None;
    let [mut of_random, mut of_coherent] = [0.0; 2];
    for _ in 0..=STEPS {
        let mut onward = Vec::new();
        graph.for_each_factor_of(variable, MANY_FACTORS, |factor| {
            onward.extend(Some(factor).filter(|_| entered_by != Some(factor)))
        });
        let looked_at = FACTORS_LOOKED_AT.min(onward.len());
        let factors: Vec<usize> = (0..looked_at).map(|_| onward.swap_remove(random.below(onward.len()))).collect();
        let squares: Vec<f64> = factors.iter().map(|&factor| squared_slope(surroundings, factor)).collect();
        let sum: f64 = squares.iter().sum();
        if sum == 0.0 {
            return Some([f64::NEG_INFINITY; 2]);
        }
        // The first variable has no pair to enter by, so it only starts the walk.
        if entered_by.is_some() {
            let scale = (graph.degree(variable) - 1) as f64 / looked_at as f64;
            of_random += (scale * sum).ln();
            of_coherent += (scale * squares.iter().map(|square| square.sqrt()).sum::<f64>()).ln();
        }
        let factor = factors[random.choose(&squares)];
        let next = surroundings.of(factor).scope.iter().map(|&end| end as usize).find(|&end| end != variable);
        variable = next.filter(|next| owned.contains(next))?;
        entered_by = Some(factor);
    }
    Some([of_random, of_coherent])
}

/// Walks from random `owned` variables, for about `seconds` of counted work.
pub(super) fn walks(surroundings: &Surroundings, owned: &Range<usize>, seconds: f64) -> Walks {
    let mut random = Random::new(0);
    let mut walks = Walks::default();
    let end = surroundings.seconds_spent() + seconds;
    for _ in (0..MOST_WALKS.min(owned.len())).take_while(|_| surroundings.seconds_spent() < end) {
        let start = owned.start + random.below(owned.len());
        if let Some([of_random, of_coherent]) = walk(surroundings, start, owned, &mut random) {
            walks.made += 1;
            walks.growing += usize::from(of_random > 0.0);
            walks.coherent_growth += (of_coherent / STEPS as f64).exp();
        }
    }
    walks
}

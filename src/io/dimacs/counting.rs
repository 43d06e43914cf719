//! What a formula tells a model counter: the weights of its literals, and a projection.

use std::collections::BTreeMap;

use crate::error::{Result, fail, quoted};
use crate::io::potential;
use crate::model::ModelBuilder;
use crate::note::Note;

/// The ways to give a literal's weight. They differ in what a literal weighs that has no line.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// `c p weight LITERAL WEIGHT 0`, and `c weights`: 1 less its negation's weight, or 1 if that has no line either.
    Comment,
    /// `w LITERAL WEIGHT 0`: 1.
    Closed,
    /// Cachet's `w VARIABLE WEIGHT`: 1 less its negation's weight, or 1/2 if that has no line either.
    Cachet,
}

#[derive(Default)]
pub(super) struct Counting {
    /// For each variable's label, the cost of false and of true where a line gives it, and that line's form.
    costs: BTreeMap<usize, ([Option<f64>; 2], Form)>,
    has_projection: bool,
}

/// The cost of a weight, which may be a fraction.
fn cost_of(token: &str) -> Result<f64> {
    let (numerator, denominator) = token.split_once('/').unwrap_or((token, "1"));
    if potential::number(numerator)? < 0.0 || potential::number(denominator)? < 0.0 {
        fail!(Unsupported, "a literal cannot weigh {}: weights are potentials, from 0 up", quoted(token));
    }
    match potential::parse(denominator)? {
        f64::INFINITY => fail!(Input, "{} divides by 0", quoted(token)),
        of_denominator => Ok(potential::parse(numerator)? - of_denominator),
    }
}

impl Counting {
    /// Takes what follows the `c` of a comment.
    pub fn read_comment(&mut self, line: &str) -> Result<()> {
        let starts_with_a_digit =
            |word: &&str| word.trim_start_matches(['-', '+', '.']).starts_with(|own: char| own.is_ascii_digit());
        let words: Vec<&str> = line.split_whitespace().collect();
        match words[..] {
            ["p", "weight", literal, weight] | ["p", "weight", literal, weight, "0"] => {
                self.add(literal, cost_of(weight)?, Form::Comment)
            }
            ["p", "weight", ..] => fail!(Input, "expected a literal, its weight and 0 after 'c p weight'"),
            ["weights", ref weights @ ..] if weights.iter().all(starts_with_a_digit) => {
                if weights.len() % 2 == 1 {
                    fail!(Input, "'c weights' needs two weights for each variable, and has {}", weights.len());
                }
                let literals = (1i64..).flat_map(|variable| [variable, -variable]);
                literals
                    .zip(weights)
                    .try_for_each(|(literal, weight)| self.add(&literal.to_string(), cost_of(weight)?, Form::Comment))
            }
            ["p", "show", ..] | ["ind", ..] => {
                self.note_a_projection();
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Takes what follows the `w` of a line.
    pub fn read_line(&mut self, line: &str) -> Result<()> {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [literal, weight, "0"] => self.add(literal, cost_of(weight)?, Form::Closed),
            // Cachet's way to say that a variable is only counted.
            [literal, weight] if weight.parse() == Ok(-1.0) => self.add(literal, 0.0, Form::Closed),
            [literal, weight] => self.add(literal, cost_of(weight)?, Form::Cachet),
            _ => fail!(Input, "expected a literal and its weight after 'w'"),
        }
    }

    pub fn note_a_projection(&mut self) {
        self.has_projection = true;
    }

    fn add(&mut self, literal: &str, cost: f64, form: Form) -> Result<()> {
        let Some(number) = literal.parse::<i64>().ok().filter(|&number| number != 0) else {
            fail!(Input, "expected the literal that has a weight, and found {}", quoted(literal));
        };
        let (costs, _) = self.costs.entry(number.unsigned_abs() as usize).or_insert(([None; 2], form));
        if costs[usize::from(number > 0)].replace(cost).is_some_and(|earlier| earlier != cost) {
            fail!(Input, "the literal {number} has two different weights");
        }
        Ok(())
    }

    /// The largest label that has a weight.
    pub fn last_label(&self) -> usize {
        self.costs.keys().last().copied().unwrap_or(0)
    }

    /// Gives the builder's variables their costs, and returns what the user should know.
    pub fn add_to(&self, builder: &mut ModelBuilder, variables: usize) -> Result<Vec<Note>> {
        for (&label, &(costs, form)) in &self.costs {
            let complete = |state: usize| match (costs[state], costs[1 - state]) {
                (Some(cost), _) => Ok(cost),
                (None, Some(other)) if form != Form::Closed && other >= 0.0 => Ok(0.0 - (-(-other).exp_m1()).ln()),
                (None, _) if form == Form::Closed => Ok(0.0),
                (None, _) => fail!(
                    Input,
                    "one literal of variable {label} weighs over 1, so the other needs a weight of its own"
                ),
            };
            builder.add_factor(&[label - 1], &[complete(0)?, complete(1)?])?;
        }
        let is_for_cachet = self.costs.values().any(|(_, form)| *form == Form::Cachet);
        let halved: Vec<usize> =
            (1..=variables).filter(|label| is_for_cachet && !self.costs.contains_key(label)).collect();
        halved.iter().try_for_each(|label| builder.add_factor(&[label - 1], &[std::f64::consts::LN_2; 2]))?;
        let notes = [
            (!halved.is_empty()).then_some(Note::CachetDefault(halved.len())),
            self.has_projection.then_some(Note::Projection),
        ];
        Ok(notes.into_iter().flatten().collect())
    }
}

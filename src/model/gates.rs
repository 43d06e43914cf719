//! The factors over two-state variables that a builder offers, each as a gate.

use super::{Input, Logic, ModelBuilder, OwnedGate, validate};
use crate::error::{Result, fail};

const FORBIDDEN: f64 = f64::INFINITY;

/// Factors over variables with two states, of which 1 is *true*. They take time and memory in proportion to their
/// scope, which may have up to 65,536 variables.
impl ModelBuilder {
    /// Allows only an odd number of true variables, or only an even number.
    ///
    /// ```
    /// let mut builder = bethe::ModelBuilder::new();
    /// let bits = [builder.add_variable(2)?, builder.add_variable(2)?, builder.add_variable(2)?];
    /// builder.add_parity(&bits, false)?;
    /// let count = bethe::solve(&builder.build(), &bethe::Options::new())?.log_z().exp();
    /// assert_eq!(count.round(), 4.0);
    /// # Ok::<(), bethe::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a variable is unknown, repeated or has other than two states.
    pub fn add_parity(&mut self, scope: &[usize], odd: bool) -> Result<()> {
        let costs = if odd { [FORBIDDEN, 0.0] } else { [0.0, FORBIDDEN] };
        self.add_gate(scope, &OwnedGate::new(Logic::Parity, vec![Input::PLAIN; scope.len()], &costs))
    }

    /// Costs `weight` unless some variable has the value that is paired with it. `f64::INFINITY` makes it hard.
    ///
    /// # Errors
    /// If a variable is unknown or has other than two states, or the weight is out of range.
    pub fn add_clause(&mut self, literals: &[(usize, bool)], weight: f64) -> Result<()> {
        validate::costs(&[weight]).or_else(|_| fail!(Input, "a clause cannot have the weight {weight}"))?;
        let input = |&(variable, value): &(usize, bool)| (variable, Input { active: value.into(), chance: 1.0 });
        let (scope, inputs): (Vec<_>, _) = literals.iter().map(input).unzip();
        self.add_gate(&scope, &OwnedGate::new(Logic::Any, inputs, &[weight, 0.0]))
    }

    /// `output` is true if and only if some input is.
    ///
    /// # Errors
    /// If a variable is unknown, repeated or has other than two states.
    pub fn add_or(&mut self, inputs: &[usize], output: usize) -> Result<()> {
        let gate = OwnedGate::new(Logic::Any, vec![Input::PLAIN; inputs.len()], &OwnedGate::FOLLOWING);
        self.add_gate(&[inputs, &[output]].concat(), &gate)
    }

    /// `output` is true if and only if all inputs are.
    ///
    /// # Errors
    /// If a variable is unknown, repeated or has other than two states.
    pub fn add_and(&mut self, inputs: &[usize], output: usize) -> Result<()> {
        let if_false = vec![Input { active: 0, chance: 1.0 }; inputs.len()];
        self.add_gate(
            &[inputs, &[output]].concat(),
            &OwnedGate::new(Logic::Any, if_false, &[FORBIDDEN, 0.0, 0.0, FORBIDDEN]),
        )
    }

    /// Forbids two true variables.
    ///
    /// # Errors
    /// If a variable is unknown, repeated or has other than two states.
    pub fn add_at_most_one(&mut self, scope: &[usize]) -> Result<()> {
        self.add_gate(scope, &OwnedGate::new(Logic::AtMostOne, vec![Input::PLAIN; scope.len()], &[0.0, 0.0]))
    }

    /// Allows just one true variable.
    ///
    /// # Errors
    /// If a variable is unknown, repeated or has other than two states.
    pub fn add_exactly_one(&mut self, scope: &[usize]) -> Result<()> {
        self.add_gate(scope, &OwnedGate::new(Logic::AtMostOne, vec![Input::PLAIN; scope.len()], &[FORBIDDEN, 0.0]))
    }

    /// The probability of `output` given its causes. Each cause that is true makes it true with the probability that
    /// is paired with it, and so does `leak` whatever they are.
    ///
    /// With over 12 causes, a run at a temperature other than 1 is refused.
    ///
    /// # Errors
    /// If a variable is unknown, repeated or has other than two states, or a probability is not between 0 and 1.
    pub fn add_noisy_or(&mut self, causes: &[(usize, f64)], leak: f64, output: usize) -> Result<()> {
        if let Some(chance) =
            causes.iter().map(|cause| cause.1).chain([leak]).find(|chance| !(0.0..=1.0).contains(chance))
        {
            fail!(Input, "a noisy-OR takes probabilities, between 0 and 1; found {chance}");
        }
        let input = |&(variable, chance): &(usize, f64)| (variable, Input { active: 1, chance });
        let (mut scope, inputs): (Vec<_>, _) = causes.iter().map(input).unzip();
        scope.push(output);
        let costs = [0.0 - (-leak).ln_1p(), FORBIDDEN, 0.0 - leak.ln(), 0.0];
        self.add_gate(&scope, &OwnedGate::new(Logic::Any, inputs, &costs))
    }
}

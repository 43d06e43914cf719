//! A model of two-state variables as weighted clauses.

use crate::math;
use crate::model::{AnyFactor, FactorGraph, Logic, Offsets};

/// A table with more entries is not looked at.
const MOST_ENTRIES: usize = 1 << 10;

/// Twice a variable's number, plus the state in which the literal holds.
pub(super) type Literal = u32;

pub(super) struct Formula {
    pub variables: usize,
    /// Where each clause lies in `literals`.
    pub clauses: Offsets,
    pub literals: Vec<Literal>,
    /// What each clause costs if none of its literals holds. That is infinite for a hard one.
    pub weights: Vec<f64>,
}

pub(super) fn holds(literal: Literal, states: &[usize]) -> bool {
    states[literal as usize / 2] == literal as usize % 2
}

impl Formula {
    /// The model's clauses, but for a constant. `None` unless it has factors, and each of them is one clause.
    pub fn of(factor_graph: &FactorGraph) -> Option<Self> {
        let FactorGraph { graph, tables, .. } = factor_graph;
        if graph.values.common_length() != Some(2) || graph.factors() == 0 {
            return None;
        }
        let mut formula = Self {
            variables: graph.variables(),
            clauses: Offsets::default(),
            literals: Vec::new(),
            weights: Vec::new(),
        };
        for factor in 0..graph.factors() {
            let scope = &graph.members_of(factor..factor + 1);
            match tables.factor(factor) {
                AnyFactor::Gate(gate) => {
                    let &[broken, met] = gate.costs else { return None };
                    let is_clause =
                        gate.circuit.logic == Logic::Any && !gate.is_noisy() && broken >= met && met.is_finite();
                    let literals =
                        scope.iter().zip(&gate.circuit.inputs).map(|(own, input)| 2 * own + input.active as u32);
                    is_clause.then(|| formula.push(literals, broken - met))?;
                }
                AnyFactor::Table(table) => {
                    let mut costs =
                        (scope.len() <= MOST_ENTRIES.ilog2() as usize).then(|| vec![0.0; 1 << scope.len()])?;
                    table.write_dense(&mut costs);
                    formula.push_table(scope, &costs)?;
                }
            }
        }
        for variable in 0..graph.variables() {
            formula.push_table(&[variable as u32], factor_graph.unary_of(variable))?;
        }
        Some(formula)
    }

    fn push(&mut self, literals: impl ExactSizeIterator<Item = Literal>, weight: f64) {
        if weight > 0.0 {
            self.clauses.push(literals.len());
            self.literals.extend(literals);
            self.weights.push(weight);
        }
    }

    /// Adds a table in which at most one entry costs more than the others. `None` for any other.
    fn push_table(&mut self, scope: &[u32], costs: &[f64]) -> Option<()> {
        let least = Some(math::least(costs)).filter(|least| least.is_finite())?;
        let mut dearer = (0..costs.len()).filter(|&entry| costs[entry] > least);
        let Some(entry) = dearer.next() else { return Some(()) };
        let literals = scope.iter().rev().enumerate().map(|(bit, own)| 2 * own + (!entry >> bit & 1) as u32);
        dearer.next().is_none().then(|| self.push(literals, costs[entry] - least))
    }

    pub fn clause(&self, clause: usize) -> &[Literal] {
        &self.literals[self.clauses.range(clause)]
    }

    pub fn is_hard(&self, clause: usize) -> bool {
        self.weights[clause].is_infinite()
    }

    pub fn soft_clauses(&self) -> impl Iterator<Item = usize> {
        (0..self.weights.len()).filter(|&clause| !self.is_hard(clause))
    }
}

//! Turning gates into tables, for elimination and for files.

use rustc_hash::FxHashMap;

use super::{Draft, FactorGraph, Gate, Input, OwnedGate, Table, TableGraph};
use crate::error::Result;
use crate::memory;

/// A gate over more variables is no longer shown, or eliminated, as one table.
const NARROW: usize = 8;
/// In a tree, a noisy gate has the same sums, but not the same energy or best state.
const NARROW_IF_NOISY: usize = 13;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Treatment {
    Kept,
    Table,
    /// A tree of tables over three variables, with a new variable at each fork for whether its branch fires.
    Tree,
}

impl Gate<'_> {
    /// Whether the gate is small enough to be written out as one table.
    pub fn is_narrow(self) -> bool {
        self.arity() <= if self.is_noisy() { NARROW_IF_NOISY } else { NARROW }
    }

    /// Whether the gate may be what presolve has left of a narrow noisy one.
    pub fn is_narrow_if_noisy(self) -> bool {
        self.arity() <= NARROW_IF_NOISY
    }

    /// The gate at the root of this one's `Treatment::Tree`. Its inputs are the tree's two last branches.
    pub fn root_of_tree(self) -> OwnedGate {
        let inputs = &self.circuit.inputs;
        // Each fork takes the first two branches and adds its own last, so an input is left only if there are three.
        let unjoined = inputs.iter().skip(2 * inputs.len().saturating_sub(2)).copied();
        let branches = unjoined.chain(std::iter::repeat(Input::PLAIN)).take(inputs.len().min(2));
        OwnedGate::new(self.circuit.logic, branches.collect(), self.costs)
    }
}

impl FactorGraph {
    /// A graph with the same distribution and Bethe free energy, and no gates. Only a gate that `is_one_table` is
    /// written out whole, and each other becomes a tree.
    pub fn unrolled(&self, is_one_table: impl Fn(Gate) -> bool) -> Result<TableGraph> {
        if let Some(tables) = self.as_tables() {
            return Ok(tables.clone());
        }
        let treatment = |gate: Gate| if is_one_table(gate) { Treatment::Table } else { Treatment::Tree };
        Ok(self.with_gates_as(treatment)?.as_tables().expect("no gate was kept").clone())
    }

    /// Each variable and factor keeps its number, and a tree's root takes its gate's. The forks follow the variables,
    /// each after its own branches. Each fork's table follows the factors in the same order, and has the fork last.
    pub fn with_gates_as(&self, treatment: impl Fn(Gate) -> Treatment) -> Result<Self> {
        let Self { graph, tables, .. } = self;
        let as_tables = tables.gates().filter(|&gate| treatment(gate) == Treatment::Table);
        let entries: f64 = as_tables.map(|gate| (gate.arity() as f64).exp2()).sum();
        let lists = 2 * tables.bytes() + 16 * self.unary.len() + 400 * graph.slots.total();
        memory::require(lists as f64 + 24.0 * entries, "the model in tables")?;
        let mut draft = Draft::of_variables(self);
        let mut written_out = FxHashMap::default();
        let mut forks = Vec::new();
        graph.for_each_scope(0..graph.factors(), |factor, scope| {
            match tables.gate_of(factor).map(|gate| (treatment(gate), gate)) {
                None | Some((Treatment::Kept, _)) => draft.add_like(scope, tables, factor),
                Some((Treatment::Table, gate)) => {
                    let write_out = || draft.tables.push(Table::dense(&gate.to_dense()));
                    let number = *written_out.entry(tables.number_of(factor)).or_insert_with(write_out);
                    draft.add_factor(scope, number);
                }
                Some((Treatment::Tree, gate)) => add_tree(&mut draft, scope, gate, &mut forks),
            }
        });
        forks.into_iter().for_each(|(scope, costs)| _ = draft.add(&scope, Table::dense(&costs)));
        Ok(draft.finish(self.kind))
    }
}

/// Adds the root, and leaves the other tables in `forks`.
fn add_tree(draft: &mut Draft, scope: &[u32], gate: Gate, forks: &mut Vec<([u32; 3], Vec<f64>)>) {
    let logic = gate.circuit.logic;
    let mut branches: std::collections::VecDeque<(u32, Input)> =
        scope.iter().copied().zip(gate.circuit.inputs.clone()).collect();
    while branches.len() > 2
        && let (Some(first), Some(second)) = (branches.pop_front(), branches.pop_front())
    {
        let fork = draft.add_variable([0.0; 2]);
        let costs = OwnedGate::new(logic, vec![first.1, second.1], &OwnedGate::FOLLOWING).view().to_dense();
        forks.push(([first.0, second.0, fork], costs));
        branches.push_back((fork, Input::PLAIN));
    }
    let mut last: Vec<u32> = branches.into_iter().map(|(variable, _)| variable).collect();
    last.extend(&scope[gate.circuit.inputs.len()..]);
    draft.add(&last, Table::dense(&gate.root_of_tree().view().to_dense()));
}

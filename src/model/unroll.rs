//! Turning gates into tables, for elimination and for files.

use rustc_hash::FxHashMap;

use super::{Draft, FactorGraph, Gate, Input, OwnedGate, Table};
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
    pub fn is_narrow(self) -> bool {
        self.arity() <= if self.is_noisy() { NARROW_IF_NOISY } else { NARROW }
    }
}

impl FactorGraph {
    /// The same distribution and Bethe free energy, with no gates.
    pub fn unrolled(&self) -> Result<Self> {
        self.with_gates_as(|gate| if gate.is_narrow() { Treatment::Table } else { Treatment::Tree })
    }

    /// Each variable and factor keeps its number, and new ones follow them.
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
    let (mut last, inputs): (Vec<u32>, Vec<Input>) = branches.into_iter().unzip();
    last.extend(&scope[gate.circuit.inputs.len()..]);
    draft.add(&last, Table::dense(&OwnedGate::new(logic, inputs, gate.costs).view().to_dense()));
}

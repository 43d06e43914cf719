//! Bayesian networks: what their formats share, and a file for each.

pub(super) mod bif;
pub(super) mod hugin;
pub(super) mod xdsl;
mod xml;
pub(super) mod xmlbif;

use std::collections::HashMap;

use super::potential;
use crate::error::{Error, ErrorKind, Result, fail, quoted};
use crate::memory;
use crate::model::names::repeated;
use crate::model::{Model, ModelBuilder, validate};
use crate::note::{Note, Notes};

/// The most entries, in all, of tables that a file describes and does not list.
const MOST_UNLISTED: u64 = 1 << 24;
/// A row whose sum is further from 1 was not just rounded.
const ROUNDED_SUM: f64 = 1e-2;
/// What reading may hold for each byte of a file, which could be all names of one letter.
const ROOM_PER_BYTE: f64 = 80.0;

struct Node {
    name: String,
    states: Vec<String>,
    state_numbers: HashMap<String, usize>,
    /// The node's parents, or `None` until it has a table.
    parents: Option<Vec<usize>>,
}

/// A node with its parents, in the order in which a table runs from slowest to fastest.
struct Family {
    child: usize,
    scope: Vec<usize>,
    states: usize,
    entries: u64,
}

#[derive(Default)]
struct Network {
    builder: ModelBuilder,
    nodes: Vec<Node>,
    numbers: HashMap<String, usize>,
    unlisted: u64,
    /// Whether the format means each row to be divided by its sum, as Hugin's does.
    divides_rows: bool,
    /// The nodes with a row that was far from summing to 1, and was divided; and those with one that was kept.
    divided: Vec<usize>,
    unnormalised: Vec<usize>,
    notes: Notes,
}

fn probability(token: &str) -> Result<f64> {
    match potential::number(token)? {
        value if (0.0..=validate::MAX_COST).contains(&value) => Ok(value),
        _ => fail!(Input, "{} is not a probability", quoted(token)),
    }
}

/// Reorders a table whose child, with this many states, runs slowest, so that it runs fastest.
fn with_child_fastest(table: &[f64], states: usize) -> Vec<f64> {
    let rows = table.len() / states;
    (0..rows).flat_map(|row| table[row..].iter().step_by(rows).copied()).collect()
}

fn unsupported(name: &str, kind: &str) -> Error {
    let kind = quoted(kind);
    Error::new(
        ErrorKind::Unsupported,
        format!("node {} is of the kind {kind}; only discrete chance nodes can be read", quoted(name)),
    )
}

impl Network {
    fn for_text(text: &str) -> Result<Self> {
        memory::require(ROOM_PER_BYTE * text.len() as f64, "the network").map(|()| Self::default())
    }

    fn add_node(&mut self, name: String, states: Vec<String>) -> Result<()> {
        self.builder.add_variable(states.len()).map_err(|error| error.at(format!("node {}", quoted(&name))))?;
        if self.numbers.insert(name.clone(), self.nodes.len()).is_some() {
            fail!(Input, "two nodes are called {}", quoted(&name));
        }
        if let Some(state) = repeated(&states) {
            fail!(Input, "node {} has two states called {}", quoted(&name), quoted(state));
        }
        self.nodes.push(Node { name, state_numbers: states.iter().cloned().zip(0..).collect(), states, parents: None });
        Ok(())
    }

    fn name(&self, node: usize) -> String {
        quoted(&self.nodes[node].name)
    }

    fn state(&self, node: usize, name: &str) -> Result<usize> {
        match self.nodes[node].state_numbers.get(name) {
            Some(&state) => Ok(state),
            None => fail!(Input, "node {} has no state {}", self.name(node), quoted(name)),
        }
    }

    /// Marks the child as having a table.
    fn family(&mut self, child: &str, parents: &[impl AsRef<str>]) -> Result<Family> {
        let number = |name: &str| match self.numbers.get(name) {
            Some(&node) => Ok(node),
            None => fail!(Input, "there is no node {}", quoted(name)),
        };
        let child = number(child)?;
        let parents: Vec<usize> = parents.iter().map(|name| number(name.as_ref())).collect::<Result<_>>()?;
        let scope = [&parents[..], &[child]].concat();
        if validate::gate_scope(&scope, self.nodes.len()).is_err() {
            fail!(Input, "node {} has a parent twice, is its own parent, or has too many", self.name(child));
        }
        if self.nodes[child].parents.replace(parents).is_some() {
            fail!(Input, "node {} has two tables", self.name(child));
        }
        let entries =
            scope.iter().fold(1, |entries: u64, &node| entries.saturating_mul(self.nodes[node].states.len() as u64));
        Ok(Family { child, scope, states: self.nodes[child].states.len(), entries })
    }

    /// Room for a table that the file does not list.
    fn unlisted_table(&mut self, family: &Family, fill: f64) -> Result<Vec<f64>> {
        self.unlisted = self.unlisted.saturating_add(family.entries);
        if self.unlisted > MOST_UNLISTED {
            fail!(
                Unsupported,
                "with node {}, the tables that the file does not list are over the limit of {MOST_UNLISTED} entries",
                self.name(family.child)
            );
        }
        memory::require(32.0 * family.entries as f64, "the network")?;
        Ok(vec![fill; family.entries as usize])
    }

    fn check_count(&self, family: &Family, what: &str, expected: u64, found: usize) -> Result<()> {
        if found as u64 != expected {
            fail!(Input, "node {} needs {expected} {what}, and has {found}", self.name(family.child));
        }
        Ok(())
    }

    /// A row that was only rounded is scaled to sum to 1. Any other is kept, as in a `.uai` file, unless the format
    /// divides rows.
    fn add_table(&mut self, family: &Family, mut table: Vec<f64>) -> Result<()> {
        self.check_count(family, "probabilities", family.entries, table.len())?;
        for row in table.chunks_mut(family.states) {
            let sum: f64 = row.iter().sum();
            let only_rounded = (sum - 1.0).abs() <= ROUNDED_SUM;
            let is_scaled = only_rounded || (self.divides_rows && sum > 0.0);
            let nodes = if is_scaled { &mut self.divided } else { &mut self.unnormalised };
            if !only_rounded && nodes.last() != Some(&family.child) {
                nodes.push(family.child);
            }
            let log_scale = if is_scaled { sum.ln() } else { 0.0 };
            row.iter_mut().for_each(|entry| *entry = log_scale - entry.ln());
        }
        self.builder.add_factor(&family.scope, &table)
    }

    /// A node that is its own ancestor.
    fn in_a_cycle(&self) -> Option<usize> {
        let parents = |node: usize| self.nodes[node].parents.iter().flatten().copied();
        let mut children = vec![0; self.nodes.len()];
        (0..self.nodes.len()).flat_map(parents).for_each(|parent| children[parent] += 1);
        let mut leaves: Vec<usize> = (0..children.len()).filter(|&node| children[node] == 0).collect();
        while let Some(leaf) = leaves.pop() {
            for parent in parents(leaf) {
                children[parent] -= 1;
                leaves.extend((children[parent] == 0).then_some(parent));
            }
        }
        // What is left lies on a cycle or above one, so a walk downwards ends on one.
        let mut a_child = vec![0; children.len()];
        let left = || (0..children.len()).filter(|&node| children[node] > 0);
        left().for_each(|node| parents(node).for_each(|parent| a_child[parent] = node));
        left().next().map(|start| left().fold(start, |node, _| a_child[node]))
    }

    fn finish(mut self) -> Result<Model> {
        if self.nodes.is_empty() {
            fail!(Input, "the network has no nodes");
        }
        if let Some(node) = self.nodes.iter().position(|node| node.parents.is_none()) {
            fail!(Input, "node {} has no table", self.name(node));
        }
        if let Some(node) = self.in_a_cycle() {
            fail!(Input, "node {} is its own ancestor, and a Bayesian network has no cycles", self.name(node));
        }
        if let Some(&first) = self.divided.first() {
            self.notes.push(Note::DividedRows { tables: self.divided.len(), first: self.name(first) });
        }
        if let Some(&first) = self.unnormalised.first() {
            self.notes.push(Note::UnnormalisedRows { tables: self.unnormalised.len(), first: self.name(first) });
        }
        let (names, states) = self.nodes.into_iter().map(|node| (node.name, node.states)).unzip();
        Model { notes: self.notes, ..self.builder.build() }.with_names(names, states)
    }
}

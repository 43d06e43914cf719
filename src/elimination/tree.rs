//! The order of work: a binary tree whose leaves are the tables.
//!
//! Each inner node multiplies its children, and sums over the variables that no table outside it has.

use super::outline::{Outline, Variables};
use crate::cost_model;
use crate::error::Result;
use crate::watch::Watch;

/// What a tree, its search and its schedule hold for each table.
pub(crate) const BYTES_PER_TABLE: f64 = 1000.0;

/// About how long a contraction takes for the marginals, on one thread.
#[inline]
pub(super) fn nanoseconds(terms: f64, entries: f64) -> f64 {
    use cost_model::{CONTRACTION, CONTRACTION_PER_ENTRY, CONTRACTION_PER_TERM};
    1e9 * CONTRACTION + (1e9 * CONTRACTION_PER_TERM) * terms + (1e9 * CONTRACTION_PER_ENTRY) * entries
}

/// Nodes are numbered with the tables first and the root last.
#[derive(Clone)]
pub(crate) struct Tree {
    pub scopes: Vec<Variables>,
    /// The two children of each inner node.
    pub children: Vec<[u32; 2]>,
}

impl Tree {
    /// Bucket elimination in this order. `None` if a table would have over 2^`widest` entries.
    pub fn from_order(outline: &Outline, order: &[u32], widest: f64, watch: &Watch) -> Result<Option<Self>> {
        const END: u32 = u32::MAX;
        let tables = outline.scopes.len();
        let mut tree = Self { scopes: Vec::with_capacity(2 * tables), children: Vec::with_capacity(tables) };
        tree.scopes.extend(outline.scopes.iter().map(|scope| Variables::from_slice(scope)));
        let mut turns = vec![0; order.len()];
        order.iter().enumerate().for_each(|(turn, &variable)| turns[variable as usize] = turn);
        let mut holders = vec![0; order.len()];
        outline.scopes.iter().flatten().for_each(|&variable| holders[variable as usize] += 1);

        // Each bucket is a linked list. The last one is for nodes with no variables.
        let mut heads = vec![END; order.len() + 1];
        let mut links = Vec::with_capacity(2 * tables);
        let mut bucket: Vec<(f64, u32)> = Vec::new();
        let largest = widest.exp2();
        let first_turn = |scope: &[u32]| scope.iter().map(|&v| turns[v as usize]).min().unwrap_or(order.len());
        for (table, scope) in outline.scopes.iter().enumerate() {
            links.push(std::mem::replace(&mut heads[first_turn(scope)], table as u32));
        }
        for turn in 0..=order.len() {
            let mut node = heads[turn];
            while node != END {
                bucket.push((outline.size(&tree.scopes[node as usize]), node));
                node = links[node as usize];
            }
            bucket.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
            let mut members = bucket.drain(..).map(|(_, node)| node);
            let Some(mut product) = members.next() else { continue };
            for member in members {
                product = tree.join([product, member], &mut holders);
                links.push(END);
                watch.spend(64)?;
                if outline.size(&tree.scopes[product as usize]) > largest {
                    return Ok(None);
                }
            }
            if turn < order.len() {
                // A variable of just one table is summed over when that is next used.
                let later = tree.scopes[product as usize].iter().map(|&v| turns[v as usize]).filter(|&t| t > turn);
                let next = later.min().unwrap_or(order.len());
                links[product as usize] = std::mem::replace(&mut heads[next], product);
            }
        }
        Ok(Some(tree))
    }

    /// `holders` counts, for each variable, the nodes that have it and have no parent yet.
    fn join(&mut self, children: [u32; 2], holders: &mut [u32]) -> u32 {
        let [left, right] = children.map(|child| &self.scopes[child as usize]);
        let mut scope = Variables::from_slice(left);
        for &variable in right {
            if left.contains(&variable) {
                holders[variable as usize] -= 1;
            } else {
                scope.push(variable);
            }
        }
        scope.retain(|variable| holders[*variable as usize] > 1);
        self.scopes.push(scope);
        self.children.push(children);
        self.root()
    }

    pub fn tables(&self) -> usize {
        self.scopes.len() - self.children.len()
    }

    pub fn root(&self) -> u32 {
        self.scopes.len() as u32 - 1
    }

    #[inline]
    pub fn children_of(&self, node: u32) -> Option<[u32; 2]> {
        Some(self.children[(node as usize).checked_sub(self.tables())?])
    }

    pub fn inner_nodes(&self) -> std::ops::Range<u32> {
        self.tables() as u32..self.scopes.len() as u32
    }

    /// The inner nodes, each after its children, and each subtree in one piece.
    pub fn bottom_up(&self) -> Vec<u32> {
        let mut order = Vec::with_capacity(self.children.len());
        let mut waiting = vec![self.root()];
        while let Some(node) = waiting.pop() {
            if let Some(children) = self.children_of(node) {
                order.push(node);
                waiting.extend(children);
            }
        }
        order.reverse();
        order
    }

    /// The order in which it sums over the variables.
    pub fn order(&self, variables: usize) -> Vec<u32> {
        let mut last_steps = vec![0; variables];
        for (step, node) in self.bottom_up().into_iter().enumerate() {
            for child in self.children_of(node).unwrap_or_default() {
                self.scopes[child as usize].iter().for_each(|&variable| last_steps[variable as usize] = step);
            }
        }
        let mut order: Vec<u32> = (0..variables as u32).collect();
        order.sort_by_key(|&variable| last_steps[variable as usize]);
        order
    }

    /// The terms that an inner node sums: the joint states of its children's variables.
    pub fn terms(&self, outline: &Outline, node: u32) -> f64 {
        let Some(children) = self.children_of(node) else { return 0.0 };
        let [left, right] = children.map(|child| &self.scopes[child as usize]);
        let added = right.iter().filter(|variable| !left.contains(variable));
        outline.size(left) * added.map(|&variable| outline.states[variable as usize] as f64).product::<f64>()
    }

    pub fn nanoseconds_of(&self, outline: &Outline, node: u32) -> f64 {
        let nodes = self.children_of(node).into_iter().flatten().chain([node]);
        nanoseconds(self.terms(outline, node), nodes.map(|node| outline.size(&self.scopes[node as usize])).sum())
    }

    /// About how long the marginals take on one thread.
    pub fn seconds(&self, outline: &Outline) -> f64 {
        1e-9 * self.inner_nodes().map(|node| self.nanoseconds_of(outline, node)).sum::<f64>()
    }
}

//! Where a tree's tables lie, and in what order they are made.
//!
//! The way back needs every table again, and overwrites each with its gradient. If they cannot all be kept, the tree
//! is cut into segments that take turns in the same memory, and only the segments' roots are kept.

use std::ops::Range;

use super::outline::{Outline, Variables};
use super::tree::Tree;
use crate::simd::WIDTH;

/// A table keeps its larger child's fastest variables if they have this many joint states, so that they fill vectors.
const INHERITED_STATES: f64 = 32.0;
/// The order of a smaller table's variables does not matter.
const WORTH_ORDERING: usize = 256;

/// Which nodes are the roots of segments.
pub(super) struct Cuts {
    is_root: Vec<bool>,
    /// The entries that all tables then take at once.
    pub entries: f64,
    pub recomputes: bool,
}

impl Cuts {
    /// The fewest with which the tables fit in `room` entries, or else those with which they take least.
    pub fn new(outline: &Outline, tree: &Tree, room: f64) -> Self {
        let sizes: Vec<f64> = tree.scopes.iter().map(|scope| padded(outline.size(scope))).collect();
        let smaller = |children: &[u32; 2]| sizes[children[0] as usize].min(sizes[children[1] as usize]);
        let spare = tree.children.iter().map(smaller).fold(0.0, f64::max);
        let mut best = Self { is_root: Vec::new(), entries: spare + sizes.iter().sum::<f64>(), recomputes: false };
        let order = if best.entries > room { tree.bottom_up() } else { Vec::new() };
        let mut limit = best.entries / 2.0;
        while best.entries > room && limit >= spare.max(1.0) {
            let mut cuts = Self::with_limit(tree, &order, &sizes, limit);
            cuts.entries += spare;
            if cuts.entries < best.entries {
                best = cuts;
            }
            limit /= 2.0;
        }
        best
    }

    /// No segment holds more than `limit` entries, besides its root.
    fn with_limit(tree: &Tree, order: &[u32], sizes: &[f64], limit: f64) -> Self {
        let mut is_root = vec![false; sizes.len()];
        let mut loads = vec![0.0f64; sizes.len()];
        let mut kept: f64 = sizes[..tree.tables()].iter().sum();
        let mut heaviest = 0.0f64;
        for &node in order {
            let mut children = tree.children_of(node).unwrap_or_default().map(|child| child as usize);
            children.sort_by(|&a, &b| loads[b].total_cmp(&loads[a]));
            let mut load = loads[children[0]] + loads[children[1]];
            for child in children {
                if load > limit {
                    is_root[child] = true;
                    kept += sizes[child];
                    load -= loads[child];
                }
            }
            heaviest = heaviest.max(load);
            loads[node as usize] = load + sizes[node as usize];
        }
        Self { is_root, entries: kept + heaviest + 1.0, recomputes: true }
    }
}

/// Tables that can fill vectors start on a cache line.
fn padded(size: f64) -> f64 {
    if size < WORTH_ORDERING as f64 { size } else { size + WIDTH as f64 }
}

pub(crate) struct Schedule {
    pub outline: Outline,
    /// The tree, with its scopes in the order of the tables' layouts.
    pub tree: Tree,
    pub places: Vec<Range<usize>>,
    /// The inner nodes, segment by segment, each after its children.
    pub steps: Vec<u32>,
    /// Ranges of `steps`, each of which ends with its root.
    pub segments: Vec<Range<usize>>,
    /// The offset of room for the smaller child of any node.
    pub spare: usize,
    pub entries: usize,
    /// For weighted mini-buckets, the power that each node is raised to. Else it is empty.
    pub powers: Vec<f64>,
}

impl Schedule {
    pub(super) fn new(outline: Outline, tree: Tree, cuts: &Cuts) -> Self {
        let mut schedule = Self {
            places: vec![0..0; tree.scopes.len()],
            steps: tree.bottom_up(),
            segments: Vec::new(),
            spare: 0,
            entries: 0,
            powers: Vec::new(),
            outline,
            tree,
        };
        schedule.cut(cuts);
        schedule.place();
        if schedule.places[schedule.tree.tables()..].iter().any(|place| place.len() >= WORTH_ORDERING) {
            schedule.order_variables();
        }
        schedule
    }

    /// A schedule that keeps every table.
    pub fn whole(outline: Outline, tree: Tree) -> Self {
        Self::new(outline, tree, &Cuts { is_root: Vec::new(), entries: 0.0, recomputes: false })
    }

    fn cut(&mut self, cuts: &Cuts) {
        if !cuts.recomputes {
            self.segments.extend(Some(0..self.steps.len()).filter(|steps| !steps.is_empty()));
            return;
        }
        // A segment goes by its root's place among the steps.
        let mut segments = vec![self.steps.len(); self.tree.scopes.len()];
        for (at, &node) in self.steps.iter().enumerate().rev() {
            if cuts.is_root[node as usize] {
                segments[node as usize] = at;
            }
            for child in self.tree.children_of(node).unwrap_or_default() {
                segments[child as usize] = segments[node as usize];
            }
        }
        self.steps.sort_by_key(|&node| segments[node as usize]);
        for steps in self.steps.chunk_by(|&a, &b| segments[a as usize] == segments[b as usize]) {
            let start = self.segments.last().map_or(0, |last| last.end);
            self.segments.push(start..start + steps.len());
        }
    }

    fn place(&mut self) {
        let Self { outline, tree, places, steps, segments, .. } = self;
        let mut put = |node: u32, end: usize| {
            let length = outline.length(&tree.scopes[node as usize]);
            let is_aligned = length >= WORTH_ORDERING && node as usize >= tree.tables();
            let start = if is_aligned { end.next_multiple_of(WIDTH) } else { end };
            places[node as usize] = start..start + length;
            start + length
        };
        let roots = segments.iter().map(|segment| steps[segment.end - 1]);
        let kept = (0..tree.tables() as u32).chain(roots).fold(0, |end, node| put(node, end));
        let mut end = kept;
        for segment in segments.iter() {
            end = end.max(steps[segment.start..segment.end - 1].iter().fold(kept, |end, &node| put(node, end)));
        }
        let smaller = |children: &[u32; 2]| places[children[0] as usize].len().min(places[children[1] as usize].len());
        self.spare = end.next_multiple_of(WIDTH);
        self.entries = self.spare + tree.children.iter().map(smaller).max().unwrap_or(0);
    }

    /// A contraction is quickest if its large tables have the same fastest variables. So each table takes those of its
    /// larger child while they last, and else those that will last longest.
    fn order_variables(&mut self) {
        let Self { outline, tree, places, steps, .. } = self;
        let mut last_steps = vec![0; outline.states.len()];
        for (at, &node) in steps.iter().enumerate() {
            tree.scopes[node as usize].iter().for_each(|&variable| last_steps[variable as usize] = at);
        }
        for &node in steps.iter().filter(|&&node| places[node as usize].len() >= WORTH_ORDERING) {
            let children = tree.children_of(node).unwrap_or_default().map(|child| child as usize);
            let larger = children[usize::from(places[children[1]].len() > places[children[0]].len())];
            let mut scope = std::mem::take(&mut tree.scopes[node as usize]);
            let inherited = &tree.scopes[larger];
            let surviving = inherited.iter().rposition(|variable| !scope.contains(variable)).map_or(0, |at| at + 1);
            let fastest = Variables::from_slice(&inherited[surviving..]);
            scope.sort_by_key(|&variable| (last_steps[variable as usize], variable));
            if outline.size(&fastest) >= INHERITED_STATES {
                scope.sort_by_key(|variable| inherited.iter().position(|other| other == variable));
            }
            tree.scopes[node as usize] = scope;
        }
    }

    /// The work of the marginals, as the time that the tree gives it.
    pub fn nanoseconds(&self) -> usize {
        (1e9 * self.tree.seconds(&self.outline)) as usize
    }

    /// One goes up and two go down. With several segments, one is done again.
    pub fn contractions_per_node(&self) -> f64 {
        if self.segments.len() > 1 { 4.0 } else { 3.0 }
    }

    /// The entries of the outline's own tables, which come first.
    pub fn inputs(&self) -> usize {
        self.places[self.tree.tables() - 1].end
    }
}

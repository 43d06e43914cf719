//! How to solve a model exactly, and what that will take.

mod anneal;
mod condition;
mod min_fill;
mod search;

pub(crate) use search::Effort;

use super::outline::Outline;
use super::schedule::Schedule;
use super::tree::{BYTES_PER_TABLE, Tree};
use crate::cost_model;
use crate::error::{ErrorKind, Result, fail};
use crate::memory;
use crate::model::Graph;
use crate::watch::Watch;

/// No order of a lattice has tables much smaller than this power of a cross-section's joint states.
const LEAST_FRACTION_OF_A_SECTION: f64 = 0.7;

/// Tables of up to 2^this entries are worth a search, whatever memory there is.
const NARROW: f64 = 26.0;

impl Effort {
    /// For a user who has asked for the exact answer.
    pub const FULL: Self = Self { most: 40.0, goal: 7200.0 };

    /// The effort to spend if the search and the answer together have this many seconds.
    pub fn within(seconds: f64) -> Self {
        Self { most: Self::FULL.most.min(seconds / 2.0), ..Self::FULL }
    }
}

pub(crate) struct Plan {
    /// The schedule, in whose outline each variable that is conditioned on has one state.
    pub(super) schedule: Schedule,
    /// The schedule is run for each joint state of these.
    pub(super) conditioned: Vec<u32>,
    /// How many such runs fit in memory at once.
    pub(super) side_by_side: usize,
    /// About how long the marginals take on one thread.
    pub seconds: f64,
}

impl Plan {
    /// About how long it takes to find the first plan.
    pub fn seconds_to_find(graph: &Graph) -> f64 {
        2.0 * cost_model::ORDER_PER_TABLE * (graph.variables() + graph.factors()) as f64
    }

    /// Whether it is plain without a search that the exact answer takes minutes at least.
    pub fn is_surely_wide(graph: &Graph) -> bool {
        least_width(graph) > NARROW
    }

    /// Searches for the quickest plan. Fails with `ErrorKind::Memory` if the model is too wide.
    pub fn find(graph: &Graph, effort: Effort, watch: &Watch) -> Result<Self> {
        Self::find_within(graph, effort, None, watch)
    }

    pub(super) fn find_within(graph: &Graph, effort: Effort, bytes: Option<f64>, watch: &Watch) -> Result<Self> {
        let (outline, tree) = find_tree(graph, effort, watch)?;
        condition::fit(outline, tree, bytes)
    }

    /// A good order of elimination, even for a model that is too wide.
    pub fn order(graph: &Graph, effort: Effort, watch: &Watch) -> Result<Vec<u32>> {
        match find_tree(graph, effort, watch) {
            Err(error) if error.kind() == ErrorKind::Memory => Ok(sweeps(graph).swap_remove(0)),
            found => Ok(found?.1.order(graph.variables())),
        }
    }
}

/// The logarithm to base 2 of a table that any order makes, as far as a glance can tell.
fn least_width(graph: &Graph) -> f64 {
    let Some(lattice) = graph.lattice else { return 0.0 };
    let section = lattice.sites() / lattice.sides.into_iter().max().unwrap_or(1);
    LEAST_FRACTION_OF_A_SECTION * section as f64 * (graph.values.longest() as f64).log2()
}

fn find_tree(graph: &Graph, effort: Effort, watch: &Watch) -> Result<(Outline, Tree)> {
    let hopeless = |width: f64| {
        let bytes = memory::readable(8.0 * width.exp2());
        fail!(Memory, "this model is too wide for the exact solver: part of it alone needs {bytes} of memory")
    };
    let width = least_width(graph);
    if width > search::HOPELESS_WIDTH || (width > NARROW && width > condition::widest(memory::available())) {
        return hopeless(width);
    }
    let tables = graph.variables() + graph.factors();
    memory::require(BYTES_PER_TABLE * tables as f64 + graph.index_bytes() as f64, "the search for an exact order")?;
    let outline = Outline::of(graph);
    match search::find(&outline, || sweeps(graph), effort, watch)? {
        Some(found) => Ok((outline, found.tree)),
        None => hopeless(search::HOPELESS_WIDTH),
    }
}

/// A tree for a part of a model, unless the search finds none within `goal` seconds.
pub(crate) fn tree_within(outline: &Outline, goal: f64, watch: &Watch) -> Result<Option<(Tree, f64)>> {
    let found = search::find(outline, Vec::new, Effort { most: goal / 2.0, goal }, watch)?;
    Ok(found.filter(|found| found.seconds <= goal).map(|found| (found.tree, found.seconds)))
}

/// A lattice is swept along its longest side. Other models are often numbered as such a sweep.
fn sweeps(graph: &Graph) -> Vec<Vec<u32>> {
    let mut order: Vec<u32> = (0..graph.variables() as u32).collect();
    let Some(lattice) = graph.lattice else { return vec![order, graph.breadth_first()] };
    let mut axes = [2, 1, 0];
    axes.sort_by_key(|&axis| std::cmp::Reverse(lattice.sides[axis]));
    order.sort_by_cached_key(|&site| axes.map(|axis| lattice.coordinates(site as usize)[axis]));
    vec![order]
}

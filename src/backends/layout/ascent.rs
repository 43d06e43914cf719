//! A pairwise model as the ascent's kernels read it: in f32, and with each variable's values side by side.
//!
//! A variable has a *record*: its own costs, and then its dual variables for each link. Records lie in the order of a
//! pass. Offsets count *chunks* of a fixed number of values, and each list of values is padded to whole chunks.

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

use crate::engine::{DualValues, Duals, FORBIDDEN_IN_UNITS};
use crate::error::{Result, fail};
use crate::memory;
use crate::model::{FactorGraph, Link, Table, TableGraph};
use crate::watch::Watch;

/// `shaders/ascent/pass.wgsl` has the twins of these two.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Site {
    pub record: u32,
    pub states: u32,
    pub first_arc: u32,
    /// The links to earlier variables come first.
    pub earlier: u32,
    pub later: u32,
}

/// A link, with all that its message needs.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Arc {
    /// The other variable's dual variables, and its state count.
    pub theirs: u32,
    pub states: u32,
    /// Where the costs for its state 0 begin in `tables`, and how far on those for each next state do.
    pub row: u32,
    pub step: i32,
    pub weight: f32,
    /// If this is above 0, no cost is larger than that of all states this far apart or more.
    pub reach: u32,
}

pub(crate) struct AscentLayout {
    /// The values in a chunk.
    pub chunk: usize,
    /// The sites, in the order of a pass.
    pub sites: Vec<Site>,
    pub arcs: Vec<Arc>,
    pub tables: Vec<f32>,
    pub records: Vec<f32>,
    order: Vec<u32>,
    starts: Vec<usize>,
    unit: f64,
}

/// Stores each table once for each of its two variables.
struct Rows<'a> {
    factor_graph: &'a TableGraph,
    chunk: usize,
    unit: f64,
    values: Vec<f32>,
    shared: FxHashMap<[usize; 3], Arc>,
}

fn in_units(cost: f64, unit: f64) -> f32 {
    (cost / unit).min(FORBIDDEN_IN_UNITS) as f32
}

impl Rows<'_> {
    fn arc(&mut self, link: Link) -> Arc {
        let FactorGraph { graph, tables, .. } = &**self.factor_graph;
        let shape = graph.shape_of(link.factor());
        let table = self.factor_graph.unweighted(link.factor());
        let key = [tables.number_of(link.factor()), link.place(), shape[0]];
        let arc = match self.shared.get(&key) {
            Some(&arc) => arc,
            None => self.store(table, [shape[0], shape[1]], link.place()),
        };
        if tables.extents.count() < graph.factors() {
            self.shared.insert(key, arc);
        }
        let weight = (tables.weight_of(link.factor()) / self.largest_weight()) as f32;
        Arc { weight, reach: if weight > 0.0 { arc.reach } else { 0 }, ..arc }
    }

    fn largest_weight(&self) -> f64 {
        self.factor_graph.tables.largest_weight().max(f64::MIN_POSITIVE)
    }

    fn store(&mut self, table: Table, shape: [usize; 2], place: usize) -> Arc {
        let unit = self.unit / self.largest_weight();
        let [own, others] = [shape[place], shape[1 - place]];
        let padded = own.next_multiple_of(self.chunk);
        let start = self.values.len();
        let arc = Arc { states: others as u32, row: start as u32, step: padded as i32, ..Arc::zeroed() };
        if let Table::Banded(band) = table {
            // One list of costs by distance serves every row.
            let by_distance = (0..others + padded).map(|at| band.at_distance(at.abs_diff(others)));
            self.values.extend(by_distance.map(|cost| in_units(cost, unit)));
            return Arc {
                row: (start + others) as u32,
                step: -1,
                reach: band.reach_of_cap().unwrap_or(0) as u32,
                ..arc
            };
        }
        self.values.resize(start + others * padded, FORBIDDEN_IN_UNITS as f32);
        table.for_each_allowed(&shape, |_, states, cost| {
            self.values[start + states[1 - place] * padded + states[place]] = in_units(cost, unit)
        });
        arc
    }
}

impl AscentLayout {
    pub fn new(factor_graph: &TableGraph, order: Vec<u32>, chunk: usize, watch: &Watch) -> Result<Self> {
        let graph = &factor_graph.graph;
        let chunks_of = |variable: usize| graph.values.length(variable).div_ceil(chunk);
        let record_of = |variable: usize| (1 + graph.links(variable).len()) * chunks_of(variable);
        let total: usize = (0..graph.variables()).map(record_of).sum();
        require_room(factor_graph, total, chunk)?;
        let mut turns = vec![0; order.len()];
        order.iter().zip(0u32..).for_each(|(&variable, turn)| turns[variable as usize] = turn);

        let unit = factor_graph.cost_unit();
        let mut rows = Rows { factor_graph, chunk, unit, values: Vec::new(), shared: FxHashMap::default() };
        let mut sites = Vec::with_capacity(order.len());
        let mut arcs = Vec::with_capacity(graph.slots.total());
        let mut records = vec![0.0; total * chunk];
        let mut starts = vec![0; graph.slots.total()];
        let mut next = 0;
        for variable in order.iter().map(|&variable| variable as usize) {
            let links = graph.links(variable);
            let other_slot = |link: &Link| graph.slot(*link) ^ 1;
            let is_earlier = |link: &&Link| turns[graph.members()[other_slot(link)] as usize] < turns[variable];
            let earlier = links.iter().filter(is_earlier).count();
            let costs = factor_graph.unary_of(variable);
            sites.push(Site {
                record: next as u32,
                states: costs.len() as u32,
                first_arc: arcs.len() as u32,
                earlier: earlier as u32,
                later: (links.len() - earlier) as u32,
            });
            records[next * chunk..].iter_mut().zip(costs).for_each(|(own, &cost)| *own = in_units(cost, unit));
            next += chunks_of(variable);
            for link in links.iter().filter(is_earlier).chain(links.iter().filter(|link| !is_earlier(link))) {
                starts[graph.slot(*link)] = next * chunk;
                next += chunks_of(variable);
                arcs.push(Arc { theirs: other_slot(link) as u32, ..rows.arc(*link) });
            }
            watch.spend(16 * links.len() * costs.len())?;
        }
        arcs.iter_mut().for_each(|arc| arc.theirs = (starts[arc.theirs as usize] / chunk) as u32);
        Ok(Self { chunk, sites, arcs, tables: rows.values, records, order, starts, unit })
    }

    pub fn duals(&self) -> Duals<'_> {
        Duals { values: DualValues::Single(&self.records, self.unit), starts: &self.starts, order: &self.order }
    }
}

fn require_room(factor_graph: &TableGraph, chunks: usize, chunk: usize) -> Result<()> {
    let FactorGraph { graph, tables, .. } = &**factor_graph;
    let mut rows = vec![0; tables.extents.count()];
    for factor in 0..graph.factors() {
        let padded = graph.shape_of(factor).into_iter().map(|states| states.next_multiple_of(chunk));
        let is_banded = matches!(factor_graph.unweighted(factor), Table::Banded(_));
        rows[tables.number_of(factor)] = 2 * if is_banded { padded.sum::<usize>() } else { padded.product() };
    }
    let rows: usize = rows.into_iter().sum();
    if chunks.max(rows).max(graph.slots.total()) > u32::MAX as usize {
        fail!(Memory, "the bound's kernels cannot number this many values");
    }
    let lists = (size_of::<Arc>() + 8) * graph.slots.total() + (size_of::<Site>() + 4) * graph.variables();
    memory::require((4 * chunks * chunk + 8 * rows + lists) as f64, "the bound")
}

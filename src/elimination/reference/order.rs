//! A min-fill elimination order, or a refusal as soon as the model proves too wide.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use crate::error::Result;
use crate::memory;
use crate::model::Graph;
use crate::watch::Watch;

/// A message, and the belief about the same variables.
const BYTES_PER_ENTRY: f64 = 16.0;
/// With more neighbours than this no table can fit, so the fill is not worth counting.
const HOPELESS_DEGREE: usize = 64;
/// Pairs of neighbours looked at before a model that will not fit is refused with the figure so far.
const PATIENCE: usize = 3_000_000;

/// A variable, and its neighbours when its turn comes.
pub(super) struct Cluster {
    pub variable: u32,
    pub separator: Vec<u32>,
}

const WHOLE: &str = "this model is too wide for the exact solver, which";
const PART: &str = "this model is too wide for the exact solver: part of it alone";

fn require(entries: f64, what: &str) -> Result<()> {
    memory::require(BYTES_PER_ENTRY * entries, what)
}

pub(super) fn min_fill(graph: &Graph, watch: &Watch) -> Result<Vec<Cluster>> {
    if let Some(lattice) = graph.lattice {
        // No order has separators much smaller than a cross-section.
        let cross_section = lattice.sites() / lattice.sides.into_iter().max().unwrap_or(1);
        require((graph.values.longest() as f64).powf(0.7 * cross_section as f64), PART)?;
    }
    let of = |variable: usize| {
        graph.neighbourhood(variable).filter(|&other| other != variable).map(|other| other as u32).collect()
    };
    let mut neighbours: Vec<BTreeSet<u32>> = (0..graph.variables()).map(of).collect();
    let size =
        |variables: &BTreeSet<u32>| variables.iter().map(|&variable| graph.width(variable) as f64).product::<f64>();
    let score = |neighbours: &[BTreeSet<u32>], variable: u32| {
        let around = &neighbours[variable as usize];
        if around.len() > HOPELESS_DEGREE {
            return (usize::MAX, around.len() as u64);
        }
        let missing =
            |&first: &u32| around.range(..first).filter(|second| !neighbours[first as usize].contains(second)).count();
        (around.iter().map(missing).sum(), size(around) as u64)
    };
    let mut scores: Vec<_> = (0..graph.variables() as u32).map(|variable| Some(score(&neighbours, variable))).collect();
    let mut queue: BinaryHeap<_> =
        scores.iter().zip(0u32..).map(|(&score, variable)| Reverse((score, variable))).collect();
    let mut clusters = Vec::new();
    let mut entries = 0.0;
    let mut effort = 0;
    while let Some(Reverse((queued, variable))) = queue.pop() {
        if scores[variable as usize].take_if(|score| Some(*score) == queued).is_none() {
            continue;
        }
        let around = std::mem::take(&mut neighbours[variable as usize]);
        entries += size(&around);
        watch.spend(1 + around.len().pow(3))?;
        effort += around.len().pow(3);
        if effort > PATIENCE {
            require(entries, PART)?;
            effort = 0;
        }
        let mut affected = around.clone();
        for &first in &around {
            neighbours[first as usize].remove(&variable);
            for &second in around.range(..first) {
                if neighbours[first as usize].insert(second) {
                    neighbours[second as usize].insert(first);
                    affected.extend(neighbours[first as usize].intersection(&neighbours[second as usize]));
                }
            }
        }
        for other in affected.into_iter().filter(|&other| other != variable) {
            scores[other as usize] = Some(score(&neighbours, other));
            queue.push(Reverse((scores[other as usize], other)));
        }
        clusters.push(Cluster { variable, separator: around.into_iter().collect() });
    }
    require(entries, WHOLE).map(|()| clusters)
}

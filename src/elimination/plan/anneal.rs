//! Better trees by simulated annealing, after Kalachev, Panteleev and Yung (2021).
//!
//! A move turns ((a b) c) into ((a c) b). That changes two contractions, and is judged by the ratio of their times.

use std::sync::LazyLock;

use rand_mt::Mt64;

use crate::elimination::outline::{Outline, STEPS_PER_BIT, Variables};
use crate::elimination::tree::{Tree, nanoseconds};
use crate::error::Result;
use crate::watch::Watch;

/// No table of over 2^this entries is made.
const WIDEST: u32 = 128;
/// The ratios of times that are allowed at a temperature, of which a move draws one.
const RATIOS: usize = 256;
const TEMPERATURES: usize = 64;
/// The inverse temperature before the last, at which only moves that lose nothing are made.
const COLDEST: f64 = 12.0;
const SMALL_WIDTH: u32 = 8 * STEPS_PER_BIT;

static SIZES: LazyLock<Vec<f64>> = LazyLock::new(|| {
    (0..=WIDEST * STEPS_PER_BIT).map(|steps| (f64::from(steps) / f64::from(STEPS_PER_BIT)).exp2()).collect()
});

#[derive(Clone, Copy, Default)]
struct Cost {
    /// The logarithm of the table's size, in steps.
    width: u32,
    time: f64,
    is_frozen: bool,
}

pub(super) struct Annealer {
    pub tree: Tree,
    weights: Vec<u32>,
    costs: Vec<Cost>,
    movable: Vec<u32>,
    /// For each variable, the last move in which a, b and the parent had it.
    marks: Vec<[u32; 3]>,
    moves: u32,
    kept: Vec<u32>,
}

#[inline]
fn size(sizes: &[f64], width: u32) -> f64 {
    sizes.get(width as usize).copied().unwrap_or(f64::INFINITY)
}

impl Annealer {
    pub fn new(outline: &Outline, tree: Tree) -> Self {
        let weights = outline.weights();
        let width = |scope: &Variables| scope.iter().map(|&variable| weights[variable as usize]).sum();
        let mut costs: Vec<Cost> =
            tree.scopes.iter().map(|scope| Cost { width: width(scope), time: 0.0, is_frozen: true }).collect();
        let mut movable = Vec::new();
        for node in tree.bottom_up() {
            let children = tree.children_of(node).unwrap_or_default().map(|child| costs[child as usize]);
            let own = &mut costs[node as usize];
            own.time = tree.nanoseconds_of(outline, node);
            // Joining two small tables into one that is no larger is as good as anything.
            let widest = children[0].width.max(children[1].width);
            own.is_frozen =
                children.iter().all(|child| child.is_frozen) && own.width <= widest && widest <= SMALL_WIDTH;
            if !own.is_frozen {
                movable.push(node);
            }
        }
        movable.reverse();
        let variables = outline.states.len();
        Self { marks: vec![[0; 3]; variables], kept: vec![0; variables + 1], moves: 0, tree, weights, costs, movable }
    }

    /// Makes about this many moves, while it cools from the inverse temperature `hottest`.
    pub fn run(&mut self, moves: f64, hottest: f64, random: &mut Mt64, watch: &Watch) -> Result<()> {
        let sweeps = (moves / self.movable.len().max(1) as f64) as usize;
        let stages = sweeps.min(TEMPERATURES);
        let sizes = &SIZES[..];
        for stage in 0..stages {
            let beta = if stage + 1 == stages {
                f64::INFINITY
            } else {
                hottest + (COLDEST - hottest) * stage as f64 / stages as f64
            };
            let ratios: [f64; RATIOS] = std::array::from_fn(|at| ((at as f64 + 0.5) / RATIOS as f64).powf(-1.0 / beta));
            for _ in 0..sweeps / stages {
                watch.spend(32 * self.movable.len())?;
                for at in 0..self.movable.len() {
                    let draw = random.next_u64() as usize;
                    self.try_move(self.movable[at], draw / RATIOS, ratios[draw % RATIOS], sizes);
                }
            }
        }
        Ok(())
    }

    /// `choice` picks one of the four moves at `parent`, which is made unless the time grows by more than `ratio`.
    #[inline]
    fn try_move(&mut self, parent: u32, choice: usize, ratio: f64, sizes: &[f64]) {
        let Self { tree, weights, costs, marks, kept, .. } = self;
        let tables = tree.tables();
        let pair = tree.children[parent as usize - tables];
        let side = if costs[pair[choice % 2] as usize].is_frozen { 1 - choice % 2 } else { choice % 2 };
        let inner = pair[side];
        if costs[inner as usize].is_frozen {
            return;
        }
        let c = pair[1 - side];
        let a = tree.children[inner as usize - tables][choice / 2 % 2];
        let b = tree.children[inner as usize - tables][1 - choice / 2 % 2];
        if self.moves == u32::MAX {
            marks.fill([0; 3]);
            self.moves = 0;
        }
        self.moves += 1;
        let now = self.moves;
        let scope = |node: u32| &tree.scopes[node as usize][..];
        scope(b).iter().for_each(|&variable| marks[variable as usize][1] = now);
        scope(parent).iter().for_each(|&variable| marks[variable as usize][2] = now);

        let mut count = 0;
        let mut joined = 0;
        let mut width = 0;
        let mut beyond_b = 0;
        for node in [a, c] {
            for &variable in scope(node) {
                let mark = &mut marks[variable as usize];
                let is_new = std::mem::replace(&mut mark[0], now) != now;
                let is_kept = is_new & ((mark[1] == now) | (mark[2] == now));
                let weight = weights[variable as usize];
                joined += weight * u32::from(is_new);
                width += weight * u32::from(is_kept);
                beyond_b += weight * u32::from(is_kept & (mark[1] != now));
                kept[count] = variable;
                count += usize::from(is_kept);
            }
        }
        let entries = |node: u32| size(sizes, costs[node as usize].width);
        let inner_time = nanoseconds(size(sizes, joined), entries(a) + entries(c) + size(sizes, width));
        let parent_terms = size(sizes, costs[b as usize].width + beyond_b);
        let parent_time = nanoseconds(parent_terms, size(sizes, width) + entries(b) + entries(parent));
        if width > WIDEST * STEPS_PER_BIT
            || inner_time + parent_time > ratio * (costs[inner as usize].time + costs[parent as usize].time)
        {
            return;
        }
        costs[inner as usize].width = width;
        costs[inner as usize].time = inner_time;
        costs[parent as usize].time = parent_time;
        tree.children[inner as usize - tables] = [a, c];
        tree.children[parent as usize - tables] = [inner, b];
        tree.scopes[inner as usize].clear();
        tree.scopes[inner as usize].extend_from_slice(&kept[..count]);
    }
}

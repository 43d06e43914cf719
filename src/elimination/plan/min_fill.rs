//! Greedy elimination orders. A new edge counts as the product of its ends' log state counts.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand_mt::Mt64;

use crate::elimination::outline::{Outline, STEPS_PER_BIT, Variables};
use crate::error::Result;
use crate::watch::Watch;

/// A variable in more tables is left to the end, since keeping its list of neighbours takes quadratic time.
const HUB_TABLES: u32 = 256;
/// A restart scales each variable's fill by up to this fraction, in 256ths.
const NOISE: u64 = 64;

#[derive(Clone, Default)]
struct Vertex {
    neighbours: Variables,
    weight: u64,
    /// The sum of the neighbours' weights.
    around: u64,
    /// The weight of the edges that the neighbours lack.
    fill: u64,
    noise: u64,
    /// The variable's key in the queue. Its other entries there are out of date.
    queued: Option<u64>,
    /// The last variable that had it marked as a neighbour, plus 1.
    mark: u32,
}

impl Vertex {
    fn priority(&self) -> u64 {
        let fill = self.fill * (256 + self.noise % NOISE) / 256;
        fill << 24 | self.around.min(0xFFFF) << 8 | self.noise >> 56
    }
}

struct Fill {
    vertices: Vec<Vertex>,
    /// The variables whose fill may have changed.
    touched: Vec<u32>,
}

impl Fill {
    /// Joins `first` to each of `others` that it is not joined to.
    fn join(&mut self, first: u32, others: &[u32]) {
        let vertices = &mut self.vertices;
        let mark = first + 1;
        for at in 0..vertices[first as usize].neighbours.len() {
            let neighbour = vertices[first as usize].neighbours[at];
            vertices[neighbour as usize].mark = mark;
        }
        for &second in others {
            if vertices[second as usize].mark == mark {
                continue;
            }
            let edge = vertices[first as usize].weight * vertices[second as usize].weight;
            let mut shared = 0;
            for at in 0..vertices[second as usize].neighbours.len() {
                let third = vertices[second as usize].neighbours[at];
                let vertex = &mut vertices[third as usize];
                if vertex.mark == mark {
                    vertex.fill -= edge;
                    shared += vertex.weight;
                    self.touched.push(third);
                }
            }
            for [own, other] in [[first, second], [second, first]] {
                let weight = vertices[other as usize].weight;
                let vertex = &mut vertices[own as usize];
                vertex.fill += weight * (vertex.around - shared);
                vertex.around += weight;
                vertex.neighbours.push(other);
            }
            vertices[second as usize].mark = mark;
        }
    }

    fn join_all(&mut self, clique: &[u32]) {
        (1..clique.len()).for_each(|at| self.join(clique[at], &clique[..at]));
    }

    fn eliminate(&mut self, variable: u32) {
        let neighbours = self.vertices[variable as usize].neighbours.clone();
        if self.vertices[variable as usize].fill > 0 {
            self.join_all(&neighbours);
        }
        let Vertex { weight, around, .. } = self.vertices[variable as usize];
        for &neighbour in &neighbours {
            let vertex = &mut self.vertices[neighbour as usize];
            vertex.around -= weight;
            vertex.fill -= weight * (vertex.around + vertex.weight - around);
            vertex.neighbours.retain(|other| *other != variable);
        }
        self.touched.extend(neighbours);
    }
}

/// A min-fill order, or `None` as soon as a table would have over 2^`widest` entries. With `random`, each call gives
/// another.
pub(super) fn order(
    outline: &Outline,
    widest: f64,
    mut random: Option<&mut Mt64>,
    watch: &Watch,
) -> Result<Option<Vec<u32>>> {
    let variables = outline.states.len() as u32;
    let mut tables = vec![0; variables as usize];
    outline.scopes.iter().flatten().for_each(|&variable| tables[variable as usize] += 1);
    let is_hub = |variable: &u32| tables[*variable as usize] > HUB_TABLES;
    let vertex = |weight: u32| Vertex {
        // With a weight of 0, a variable with one state would hide the fill that its edges make.
        weight: weight.max(1).into(),
        noise: random.as_mut().map_or(0, |random| random.next_u64()),
        ..Vertex::default()
    };
    let mut graph = Fill { vertices: outline.weights().into_iter().map(vertex).collect(), touched: Vec::new() };
    for scope in outline.scopes.iter().filter(|scope| scope.len() > 1) {
        graph.join_all(&scope.iter().copied().filter(|variable| !is_hub(variable)).collect::<Variables>());
        watch.spend(8 * scope.len() + graph.touched.len())?;
        graph.touched.clear();
    }

    let mut queue = BinaryHeap::with_capacity(2 * variables as usize);
    for variable in (0..variables).filter(|variable| !is_hub(variable)) {
        let vertex = &mut graph.vertices[variable as usize];
        vertex.queued = Some(vertex.priority());
        queue.push(Reverse((vertex.priority(), variable)));
    }
    let mut order = Vec::with_capacity(variables as usize);
    while let Some(Reverse((priority, variable))) = queue.pop() {
        let vertex = &mut graph.vertices[variable as usize];
        if vertex.queued.take_if(|queued| *queued == priority).is_none() {
            continue;
        }
        if vertex.around as f64 > widest * f64::from(STEPS_PER_BIT) {
            return Ok(None);
        }
        order.push(variable);
        graph.eliminate(variable);
        watch.spend(16 + graph.touched.len())?;
        for other in graph.touched.drain(..) {
            let vertex = &mut graph.vertices[other as usize];
            if vertex.queued.is_some_and(|queued| queued != vertex.priority()) {
                vertex.queued = Some(vertex.priority());
                queue.push(Reverse((vertex.priority(), other)));
            }
        }
    }
    order.extend((0..variables).filter(is_hub));
    Ok(Some(order))
}

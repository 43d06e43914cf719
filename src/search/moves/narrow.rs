//! Making a model narrow enough to eliminate, by holding some of its variables as they are.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::elimination::{Outline, STEPS_PER_BIT, Variables};
use crate::random::Random;

/// A variable with more neighbours is held from the start, since keeping its list takes quadratic time.
const HUB: usize = 512;

struct Vertex {
    neighbours: Variables,
    weight: u32,
    /// The sum of the neighbours' weights.
    around: u32,
    /// A random number that breaks ties.
    noise: u16,
    is_gone: bool,
}

impl Vertex {
    fn rank(&self) -> u64 {
        u64::from(self.around + self.weight) << 16 | u64::from(self.noise)
    }
}

struct Narrowing {
    vertices: Vec<Vertex>,
    queue: BinaryHeap<Reverse<(u64, u32)>>,
}

impl Narrowing {
    /// Eliminating it, unlike holding it, joins its neighbours.
    fn remove(&mut self, variable: u32, is_eliminated: bool) {
        let Vertex { neighbours, weight, is_gone, .. } = &mut self.vertices[variable as usize];
        let neighbours = std::mem::take(neighbours);
        let weight = *weight;
        *is_gone = true;
        for &own in &neighbours {
            let mut vertex_neighbours = std::mem::take(&mut self.vertices[own as usize].neighbours);
            vertex_neighbours.retain(|other| *other != variable);
            let mut added = 0;
            for &other in neighbours.iter().filter(|&&other| is_eliminated && other != own) {
                if !vertex_neighbours.contains(&other) {
                    vertex_neighbours.push(other);
                    added += self.vertices[other as usize].weight;
                }
            }
            let vertex = &mut self.vertices[own as usize];
            vertex.neighbours = vertex_neighbours;
            vertex.around = vertex.around + added - weight;
            self.queue.push(Reverse((vertex.rank(), own)));
        }
    }
}

/// An order of elimination, least table first, in which no sum has over 2^`width` terms. The variables that it leaves
/// out are held.
pub(super) fn order(outline: &Outline, width: f64, random: &mut Random) -> Vec<u32> {
    let weights = outline.weights();
    let mut lists = vec![Variables::new(); weights.len()];
    for scope in &outline.scopes {
        scope.iter().for_each(|&own| lists[own as usize].extend(scope.iter().copied().filter(|&other| other != own)));
    }
    let vertex = |(mut neighbours, &weight): (Variables, &u32)| {
        neighbours.sort_unstable();
        neighbours.dedup();
        let around = neighbours.iter().map(|&other| weights[other as usize]).sum();
        Vertex { neighbours, weight, around, noise: random.word() as u16, is_gone: false }
    };
    let vertices: Vec<Vertex> = lists.into_iter().zip(&weights).map(vertex).collect();
    let queue = vertices.iter().zip(0..).map(|(vertex, variable)| Reverse((vertex.rank(), variable))).collect();
    let mut graph = Narrowing { vertices, queue };
    for variable in 0..weights.len() {
        if graph.vertices[variable].neighbours.len() > HUB {
            graph.remove(variable as u32, false);
        }
    }
    let limit = (width * f64::from(STEPS_PER_BIT)) as u32;
    let mut order = Vec::new();
    while let Some(Reverse((rank, variable))) = graph.queue.pop() {
        let vertex = &graph.vertices[variable as usize];
        if vertex.is_gone || vertex.rank() != rank {
            continue;
        }
        let busiest = vertex.neighbours.iter().copied().max_by_key(|&other| graph.vertices[other as usize].rank());
        match busiest.filter(|_| vertex.around + vertex.weight > limit) {
            Some(held) => graph.remove(held, false),
            None => {
                order.push(variable);
                graph.remove(variable, true);
            }
        }
    }
    order
}

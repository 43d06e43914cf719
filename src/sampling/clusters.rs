//! Moves of many variables at once in models with `PottsCosts`: Swendsen and Wang's clusters, and renaming all states.
//!
//! Both *reflect* states: s becomes r - s, modulo the number of states. Doing that twice changes nothing, so a heat
//! bath between a set of variables and its reflection keeps the distribution.

use disjoint::DisjointSet;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use crate::engine::chains::{CHAINS, Group, PottsCosts, SampledModel, chains_in};
use crate::error::Result;
use crate::model::{Graph, chunks};
use crate::random::Random;
use crate::watch::Watch;
use crate::{memory, tasks};

const EDGES_AT_ONCE: usize = 2048;
/// The chains whose clusters are found at once have about this many variables, or else there are two.
const VARIABLES_AT_ONCE: usize = 1 << 22;
const BYTES_PER_VARIABLE: usize = 15;

/// The r of a reflection. For spins, 0 would change nothing.
fn random_mirror(states: usize, random: &mut Random) -> usize {
    if states == 2 { 1 } else { random.below(states) }
}

fn reflected(state: usize, mirror: usize, states: usize) -> usize {
    if state > mirror { mirror + states - state } else { mirror - state }
}

/// Reflects every variable in about half of the chains. The costs must be symmetric, so that no total changes.
pub(super) fn rename_states(states: usize, group: &mut Group, random: &mut Random) {
    let chains = random.word() as u16;
    if states == 2 {
        return group.words.iter_mut().for_each(|word| *word ^= chains);
    }
    let mirror = random_mirror(states, random);
    for planes in group.words.chunks_exact_mut(group.planes) {
        let mut flips = [0; u8::BITS as usize];
        for state in 0..states {
            let moved = chains & chains_in(planes, state);
            let digits = state ^ reflected(state, mirror, states);
            (0..planes.len()).for_each(|digit| flips[digit] |= moved * (digits >> digit & 1) as u16);
        }
        planes.iter_mut().zip(flips).for_each(|(plane, flips)| *plane ^= flips);
    }
}

/// Whether no loop of bonds is plainly frustrated. Where one is, clusters fill the model, and moving them gains nothing.
pub(super) fn suit(model: &SampledModel) -> bool {
    let Some(PottsCosts { bonds, states, .. }) = &model.potts else { return false };
    let is_bipartite = *states == 2 && model.graph.lattice.is_some_and(|lattice| lattice.colours() == 2);
    let all_have = |sign: f32| bonds.iter().all(|bond| sign * bond >= 0.0) && bonds.iter().any(|&bond| bond != 0.0);
    all_have(1.0) || (is_bipartite && all_have(-1.0))
}

/// A cluster move at one temperature.
struct ClusterMove<'a> {
    graph: &'a Graph,
    potts: &'a PottsCosts,
    beta: f32,
    /// For each bond, the chance in 2³² that it joins its ends if they are as it prefers.
    chances: Vec<u32>,
    /// Whether the bonds prefer unequal states.
    repel: bool,
    has_fields: bool,
}

fn chance_in_words(probability: f32) -> u32 {
    (f64::from(probability) * f64::from(u32::MAX)) as u32
}

impl ClusterMove<'_> {
    fn clusters(&self, states: &[u8], random: &mut ChaCha8Rng, watch: &Watch) -> Result<DisjointSet> {
        let mut clusters = DisjointSet::with_len(states.len());
        let mut words = [0u32; EDGES_AT_ONCE];
        let mut joined = [[0; 2]; EDGES_AT_ONCE];
        for edges in chunks(0..self.graph.factors(), EDGES_AT_ONCE) {
            random.fill_bytes(bytemuck::cast_slice_mut(&mut words[..edges.len()]));
            // The joining edges are listed first, since a branch on each would be mispredicted.
            let mut count = 0;
            for ((edge, &ends), word) in edges.clone().zip(self.graph.members_of(edges).as_chunks::<2>().0).zip(words) {
                let is_content = (states[ends[0] as usize] == states[ends[1] as usize]) != self.repel;
                joined[count % EDGES_AT_ONCE] = ends;
                count += usize::from(is_content & (word < self.chances[edge.min(self.chances.len() - 1)]));
            }
            joined[..count].iter().for_each(|&[first, second]| _ = clusters.join(first as usize, second as usize));
            watch.spend(4 * EDGES_AT_ONCE)?;
        }
        Ok(clusters)
    }

    /// What a variable's own cost rises by from one state to another.
    fn rise(&self, variable: usize, [from, to]: [usize; 2]) -> f32 {
        match self.potts.states {
            2 => self.potts.unary[variable] * (to as f32 - from as f32),
            states => self.potts.unary[variable * states + to] - self.potts.unary[variable * states + from],
        }
    }

    /// One chain's states after the move.
    fn apply(&self, mut states: Vec<u8>, mirror: usize, seed: u64, watch: &Watch) -> Result<Vec<u8>> {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let clusters = self.clusters(&states, &mut random, watch)?;
        let image = |state: u8| reflected(state.into(), mirror, self.potts.states);
        // Only the entry of a cluster's root counts.
        let mut moves = vec![0u8; states.len()];
        random.fill_bytes(&mut moves);
        if self.has_fields {
            let mut rises = vec![0.0; states.len()];
            for (variable, &state) in states.iter().enumerate() {
                rises[clusters.root_of(variable)] += self.rise(variable, [state.into(), image(state)]);
            }
            for root in (0..states.len()).filter(|&variable| clusters.root_of(variable) == variable) {
                moves[root] =
                    u8::from(random.next_u32() < chance_in_words(1.0 / (1.0 + (self.beta * rises[root]).exp())));
            }
        }
        for (variable, state) in states.iter_mut().enumerate() {
            *state = std::hint::select_unpredictable(
                moves[clusters.root_of(variable)] % 2 == 1,
                image(*state) as u8,
                *state,
            );
        }
        Ok(states)
    }
}

/// Makes one cluster move in each chain of a group. The model must `suit`.
pub(super) fn update(
    model: &SampledModel,
    beta: f64,
    group: &mut Group,
    random: &mut Random,
    watch: &Watch,
) -> Result<()> {
    let Some(potts) = &model.potts else { return Ok(()) };
    let at_once = (VARIABLES_AT_ONCE / group.variables()).clamp(2, CHAINS);
    if at_once < CHAINS {
        memory::require(
            (at_once * BYTES_PER_VARIABLE * group.variables() + 4 * potts.bonds.len()) as f64,
            "cluster moves",
        )?;
    }
    let beta = beta as f32;
    let chances = potts.bonds.iter().map(|bond| chance_in_words(-(-beta * bond.abs()).exp_m1())).collect();
    let repel = potts.bonds.iter().any(|&bond| bond < 0.0);
    let cluster_move =
        ClusterMove { graph: &model.graph, potts, beta, chances, repel, has_fields: !potts.is_symmetric() };
    for chains in chunks(0..CHAINS, at_once) {
        let choices = chains.clone().map(|chain| (chain, random_mirror(potts.states, random), random.word())).collect();
        let moved = tasks::run(choices, |(chain, mirror, seed)| {
            cluster_move.apply(group.states(chain).map(|state| state as u8).collect(), mirror, seed, watch)
        });
        for (chain, states) in chains.zip(moved) {
            group.set_states(chain, states?.into_iter().map(usize::from));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Method, Model, Options};

    /// With no sweeps between them, a wrong cluster move could not hide behind the heat bath.
    #[test]
    fn cluster_moves_alone_reach_the_exact_beliefs_of_an_edge() {
        const MOVES: usize = 3000;
        let names = [
            "ising:3x3,coupling=0.4,periodic",
            "ising:4x2,coupling=-0.5,field=0.3",
            "potts:3x2,states=3,coupling=0.9,field=0.4",
            "potts:3x2,states=4,coupling=1.1",
        ];
        for name in names {
            let (watch, model) = (Watch::default(), Model::load(name).unwrap());
            let exact = crate::solve(&model, &Options::new().method(Method::Exact).factor_beliefs(true)).unwrap();
            let prepared = crate::sampling::prepare(&model.factor_graph, &watch).unwrap();
            assert!(suit(&prepared), "{name}");
            let (mut group, mut random) = (Group::new(&prepared.graph), Random::new(1));
            let (ends, states) = (model.scope(1), model.states(0));
            let mut frequencies = vec![0.0; states * states];
            for _ in 0..MOVES {
                update(&prepared, 1.0, &mut group, &mut random, &watch).unwrap();
                for chain in 0..CHAINS {
                    let entry = group.state(ends[0], chain) * states + group.state(ends[1], chain);
                    frequencies[entry] += 1.0 / (MOVES * CHAINS) as f64;
                }
            }
            approx::assert_abs_diff_eq!(frequencies[..], exact.factor_belief(1).unwrap()[..], epsilon = 0.012);
        }
    }
}

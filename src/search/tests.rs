//! Each tactic by itself against brute force. In a search, elimination would settle models this small.

use super::fusion::Fusion;
use super::tactics::{self, Aim, Turn};
use super::*;
use crate::model::ModelBuilder;

const ROUNDING: f64 = 1e-9;

/// Spins, pairs with more states, or larger factors, of whose entries a share is forbidden.
fn random_factor_graph(seed: u64) -> FactorGraph {
    let mut random = Random::new(seed);
    let (variables, most_states, most_members) = [(11, 2, 2), (7, 4, 2), (8, 3, 3)][seed as usize % 3];
    let forbidden = [0.0, 0.0, 0.1, 0.3][seed as usize % 4];
    let states: Vec<usize> = (0..variables).map(|_| 2 + random.below(most_states - 1)).collect();
    let mut builder = ModelBuilder::new();
    states.iter().for_each(|&count| _ = builder.add_variable(count).unwrap());
    for factor in 0..3 * variables {
        let members = if factor < variables { 1 } else { 2 + random.below(most_members - 1) };
        let mut scope = vec![factor % variables];
        (1..members).for_each(|last| scope.push((scope[last - 1] + 1 + random.below(3)) % variables));
        let cost = |_| if members > 1 && random.uniform() < forbidden { f64::INFINITY } else { 4.0 * random.uniform() };
        let costs: Vec<f64> = (0..scope.iter().map(|&variable| states[variable]).product()).map(cost).collect();
        builder.add_factor(&scope, &costs).unwrap();
    }
    builder.build().factor_graph
}

/// For each state of each variable, the least cost of the joint states that have it.
fn least_costs(factor_graph: &FactorGraph) -> Vec<f64> {
    let values = &factor_graph.graph.values;
    let mut least = vec![f64::INFINITY; values.total()];
    for mut number in 0..values.ranges().map(|own| own.len()).product::<usize>() {
        let mut states = Vec::new();
        for own in values.ranges() {
            states.push(number % own.len());
            number /= own.len();
        }
        let cost = factor_graph.cost_of(&states);
        values
            .ranges()
            .zip(states)
            .for_each(|(own, state)| least[own.start + state] = least[own.start + state].min(cost));
    }
    least
}

#[test]
fn each_tactic_keeps_to_the_truth_and_meets_its_aim() {
    let watch = &Watch::default();
    let mut refutations = 0;
    for seed in 0..48 {
        let factor_graph = &random_factor_graph(seed);
        let floors = least_costs(factor_graph);
        let least = crate::math::least(&floors);
        let backend = if seed % 5 == 0 { Backend::Reference } else { Backend::Cpu };
        for (number, mut tactic) in tactics::all(factor_graph, &backend, watch).into_iter().enumerate() {
            let incumbent = &mut Incumbent::new(
                factor_graph,
                factor_graph.cheapest_states(),
                f64::MIN,
                Precision::of(factor_graph),
            );
            let fusion = &mut Fusion::new(factor_graph, watch);
            let random = &mut Random::new(seed);
            let mut turns = 0;
            let mut is_refuted = false;
            while let Some(work) = tactic.next_turn(1e-3, 10.0, incumbent).filter(|_| turns < 8 && !is_refuted) {
                is_refuted = tactic.take_turn(Turn { work, left: 10.0, incumbent, fusion, random }).is_err();
                turns += 1;
            }
            println!("seed {seed}, tactic {number}: {:?} <= {least} <= {}", incumbent.bound, incumbent.cost);
            assert!(incumbent.bound <= least + ROUNDING && (!is_refuted || least == f64::INFINITY));
            assert!(incumbent.floors.iter().zip(&floors).all(|(floor, truth)| *floor <= truth + ROUNDING));
            assert!(match tactic.aim() {
                Aim::Cost => turns == 0 || incumbent.cost <= least + ROUNDING,
                Aim::Bound => is_refuted || incumbent.bound > certificate::crude_bound(factor_graph).total,
                Aim::Answer => is_refuted || incumbent.is_allowed(),
            });
            refutations += usize::from(is_refuted);
        }
    }
    assert!(refutations > 0);
}

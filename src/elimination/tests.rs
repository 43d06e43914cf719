//! The engine, its windows and its bounds against the plain code, which the suite holds against brute force.

use approx::assert_abs_diff_eq;
use rand_mt::Mt64;

use super::*;
use crate::presolve::{FactorBeliefs, Presolved, Rules};
use crate::refine::windows::{Rounds, Size};
use crate::refine::{Surroundings, bounds};
use crate::{Model, ModelBuilder, math};

fn unit(random: &mut Mt64) -> f64 {
    (random.next_u64() >> 11) as f64 / (1u64 << 53) as f64
}

fn in_tables(model: Model) -> TableGraph {
    model.factor_graph.as_tables().unwrap().clone()
}

/// A model of up to 24 variables, with factors of two to four: weak or huge, dense or sparse, with zeros or none.
fn random_model(seed: u64) -> TableGraph {
    let mut random = Mt64::new(seed);
    let mut below = |count: usize| random.next_u64() as usize % count;
    let states: Vec<usize> = (0..4 + below(21)).map(|_| [2, 2, 2, 2, 3, 4][below(6)]).collect();
    let strength = [0.5, 3.0, 30.0, 1000.0][below(4)];
    let zeros = [0.0, 0.0, 0.1, 0.25][below(4)];
    let mut scopes: Vec<Vec<usize>> = (0..states.len()).map(|variable| vec![variable]).collect();
    for _ in 0..states.len() + below(states.len()) {
        let mut all: Vec<usize> = (0..states.len()).collect();
        scopes.push((0..[2, 2, 2, 3, 4][below(5)]).map(|_| all.swap_remove(below(all.len()))).collect());
    }
    let mut builder = ModelBuilder::new();
    states.iter().for_each(|&count| _ = builder.add_variable(count).unwrap());
    for scope in scopes {
        let size: usize = scope.iter().map(|&variable| states[variable]).product();
        let zeros = if zeros > 0.0 && size > 30 {
            0.85
        } else if scope.len() > 1 {
            zeros
        } else {
            0.0
        };
        let entry = |position| (unit(&mut random) >= zeros).then(|| (position, strength * (unit(&mut random) - 0.3)));
        builder.add_sparse_factor(&scope, &(0..size as u64).filter_map(entry).collect::<Vec<_>>()).unwrap();
    }
    in_tables(builder.build())
}

/// The cores of random models that have an allowed joint state, with their answers.
fn solved_cores(count: u64) -> impl Iterator<Item = (TableGraph, Answer)> {
    (0..count).filter_map(|seed| {
        let core = Presolved::new(&random_model(seed), Rules::USUAL, &Watch::default()).ok()?.unrolled().ok()?.core;
        let truth = reference::solve(&core, &Watch::default()).ok()?;
        (core.graph.variables() > 0).then_some((core, truth))
    })
}

#[track_caller]
fn assert_same_beliefs(found: &Beliefs, expected: &Beliefs) {
    assert_abs_diff_eq!(found.variables[..], expected.variables[..], epsilon = 1e-9);
    let [found, expected] = [found, expected].map(|beliefs| &beliefs.factors.as_ref().unwrap().values[..]);
    assert_abs_diff_eq!(found, expected, epsilon = 1e-9);
}

#[track_caller]
fn assert_matches_the_reference(factor_graph: &TableGraph, plan: &Plan) {
    let watch = &Watch::default();
    match (plan.solve(factor_graph, watch), reference::solve(factor_graph, watch)) {
        (Ok(found), Ok(expected)) => {
            assert_abs_diff_eq!(found.log_z, expected.log_z, epsilon = 1e-8);
            assert_same_beliefs(&found.beliefs, &expected.beliefs);
            let best = [plan.best_state(factor_graph, watch), reference::best_state(factor_graph, watch)];
            let [found, expected] = best.map(|states| factor_graph.cost_of(&states.unwrap()));
            assert_abs_diff_eq!(found, expected, epsilon = 1e-8);
        }
        (found, expected) => assert!(found.is_err() && expected.is_err()),
    }
}

/// Messages that have nothing to do with the model, since bounds and whole windows must not depend on them.
fn with_any_messages(factor_graph: &TableGraph, work: impl FnOnce(&Surroundings)) {
    let inputs = |factors| factor_graph.graph.factor_values.span(factors).map(|at| 3.0 * (at as f64).sin()).collect();
    work(&Surroundings::new(
        factor_graph,
        factor_graph.largest_cost(),
        factor_graph.unary.to_vec().into(),
        Box::new(inputs),
    ));
}

#[test]
fn random_models_match_the_reference() {
    for factor_graph in (0..150).map(random_model) {
        assert_matches_the_reference(
            &factor_graph,
            &Plan::find(&factor_graph.graph, Effort::FULL, &Watch::default()).unwrap(),
        );
    }
}

#[test]
fn short_memory_is_met_by_recomputing_and_by_conditioning() {
    let plan = |factor_graph: &TableGraph, bytes: f64| {
        Plan::find_within(&factor_graph.graph, Effort { most: 0.0, goal: 0.0 }, Some(bytes), &Watch::default())
    };
    let strip = in_tables(Model::load("spin-glass:10x100,sigma=1").unwrap());
    let recomputing = plan(&strip, 4e6).unwrap();
    assert!(recomputing.schedule.segments.len() > 1 && 8 * recomputing.schedule.entries < 4_000_000);
    assert_matches_the_reference(&strip, &recomputing);

    let square = in_tables(Model::load("spin-glass:5x5,sigma=1,states=7").unwrap());
    let conditioning = plan(&square, 2e5).unwrap();
    assert!(!conditioning.conditioned.is_empty() && 8 * conditioning.schedule.entries < 200_000);
    assert_matches_the_reference(&square, &conditioning);
    assert_eq!(plan(&square, 1e3).err().map(|error| error.kind()), Some(crate::ErrorKind::Memory));
}

#[test]
fn the_search_finds_a_quicker_tree_than_the_first_order() {
    let graph = Model::load("spin-glass:18x18,sigma=1").unwrap().factor_graph.graph;
    let seconds = |effort| Plan::find(&graph, effort, &Watch::default()).unwrap().seconds;
    assert!(seconds(Effort::FULL) < seconds(Effort { most: 0.0, goal: 0.0 }) / 3.0);
}

/// A ring of equal spins, whose two ends outweigh one state by far more than f64 holds, and whose middle outweighs the
/// other.
#[test]
fn logarithms_are_used_only_if_the_range_demands_it() {
    for (pull, expected) in [(0.1, Domain::Linear), (10.0, Domain::Log)] {
        let sites = 400;
        let unary = (0..sites).flat_map(|site| if (95..305).contains(&site) { [pull, 0.0] } else { [0.0, pull] });
        let edges: Vec<[usize; 2]> = (0..sites).map(|site| [site, (site + 1) % sites]).collect();
        let equal = vec![0.0, f64::INFINITY, f64::INFINITY, 0.0];
        let factor_graph = in_tables(Model::pairwise(2, unary.collect(), &edges, equal.clone()).unwrap());
        let watch = &Watch::default();
        let plan = Plan::find(&factor_graph.graph, Effort::FULL, watch).unwrap();
        let costs = [factor_graph.unary.to_vec(), equal.repeat(sites), vec![0.0]].concat();
        let mut space = Workspace::default();
        let mut passes = Passes::new(&plan.schedule, Domain::Linear, &mut space, watch);
        let log_z = passes.beliefs(&costs, &mut costs.clone()).unwrap();
        assert_eq!(passes.domain, expected);
        assert_abs_diff_eq!(log_z, math::log_add_exp(-190.0 * pull, -210.0 * pull), epsilon = 1e-9);
    }
}

#[test]
fn bounds_never_exclude_the_truth() {
    let watch = &Watch::default();
    let mut with_zeros = 0;
    for (factor_graph, truth) in solved_cores(150) {
        let rounding = 1e-9;
        assert!(bounds::crude_upper(&factor_graph) > truth.log_z - rounding);
        with_any_messages(&factor_graph, |surroundings| {
            assert!(bounds::upper(surroundings, watch).unwrap() > truth.log_z - rounding);
        });
        let best = reference::best_state(&factor_graph, watch).unwrap();
        let lower = bounds::lower(&factor_graph, &best, watch);
        assert!(-factor_graph.cost_of(&best) - rounding < lower && lower < truth.log_z + rounding);

        let order = Plan::order(&factor_graph.graph, Effort::FULL, watch).unwrap();
        for limit in [1.0, 16.0, 256.0] {
            let mut buckets =
                MiniBuckets::new(&factor_graph, &order, limit, crate::presolve::Elimination::Sum, watch).unwrap();
            assert!((0..4).all(|_| buckets.step(watch).unwrap() > truth.log_z - rounding));
        }
        with_zeros += usize::from(factor_graph.tables.forbid_any());
    }
    assert!(with_zeros > 20);
}

#[test]
fn the_bounds_are_tight_where_they_should_be() {
    let watch = &Watch::default();
    let free = in_tables(Model::load("ising:6x6,coupling=0,field=0.7").unwrap());
    let log_z = 36.0 * (2.0 * 0.7f64.cosh()).ln();
    assert_abs_diff_eq!(bounds::lower(&free, &[1; 36], watch), log_z, epsilon = 1e-9);
    with_any_messages(&free, |surroundings| {
        assert_abs_diff_eq!(bounds::upper(surroundings, watch).unwrap(), log_z, epsilon = 1e-9);
    });

    let glass = in_tables(Model::load("spin-glass:8x8,sigma=1").unwrap());
    let truth = reference::solve(&glass, watch).unwrap();
    let order = Plan::order(&glass.graph, Effort::FULL, watch).unwrap();
    let mut split = MiniBuckets::new(&glass, &order, 16.0, crate::presolve::Elimination::Sum, watch).unwrap();
    let gaps: Vec<f64> = (0..8).map(|_| split.step(watch).unwrap() - truth.log_z).collect();
    assert!(gaps[7] < 0.7 * gaps[0], "{gaps:?}");
    let mut whole = MiniBuckets::new(&glass, &order, 1e9, crate::presolve::Elimination::Sum, watch).unwrap();
    assert_abs_diff_eq!(whole.step(watch).unwrap(), truth.log_z, epsilon = 1e-9);
    assert_same_beliefs(&whole.beliefs(), &truth.beliefs);
}

#[test]
fn a_window_that_holds_everything_is_exact() {
    for (factor_graph, truth) in solved_cores(60) {
        with_any_messages(&factor_graph, |surroundings| {
            let mut beliefs = Beliefs {
                variables: vec![0.0; factor_graph.unary.len()],
                factors: Some(FactorBeliefs::zeros(&factor_graph)),
            };
            let size = Size { seconds: 100.0, core: 0.2 };
            let round = Rounds::default().run(surroundings, size, &mut beliefs, &Watch::default()).unwrap();
            assert!(round.is_final);
            assert_abs_diff_eq!(round.log_z, truth.log_z, epsilon = 1e-7);
            assert_same_beliefs(&beliefs, &truth.beliefs);
        });
    }
}

#[test]
fn a_lattices_edges_are_found_without_a_list() {
    for name in ["ising:4x3x5,coupling=1", "ising:3x4x5,coupling=1,periodic", "ising:6x2,coupling=1"] {
        let graph = Model::load(name).unwrap().factor_graph.graph;
        for site in 0..graph.variables() {
            let mut edges: Vec<usize> = graph.lattice.unwrap().edges_at(site).collect();
            edges.sort_unstable();
            assert!(graph.links(site).iter().map(|link| link.factor()).eq(edges), "{name}");
        }
    }
}

//! Seeded random problems, in sizes that fill no workgroup or SIMD block evenly.

use crate::engine::Problem;
use crate::instances::Stream;
use crate::presolve::{Presolved, Rules};
use crate::watch::Watch;
use crate::{Band, Model, ModelBuilder, Pauli, PauliBuilder};

pub fn problem_of(model: Model) -> Problem {
    Problem::new(Presolved::new(&model.factor_graph, Rules::USUAL, &Watch::default()).unwrap().core)
}

pub fn built_in(name: &str) -> Problem {
    problem_of(Model::load(name).unwrap())
}

#[derive(Clone, Copy)]
pub enum Costs {
    /// Normal, with this deviation.
    Normal(f64),
    /// Random tables with about a third of the entries forbidden.
    WithZeros,
    /// One cost for equal states, and 0 for others.
    Potts(f64),
}

/// A ring with chords. Variables take the state counts in turn, and factors the arities and costs.
pub fn random_graph(variables: usize, states: &[usize], arities: &[usize], costs: &[Costs]) -> Problem {
    let mut stream = Stream::new(variables as u32);
    let mut builder = ModelBuilder::new();
    let states_of = |variable: usize| states[variable % states.len()];
    for variable in 0..variables {
        builder.add_variable(states_of(variable)).unwrap();
        builder
            .add_factor(&[variable], &(0..states_of(variable)).map(|_| stream.normal()).collect::<Vec<_>>())
            .unwrap();
    }
    for factor in 0..variables * 7 / 4 {
        let step = if factor < variables { 1 } else { 2 + (stream.uniform() * (variables / 5) as f64) as usize };
        let scope: Vec<usize> =
            (0..arities[factor % arities.len()]).map(|place| (factor + place * step) % variables).collect();
        let size: usize = scope.iter().map(|&variable| states_of(variable)).product();
        let cost = |entry: usize| match costs[factor % costs.len()] {
            Costs::Normal(deviation) => deviation * stream.normal(),
            Costs::WithZeros if entry > 0 && stream.uniform() < 0.35 => f64::INFINITY,
            Costs::WithZeros => stream.normal(),
            Costs::Potts(equal) => f64::from(entry.is_multiple_of(size.isqrt() + 1)) * equal,
        };
        builder.add_factor(&scope, &(0..size).map(cost).collect::<Vec<_>>()).unwrap();
    }
    problem_of(builder.build())
}

/// Complex terms on a ring with chords, a leaf and an isolated site.
pub fn random_qubits(sites: usize) -> Problem {
    let mut stream = Stream::new(7);
    let mut builder = PauliBuilder::new(sites + 2).unwrap();
    let edges =
        (0..sites).flat_map(|site| [(site, (site + 1) % sites), (site, (site + 5) % sites)]).chain([(3, sites)]);
    for ((first, second), paulis) in
        edges.flat_map(|edge| Pauli::ALL.into_iter().flat_map(move |a| Pauli::ALL.map(|b| (edge, (a, b)))))
    {
        builder.add_coupling(0.3 * stream.normal(), (first, paulis.0), (second, paulis.1)).unwrap();
    }
    for (site, pauli) in (0..sites + 2).flat_map(|site| Pauli::ALL.map(|pauli| (site, pauli))) {
        builder.add_field(stream.normal(), site, pauli).unwrap();
    }
    problem_of(builder.build())
}

/// A ring of tables, and gates of every kind over about `arity` of its variables, whose count must be prime.
fn random_gates(variables: usize, arity: usize) -> Problem {
    let mut stream = Stream::new(8);
    let mut builder = ModelBuilder::new();
    (0..variables).for_each(|_| _ = builder.add_variable(2).unwrap());
    for variable in 0..variables {
        builder.add_factor(&[variable], &[0.0, (arity as f64).ln() + stream.normal()]).unwrap();
        builder.add_factor(&[variable, (variable + 1) % variables], &[0; 4].map(|_| 0.3 * stream.normal())).unwrap();
    }
    for number in 0..14 {
        let scope: Vec<usize> =
            (0..arity + number % 3).map(|place| (11 * number + (number + 2) * place) % variables).collect();
        let (&output, inputs) = scope.split_first().unwrap();
        let literals: Vec<_> = scope.iter().map(|&variable| (variable, variable % 50 > 0)).collect();
        let causes: Vec<_> = inputs.iter().map(|&variable| (variable, stream.uniform())).collect();
        match number % 7 {
            0 => builder.add_parity(&scope, number > 0),
            1 => builder.add_clause(&literals, 1.5),
            2 => builder.add_or(inputs, output),
            3 => builder.add_and(inputs, output),
            4 => builder.add_at_most_one(&scope),
            5 => builder.add_exactly_one(&scope),
            _ => builder.add_noisy_or(&causes, 0.1, output),
        }
        .unwrap();
    }
    problem_of(builder.build())
}

/// An image whose weights run from `least_weight` to 1 more.
pub fn banded(states: usize, band: Band, least_weight: f64) -> Problem {
    let mut stream = Stream::new(10);
    let unary = (0..63 * states).map(|_| 2.0 * stream.normal()).collect();
    let model = Model::banded_lattice(&[9, 7], false, states, unary, band).unwrap();
    problem_of(model.with_weights((0..model.factors()).map(|_| least_weight + stream.uniform()).collect()).unwrap())
}

/// An image with no weights, whose odd side takes a third colour.
fn potts_image() -> Problem {
    let mut stream = Stream::new(13);
    let unary = (0..60 * 36).map(|_| stream.normal()).collect();
    problem_of(Model::banded_lattice(&[5, 12], true, 36, unary, Band::potts(1.5)).unwrap())
}

/// An image with eight neighbours, which is no lattice to the kernels.
fn band_with_diagonals() -> Problem {
    let mut stream = Stream::new(12);
    let site = |x: usize, y: usize| x % 6 + 6 * (y % 5);
    let edges_of = |at: usize| [(1, 0), (0, 1), (1, 1), (5, 1)].map(|(x, y)| [at, site(at % 6 + x, at / 6 + y)]);
    let edges: Vec<[usize; 2]> = (0..30).flat_map(edges_of).skip(3).collect();
    let unary = (0..30 * 10).map(|_| stream.normal()).collect();
    problem_of(Model::banded(10, unary, &edges, Band::truncated_linear(0.3, 4.0)).unwrap())
}

/// A ring with chords, whose edges all have one table that is not symmetric, with weights from `least_weight` up.
fn shared_table(states: usize, least_weight: Option<f64>) -> Problem {
    const SITES: usize = 190;
    let mut stream = Stream::new(11);
    let mut draw = |count: usize| (0..count).map(|_| stream.normal()).collect();
    let edges: Vec<[usize; 2]> =
        (0..SITES).flat_map(|site| [[site, (site + 1) % SITES], [(site + 37) % SITES, site]]).collect();
    let model = Model::pairwise(states, draw(SITES * states), &edges, draw(states * states)).unwrap();
    let weights = least_weight.map(|least| edges.iter().map(|_| least + stream.uniform()).collect());
    problem_of(weights.map_or(Ok(model.clone()), |weights| model.with_weights(weights)).unwrap())
}

/// Between them, these reach every wiring, kind of table and size of team.
pub fn assorted() -> Vec<(&'static str, Problem)> {
    use Costs::{Normal, Potts, WithZeros};
    let lattices = [
        "spin-glass:7x5x9,sigma=1",
        "spin-glass:5x3x7,sigma=1,periodic",
        "ising:6x10,coupling=-0.4,field=0.3,periodic",
        "edwards-anderson:6x4x8,coupling=0.5,field=1,periodic",
        "spin-glass:9x5x6,sigma=1,states=3",
        "spin-glass:6x4x8,sigma=1,states=5,periodic",
        "spin-glass:7x5x3,sigma=1,states=4,periodic",
        "spin-glass:15x12,sigma=1,states=10",
        "potts:38x6,states=3,coupling=-0.6,field=0.2,periodic",
        "heisenberg:3x7,coupling=1,hz=0.4",
    ];
    let graphs = [
        ("r = 2", random_graph(131, &[2], &[2], &[Normal(1.0)])),
        ("r = 3", random_graph(67, &[3], &[2], &[Normal(1.0)])),
        ("r = 8", random_graph(29, &[8], &[2], &[Normal(1.0), Potts(-1.5)])),
        ("r = 17", random_graph(23, &[17], &[2], &[Normal(1.0), Normal(12.0), Potts(-1.5), Potts(2.0), WithZeros])),
        ("r = 70", random_graph(11, &[70], &[2], &[Normal(1.0), Normal(12.0), Potts(-3.0), WithZeros])),
        ("mixed pairs", random_graph(37, &[2, 5, 3], &[2], &[Normal(1.0), WithZeros])),
        ("larger factors", random_graph(53, &[2, 3, 4], &[2, 3, 4], &[Normal(1.0), WithZeros])),
        ("triples", random_graph(83, &[3], &[2, 3], &[Normal(1.0), WithZeros])),
        ("mixed states with no zeros", random_graph(97, &[2, 4, 3], &[2, 3], &[Normal(1.0)])),
        ("pairs with zeros", random_graph(71, &[3], &[2], &[Normal(1.0), WithZeros])),
        ("narrow gates", random_gates(59, 3)),
        ("a shared table", shared_table(4, None)),
        ("a weighted table", shared_table(3, Some(-0.3))),
        ("a shared table of many states", shared_table(11, None)),
        ("qubits", random_qubits(37)),
        ("gates", random_gates(59, 5)),
        ("a periodic Potts image", potts_image()),
        ("a band", banded(19, Band::truncated_linear(0.5, 3.0), 0.2)),
        ("a band with weights of either sign", banded(5, Band::potts(1.0), -0.5)),
    ];
    lattices.map(|name| (name, built_in(name))).into_iter().chain(graphs).collect()
}

/// A ring, and a hub that is joined to all of it.
fn wheel(rim: usize, states: usize, coupling: f64) -> Problem {
    let mut stream = Stream::new(3);
    let mut draw = |count: usize, deviation: f64| (0..count).map(|_| deviation * stream.normal()).collect();
    let edges: Vec<[usize; 2]> = (1..=rim).flat_map(|site| [[0, site], [site, site % rim + 1]]).collect();
    problem_of(
        Model::pairwise(states, draw((rim + 1) * states, 0.3), &edges, draw(edges.len() * states * states, coupling))
            .unwrap(),
    )
}

/// Spins that are all joined, and so have more colours than a sweep uses.
fn complete(spins: usize) -> Problem {
    let mut stream = Stream::new(6);
    let mut draw = |count: usize, deviation: f64| (0..count).map(|_| deviation * stream.normal()).collect();
    let edges: Vec<[usize; 2]> = (0..spins).flat_map(|second| (0..second).map(move |first| [first, second])).collect();
    problem_of(Model::spins(draw(spins, 0.5), &edges, draw(edges.len(), 0.15)).unwrap())
}

/// A ring of variables with these state counts, and one factor over the first `arity` of them.
fn ring_with_a_large_factor(states: &[usize], arity: usize, fraction_allowed: f64) -> Problem {
    let mut stream = Stream::new(5);
    let mut builder = ModelBuilder::new();
    let variables: Vec<usize> = states.iter().map(|&count| builder.add_variable(count).unwrap()).collect();
    let pairs = variables.iter().map(|&variable| (vec![variable, (variable + 1) % states.len()], 1.0));
    for (scope, fraction_allowed) in pairs.chain([(variables[..arity].to_vec(), fraction_allowed)]) {
        let size: usize = scope.iter().map(|&variable| states[variable]).product();
        let cost = |_| if stream.uniform() < fraction_allowed { stream.normal() } else { f64::INFINITY };
        builder.add_factor(&scope, &(0..size).map(cost).collect::<Vec<_>>()).unwrap();
    }
    problem_of(builder.build())
}

/// Potts tables of repulsion 30, where a small sum stands beside a large one.
pub fn repulsive_potts(states: usize) -> Problem {
    let mut stream = Stream::new(9);
    let unary = (0..195 * states).map(|_| 12.0 * stream.normal()).collect();
    let table = (0..states * states).map(|entry| if entry % (states + 1) == 0 { 30.0 } else { 0.0 }).collect();
    problem_of(Model::lattice(&[15, 13], false, states, unary, table).unwrap())
}

/// Strong tables, and more work at one variable or factor than a software adapter gives one thread.
pub fn extreme() -> Vec<(&'static str, Problem)> {
    vec![
        ("repulsive Potts with few states", repulsive_potts(8)),
        ("repulsive Potts", repulsive_potts(9)),
        ("strong spins", built_in("spin-glass:7x5,sigma=15")),
        ("strong factors", random_graph(29, &[2, 4], &[2, 3], &[Costs::Normal(15.0)])),
        ("the largest small factors", random_graph(41, &[3], &[4], &[Costs::Normal(2.0), Costs::WithZeros])),
        ("wide gates", random_gates(701, 300)),
        ("a wide band with weights of either sign", banded(13, Band::truncated_linear(0.5, 3.0), -0.5)),
        ("a band with diagonals", band_with_diagonals()),
        ("a strong band", banded(40, Band::truncated_linear(1.0, 18.0), 0.5)),
        ("a dense graph", complete(70)),
        ("a hub of 70,000", wheel(70_000, 2, 0.002)),
        ("a hub of many states", wheel(1100, 24, 0.01)),
        ("a factor over 17", ring_with_a_large_factor(&[2; 17], 17, 1.0)),
        ("a large sparse factor", ring_with_a_large_factor(&[3; 11], 10, 0.05)),
        ("a large factor among many states", ring_with_a_large_factor(&[30, 41, 29, 25], 3, 0.9)),
        ("a large pair among small ones", ring_with_a_large_factor(&[&[300, 250][..], &[2; 40]].concat(), 2, 1.0)),
    ]
}

/// A long ring with a hub for each of two stretches, so that a part can hold one.
pub fn two_hubs() -> Problem {
    const SITES: usize = 1200;
    const STATES: usize = 20;
    let mut stream = Stream::new(4);
    let mut draw = |count: usize| (0..count).map(|_| 0.1 * stream.normal()).collect();
    let spokes = [0, SITES / 2].into_iter().flat_map(|hub| (2..140).map(move |step| [hub, hub + step]));
    let edges: Vec<[usize; 2]> = (0..SITES).map(|site| [site, (site + 1) % SITES]).chain(spokes).collect();
    problem_of(Model::pairwise(STATES, draw(SITES * STATES), &edges, draw(STATES * STATES)).unwrap())
}

//! Seeded random problems, in sizes that fill no workgroup or SIMD block evenly.

use crate::engine::Problem;
use crate::instances::Stream;
use crate::presolve::{Presolved, Rules};
use crate::watch::Watch;
use crate::{Model, ModelBuilder, Pauli, PauliBuilder};

pub fn problem_of(model: Model) -> Problem {
    Problem::new(Presolved::new(&model.network, Rules::USUAL, &Watch::default()).unwrap().core)
}

pub fn built_in(name: &str) -> Problem {
    problem_of(Model::load(name).unwrap())
}

#[derive(Clone, Copy)]
pub enum Costs {
    /// Normal, with this deviation.
    Normal(f64),
    /// The same, with about a third of the entries forbidden.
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

/// Between them, these reach every wiring, kind of table and size of team.
pub fn assorted() -> Vec<(&'static str, Problem)> {
    use Costs::{Normal, Potts, WithZeros};
    let lattices = [
        "spin-glass:7x5x9,sigma=1",
        "spin-glass:5x3x7,sigma=1,periodic",
        "ising:6x10,coupling=-0.4,field=0.3,periodic",
        "heisenberg:3x7,coupling=1,hz=0.4",
    ];
    let graphs = [
        ("r = 2", random_graph(131, &[2], &[2], &[Normal(1.0)])),
        ("r = 3", random_graph(67, &[3], &[2], &[Normal(1.0)])),
        ("r = 17", random_graph(23, &[17], &[2], &[Normal(1.0), Normal(12.0), Potts(-1.5), Potts(2.0), WithZeros])),
        ("r = 70", random_graph(11, &[70], &[2], &[Normal(1.0), Normal(12.0), Potts(-3.0), WithZeros])),
        ("mixed pairs", random_graph(37, &[2, 5, 3], &[2], &[Normal(1.0), WithZeros])),
        ("larger factors", random_graph(53, &[2, 3, 4], &[2, 3, 4], &[Normal(1.0), WithZeros])),
        ("qubits", random_qubits(37)),
    ];
    lattices.map(|name| (name, built_in(name))).into_iter().chain(graphs).collect()
}

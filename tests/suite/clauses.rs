//! The best state of a model that is all clauses.

use bethe::{Model, ModelBuilder, Options, Status};

use crate::support::{Folder, noise, random_clauses};

#[test]
fn an_easy_random_formula_is_solved_with_little_work() {
    let text = random_clauses(2000, 8000);
    let model = Model::load(Folder::new().write("m.cnf", &text)).unwrap();
    let best = bethe::best_state(&model, &Options::new().max_iterations(1000)).unwrap();
    assert_eq!((best.status(), best.cost()), (Status::Optimal, 0.0));
    let holds = |literal: i64| {
        literal != 0 && best.states().unwrap()[literal.unsigned_abs() as usize - 1] == usize::from(literal > 0)
    };
    assert!(text.lines().skip(1).all(|clause| clause.split(' ').any(|word| holds(word.parse().unwrap()))));
}

#[test]
fn weighted_clauses_have_the_least_cost_of_brute_force() {
    const VARIABLES: usize = 11;
    let mut infeasible = 0;
    for seed in 0..150 {
        let mut draw = noise(seed);
        let mut builder = ModelBuilder::new();
        (0..VARIABLES).for_each(|_| _ = builder.add_variable(2).unwrap());
        let mut clauses = Vec::new();
        for _ in 0..10 + seed / 2 {
            let chosen: Vec<usize> = (0..VARIABLES).filter(|_| draw() > 0.4).collect();
            let literals: Vec<(usize, bool)> = chosen.into_iter().map(|variable| (variable, draw() > 0.0)).collect();
            let weight = if draw() > 0.0 && literals.len() > 1 { f64::INFINITY } else { 2.0 + 2.0 * draw() };
            builder.add_clause(&literals, weight).unwrap();
            clauses.push((literals, weight));
        }
        let cost = |states: usize| -> f64 {
            let holds = |&(variable, value): &(usize, bool)| (states >> variable & 1 == 1) == value;
            clauses.iter().filter(|(literals, _)| !literals.iter().any(holds)).map(|(_, weight)| weight).sum()
        };
        let least = (0..1 << VARIABLES).map(cost).fold(f64::INFINITY, f64::min);
        let best = bethe::best_state(&builder.build(), &Options::new().seed(seed as u32)).unwrap();
        infeasible += usize::from(least.is_infinite());
        assert_eq!(best.status(), if least.is_finite() { Status::Optimal } else { Status::Infeasible }, "{seed}");
        approx::assert_relative_eq!(best.cost(), least, epsilon = 1e-9);
        assert!(best.lower_bound() <= least + 1e-9);
    }
    assert!(infeasible > 0);
}

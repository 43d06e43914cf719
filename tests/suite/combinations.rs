//! One property test that draws freely from all features at once, against brute force.
//!
//! `BETHE_TEST_MODELS=100000` tries more models, and `BETHE_TEST_FIRST_SEED` starts elsewhere.

use std::fmt::Write;
use std::time::Duration;

use approx::assert_abs_diff_eq;
use bethe::{
    Band, Device, Evidence, Method, Model, ModelBuilder, Monitor, Observable, Options, Solution, Solver, Status,
};

use crate::brute_force::Case;
use crate::factors::Kind;
use crate::support::{Folder, has_note};

const FORBIDDEN: f64 = f64::INFINITY;
const AMPLE: Duration = Duration::from_secs(600);

struct Draws(rand_mt::Mt64);

impl Draws {
    fn unit(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }

    fn below(&mut self, count: usize) -> usize {
        (self.unit() * count as f64) as usize
    }

    fn one_of<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    /// Up to `count` different items, in a random order.
    fn some_of(&mut self, mut items: Vec<usize>, count: usize) -> Vec<usize> {
        (0..count.min(items.len())).map(|_| items.swap_remove(self.below(items.len()))).collect()
    }
}

/// A model, and the same in plain tables. Its factors over two or more variables are in the same order.
struct Drawn {
    model: Model,
    dense: Case,
}

impl Drawn {
    fn label(&self, variable: usize) -> usize {
        match self.model.names() {
            Some(names) => self.model.find(&names[variable]).unwrap(),
            None => self.model.labels().map_or(variable, |labels| labels[variable]),
        }
    }
}

/// Tables, bands and gates. Many variables have no costs of their own, as an output that is not observed has none.
fn built(draws: &mut Draws) -> Drawn {
    let size = draws.unit();
    let variables = if size < 0.003 {
        14
    } else if size < 0.12 {
        9 + draws.below(2)
    } else {
        3 + draws.below(5)
    };
    let counts: &[usize] = if variables > 8 || draws.chance(0.5) { &[2] } else { &[1, 2, 2, 2, 3, 3] };
    let states: Vec<usize> = (0..variables).map(|_| draws.one_of(counts)).collect();
    let with_states = |count: usize| Vec::from_iter((0..variables).filter(|&variable| states[variable] == count));
    let zeros = draws.one_of(&[0.0, 0.0, 0.15]);
    let huge = draws.one_of(&[0.0, 0.0, 0.0, 0.0, 800.0, 1e6, 1e12, 1e30]);
    let cost = |draws: &mut Draws| match draws.unit() {
        draw if draw < zeros => FORBIDDEN,
        draw if draw > 0.85 && huge > 0.0 => huge,
        _ => 4.0 * draws.unit() - 2.0,
    };
    let mut builder = ModelBuilder::new();
    let mut dense = Case { states: states.clone(), factors: Vec::new(), observed: Vec::new() };
    let with_own_costs = draws.one_of(&[0.3, 0.6, 1.0]);
    for (variable, &count) in states.iter().enumerate() {
        builder.add_variable(count).unwrap();
        if draws.chance(with_own_costs) {
            dense.factors.push((vec![variable], (0..count).map(|_| cost(draws)).collect()));
            builder.add_factor(&[variable], &dense.factors.last().unwrap().1).unwrap();
        }
    }
    let gates = draws.one_of(&[0.0, 0.5, 0.5, 1.0]);
    for _ in 0..1 + draws.below(variables.min(7) + 1) {
        let is_gate = draws.chance(gates) && with_states(2).len() > 2;
        let factor = if is_gate {
            let arity = if draws.chance(0.3) { variables } else { 3 + draws.below(3) };
            let (kind, scope) = (draws.one_of(&Kind::ALL), draws.some_of(with_states(2), arity));
            kind.declare(&mut builder, &scope);
            (scope.clone(), kind.table(scope.len()))
        } else if with_states(3).len() > 1 && draws.chance(0.3) {
            let (slope, scope) = (2.0 * draws.unit(), draws.some_of(with_states(3), 2));
            let band = builder.add_band(3, Band::truncated_linear(slope, 1.5)).unwrap();
            builder.add_shared_factor(&scope, &band).unwrap();
            (scope, (0..9usize).map(|entry| slope * ((entry / 3).abs_diff(entry % 3) as f64).min(1.5)).collect())
        } else {
            let arity = 2 + draws.below(2);
            let scope = draws.some_of((0..variables).collect(), arity);
            let costs: Vec<f64> =
                (0..scope.iter().map(|&variable| states[variable]).product()).map(|_| cost(draws)).collect();
            builder.add_factor(&scope, &costs).unwrap();
            (scope, costs)
        };
        dense.factors.push(factor);
    }
    let model = builder.build();
    let names = (0..variables).rev().map(|number| format!("name {number}")).collect();
    Drawn { model: if draws.chance(0.3) { model.with_names(names, Vec::new()).unwrap() } else { model }, dense }
}

/// Hard and soft clauses from a file, whose variables have labels.
fn read_from_clauses(draws: &mut Draws, folder: &Folder) -> Drawn {
    let variables = 3 + draws.below(7);
    let clauses = 1 + draws.below(2 * variables);
    let mut dense = Case { states: vec![2; variables], factors: Vec::new(), observed: Vec::new() };
    let mut text = format!("p wcnf {variables} {clauses} 100\n");
    for _ in 0..clauses {
        let (weight, arity) = (draws.one_of(&[1, 2, 100, 100]), draws.one_of(&[1, 2, 3, 3, 3, 4, 9]));
        let mut scope = draws.some_of((0..variables).collect(), arity);
        scope.sort_unstable();
        let mut costs = vec![0.0; 1 << scope.len()];
        let broken = draws.below(costs.len());
        costs[broken] = if weight == 100 { FORBIDDEN } else { f64::from(weight) };
        write!(text, "{weight}").unwrap();
        for (bit, variable) in (0..scope.len()).rev().zip(&scope) {
            write!(text, " {}{}", if broken >> bit & 1 == 1 { "-" } else { "" }, variable + 1).unwrap();
        }
        text += " 0\n";
        dense.factors.push((scope, costs));
    }
    Drawn { model: Model::load(folder.write("m.wcnf", text)).unwrap(), dense }
}

/// A built-in lattice whose tables follow from its name.
fn built_in(draws: &mut Draws) -> Drawn {
    let (states, coupling, field) = (2 + draws.below(2), 3.0 * draws.unit() - 1.5, draws.one_of(&[0.0, 0.4]));
    let shape = draws.one_of(&["3x2", "2x2", "5,periodic"]);
    let (name, own, [equal, unequal]) = if states == 2 && draws.chance(0.5) {
        (format!("edwards-anderson:{shape},coupling=0,mean={coupling}"), 0.0, [-coupling, coupling])
    } else {
        (format!("potts:{shape},states={states},coupling={coupling},field={field}"), -field, [-coupling, 0.0])
    };
    let model = Model::load(name).unwrap();
    let unary: Vec<f64> = (0..states).map(|state| if state == 0 { own } else { 0.0 }).collect();
    let table: Vec<f64> = (0..states * states).map(|at| if at % (states + 1) == 0 { equal } else { unequal }).collect();
    let sites = (0..model.variables()).map(|site| (vec![site], unary.clone()));
    let factors = sites.chain((0..model.factors()).map(|edge| (model.scope(edge), table.clone()))).collect();
    Drawn { dense: Case { states: vec![states; model.variables()], factors, observed: Vec::new() }, model }
}

/// Some evidence, and the model in plain tables with that evidence at the temperature.
fn draw_evidence(draws: &mut Draws, drawn: &Drawn, temperature: f64) -> (Evidence, Case) {
    let mut case = drawn.dense.clone();
    case.factors.iter_mut().flat_map(|(_, costs)| costs).for_each(|cost| *cost /= temperature);
    let mut evidence = Evidence::new();
    for _ in 0..draws.below(4) {
        let variable = draws.below(case.states.len());
        if draws.chance(0.7) {
            let state = draws.below(case.states[variable]);
            evidence = evidence.observe(drawn.label(variable), state);
            case.observed.push((variable, state));
        } else {
            let likelihoods: Vec<f64> =
                (0..case.states[variable]).map(|_| draws.one_of(&[0.0, 0.2, 1.0, 1.0, 3.0])).collect();
            evidence = evidence.weigh(drawn.label(variable), &likelihoods);
            case.factors.push((vec![variable], likelihoods.iter().map(|likelihood| -likelihood.ln()).collect()));
        }
    }
    (evidence, case)
}

/// What a run was asked for.
#[derive(Debug)]
struct Request {
    joints: Vec<Vec<usize>>,
    factor_beliefs: bool,
    joint_state: bool,
    refines: bool,
    /// Whether it has all the time that an exact answer needs, and was asked for one.
    owes_exactness: bool,
}

fn draw_options(draws: &mut Draws, drawn: &Drawn) -> (Options, Request) {
    let method = draws.one_of(&[Method::Auto, Method::Auto, Method::Exact, Method::Exact, Method::Bp, Method::Badmm]);
    let refine = draws.one_of(&[None, None, None, Some(Duration::ZERO), Some(Duration::from_micros(400)), Some(AMPLE)]);
    let joint = |draws: &mut Draws| {
        let size = 1 + draws.below(3);
        draws.some_of((0..drawn.model.variables()).collect(), size)
    };
    let is_stopped = draws.chance(0.08);
    let request = Request {
        joints: (0..draws.one_of(&[0, 0, 1, 2])).map(|_| joint(draws)).collect(),
        factor_beliefs: draws.chance(0.5),
        joint_state: draws.chance(0.2),
        refines: refine.is_some(),
        owes_exactness: !is_stopped && (method == Method::Exact || refine == Some(AMPLE)),
    };
    let mut options = Options::new()
        .method(method)
        .device(draws.one_of(&[Device::Auto, Device::Auto, Device::Reference]))
        .threads(1)
        .max_iterations(draws.one_of(&[1, 7, 300, 300]))
        .until_feasible(draws.chance(0.2))
        .factor_beliefs(request.factor_beliefs)
        .joint_state(request.joint_state);
    for scope in &request.joints {
        options = options.joint(&Vec::from_iter(scope.iter().map(|&variable| drawn.label(variable))));
    }
    if let Some(limit) = refine {
        options = options.refine(limit);
    }
    if is_stopped {
        let monitor = Monitor::new();
        monitor.stop();
        options = if draws.chance(0.5) { options.monitor(monitor) } else { options.time_limit(Duration::ZERO) };
    }
    (options, request)
}

/// Asserts that a distribution over `scope` has the solution's marginals.
#[track_caller]
fn assert_agrees(beliefs: &[f64], scope: &[usize], case: &Case, solution: &Solution, epsilon: f64) {
    let mut stride = beliefs.len();
    for &variable in scope {
        let count = case.states[variable];
        stride /= count;
        let mut marginal = vec![0.0; count];
        beliefs.iter().enumerate().for_each(|(at, belief)| marginal[at / stride % count] += belief);
        assert_abs_diff_eq!(&marginal[..], solution.marginal(variable), epsilon = epsilon);
    }
}

/// Returns whether the solution is an exact answer to a feasible model.
fn assert_truthful(solution: &Solution, case: &Case, request: &Request) -> bool {
    let mut with_joints = case.clone();
    for scope in &request.joints {
        with_joints
            .factors
            .push((scope.clone(), vec![0.0; scope.iter().map(|&variable| case.states[variable]).product()]));
    }
    let truth = with_joints.truth();
    let is_infeasible = truth.least_cost == FORBIDDEN;
    assert!(!has_note(solution, "please report") && !has_note(solution, "was left out"));
    assert!(is_infeasible || solution.status() != Status::Infeasible);
    assert!(solution.is_exact() || !request.owes_exactness || has_note(solution, "rounding"));
    if solution.marginals().is_empty() {
        assert!(matches!(solution.status(), Status::Infeasible | Status::Interrupted | Status::TimeLimit));
        assert!(solution.joints().is_empty() && solution.joint_state().is_none());
        return false;
    }

    // Brute force rounds too.
    let rounding = if is_infeasible { 0.0 } else { 1e-14 * (1.0 + truth.least_cost.abs()) };
    let log_z = if is_infeasible { f64::NEG_INFINITY } else { truth.log_z };
    assert_eq!(solution.log_z_upper().is_some(), request.refines);
    assert!(solution.log_z_lower().is_none_or(|lower| lower <= log_z + rounding && lower <= solution.log_z()));
    assert!(solution.log_z_upper().is_none_or(|upper| upper >= log_z - rounding && upper >= solution.log_z()));
    assert!(solution.marginals().iter().all(|probability| (0.0..=1.0 + 1e-9).contains(probability)));
    assert_eq!(solution.joints().len(), request.joints.len());
    for (joint, scope) in solution.joints().iter().zip(&request.joints) {
        assert!(
            joint.is_exact() == solution.is_exact() || (!request.owes_exactness && has_note(solution, "did not fit"))
        );
        assert_agrees(joint.beliefs(), scope, case, solution, if has_note(solution, "rounding") { 1.0 } else { 1e-3 });
    }
    if solution.status() == Status::Feasible {
        let first_likeliest =
            |marginal: &[f64]| (0..marginal.len()).rev().max_by(|&a, &b| marginal[a].total_cmp(&marginal[b]));
        let likeliest: Vec<usize> =
            (0..case.states.len()).flat_map(|variable| first_likeliest(solution.marginal(variable))).collect();
        assert!(case.cost(&likeliest).is_finite());
    }
    assert_eq!(solution.joint_state().is_some(), request.joint_state);
    if let Some((states, cost)) = solution.joint_state().zip(solution.joint_cost()) {
        approx::assert_relative_eq!(cost, case.cost(states), epsilon = 1e-9, max_relative = 1e-12);
        let is_called_best = !has_note(solution, "joint state is approximate");
        assert!(!is_called_best || cost <= truth.least_cost + 1e-6 * (1.0 + cost.abs()));
    }
    if !solution.is_exact() {
        return false;
    }

    let epsilon = 1e-8 + rounding;
    let is_stopped_in_a_joint =
        solution.status() == Status::Interrupted && solution.joints().iter().any(|joint| !joint.is_exact());
    assert!(!is_infeasible);
    assert!(matches!(solution.status(), Status::Converged | Status::Feasible) || is_stopped_in_a_joint);
    assert_abs_diff_eq!(solution.marginals(), &truth.marginals.concat()[..], epsilon = epsilon);
    assert_abs_diff_eq!(solution.log_z(), truth.log_z, epsilon = epsilon);
    if !has_note(solution, "wide noisy-OR") {
        assert_abs_diff_eq!(solution.energy(), truth.energy, epsilon = epsilon * (1.0 + truth.least_cost.abs()));
    }
    let (of_factors, of_joints) = truth.factor_beliefs.split_at(solution.model().factors());
    for (factor, expected) in of_factors.iter().enumerate().filter(|(_, expected)| expected.len() <= 256) {
        assert_eq!(solution.factor_belief(factor).is_some(), request.factor_beliefs);
        let found = solution.factor_belief(factor).unwrap_or(expected.clone());
        assert_abs_diff_eq!(found[..], expected[..], epsilon = epsilon);
    }
    for (joint, expected) in solution.joints().iter().filter(|joint| joint.scope().len() > 1).zip(of_joints) {
        assert_abs_diff_eq!(joint.beliefs(), &expected[..], epsilon = if joint.is_exact() { epsilon } else { 1.0 });
    }
    true
}

/// Samples with or without exact draws. A run that says `sampled` must be near the truth, by its own errors.
fn assert_samples_truthfully(draws: &mut Draws, drawn: &Drawn, temperature: f64) {
    let (evidence, case) = draw_evidence(draws, drawn, temperature);
    let device = draws.one_of(&[Device::Cpu, Device::Cpu, Device::Reference]);
    let options = Options::new().temperature(temperature).threads(1).device(device).max_iterations(2000).draws(5);
    let mut solver = Solver::new(&drawn.model, &options.exact_draws(draws.chance(0.3))).unwrap();
    solver.set_evidence(evidence).unwrap();
    let (solution, truth) = (solver.sample().unwrap(), case.truth());
    assert_eq!(solution.status() == Status::Infeasible, truth.least_cost == FORBIDDEN, "{solution:?}");
    assert!(solution.draws().all(|joint| case.cost(&joint).is_finite()));
    // Beside a cost this large, f64 loses the ordinary ones.
    if solution.status() == Status::Sampled && truth.least_cost.abs() < 1e9 {
        let found = solution.marginals().iter().zip(solution.marginal_errors());
        for ((found, error), truth) in found.zip(truth.marginals.concat()) {
            assert_abs_diff_eq!(*found, truth, epsilon = 10.0 * error + 1e-6);
        }
        if let Some(log_z) = solution.figure(Observable::LogZ) {
            assert_abs_diff_eq!(log_z.value, truth.log_z, epsilon = 10.0 * log_z.error + 1e-6);
        }
    }
}

/// Returns how many of the seed's answers were exact.
fn try_seed(seed: u64, folder: &Folder) -> usize {
    let draws = &mut Draws(rand_mt::Mt64::new(seed));
    let drawn = match draws.unit() {
        ..0.15 => read_from_clauses(draws, folder),
        ..0.2 => built_in(draws),
        _ => built(draws),
    };
    // A noisy-OR over more variables runs at no other temperature.
    let temperature = if drawn.model.variables() > 13 { 1.0 } else { draws.one_of(&[1.0, 1.0, 0.3, 2.5]) };
    let (options, request) = draw_options(draws, &drawn);
    let mut solver = Solver::new(&drawn.model, &options.temperature(temperature)).unwrap();
    let count = if drawn.model.variables() < 8 && draws.chance(0.04) { 17 } else { 1 };
    let (evidence, cases): (Vec<_>, Vec<_>) = (0..count).map(|_| draw_evidence(draws, &drawn, temperature)).unzip();
    let solutions = if count > 1 {
        solver.solve_batch(&Vec::from_iter(evidence.into_iter().map(|own| (drawn.model.clone(), own)))).unwrap()
    } else {
        solver.set_evidence(evidence[0].clone()).unwrap();
        vec![solver.solve().unwrap()]
    };
    assert_eq!(solutions.len(), cases.len());
    let is_exact = |(solution, case): &(&Solution, &Case)| {
        let outcome =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| assert_truthful(solution, case, &request)));
        outcome.unwrap_or_else(|_| panic!("{request:?}\n{solution:?}"))
    };
    if draws.chance(0.05) {
        assert_samples_truthfully(draws, &drawn, temperature);
    }
    solutions.iter().zip(&cases).filter(is_exact).count()
}

#[test]
fn whatever_features_meet_every_claim_is_true() {
    let setting = |name: &str, usual: u64| std::env::var(name).map_or(usual, |text| text.parse().unwrap());
    let (first, models) = (setting("BETHE_TEST_FIRST_SEED", 0), setting("BETHE_TEST_MODELS", 4000));
    let folder = Folder::new();
    let mut exact = 0;
    let mut failed = Vec::new();
    for seed in first..first + models {
        match std::panic::catch_unwind(|| try_seed(seed, &folder)) {
            Ok(count) => exact += count as u64,
            Err(_) => {
                eprintln!("that was seed {seed}\n");
                failed.push(seed);
            }
        }
    }
    assert!(failed.is_empty(), "{} models failed, with the seeds {failed:?}", failed.len());
    assert!(exact >= models / 4, "only {exact} answers were exact");
}

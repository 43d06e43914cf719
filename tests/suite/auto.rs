//! The default solver: low free energies, broken symmetries and hard constraints.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use bethe::Method::{Auto, Badmm, Bp, BpSequential, RelaxedBp};
use bethe::{Device, Model, ModelBuilder, Options, Start, Status};

use crate::support::{all_devices, all_pairs, converged, fast_devices, has_note, noise, run, with};

#[test]
fn it_ends_no_higher_than_the_papers_badmm() {
    for device in fast_devices() {
        for (name, paper) in
            [("50x50,sigma=5", -15034.679), ("20x20x20,sigma=2", -23003.083), ("20x20x20,sigma=5", -56441.554)]
        {
            let solution = converged(&Model::load(format!("spin-glass:{name}")).unwrap(), with(Auto, device));
            assert!(solution.free_energy() <= paper * (1.0 - 1e-5), "{name}: {solution:?}");
        }
    }
}

#[test]
fn it_leaves_the_saddle_of_a_ferromagnet_and_of_an_antiferromagnet() {
    assert_abs_diff_eq!(run("ising:12x12x12,coupling=0.5", with(Badmm, Device::Cpu)).log_z(), 1768.5, epsilon = 0.1);
    for (device, coupling) in all_devices().into_iter().flat_map(|device| [(device, 0.5), (device, -0.5)]) {
        let solution =
            converged(&Model::load(format!("ising:12x12x12,coupling={coupling}")).unwrap(), with(Auto, device));
        assert_relative_eq!(solution.log_z(), 2388.0, max_relative = 2e-3);
        assert!(has_note(&solution, "broke a symmetry"));
    }
}

#[test]
fn a_potts_model_orders_as_a_whole() {
    let table = (0..81).map(|entry| if entry % 10 == 0 { -2.5 } else { 0.0 }).collect();
    let solution = converged(&Model::lattice(&[15, 15], false, 9, vec![0.0; 9 * 225], table).unwrap(), Options::new());
    let state = solution.marginal(0).iter().position(|&p| p > 0.5).unwrap();
    assert!((0..225).all(|site| solution.marginal(site)[state] > 0.5));
}

#[test]
fn a_stable_symmetric_answer_stays_exactly_symmetric() {
    let solution = run("ising:3x3,coupling=0.4", Options::new());
    assert!(solution.marginals().iter().all(|&p| p == 0.5) && !has_note(&solution, "symmetry"));
}

#[test]
fn a_ferromagnet_in_a_field_matches_the_bethe_lattice() {
    let coupling = 0.3f64;
    let field = 0.05;
    let degree = 6.0;
    let push = |cavity: f64| (coupling.tanh() * cavity.tanh()).atanh();
    let cavity = (0..500).fold(1.0, |cavity, _| field + (degree - 1.0) * push(cavity));
    let site: f64 = [1.0, -1.0]
        .iter()
        .map(|spin| (spin * field).exp() * (2.0 * (cavity + spin * coupling).cosh()).powf(degree))
        .sum();
    let edge = 2.0 * coupling.exp() * (2.0 * cavity).cosh() + 2.0 * (-coupling).exp();
    for (device, method, sides) in all_devices()
        .into_iter()
        .flat_map(|device| [(device, Auto, "7x6x5"), (device, Auto, "4x6x8"), (device, Badmm, "7x6x5")])
    {
        let model = Model::load(format!("ising:{sides},coupling={coupling},field={field},periodic")).unwrap();
        let solution = converged(&model, with(method, device).tolerance(1e-10));
        assert_abs_diff_eq!(
            solution.log_z() / model.variables() as f64,
            site.ln() - degree / 2.0 * edge.ln(),
            epsilon = 1e-8
        );
        assert_abs_diff_eq!(
            2.0 * solution.marginal(17)[0] - 1.0,
            (field + degree * push(cavity)).tanh(),
            epsilon = 1e-5
        );
    }
}

#[test]
fn below_the_reach_of_f32_it_finishes_in_f64_and_says_so() {
    for (device, method) in fast_devices().into_iter().flat_map(|device| [(device, Auto), (device, Badmm)]) {
        let solution =
            converged(&Model::load("spin-glass:10x10,sigma=2").unwrap(), with(method, device).tolerance(1e-20));
        assert!(has_note(&solution, "finished in f64") && solution.primal_residual().unwrap() < 1e-20);
    }
}

#[test]
fn a_random_start_follows_its_seed() {
    let after_a_step = |seed| {
        run("spin-glass:9x9,sigma=1", Options::new().start(Start::Random).seed(seed).max_iterations(1))
            .marginals()
            .to_vec()
    };
    assert_eq!(after_a_step(1), after_a_step(1));
    assert_ne!(after_a_step(1), after_a_step(2));
    let [random, uniform] =
        [Start::Random, Start::Uniform].map(|start| run("spin-glass:9x9,sigma=1", Options::new().start(start)).log_z());
    assert_abs_diff_eq!(random, uniform, epsilon = 1e-4);
}

#[test]
fn a_colouring_is_decoded_with_no_clash() {
    let mut builder = ModelBuilder::new();
    let differ = builder
        .add_table(&[3, 3], &(0..9).map(|entry| if entry % 4 == 0 { f64::INFINITY } else { 0.0 }).collect::<Vec<_>>())
        .unwrap();
    let vertices: Vec<usize> = (0..90).map(|_| builder.add_variable(3).unwrap()).collect();
    // Steps that are no multiple of 3 leave a colouring by remainder.
    let edges: Vec<[usize; 2]> =
        vertices.iter().flat_map(|&vertex| [1, 11].map(|step| [vertex, (vertex + step) % 90])).collect();
    edges.iter().for_each(|edge| builder.add_shared_factor(edge, &differ).unwrap());
    let solution = converged(&builder.build(), Options::new().joint_state(true));
    let colours = solution.joint_state().unwrap();
    assert!(edges.iter().all(|&[a, b]| colours[a] != colours[b]) && has_note(&solution, "approximate"));
}

#[test]
fn it_ends_near_the_stationary_point_at_variables_of_high_degree() {
    let mut draw = noise(1);
    let edges = all_pairs(150);
    let couplings =
        edges.iter().flat_map(|_| [0.04 * draw()].map(|coupling| [-coupling, coupling, coupling, -coupling]));
    let couplings = couplings.flatten().collect();
    let complete = Model::pairwise(2, (0..300).map(|_| draw()).collect(), &edges, couplings).unwrap();
    let spokes: Vec<[usize; 2]> = (3..900).flat_map(|site| [[site % 3, site], [site, 3 + (site - 2) % 897]]).collect();
    let table = (0..9).map(|entry| if entry % 4 == 0 { 0.0 } else { 0.1 }).collect();
    let hubs = Model::pairwise(3, (0..2700).map(|_| draw()).collect(), &spokes, table).unwrap();
    for model in [complete, hubs] {
        let stationary = converged(&model, with(BpSequential, Device::Reference).tolerance(1e-18));
        for method in [Auto, RelaxedBp] {
            let found = converged(&model, with(method, Device::Cpu));
            assert_abs_diff_eq!(found.marginals(), stationary.marginals(), epsilon = 1e-3);
        }
    }
}

#[test]
fn it_never_ends_below_the_weight_of_an_ordered_state() {
    let table: Vec<f64> = (0..100).map(|entry| if entry % 11 == 0 { -1.7 } else { 0.0 }).collect();
    for field in [0.0, 0.05] {
        let mut draw = noise(2);
        let unary: Vec<f64> = (0..2560).map(|_| field * draw()).collect();
        let log_weight = |state: usize| 512.0 * 1.7 - unary[state..].iter().step_by(10).sum::<f64>();
        let heaviest = (0..10).map(log_weight).fold(f64::MIN, f64::max);
        let lattice = Model::lattice(&[16, 16], true, 10, unary.clone(), table.clone()).unwrap();
        let edges: Vec<[usize; 2]> = (0..512).map(|edge| lattice.scope(edge).try_into().unwrap()).collect();
        let listed = Model::pairwise(10, unary.clone(), &edges, table.clone()).unwrap();
        for model in [lattice, listed] {
            assert!(
                converged(&model, with(Bp, Device::Cpu)).log_z() < heaviest - 50.0,
                "the disordered phase is stable"
            );
            let solution = converged(&model, Options::new());
            assert!(solution.log_z() > heaviest && has_note(&solution, "single joint state"), "{solution:?}");
        }
    }
}

/// With an inertia of d - 1, the same sweeps are many times slower.
#[test]
fn weak_factors_give_a_hub_little_inertia() {
    let mut draw = noise(7);
    let edges = all_pairs(150);
    let unary = (0..300).map(|_| draw()).collect();
    let model = Model::pairwise(2, unary, &edges, (0..4 * edges.len()).map(|_| 0.05 * draw()).collect()).unwrap();
    let expected = converged(&model, with(Bp, Device::Reference).tolerance(1e-12));
    for device in all_devices() {
        let solution = converged(&model, with(Auto, device));
        assert_abs_diff_eq!(solution.marginals(), expected.marginals(), epsilon = 1e-3);
        let tenfold = with(RelaxedBp, device).max_iterations(10 * solution.iterations());
        assert_eq!(bethe::solve(&model, &tenfold).unwrap().status(), Status::IterationLimit);
    }
}

#[test]
fn a_potts_lattice_in_a_field_matches_the_bethe_lattice() {
    let (coupling, field) = (0.3f64, 0.2f64);
    for (device, states) in all_devices().into_iter().flat_map(|device| [3, 8, 11, 30].map(|states| (device, states))) {
        // A cavity gives state 0 the weight x, and each other state the weight 1.
        let (same, others) = (coupling.exp(), f64::from(states - 1));
        let sums = |x: f64| [same * x + others, x + same + others - 1.0];
        let cavity = (0..500).fold(1.0, |x, _| field.exp() * (sums(x)[0] / sums(x)[1]).powi(5));
        let [favoured, other] = sums(cavity);
        let site = field.exp() * favoured.powi(6) + others * other.powi(6);
        let edge = cavity * favoured + others * other;
        let model =
            Model::load(format!("potts:6x4x4,states={states},coupling={coupling},field={field},periodic")).unwrap();
        let solution = converged(&model, with(Auto, device).tolerance(1e-9));
        assert_abs_diff_eq!(solution.log_z() / 96.0, site.ln() - 3.0 * edge.ln(), epsilon = 1e-8);
        assert_abs_diff_eq!(solution.marginal(17)[0], field.exp() * favoured.powi(6) / site, epsilon = 1e-5);
    }
}

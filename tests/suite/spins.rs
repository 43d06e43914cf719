//! The compact spin form and weighted edges, each against the tables that it stands for.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use bethe::{Device, Evidence, Method, Model, Options};

use crate::support::{Folder, all_devices, all_pairs, converged, given, noise, run, with};

fn draws(seed: u64, count: usize, size: f64) -> Vec<f64> {
    std::iter::repeat_with(noise(seed)).take(count).map(|value| size * value).collect()
}

fn edges_of(model: &Model) -> Vec<[usize; 2]> {
    (0..model.factors()).map(|edge| model.scope(edge).try_into().unwrap()).collect()
}

fn as_tables(fields: &[f64], edges: &[[usize; 2]], couplings: &[f64]) -> Model {
    let unary = fields.iter().flat_map(|&field| [-field, field]).collect();
    Model::pairwise(2, unary, edges, couplings.iter().flat_map(|&j| [-j, j, j, -j]).collect()).unwrap()
}

#[track_caller]
fn assert_alike(compact: &Model, plain: &Model, devices: &[Device]) {
    let folder = Folder::new();
    let evidence = || Evidence::new().observe(1, 1);
    let options = |device| Options::new().device(device).tolerance(1e-9).temperature(1.5).factor_beliefs(true);
    let expected = given(plain, evidence(), options(Device::Reference));
    let through = |name: &str| compact.save(folder.path(name)).and_then(|()| Model::load(folder.path(name))).unwrap();
    let on_devices = devices.iter().map(|&device| (compact.clone(), device));
    for (model, device) in on_devices.chain(["m.npz", "m.uai", "m.fg"].map(|name| (through(name), Device::Cpu))) {
        let found = given(&model, evidence(), options(device));
        assert_abs_diff_eq!(found.marginals(), expected.marginals(), epsilon = 1e-4);
        assert_abs_diff_eq!(found.log_z(), expected.log_z(), epsilon = 1e-6);
        assert_abs_diff_eq!(found.entropy(), expected.entropy(), epsilon = 1e-3);
    }
    let [found, expected] = [compact, plain].map(|model| converged(model, with(Method::Exact, Device::Cpu)));
    assert_abs_diff_eq!(found.marginals(), expected.marginals(), epsilon = 1e-9);
}

#[test]
fn spins_are_their_tables() {
    for (sides, periodic) in
        [(&[7, 5][..], false), (&[4, 6], true), (&[3, 3, 3], true), (&[4, 2, 3], false), (&[9], false)]
    {
        let sites = sides.iter().product();
        let edges = edges_of(&Model::lattice(sides, periodic, 1, vec![0.0; sites], vec![0.0]).unwrap());
        let fields = draws(1, sites, 0.7);
        let couplings = draws(2, edges.len(), 0.5);
        let plain = as_tables(&fields, &edges, &couplings);
        let on_lattice = Model::spin_lattice(sides, periodic, fields.clone(), couplings.clone()).unwrap();
        assert_alike(&on_lattice, &plain, &all_devices());
        assert_alike(&Model::spins(fields, &edges, couplings).unwrap(), &plain, &[Device::Cpu]);
    }
}

#[test]
fn weights_multiply_shared_tables_and_those_of_each_edge() {
    let edges = [all_pairs(5), vec![[4, 5], [6, 5]]].concat();
    let weights = [draws(3, edges.len() - 1, 1.0), vec![0.0]].concat();
    for (states, tables) in [(2, 1), (3, 1), (3, edges.len())] {
        let unary = draws(4, 7 * states, 1.0);
        let costs = draws(5, tables * states * states, 0.8);
        let weigh = |(table, weight): (&[f64], &f64)| table.iter().map(|cost| weight * cost).collect::<Vec<_>>();
        let weighted = costs.chunks(states * states).cycle().zip(&weights).flat_map(weigh).collect();
        let plain = Model::pairwise(states, unary.clone(), &edges, weighted).unwrap();
        let compact = Model::pairwise(states, unary, &edges, costs).unwrap().with_weights(weights.clone()).unwrap();
        assert_alike(&compact, &plain, &all_devices());
    }
}

#[test]
fn bad_numbers_are_named() {
    let message = |model: bethe::Result<Model>| model.unwrap_err().to_string();
    assert!(message(Model::spins(vec![0.0, f32::NAN], &[[0, 1]], vec![1.0])).starts_with("fields: entry 1 is NaN"));
    assert!(message(Model::spin_lattice(&[3, 3], true, vec![0.0; 9], vec![1.0; 12])).contains("which is 18; found 12"));
    let hard = Model::pairwise(2, vec![0.0; 4], &[[0, 1]], vec![f64::INFINITY, 0.0, 0.0, 0.0]).unwrap();
    assert!(message(hard.with_weights(vec![0.0])).contains("needs weights above 0"));
}

/// Above the glass's temperature and with no field, every message is uniform.
#[test]
fn edwards_anderson_has_the_closed_form_of_a_paramagnet() {
    let found = run("edwards-anderson:12x10x8,coupling=0.2,couplings=binary,periodic", Options::new());
    assert_relative_eq!(found.log_z(), 960.0 * (2f64.ln() + 3.0 * 0.2f64.cosh().ln()), max_relative = 1e-12);
    assert_eq!(found.mean_square_spin(), Some(0.0));
}

#[test]
fn a_run_on_spins_resumes_on_their_tables() {
    let folder = Folder::new();
    let compact = Model::load("edwards-anderson:6x6x4,coupling=0.4,field=0.5,periodic").unwrap();
    compact.save(folder.path("m.uai")).unwrap();
    bethe::solve(&compact, &Options::new().max_iterations(5).checkpoint(folder.path("run"))).unwrap();
    let resumed = converged(&Model::load(folder.path("m.uai")).unwrap(), Options::new().resume(folder.path("run")));
    assert_abs_diff_eq!(resumed.log_z(), converged(&compact, Options::new()).log_z(), epsilon = 1e-5);
}

#[test]
fn a_mean_coupling_alone_makes_an_ising_model() {
    let shifted = run("edwards-anderson:6x6x4,coupling=0,mean=0.15,periodic", Options::new());
    assert_relative_eq!(shifted.log_z(), 144.0 * (2f64.ln() + 3.0 * 0.15f64.cosh().ln()), max_relative = 1e-12);
    // On a chain the answer is exact, and couplings of 0.5 ± 0.5 leave each edge with 0 or 1.
    let chain = run("edwards-anderson:41,coupling=0.5,mean=0.5,couplings=binary", Options::new());
    let coupled_edges = (chain.log_z() - 41.0 * 2f64.ln()) / 1f64.cosh().ln();
    assert_abs_diff_eq!(coupled_edges, coupled_edges.round().clamp(10.0, 30.0), epsilon = 1e-9);
}

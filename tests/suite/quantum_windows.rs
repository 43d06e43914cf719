//! Refining and warnings for quantum models, against a plain matrix exponential, free fermions and series expansions.

use std::f64::consts::PI;
use std::time::Duration;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use bethe::{Complex64, Model, Options, Solution, Warning};
use ndarray::Array2;

use crate::support::{Folder, all_pairs, fast_devices, noise, run};

type Matrix = Array2<Complex64>;

const AMPLE: Duration = Duration::from_secs(600);
/// Windows of six sites are enough for the tests that have this limit, and take a few milliseconds.
const SHORT: Duration = Duration::from_millis(1500);

/// A Hamiltonian as a list of terms, each with its sites.
#[derive(Default)]
struct Terms {
    sites: Vec<Matrix>,
    edges: Vec<([usize; 2], Matrix)>,
}

fn hermitian(side: usize, size: f64, is_complex: bool, draw: &mut impl FnMut() -> f64) -> Matrix {
    let raw = Matrix::from_shape_simple_fn((side, side), || Complex64::new(draw(), f64::from(is_complex) * draw()));
    (&raw + &raw.t().mapv(|entry| entry.conj())).mapv(|entry| entry * size / side as f64)
}

/// The entries of an operator on `sites` within the whole system: its row and column, then the system's.
fn embedded(r: usize, joint_states: usize, sites: &[usize]) -> Vec<[(usize, usize); 2]> {
    let local = |joint: usize| sites.iter().fold(0, |local, &site| local * r + joint / r.pow(site as u32) % r);
    let place = |joint: usize, site: usize| joint / r.pow(site as u32) % r * r.pow(site as u32);
    let rest = |joint: usize| joint - sites.iter().map(|&site| place(joint, site)).sum::<usize>();
    let pairs = (0..joint_states).flat_map(|row| (0..joint_states).map(move |column| (row, column)));
    pairs.filter(|&(row, column)| rest(row) == rest(column)).map(|at| [(local(at.0), local(at.1)), at]).collect()
}

impl Terms {
    /// A ring with random chords, whose edges run either way.
    fn random(r: usize, sites: usize, size: f64, is_complex: bool, seed: u64) -> Self {
        let draw = &mut noise(seed);
        let mut terms = Self::default();
        (0..sites).for_each(|_| terms.sites.push(hermitian(r, size, is_complex, draw)));
        for [first, second] in all_pairs(sites) {
            if [1, sites - 1].contains(&(second - first)) || draw() > 1.0 - 2.0 / sites as f64 {
                let ends = if draw() > 0.0 { [first, second] } else { [second, first] };
                terms.edges.push((ends, hermitian(r * r, 2.0 * size, is_complex, draw)));
            }
        }
        terms
    }

    /// So many separate copies, which together are too large for the exact solver.
    fn model(&self, copies: usize) -> Model {
        let sites: Vec<Complex64> = self.sites.iter().flatten().copied().collect();
        let terms: Vec<Complex64> = self.edges.iter().flat_map(|(_, term)| term).copied().collect();
        let shifted =
            |copy: usize| self.edges.iter().map(move |(ends, _)| ends.map(|end| end + copy * self.sites.len()));
        let edges: Vec<[usize; 2]> = (0..copies).flat_map(shifted).collect();
        Model::quantum(self.sites[0].nrows(), &sites.repeat(copies), &edges, &terms.repeat(copies)).unwrap()
    }

    /// ln Z and the edges' density matrices, by squaring a Taylor series.
    fn truth(&self) -> (f64, Vec<Matrix>) {
        const SQUARINGS: i32 = 11;
        let r = self.sites[0].nrows();
        let size = r.pow(self.sites.len() as u32);
        let mut step = Matrix::zeros((size, size));
        let of_sites = self.sites.iter().enumerate().map(|(site, term)| (vec![site], term));
        for (sites, term) in of_sites.chain(self.edges.iter().map(|(ends, term)| (ends.to_vec(), term))) {
            embedded(r, size, &sites).into_iter().for_each(|[own, at]| step[at] -= term[own] * 0.5f64.powi(SQUARINGS));
        }
        let taylor = |sum: Matrix, order: u32| Matrix::eye(size) + sum.dot(&step).mapv(|own| own / f64::from(order));
        let weights = (0..SQUARINGS).fold((1..9).rev().fold(Matrix::eye(size), taylor), |own, _| own.dot(&own));
        let z = weights.diag().sum().re;
        let reduced = |ends: &[usize]| {
            let mut pair = Matrix::zeros((r * r, r * r));
            embedded(r, size, ends).into_iter().for_each(|[own, at]| pair[own] += weights[at] / z);
            pair
        };
        (z.ln(), self.edges.iter().map(|(ends, _)| reduced(ends)).collect())
    }
}

/// Asserts a trace of 1, and by Cholesky's method that no eigenvalue is below -1e-9.
fn assert_density(entries: Vec<Complex64>) {
    let side = entries.len().isqrt();
    let mut matrix = Matrix::from_shape_vec((side, side), entries).unwrap();
    assert_abs_diff_eq!(matrix.diag().sum().re, 1.0, epsilon = 1e-9);
    for pivot in 0..side {
        let diagonal = matrix[(pivot, pivot)].re + 1e-9;
        assert!(diagonal > 0.0, "{matrix}");
        let before = matrix.clone();
        for ((row, column), entry) in matrix.indexed_iter_mut() {
            *entry -= before[(row, pivot)] * before[(pivot, column)] / diagonal;
        }
    }
}

fn refined(model: &Model, limit: Duration) -> Solution {
    bethe::solve(model, &Options::new().refine(limit).factor_beliefs(true)).unwrap()
}

#[test]
fn a_window_that_holds_everything_is_exact_and_the_bounds_before_it_hold() {
    for seed in 0..18 {
        let (r, sites) = [(2, 7), (2, 5), (3, 4), (2, 6), (3, 5)][seed as usize % 5];
        let terms = Terms::random(r, sites, [0.2, 1.0, 4.0][seed as usize % 3], seed % 2 == 0, seed);
        let (log_z, pairs) = terms.truth();
        for (copies, solution) in [1, 3].map(|copies| (copies as f64, refined(&terms.model(copies), AMPLE))) {
            assert_abs_diff_eq!(solution.log_z(), copies * log_z, epsilon = 1e-8);
            let [lower, upper] = [solution.log_z_lower(), solution.log_z_upper()].map(Option::unwrap);
            assert!(lower - 1e-8 < copies * log_z && copies * log_z < upper + 1e-8, "{seed}: {solution:?}");
            for (edge, expected) in pairs.iter().enumerate() {
                let found = solution.pair_density_matrix(edge).unwrap();
                assert!(found.iter().zip(expected).all(|(own, other)| (own - other).norm() < 1e-8), "{seed}");
            }
        }
    }
}

#[test]
fn windows_leave_density_matrices_that_are_positive_and_agree() {
    for (r, size, is_complex) in [(2, 1.0, true), (2, 20.0, false), (3, 3.0, true)] {
        let solution = refined(&Terms::random(r, 30, size, is_complex, 5).model(1), SHORT);
        assert!(solution.last_change().is_some() && !solution.is_exact());
        assert!(solution.log_z_lower() <= Some(solution.log_z()) && Some(solution.log_z()) <= solution.log_z_upper());
        assert!(solution.entropy() < 30.0 * (r as f64).ln());
        (0..30).for_each(|site| assert_density(solution.density_matrix(site).unwrap()));
        for edge in 0..solution.model().factors() {
            let pair = solution.pair_density_matrix(edge).unwrap();
            for (place, site) in solution.model().scope(edge).into_iter().enumerate() {
                let mut trace = solution.density_matrix(site).unwrap();
                for [own, at] in embedded(r, r * r, &[1 - place]) {
                    trace[own.0 * r + own.1] -= pair[at.0 * r * r + at.1];
                }
                assert!(trace.iter().all(|entry| entry.norm() < 1e-9));
            }
            assert_density(pair);
        }
    }
}

#[test]
fn the_transverse_field_chain_has_the_figures_of_free_fermions() {
    let (sites, field, temperature) = (40, 1.2, 0.4);
    let momenta = (0..sites).map(|mode| PI * f64::from(2 * mode + 1) / f64::from(sites));
    let energies = momenta.map(|momentum| (1.0 + field * field - 2.0 * field * momentum.cos()).sqrt() / temperature);
    let log_z: f64 = energies.clone().map(|own| (2.0 * own.cosh()).ln()).sum();
    let energy: f64 = energies.map(|own| -own * own.tanh()).sum();
    for device in fast_devices() {
        let options = Options::new().device(device).temperature(temperature).refine(SHORT);
        let solution = run(&format!("quantum-ising:{sites},hx={field},coupling=1,periodic"), options);
        assert_relative_eq!(solution.energy(), energy, max_relative = 2e-3);
        assert_relative_eq!(solution.log_z(), log_z, max_relative = 2e-3);
        assert!(solution.log_z_lower() > Some(0.9 * log_z) && solution.log_z_lower() < Some(log_z));
        assert!(solution.log_z_upper() > Some(log_z) && solution.log_z_upper() < Some(1.1 * log_z));
    }
}

#[test]
fn a_heisenberg_ring_is_warned_about_and_refined_to_its_known_energy() {
    let ring = |options: Options| run("heisenberg:64,coupling=1,periodic", options);
    assert!(ring(Options::new().temperature(20.0)).warnings().is_empty());
    assert_eq!(ring(Options::new().temperature(2.0)).warnings(), [Warning::LoopsMatter]);
    assert!(ring(Options::new()).warnings().contains(&Warning::BelowGroundState));
    // From a stochastic series expansion. Bethe's is -2.79.
    assert_relative_eq!(ring(Options::new().refine(SHORT)).energy() / 64.0, -1.676, max_relative = 0.03);
}

#[test]
fn a_very_cold_ring_has_little_entropy() {
    let solution = run("heisenberg:30,coupling=1,periodic", Options::new().temperature(1e-3).refine(SHORT));
    assert!((-1e-6..5.0).contains(&solution.entropy()), "{solution:?}");
}

#[test]
fn a_ferromagnets_energy_may_reach_that_of_its_ground_state() {
    let solution = run("quantum-ising:6x6,hx=0,hz=0.5,coupling=1,periodic", Options::new().temperature(0.05));
    assert!(solution.warnings().is_empty(), "{solution:?}");
}

#[test]
fn a_neel_state_shows_in_the_summary_and_in_a_series() {
    const NEEL: &str = "solve quantum-ising:6x6,hx=0.1,coupling=-1,periodic";
    let folder = Folder::new();
    let out = folder.bethe(&format!("{NEEL} --temperature 0.5")).out;
    assert!(out.contains("energy / site -2.00") && out.contains("staggered"), "{out}");
    let ran = folder.bethe(&format!("{NEEL} --temperatures 0.5,9 -o series.csv --plot series.svg"));
    assert!(ran.out.contains("staggered") && folder.read("series.svg").contains("staggered magnetisation"));
    let text = folder.read("series.csv");
    let column = |name: &str| -> Vec<f64> {
        let at = text.lines().next().unwrap().split(',').position(|own| own == name).unwrap();
        text.lines().skip(1).map(|line| line.split(',').nth(at).unwrap().parse::<f64>().unwrap().abs()).collect()
    };
    assert_abs_diff_eq!(column("staggered_z")[..], [1.0, 0.0][..], epsilon = 0.01);
    assert_abs_diff_eq!(column("magnetisation_z")[..], [0.0, 0.0][..], epsilon = 0.01);
    assert_abs_diff_eq!(column("energy_per_site")[0], 2.0, epsilon = 0.01);
    assert!(run("heisenberg:5,coupling=1,periodic", Options::new()).staggered_magnetisation().is_none());
}

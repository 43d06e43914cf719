use approx::{assert_abs_diff_eq, assert_relative_eq};
use bethe::Method::{Auto, Badmm, Bp, BpSequential, Exact};
use bethe::{Complex64, Device, Model, Options, Pauli, PauliBuilder, Solution, Status};
use ndarray::{Array2, array, linalg::kron};

use crate::support::{Folder, all_devices, converged, fast_devices, run, with};

const FERROMAGNET: &str = "quantum-ising:10x10,hx=1.05,hz=0.5,coupling=1";
const ANTIFERROMAGNET: &str = "quantum-ising:10x10,hx=2.5,hz=0,coupling=-1";

type Matrix = Array2<Complex64>;

fn hermitian(side: usize, seed: usize) -> Matrix {
    let raw = Matrix::from_shape_fn((side, side), |(row, column)| {
        Complex64::from_polar(0.3, ((seed + 3 * row + 7 * column * column) as f64).powi(2))
    });
    &raw + &raw.t().mapv(|entry| entry.conj())
}

fn model(sites: &[Matrix], edges: &[[usize; 2]], terms: &[Matrix]) -> Model {
    let flat = |matrices: &[Matrix]| matrices.iter().flatten().copied().collect::<Vec<_>>();
    Model::quantum(sites[0].nrows(), &flat(sites), edges, &flat(terms)).unwrap()
}

fn assert_same_sites(found: &Solution, expected: &Solution) {
    for site in 0..found.model().variables() {
        let pairs = found.density_matrix(site).unwrap().into_iter().zip(expected.density_matrix(site).unwrap());
        assert!(pairs.into_iter().all(|(a, b)| (a - b).norm() < 1e-4), "site {site} on {}", found.device());
    }
}

#[test]
fn badmm_gives_the_papers_rows() {
    let rows = [
        (FERROMAGNET, 1.0, 51, -243.86494),
        (FERROMAGNET, 0.01, 591, -24478.820),
        (ANTIFERROMAGNET, 0.1, 341, -3004.6879),
    ];
    for (device, (name, temperature, iterations, free_energy)) in
        all_devices().into_iter().flat_map(|device| rows.map(|row| (device, row)))
    {
        let solution = run(name, with(Badmm, device).temperature(temperature));
        assert_eq!((solution.status(), solution.iterations()), (Status::Converged, iterations), "{solution:?}");
        assert_relative_eq!(
            solution.free_energy(),
            free_energy,
            max_relative = if device == Device::Reference { 2.5e-8 } else { 1e-6 }
        );
    }
}

#[test]
fn belief_propagation_gives_the_papers_rows_but_not_its_false_ones() {
    for (method, iterations, free_energy) in [(Bp, 6, -243.86471), (BpSequential, 24, -243.86511)] {
        let solution = run(FERROMAGNET, with(method, Device::Auto));
        assert_eq!(solution.iterations(), iterations);
        assert_abs_diff_eq!(solution.free_energy(), free_energy, epsilon = 6e-6);
    }
    assert_eq!(run(FERROMAGNET, with(Bp, Device::Auto).temperature(0.1)).status(), Status::Diverged);
    let spurious = run(ANTIFERROMAGNET, with(Bp, Device::Auto).temperature(0.1).max_iterations(13));
    assert!(spurious.status() != Status::Converged && spurious.message_gap().unwrap() > 0.4, "{spurious:?}");
}

#[test]
fn the_papers_unsolved_instance_converges_when_allowed_to() {
    let solution = run(
        "quantum-ising:30x30,hx=2.5,hz=0,coupling=-1",
        with(Badmm, Device::Cpu).temperature(0.01).max_iterations(20_000),
    );
    assert_eq!(solution.status(), Status::Converged);
    assert_relative_eq!(solution.free_energy(), -283573.7, max_relative = 1e-6);
}

#[test]
fn auto_converges_at_low_temperature() {
    for name in [ANTIFERROMAGNET, "heisenberg:6x6,coupling=1"] {
        assert_eq!(run(name, Options::new().temperature(0.02)).status(), Status::Converged, "{name}");
    }
}

#[test]
fn two_heisenberg_spins_have_the_closed_form() {
    // A singlet at -3 and a triplet at 1.
    let z = 3f64.exp() + 3.0 * (-1f64).exp();
    for options in all_devices().into_iter().map(|device| with(Auto, device)).chain([with(Exact, Device::Auto)]) {
        let solution = run("heisenberg:2,coupling=1", options.tolerance(1e-11).factor_beliefs(true));
        assert_abs_diff_eq!(solution.log_z(), z.ln(), epsilon = 1e-6);
        assert_abs_diff_eq!(
            solution.correlation(0, Pauli::Y, Pauli::Y).unwrap(),
            ((-1f64).exp() - 3f64.exp()) / z,
            epsilon = 1e-5
        );
        assert_abs_diff_eq!(solution.energy(), 3.0 * ((-1f64).exp() - 3f64.exp()) / z, epsilon = 1e-4);
    }
}

#[test]
fn a_lone_spin_points_against_its_field() {
    let mut builder = PauliBuilder::new(1).unwrap();
    builder.add_field(0.6, 0, Pauli::Y).unwrap();
    builder.add_field(-0.8, 0, Pauli::Z).unwrap();
    for device in all_devices() {
        let solution = converged(&builder.clone().build(), with(Auto, device));
        assert_abs_diff_eq!(
            solution.magnetisation().unwrap()[..],
            [0.0, -0.6 * 1f64.tanh(), 0.8 * 1f64.tanh()][..],
            epsilon = 1e-6
        );
        assert_abs_diff_eq!(solution.density_matrix(0).unwrap()[1].im, 0.3 * 1f64.tanh(), epsilon = 1e-6);
    }
}

#[test]
fn two_sites_and_an_isolated_one_equal_diagonalisation() {
    let qubits = all_devices().into_iter().map(|device| (2, with(Badmm, device)));
    for (r, options) in
        qubits.chain([(3, Options::new()), (2, with(Bp, Device::Auto)), (3, with(BpSequential, Device::Auto))])
    {
        let model = model(&[1, 2, 3].map(|seed| hermitian(r, seed)), &[[2, 0]], &[hermitian(r * r, 4)]);
        let found = converged(&model, options.tolerance(1e-11));
        let expected = converged(&model, with(Exact, Device::Auto));
        assert_abs_diff_eq!(found.log_z(), expected.log_z(), epsilon = 1e-7);
        assert_same_sites(&found, &expected);
    }
}

#[test]
fn diagonal_terms_equal_the_classical_solver() {
    for (device, method, field) in
        all_devices().into_iter().flat_map(|device| [(device, Badmm, 0.2), (device, Auto, 0.0)])
    {
        let quantum =
            run(&format!("quantum-ising:5x4x3,hx=0,hz={field},coupling=0.5"), with(method, device).tolerance(1e-9));
        let classical = run(&format!("ising:5x4x3,field={field},coupling=0.5"), Options::new().tolerance(1e-9));
        assert_abs_diff_eq!(quantum.log_z(), classical.log_z(), epsilon = 1e-6);
        assert_abs_diff_eq!(
            quantum.expectation(7, Pauli::Z).unwrap().abs(),
            (2.0 * classical.marginal(7)[0] - 1.0).abs(),
            epsilon = 1e-4
        );
    }
}

#[test]
fn rotating_every_site_leaves_the_free_energy_unchanged() {
    // Two loops, and a leaf.
    let edges = [[0, 1], [1, 2], [2, 3], [3, 0], [1, 3], [4, 2]];
    let unitary = |site: usize| {
        let a = Complex64::from_polar((site as f64 + 0.4).cos(), 0.7);
        let b = Complex64::from_polar((site as f64 + 0.4).sin(), site as f64);
        array![[a, b], [-b.conj(), a.conj()]]
    };
    let turned = |matrix: &Matrix, by: Matrix| by.dot(matrix).dot(&by.t().mapv(|entry| entry.conj()));
    let sites = [0, 1, 2, 3, 4].map(|seed| hermitian(2, seed));
    let terms = [5, 6, 7, 8, 9, 10].map(|seed| hermitian(4, seed));
    let turned_sites: Vec<Matrix> = (0..5).map(|site| turned(&sites[site], unitary(site))).collect();
    let turned_terms: Vec<Matrix> =
        terms.iter().zip(edges).map(|(term, [i, j])| turned(term, kron(&unitary(i), &unitary(j)))).collect();
    let expected =
        converged(&model(&sites, &edges, &terms), with(BpSequential, Device::Reference).tolerance(1e-14)).free_energy();
    for device in all_devices() {
        let found = converged(&model(&turned_sites, &edges, &turned_terms), with(Badmm, device).tolerance(1e-11));
        assert_abs_diff_eq!(found.free_energy(), expected, epsilon = 2e-5);
    }
}

#[test]
fn a_model_survives_npz() {
    let folder = Folder::new();
    let original =
        model(&[1, 2, 3].map(|seed| hermitian(2, seed)), &[[0, 1], [2, 1]], &[4, 5].map(|seed| hermitian(4, seed)));
    original.save(folder.path("m.npz")).unwrap();
    let options = with(Auto, fast_devices()[0]);
    assert_same_sites(
        &converged(&Model::load(folder.path("m.npz")).unwrap(), options.clone()),
        &converged(&original, options),
    );
}

#[test]
fn a_bad_term_is_named() {
    let sites = vec![Complex64::ZERO; 12];
    let mut terms = vec![Complex64::ZERO; 32];
    terms[16 + 2] = Complex64::I;
    let message = |terms: &[Complex64]| Model::quantum(2, &sites, &[[0, 1], [1, 2]], terms).unwrap_err().to_string();
    assert!(message(&terms).starts_with("pairwise[1]: not Hermitian: entry (0, 2)"));
    assert!(message(&terms[..4]).starts_with("pairwise[0]: expected a 4 x 4 matrix"));
}

//! Signs that a Bethe answer is far from the truth.

use bethe::Warning::{BelowKnownState, LoopsMatter, NegativeEntropy, Unstable};
use bethe::{Checks, Evidence, Method, Model, Options, Solver};

use crate::support::{Folder, converged, fast_devices, has_note, model_of, noise};

fn diamond() -> Model {
    let factors: [(&[usize], &[f64]); 4] = [
        (&[0], &[0.45, 0.55]),
        (&[0, 1], &[0.4, 0.6, 0.95, 0.05]),
        (&[0, 2], &[0.85, 0.15, 0.15, 0.85]),
        (&[1, 2, 3], &[1.0, 0.0, 0.1, 0.9, 0.15, 0.85, 0.01, 0.99]),
    ];
    model_of(&[2; 4], &factors)
}

/// Couplings of one size and random signs, and weak fields.
fn frustrated(sides: &[usize], coupling: f64) -> Model {
    let plain = Model::lattice(sides, true, 1, vec![0.0; sides.iter().product()], vec![0.0]).unwrap();
    let edges: Vec<[usize; 2]> = (0..plain.factors()).map(|edge| plain.scope(edge).try_into().unwrap()).collect();
    let mut draw = noise(1);
    let unary = (0..2 * plain.variables()).map(|_| 0.5 * draw()).collect();
    let signs = edges.iter().map(|_| coupling * draw().signum());
    Model::pairwise(2, unary, &edges, signs.flat_map(|j| [-j, j, j, -j]).collect()).unwrap()
}

#[test]
fn small_models_are_told_their_true_error() {
    let copy: &[f64] = &[1.0, 0.0, 0.0, 1.0];
    let sum: &[f64] = &[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0];
    let copies = model_of(&[2, 2, 2, 3], &[(&[0, 1], copy), (&[0, 2], copy), (&[1, 2, 3], sum)]);
    let ring: [(&[usize], &[f64]); 3] =
        [(&[0, 1], &[1.0, 0.0, 0.25, 0.75]), (&[1, 2], &[1.0, 0.0, 0.35, 0.65]), (&[0, 2], &[1.0, 0.0, 0.45, 0.55])];
    let cases = [
        (diamond(), "by 0.072 at variable 3"),
        (copies, "by 0.500 at variable 3"),
        (model_of(&[2; 3], &ring), "the exact ln Z is 0.404631"),
    ];
    for (model, words) in cases {
        let solution = converged(&model, Options::new().tolerance(1e-10));
        assert!(solution.warnings() == [LoopsMatter] && has_note(&solution, words), "{solution:?}");
    }
}

#[test]
fn a_cold_glass_has_a_negative_entropy_even_with_free_checks() {
    let solution = converged(&frustrated(&[8, 8, 8], 2.0), Options::new().checks(Checks::Free));
    assert_eq!(solution.warnings(), [NegativeEntropy]);
}

#[test]
fn an_answer_below_one_states_weight_is_flagged() {
    let table = (0..100).map(|entry| if entry % 11 == 0 { -1.7 } else { 0.0 }).collect();
    let potts = Model::lattice(&[16, 16], true, 10, vec![0.0; 2560], table).unwrap();
    let solution = converged(&potts, Options::new().method(Method::Bp));
    assert!(solution.warnings().contains(&BelowKnownState) && has_note(&solution, "870.4"), "{solution:?}");
    assert!(!converged(&potts, Options::new()).warnings().contains(&BelowKnownState));
}

#[test]
fn windows_flag_a_large_frustrated_lattice_from_any_device() {
    let model = frustrated(&[60, 60], 0.8);
    for device in fast_devices() {
        let solution = converged(&model, Options::new().device(device));
        assert!(solution.warnings() == [LoopsMatter] && has_note(&solution, "small parts"), "{solution:?}");
    }
}

#[test]
fn the_papers_spin_glasses_get_no_warning() {
    for sides in ["50x50", "100x100", "20x20x20", "50x50x50"] {
        for sigma in [1, 2, 5] {
            let model = Model::load(format!("spin-glass:{sides},sigma={sigma}")).unwrap();
            for checks in [Checks::Usual, Checks::Thorough] {
                assert_eq!(converged(&model, Options::new().checks(checks)).warnings(), [], "{sides} {sigma}");
            }
        }
    }
}

#[test]
fn the_ising_model_is_flagged_near_its_transition_and_not_far_from_it() {
    let model = Model::load("ising:16x16x16,coupling=1,periodic").unwrap();
    for (temperature, is_flagged) in [(3.0, false), (4.6, true), (4.8, true), (8.0, false)] {
        let solution = converged(&model, Options::new().temperature(temperature).checks(Checks::Thorough));
        assert_eq!(!solution.warnings().is_empty(), is_flagged, "{temperature}: {solution:?}");
    }
}

/// With three neighbours and couplings of ±1, changes grow where 2 tanh²(1 / T) > 1, which is below T = 1.135.
#[test]
fn a_glass_with_no_short_loops_and_no_field_is_unstable_below_its_transition() {
    const SPINS: usize = 4000;
    let mut draw = noise(5);
    let mut shuffled: Vec<(f64, usize)> = (0..SPINS).map(|spin| (draw(), spin)).collect();
    shuffled.sort_by(|a, b| a.0.total_cmp(&b.0));
    let matching = shuffled.chunks(2).map(|pair| [pair[0].1, pair[1].1]);
    let edges: Vec<[usize; 2]> = (0..SPINS).map(|spin| [spin, (spin + 1) % SPINS]).chain(matching).collect();
    let model = Model::spins(vec![0.0; SPINS], &edges, edges.iter().map(|_| draw().signum()).collect()).unwrap();
    for (temperature, is_unstable) in [(1.05, true), (1.25, false)] {
        let solution = converged(&model, Options::new().temperature(temperature).checks(Checks::Thorough));
        assert_eq!(solution.warnings().contains(&Unstable), is_unstable, "{temperature}: {solution:?}");
    }
}

#[test]
fn windows_see_frustration_that_leaves_every_marginal_at_a_half() {
    let site = |x: usize, y: usize| x % 24 + 24 * (y % 24);
    let edges_of = |at: usize| [(1, 0), (0, 1), (1, 1)].map(|(x, y)| [at, site(at % 24 + x, at / 24 + y)]);
    let edges: Vec<[usize; 2]> = (0..576).flat_map(edges_of).collect();
    let triangular = Model::spins(vec![0.0; 576], &edges, vec![-0.4; edges.len()]).unwrap();
    let solution = converged(&triangular, Options::new().checks(Checks::Thorough));
    assert!(solution.warnings().contains(&LoopsMatter) && has_note(&solution, "factors' beliefs"), "{solution:?}");
}

#[test]
fn a_batch_checks_a_few_of_its_cases_only_if_the_checks_are_thorough() {
    let cases = vec![(diamond(), Evidence::new()); 40];
    for (checks, expected) in [(Checks::Usual, 0), (Checks::Thorough, 8)] {
        let solutions = Solver::new(&diamond(), &Options::new().checks(checks)).unwrap().solve_batch(&cases).unwrap();
        assert_eq!(solutions.iter().filter(|solution| solution.warnings() == [LoopsMatter]).count(), expected);
    }
    let folder = Folder::new();
    diamond().save(folder.path("m.uai")).unwrap();
    folder.write("cases.csv", format!("case,0\n{}", "a,NA\n".repeat(40)));
    let ran = folder.bethe("solve m.uai --cases cases.csv --json");
    assert!(ran.code == 0 && ran.error.contains("of 8 cases that were held against their exact"), "{}", ran.error);
}

#[test]
fn a_warm_solve_gets_only_the_free_checks() {
    let mut solver = Solver::new(&diamond(), &Options::new()).unwrap();
    assert_eq!(solver.solve().unwrap().warnings(), [LoopsMatter]);
    assert_eq!(solver.solve_warm().unwrap().warnings(), []);
}

#[test]
fn the_command_gives_codes_and_sentences_and_still_succeeds() {
    let folder = Folder::new();
    diamond().save(folder.path("m.uai")).unwrap();
    let ran = folder.bethe("solve m.uai --json");
    assert_eq!(
        (ran.code, &ran.json()["warnings"][0], &ran.json()["exact"]),
        (0, &"loops-matter".into(), &false.into())
    );
    assert!(ran.error.starts_with("note: loops-matter: "));
}

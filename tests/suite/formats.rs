//! Reading files as people save them, and saying what is wrong with the others.

use approx::assert_abs_diff_eq;
use bethe::{Evidence, Model, Options};

use crate::support::{Folder, converged, given};

const BASE: &str = "MARKOV\n2\n2 3\n1\n2 0 1\n\n6\n1 2 3\n4 5 6\n";
const BASE_FG: &str = "1\n\n2\n7 3\n2 3\n6\n0 1\n1 4\n2 2\n3 5\n4 3\n5 6\n";

fn z_of(path: std::path::PathBuf) -> f64 {
    converged(&Model::load(path).unwrap(), Options::new()).log_z().exp()
}

#[test]
fn how_a_file_was_saved_changes_nothing() {
    let folder = Folder::new();
    for (name, clean) in [("m.uai", BASE), ("m.fg", BASE_FG)] {
        let wide = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
        let marked = format!("\u{feff}{clean}");
        let texts = [
            clean.replace('\n', "\r\n"),
            clean.replace('\n', "\r"),
            clean.replace(' ', "\t"),
            clean.replace(' ', "\u{a0}"),
            clean.to_lowercase(),
        ];
        let commented =
            [format!("# a title\n{}", clean.replace('\n', " # a note\n")), clean.trim_end().into(), marked.clone()];
        let encoded = [
            wide(&marked, u16::to_le_bytes),
            wide(&marked, u16::to_be_bytes),
            wide(clean, u16::to_le_bytes),
            [b"# caf\xe9\n", clean.as_bytes()].concat(),
        ];
        for bytes in texts.into_iter().chain(commented).map(String::into_bytes).chain(encoded) {
            assert_abs_diff_eq!(z_of(folder.write(name, bytes)), 21.0, epsilon = 1e-12);
        }
    }
}

#[test]
fn the_oddities_of_public_files_are_read() {
    // Rows that do not sum to 1, a constant, a one-state variable, and exponents.
    let text = "BAYES 3 2 3 1 3 2 0 1 0 2 2 0 6 1e0 2.0 +3 4 .5E1 6. 1 2 2 1 1";
    assert_abs_diff_eq!(z_of(Folder::new().write("m.uai", text)), 42.0, epsilon = 1e-12);
}

#[test]
fn a_bad_file_gets_its_line_and_its_cause() {
    let folder = Folder::new();
    let wide_scope = |size: usize| {
        format!("MARKOV\n70\n{}\n1\n{size} {}", "2 ".repeat(70), (0..size).map(|v| format!("{v} ")).collect::<String>())
    };
    let files = [
        ("m.uai", BASE.replace("5 6", "5,5 6"), "line 9: '5,5' has a decimal comma"),
        (
            "m.uai",
            BASE.replace("5 6\n", "5\n"),
            "line 9: the file ends where entry 6 of 6 in the table of factor 0 should be",
        ),
        ("m.uai", BASE.replace("5 6", "-5 6").replace('\n', "\r\n"), "line 9: '-5' is negative"),
        ("m.uai", BASE.replace("1 2 3", "1 NaN 3"), "line 8: 'NaN' is not a finite number"),
        ("m.uai", BASE.replace("2 0 1", "2 1 1"), "line 5: factor 0: variable 1 is repeated"),
        ("m.uai", BASE.replace("2 0 1", "2 0 2"), "line 5: factor 0: variable 2 is out of range"),
        (
            "m.uai",
            BASE.replace("\n6\n", "\n5\n"),
            "line 7: factor 0 has 6 joint states, but its table size is given as 5",
        ),
        ("m.uai", format!("{BASE}7\n"), "line 10: unexpected '7' after the last table"),
        ("m.uai", String::new(), "line 1: the file ends where the header"),
        (
            "m.uai",
            "MARKOV\n1000000000000\n2 2".into(),
            "line 2: 1000000000000 variables are over the limit of 2147483647",
        ),
        ("m.uai", wide_scope(70), "line 5: a scope of 70 variables is over the limit of 62"),
        ("m.uai", wide_scope(50) + "\n1125899906842624 1 2", "the file ends where entry 3 of 1125899906842624"),
        ("m.fg", BASE_FG.replace("5 6", "6 6"), "line 12: factor 0: index 6 is outside a table of 6"),
        (
            "m.fg",
            BASE_FG.replacen('1', "2", 1) + "1\n7\n3\n0\n",
            "line 15: factor 1: variable 7 has 3 states here, and 2 in an earlier factor",
        ),
        ("m.npz", BASE.into(), "not a readable NumPy archive"),
    ];
    for (name, text, expected) in files {
        let message = Model::load(folder.write(name, text)).unwrap_err().to_string();
        assert!(message.contains(&format!("{name}: ")) && message.contains(expected), "{message}");
    }
}

#[test]
fn both_evidence_dialects_are_read() {
    let folder = Folder::new();
    let model = Model::load(folder.write("m.uai", BASE)).unwrap();
    let solve = |text: &str| {
        Evidence::load(folder.write("e", text), &model).map(|evidence| given(&model, evidence, Options::new()))
    };
    for (text, z) in [
        ("1 1 2", 9.0),
        ("1\n1 1 2", 9.0),
        ("2 1 0 0 1", 4.0),
        ("1\r\n2 1 0 0 1\r\n", 4.0),
        ("0", 21.0),
        ("1 0", 21.0),
        ("", 21.0),
        ("0 1 1", 21.0),
    ] {
        let solution = solve(text).unwrap();
        assert_abs_diff_eq!(solution.log_z().exp(), z, epsilon = 1e-12);
        assert_eq!(solution.notes()[0].contains("warning"), text == "0 1 1");
    }
    for (text, cause) in [
        ("2\n1 0 0\n1 0 1", "holds 2 cases"),
        ("2 0 0\n1 3", "line 2: state 3 of variable 1"),
        ("2 0 0 1", "the file ends"),
    ] {
        assert!(solve(text).unwrap_err().to_string().contains(cause), "{text}");
    }
    let soft = Evidence::load_soft(folder.write("soft", "1\n0 2 3 1\n"), &model).unwrap();
    assert_abs_diff_eq!(given(&model, soft, Options::new()).log_z().exp(), 33.0, epsilon = 1e-12);
}

#[test]
fn fg_labels_are_kept_in_evidence_and_results() {
    let folder = Folder::new();
    let model = Model::load(folder.write("m.fg", BASE_FG)).unwrap();
    assert_eq!(model.labels().unwrap(), [3, 7]);
    let solution = given(&model, Evidence::new().observe(7, 1), Options::new());
    assert_abs_diff_eq!(solution.marginal(0), &[4.0 / 15.0, 5.0 / 15.0, 6.0 / 15.0][..], epsilon = 1e-12);
    solution.save(folder.path("r.csv")).unwrap();
    assert!(folder.read("r.csv").ends_with("7,0,0.0\n7,1,1.0\n"));
}

#[test]
fn a_lattice_comes_back_from_npz_as_it_was() {
    let folder = Folder::new();
    for name in
        ["spin-glass:5x4x3,sigma=2,periodic", "ising:6x5,coupling=0.3,field=0.1", "spin-glass:4x4,sigma=1,states=3"]
    {
        let model = Model::load(name).unwrap();
        model.save(folder.path("m.npz")).unwrap();
        assert_eq!(
            converged(&Model::load(folder.path("m.npz")).unwrap(), Options::new()).marginals(),
            converged(&model, Options::new()).marginals()
        );
    }
}

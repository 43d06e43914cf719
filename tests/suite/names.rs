//! Names and tables of cases, through the command.

use approx::assert_abs_diff_eq;
use serde_json::{Value, json};

use crate::support::{Folder, sample};

const WET: f64 = 0.384;
const WET_WITH_NO_HOSE: f64 = 0.2 * 0.9 * 0.7;

fn garden() -> Folder {
    let folder = Folder::new();
    for name in ["lawn.bif", "lawn.csv", "chain.dem"] {
        folder.write(name, std::fs::read(sample("formats").join(name)).unwrap());
    }
    folder
}

fn weight(figures: &Value) -> f64 {
    figures["log_z"].as_f64().unwrap().exp()
}

#[test]
fn evidence_goes_by_name_or_number_in_every_form() {
    let folder = garden();
    let files = [
        "grass=wet\nhose = off\n",
        "# seen today\r\n\"grass\" = WET  # at dawn\r\n1=0",
        "grass,rain,hose\nwet,,off\n",
        "sep=;\nThe garden;;\n\nGrass;Rain;Hose;\n\"wet\";NA; off;\n;;;\n",
        "grass,id,hose\n  \nwet,7,off\n",
        "grass\those\nwet\toff\n",
        "variable,state\ngrass,wet\nrain,\nhose,off\n",
        "grass,wet\nhose,off\n",
        "2 2 1 1 0",
    ];
    for text in files {
        folder.write("seen", text);
        let ran = folder.bethe("solve lawn.bif --evidence seen --solver exact --json");
        assert_abs_diff_eq!(weight(&ran.json()), WET_WITH_NO_HOSE, epsilon = 1e-12);
    }
    let ran = folder.bethe("solve lawn.bif --observe grass=1 --observe 1=off --json");
    assert_abs_diff_eq!(weight(&ran.json()), WET_WITH_NO_HOSE, epsilon = 1e-12);
    folder.write("seen", "");
    assert!(folder.bethe("solve lawn.bif --evidence seen").out.contains("no evidence"));
}

#[test]
fn a_mistyped_name_gets_a_suggestion() {
    let folder = garden();
    folder.write("seen", "rain=no\ngras=wet\n");
    let mistakes = [
        ("--observe grass=wat", "variable 'grass' has no state 'wat'; did you mean 'wet'?"),
        ("--joint rain,hsoe", "--joint: there is no variable 'hsoe'; did you mean 'hose'?"),
        ("--evidence seen", "seen: line 2: there is no variable 'gras'; did you mean 'grass'?"),
        ("--evidence lawn.csv", "holds 2 cases, and one run takes one; use --cases"),
    ];
    for (option, words) in mistakes {
        let ran = folder.bethe(&format!("solve lawn.bif {option}"));
        assert!(
            ran.code == if option.contains("evidence") { 1 } else { 2 } && ran.error.contains(words),
            "{}",
            ran.error
        );
    }
}

#[test]
fn names_come_in_added_fields_and_stay_text() {
    let folder = garden();
    let odd = "=1+1,\u{1b}[31m";
    folder.write("odd.bif", folder.read("lawn.bif").replace("rain", &format!("\"{odd}\"")));
    let ran = folder.bethe("solve odd.bif --joint hose,grass -o r.csv -o r.json");
    assert!(ran.out.contains("<5min,wet") && ran.out.contains("dry 0.6") && !ran.out.contains('\u{1b}'), "{}", ran.out);
    let written: Value = serde_json::from_str(&folder.read("r.json")).unwrap();
    assert_eq!(
        (&written["names"], &written["state_names"][2]),
        (&json!([odd, "hose", "grass"]), &json!(["dry", "wet"]))
    );
    let mut table = csv::Reader::from_path(folder.path("r.csv")).unwrap();
    assert_eq!(table.headers().unwrap(), vec!["variable", "state", "probability", "name", "state_name"]);
    assert!(table.records().next().unwrap().unwrap()[3].starts_with("'=1+1,"));
}

#[test]
fn the_summary_of_a_larger_model_shows_its_first_marginals_and_wraps_its_notes() {
    let out = Folder::new().bethe("solve ising:5x5,coupling=1,periodic").out;
    assert!(out.contains("variable 11") && !out.contains("variable 12") && out.contains("all 25 marginals"), "{out}");
    assert!(out.contains("broke a symmetry") && out.lines().all(|line| line.chars().count() <= 110), "{out}");
}

#[test]
fn a_table_of_cases_gives_a_row_for_each() {
    let folder = garden();
    let ran = folder.bethe("solve lawn.bif --cases lawn.csv --refine 10 --show rain --json -o rows.csv");
    let printed = ran.json();
    let cases = printed["cases"].as_array().unwrap();
    assert_abs_diff_eq!(
        Vec::from_iter(cases.iter().map(weight))[..],
        [WET, WET_WITH_NO_HOSE, 1.0][..],
        epsilon = 1e-12
    );
    assert_abs_diff_eq!(cases[0]["marginals"][0][1].as_f64().unwrap(), 0.144 / WET, epsilon = 1e-12);
    let rows = folder.read("rows.csv");
    assert!(
        rows.starts_with("case,status,exact,iterations,log_z,warnings,rain=no,rain=yes\nMonday,converged,true,"),
        "{rows}"
    );

    let ran = folder.bethe("solve lawn.bif --cases lawn.csv --observe rain=no -o rows.csv");
    assert!(ran.code == 4 && ran.out.contains("2 converged, 1 infeasible"), "{}", ran.out);
    assert!(csv::Reader::from_path(folder.path("rows.csv")).unwrap().records().all(|row| row.unwrap().len() == 13));

    folder.write("unclear.uai", std::fs::read(sample("formats").join("pyagrum.uai")).unwrap());
    folder.write("numbers.csv", "0,1\n1,\n");
    folder.bethe("solve unclear.uai --cases numbers.csv -o rows.csv");
    assert!(folder.read("rows.csv").contains(",table-order,"), "{}", folder.read("rows.csv"));
}

#[test]
fn samples_of_detectors_give_the_observables() {
    let folder = garden();
    folder.write("shots.01", "100\n0011\n");
    let printed = folder.bethe("solve chain.dem --cases shots.01 --json").json();
    let flips = [0, 1].map(|case| printed["cases"][case]["marginals"][0][1].as_f64().unwrap());
    assert_eq!(printed["names"], json!(["L0"]));
    assert_abs_diff_eq!(flips[..], [0.0018 / 0.0626, 0.0288 / 0.0326][..], epsilon = 1e-12);
    folder.write("shots.01", "100\n10\n");
    assert!(
        folder
            .bethe("solve chain.dem --cases shots.01")
            .error
            .contains("shots.01: line 2: expected a 0 or 1 for each of 3")
    );
}

#[test]
fn samples_of_a_code_with_loops_run_in_lanes_and_agree_with_single_runs() {
    let folder = garden();
    let pairs = ["D0 D1 L0", "D1 D2", "D2 D0", "D0", "D1", "D2"];
    folder.write("ring.dem", pairs.map(|targets| format!("error(0.1) {targets}\n")).concat());
    folder.write("shots.01", "110\n010\n".repeat(16));
    let case = &folder.bethe("solve ring.dem --cases shots.01 --json").json()["cases"][0];
    folder.bethe("solve ring.dem --observe D0=1 --observe D1=1 --observe D2=0 --device reference -o alone.json");
    let alone: serde_json::Value = serde_json::from_str(&folder.read("alone.json")).unwrap();
    assert_eq!(case["kernels"], "batch");
    let flip = |marginals: &serde_json::Value| marginals[0][1].as_f64().unwrap();
    assert_abs_diff_eq!(flip(&case["marginals"]), flip(&alone["marginals"]), epsilon = 5e-3);
}

#[test]
fn a_table_that_could_mean_two_things_is_not_guessed_at() {
    let folder = Folder::new();
    let solve = |model: &str, option: &str, table: &str| {
        folder.write("table.csv", table);
        folder.bethe(&format!("solve {} {option} table.csv --json", sample(model).display()))
    };
    let refusals = [
        ("pump.uai", "--evidence", "6,1\n0,1\n", "ambiguous"),
        ("pump.uai", "--cases", "x3\n1\n0\n1\n", "no variable 'x3'"),
        ("formats/lawn.bif", "--cases", "case,grass\n\"a,wet\nb,dry\nc,wet\n", "line 2"),
    ];
    for (model, option, table, words) in refusals {
        let ran = solve(model, option, table);
        assert!(ran.code == 1 && ran.error.contains("table.csv") && ran.error.contains(words), "{}", ran.error);
    }
    let with_a_blank = solve("formats/lawn.bif", "--cases", "grass\nwet\n\ndry\n").json();
    assert_eq!(with_a_blank["cases"].as_array().unwrap().len(), 3);
    assert_abs_diff_eq!(with_a_blank["cases"][1]["log_z"].as_f64().unwrap(), 0.0, epsilon = 1e-3);
}

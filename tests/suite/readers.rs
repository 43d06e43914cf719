//! Other programs' formats: their meaning, the forms in which they are saved, and what is refused.

use std::io::Write;

use approx::assert_abs_diff_eq;
use bethe::{Evidence, Method, Model, ModelFormat, Monitor, Options, Solution, Warning};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{Folder, converged, given, has_note, sample};

const LAWNS: [&str; 4] = ["lawn.bif", "lawn.net", "lawn.xmlbif", "lawn.xdsl"];
const OTHERS: [&str; 12] = [
    "noisy.xdsl",
    "pgmpy.uai",
    "pyagrum.uai",
    "logs.LG",
    "three.cnf",
    "two.wcnf",
    "headless.wcnf",
    "spins.coo",
    "bits.coo",
    "triangle.gset",
    "repetition.alist",
    "chain.dem",
];

fn text_of(name: &str) -> String {
    std::fs::read_to_string(sample("formats").join(name)).unwrap()
}

fn exactly(model: &Model) -> Solution {
    converged(model, Options::new().method(Method::Exact))
}

fn read(name: &str, contents: impl AsRef<[u8]>) -> bethe::Result<Model> {
    Model::load(Folder::new().write(name, contents))
}

fn solved(name: &str) -> Solution {
    exactly(&read(name, text_of(name)).unwrap())
}

#[test]
fn one_network_reads_the_same_in_every_format() {
    let wet = 0.8 * (0.3 * 0.4 + 0.2 * 0.9) + 0.2 * (0.9 * 0.7 + 0.1 * 0.9);
    for name in LAWNS {
        let solution = solved(name);
        assert_abs_diff_eq!(solution.marginals(), &[0.8, 0.2, 0.58, 0.26, 0.16, 1.0 - wet, wet][..], epsilon = 1e-12);
        assert_eq!(solution.model().names().unwrap(), ["rain", "hose", "grass"]);
        assert_eq!(solution.model().state_names(1).unwrap(), ["off", "<5min", "long"]);
        assert!(solution.notes().is_empty(), "{solution:?}");
    }
}

#[test]
fn hugin_divides_rows_that_do_not_sum_to_one() {
    let network = |prior: &str| {
        let nodes = r#"net {} node a { states = ("x" "y"); } node b { states = ("x" "y"); }"#;
        let tables =
            format!("potential (a) {{ data = ({prior}); }} potential (b | a) {{ data = ((0.5 0.5) (0.333 0.666)); }}");
        exactly(&read("m.net", format!("{nodes} {tables}")).unwrap())
    };
    let rounded = network("0.25 0.75");
    assert_abs_diff_eq!(rounded.log_z(), 0.0, epsilon = 1e-12);
    assert!(rounded.notes().is_empty(), "{rounded:?}");
    let counts = network("10 30");
    assert_abs_diff_eq!(counts.log_z(), 0.0, epsilon = 1e-12);
    assert_abs_diff_eq!(counts.marginals(), &[0.25, 0.75, 0.375, 0.625][..], epsilon = 1e-12);
    assert!(has_note(&counts, "divided by its sum") && counts.warnings().is_empty(), "{counts:?}");
}

#[test]
fn other_formats_keep_such_rows_and_warn() {
    let counts = exactly(&read("m.bif", text_of("lawn.bif").replacen("0.8, 0.2", "8, 2", 1)).unwrap());
    assert_abs_diff_eq!(counts.log_z(), 10f64.ln(), epsilon = 1e-12);
    assert_eq!(counts.warnings(), [Warning::Unnormalised]);
}

#[test]
fn networks_open_as_other_programs_save_them() {
    let marginal = |name: &str, text: &str, node: &str| {
        let model = read(name, text).unwrap();
        exactly(&model).marginal_of(node).unwrap().to_vec()
    };
    let no_strengths = "<smile><nodes>\
        <cpt id='rain'><state id='yes'/><state id='no'/><probabilities>0.3 0.7</probabilities></cpt>\
        <noisymax id='wet'><state id='yes'/><state id='no'/><parents>rain</parents>\
        <parameters>0.8 0.2 0 1 0.1 0.9</parameters></noisymax></nodes></smile>";
    assert_abs_diff_eq!(marginal("m.xdsl", no_strengths, "wet")[1], 0.9 * (1.0 - 0.3 * 0.8), epsilon = 1e-12);
    let of_c = 0.2 * (0.01 + 0.06 + 0.18) + 0.8 * (0.06 + 0.21 + 0.48);
    assert_abs_diff_eq!(marginal("m.bifxml", &text_of("odd_comment.bifxml"), "c")[0], of_c, epsilon = 1e-12);
    let brackets = "network n {} variable a { type discrete [ 2 ] { low(1), high(2) }; }
        variable b { type discrete [ 2 ] { no, yes }; } probability ( a ) { table 0.3, 0.7; }
        probability ( b | a ) { (high(2)) 0.2, 0.8; (low(1)) 0.9, 0.1; }";
    assert_abs_diff_eq!(marginal("m.bif", brackets, "b")[0], 0.3 * 0.9 + 0.7 * 0.2, epsilon = 1e-12);
    let variable = |name| {
        format!("<VARIABLE><NAME>{name}</NAME><TYPE>discrete</TYPE><VALUE>no</VALUE><VALUE>yes</VALUE></VARIABLE>")
    };
    let version_0_2 = format!(
        "<BIF><NETWORK>{}{}<PROBABILITY><FOR>a</FOR><TABLE>0.3 0.7</TABLE></PROBABILITY>\
         <PROBABILITY><FOR>b</FOR><GIVEN>a</GIVEN><TABLE>0.9 0.2 0.1 0.8</TABLE></PROBABILITY></NETWORK></BIF>",
        variable("a"),
        variable("b")
    );
    assert_abs_diff_eq!(marginal("m.xmlbif", &version_0_2, "b")[0], 0.3 * 0.9 + 0.7 * 0.2, epsilon = 1e-12);
}

#[test]
fn weights_of_literals_mean_the_same_in_every_form() {
    let forms = [
        "p cnf 2 1\nc p weight 1 0.1 0\nc p weight -1 0.9 0\nc p weight 2 0.2 0\nc p weight -2 0.8 0\n1 2 0\n",
        "c p weight 1 1/10 0\np cnf 2 1\n1 2 0\nc p weight -2 4/5 0\n",
        "p cnf 2 1\nc weights 0.1 0.9 0.2 0.8\n1 2 0\n",
        "p cnf 2 1\nw 1 0.1\nw 2 0.2\n1 2 0\n",
        "p cnf 2 1\nw 1 0.1 0\nw -1 0.9 0\nw 2 2e-1 0\nw -2 0.8 0\n1 2 0\n",
        "p wcnf 2 1\n1 2 0\nw 1 0.1 0\nw -1 0.9 0\nw 2 0.2 0\nw -2 0.8 0\n",
    ];
    for text in forms {
        let solution = exactly(&read(if text.contains("wcnf") { "m.wcnf" } else { "m.cnf" }, text).unwrap());
        assert_abs_diff_eq!(solution.log_z(), (1.0 - 0.9 * 0.8f64).ln(), epsilon = 1e-12);
        assert_abs_diff_eq!(solution.marginal_of("1").unwrap()[1], 0.1 / 0.28, epsilon = 1e-12);
        assert!(solution.warnings().is_empty());
    }
}

#[test]
fn xor_lines_negative_weights_and_projections_are_understood() {
    let parities = exactly(&read("m.cnf", "p cnf 3 2\nx1 2 3 0\nx-1 2 0\n").unwrap());
    assert_abs_diff_eq!(parities.log_z(), 2f64.ln(), epsilon = 1e-12);
    assert_eq!(parities.marginal_of("3").unwrap(), [0.0, 1.0]);

    let rewarded = read("m.wcnf", "h -1 2 3 0\n-2 1 0\n1 2 0\n1 3 0\n").unwrap();
    let best = bethe::Solver::new(&rewarded, &Options::new()).unwrap().best_state().unwrap();
    assert_eq!((best.cost(), best.states()), (-2.0, Some(&[0, 1, 1][..])));

    for line in ["c p show 1 0", "c ind 1 0"] {
        let counted = exactly(&read("m.cnf", format!("p cnf 3 1\n{line}\n1 2 3 0\n")).unwrap());
        assert_abs_diff_eq!(counted.log_z(), 7f64.ln(), epsilon = 1e-12);
        assert_eq!(counted.warnings(), [Warning::ProjectionIgnored]);
    }
}

#[test]
fn a_format_settles_what_a_file_leaves_open() {
    let told = |text: &str, format| {
        exactly(&Model::load_as(Folder::new().write("m.txt", text), Some(format), &Monitor::new()).unwrap())
    };
    let checks_first = "2 3\n2 2\n2 2\n1 2 1\n1 2\n2 3\n1\n1 2\n2\n";
    assert_eq!(told(checks_first, ModelFormat::Alist).warnings(), [Warning::ChecksFirst]);
    let code = told(checks_first, ModelFormat::AlistLdpc);
    assert!(code.warnings().is_empty() && code.model().variables() == 3);
    assert_abs_diff_eq!(code.log_z(), 2f64.ln(), epsilon = 1e-12);
    assert_abs_diff_eq!(told("0 1 1\n", ModelFormat::CooSpin).log_z(), (4.0 * 1f64.cosh()).ln(), epsilon = 1e-12);
    assert_abs_diff_eq!(told("0 1 1\n", ModelFormat::CooBinary).log_z(), (3.0 + (-1f64).exp()).ln(), epsilon = 1e-12);
}

#[test]
fn each_format_has_its_closed_form() {
    let e = std::f64::consts::E;
    let sums = [
        ("logs.LG", 1.0 + 1.0 / e + 1.0 / (e * e)),
        ("three.cnf", 4.0),
        ("two.wcnf", 1.0 + 2.0 / e),
        ("headless.wcnf", 1.0 + 2.0 / e),
        ("spins.coo", 4.0 * 0.5f64.cosh() * 1f64.cosh()),
        ("bits.coo", 2.0 + 2.0 * 0.5f64.cosh()),
        ("triangle.gset", 2.0 * e.powi(3) + 6.0 / e),
        ("repetition.alist", 2.0),
    ];
    for (name, sum) in sums {
        assert_abs_diff_eq!(solved(name).log_z(), sum.ln(), epsilon = 1e-12);
    }
    let spins = solved("spins.coo");
    assert_eq!(spins.model().labels(), Some(&[3, 7][..]));
    assert_abs_diff_eq!(spins.marginal(0)[0], 1.0 / (1.0 + e), epsilon = 1e-12);
    assert_abs_diff_eq!(solved("two.wcnf").marginal(0)[1], 2.0 / (e + 2.0), epsilon = 1e-12);
}

#[test]
fn a_detector_error_model_weighs_the_errors_that_explain_its_detectors() {
    let model = read("chain.dem", text_of("chain.dem")).unwrap();
    let observed = ["D0=1", "D1=0", "D2=0"].map(|text| Evidence::parse(text, &model).unwrap());
    let solution = given(&model, observed.into_iter().reduce(Evidence::and).unwrap(), Options::new());
    let [only_the_first, all_the_others] = [0.1 * 0.8 * 0.8 * 0.95, 0.9 * 0.2 * 0.2 * 0.05];
    assert_abs_diff_eq!(solution.log_z().exp(), only_the_first + all_the_others, epsilon = 1e-12);
    let flipped = solution.marginal(model.find("L0").unwrap())[1];
    assert_abs_diff_eq!(flipped, all_the_others / (only_the_first + all_the_others), epsilon = 1e-12);
}

#[test]
fn noisy_and_deterministic_nodes_follow_their_definitions() {
    let solution = solved("noisy.xdsl");
    let high = 1.0 - (1.0 - 0.3 * 0.5) * (1.0 - 0.4 * 0.1);
    let none = (1.0 - 0.3 * 0.8) * (1.0 - 0.4 * 0.5) * 0.9;
    assert_abs_diff_eq!(solution.marginal(2), &[high, 1.0 - high - none, none][..], epsilon = 1e-12);
    assert_abs_diff_eq!(solution.marginal(3)[1], high, epsilon = 1e-12);

    let states = "<state id='yes'/><state id='no'/>";
    let causes: Vec<String> = (0..100).map(|number| format!("c{number}")).collect();
    let node = |name| format!("<cpt id='{name}'>{states}<probabilities>0.01 0.99</probabilities></cpt>");
    let wide = format!(
        "<smile><nodes>{}<noisymax id='effect'>{states}<parents>{}</parents><strengths>{}</strengths>\
         <parameters>{} 0.1 0.9</parameters></noisymax></nodes></smile>",
        String::from_iter(causes.iter().map(node)),
        causes.join(" "),
        "0 1 ".repeat(100),
        "0.6 0.4 0 1 ".repeat(100)
    );
    assert_abs_diff_eq!(
        exactly(&read("wide.xdsl", wide).unwrap()).marginal(100)[1],
        0.9 * 0.994f64.powi(100),
        epsilon = 1e-12
    );
}

#[test]
fn the_order_of_a_bayesian_table_is_never_guessed_silently() {
    let pgmpy = solved("pgmpy.uai");
    assert_abs_diff_eq!(pgmpy.marginal(1)[0], 0.65, epsilon = 1e-12);
    assert!(has_note(&pgmpy, "pgmpy") && pgmpy.warnings().is_empty());
    let unscaled = exactly(&read("m.uai", text_of("pgmpy.uai").replace("0.8", "0.5")).unwrap());
    assert_abs_diff_eq!(unscaled.marginal(1)[0], 0.66 / 0.89, epsilon = 1e-12);

    let doubtful = solved("pyagrum.uai");
    assert!(doubtful.warnings() == [Warning::TableOrder] && has_note(&doubtful, "--format uai-pyagrum"));
    let told = Model::load_as(sample("formats/pyagrum.uai"), Some(ModelFormat::UaiPyagrum), &Monitor::new()).unwrap();
    assert_abs_diff_eq!(exactly(&told).marginal(told.find("c").unwrap())[1], 0.175, epsilon = 1e-12);
    assert!(exactly(&told).warnings().is_empty());

    assert!(read("m.uai", text_of("pgmpy.uai") + "0\n1 0\n").unwrap().notes()[1].contains("after the last table"));
    assert!(read("m.net", text_of("lawn.net").replace("0.8 0.2", "8 2")).unwrap().notes()[0].contains("'rain'"));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let utf16 = |text: &str| Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes));
    for name in LAWNS.into_iter().chain(OTHERS) {
        let text = text_of(name);
        let mut zipped = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        zipped.write_all(text.as_bytes()).unwrap();
        let shouted = text.to_uppercase().replace("&LT;", "&lt;").replace("?XML", "?xml");
        let forms = [
            (name.into(), text.replace('\n', "\r\n").into_bytes()),
            (name.into(), text.replace('\n', "\r").into_bytes()),
            (name.into(), text.replace(' ', " \t ").replace('\n', " \n\n  ").into_bytes()),
            (name.into(), format!("\u{feff}{}", text.trim_end()).into_bytes()),
            (name.into(), utf16(&text)),
            (name.to_uppercase(), shouted.into_bytes()),
            (format!("{name}.gz"), zipped.finish().unwrap()),
        ];
        for (number, (own, bytes)) in forms.into_iter().enumerate() {
            let found = read(&own, bytes).unwrap_or_else(|error| panic!("{name}, form {number}: {error}"));
            assert_eq!(exactly(&found).marginals(), solved(name).marginals(), "{name}, form {number}");
        }
    }
    let latin = Vec::from_iter(text_of("lawn.net").replace("wet", "mouillé").chars().map(|letter| letter as u8));
    assert_eq!(read("lawn.net", latin).unwrap().state_names(2).unwrap()[1], "mouillé");
}

#[test]
fn a_file_with_another_extension_is_known_by_its_text_or_named_for_what_it_is() {
    for name in LAWNS.into_iter().chain(["pgmpy.uai", "three.cnf", "two.wcnf", "spins.coo", "chain.dem"]) {
        assert_eq!(exactly(&read("model.txt", text_of(name)).unwrap()).marginals(), solved(name).marginals());
    }
    let unknown =
        [(&b"3 3\n1 2 1\n"[..], "xdsl, cnf"), (b"PK\x03\x04\x1b[31m", "zip archive"), (b"\x01\x02\x03\x1b", "binary")];
    for (bytes, words) in unknown {
        let message = read("model.dat", bytes).unwrap_err().to_string();
        assert!(message.contains(words) && !message.contains("31m"), "{message}");
    }
    assert!(read("model.bif", b"PK\x03\x04").unwrap_err().to_string().contains("zip archive"));
}

#[test]
fn what_cannot_be_read_is_refused_by_name_and_line() {
    let edits = [
        ("lawn.bif", "discrete [ 2 ] { dry, wet }", "continuous", "line 11: node 'grass' is of the kind 'continuous'"),
        ("lawn.bif", "(yes, off)", "(yes, of)", "line 23: node 'hose' has no state 'of'"),
        ("lawn.bif", "default 0.1, 0.9;", "", "node 'grass' needs 6 rows, and has 3"),
        ("lawn.bif", "( rain ) {\n  table", "( rain | grass ) {\n  default", "its own ancestor"),
        ("lawn.net", "discrete node", "decision", "line 8: node 'hose' is of the kind 'decision'"),
        ("lawn.net", "data = (0.8 0.2)", "model_data = (true)", "'rain' has a formula"),
        ("lawn.net", "0.8 0.2", "0.8 -0.2", "line 15: '-0.2' is not a probability"),
        ("lawn.xmlbif", "\"nature\"", "\"utility\"", "line 6: node 'rain' is of the kind 'utility'"),
        ("lawn.xmlbif", "&lt;", "&laugh;", "line 7: '&laugh;' has an entity"),
        ("lawn.xmlbif", "<NETWORK>", &"<a>".repeat(100_000), "limit of 64"),
        ("lawn.xdsl", "<nodes>", "<nodes><equation id=\"x\" />", "line 3: node 'x' is of the kind 'equation'"),
        ("noisy.xdsl", "1 0 0 1", "1 1 0 1", "strengths of node 'fever'"),
        ("three.cnf", "3 0", "4 0", "line 5: variable 4 is beyond the 3"),
        ("three.cnf", "3 0", "3 0\nw 1 1/0", "line 6: '1/0' divides by 0"),
        ("three.cnf", "3 0", "3 0\nc p weight 1 -0.5 0", "line 6: a literal cannot weigh '-0.5'"),
        ("spins.coo", "# vartype=SPIN", "", "vartype=SPIN"),
        ("triangle.gset", "2 3 1", "2 0 1", "line 3: an edge joins"),
        ("chain.dem", "repeat 2", "repeat 16000000", "limit of 16777216"),
        ("chain.dem", "repeat 2 {", &"repeat 1 {\n".repeat(100_000), "limit of 32"),
        ("chain.dem", "0.05", "1.05", "line 7: an error takes one probability"),
    ];
    for (name, old, new, words) in edits {
        let message = read(name, text_of(name).replacen(old, new, 1)).unwrap_err().to_string();
        assert!(message.contains(name) && message.contains(words), "{message}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_mutation_makes_a_reader_panic(name in prop::sample::select([&LAWNS[..], &OTHERS].concat()), edits in prop::collection::vec(any::<(u16, u8, u8)>(), 1..4)) {
        let mut bytes = text_of(name).into_bytes();
        for (at, length, choice) in edits {
            let at = usize::from(at) % bytes.len();
            let end = (at + usize::from(length % 4).pow(2)).min(bytes.len() - 1);
            let inserts: &[&[u8]] = &[b"", b" ", b"-", b"99999999999999999999", b"e999", b"0", b"\n", b"\"", b"nan", b"}", b"<", &[length]];
            bytes.splice(at..end, inserts[usize::from(choice) % inserts.len()].iter().copied());
        }
        match read(name, bytes) {
            Ok(model) => assert!(bethe::solve(&model, &Options::new().max_iterations(5)).unwrap().marginals().iter().all(|p| p.is_finite())),
            Err(error) => assert!(error.to_string().contains(name) && !error.to_string().contains(char::is_control), "{error}"),
        }
    }
}

use approx::assert_abs_diff_eq;
use serde_json::{Value, json};

use crate::support::{Folder, finish, gpus};

const BASE: &str = "MARKOV 2 2 3 1 2 0 1 6 1 2 3 4 5 6";

#[test]
fn json_has_the_documented_fields_and_nothing_else_is_printed() {
    for device in gpus().iter().map(ToString::to_string).chain(["auto".into()]) {
        let ran = Folder::new().bethe(&format!("solve spin-glass:9x9,sigma=1 --json --device {device}"));
        let fields: Vec<String> = ran.json().as_object().unwrap().keys().cloned().collect();
        let expected = "format_version status solver device kernels variables factors iterations free_energy log_z primal_residual dual_residual \
                        message_gap build_seconds solve_seconds energy entropy notes exact warnings mean_spin mean_square_spin";
        assert_eq!((ran.code, fields.join(" ").as_str(), ran.error.as_str()), (0, expected, ""));
    }
}

#[test]
fn every_result_format_holds_the_answer() {
    let folder = Folder::new();
    folder.write("m.uai", BASE);
    folder.write("m.uai.evid", "1 0 0");
    folder.write("seen", "1 1 2");
    let ran = folder.bethe(
        "solve m.uai --evidence seen --factor-beliefs --json -o r.MAR -o r.PR -o r.MAP -o r.json -o r.csv -o r.npz",
    );
    assert_abs_diff_eq!(ran.json()["map_cost"].as_f64().unwrap(), -(6f64.ln()), epsilon = 1e-12);
    let numbers = |name: &str| {
        folder.read(name).split([' ', '\n', ',']).filter_map(|word| word.parse().ok()).collect::<Vec<f64>>()
    };
    let third = 1.0 / 3.0;
    let rest = 2.0 / 3.0;
    assert_abs_diff_eq!(numbers("r.MAR")[..], [2.0, 2.0, third, rest, 3.0, 0.0, 0.0, 1.0][..], epsilon = 1e-12);
    assert_abs_diff_eq!(numbers("r.PR")[..], [9f64.log10()][..], epsilon = 1e-12);
    assert_abs_diff_eq!(numbers("r.csv")[..6], [0.0, 0.0, third, 0.0, 1.0, rest][..], epsilon = 1e-12);
    assert_eq!(folder.read("r.MAP"), "MAP\n2 1 2\n");
    let saved: Value = serde_json::from_str(&folder.read("r.json")).unwrap();
    assert_eq!(
        (&saved["marginals"][1], &saved["factor_beliefs"][0]["scope"]),
        (&json!([0.0, 0.0, 1.0]), &json!([0, 1]))
    );
    assert_abs_diff_eq!(
        folder.bethe("solve m.uai --json").json()["log_z"].as_f64().unwrap(),
        21f64.ln(),
        epsilon = 1e-12
    );
}

#[test]
fn each_status_has_its_exit_code() {
    let runs = [
        ("spin-glass:9x9,sigma=1 --max-iter 3", 3, "iteration-limit"),
        ("spin-glass:9x9,sigma=1 --time-limit 0", 3, "time-limit"),
        ("spin-glass:9x9,sigma=1 --time-limit 0 --solver exact", 3, "time-limit"),
        ("spin-glass:9x9,sigma=1 --solver badmm --rho 0.001", 3, "diverged"),
        ("none.uai", 4, "infeasible"),
    ];
    for (arguments, code, status) in runs {
        let folder = Folder::new();
        folder.write("none.uai", "MARKOV 1 2 1 1 0 2 0 0");
        let ran = folder.bethe(&format!("solve {arguments} --json -o r.json -o r.csv --plot r.svg"));
        assert_eq!((ran.code, ran.json()["status"].as_str()), (code, Some(status)));
        let has_beliefs = status != "infeasible" && !arguments.contains("exact");
        assert_eq!(folder.path("r.csv").exists(), has_beliefs, "{arguments}");
        if !has_beliefs {
            folder.write("r.csv", "");
        }
        assert!(["r.json", "r.csv", "r.svg"].iter().all(|name| !folder.read(name).contains("NaN")));
    }
}

#[test]
fn bad_input_gets_one_clear_line() {
    let folder = Folder::new();
    folder.write("cut.uai", &BASE[..28]);
    let runs = [
        ("cut.uai", 1, "cut.uai: line 1: the file ends"),
        ("missing.uai", 1, "missing.uai: cannot read"),
        ("spinglass:5x5,sigma=1", 1, "did you mean 'spin-glass'?"),
        ("spin-glass:5x5,sigm=1", 1, "unknown parameter 'sigm'; did you mean 'sigma'?"),
        ("spin-glass:5x5", 1, "sigma=... is missing"),
        ("spin-glass:5x5,sigma=1,5", 1, "write decimals with a point"),
        ("spin-glass:5x5x5x5,sigma=1", 1, "one to three sides"),
        ("spin-glass:5000x5000x5000,sigma=1", 1, "TiB of memory, and"),
        ("spin-glass:5000x5000x5000,sigma=1 -o nowhere/r.MAR", 1, "r.MAR: cannot write: there is no folder nowhere"),
        ("spin-glass:5x5,sigma=1 --solver cccp --device cpu", 1, "cannot run the solver cccp"),
        ("heisenberg:3x3,coupling=1 -o r.MAR", 1, "use .json, .csv or .npz"),
        ("spin-glass:5x5,sigma=1 --tol -1e-6", 2, "tol must be a finite number above 0"),
        ("spin-glass:5x5,sigma=1 --tol NaN", 2, "tol must be a finite number above 0"),
        ("spin-glass:5x5,sigma=1 -o r.txt", 2, "ends in .MAR"),
    ];
    for (arguments, code, cause) in runs {
        let ran = folder.bethe(&format!("solve {arguments}"));
        assert!(
            ran.code == code && ran.out.is_empty() && ran.error.lines().count() == 1 && ran.error.contains(cause),
            "{arguments}: {}",
            ran.error
        );
    }
}

#[test]
fn with_no_adapter_auto_uses_the_cpu_and_gpu_says_what_to_install() {
    let without_gpus =
        |arguments: &str| finish(Folder::new().command(arguments).current_dir(".").env("WGPU_BACKEND", "none"));
    let fell_back = without_gpus("solve spin-glass:50x50x50,sigma=1 --json").json();
    assert_eq!((fell_back["status"].as_str(), fell_back["device"].as_str()), (Some("converged"), Some("cpu")));
    assert!(fell_back["notes"][0].as_str().unwrap().contains("no hardware GPU"));
    for arguments in ["solve ising:4x4,coupling=1 --device gpu", "check ising:4x4,coupling=1"] {
        let refused = without_gpus(arguments);
        assert!(refused.code == 1 && refused.error.contains("mesa-vulkan-drivers"), "{}", refused.error);
    }
}

#[test]
fn check_passes_on_every_instruction_set_and_fails_on_a_mismatch() {
    let folder = Folder::new();
    for (simd, model) in ["baseline", "avx2", "best"].into_iter().flat_map(|simd| {
        ["spin-glass:9x7x3,sigma=2", "spin-glass:4x3,sigma=9,states=19", "heisenberg:5x4,coupling=1,hz=1"]
            .map(|model| (simd, model))
    }) {
        let ran = finish(folder.command(&format!("check {model} --device cpu --json")).env("BETHE_SIMD", simd));
        assert_eq!((ran.code, &ran.json()["passed"]), (0, &json!(true)), "{simd}: {}", ran.out);
    }
    for gpu in gpus() {
        assert_eq!(
            folder.bethe(&format!("check spin-glass:9x7x5,sigma=2 --device {gpu} --gpu-buffer-limit 6000")).code,
            0
        );
    }
    let strict = folder.bethe("check spin-glass:9x7,sigma=2 --device cpu --tol 1e-12");
    assert!(strict.code == 1 && strict.out.contains("MISMATCH"));
}

#[test]
fn a_converted_model_gives_the_papers_row() {
    let folder = Folder::new();
    for name in ["m.uai", "m.uai.gz", "m.fg", "m.npz"] {
        assert_eq!(folder.bethe(&format!("convert spin-glass:50x50,sigma=5 {name}")).code, 0);
        let summary = folder.bethe(&format!("solve {name} --solver badmm --json")).json();
        assert_eq!(summary["iterations"], 261);
        assert_abs_diff_eq!(summary["free_energy"].as_f64().unwrap(), -15034.679, epsilon = 5e-4);
    }
}

#[test]
fn plots_show_what_the_model_has() {
    let folder = Folder::new();
    let models = [
        ("spin-glass:6x5x4,sigma=1", "at z = 2"),
        ("heisenberg:9,coupling=1", "site"),
        ("sensors:sigma=0.05,reach=0.3,count=9,steps=4", "anchor"),
    ];
    for (model, words) in models {
        assert_eq!(
            [
                folder.bethe(&format!("solve {model} --plot p.svg")).code,
                folder.bethe(&format!("solve {model} --plot p.png")).code
            ],
            [0, 0]
        );
        assert!(
            ["residuals", "free energy", words].iter().all(|words| folder.read("p.svg").contains(words)),
            "{model}"
        );
        assert!(std::fs::read(folder.path("p.png")).unwrap().starts_with(b"\x89PNG"));
    }
}

#[test]
fn reproduce_marks_rows_and_says_what_it_left_out() {
    let report = Folder::new().bethe("reproduce spin-2d --solver bp-sequential --json").json();
    let rows = report["rows"].as_array().unwrap();
    assert!(rows.len() == 4 && rows.iter().all(|row| row["verdict"] == "match"), "{report}");
    assert_eq!(report["left_out"].as_array().unwrap().len(), 2);
}

#[test]
fn benchmarks_merge_into_one_table_and_chart_with_labels_as_text() {
    let folder = Folder::new();
    let device = gpus().first().map_or("cpu".into(), ToString::to_string);
    for (name, arguments) in
        [("a.json", "--label <script>&x --device cpu".into()), ("b.json", format!("--label other --device {device}"))]
    {
        let ran = folder.bethe(&format!("bench --quick --json {arguments}"));
        assert!(
            ran.json()["rows"]
                .as_array()
                .unwrap()
                .iter()
                .all(|row| row["belief_difference"].as_f64().unwrap() < 1e-4 && row["certified_seconds"].is_array())
        );
        for row in ran.json()["rows"].as_array().unwrap() {
            let has_traffic =
                ["bytes_uploaded", "bytes_downloaded", "waits"].map(|field| row[field].as_u64() > Some(0));
            assert_eq!(has_traffic, [row["device"] != "cpu"; 3], "{row}");
            assert!(row["copy_share"].as_f64().unwrap() > 0.0);
        }
        let families = [
            "binary",
            "few-states",
            "dense",
            "image",
            "general",
            "quantum",
            "ascent",
            "spin-chains",
            "table-chains",
            "min-sum",
        ];
        let is_timed = |family: &&str| ran.out.contains(&format!(r#""kernels":"{family}""#));
        assert!(arguments.ends_with("cpu") || families.iter().all(is_timed), "{}", ran.out);
        folder.write(name, ran.out);
    }
    let merged = folder.bethe("bench --merge a.json b.json --plot both.svg");
    assert!(merged.out.contains("<script>&x: cpu") && merged.out.contains("other: "));
    assert!(folder.read("both.svg").contains("&lt;script&gt;&amp;x: cpu"));
}

#[test]
fn completions_know_the_options() {
    let script = Folder::new().bethe("completions bash").out;
    assert!(script.contains("--checkpoint-every") && script.contains("relaxed-bp"));
}

#[test]
fn a_sparse_table_that_is_huge_when_dense_is_refused_and_leaves_no_file() {
    let folder = Folder::new();
    folder.write("m.fg", "1\n2\n0 1\n1000000 1000000\n2\n0 1\n1000001 2\n");
    for arguments in ["convert m.fg x.npz", "convert m.fg x.uai", "solve m.fg --factor-beliefs -o x.npz"] {
        let ran = folder.bethe(arguments);
        assert!(ran.code == 1 && ran.error.contains("over the limit"), "{arguments}: {}", ran.error);
        assert_eq!(folder.path("").read_dir().unwrap().count(), 1);
    }
    assert_abs_diff_eq!(
        folder.bethe("solve m.fg --json -o x.npz").json()["log_z"].as_f64().unwrap(),
        3f64.ln(),
        epsilon = 1e-12
    );
}

#[test]
fn nothing_prints_as_minus_zero() {
    let folder = Folder::new();
    folder.write("m.uai", "BAYES 1 2 1 1 0 2 0.5 0.49999999999");
    for arguments in [
        "solve m.uai --plot p.svg",
        "solve m.uai --solver exact --plot p.svg",
        "solve quantum-ising:3x3,hx=1,coupling=0.1 --plot p.svg",
    ] {
        let printed = folder.bethe(arguments).out;
        assert!(printed.contains(" 0.000000") && !printed.contains("-0.000000"), "{printed}");
        assert!(!folder.read("p.svg").contains("= -0.000"));
    }
}

#[test]
fn a_plot_does_not_grow_with_the_iterations() {
    let folder = Folder::new();
    let [short, long] = [2_000, 60_000].map(|iterations| {
        folder.bethe(&format!(
            "solve spin-glass:6x6,sigma=9 --solver bp --tol 1e-300 --max-iter {iterations} --plot p.svg"
        ));
        folder.read("p.svg").len()
    });
    assert!(long < 2 * short, "{short} bytes, and then {long}");
}

#[test]
fn ranks_that_cannot_work_together_run_as_before_and_say_so() {
    let mut command = Folder::new().command("solve ising:4x4,coupling=0.1 --json");
    command.current_dir(".").env("OMPI_COMM_WORLD_SIZE", "4");
    let ran = finish(command.envs(cfg!(feature = "mpi").then_some(("BETHE_MPI", "off"))));
    assert!(
        ran.code == 0 && ran.json()["ranks"].is_null() && ran.error.contains("4 ranks, which are not working together")
    );
}

#[test]
fn a_rank_that_cannot_learn_the_size_of_its_job_does_not_run_alone_unless_told_to() {
    let folder = Folder::new();
    for sign in ["PMI_ID", "PALS_RANKID"] {
        let launched = |mpi: &str| {
            crate::support::finish(folder.command("solve ising:9,coupling=1").env(sign, "1").env("BETHE_MPI", mpi))
        };
        let ran = launched("");
        assert!(ran.code == 1 && ran.error.contains(sign) && ran.error.contains("BETHE_MPI=off"), "{}", ran.error);
        assert_eq!(launched("off").code, 0);
    }
}

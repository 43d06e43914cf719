//! Jobs under `mpirun`, against the same command in one process. All ranks are on this machine, and share memory.

use std::process::{Child, Command, Stdio};
use std::time::Duration;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use bethe::{Model, ModelBuilder};
use serde_json::Value;

use crate::support::{Folder, Ran, all_pairs, finish, gpus, noise, sample};

const GLASS: &str = "spin-glass:20x20x20,sigma=2";
const ENDLESS: &str = "--solver bp --max-iter 100000000";

fn mpirun(folder: &Folder, ranks: usize, arguments: &str) -> Command {
    let mut command = Command::new("mpirun");
    command.args(["-n", &ranks.to_string(), env!("CARGO_BIN_EXE_bethe")]).args(arguments.split_whitespace());
    command.current_dir(folder.path("")).stdin(Stdio::null()).envs([
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
        ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
        ("OMPI_MCA_hwloc_base_binding_policy", "none"),
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", "self,vader"),
        ("OMPI_MCA_btl_vader_single_copy_mechanism", "none"),
        ("OMPI_MCA_oob_tcp_if_include", "127.0.0.0/8"),
        // A job that hangs then fails its test.
        ("MPIEXEC_TIMEOUT", "300"),
    ]);
    command
}

fn on(folder: &Folder, ranks: usize, arguments: &str) -> Ran {
    if ranks == 1 { folder.bethe(arguments) } else { finish(&mut mpirun(folder, ranks, arguments)) }
}

/// What it writes as `.json`.
#[track_caller]
fn solved(folder: &Folder, ranks: usize, arguments: &str) -> Value {
    let ran = on(folder, ranks, &format!("solve {arguments} --json -o r.json"));
    assert_eq!(ran.json()["ranks"].as_u64().unwrap_or(1), ranks as u64);
    assert_eq!(ran.code == 0, ran.json()["status"] == "converged");
    serde_json::from_str(&folder.read("r.json")).unwrap()
}

fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        Value::Object(fields) => fields.values().flat_map(numbers).collect(),
        value => value.as_f64().into_iter().collect(),
    }
}

#[track_caller]
fn assert_agree(found: &Value, expected: &Value) {
    for field in ["status", "variables", "factors", "warnings"] {
        assert_eq!(found[field], expected[field]);
    }
    let figures = |run: &Value| numbers(&["log_z", "free_energy", "energy"].map(|field| run[field].clone()).into());
    assert_relative_eq!(figures(found)[..], figures(expected)[..], max_relative = 1e-5, epsilon = 1e-3);
    for field in ["marginals", "factor_beliefs", "mean_spin", "mean_square_spin"] {
        assert_abs_diff_eq!(numbers(&found[field])[..], numbers(&expected[field])[..], epsilon = 2e-3);
    }
}

fn devices() -> Vec<String> {
    ["cpu".to_string()].into_iter().chain(gpus().iter().take(1).map(ToString::to_string)).collect()
}

/// A sparse random graph: of spins, or of mixed states with zeros, triples, leaves and a gate.
fn random_graph(is_plain: bool) -> Model {
    const VARIABLES: usize = 90;
    let mut next = noise(4);
    let states = |variable: usize| if is_plain || variable < 30 { 2 } else { 2 + variable % 3 };
    let mut builder = ModelBuilder::new();
    (0..VARIABLES).for_each(|variable| _ = builder.add_variable(states(variable)).unwrap());
    let mut scopes: Vec<Vec<usize>> =
        all_pairs(VARIABLES).into_iter().filter(|_| next() < -0.91).map(Vec::from).collect();
    scopes.extend((0..VARIABLES).map(|variable| vec![variable]));
    if !is_plain {
        scopes.extend((0..10).map(|first| vec![first, first + 41, 89 - first]));
        builder.add_clause(&Vec::from_iter((0..10).map(|place| (3 * place, true))), 2.0).unwrap();
    }
    for scope in scopes {
        let mut costs: Vec<f64> =
            (0..scope.iter().map(|&variable| states(variable)).product()).map(|_| next()).collect();
        if scope.len() == 3 {
            costs[1] = f64::INFINITY;
        }
        builder.add_factor(&scope, &costs).unwrap();
    }
    builder.build()
}

#[test]
fn the_papers_rows_have_their_iteration_counts() {
    let folder = Folder::new();
    let rows = [
        (1, "bp", 26, -12344.487),
        (1, "badmm", 321, -12344.498),
        (2, "badmm", 471, -23003.083),
        (5, "badmm", 711, -56441.554),
    ];
    for (turn, device) in devices().into_iter().enumerate() {
        for (row, (sigma, solver, iterations, free_energy)) in rows.into_iter().enumerate() {
            let arguments = format!("spin-glass:20x20x20,sigma={sigma} --solver {solver} --device {device}");
            let found = solved(&folder, 2 + (row + turn) % 3, &arguments);
            assert_eq!(found["iterations"], iterations, "{arguments}");
            assert_abs_diff_eq!(found["free_energy"].as_f64().unwrap(), free_energy, epsilon = 2e-3);
        }
    }
}

#[test]
fn every_engine_agrees_with_one_process() {
    let folder = Folder::new();
    random_graph(true).save(folder.path("spins.npz")).unwrap();
    random_graph(false).save(folder.path("mixed.uai")).unwrap();
    let models = [
        "edwards-anderson:12x10x16,coupling=0.4,field=1,periodic",
        "spin-glass:11x13x15,sigma=1,periodic",
        "spin-glass:12x12x13,sigma=0.7,periodic",
        "spin-glass:40x61,sigma=3",
        "spin-glass:44x50,sigma=1,states=5",
        "spins.npz",
        "mixed.uai --factor-beliefs",
    ];
    let mut turn = 0;
    for model in models {
        for solver in ["auto", "badmm", "bp --damping 0.5"] {
            let others = (solver == "auto").then(|| "reference".into());
            for device in devices().into_iter().chain(others) {
                turn += 1;
                let arguments = format!("{model} --solver {solver} --device {device}");
                println!("{arguments}");
                let [found, expected] = [2 + turn % 3, 1].map(|ranks| solved(&folder, ranks, &arguments));
                assert_agree(&found, &expected);
                let [found, expected] = [&found, &expected].map(|run| run["iterations"].as_f64().unwrap());
                assert_abs_diff_eq!(found, expected, epsilon = 0.15 * expected);
            }
            turn += usize::from(solver != "auto");
        }
    }
}

#[test]
fn the_active_set_crosses_borders_so_that_slabs_match_one_process_to_the_bit() {
    let folder = Folder::new();
    for device in devices() {
        let [found, expected] = [3, 1].map(|ranks| solved(&folder, ranks, &format!("{GLASS} --device {device}")));
        assert!(found["marginals"] == expected["marginals"], "on {device}");
    }
}

#[test]
fn a_gpu_splits_its_share_further_and_a_run_repeats() {
    let folder = Folder::new();
    for model in ["spin-glass:8x8x48,sigma=2,periodic", "spin-glass:30x80,sigma=2,states=3"] {
        let expected = solved(&folder, 1, &format!("{model} --start random"));
        for device in gpus() {
            assert_agree(
                &solved(&folder, 2, &format!("{model} --start random --device {device} --gpu-buffer-limit 20000")),
                &expected,
            );
        }
        let [first, second] = [1, 2].map(|threads| solved(&folder, 3, &format!("{model} --threads {threads}")));
        assert_eq!([&first["log_z"], &first["marginals"]], [&second["log_z"], &second["marginals"]]);
    }
}

#[test]
fn symmetries_break_as_a_whole_and_warnings_are_given() {
    let folder = Folder::new();
    for model in [
        "ising:12x12x14,coupling=-0.5,periodic",
        "ising:50x50,coupling=0.6",
        "edwards-anderson:12x12x24,coupling=2,field=0.5",
    ] {
        let [found, expected] = [3, 1].map(|ranks| solved(&folder, ranks, model));
        assert_relative_eq!(
            found["log_z"].as_f64().unwrap(),
            expected["log_z"].as_f64().unwrap(),
            max_relative = 1e-2 * f64::from(model.contains("field")) + 1e-6
        );
        assert_eq!(found["warnings"], expected["warnings"]);
        assert_eq!(found["warnings"] == Value::Array(vec![]), model.starts_with("ising"));
    }
}

#[test]
fn archives_evidence_and_every_kind_of_result_go_in_pieces() {
    let folder = Folder::new();
    let names = ["edwards-anderson:12x12x14,coupling=0.3,field=1", "spin-glass:50x48,sigma=1,states=3,periodic"];
    for name in names {
        Model::load(name).unwrap().save(folder.path("m.npz")).unwrap();
        let question = "m.npz --observe 1900=1 --temperature 1.3";
        let expected = solved(&folder, 1, &format!("{question} --checkpoint run"));
        let found = solved(&folder, 4, &format!("{question} -o r.MAR -o r.csv -o r.npz --plot r.svg"));
        assert_agree(&found, &expected);
        let marginals = numbers(&found["marginals"]);
        let rows = folder.read("r.csv");
        assert!(
            rows.lines()
                .skip(1)
                .map(|row| row.rsplit(',').next().unwrap().parse::<f64>().unwrap())
                .eq(marginals.clone())
        );
        assert!(folder.read("r.MAR").ends_with(&format!(" {:?}\n", marginals[marginals.len() - 1])));
        let bytes: Vec<u8> = marginals.iter().flat_map(|value| value.to_ne_bytes()).collect();
        assert!(std::fs::read(folder.path("r.npz")).unwrap().windows(bytes.len()).any(|window| window == bytes));
        let resumed = on(&folder, 3, &format!("solve {question} --resume run --show 1900"));
        assert!(resumed.out.contains("variable 1900 0.000000 1.000000"), "{}{}", resumed.out, resumed.error);
    }
    let mut damaged = std::fs::read(folder.path("m.npz")).unwrap();
    let middle = damaged.len() / 2;
    damaged[middle..middle + 8].iter_mut().for_each(|byte| *byte ^= 1);
    folder.write("m.npz", damaged);
    assert!(on(&folder, 2, "solve m.npz").error.contains("checksum"));
}

#[test]
fn a_series_of_temperatures_agrees_with_one_process() {
    let folder = Folder::new();
    // The tables of one ring, and so those of its rank, are the same at every temperature.
    let edges: Vec<[usize; 2]> = (0..60).map(|first| [first, first / 20 * 20 + (first + 1) % 20]).collect();
    let tables = (0..60).flat_map(|edge| if edge < 20 { [0.0; 4] } else { [0.0, 1.0, 1.0, 0.0] }).collect();
    Model::pairwise(2, [0.0, 0.3].repeat(60), &edges, tables).unwrap().save(folder.path("rings.npz")).unwrap();
    for model in ["ising:50x50,coupling=1,field=0.01", "ising:9x9,coupling=1,field=0.01", "rings.npz"] {
        let log_z = |ranks| {
            let series = on(&folder, ranks, &format!("solve {model} --temperatures 4:2:3 --json")).json();
            series["runs"].as_array().unwrap().iter().map(|run| run["log_z"].as_f64().unwrap()).collect::<Vec<_>>()
        };
        assert_abs_diff_eq!(log_z(3)[..], log_z(1)[..], epsilon = 1e-4);
    }
}

#[test]
fn a_checkpoint_resumes_on_any_number_of_ranks() {
    let folder = Folder::new();
    random_graph(false).save(folder.path("mixed.uai")).unwrap();
    for model in [GLASS, "spin-glass:44x50,sigma=1,states=3,periodic", "mixed.uai"] {
        let expected = solved(&folder, 1, &format!("{model} --solver badmm"));
        solved(&folder, 3, &format!("{model} --solver badmm --max-iter 15 --checkpoint run"));
        solved(&folder, 1, &format!("{model} --resume run --max-iter 30 --checkpoint run"));
        solved(&folder, 4, &format!("{model} --resume run --max-iter 45 --checkpoint run"));
        let found = solved(&folder, 2, &format!("{model} --resume run"));
        assert_agree(&found, &expected);
        assert_eq!(found["iterations"], expected["iterations"]);
    }
}

/// Returns once it has saved, with the number of one of its processes.
#[cfg(target_os = "linux")]
fn start_saving(folder: &Folder, arguments: &str) -> (Child, String) {
    let mut command = mpirun(folder, 3, &format!("solve {arguments} --json --checkpoint run --checkpoint-every 0"));
    let job = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    assert!((0..60_000).any(|_| {
        std::thread::sleep(Duration::from_millis(1));
        folder.path("run").exists()
    }));
    let children = Command::new("pgrep").args(["--newest", "--parent", &job.id().to_string()]).output().unwrap();
    (job, String::from_utf8(children.stdout).unwrap())
}

#[cfg(target_os = "linux")]
fn signal(name: &str, process: impl std::fmt::Display) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {process}")]).status().unwrap().success());
}

#[cfg(target_os = "linux")]
#[test]
fn a_killed_rank_ends_the_job_and_its_checkpoint_resumes() {
    let folder = Folder::new();
    let model = "spin-glass:30x30x30,sigma=5 --solver badmm";
    let (mut job, rank) = start_saving(&folder, model);
    signal("KILL", rank);
    assert_eq!(job.wait().unwrap().code(), Some(128 + 9));
    let [found, expected] = [solved(&folder, 2, &format!("{model} --resume run")), solved(&folder, 1, model)];
    assert_agree(&found, &expected);
    assert_eq!(found["iterations"], expected["iterations"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_signal_to_the_job_or_to_one_rank_saves_the_run() {
    for is_for_the_launcher in [true, false] {
        let folder = Folder::new();
        let (job, rank) = start_saving(&folder, &format!("{GLASS} {ENDLESS}"));
        if is_for_the_launcher {
            signal("USR1", job.id())
        } else {
            signal("TERM", rank)
        }
        let output = job.wait_with_output().unwrap();
        let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!((output.status.code(), summary["status"].as_str()), (Some(130), Some("interrupted")));
        assert_eq!(
            solved(&folder, 1, &format!("{GLASS} --resume run --max-iter 0"))["iterations"],
            summary["iterations"]
        );
    }
}

#[test]
fn a_failure_ends_all_ranks_with_one_message_and_its_code() {
    let folder = Folder::new();
    let lawn = sample("formats/lawn.bif");
    for (arguments, code, words) in [
        ("solve missing.uai".into(), 1, "missing.uai"),
        ("solve ising:90x90,coupling=x".into(), 1, "coupling"),
        (format!("solve {GLASS} --observe 8000=1"), 2, "out of range"),
        (format!("solve {GLASS} --colour"), 2, "--colour"),
        (format!("solve {GLASS} --solver exact"), 1, "one process"),
        (format!("solve {GLASS} --refine 1"), 1, "one process"),
        ("solve heisenberg:4x4,coupling=1".into(), 1, "one process"),
        (format!("best {}", lawn.display()), 1, "one process"),
    ] {
        let ran = on(&folder, 3, &arguments);
        assert_eq!((ran.code, ran.error.matches("error: ").count()), (code, 1), "{arguments}: {}", ran.error);
        assert!(ran.error.contains(words), "{}", ran.error);
    }

    // The last rank alone asks for an adapter that there is not.
    let mut command = mpirun(&folder, 2, &format!("solve {GLASS} :"));
    let ran = finish(command.args(["-n", "1", env!("CARGO_BIN_EXE_bethe"), "solve", GLASS, "--device", "gpu:99"]));
    assert_eq!((ran.code, ran.error.matches("error: on rank 2: ").count()), (1, 1), "{}", ran.error);
}

#[test]
fn endings_without_an_answer_have_their_exit_codes() {
    let folder = Folder::new();
    let lawn = sample("formats/lawn.bif");
    for (arguments, code, status) in [
        (format!("{GLASS} --observe 7000=0 --observe 7000=1"), 4, "infeasible"),
        (format!("{GLASS} {ENDLESS} --time-limit 0.5"), 3, "time-limit"),
        ("spin-glass:200x200x200,sigma=1 --time-limit 0.01".into(), 3, "time-limit"),
        (lawn.display().to_string(), 0, "converged"),
    ] {
        let ran = on(&folder, 3, &format!("solve {arguments} --json"));
        assert_eq!((ran.code, ran.json()["status"].as_str()), (code, Some(status)));
    }
}

#[test]
fn ranks_with_different_arguments_refuse_to_start() {
    let folder = Folder::new();
    let beside = |other: &str| {
        let mut command = mpirun(&folder, 2, &format!("solve {GLASS} :"));
        finish(command.args(["-n", "1", env!("CARGO_BIN_EXE_bethe"), "solve"]).args(other.split_whitespace()))
    };
    let ran = beside("spin-glass:20x20x20,sigma=3");
    assert_eq!((ran.code, ran.error.matches("rank 2 was given other arguments").count()), (1, 1), "{}", ran.error);
    assert_eq!(beside(&format!("{GLASS} --threads 1")).code, 0);
}

#[test]
fn srun_without_a_server_for_mpi_is_explained() {
    let folder = Folder::new();
    let under_srun =
        |tasks: &str, arguments: &str| finish(folder.command(arguments).env("SLURM_STEP_NUM_TASKS", tasks));
    assert_eq!([under_srun("1", "solve ising:9,coupling=1").code, under_srun("4", "--version").code], [0, 0]);
    let ran = under_srun("4", "solve ising:9,coupling=1");
    assert!(ran.code == 1 && ran.error.contains("--mpi=pmix"), "{}", ran.error);
}

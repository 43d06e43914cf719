use std::path::{Path, PathBuf};

use bethe::diagnostics::adapters;
use bethe::{Device, Evidence, Method, Model, ModelBuilder, Monitor, Options, Solution, Solver, Status};
use serde_json::Value;

/// Every adapter. With none, the one that is listed fails to open, unless the user has opted out.
pub fn gpus() -> Vec<Device> {
    if std::env::var_os("BETHE_SKIP_GPU_TESTS").is_some() {
        return Vec::new();
    }
    (0..adapters().len().max(1)).map(Device::Adapter).collect()
}

pub fn fast_devices() -> Vec<Device> {
    [vec![Device::Cpu], gpus()].concat()
}

pub fn all_devices() -> Vec<Device> {
    [vec![Device::Reference], fast_devices()].concat()
}

pub fn with(method: Method, device: Device) -> Options {
    Options::new().method(method).device(device)
}

pub fn run(name: &str, options: Options) -> Solution {
    bethe::solve(&Model::load(name).unwrap(), &options).unwrap()
}

#[track_caller]
pub fn converged(model: &Model, options: Options) -> Solution {
    let solution = bethe::solve(model, &options).unwrap();
    assert_eq!(solution.status(), Status::Converged, "{solution:?}");
    solution
}

pub fn given(model: &Model, evidence: Evidence, options: Options) -> Solution {
    let mut solver = Solver::new(model, &options).unwrap();
    solver.set_evidence(evidence).unwrap();
    solver.solve().unwrap()
}

/// A model from tables of potentials.
pub fn model_of(states: &[usize], factors: &[(&[usize], &[f64])]) -> Model {
    let mut builder = ModelBuilder::new();
    states.iter().for_each(|&count| _ = builder.add_variable(count).unwrap());
    for (scope, potentials) in factors {
        builder.add_factor(scope, &potentials.iter().map(|potential| -potential.ln()).collect::<Vec<_>>()).unwrap();
    }
    builder.build()
}

pub fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples").join(name)
}

/// A temporary folder, in which the command runs.
pub struct Folder(tempfile::TempDir);

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub error: String,
}

impl Ran {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("not JSON: {}{}", self.out, self.error))
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> std::process::Command {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_bethe"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path()).env_remove("XDG_RUNTIME_DIR");
        command
    }

    pub fn bethe(&self, arguments: &str) -> Ran {
        finish(&mut self.command(arguments))
    }
}

pub fn finish(command: &mut std::process::Command) -> Ran {
    let output = command.output().unwrap();
    let [out, error] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: output.status.code().unwrap(), out, error }
}

/// Seeded numbers between -1 and 1.
pub fn noise(seed: u64) -> impl FnMut() -> f64 {
    let mut words = rand_mt::Mt64::new(seed);
    move || (words.next_u64() >> 11) as f64 / (1u64 << 52) as f64 - 1.0
}

pub fn has_note(solution: &Solution, words: &str) -> bool {
    solution.notes().iter().any(|note| note.contains(words))
}

pub fn all_pairs(variables: usize) -> Vec<[usize; 2]> {
    (0..variables).flat_map(|second| (0..second).map(move |first| [first, second])).collect()
}

/// Runs `work`, and stops its monitor once that reports `phase`.
pub fn stopped_in<T>(phase: &str, work: impl FnOnce(&Monitor) -> T) -> T {
    let monitor = Monitor::new();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while monitor.progress().phase != phase && !monitor.is_stopped() {
                std::thread::sleep(std::time::Duration::from_micros(200));
            }
            monitor.stop();
        });
        let outcome = work(&monitor);
        let was_stopped = monitor.is_stopped();
        monitor.stop();
        assert!(was_stopped, "there was no phase {phase}");
        outcome
    })
}

/// A random graph with too few colours for a search to settle either way.
pub fn colouring() -> Model {
    let mut draw = noise(3);
    let edges: Vec<[usize; 2]> = all_pairs(100).into_iter().filter(|_| draw() < -0.2).collect();
    let differ = (0..100).map(|entry| if entry % 11 == 0 { f64::INFINITY } else { 0.0 }).collect();
    Model::pairwise(10, vec![0.0; 1000], &edges, differ).unwrap()
}

/// The text of a `.cnf` file with seeded clauses over three variables each.
pub fn random_clauses(variables: usize, clauses: usize) -> String {
    let mut words = rand_mt::Mt64::new(7);
    let mut text = format!("p cnf {variables} {clauses}\n");
    for _ in 0..clauses {
        let mut scope = std::collections::BTreeSet::new();
        while scope.len() < 3 {
            scope.insert(1 + words.next_u64() as usize % variables);
        }
        for variable in scope {
            text += &format!("{}{variable} ", if words.next_u64().is_multiple_of(2) { "-" } else { "" });
        }
        text += "0\n";
    }
    text
}

//! Imports run one way.

use std::path::{Path, PathBuf};

/// Each layer may use itself and those before it. The modules of one layer may use each other.
const LAYERS: [&[&str]; 20] = [
    &[
        "atomic",
        "cost_model",
        "error",
        "hermitian",
        "math",
        "memory",
        "monitor",
        "named",
        "note",
        "random",
        "simd",
        "tasks",
        "threefry",
        "watch",
    ],
    &["model"],
    &["partition"],
    &["instances"],
    &["presolve"],
    &["engine"],
    &["certificate"],
    &["backends"],
    &["elimination"],
    &["driver"],
    &["search"],
    &["sampling"],
    &["refine"],
    &["decoding"],
    &["queries"],
    &["io"],
    &["diagnostics"],
    &["plot"],
    &["internal"],
    &["command"],
];

fn layer_of(module: &str) -> usize {
    LAYERS.iter().position(|layer| layer.contains(&module)).unwrap_or_else(|| panic!("{module} is in no layer"))
}

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let wanted = paths.filter(|path| !["bin", "lib.rs", "tests", "tests.rs"].iter().any(|name| path.ends_with(name)));
    wanted.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// A file without its comments and its tests, which may use anything.
fn code(path: &Path) -> String {
    let text = std::fs::read_to_string(path).unwrap().replace('\r', "");
    let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
    lines.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|character: char| !character.is_alphanumeric() && character != '_').filter(|word| !word.is_empty())
}

/// The modules that `code` reaches from the crate's root, whether by name or through what `root` exports again.
fn modules_used<'a>(code: &'a str, root: &'a str, depth: usize) -> Vec<&'a str> {
    let exports: Vec<&str> = root.split("pub use ").skip(1).map(|rest| rest.split(';').next().unwrap()).collect();
    let home = |name: &'a str| {
        let export = exports.iter().find(|export| words(export).skip(1).any(|word| word == name));
        export.map_or(name, |export| words(export).next().unwrap())
    };
    let up_to_root = "super::".repeat(depth);
    let paths = code.split("crate::").skip(1).chain(code.split(&up_to_root).skip(1).collect::<Vec<_>>());
    let first_names = paths.flat_map(|path| match path.strip_prefix('{') {
        Some(list) => list.split('}').next().unwrap().split(',').filter_map(|item| words(item).next()).collect(),
        None => words(path).take(1).collect::<Vec<_>>(),
    });
    first_names.map(home).filter(|&module| module != "num_complex").collect()
}

#[test]
fn no_import_runs_back_up() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = code(&source.join("lib.rs"));
    for path in sources(&source) {
        let relative = path.strip_prefix(&source).unwrap().with_extension("");
        let own = relative.iter().next().unwrap().to_str().unwrap();
        let depth = relative.iter().filter(|&name| name != "mod").count();
        let code = code(&path);
        for used in modules_used(&code, &root, depth) {
            assert!(layer_of(used) <= layer_of(own), "{} uses {used}", path.display());
        }
        let may_know_wgpu = relative.starts_with("backends/gpu");
        assert!(may_know_wgpu || !code.contains("wgpu::"), "{} uses wgpu", path.display());
    }
}

#[test]
fn an_import_is_seen_however_it_is_written() {
    let code = "use crate::{Options, math};\nuse super::super::io::Text;\nfn f() { crate::driver::run() }";
    assert_eq!(modules_used(code, "pub use queries::{Options, solve};", 2), ["queries", "math", "driver", "io"]);
}

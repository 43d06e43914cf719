//! Every shader, as it is really assembled, with no device.

use std::collections::BTreeMap;

use naga::back::{glsl, hlsl, msl, spv};

use super::models;
use crate::backends::gpu::chains::ChainLayout;
use crate::backends::gpu::draws::Drawn;
use crate::backends::gpu::shaders::{KernelId, Shader, Variant};
use crate::backends::gpu::{ascent, assembled, min_sum, pipeline, wiring};
use crate::backends::{Kernels, Processor};
use crate::engine::chains::SampledModel;
use crate::engine::{Algorithm, Update};

/// Each shader of the test models, for an adapter with subgroups of this size. With it come its kernel and one of its
/// models, and whether every iteration runs it.
fn every_shader(subgroup_size: usize) -> BTreeMap<Shader, (String, bool)> {
    let mut shaders = BTreeMap::new();
    let mut add = |variant: &Variant, kernel: KernelId, model: &str, runs_each_iteration: bool| {
        let name = format!("{} for {model}", kernel.file().0);
        shaders.insert(variant.shader(kernel, subgroup_size).unwrap(), (name, runs_each_iteration));
    };
    for kernel in [KernelId::Tick, KernelId::Total, KernelId::Gather, KernelId::Copy] {
        add(&Variant::default(), kernel, "any model", true);
    }
    min_sum::KERNELS.into_iter().for_each(|kernel| add(&Variant::default(), kernel, "any code", true));
    for is_forwards in [false, true] {
        add(&ascent::variant(4, is_forwards), KernelId::AscentPass, "any model", true);
    }
    let large = models::built_in("edwards-anderson:1030x1030,coupling=1,field=1");
    let part = &wiring::split(&large, 2, 8, 1 << 30).unwrap()[0];
    for drawn in [Drawn::couplings(&large, part), Drawn::fields(&large, part)] {
        add(&drawn.unwrap().variant(), KernelId::DrawsFill, "a large lattice", false);
    }
    // Only a model that is split has copies.
    let fused = models::built_in("spin-glass:15x12,sigma=1,states=10");
    let family = crate::backends::gpu::family(&fused, Update::Sweep, Kernels::Auto);
    add(
        &family.plan(&fused, &family.split(&fused, 1 << 30).unwrap()[0]).variant,
        KernelId::FusedFinishCopies,
        "10 states",
        true,
    );
    let tables = |states, arity| models::random_graph(41, &[states], &[arity], &[models::Costs::WithZeros]);
    let at_the_limits = [
        ("factors of 6 spins", tables(2, 6)),
        ("triples of 4 states", tables(4, 3)),
        ("pairs of 5 states", tables(5, 2)),
        ("pairs of 8 states", tables(8, 2)),
        ("a lattice of 8 states", models::built_in("spin-glass:4x4x4,sigma=1,states=8")),
        ("a lattice of qubits", models::built_in("heisenberg:4x4x4,coupling=1")),
        ("a band of 128 states", models::banded(128, crate::Band::truncated_linear(0.2, 30.0), 0.1)),
    ];
    let problems: Vec<_> = models::assorted().into_iter().chain(models::extreme()).chain(at_the_limits).collect();
    for (name, problem) in problems.iter().filter(|(_, problem)| !problem.is_quantum()) {
        if let Some(layout) = ChainLayout::of(&SampledModel::new(problem.factor_graph.clone()).unwrap().into()) {
            let variant = layout.plan(&layout.split(&[true], 1 << 30).unwrap()[0], &layout.unary()).variant;
            add(&variant, KernelId::SamplingSweep, name, true);
            add(&variant, KernelId::SamplingMeasure, name, false);
        }
    }
    let runs = Update::ALL.map(|update| (update, Kernels::Auto));
    for (name, problem) in &problems {
        let can_run =
            |&(update, kernels): &_| Processor::Gpu.obstacle(problem, Algorithm::Common(update), kernels).is_none();
        for (update, kernels) in runs.into_iter().chain([(Update::Admm, Kernels::Dense)]).filter(can_run) {
            for kernel in assembled(problem, update, kernels, subgroup_size).unwrap() {
                let known = shaders.entry(kernel.shader).or_insert((format!("{} for {name}", kernel.name), false));
                known.1 |= kernel.runs_each_iteration;
            }
        }
    }
    shaders
}

#[test]
#[cfg(target_os = "linux")]
fn amds_compiler_spills_nothing_and_keeps_half_of_the_waves() {
    use super::radeon::{Compiled, Compiler, SUBGROUP_SIZE};
    if std::env::var_os("BETHE_SKIP_GPU_TESTS").is_some() {
        return;
    }
    let Some(compiler) = Compiler::in_a_process_of_its_own(["--exact", std::thread::current().name().unwrap()]) else {
        return;
    };
    let fault_of = |(shader, (name, runs_each_iteration)): (Shader, (String, bool))| {
        let Compiled { registers, spilled, waves, instructions, assembly } =
            compiler.compile(&shader.source, shader.is_unchecked, false);
        let fault = format!(
            "{name}: {registers} registers, {spilled} spilled, {waves} waves, {instructions} instructions{assembly}"
        );
        (spilled > 0 || (runs_each_iteration && waves < 8)).then_some(fault)
    };
    let faults: Vec<String> = every_shader(SUBGROUP_SIZE).into_iter().filter_map(fault_of).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));

    let greedy = "@group(0) @binding(1) var<storage, read_write> words: array<array<u32, 600>>;
        @compute @workgroup_size(64) fn main(@builtin(local_invocation_index) thread: u32) {
            var own = words[thread];
            own[own[0]] = 1u;
            words[thread][0] = own[own[1]];
        }";
    assert!(compiler.compile(greedy, false, false).spilled > 0, "a spill would go unseen");
}

fn files_under(folder: &std::path::Path) -> Vec<std::path::PathBuf> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

#[test]
fn every_shader_translates_to_spirv_msl_hlsl_and_glsl() {
    let [portable, with_subgroups] = [0, 32].map(every_shader);
    let shaders: BTreeMap<Shader, (String, bool)> = portable.into_iter().chain(with_subgroups).collect();
    // `tests/platforms/chromium` gives these to another compiler.
    if let Some(path) = std::env::var_os("BETHE_TEST_WRITE_SHADERS") {
        let named: Vec<[&String; 2]> = shaders.iter().map(|(shader, (name, _))| [name, &shader.source]).collect();
        std::fs::write(path, serde_json::to_string(&named).unwrap()).unwrap();
    }
    let sources: Vec<String> = shaders.into_keys().map(|shader| shader.source).collect();
    for file in files_under(&std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders")) {
        let text = std::fs::read_to_string(&file).unwrap().replace('\r', "");
        // All that follows its imports.
        let text = text.rsplit_once("#import ").map_or(&text[..], |(_, rest)| rest.split_once('\n').unwrap().1);
        let is_in = |source: &String| text.lines().all(|line| line.contains("#each ") || source.contains(line));
        assert!(sources.iter().any(is_in), "{} is in no kernel", file.display());
    }
    for source in sources {
        let (module, info) = pipeline::parse(&source).unwrap();
        let is_storage = |(handle, global): &(naga::Handle<naga::GlobalVariable>, &naga::GlobalVariable)| {
            matches!(global.space, naga::AddressSpace::Storage { .. }) && !info.get_entry_point(0)[*handle].is_empty()
        };
        assert!(module.global_variables.iter().filter(is_storage).count() <= 8, "too many buffers in\n{source}");

        spv::write_vec(&module, &info, &spv::Options { lang_version: (1, 3), ..Default::default() }, None).unwrap();
        msl::write_string(
            &module,
            &info,
            &msl::Options { lang_version: (2, 1), ..Default::default() },
            &Default::default(),
        )
        .unwrap();
        let reflection = hlsl::Writer::new(
            &mut String::new(),
            &hlsl::Options { shader_model: hlsl::ShaderModel::V6_0, ..Default::default() },
            &Default::default(),
        )
        .write(&module, &info, None)
        .unwrap();
        assert!(reflection.entry_point_names.iter().all(Result::is_ok));
        // OpenGL has no subgroups.
        if source.contains("@builtin(subgroup_id)") {
            continue;
        }
        let entry = glsl::PipelineOptions {
            shader_stage: naga::ShaderStage::Compute,
            entry_point: "main".into(),
            multiview: None,
        };
        glsl::Writer::new(&mut String::new(), &module, &info, &Default::default(), &entry, Default::default())
            .unwrap()
            .write()
            .unwrap();
    }
}

#[test]
fn every_kernel_has_a_cpu_twin_of_the_same_name() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let read = |path: &std::path::PathBuf| std::fs::read_to_string(path).unwrap();
    // The CPU does the work of these within its `measure_edges` and `measure_variables`. It has no bundles, pieces or
    // copies.
    let gpu_only = [
        "measure_messages",
        "wake",
        "outdate",
        "measure_slots",
        "gather_residuals",
        "restore_sums",
        "finish_copies",
        "sweep_messages",
    ];
    let families = [
        ("binary", "binary"),
        ("shared/pairs", "binary"),
        ("shared/pairs", "quantum"),
        ("few_states", "sliced"),
        ("general", "general"),
        ("image", "labels"),
        ("sampling", "chains"),
        ("shared/slots", "general"),
    ];
    for (shaders, twins) in families {
        let code: String = files_under(&root.join("src/backends/cpu").join(twins)).iter().map(read).collect();
        for file in files_under(&root.join("shaders").join(shaders)) {
            let name = file.file_stem().unwrap().to_str().unwrap();
            let is_kernel =
                ["#import shared/each", "#import shared/reduce"].iter().any(|line| read(&file).contains(line));
            let has_twin = ["(", "<"].iter().any(|bracket| code.contains(&format!("fn {name}{bracket}")));
            assert!(
                !is_kernel
                    || has_twin
                    || gpu_only.contains(&name)
                    || name.starts_with("bundle_")
                    || name.starts_with("piece_"),
                "{twins} has no {name}"
            );
        }
    }
}

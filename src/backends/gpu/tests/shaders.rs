//! Every shader translates for every back end, with no device.

use std::collections::BTreeSet;

use naga::back::{glsl, hlsl, msl, spv};

use super::models;
use crate::backends::Kernels;
use crate::backends::gpu::family::Op;
use crate::backends::gpu::shaders::{KernelId, Variant};
use crate::backends::gpu::{ascent, pipeline};
use crate::engine::Update;

fn every_source() -> BTreeSet<String> {
    let loose = [KernelId::Tick, KernelId::Total, KernelId::Gather, KernelId::Copy];
    let mut sources: BTreeSet<String> = loose.map(|kernel| Variant::default().source(kernel).unwrap()).into();
    sources
        .extend([false, true].map(|is_forwards| ascent::variant(4, is_forwards).source(KernelId::AscentPass).unwrap()));
    let runs = [
        (Update::Admm, Kernels::Auto),
        (Update::Admm, Kernels::Dense),
        (Update::Propagation, Kernels::Auto),
        (Update::Sweep, Kernels::Auto),
    ];
    for (_, problem) in models::assorted().into_iter().chain(models::extreme()) {
        for (update, kernels) in runs.into_iter().filter(|&(update, kernels)| {
            crate::backends::Processor::Gpu
                .obstacle(&problem, crate::engine::Algorithm::Common(update), kernels)
                .is_none()
        }) {
            let family = crate::backends::gpu::family(&problem, update, kernels);
            let variant = family.plan(&problem, &family.split(&problem, 1 << 30).unwrap()[0]).variant;
            for op in family.program().ops() {
                if let Op::Run(kernel, _) = op {
                    sources.insert(variant.source(kernel).unwrap());
                }
            }
        }
    }
    sources
}

fn files_under(folder: &std::path::Path) -> Vec<std::path::PathBuf> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

#[test]
fn every_shader_translates_to_spirv_msl_hlsl_and_glsl() {
    let sources = every_source();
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

        spv::write_vec(&module, &info, &spv::Options::default(), None).unwrap();
        msl::write_string(
            &module,
            &info,
            &msl::Options { lang_version: (2, 1), ..Default::default() },
            &Default::default(),
        )
        .unwrap();
        let reflection = hlsl::Writer::new(&mut String::new(), &Default::default(), &Default::default())
            .write(&module, &info, None)
            .unwrap();
        assert!(reflection.entry_point_names.iter().all(Result::is_ok));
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

//! Files written by earlier releases, one for each version of each format. They must open for ever: never regenerate them.

use approx::assert_abs_diff_eq;
use bethe::diagnostics::Benchmark;
use bethe::{Device, Evidence, Method, Model, Options, Status};
use serde_json::Value;

use crate::support::{Folder, converged, given, has_note, run, sample, with};

const STALLING: &str = "spin-glass:3x3x3,sigma=30,periodic,states=3,seed=60";

#[test]
fn version_1_checkpoints_resume() {
    let samples = [
        ("binary", "spin-glass:6x5,sigma=3", Method::Badmm),
        ("quantum", "heisenberg:3x2,coupling=1,hz=0.5", Method::Badmm),
        ("auto", "spin-glass:4x4,sigma=2,states=3", Method::Auto),
    ];
    for (name, model, method) in samples {
        let path = sample(&format!("v1-{name}.ckpt"));
        assert_eq!(run(model, Options::new().resume(&path).max_iterations(0)).iterations(), 15);
        let resumed = run(model, Options::new().resume(&path));
        let unbroken = run(model, with(method, Device::Cpu));
        assert_eq!((resumed.status(), resumed.method()), (Status::Converged, method));
        assert_abs_diff_eq!(resumed.log_z(), unbroken.log_z(), epsilon = 1e-4);
    }
}

/// The state is that of what presolve leaves, so this holds presolve to its layout.
#[test]
fn a_version_1_checkpoint_of_a_presolved_model_resumes() {
    let model = Model::load(sample("pump.uai")).unwrap();
    let evidence = Evidence::load(sample("pump.uai.evid"), &model).unwrap();
    let resumed = given(&model, evidence.clone(), Options::new().resume(sample("v1-presolved.ckpt")).max_iterations(0));
    assert_eq!(resumed.status(), Status::Converged);
    assert_abs_diff_eq!(resumed.marginals(), given(&model, evidence, Options::new()).marginals(), epsilon = 2e-3);
}

#[test]
fn a_version_1_model_archive_opens() {
    let [stored, built] = [sample("v1-model.npz"), "spin-glass:6x5,sigma=3".into()]
        .map(|source| converged(&Model::load(source).unwrap(), Options::new()));
    assert_abs_diff_eq!(stored.marginals(), built.marginals(), epsilon = 1e-6);
}

#[test]
fn a_version_1_benchmark_opens_whole() {
    let stored: Value = serde_json::from_slice(&std::fs::read(sample("v1-bench.json")).unwrap()).unwrap();
    assert_eq!(
        serde_json::from_str::<Value>(&Benchmark::merge(&[sample("v1-bench.json")]).unwrap().to_json()).unwrap(),
        stored
    );
}

#[test]
fn results_keep_every_field_of_version_1() {
    let folder = Folder::new();
    let model = Model::load(sample("pump.uai")).unwrap();
    converged(&model, Options::new().factor_beliefs(true).joint_state(true)).save(folder.path("r.json")).unwrap();
    let [stored, fresh] = [sample("v1-result.json"), folder.path("r.json")]
        .map(|path| serde_json::from_slice::<Value>(&std::fs::read(path).unwrap()).unwrap());
    for (field, value) in stored.as_object().unwrap() {
        assert_eq!(std::mem::discriminant(value), std::mem::discriminant(&fresh[field]), "{field}");
    }
}

/// Presolve now reads these huge costs as forbidden, and so leaves fewer states than the checkpoint has.
#[test]
fn a_version_1_checkpoint_resumes_from_its_beliefs_where_presolve_has_changed() {
    let model = Model::load(sample("huge-costs.uai")).unwrap();
    let unbroken = converged(&model, Options::new());
    let options = Options::new().resume(sample("v1-huge-costs.ckpt"));
    let as_saved = bethe::solve(&model, &options.clone().max_iterations(0)).unwrap();
    assert!(as_saved.iterations() == 15 && has_note(&as_saved, "from the checkpoint's beliefs"), "{as_saved:?}");
    assert_abs_diff_eq!(as_saved.marginals(), unbroken.marginals(), epsilon = 0.1);
    assert_abs_diff_eq!(converged(&model, options).log_z(), unbroken.log_z(), epsilon = 1e-5);
}

#[test]
fn a_version_1_checkpoint_of_a_later_stage_of_auto_resumes() {
    // It drifts for long, so that two paths meet only at its end.
    let options = Options::new().tolerance(1e-10);
    let resumed = run(STALLING, options.clone().resume(sample("v1-later-stage.ckpt")));
    assert_eq!(resumed.status(), Status::Converged);
    assert_abs_diff_eq!(resumed.log_z(), run(STALLING, options).log_z(), epsilon = 1e-6);
}

#[test]
fn version_2_checkpoints_resume() {
    for (name, model) in [("binary", "spin-glass:6x5,sigma=3".into()), ("huge-costs", sample("huge-costs.uai"))] {
        let model = Model::load(model).unwrap();
        let options = Options::new().resume(sample(&format!("v2-{name}.ckpt")));
        assert_eq!(bethe::solve(&model, &options.clone().max_iterations(0)).unwrap().iterations(), 15);
        assert_abs_diff_eq!(
            converged(&model, options).log_z(),
            converged(&model, Options::new()).log_z(),
            epsilon = 1e-4
        );
    }
}

#[test]
fn version_2_model_archives_open() {
    let built = Model::load("edwards-anderson:4x3x3,coupling=0.5,field=0.3,periodic").unwrap();
    let potts =
        Model::pairwise(2, vec![0.0, 1.0, 0.5, 0.0, 0.0, 0.0], &[[0, 1], [1, 2], [0, 2]], vec![0.0, 1.0, 1.0, 0.0]);
    for (name, built) in [("spins", built), ("weights", potts.unwrap().with_weights(vec![0.5, -1.0, 2.0]).unwrap())] {
        let stored = converged(&Model::load(sample(&format!("v2-{name}.npz"))).unwrap(), Options::new());
        assert_abs_diff_eq!(stored.marginals(), converged(&built, Options::new()).marginals(), epsilon = 1e-6);
    }
}

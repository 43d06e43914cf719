//! What passes between the host and a device.

use std::sync::Arc;

use super::{every_gpu, models};
use crate::backends::gpu::draws::Drawn;
use crate::backends::gpu::family::{Contents, Family};
use crate::backends::gpu::pairs::Pairs;
use crate::backends::gpu::{Gpu, Recorder};
use crate::backends::layout::Colouring;
use crate::driver::EngineCache;
use crate::engine::Update;
use crate::{Checks, Device, Model, Options, Solution, Solver, Status};

#[test]
fn a_device_draws_the_couplings_and_fields_that_the_host_has() {
    let lattices = [
        "edwards-anderson:103x101x102,coupling=0.3,field=0.5,periodic,seed=7",
        "edwards-anderson:101x103x102,coupling=2,mean=0.5,field=1,couplings=binary",
        "edwards-anderson:1031x1030,coupling=1,field=0.2",
    ];
    let gpus: Vec<Arc<Gpu>> = every_gpu().into_iter().map(Arc::new).collect();
    for (problem, gpu) in lattices.map(models::built_in).iter().zip(gpus.iter().cycle()) {
        let family = Pairs::new(problem, Update::Admm, Colouring::single());
        let fields = family.fields(problem);
        let parts = family.split(problem, 12 << 20).unwrap();
        assert!(parts.len() > 1);
        let mut recorder = Recorder::new(gpu).unwrap();
        let mut drawn = |numbers: Option<Drawn>, words: usize| -> Vec<f32> {
            let buffer = gpu.zeros(words);
            numbers.unwrap().fill(&mut recorder, &buffer).unwrap();
            recorder.read(&[(&buffer, 0..words)]).unwrap()
        };
        let assert_close = |found: f32, expected: f32| {
            assert!((found - expected).abs() <= 6e-7 * expected.abs(), "{found}, not {expected}")
        };
        for part in [&parts[0], &parts[parts.len() - 1]] {
            let Some(Contents::Words(expected)) = family.terms(problem, part) else { panic!("there are no couplings") };
            let found = drawn(Drawn::couplings(problem, part), part.places());
            for factors in part.factor_runs() {
                part.for_each_place(factors, |_, place| assert_close(found[place], f32::from_bits(expected[place])));
            }
            let found = drawn(Drawn::fields(problem, part), part.ranks());
            let variables: Vec<usize> = part.model_variables().collect();
            part.for_each_rank(0..variables.len(), |site, rank| assert_close(found[rank], fields[variables[site]]));
        }
    }
}

fn solved_on(gpu: &Arc<Gpu>, name: &str, options: Options) -> Solution {
    let mut solver = Solver::new(&Model::load(name).unwrap(), &options.device(Device::Gpu)).unwrap();
    solver.engines = EngineCache::with_gpu(gpu.clone());
    solver.solve().unwrap()
}

#[test]
fn the_certificate_the_checks_and_a_checkpoint_share_one_download_in_pieces() {
    const MODEL: &str = "edwards-anderson:30x30x30,coupling=0.3,field=0.5,periodic";
    const STATE_BYTES: u64 = 4 * 7 * 27_000;
    for (mut in_pieces, whole) in every_gpu().into_iter().zip(every_gpu()) {
        in_pieces.piece_bits = 12;
        let in_pieces = Arc::new(in_pieces);
        let folder = tempfile::tempdir().unwrap();
        let found =
            solved_on(&in_pieces, MODEL, Options::new().checks(Checks::Thorough).checkpoint(folder.path().join("run")));
        assert_eq!(found.status(), Status::Converged);
        let downloaded = in_pieces.traffic().bytes_downloaded;
        assert!((STATE_BYTES..STATE_BYTES + STATE_BYTES / 10).contains(&downloaded), "{downloaded}");
        assert_eq!(found.log_z(), solved_on(&Arc::new(whole), MODEL, Options::new()).log_z());
    }
}

#[test]
fn a_device_that_is_lost_while_its_state_is_read_is_an_error() {
    let problem = models::built_in("spin-glass:20x20,sigma=1");
    for gpu in every_gpu().into_iter().map(Arc::new) {
        let mut engine = crate::backends::gpu::engine(&gpu, &problem, Update::Sweep, crate::Kernels::Auto).unwrap();
        engine.load(&crate::engine::State::uniform(&problem)).unwrap();
        let state = engine.streamed_state().unwrap();
        gpu.device.destroy();
        drop(state.detach(&problem));
        assert!(engine.confirm_reads().is_err());
    }
}

#[test]
#[ignore = "it takes minutes in software"]
fn a_large_lattice_downloads_its_state_once() {
    let gpu = Arc::new(every_gpu().swap_remove(0));
    let model = "edwards-anderson:256x256x256,coupling=0.3,field=0.5,periodic";
    assert_eq!(solved_on(&gpu, model, Options::new().checks(Checks::Thorough)).status(), Status::Converged);
    let states = gpu.traffic().bytes_downloaded as f64 / f64::from(4 * 7 * (1 << 24));
    println!("{states:.4} times the state was downloaded: {:?}", gpu.traffic());
    assert!((1.0..1.1).contains(&states));
}

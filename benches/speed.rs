//! Speed, as ratios in one run: `cargo bench --bench speed [-- iterations | certified | minima | degrees | exact]`.

use std::time::Instant;

use bethe::diagnostics::{adapters, cpu_description, time_iterations};
use bethe::{Device, Method, Model, Options, Result, Status};

const GLASS: &str = "spin-glass:50x50x50,sigma=5";
/// Contenders take turns this often, and each keeps its best, since other work on the machine only ever slows one.
const ROUNDS: usize = 3;

fn gpu() -> Option<Device> {
    adapters().first().map(|_| Device::Gpu)
}

fn iterations() -> Result<()> {
    let potts = (0..64 * 64).map(|entry| f64::from(entry % 65 != 0)).collect();
    let smooth = (0..64 * 64).map(|entry: i32| f64::from((entry / 64 - entry % 64).abs().min(8))).collect();
    let image =
        |table| Model::lattice(&[40, 40], false, 64, (0..1600 * 64).map(|at| f64::from(at).sin()).collect(), table);
    let named = [GLASS, "sensors:sigma=0.02,reach=0.2", "quantum-ising:30x30,hx=1.05,hz=0.5,coupling=1"]
        .map(|name| (name, Model::load(name)));
    for (name, model) in named
        .into_iter()
        .chain([("40x40, 64 states, one shared table", image(smooth)), ("40x40, 64 states, Potts", image(potts))])
    {
        println!("\n{name}: badmm, ns per edge and iteration");
        let runs = [
            ("reference", Device::Reference, 1),
            ("cpu, one thread", Device::Cpu, 1),
            ("cpu, two threads", Device::Cpu, 2),
        ];
        let runs: Vec<_> = runs.into_iter().chain(gpu().map(|gpu| ("gpu:0", gpu, 0))).collect();
        let model = model?;
        let mut best = vec![f64::INFINITY; runs.len()];
        for (at, &(_, device, threads)) in runs.iter().enumerate().cycle().take(ROUNDS * runs.len()) {
            let timing =
                time_iterations(&model, &Options::new().method(Method::Badmm).device(device).threads(threads), 2)?;
            best[at] = best[at].min(1e9 * timing.seconds[0] / timing.factors as f64);
        }
        for ((label, ..), time) in runs.iter().zip(&best) {
            println!(
                "  {label:18}{time:10.2} {:8.1} x the reference {:6.2} x one thread",
                best[0] / time,
                best[1] / time
            );
        }
    }
    Ok(())
}

fn certified() -> Result<()> {
    println!("\n{GLASS}: seconds to the certificate");
    let model = Model::load(GLASS)?;
    for (device, rounds) in [(Device::Cpu, ROUNDS)].into_iter().chain(gpu().map(|gpu| (gpu, 1))) {
        let mut best = [f64::INFINITY; 2];
        for (at, method) in [Method::Badmm, Method::Auto].into_iter().enumerate().cycle().take(2 * rounds) {
            let solution = bethe::solve(&model, &Options::new().method(method).device(device))?;
            assert_eq!(solution.status(), Status::Converged);
            best[at] = best[at].min(solution.solve_seconds());
            println!("  {device} {method:6}{:6} iterations, F = {:.2}", solution.iterations(), solution.free_energy());
        }
        println!("  {device}: badmm {:.2}, auto {:.2}, speed-up {:.1}", best[0], best[1], best[0] / best[1]);
    }
    Ok(())
}

/// What `auto`'s speed costs in free energy, on the paper's classical models.
fn minima() -> Result<()> {
    println!("\nauto's free energy above badmm's, as a share of its size");
    let glasses = ["50x50", "100x100", "20x20x20", "50x50x50"]
        .map(|sides| [1, 2, 5].map(|sigma| format!("spin-glass:{sides},sigma={sigma}")));
    let sensors = [0.1, 0.2].map(|reach| [0.02, 0.05, 0.1].map(|sigma| format!("sensors:sigma={sigma},reach={reach}")));
    let outliers = [0.1, 0.2]
        .map(|reach| [0.005, 0.01, 0.02].map(|sigma| format!("sensors:sigma={sigma},reach={reach},outliers=0.05")));
    for name in glasses.iter().chain(&sensors).chain(&outliers).flatten() {
        let model = Model::load(name)?;
        let paper = bethe::solve(&model, &Options::new().method(Method::Badmm))?;
        let ours = bethe::solve(&model, &Options::new())?;
        let excess = (ours.free_energy() - paper.free_energy()) / paper.free_energy().abs();
        println!("  {name:46}{excess:+10.1e}  {}, {}", ours.status(), paper.status());
    }
    Ok(())
}

/// Graphs with large degrees and weak factors, on which belief propagation is at its best.
fn degrees() -> Result<()> {
    let mut words = rand_mt::Mt64::new(1);
    let mut below = |end: usize| words.next_u64() as usize % end;
    let mut hubs = vec![[0, 1], [0, 2], [1, 2]];
    for variable in 3..20_000 {
        let mut others: Vec<usize> = (0..3).map(|_| hubs[below(hubs.len())][below(2)]).collect();
        others.sort_unstable();
        others.dedup();
        hubs.extend(others.into_iter().map(|other| [other, variable]));
    }
    let mut draw = |count, size: f64| (0..count).map(|_| size * (below(2001) as f64 / 1e3 - 1.0)).collect::<Vec<_>>();
    let complete: Vec<[usize; 2]> = (0..600).flat_map(|second| (0..second).map(move |first| [first, second])).collect();
    let potts = (0..9).map(|entry| 0.3 * f64::from(entry % 4 != 0)).collect();
    let models = [
        ("600 spins, all joined", Model::spins(draw(600, 0.9), &complete, draw(complete.len(), 0.02))?),
        ("20,000 variables with hubs", Model::pairwise(3, draw(60_000, 0.9), &hubs, potts)?),
    ];
    println!("\nseconds to build and solve");
    for (name, model) in models {
        let mut best = [f64::INFINITY; 2];
        for (at, method) in [Method::Bp, Method::Auto].into_iter().enumerate().cycle().take(2 * ROUNDS) {
            let started = Instant::now();
            assert_eq!(bethe::solve(&model, &Options::new().method(method))?.status(), Status::Converged);
            best[at] = best[at].min(started.elapsed().as_secs_f64());
        }
        println!("  {name}: bp {:.3}, auto {:.3}, {:.2} x as long", best[0], best[1], best[1] / best[0]);
    }
    Ok(())
}

fn exact() -> Result<()> {
    println!("\nseconds to the exact marginals, the search for an order included");
    for name in ["spin-glass:10x10,sigma=1,periodic", "spin-glass:16x16,sigma=1", "spin-glass:7x7,sigma=1,states=6"] {
        let model = Model::load(name)?;
        let runs = [(Device::Reference, 1), (Device::Cpu, 1), (Device::Cpu, 2)];
        let mut best = [f64::INFINITY; 3];
        for (at, (device, threads)) in runs.into_iter().enumerate().cycle().take(ROUNDS * runs.len()) {
            let options = Options::new().method(Method::Exact).device(device).threads(threads);
            best[at] = best[at].min(bethe::solve(&model, &options)?.solve_seconds());
        }
        let [plain, one, two] = best;
        println!("  {name}: reference {plain:.2}, one thread {one:.4}, two {two:.4}, speed-up {:.0}", plain / two);
    }
    Ok(())
}

fn main() -> Result<()> {
    println!("{}", cpu_description());
    if let Some(adapter) = adapters().first() {
        println!("{adapter}");
    }
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let parts = [
        ("iterations", iterations as fn() -> Result<()>),
        ("certified", certified),
        ("minima", minima),
        ("degrees", degrees),
        ("exact", exact),
    ];
    parts
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name))
        .try_for_each(|(_, part)| part())
}

//! What each GPU kernel would need on a Radeon RX 6800 XT: `cargo bench --bench kernels`.
//!
//! The registers and instructions are those of AMD's compiler in Mesa. The rest is a prediction. The time of the
//! arithmetic counts every vector instruction once for each turn of its loops, whether or not a branch skips it. The time
//! of the memory counts each buffer once. So both lean towards arithmetic as the bound.

#[cfg(target_os = "linux")]
#[path = "../src/backends/gpu/tests/radeon.rs"]
mod radeon;

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("This benchmark needs Mesa's Radeon driver, on Linux.");
}

#[cfg(target_os = "linux")]
fn main() -> bethe::Result<()> {
    radeon::Compiler::in_a_process_of_its_own(std::env::args().skip(1))
        .map_or(Ok(()), |compiler| table::print(&compiler))
}

#[cfg(target_os = "linux")]
mod table {
    use bethe::internal::assembled_kernels;
    use bethe::{Band, Kernels, Method, Model, Options, Result};

    use super::radeon::{Compiler, SUBGROUP_SIZE};

    /// 72 compute units of 64 lanes at 2.25 GHz, and the memory behind its cache.
    const LANE_INSTRUCTIONS_PER_SECOND: f64 = 72.0 * 64.0 * 2.25e9;
    const BYTES_PER_SECOND: f64 = 512e9;
    /// These take four turns of the arithmetic unit.
    const QUARTER_RATE: [&str; 8] =
        ["v_exp", "v_log", "v_rcp", "v_rsq", "v_sqrt", "v_mul_lo_u32", "v_mul_hi", "v_mad_u64"];

    /// A kernel's turns through a loop at depth 1, 2 and so on, for one item of the models below. Any other loop counts
    /// once. An eigenproblem gets 12 turns, which is more than most need.
    fn turns_of(kernel: &str) -> &'static [f64] {
        match kernel {
            "shared/pairs/admm_edges" => &[3.0, 12.0],
            "shared/pairs/measure_edges" => &[1.0, 3.0, 12.0],
            "few_states/sweep" => &[6.0],
            "few_states/measure_messages" | "few_states/measure_variables" => &[1.0, 6.0],
            "few_states/admm_dual" => &[3.0],
            "few_states/admm_measure_factors" => &[1.0, 3.0, 4.0, 4.0],
            "image/sweep" => &[4.0, 6.0],
            "image/measure_messages" => &[1.0, 4.0, 6.0],
            "general/fused/sweep" | "general/fused/measure_messages" => &[4.0, 1.0, 16.0],
            "general/admm_beliefs" | "shared/slots/measure_variables" | "dense/softmax" => &[1.0, 4.0],
            "general/admm_dual" | "general/admm_measure_factors" | "dense/dual" => &[1.0, 16.0],
            "dense/edges" | "dense/measure_edges" => &[16.0],
            _ => &[],
        }
    }

    fn workloads() -> Result<Vec<(&'static str, Model, Options)>> {
        let with = |method| Options::new().method(method);
        let workload = |name, model: &Model, options| (name, model.clone(), options);
        let spins = Model::load("edwards-anderson:64x64x64,coupling=0.3,field=0.5,periodic")?;
        let labels = Model::load("spin-glass:32x32x32,sigma=1,states=4,periodic")?;
        let image =
            Model::banded_lattice(&[128, 128], true, 32, vec![0.0; 32 << 14], Band::truncated_linear(1.0, 7.0))?;
        let tables = Model::load("spin-glass:48x48,sigma=1,states=16,periodic")?;
        let qubits = Model::load("quantum-ising:24x24x24,hx=3,coupling=1,hz=0.1,periodic")?;
        Ok(vec![
            workload("3D spins", &spins, with(Method::RelaxedBp)),
            workload("3D spins, bp", &spins, with(Method::Bp)),
            workload("3D spins, badmm", &spins, with(Method::Badmm)),
            workload("3D, 4 states", &labels, with(Method::RelaxedBp)),
            workload("3D, 4 states, badmm", &labels, with(Method::Badmm)),
            workload("2D, 32 labels", &image, with(Method::RelaxedBp)),
            workload("2D, 16 states", &tables, with(Method::RelaxedBp)),
            workload("2D, 16 states, badmm", &tables, with(Method::Badmm)),
            workload("2D, 16 states, dense", &tables, with(Method::Badmm).kernels(Kernels::Dense)),
            workload("3D qubits", &qubits, with(Method::Badmm)),
        ])
    }

    /// For each depth of loops, the turns of the arithmetic unit that its instructions take in one pass.
    fn arithmetic_by_depth(assembly: &str) -> Vec<f64> {
        let lines: Vec<&str> = assembly.lines().map(str::trim).collect();
        // A loop is a branch to an earlier label, and ends at the last such branch.
        let mut loops = std::collections::BTreeMap::new();
        for (at, line) in lines.iter().enumerate().filter(|(_, line)| line.starts_with("s_") && line.contains("branch"))
        {
            let label = line.split_whitespace().nth(1).map(|target| format!("{target}:"));
            loops.extend(lines[..at].iter().position(|line| Some(*line) == label.as_deref()).map(|start| (start, at)));
        }
        let mut by_depth = Vec::new();
        for (at, line) in lines.iter().enumerate().filter(|(_, line)| line.starts_with("v_")) {
            let depth = loops.iter().filter(|&(&start, &end)| (start..end).contains(&at)).count();
            by_depth.resize(by_depth.len().max(depth + 1), 0.0);
            by_depth[depth] += if QUARTER_RATE.iter().any(|slow| line.starts_with(slow)) { 4.0 } else { 1.0 };
        }
        by_depth
    }

    pub fn print(compiler: &Compiler) -> Result<()> {
        println!(
            "| model | kernel | registers | waves, of 16 | instructions (with naga's checks) | bytes an edge | arithmetic : memory | bound by |"
        );
        println!("|---|---|---|---|---|---|---|---|");
        for (name, model, options) in workloads()? {
            let kernels = assembled_kernels(&model, &options, SUBGROUP_SIZE)?;
            for kernel in
                kernels.into_iter().filter(|kernel| kernel.runs_each_iteration || kernel.name.contains("measure"))
            {
                let compiled = compiler.compile(&kernel.shader.source, kernel.shader.is_unchecked, true);
                assert_eq!(compiled.spilled, 0);
                let checked = kernel.shader.is_unchecked.then(|| compiler.compile(&kernel.shader.source, false, false));
                let checked = checked.map_or(String::new(), |checked| format!(" ({})", checked.instructions));
                let by_depth = arithmetic_by_depth(&compiled.assembly);
                let times_run = |depth: usize| turns_of(kernel.name).iter().take(depth).product::<f64>();
                let arithmetic: f64 = by_depth.iter().enumerate().map(|(depth, own)| own * times_run(depth)).sum();
                let ratio = (arithmetic * kernel.threads as f64 / LANE_INSTRUCTIONS_PER_SECOND)
                    / (kernel.bytes as f64 / BYTES_PER_SECOND);
                println!(
                    "| {name} | `{}` | {} | {} | {}{checked} | {:.0} | {ratio:.2} | {} |",
                    kernel.name,
                    compiled.registers,
                    compiled.waves,
                    compiled.instructions,
                    kernel.bytes as f64 / model.factors() as f64,
                    if ratio < 1.0 { "memory" } else { "arithmetic" }
                );
            }
        }
        Ok(())
    }
}

//! What the environment says of the launcher that started this process.

use std::ffi::OsString;

/// Where Open MPI, MPICH and its kin, and Slurm's srun say how many ranks there are.
const COUNTS: [&str; 4] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];
/// Where launchers give a rank's number. MPICH's `-pmi-port` and Cray's PALS give no count beside it.
const NUMBERS: [&str; 6] =
    ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "PMI_ID", "PALS_RANKID"];
const PORT: &str = "PMI_PORT";

pub enum Launch {
    Alone,
    Ranks(usize),
    /// A launcher has set this variable, and has not said how many ranks it started.
    Uncounted(&'static str),
}

/// Why a process that a launcher has started has no other ranks.
#[cfg_attr(not(feature = "mpi"), expect(dead_code))]
pub enum Unjoined {
    /// The launcher has started no others.
    Single,
    /// The process can run alone, and has no other ranks for this reason.
    Apart(&'static str),
    /// Starting MPI would abort the process, for this reason.
    Refused(&'static str),
}

fn first_number(names: &[&str]) -> Option<usize> {
    names.iter().find_map(|name| std::env::var(name).ok()?.parse().ok())
}

/// The variable by which a launcher shows that it serves an MPI library, if one does.
pub fn sign_of_a_server() -> Option<&'static str> {
    NUMBERS.into_iter().chain([PORT]).find(|name| std::env::var_os(name).is_some())
}

pub fn launch() -> Launch {
    match first_number(&COUNTS) {
        Some(0 | 1) => Launch::Alone,
        Some(count) => Launch::Ranks(count),
        None => sign_of_a_server().map_or(Launch::Alone, Launch::Uncounted),
    }
}

/// Whether this is rank 0, as far as can be told without MPI.
pub fn seems_first() -> bool {
    first_number(&NUMBERS).or_else(|| first_number(&["SLURM_PROCID"])).is_none_or(|number| number == 0)
}

/// A checksum of the arguments that all ranks must share. Each may have its own threads and its own device.
pub fn checksum_of_arguments(mut arguments: impl Iterator<Item = OsString>) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    while let Some(argument) = arguments.next() {
        match argument.to_string_lossy().as_ref() {
            "--threads" | "--device" => _ = arguments.next(),
            word if word.starts_with("--threads=") || word.starts_with("--device=") => {}
            word => hasher.update(&[word.as_bytes(), &[0]].concat()),
        }
    }
    hasher.finalize()
}

//! The communicator on MPI.
//!
//! A rank that fails tells the first, which looks out for that whenever it waits, and ends the job with one message.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::internal::{Communicator, Node, Ranks};
use mpi::environment::Universe;
use mpi::request::{LocalScope, Request};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Destination, Source};
use mpi::{Tag, Threading};

use crate::command::launcher::{self, Launch, Unjoined};

const DATA: Tag = 0;
const FAILURE: Tag = 1;
/// MPI counts with 31 bits.
const MOST_BYTES_AT_ONCE: usize = 1 << 30;
/// A rank that has waited this long leaves its core to those that work.
const EAGER_WAIT: Duration = Duration::from_millis(20);
const NAP: Duration = Duration::from_micros(200);
/// If the first rank is busy for longer than this, one that has failed ends the job itself.
const PATIENCE: Duration = Duration::from_secs(20);
const PANICKED: i32 = 101;

/// Dropping it finalises MPI.
static UNIVERSE: Mutex<Option<Universe>> = Mutex::new(None);

struct World {
    rank: usize,
    count: usize,
    node: Node,
}

pub fn join() -> Result<Ranks, Unjoined> {
    let is_open_mpi = mpi::environment::library_version().is_ok_and(|version| version.contains("Open MPI"));
    if is_open_mpi && std::env::var_os("SLURM_STEP_NUM_TASKS").is_some() && launcher::sign_of_a_server().is_none() {
        return Err(Unjoined::Refused("srun has started these ranks with no server for Open MPI; give it --mpi=pmix"));
    }
    // Solvers call from their own threads, one at a time.
    let (universe, threading) =
        mpi::initialize_with_threading(Threading::Serialized).ok_or(Unjoined::Apart("MPI did not start"))?;
    let world = universe.world();
    if world.size() == 1 {
        // MPICH and its kin understand the launchers that give no count, so with them the job really has one rank.
        let is_single = !is_open_mpi && matches!(launcher::launch(), Launch::Uncounted(_));
        return Err(if is_single {
            Unjoined::Single
        } else {
            Unjoined::Apart("the launcher is not that of the MPI which it was built with")
        });
    }
    if threading < Threading::Serialized {
        return Err(Unjoined::Apart("this MPI does not allow threads"));
    }
    let machine = world.split_shared(world.rank());
    let own_cores = crc32fast::hash(allowed_cores().as_bytes());
    let mut all_cores = vec![0; machine.size() as usize];
    machine.all_gather_into(&own_cores, &mut all_cores[..]);
    let ranks_on_its_cores = all_cores.iter().filter(|&&cores| cores == own_cores).count();
    let node = Node { place: machine.rank() as usize, ranks: all_cores.len(), ranks_on_its_cores };
    UNIVERSE.lock().into_iter().zip([universe]).for_each(|(mut kept, universe)| *kept = Some(universe));
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        SimpleCommunicator::world().abort(PANICKED)
    }));
    Ok(Ranks(Box::leak(Box::new(World { rank: world.rank() as usize, count: world.size() as usize, node }))))
}

/// The cores that this process may use, as Linux lists them. Elsewhere ranks are taken to share all.
fn allowed_cores() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status.lines().filter(|line| line.starts_with("Cpus_allowed:")).collect()
}

pub fn finalise() {
    UNIVERSE.lock().into_iter().for_each(|mut kept| *kept = None);
}

pub fn abandon(code: u8, message: &str) {
    let world = SimpleCommunicator::world();
    if world.rank() == 0 {
        end_the_job(code, message);
    }
    let message = format!("on rank {}: {message}", world.rank());
    let report = [&[code], message.as_bytes()].concat();
    mpi::request::scope(|scope| {
        let started = Instant::now();
        let mut unsent = Some(world.process_at_rank(0).immediate_send_with_tag(scope, &report[..], FAILURE));
        while started.elapsed() < PATIENCE {
            unsent = unsent.and_then(|request| request.test().err());
            std::thread::sleep(NAP);
        }
        end_the_job(code, &message)
    })
}

fn end_the_job(code: u8, message: &str) -> ! {
    eprintln!("error: {message}");
    SimpleCommunicator::world().abort(code.into())
}

impl World {
    fn wait<'a>(&self, requests: Vec<Request<'a, [u8], &LocalScope<'a>>>) {
        let started = Instant::now();
        for mut request in requests {
            while let Err(unfinished) = request.test() {
                request = unfinished;
                self.look_for_a_failure();
                if started.elapsed() < EAGER_WAIT { std::thread::yield_now() } else { std::thread::sleep(NAP) }
            }
        }
    }

    fn look_for_a_failure(&self) {
        let world = SimpleCommunicator::world();
        if self.rank == 0
            && let Some(status) = world.any_process().immediate_probe_with_tag(FAILURE)
        {
            let (report, _) = world.process_at_rank(status.source_rank()).receive_vec_with_tag::<u8>(FAILURE);
            end_the_job(report[0], &String::from_utf8_lossy(&report[1..]));
        }
    }
}

impl Communicator for World {
    fn rank(&self) -> usize {
        self.rank
    }

    fn count(&self) -> usize {
        self.count
    }

    fn node(&self) -> Node {
        self.node
    }

    fn exchange(&self, sends: &[(usize, &[u8])], receives: &mut [(usize, &mut [u8])], meanwhile: &mut dyn FnMut()) {
        let world = SimpleCommunicator::world();
        mpi::request::scope(|scope| {
            let mut requests = Vec::new();
            for (rank, bytes) in receives.iter_mut() {
                let source = world.process_at_rank(*rank as i32);
                let pieces = bytes.chunks_mut(MOST_BYTES_AT_ONCE);
                requests.extend(pieces.map(|piece| source.immediate_receive_into_with_tag(scope, piece, DATA)));
            }
            for (rank, bytes) in sends {
                let destination = world.process_at_rank(*rank as i32);
                let pieces = bytes.chunks(MOST_BYTES_AT_ONCE);
                requests.extend(pieces.map(|piece| destination.immediate_send_with_tag(scope, piece, DATA)));
            }
            meanwhile();
            self.wait(requests);
        })
    }

    fn all_gather(&self, own: &[u8], all: &mut [u8]) {
        let world = SimpleCommunicator::world();
        mpi::request::scope(|scope| self.wait(vec![world.immediate_all_gather_into(scope, own, all)]))
    }
}

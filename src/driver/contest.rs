//! `--device auto`: a run begins on the CPU. If it lasts, a GPU is tried in the background, and takes over only if
//! its iterations are quicker. A short run never pays for a driver's start, nor a long one for a slow GPU.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::Settings;
use crate::backends::gpu::Gpu;
use crate::backends::{Backend, Device, Kernels};
use crate::engine::{Algorithm, Engine, Problem, State, Step};
use crate::error::{ErrorKind, Result, fail};
use crate::note::Note;

/// Opening a GPU takes about half as long, and a run that ends meanwhile must wait for it.
const LASTING: Duration = Duration::from_secs(1);
/// The GPU's time includes one measurement, which is its margin.
const TIMED_ITERATIONS: u32 = 5;

/// What the policy knows of the world, so that tests can make it up.
pub(crate) trait World: Send + Sync {
    fn now(&self) -> Duration;

    /// A quick look, which starts no driver.
    fn may_have_gpu(&self) -> bool;

    /// Opens the best hardware GPU, if there is one.
    fn open_gpu(&self, buffer_limit: Option<u64>) -> Result<Option<Gpu>>;
}

pub(super) struct RealWorld(pub Instant);

impl World for RealWorld {
    fn now(&self) -> Duration {
        self.0.elapsed()
    }

    fn may_have_gpu(&self) -> bool {
        crate::backends::gpu::may_have_hardware()
    }

    fn open_gpu(&self, buffer_limit: Option<u64>) -> Result<Option<Gpu>> {
        Gpu::open_if_any(Device::Auto, buffer_limit)
    }
}

/// Opening a GPU and compiling its kernels takes up to a second, so shorter work stays on the CPU.
pub(crate) const SECONDS_WORTH_A_GPU: f64 = 3.0;

/// The choice of `auto` for work that does not go through the driver: a hardware GPU if that takes fewer `seconds` than
/// the CPU for a trial. A note says why a GPU that there may be was not taken.
pub(crate) fn quicker_backend(
    settings: &Settings,
    notes: &mut Vec<Note>,
    seconds: impl Fn(&Backend) -> Result<f64>,
) -> Backend {
    quicker_in(&RealWorld(Instant::now()), settings, notes, seconds)
}

fn quicker_in(
    world: &dyn World,
    settings: &Settings,
    notes: &mut Vec<Note>,
    seconds: impl Fn(&Backend) -> Result<f64>,
) -> Backend {
    let mut choose = || -> Result<Backend> {
        let gpu = if world.may_have_gpu() { world.open_gpu(settings.gpu_buffer_limit)? } else { None };
        let Some(gpu) = gpu.map(|gpu| Backend::Gpu(Arc::new(gpu))) else { return Ok(Backend::Cpu) };
        if seconds(&gpu)? < seconds(&Backend::Cpu)? {
            return Ok(gpu);
        }
        notes.push(Note::GpuNoQuicker(gpu.name()));
        Ok(Backend::Cpu)
    };
    choose().unwrap_or_else(|error| {
        notes.extend((error.kind() != ErrorKind::Stopped).then(|| Note::NoGpu(error.to_string())));
        Backend::Cpu
    })
}

/// An engine on a GPU, and its time for an iteration.
pub(super) struct Challenger {
    pub gpu: Arc<Gpu>,
    pub engine: Box<dyn Engine>,
    pace: Duration,
}

pub(super) enum DeviceChoice {
    Move(Challenger),
    Stay(Arc<Gpu>),
    /// The contest failed with this error, or with none because there is no hardware GPU.
    Failed(Option<crate::error::Error>),
}

/// All that the background needs.
#[derive(Clone)]
pub(super) struct Entry {
    pub world: Arc<dyn World>,
    /// The GPU, if an earlier contest has opened it.
    pub gpu: Option<Arc<Gpu>>,
    pub problem: Problem,
    pub algorithm: Algorithm,
    pub settings: Settings,
}

pub(super) struct Contest {
    entry: Entry,
    time_on_cpu: Duration,
    /// The CPU's time for an iteration before it had to share its cores.
    undisturbed_pace: Duration,
    background: Option<JoinHandle<Result<Option<Challenger>>>>,
    is_called_off: Arc<AtomicBool>,
}

impl Contest {
    pub fn new(entry: Entry) -> Self {
        Self {
            entry,
            time_on_cpu: Duration::ZERO,
            undisturbed_pace: Duration::MAX,
            background: None,
            is_called_off: Arc::default(),
        }
    }

    /// Takes note of some iterations on the CPU.
    pub fn after(&mut self, step: &Step, iterations: u64, time: Duration) -> Option<DeviceChoice> {
        let pace = time.div_f64(iterations as f64);
        self.time_on_cpu += time;
        if self.background.is_none() && self.time_on_cpu >= LASTING {
            self.undisturbed_pace = pace;
            return self.start(*step).err().map(|error| DeviceChoice::Failed(Some(error)));
        }
        let outcome = self.background.take_if(|thread| thread.is_finished())?.join();
        Some(match outcome.unwrap_or_else(|_| fail!(Gpu, "the GPU's driver stopped")) {
            Ok(Some(challenger)) if challenger.pace < pace.min(self.undisturbed_pace) => DeviceChoice::Move(challenger),
            Ok(Some(challenger)) => DeviceChoice::Stay(challenger.gpu),
            Ok(None) => DeviceChoice::Failed(None),
            Err(error) => DeviceChoice::Failed(Some(error)),
        })
    }

    fn start(&mut self, step: Step) -> Result<()> {
        let entry = self.entry.clone();
        let is_called_off = self.is_called_off.clone();
        let threads = rayon::current_num_threads();
        let work = move || {
            let in_pool = |pool: &rayon::ThreadPool| pool.install(|| entry.challenge(&step, &is_called_off));
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build_scoped(rayon::ThreadBuilder::run, in_pool)
                .unwrap_or_else(|cause| fail!(Io, "cannot start threads: {cause}"))
        };
        let thread =
            std::thread::Builder::new().spawn(work).or_else(|cause| fail!(Io, "cannot start a thread: {cause}"))?;
        self.background = Some(thread);
        Ok(())
    }
}

/// A thread inside a driver must not race with the process's exit, which unloads the driver.
impl Drop for Contest {
    fn drop(&mut self) {
        self.is_called_off.store(true, Ordering::Relaxed);
        self.background.take().map(JoinHandle::join);
    }
}

impl Entry {
    fn challenge(&self, step: &Step, is_called_off: &AtomicBool) -> Result<Option<Challenger>> {
        let go_on = || if is_called_off.load(Ordering::Relaxed) { fail!(Stopped, "the run has ended") } else { Ok(()) };
        let gpu = match &self.gpu {
            Some(gpu) => Some(gpu.clone()),
            None => self.world.open_gpu(self.settings.gpu_buffer_limit)?.map(Arc::new),
        };
        let Some(gpu) = gpu else { return Ok(None) };
        go_on()?;
        let mut engine = Backend::Gpu(gpu.clone()).engine(&self.problem, self.algorithm, Kernels::Auto)?;
        engine.load(&State::zero(&self.problem, self.problem.form))?;
        let mut time = |iterations: u32| -> Result<Duration> {
            let started = self.world.now();
            (0..iterations).try_for_each(|_| go_on().and_then(|()| engine.advance(step, 1)))?;
            engine.measure(None)?;
            Ok((self.world.now() - started) / iterations)
        };
        // Some drivers compile a kernel when it first runs.
        time(1)?;
        let pace = time(TIMED_ITERATIONS)?;
        Ok(Some(Challenger { gpu, engine, pace }))
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::sync::Mutex;

    use super::*;
    use crate::backends::gpu::tests::every_gpu;
    use crate::diagnostics::check::{Outcome, STEP};
    use crate::driver::{Controller, EngineCache};
    use crate::{Model, Monitor};

    const CPU_PACE: Duration = Duration::from_millis(100);

    /// Each look at its clock takes a fixed time: one on the run's thread, and another in the background.
    struct MadeUp {
        run: std::thread::ThreadId,
        gpu_pace: Duration,
        gpu: Mutex<Option<Gpu>>,
    }

    impl World for MadeUp {
        fn now(&self) -> Duration {
            thread_local!(static NOW: Cell<Duration> = const { Cell::new(Duration::ZERO) });
            let is_run = std::thread::current().id() == self.run;
            NOW.set(NOW.get() + if is_run { CPU_PACE } else { self.gpu_pace * TIMED_ITERATIONS });
            NOW.get()
        }

        fn may_have_gpu(&self) -> bool {
            true
        }

        fn open_gpu(&self, _: Option<u64>) -> Result<Option<Gpu>> {
            self.gpu.lock().unwrap().take().map_or_else(|| fail!(Gpu, "it will not open"), |gpu| Ok(Some(gpu)))
        }
    }

    /// Iterates until the contest is decided. Returns where the run then is, and its notes.
    fn contest(gpu: Option<Gpu>, gpu_pace: Duration) -> (String, Vec<String>) {
        let has_gpu = gpu.is_some();
        let world = Arc::new(MadeUp { run: std::thread::current().id(), gpu_pace, gpu: Mutex::new(gpu) });
        let problem = Problem::new(Model::load("edwards-anderson:400x400,coupling=0.5,field=1").unwrap().factor_graph);
        let settings = Settings::default();
        let controller = Controller::new(&settings, &problem, 0).unwrap();
        let mut engines = EngineCache::in_world(world.clone());
        engines.mount(&problem, &controller, &settings, &Monitor::new(), Some(&State::uniform(&problem))).unwrap();
        let slow = Step { relaxation: 100.0, ..STEP };
        (0..9).for_each(|_| engines.advance(&slow, 1).unwrap());
        assert_eq!(engines.backend().name(), "cpu");
        assert_eq!(world.gpu.lock().unwrap().is_some(), has_gpu, "a short run opens no GPU");
        let mut iterations = 9;
        while engines.is_in_contest() {
            std::thread::sleep(Duration::from_millis(20));
            engines.advance(&slow, 1).unwrap();
            iterations += 1;
        }

        let mut unmoved = Backend::Cpu.engine(&problem, controller.algorithm(), Kernels::Auto).unwrap();
        unmoved.load(&State::uniform(&problem)).unwrap();
        let expected = Outcome::after(unmoved.as_mut(), &problem, &slow, iterations + 1).unwrap();
        assert!(Outcome::after(engines.engine(), &problem, &slow, 1).unwrap().belief_difference(&expected) < 1e-4);
        (engines.backend().name(), engines.notes.iter().map(crate::note::Note::sentence).collect())
    }

    #[test]
    fn a_lasting_run_moves_with_its_state_to_a_quicker_gpu() {
        for gpu in every_gpu() {
            let name = gpu.adapter.to_string();
            assert_eq!(contest(Some(gpu), CPU_PACE / 2), (name, vec![]));
        }
    }

    #[test]
    fn other_work_goes_to_a_gpu_only_if_its_trial_is_quicker() {
        for (gpu_seconds, moves) in [(Some(0.5), true), (Some(2.0), false), (None, false)] {
            for gpu in every_gpu() {
                let world = MadeUp { run: std::thread::current().id(), gpu_pace: CPU_PACE, gpu: Mutex::new(Some(gpu)) };
                let seconds = |backend: &Backend| match backend {
                    Backend::Gpu(_) => gpu_seconds.map_or_else(|| fail!(Gpu, "it was lost"), Ok),
                    _ => Ok(1.0),
                };
                let mut notes = Vec::new();
                let chosen = quicker_in(&world, &Settings::default(), &mut notes, seconds);
                assert_eq!((chosen.name() != "cpu", notes.is_empty()), (moves, moves));
            }
        }
    }

    #[test]
    fn it_stays_if_the_gpu_is_slower_or_fails() {
        for gpu in every_gpu() {
            let (device, notes) = contest(Some(gpu), 2 * CPU_PACE);
            assert!(device == "cpu" && notes[0].ends_with("was no quicker, so this ran on the CPU"), "{notes:?}");
        }
        assert_eq!(contest(None, CPU_PACE), ("cpu".into(), vec!["it will not open, so this ran on the CPU".into()]));
    }
}

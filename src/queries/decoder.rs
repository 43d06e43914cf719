//! Decoding the syndromes of a code.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Options, Threads};
use crate::backends::gpu::Gpu;
use crate::backends::{Backend, Device};
use crate::decoding::{ErrorList, SyndromeDecoder};
use crate::error::{Result, fail};
use crate::memory;
use crate::model::validate;
use crate::monitor::Monitor;
use crate::note::Notes;
use crate::watch::Watch;

/// Shots are decoded in pieces, of which a stop loses one. The first has so many for each thread, and pieces double
/// while they are quick and their syndromes and predictions have few bytes.
const FIRST_SHOTS_PER_THREAD: usize = 32;
const QUICK_PIECE: Duration = Duration::from_millis(300);
const BYTES_AT_ONCE: usize = 1 << 22;
const BYTES_PER_ERROR: f64 = 300.0;

/// Finds likely errors for the syndromes of a code, by belief propagation and ordered statistics.
///
/// Syndromes and predictions are packed as in Stim's format `b8`: each shot has whole bytes, and the lowest bit of a
/// byte comes first. A prediction depends on its syndrome alone, and not on the device, the threads or the other shots.
///
/// ```
/// // A repetition code: three bits, of which each neighbouring pair has a check.
/// let columns = [vec![0], vec![0, 1], vec![1]];
/// let mut decoder = bethe::Decoder::of_matrix(2, &columns, &[0.1; 3], &bethe::Options::new())?;
/// assert_eq!(decoder.decode_batch(&[0b11, 0b10])?.rows, [0b010, 0b100]);
/// # Ok::<(), bethe::Error>(())
/// ```
pub struct Decoder {
    decoder: SyndromeDecoder,
    options: Options,
    threads: Threads,
    device: String,
    shots_per_piece: usize,
    /// What the outputs are called in a file: `L` for observables, and `E` for a matrix's errors.
    pub(crate) letter: char,
    pub(crate) notes: Notes,
}

/// What a [`Decoder`] predicts for some shots.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Predictions {
    /// A packed row for each shot: the observables that were flipped, or for a matrix the errors.
    pub rows: Vec<u8>,
    /// The shots whose syndromes no errors can give, counted from 0. Their rows are 0.
    pub impossible: Vec<usize>,
}

impl Decoder {
    /// A decoder for a matrix of so many `checks`. Each of its `columns` lists the checks that one error flips, and
    /// `priors` has that error's probability. It takes the device, the threads and the monitor of `options`.
    ///
    /// # Errors
    /// If a check or a probability is out of range, the device cannot be opened, or memory runs short.
    pub fn of_matrix(checks: usize, columns: &[Vec<usize>], priors: &[f64], options: &Options) -> Result<Self> {
        validate::count(checks, "checks")?;
        validate::count(columns.len(), "errors")?;
        if priors.len() != columns.len() {
            fail!(Input, "priors: expected one for each of {} errors, and found {}", columns.len(), priors.len());
        }
        let entries: usize = columns.iter().map(Vec::len).sum();
        memory::require(BYTES_PER_ERROR * (checks + columns.len()) as f64 + 20.0 * entries as f64, "the decoder")?;
        let mut errors = ErrorList::new(checks, columns.len());
        for (error, (column, &prior)) in (0..).zip(columns.iter().zip(priors)) {
            if !(0.0..=1.0).contains(&prior) {
                fail!(Input, "priors[{error}]: expected a probability, from 0 to 1, and found {prior}");
            }
            if let Some(check) = column.iter().find(|&&check| check >= checks) {
                fail!(Input, "error {error} flips check {check}, and there are only {checks} checks");
            }
            errors.add(prior, column.iter().map(|&check| check as u32).collect(), vec![error]);
        }
        Self::new(errors, 'E', options)
    }

    pub(crate) fn new(errors: ErrorList, letter: char, options: &Options) -> Result<Self> {
        options.validate()?;
        let threads = Threads::for_many(options)?;
        let (decoder, device) = threads.install(|| -> Result<_> {
            let backend = match options.settings.device {
                // Ordered statistics take most of the time, and run on the CPU.
                Device::Auto | Device::Cpu => Backend::Cpu,
                Device::Reference => Backend::Reference,
                device => Backend::Gpu(Arc::new(Gpu::open(device, options.settings.gpu_buffer_limit)?)),
            };
            Ok((SyndromeDecoder::new(errors, &backend)?, backend.name()))
        })?;
        let shots_per_piece = FIRST_SHOTS_PER_THREAD * threads.count();
        Ok(Self {
            decoder,
            options: options.clone(),
            threads,
            device,
            shots_per_piece,
            letter,
            notes: Notes::default(),
        })
    }

    /// The bits of a syndrome: the detectors, or a matrix's checks.
    pub fn detectors(&self) -> usize {
        self.decoder.checks()
    }

    /// The bits of a prediction: the observables, or a matrix's columns.
    pub fn outputs(&self) -> usize {
        self.decoder.outputs()
    }

    /// Where belief propagation runs, as in [`Solution::device`](crate::Solution::device).
    pub fn device(&self) -> &str {
        &self.device
    }

    /// What the user should know about the code's file. The wording may change.
    pub fn notes(&self) -> &[String] {
        self.notes.sentences()
    }

    /// Replaces the monitor, which shows the progress and can stop the work.
    pub fn set_monitor(&mut self, monitor: Monitor) {
        self.options.monitor = monitor;
    }

    pub(crate) fn watch(&self) -> Watch {
        Watch::new(&self.options.monitor, self.options.time_limit)
    }

    pub(crate) fn shots_at_once(&self) -> usize {
        let in_memory = BYTES_AT_ONCE / (self.detectors() + self.outputs()).div_ceil(8);
        in_memory.clamp(1, self.shots_per_piece)
    }

    /// Predicts for each of some packed syndromes. Each prediction comes from errors that give just its syndrome.
    ///
    /// # Errors
    /// If the bytes are not whole syndromes or the device fails, and with [`ErrorKind::Stopped`](crate::ErrorKind::Stopped)
    /// after a stop or at the options' time limit.
    pub fn decode_batch(&mut self, syndromes: &[u8]) -> Result<Predictions> {
        let detectors = self.detectors();
        let width = detectors.div_ceil(8);
        if !syndromes.len().is_multiple_of(width) {
            fail!(Input, "{} bytes are not whole shots of {detectors} detectors, each {width} bytes", syndromes.len());
        }
        if let Some(shot) = syndromes.chunks(width).position(|row| row[width - 1] & padding(detectors) != 0) {
            fail!(Input, "shot {shot} has a bit set beyond its {detectors} detectors");
        }
        let shots = syndromes.len() / width;
        memory::require(shots as f64 * self.outputs().div_ceil(8) as f64, "the predictions")?;
        let watch = self.watch();
        watch.monitor.begin("decoding", shots);
        let mut all = Predictions::default();
        let mut done = 0;
        while done < shots {
            let count = self.shots_at_once().min(shots - done);
            let impossible = self.decode_some(&syndromes[done * width..][..count * width], &mut all.rows, &watch)?;
            all.impossible.extend(impossible.into_iter().map(|shot| done + shot));
            watch.monitor.advance(count);
            done += count;
        }
        Ok(all)
    }

    /// Appends the predictions for up to `shots_at_once` syndromes, and returns the shots that have none.
    pub(crate) fn decode_some(&mut self, syndromes: &[u8], rows: &mut Vec<u8>, watch: &Watch) -> Result<Vec<usize>> {
        if self.threads.are_lost() {
            self.threads = Threads::for_many(&self.options)?;
        }
        let started = Instant::now();
        let impossible = self.threads.install(|| self.decoder.decode(syndromes, rows, watch))?;
        if started.elapsed() < QUICK_PIECE && syndromes.len() == self.shots_at_once() * self.detectors().div_ceil(8) {
            self.shots_per_piece = 2 * self.shots_at_once();
        }
        Ok(impossible)
    }
}

/// The bits of a packed row's last byte that come after its own.
pub(crate) fn padding(bits: usize) -> u8 {
    if bits.is_multiple_of(8) { 0 } else { u8::MAX << (bits % 8) }
}

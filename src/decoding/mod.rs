//! Decoding: for each syndrome, likely errors that give it.
//!
//! Min-sum belief propagation comes first. Where its beliefs do not meet the syndrome, `osd` turns them into a
//! correction that does. Such a shot is then tried again with perturbed priors, and keeps its lightest correction.

mod code;
mod osd;
#[cfg(test)]
mod tests;

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;

use code::Code;
pub(crate) use code::ErrorList;
use osd::Osd;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::backends::Backend;
use crate::engine::min_sum::{MinSum, Shots, TannerGraph, flip, in_units};
use crate::error::{Result, fail};
use crate::random::Random;
use crate::watch::Watch;
use crate::{memory, tasks};

/// The first attempt has at least and at most so many iterations, and more the costlier ordered statistics are.
const FIRST_ITERATIONS: [usize; 2] = [8, 50];
const ITERATIONS_PER_RELATIVE_COST: f64 = 1.0 / 40.0;
/// The later attempts. Each has half as many iterations, and changes each prior by up to this fraction.
const LATER_ATTEMPTS: u64 = 2;
const PERTURBATION: f64 = 0.2;
/// Once the syndromes that are remembered take more bytes than this, they are forgotten.
const MOST_REMEMBERED_BYTES: usize = 1 << 25;
const BYTES_PER_SYNDROME: usize = 24;
/// A task has at least this many shots, to keep its lanes full.
const FEWEST_SHOTS_PER_TASK: usize = 32;

struct Attempt {
    priors: Vec<i16>,
    iterations: usize,
}

/// What an attempt has found for one shot.
struct Found {
    shot: usize,
    /// Whether belief propagation met the syndrome by itself.
    is_met: bool,
    /// The correction's weight, which is infinite if there is none, and where its errors lie in the task's list.
    weight: f32,
    errors: Range<usize>,
}

/// The different syndromes that have been decoded, counted from the usual one, with their outputs.
#[derive(Default)]
struct Remembered {
    by_hash: FxHashMap<u64, usize>,
    syndromes: Vec<u8>,
    outputs: Vec<u8>,
    weights: Vec<f32>,
}

pub(crate) struct SyndromeDecoder {
    code: Code,
    engine: Box<dyn MinSum>,
    attempts: Vec<Attempt>,
    remembered: Remembered,
}

fn attempts_for(code: &Code, graph: &TannerGraph) -> Vec<Attempt> {
    let of_elimination = (code.checks as f64).powi(3) / 64.0;
    let worth_it = ITERATIONS_PER_RELATIVE_COST * of_elimination / graph.members.len().max(1) as f64;
    let iterations = (worth_it as usize).clamp(FIRST_ITERATIONS[0], FIRST_ITERATIONS[1]);
    let attempt = |number: u64| {
        let mut random = Random::new(number);
        let (size, iterations) = if number == 0 { (0.0, iterations) } else { (PERTURBATION, iterations / 2) };
        let prior = |&weight: &f32| in_units(f64::from(weight) * (1.0 + size * (2.0 * random.uniform() - 1.0)));
        Attempt { priors: code.weights.iter().map(prior).collect(), iterations }
    };
    (0..=LATER_ATTEMPTS).map(attempt).collect()
}

impl SyndromeDecoder {
    pub fn new(errors: ErrorList, backend: &Backend) -> Result<Self> {
        let code = Code::new(errors);
        if code.checks == 0 {
            fail!(Input, "there are no detectors or checks, and so no syndromes to decode");
        }
        memory::require(rayon::current_num_threads() as f64 * Osd::bytes(&code), "ordered statistics on this code")?;
        let graph = Arc::new(code.tanner_graph());
        let attempts = attempts_for(&code, &graph);
        Ok(Self { engine: backend.min_sum(&graph)?, attempts, code, remembered: Remembered::default() })
    }

    pub fn checks(&self) -> usize {
        self.code.checks
    }

    pub fn outputs(&self) -> usize {
        self.code.outputs
    }

    /// Appends the packed outputs of each packed syndrome to `outputs`. Returns the shots that no errors can give, whose
    /// outputs are 0.
    pub fn decode(&mut self, syndromes: &[u8], outputs: &mut Vec<u8>, watch: &Watch) -> Result<Vec<usize>> {
        let width = self.code.usual_syndrome.len();
        let output_width = self.code.usual_outputs.len();
        // What a stop leaves half done must not be remembered.
        let mut known = std::mem::take(&mut self.remembered);
        if known.weights.len() * (BYTES_PER_SYNDROME + width + output_width) > MOST_REMEMBERED_BYTES {
            known = Remembered::default();
        }
        if known.weights.is_empty() {
            known.number_of(&self.code.usual_syndrome, &self.code);
            known.outputs.copy_from_slice(&self.code.usual_outputs);
            known.weights[0] = 0.0;
        }
        let first_new = known.weights.len();
        let numbers: Vec<usize> =
            syndromes.chunks(width).map(|syndrome| known.number_of(syndrome, &self.code)).collect();
        let mut open: Vec<usize> = (first_new..known.weights.len()).collect();
        for attempt in 0..self.attempts.len() {
            let mut still_open = Vec::new();
            for some in open.chunks(self.engine.shots_at_once()) {
                still_open.extend(self.try_once(attempt, some, &mut known, watch)?);
            }
            open = still_open;
        }
        numbers.iter().for_each(|number| outputs.extend(&known.outputs[number * output_width..][..output_width]));
        let impossible = (0..numbers.len()).filter(|&shot| known.weights[numbers[shot]].is_infinite()).collect();
        self.remembered = known;
        Ok(impossible)
    }

    /// Makes one attempt on the syndromes with these numbers, and returns those that are worth another.
    fn try_once(
        &mut self,
        attempt: usize,
        numbers: &[usize],
        known: &mut Remembered,
        watch: &Watch,
    ) -> Result<Vec<usize>> {
        let width = self.code.usual_syndrome.len();
        let syndromes: Vec<&[u8]> = numbers.iter().map(|number| &known.syndromes[number * width..][..width]).collect();
        let Attempt { priors, iterations } = &self.attempts[attempt];
        let shots = Shots { priors, iterations: *iterations, syndromes: &syndromes };
        watch.check()?;
        self.engine.begin(&shots, watch)?;
        let tasks = if tasks::cores() == 1 { 1 } else { 4 * tasks::cores() };
        let size = numbers.len().div_ceil(tasks).max(FEWEST_SHOTS_PER_TASK);
        let mut open = Vec::new();
        for piece in tasks::in_pieces(numbers.len(), size, |some| self.correct(&shots, some, watch)) {
            let (all, errors) = piece?;
            for found in all {
                let number = numbers[found.shot];
                open.extend((!found.is_met && found.weight.is_finite()).then_some(number));
                if found.weight < known.weights[number] {
                    known.take(number, found.weight, &errors[found.errors], &self.code);
                }
            }
        }
        Ok(open)
    }

    /// A correction for each of some shots, and the list of all their errors.
    fn correct(&self, shots: &Shots, some: Range<usize>, watch: &Watch) -> Result<(Vec<Found>, Vec<u32>)> {
        let code = &self.code;
        let mut osd = None;
        let mut all = Vec::with_capacity(some.len());
        let mut errors = Vec::new();
        let mut rest = Vec::new();
        self.engine.finish(shots, some, &mut |shot, is_met, beliefs| {
            watch.check()?;
            let syndrome = shots.syndromes[shot];
            let first = errors.len();
            let exists = if is_met {
                errors.extend((0u32..).zip(beliefs).filter(|(_, belief)| **belief < 0).map(|(error, _)| error));
                true
            } else {
                osd.get_or_insert_with(|| Osd::new(code)).solve(syndrome, beliefs, &mut errors, watch)?
            };
            let correction = &errors[first..];
            rest.clear();
            rest.extend(syndrome);
            correction.iter().for_each(|&error| flip(&mut rest, &code.effects[error as usize].checks));
            if exists && rest.iter().any(|&byte| byte != 0) {
                fail!(Gpu, "a correction does not meet its syndrome, so the device has computed wrongly");
            }
            let weight = correction.iter().map(|&error| code.weights[error as usize]).sum();
            all.push(Found {
                shot,
                is_met,
                weight: if exists { weight } else { f32::INFINITY },
                errors: first..errors.len(),
            });
            Ok(())
        })?;
        Ok((all, errors))
    }
}

impl Remembered {
    /// The number of a syndrome. A new one is added, with no correction yet.
    fn number_of(&mut self, syndrome: &[u8], code: &Code) -> usize {
        let next = self.weights.len();
        let width = syndrome.len();
        self.syndromes.extend(syndrome.iter().zip(&code.usual_syndrome).map(|(own, usual)| own ^ usual));
        let (earlier, own) = self.syndromes.split_at(next * width);
        let number = *self.by_hash.entry(FxBuildHasher.hash_one(own)).or_insert(next);
        if number < next && earlier[number * width..][..width] == *own {
            self.syndromes.truncate(next * width);
            return number;
        }
        self.weights.push(f32::INFINITY);
        self.outputs.resize(self.outputs.len() + code.usual_outputs.len(), 0);
        next
    }

    fn take(&mut self, number: usize, weight: f32, correction: &[u32], code: &Code) {
        let outputs = &mut self.outputs[number * code.usual_outputs.len()..][..code.usual_outputs.len()];
        outputs.copy_from_slice(&code.usual_outputs);
        correction.iter().for_each(|&error| flip(outputs, &code.effects[error as usize].outputs));
        self.weights[number] = weight;
    }
}

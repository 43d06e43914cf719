//! The processes of a job, and what they do together. Every rank must make the same calls in the same order.

use bytemuck::Pod;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};

/// What a rank shares with the others on its machine.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    /// The rank's number among those on its machine.
    pub place: usize,
    /// How many ranks the machine has.
    pub ranks: usize,
    /// How many of them may run on this rank's cores.
    pub ranks_on_its_cores: usize,
}

/// Carries bytes between ranks. A rank that fails ends the whole job, so nothing here returns an error.
pub trait Communicator: Send + Sync {
    /// This process's number, from 0.
    fn rank(&self) -> usize;

    /// How many ranks the job has.
    fn count(&self) -> usize;

    /// What this rank shares with the others on its machine.
    fn node(&self) -> Node;

    /// Begins to send to some ranks and to receive from some, calls `meanwhile`, and waits. Messages keep their order.
    fn exchange(&self, sends: &[(usize, &[u8])], receives: &mut [(usize, &mut [u8])], meanwhile: &mut dyn FnMut());

    /// Sets `all` to each rank's bytes in turn, which are as many on all.
    fn all_gather(&self, own: &[u8], all: &mut [u8]);
}

/// The communicator of a process by itself.
struct Local;

impl Communicator for Local {
    fn rank(&self) -> usize {
        0
    }

    fn count(&self) -> usize {
        1
    }

    fn node(&self) -> Node {
        Node { place: 0, ranks: 1, ranks_on_its_cores: 1 }
    }

    fn exchange(&self, _: &[(usize, &[u8])], _: &mut [(usize, &mut [u8])], meanwhile: &mut dyn FnMut()) {
        meanwhile()
    }

    fn all_gather(&self, own: &[u8], all: &mut [u8]) {
        all.copy_from_slice(own)
    }
}

/// The processes of a job. By default that is this process alone.
#[derive(Clone, Copy)]
pub struct Ranks(pub &'static dyn Communicator);

impl Default for Ranks {
    fn default() -> Self {
        Self(&Local)
    }
}

impl std::fmt::Debug for Ranks {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "rank {} of {}", self.own(), self.count())
    }
}

impl Ranks {
    /// This process's number, from 0.
    pub fn own(self) -> usize {
        self.0.rank()
    }

    /// How many ranks the job has.
    pub fn count(self) -> usize {
        self.0.count()
    }

    /// Whether this is rank 0, which speaks for the job.
    pub fn is_first(self) -> bool {
        self.own() == 0
    }

    /// Whether the job has more than one rank.
    pub fn are_many(self) -> bool {
        self.count() > 1
    }

    /// Each rank's values, in the order of the ranks. Sums over them therefore repeat.
    pub(crate) fn gather<T: Pod>(self, own: &[T]) -> Vec<T> {
        let mut all = vec![T::zeroed(); self.count() * own.len()];
        self.0.all_gather(bytemuck::cast_slice(own), bytemuck::cast_slice_mut(&mut all));
        all
    }

    pub(crate) fn reduce<T: Pod>(self, own: T, join: impl Fn(T, T) -> T) -> T {
        self.gather(&[own]).into_iter().reduce(join).unwrap_or(own)
    }

    pub(crate) fn sum<T: Pod + std::ops::Add<Output = T>>(self, own: T) -> T {
        self.reduce(own, |a, b| a + b)
    }

    /// The first rank's.
    pub(crate) fn first<T: Pod>(self, own: T) -> T {
        self.reduce(own, |first, _| first)
    }

    pub(crate) fn any(self, own: bool) -> bool {
        self.reduce(u8::from(own), u8::max) > 0
    }

    pub(crate) fn all(self, own: bool) -> bool {
        !self.any(!own)
    }

    /// Returns once every rank has called it.
    pub fn meet(self) {
        self.any(false);
    }

    /// If any rank has failed, all get the first such error. Errors that a run outlasts must go through this.
    pub(crate) fn agree<T>(self, outcome: Result<T>) -> Result<T> {
        let failures = self.gather(&[u8::from(outcome.is_err())]);
        match failures.iter().position(|&has_failed| has_failed > 0) {
            None => outcome,
            Some(rank) if rank == self.own() => outcome.inspect_err(|error| self.tell_all(&error.to_parts())),
            Some(rank) => Err(Error::from_parts(self.receive(rank))),
        }
    }

    pub(crate) fn others(self) -> impl Iterator<Item = usize> {
        (0..self.count()).filter(move |&rank| rank != self.own())
    }

    pub(crate) fn send_bytes(self, to: usize, bytes: &[u8]) {
        self.0.exchange(&[(to, &bytes.len().to_le_bytes())], &mut [], &mut || ());
        self.0.exchange(&[(to, bytes)], &mut [], &mut || ());
    }

    pub(crate) fn receive_bytes(self, from: usize) -> Vec<u8> {
        let mut length = 0usize.to_le_bytes();
        self.0.exchange(&[], &mut [(from, &mut length)], &mut || ());
        let mut bytes = vec![0; usize::from_le_bytes(length)];
        self.0.exchange(&[], &mut [(from, &mut bytes)], &mut || ());
        bytes
    }

    pub(crate) fn send(self, to: usize, value: &impl Serialize) {
        self.send_bytes(to, &postcard::to_allocvec(value).expect("plain data has an encoding"))
    }

    pub(crate) fn receive<T: DeserializeOwned>(self, from: usize) -> T {
        postcard::from_bytes(&self.receive_bytes(from)).expect("all ranks run the same program")
    }

    pub(crate) fn tell_all(self, value: &impl Serialize) {
        self.others().for_each(|rank| self.send(rank, value));
    }
}

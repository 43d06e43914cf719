//! Bringing a rank's copies of other ranks' variables up to date.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::Pod;
use serde::{Deserialize, Serialize};

use super::Ranks;

/// What goes to one other rank, and what comes from it. Both list it in the same order.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Border {
    pub rank: usize,
    pub sent: Vec<Range<usize>>,
    pub received: Vec<Range<usize>>,
}

/// Consecutive places are joined, so that a lattice's face is copied in one go.
pub(super) fn runs_of(places: impl Iterator<Item = usize>) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    places.for_each(|place| match runs.last_mut() {
        Some(run) if run.end == place => run.end += 1,
        _ => runs.push(place..place + 1),
    });
    runs
}

fn length(runs: &[Range<usize>]) -> usize {
    runs.iter().map(Range::len).sum()
}

/// The borders of one array, as places in it. A process by itself has none.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Halo {
    pub(super) borders: Vec<Border>,
    #[serde(skip)]
    pub(super) ranks: Ranks,
    /// The messages and the bytes that it and its kin have sent.
    #[serde(skip)]
    traffic: Arc<[AtomicU64; 2]>,
}

impl Halo {
    pub(super) fn new(borders: Vec<Border>, ranks: Ranks) -> Self {
        Self { borders, ranks, traffic: Arc::default() }
    }

    /// This halo for another array. Neighbours must give each variable as many places.
    pub fn at<I: IntoIterator<Item = usize>>(&self, places_of: impl Fn(usize) -> I) -> Self {
        let places = |runs: &[Range<usize>]| runs_of(runs.iter().cloned().flatten().flat_map(&places_of));
        let border = |old: &Border| Border { rank: old.rank, sent: places(&old.sent), received: places(&old.received) };
        Self { borders: self.borders.iter().map(border).collect(), ranks: self.ranks, traffic: self.traffic.clone() }
    }

    /// The messages and the bytes so far.
    pub fn traffic(&self) -> [u64; 2] {
        self.traffic.each_ref().map(|count| count.load(Ordering::Relaxed))
    }

    /// `meanwhile` works on what is not sent.
    pub fn refresh_during<T: Pod>(&self, values: &mut [T], meanwhile: impl FnOnce(&mut [T])) {
        let pack = |values: &[T], run: Range<usize>, out: &mut Vec<T>| out.extend_from_slice(&values[run]);
        self.carry_runs(values, pack, meanwhile, |values, run, fresh| values[run].copy_from_slice(fresh))
    }

    pub fn refresh<T: Pod>(&self, values: &mut [T]) {
        self.refresh_during(values, |_| ())
    }

    pub fn refresh_flags(&self, flags: &mut [bool]) {
        self.carry(flags, |flags, at| u8::from(flags[at]), |_| (), |flags, at, flag| flags[at] = flag > 0)
    }

    /// Refreshes the copies in an array whose places are bits.
    pub fn refresh_bits(&self, words: &mut [u16]) {
        let get = |words: &[u16], at: usize| (words[at / 16] >> (at % 16) & 1) as u8;
        let set = |words: &mut [u16], at: usize, bit: u8| {
            words[at / 16] = words[at / 16] & !(1 << (at % 16)) | u16::from(bit) << (at % 16)
        };
        self.carry(words, get, |_| (), set)
    }

    /// The other way: adds what has been summed up in the copies to their owners' sums.
    pub fn add_back<const N: usize>(&self, sums: &mut [[f64; N]]) {
        let reversed = |own: &Border| Border { rank: own.rank, sent: own.received.clone(), received: own.sent.clone() };
        let halo = Self { borders: self.borders.iter().map(reversed).collect(), ..self.at(|_| None) };
        let add = |sums: &mut [[f64; N]], at: usize, terms: [f64; N]| {
            sums[at].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term)
        };
        halo.carry(sums, |sums, at| sums[at], |_| (), add)
    }

    pub fn carry<S: ?Sized, T: Pod>(
        &self,
        store: &mut S,
        get: impl Fn(&S, usize) -> T,
        meanwhile: impl FnOnce(&mut S),
        set: impl Fn(&mut S, usize, T),
    ) {
        let pack = |store: &S, run: Range<usize>, out: &mut Vec<T>| out.extend(run.map(|at| get(store, at)));
        let unpack = |store: &mut S, run: Range<usize>, values: &[T]| {
            run.zip(values).for_each(|(at, &value)| set(store, at, value))
        };
        self.carry_runs(store, pack, meanwhile, unpack)
    }

    fn carry_runs<S: ?Sized, T: Pod>(
        &self,
        store: &mut S,
        pack: impl Fn(&S, Range<usize>, &mut Vec<T>),
        meanwhile: impl FnOnce(&mut S),
        unpack: impl Fn(&mut S, Range<usize>, &[T]),
    ) {
        let packed = |border: &Border| {
            let mut values = Vec::with_capacity(length(&border.sent));
            border.sent.iter().for_each(|run| pack(store, run.clone(), &mut values));
            values
        };
        let outgoing: Vec<Vec<T>> = self.borders.iter().map(packed).collect();
        let mut incoming: Vec<Vec<T>> =
            self.borders.iter().map(|own| bytemuck::zeroed_vec(length(&own.received))).collect();
        let ranks = self.borders.iter().map(|border| border.rank);
        let sends = ranks.clone().zip(outgoing.iter().map(|values| bytemuck::cast_slice::<T, u8>(values)));
        let sends: Vec<_> = sends.filter(|(_, bytes)| !bytes.is_empty()).collect();
        let receives = ranks.zip(incoming.iter_mut().map(|values| bytemuck::cast_slice_mut::<T, u8>(values)));
        let mut receives: Vec<_> = receives.filter(|(_, bytes)| !bytes.is_empty()).collect();
        for (_, bytes) in &sends {
            self.traffic[0].fetch_add(1, Ordering::Relaxed);
            self.traffic[1].fetch_add(bytes.len() as u64, Ordering::Relaxed);
        }
        let mut meanwhile = Some(meanwhile);
        self.ranks.0.exchange(&sends, &mut receives, &mut || meanwhile.take().into_iter().for_each(|work| work(store)));
        for (border, values) in self.borders.iter().zip(incoming) {
            let mut rest = &values[..];
            border
                .received
                .iter()
                .for_each(|run| unpack(store, run.clone(), rest.split_off(..run.len()).unwrap_or_default()));
        }
    }
}

//! Writing a long list: threads turn its pieces into bytes, and the caller's thread writes those in order.
//!
//! If ranks share the list, the others in turn send their pieces to the first, which writes each as it comes.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::mpsc;
use std::thread;

use crate::model::chunks;
use crate::monitor::Monitor;
use crate::partition::Ranks;

const VALUES_PER_PIECE: usize = 1 << 15;
/// More threads would only wait for the disk.
const MOST_THREADS: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Pieces<'a> {
    /// The first of the items that this rank has.
    pub first: usize,
    pub items: usize,
    pub ranks: Ranks,
    /// About how many numbers an item has.
    pub width: usize,
    /// 0 for one on each core.
    pub threads: usize,
    pub monitor: &'a Monitor,
}

impl Pieces<'_> {
    /// `encode` appends the bytes of one item.
    pub fn write(
        self,
        out: &mut impl Write,
        encode: impl Fn(usize, &mut Vec<u8>) -> io::Result<()> + Sync,
    ) -> io::Result<()> {
        let ranks = self.ranks;
        if !ranks.is_first() {
            self.encode_own(encode, |bytes| {
                ranks.send_bytes(0, bytes);
                Ok(())
            })?;
            ranks.send_bytes(0, &[]);
            return Ok(());
        }
        self.encode_own(encode, |bytes| out.write_all(bytes))?;
        let pieces_of =
            |rank| std::iter::repeat_with(move || ranks.receive_bytes(rank)).take_while(|bytes| !bytes.is_empty());
        ranks.others().flat_map(pieces_of).try_for_each(|bytes| out.write_all(&bytes))
    }

    fn encode_own(
        self,
        encode: impl Fn(usize, &mut Vec<u8>) -> io::Result<()> + Sync,
        mut take: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let pieces: Vec<_> =
            chunks(self.first..self.first + self.items, VALUES_PER_PIECE.div_ceil(self.width.max(1))).collect();
        let bytes_of = |items: &Range<usize>| {
            let mut bytes = Vec::new();
            items.clone().try_for_each(|item| encode(item, &mut bytes)).map(|()| bytes)
        };
        self.monitor.begin("writing", pieces.len());
        let mut write = |bytes: io::Result<Vec<u8>>| take(&bytes?).map(|()| self.monitor.advance(1));
        if pieces.len() < 2 || self.threads == 1 {
            return pieces.iter().map(bytes_of).try_for_each(write);
        }
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        let threads = if self.threads == 0 { cores() } else { self.threads }.min(MOST_THREADS);
        thread::scope(|scope| {
            let start = |first: usize| {
                let (sender, receiver) = mpsc::sync_channel(2);
                let mut own = pieces.iter().skip(first).step_by(threads).map(&bytes_of);
                let work = move || own.try_for_each(|bytes| sender.send(bytes)).is_ok();
                thread::Builder::new().spawn_scoped(scope, work).map(|_| receiver)
            };
            let receivers = (0..threads).map(start).collect::<io::Result<Vec<_>>>()?;
            let mut in_order = receivers.iter().cycle().take(pieces.len());
            in_order.try_for_each(|receiver| write(receiver.recv().map_err(io::Error::other)?))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_are_in_order_on_any_number_of_threads_and_a_full_disk_ends_them_all() {
        let expected: String = (0..1000).map(|item| format!("{item} ")).collect();
        for threads in [0, 1, 3] {
            let pieces = Pieces {
                first: 0,
                ranks: Ranks::default(),
                items: 1000,
                width: 1000,
                threads,
                monitor: &Monitor::new(),
            };
            let mut written = Vec::new();
            pieces.write(&mut written, |item, out| write!(out, "{item} ")).unwrap();
            assert_eq!(written, expected.as_bytes());
            assert!(pieces.write(&mut &mut [0; 100][..], |item, out| write!(out, "{item} ")).is_err());
        }
    }
}

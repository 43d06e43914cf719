//! A device's buffer as the host reads it. Each piece is downloaded when it is first needed, and the next one meanwhile.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use wgpu::Buffer;

use super::Gpu;
use super::staging::Download;
use crate::error::Result;

pub(super) struct HostCopy {
    gpu: Arc<Gpu>,
    source: Buffer,
    words: Range<usize>,
    transit: Mutex<Transit>,
    /// A piece is copied out of its staging buffer, since a device that is lost takes that buffer's memory with it.
    pieces: Vec<OnceLock<Vec<f32>>>,
    /// Whether some thread has taken it upon itself to copy each piece.
    are_claimed: Vec<AtomicBool>,
}

struct Transit {
    /// For each piece, whether its download has begun; and that download, until it has ended.
    downloads: Vec<(bool, Option<Download>)>,
    /// Staging buffers that are free again. Fresh ones would cost a page fault for every page.
    spare: Vec<Buffer>,
}

impl HostCopy {
    /// The words must not change on the device while this is read.
    pub fn new(gpu: &Arc<Gpu>, source: &Buffer, words: Range<usize>) -> Self {
        let pieces = 0..words.len().div_ceil(1 << gpu.piece_bits);
        let transit = Transit { downloads: pieces.clone().map(|_| (false, None)).collect(), spare: Vec::new() };
        Self {
            gpu: gpu.clone(),
            source: source.clone(),
            words,
            transit: transit.into(),
            are_claimed: pieces.clone().map(|_| AtomicBool::new(false)).collect(),
            pieces: pieces.map(|_| OnceLock::new()).collect(),
        }
    }

    fn words_of(&self, piece: usize) -> Range<usize> {
        let start = self.words.start + (piece << self.gpu.piece_bits);
        start..self.words.end.min(start + (1 << self.gpu.piece_bits))
    }

    fn transit(&self) -> MutexGuard<'_, Transit> {
        self.transit.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Begins the downloads of a piece and of the next, unless they have begun, and hands over the first.
    fn begin(&self, piece: usize) -> Download {
        let Transit { downloads, spare } = &mut *self.transit();
        for (number, own) in downloads.iter_mut().enumerate().skip(piece).take(2).filter(|(_, own)| !own.0) {
            let staging = spare.pop().unwrap_or_else(|| self.gpu.staging(self.words_of(0).len()));
            *own = (true, Some(self.gpu.begin_download(&[(&self.source, self.words_of(number))], &staging)));
        }
        downloads[piece].1.take().expect("each piece is downloaded once")
    }

    fn download(&self, piece: usize) -> Result<Vec<f32>> {
        let _only_thread = self.gpu.context_lock();
        let mut words = Vec::new();
        let staging =
            self.gpu.finish_download(self.begin(piece), |bytes| words = bytemuck::cast_slice(bytes).to_vec())?;
        let Transit { downloads, spare } = &mut *self.transit();
        spare.push(staging);
        if downloads.iter().all(|&(has_begun, _)| has_begun) {
            spare.clear();
        }
        Ok(words)
    }

    /// Downloads a piece. It has no words if the device has failed, which `Gpu::guard` then reports.
    fn take(&self, piece: usize) -> Vec<f32> {
        let words = self.gpu.guard(|| self.download(piece));
        words.inspect_err(|_| self.gpu.fail("its results cannot be read")).unwrap_or_default()
    }

    #[inline]
    fn piece(&self, piece: usize) -> &[f32] {
        self.pieces[piece].get().map_or_else(|| self.fetch(piece), Vec::as_slice)
    }

    /// Threads ask for the same pieces at the same time. While one copies a piece, the others copy those after it.
    #[cold]
    fn fetch(&self, piece: usize) -> &[f32] {
        for number in (piece..self.pieces.len()).take_while(|_| self.pieces[piece].get().is_none()) {
            if !self.are_claimed[number].swap(true, Ordering::Relaxed) {
                self.pieces[number].get_or_init(|| self.take(number));
            }
        }
        self.pieces[piece].wait()
    }

    /// Downloads what has not come yet.
    pub fn complete(&self) {
        (0..self.pieces.len()).for_each(|piece| _ = self.piece(piece));
    }

    /// The pieces in order, for one who reads each once.
    pub fn into_pieces(mut self) -> impl Iterator<Item = Vec<f32>> {
        (0..self.pieces.len()).map(move |piece| self.pieces[piece].take().unwrap_or_else(|| self.take(piece)))
    }

    /// The words from a place on, to the end of its piece. There are none if the device has failed.
    #[inline]
    pub fn words_from(&self, at: usize) -> &[f32] {
        let piece = at >> self.gpu.piece_bits;
        self.piece(piece).get(at - (piece << self.gpu.piece_bits)..).unwrap_or_default()
    }
}

//! A device's buffer as the host reads it. Each piece is downloaded when it is first needed, and the next one meanwhile.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use wgpu::Buffer;

use super::Gpu;
use super::staging::Download;
use crate::error::Result;
use crate::tasks::locked;

/// The words in a page of 4 KiB. One write to each makes the system provide it.
const WORDS_PER_PAGE: usize = 1024;

/// Memory whose pages have been touched, for the copies of one state. Fresh memory costs a fault for every page.
#[derive(Default)]
pub(super) struct Spare {
    stagings: Mutex<Vec<Buffer>>,
    pieces: Mutex<Vec<Vec<f32>>>,
    is_in_use: AtomicBool,
}

impl Spare {
    /// Starts a thread that prepares the pieces for so many words while the device works, until a download begins.
    pub fn prepare(self: &Arc<Self>, gpu: &Gpu, words: usize) {
        let piece_words = 1 << gpu.piece_bits;
        let weak = Arc::downgrade(self);
        let add_piece = move |_| {
            let spare = weak.upgrade().filter(|spare| !spare.is_in_use.load(Ordering::Relaxed))?;
            let mut piece = vec![0.0; piece_words];
            piece.iter_mut().step_by(WORDS_PER_PAGE).for_each(|word| *word = 1.0);
            locked(&spare.pieces).push(piece);
            Some(())
        };
        if words >= piece_words {
            _ = std::thread::Builder::new().spawn(move || (0..words / piece_words).try_for_each(add_piece));
        }
    }

    fn staging(&self, gpu: &Gpu, words: usize) -> Buffer {
        let used = locked(&self.stagings).pop().filter(|staging| staging.size() >= 4 * words as u64);
        used.unwrap_or_else(|| gpu.staging(words))
    }

    fn piece(&self) -> Vec<f32> {
        self.is_in_use.store(true, Ordering::Relaxed);
        locked(&self.pieces).pop().unwrap_or_default()
    }
}

pub(super) struct HostCopy {
    gpu: Arc<Gpu>,
    source: Buffer,
    words: Range<usize>,
    spare: Arc<Spare>,
    /// For each piece, whether its download has begun; and that download, until it has ended.
    downloads: Mutex<Vec<(bool, Option<Download>)>>,
    /// A piece is copied out of its staging buffer, since a device that is lost takes that buffer's memory with it.
    pieces: Vec<OnceLock<Vec<f32>>>,
    /// Whether some thread has taken it upon itself to copy each piece.
    are_claimed: Vec<AtomicBool>,
}

impl HostCopy {
    /// The words must not change on the device while this is read.
    pub fn new(gpu: &Arc<Gpu>, source: &Buffer, words: Range<usize>, spare: &Arc<Spare>) -> Self {
        let pieces = 0..words.len().div_ceil(1 << gpu.piece_bits);
        Self {
            gpu: gpu.clone(),
            source: source.clone(),
            words,
            spare: spare.clone(),
            downloads: Mutex::new(pieces.clone().map(|_| (false, None)).collect()),
            are_claimed: pieces.clone().map(|_| AtomicBool::new(false)).collect(),
            pieces: pieces.map(|_| OnceLock::new()).collect(),
        }
    }

    fn words_of(&self, piece: usize) -> Range<usize> {
        let start = self.words.start + (piece << self.gpu.piece_bits);
        start..self.words.end.min(start + (1 << self.gpu.piece_bits))
    }

    /// Begins the downloads of a piece and of the next, unless they have begun, and hands over the first.
    fn begin(&self, piece: usize) -> Download {
        let mut downloads = locked(&self.downloads);
        for (number, own) in downloads.iter_mut().enumerate().skip(piece).take(2).filter(|(_, own)| !own.0) {
            let staging = self.spare.staging(&self.gpu, self.words_of(0).len());
            *own = (true, Some(self.gpu.begin_download(&[(&self.source, self.words_of(number))], &staging)));
        }
        downloads[piece].1.take().expect("each piece is downloaded once")
    }

    fn download(&self, piece: usize) -> Result<Vec<f32>> {
        let _only_thread = self.gpu.context_lock();
        let mut words = self.spare.piece();
        let keep = |bytes: &[u8]| bytemuck::cast_slice(bytes).clone_into(&mut words);
        let staging = self.gpu.finish_download(self.begin(piece), keep)?;
        locked(&self.spare.stagings).push(staging);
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

    /// Shows the pieces in order, and keeps none.
    pub fn read_once(self, mut visit: impl FnMut(&[f32])) {
        for piece in 0..self.pieces.len() {
            let words = self.take(piece);
            visit(&words);
            locked(&self.spare.pieces).push(words);
        }
    }

    /// The words from a place on, to the end of its piece. There are none if the device has failed.
    #[inline]
    pub fn words_from(&self, at: usize) -> &[f32] {
        let piece = at >> self.gpu.piece_bits;
        self.piece(piece).get(at - (piece << self.gpu.piece_bits)..).unwrap_or_default()
    }
}

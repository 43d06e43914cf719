//! Copies between the host and a device. They go in pieces, since running out of staging memory loses the device,
//! and the host works on one piece while the next is under way.

use std::ops::Range;
use std::sync::mpsc;

use bytemuck::Pod;
use wgpu::{Buffer, BufferUsages, SubmissionIndex};

use super::Gpu;
use crate::error::{Result, fail};
use crate::model::chunks;
use crate::tasks;

/// Fresh staging memory costs a page fault for every page, so little of it is used often.
const PIECE_WORDS: usize = 1 << 20;
const BYTES_PER_TASK: usize = 1 << 20;

/// Ranges of words, to be read one after another.
pub(super) type Sources<'a> = [(&'a Buffer, Range<usize>)];

/// A piece on its way to the host.
pub(super) struct Download {
    staging: Buffer,
    bytes: usize,
    submission: Option<SubmissionIndex>,
    mapped: mpsc::Receiver<bool>,
}

impl Gpu {
    pub(super) fn filled<T: Pod>(&self, values: &[T]) -> Result<Buffer> {
        let buffer = self.zeros(size_of_val(values) / 4);
        self.write(&buffer, values).map(|()| buffer)
    }

    /// Writes bytes from a word on, before the work of the next submission.
    pub(super) fn enqueue_write(&self, buffer: &Buffer, first_word: usize, bytes: &[u8]) {
        self.count(|traffic| traffic.bytes_uploaded += bytes.len() as u64);
        self.queue.write_buffer(buffer, 4 * first_word as u64, bytes);
    }

    pub(super) fn write<T: Pod>(&self, buffer: &Buffer, values: &[T]) -> Result<()> {
        let mut under_way = None;
        for (number, piece) in bytemuck::cast_slice::<T, u8>(values).chunks(4 * PIECE_WORDS).enumerate() {
            self.enqueue_write(buffer, number * PIECE_WORDS, piece);
            if piece.len() > BYTES_PER_TASK
                && let Some(earlier) = under_way.replace(self.queue.submit([]))
            {
                self.wait_for(earlier)?;
            }
        }
        Ok(())
    }

    /// Reads once all submitted work is done.
    pub(super) fn read<T: Pod>(&self, sources: &Sources) -> Result<Vec<T>> {
        let cut =
            sources.iter().flat_map(|(buffer, words)| chunks(words.clone(), PIECE_WORDS).map(|words| (*buffer, words)));
        let pieces: Vec<_> = cut.collect();
        let total: usize = pieces.iter().map(|(_, words)| words.len()).sum();
        let batches: Vec<_> = pieces.chunks(if total <= PIECE_WORDS { usize::MAX } else { 1 }).collect();
        let stagings: Vec<Buffer> = (0..batches.len().min(2)).map(|_| self.staging(total.min(PIECE_WORDS))).collect();
        let mut values = bytemuck::zeroed_vec(4 * total / size_of::<T>());
        let mut rest = bytemuck::cast_slice_mut::<T, u8>(&mut values);
        let mut downloads =
            batches.iter().zip(stagings.iter().cycle()).map(|(batch, staging)| self.begin_download(batch, staging));
        let mut next = downloads.next();
        while let Some(download) = next {
            next = downloads.next();
            let out = rest.split_off_mut(..download.bytes).unwrap_or_default();
            self.finish_download(download, |bytes| {
                let pieces = out.chunks_mut(BYTES_PER_TASK).zip(bytes.chunks(BYTES_PER_TASK));
                tasks::run(pieces.collect(), |(out, bytes)| out.copy_from_slice(bytes));
            })?;
        }
        Ok(values)
    }

    /// A buffer through which so many words can come to the host.
    pub(super) fn staging(&self, words: usize) -> Buffer {
        self.buffer(4 * words, BufferUsages::MAP_READ | BufferUsages::COPY_DST)
    }

    pub(super) fn begin_download(&self, sources: &Sources, staging: &Buffer) -> Download {
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut bytes = 0;
        for (buffer, words) in sources {
            encoder.copy_buffer_to_buffer(
                buffer,
                4 * words.start as u64,
                staging,
                bytes as u64,
                4 * words.len() as u64,
            );
            bytes += 4 * words.len();
        }
        let submission = self.queue.submit([encoder.finish()]);
        let (sender, mapped) = mpsc::channel();
        staging.map_async(wgpu::MapMode::Read, .., move |outcome| _ = sender.send(outcome.is_ok()));
        self.count(|traffic| traffic.bytes_downloaded += bytes as u64);
        Download { staging: staging.clone(), bytes, submission, mapped }
    }

    /// Shows a download's bytes to `take`, and returns its staging buffer, which is then free for another.
    pub(super) fn finish_download(&self, download: Download, take: impl FnOnce(&[u8])) -> Result<Buffer> {
        let Download { staging, bytes, submission, mapped } = download;
        let is_mapped = match mapped.try_recv() {
            Ok(is_mapped) => is_mapped,
            Err(_) => self.wait_for(submission).map(|()| mapped.recv().unwrap_or(false))?,
        };
        let Some(view) = is_mapped.then(|| staging.get_mapped_range(..).ok()).flatten() else {
            fail!(Gpu, "{} failed: its results cannot be read", self.adapter)
        };
        take(&view[..bytes]);
        drop(view);
        staging.unmap();
        Ok(staging)
    }
}

//! The speed of a plain copy, which is the yardstick for a kernel's use of memory.

use std::time::Instant;

use rayon::prelude::*;

use crate::backends::{Backend, gpu};
use crate::error::Result;

/// The bytes a second that a plain copy of this size reads and writes on a device. The reference path has none.
pub(super) fn copy_bandwidth(backend: &Backend, bytes: usize) -> Result<Option<f64>> {
    match backend {
        Backend::Reference => Ok(None),
        Backend::Cpu => Ok(Some(cpu_copy_bandwidth(bytes))),
        Backend::Gpu(gpu) => gpu::copy_bandwidth(gpu, bytes).map(Some),
    }
}

/// The bytes a second that the current threads read and write in a plain copy, at best.
fn cpu_copy_bandwidth(bytes: usize) -> f64 {
    const PIECE: usize = 1 << 16;
    let source = vec![1u8; bytes];
    let mut destination = vec![2u8; bytes];
    let mut time = || {
        let started = Instant::now();
        destination
            .par_chunks_mut(PIECE)
            .zip(source.par_chunks(PIECE))
            .for_each(|(to, from)| std::hint::black_box(to).copy_from_slice(from));
        started.elapsed().as_secs_f64()
    };
    2.0 * bytes as f64 / (0..10).map(|_| time()).fold(f64::INFINITY, f64::min)
}

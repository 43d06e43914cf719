//! Compiled pipelines, kept on disk between runs. Only Vulkan needs this; the other back ends' drivers keep their own.
//!
//! A file holds a CRC-32 and the driver's data. One that cannot be read or written only costs the time to compile.

use std::io::Write;
use std::path::{Path, PathBuf};

use etcetera::BaseStrategy;

use crate::atomic;

/// A lattice's kernels are compiled for its sides, so the file grows with use. Beyond this size it starts afresh.
const MOST_BYTES: u64 = 64 << 20;

pub(super) struct DiskCache {
    pub pipelines: wgpu::PipelineCache,
    path: PathBuf,
    /// The checksum of what the file held.
    checksum: Option<u32>,
}

/// The variable `BETHE_CACHE`, or else the user's folder for caches. `None` if the variable is `off`.
pub(super) fn folder() -> Option<PathBuf> {
    match std::env::var_os("BETHE_CACHE").filter(|folder| !folder.is_empty()) {
        Some(folder) => (folder != "off").then(|| folder.into()),
        None => Some(etcetera::choose_base_strategy().ok()?.cache_dir().join("bethe")),
    }
}

fn read(path: &Path) -> Option<(u32, Vec<u8>)> {
    path.metadata().ok().filter(|file| file.is_file() && file.len() <= MOST_BYTES)?;
    let bytes = std::fs::read(path).ok()?;
    let (checksum, data) = bytes.split_first_chunk()?;
    let checksum = u32::from_le_bytes(*checksum);
    (checksum == crc32fast::hash(data)).then(|| (checksum, data.to_vec()))
}

impl DiskCache {
    /// `None` if the device has no such cache.
    pub fn open(device: &wgpu::Device, folder: &Path) -> Option<Self> {
        let name = wgpu::util::pipeline_cache_key(&device.adapter_info());
        let path = folder.join(name.filter(|_| device.features().contains(wgpu::Features::PIPELINE_CACHE))?);
        let (checksum, data) = read(&path).unzip();
        let descriptor = wgpu::PipelineCacheDescriptor { label: None, data: data.as_deref(), fallback: true };
        // SAFETY: by its checksum, the data is what `get_data` once gave. wgpu drops it if the driver has changed since.
        let pipelines = unsafe { device.create_pipeline_cache(&descriptor) };
        Some(Self { pipelines, path, checksum })
    }

    /// Writes the file, if there is anything new.
    pub fn save(&self) {
        let Some(data) = self.pipelines.get_data() else { return };
        let checksum = crc32fast::hash(&data);
        if self.checksum != Some(checksum)
            && self.path.parent().is_some_and(|folder| std::fs::create_dir_all(folder).is_ok())
        {
            _ = atomic::write(&self.path, |out| {
                out.write_all(&checksum.to_le_bytes()).and_then(|()| out.write_all(&data))
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backends::gpu::tests::every_gpu;

    #[test]
    fn a_saved_cache_is_read_again_and_a_damaged_one_is_not() {
        for gpu in every_gpu().iter().filter(|gpu| gpu.adapter.backend == "vulkan") {
            let folder = tempfile::tempdir().unwrap();
            let open = || DiskCache::open(&gpu.device, &folder.path().join("new")).unwrap();
            assert!(open().checksum.is_none());
            open().save();
            assert!(open().checksum.is_some());
            let mut bytes = std::fs::read(open().path).unwrap();
            *bytes.last_mut().unwrap() ^= 1;
            std::fs::write(open().path, bytes).unwrap();
            assert!(open().checksum.is_none());
            gpu.wait().unwrap();
        }
    }
}

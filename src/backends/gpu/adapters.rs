//! Finding adapters, and choosing one.

use std::fmt;
use std::sync::LazyLock;

use wgpu::{Backend, Backends, DeviceType};

use crate::backends::Device;
use crate::error::{Result, fail};

const WHAT_TO_INSTALL: &str = "install your GPU's Vulkan driver, or for a software adapter Mesa's \
(Debian and Ubuntu: apt install mesa-vulkan-drivers libvulkan1; Fedora: dnf install mesa-vulkan-drivers vulkan-loader), or use the device cpu";

/// A GPU, or a software stand-in for one, as one back end sees it.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Adapter {
    /// The N of `gpu:N`. Better adapters come first.
    pub index: usize,
    /// The name that its driver gives.
    pub name: String,
    /// `vulkan`, `metal`, `dx12` or `gl`.
    pub backend: String,
    /// `discrete`, `integrated`, `virtual`, `other` or `software`.
    pub kind: String,
    /// The driver's name and version.
    pub driver: String,
    /// The most bytes in one storage binding. Larger models are split.
    pub max_buffer_bytes: u64,
    /// The most workgroups along one dimension of a dispatch.
    pub max_workgroups: u32,
    /// Whether it can time its own work.
    pub timestamps: bool,
}

impl Adapter {
    /// Whether it runs on the CPU, so that its timings say nothing about a GPU.
    pub fn is_software(&self) -> bool {
        self.kind == KINDS[4].1
    }
}

impl fmt::Display for Adapter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&format!("gpu:{} {}, {}, {}", self.index, self.name, self.backend, self.kind))
    }
}

/// Best first.
const KINDS: [(DeviceType, &str); 5] = [
    (DeviceType::DiscreteGpu, "discrete"),
    (DeviceType::IntegratedGpu, "integrated"),
    (DeviceType::VirtualGpu, "virtual"),
    (DeviceType::Other, "other"),
    (DeviceType::Cpu, "software"),
];

fn rank(adapter: &wgpu::Adapter) -> (usize, bool) {
    let info = adapter.get_info();
    (KINDS.iter().take_while(|kind| kind.0 != info.device_type).count(), info.backend == Backend::Gl)
}

/// Found once for the process. A second search would give OpenGL a second lock on its one context.
static ALL: LazyLock<Vec<(Adapter, wgpu::Adapter)>> = LazyLock::new(search);

fn search() -> Vec<(Adapter, wgpu::Adapter)> {
    let quiet = wgpu::InstanceDescriptor {
        flags: wgpu::InstanceFlags::empty(),
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    };
    let instance = wgpu::Instance::new(quiet.with_env());
    let mut found = pollster::block_on(instance.enumerate_adapters(Backends::all()));
    found.retain(|adapter| {
        adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
            && adapter.limits().max_storage_buffers_per_shader_stage >= 8
    });
    found.sort_by_key(rank);
    let describe = |(index, adapter): (usize, wgpu::Adapter)| {
        let info = adapter.get_info();
        let limits = adapter.limits();
        let description = Adapter {
            index,
            backend: info.backend.to_str().into(),
            kind: KINDS[rank(&adapter).0].1.into(),
            driver: format!("{} {}", info.driver, info.driver_info).trim().into(),
            name: info.name,
            // Shaders index with 32 bits, and some drivers take those as signed.
            max_buffer_bytes: limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(1 << 31),
            max_workgroups: limits.max_compute_workgroups_per_dimension.min(65_535),
            timestamps: adapter.features().contains(wgpu::Features::TIMESTAMP_QUERY),
        };
        (description, adapter)
    };
    found.into_iter().enumerate().map(describe).collect()
}

/// Every adapter that can run the kernels, best first. The variable `WGPU_BACKEND` narrows the back ends.
pub fn adapters() -> Vec<Adapter> {
    ALL.iter().map(|(description, _)| description.clone()).collect()
}

pub(super) fn choose(device: Device) -> Result<(Adapter, wgpu::Adapter)> {
    let all = &*ALL;
    let suits = |adapter: &Adapter| match device {
        Device::Auto => !adapter.is_software(),
        Device::Gpu => true,
        Device::Adapter(index) => adapter.index == index,
        backend => adapter.backend == backend.to_string(),
    };
    match all.iter().find(|(adapter, _)| suits(adapter)) {
        Some(found) => Ok(found.clone()),
        None if all.is_empty() => fail!(Gpu, "no GPU adapter was found: {WHAT_TO_INSTALL}"),
        None => fail!(
            Gpu,
            "there is no adapter for the device {device}; there is {}",
            all.iter().map(|found| found.0.to_string()).collect::<Vec<_>>().join(" and ")
        ),
    }
}

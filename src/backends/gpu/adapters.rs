//! Finding adapters, and choosing one.

use std::fmt;
use std::path::Path;
use std::sync::OnceLock;

use wgpu::{Backend, Backends, DeviceType};

use super::allocation::{Card, Machine, Permission};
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
    /// A scheduler's setting, such as `CUDA_VISIBLE_DEVICES=1`, that may or may not mean this card. The adapter is then
    /// used only if it is named as `gpu:N`.
    pub unclear_allocation: Option<String>,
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

/// In the order in which adapters of one kind are preferred.
const BACKENDS: [Backend; 4] = [Backend::Vulkan, Backend::Metal, Backend::Dx12, Backend::Gl];
/// On Linux, a hardware GPU has one of these.
const HARDWARE_FILES: [&str; 6] =
    ["/dev/dri", "/dev/nvidiactl", "/dev/dxg", "/dev/mali0", "/dev/kgsl-3d0", "/dev/galcore"];

/// Each back end is started at most once in a process. A second start would give OpenGL a second lock on its one
/// context.
static STARTED: [OnceLock<Vec<wgpu::Adapter>>; BACKENDS.len()] = [const { OnceLock::new() }; BACKENDS.len()];

/// Whether this is a fork of the process that first asked for a GPU. The drivers' threads are then gone, and any call
/// would wait for them for ever.
pub(super) fn is_forked() -> bool {
    static FIRST_USER: OnceLock<u32> = OnceLock::new();
    *FIRST_USER.get_or_init(std::process::id) != std::process::id()
}

type Found = (Adapter, wgpu::Adapter);

fn start(backend: Backend) -> Vec<wgpu::Adapter> {
    let quiet = wgpu::InstanceDescriptor {
        flags: wgpu::InstanceFlags::empty(),
        // Beyond its budget, Windows would page a GPU's memory to disk. An error lets `auto` go on with the CPU.
        memory_budget_thresholds: wgpu::MemoryBudgetThresholds {
            for_resource_creation: Some(95),
            for_device_loss: None,
        },
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    };
    let mut descriptor = quiet.with_env();
    descriptor.backends &= Backends::from(backend);
    if descriptor.backends.is_empty() {
        return Vec::new();
    }
    let mut found = pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(Backends::all()));
    found.retain(|adapter| {
        adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
            && adapter.limits().max_storage_buffers_per_shader_stage >= 8
    });
    found
}

fn rank(adapter: &wgpu::Adapter) -> usize {
    KINDS.iter().take_while(|kind| kind.0 != adapter.get_info().device_type).count()
}

/// One back end's adapters, but for the cards that a scheduler has withheld.
fn permitted(at: usize) -> Vec<(wgpu::Adapter, Permission)> {
    let adapters = STARTED[at].get_or_init(|| start(BACKENDS[at]));
    let card_of = |adapter: &wgpu::Adapter| {
        let info = adapter.get_info();
        let vendor = if info.device_type == DeviceType::Cpu { 0 } else { info.vendor };
        Card { vendor, name: info.name, bus: info.device_pci_bus_id }
    };
    let cards: Vec<Card> = adapters.iter().map(card_of).collect();
    // OpenGL shows one card, however many there are.
    let permissions = cards.iter().map(|card| Machine::REAL.permission(card, &cards, BACKENDS[at] != Backend::Gl));
    adapters.iter().cloned().zip(permissions).filter(|(_, permission)| *permission != Permission::Withheld).collect()
}

/// The adapters of the first `count` back ends, best first.
fn list(count: usize) -> Vec<Found> {
    let mut found: Vec<_> = (0..count).flat_map(permitted).collect();
    found.sort_by_key(|(adapter, _)| rank(adapter));
    let describe = |(index, (adapter, permission)): (usize, (wgpu::Adapter, Permission))| {
        let info = adapter.get_info();
        let limits = adapter.limits();
        let description = Adapter {
            index,
            backend: info.backend.to_str().into(),
            kind: KINDS[rank(&adapter)].1.into(),
            driver: format!("{} {}", info.driver, info.driver_info).trim().into(),
            name: info.name,
            // Shaders index with 32 bits, and some drivers take those as signed.
            max_buffer_bytes: limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(1 << 31),
            max_workgroups: limits.max_compute_workgroups_per_dimension.min(65_535),
            timestamps: adapter.features().contains(wgpu::Features::TIMESTAMP_QUERY),
            unclear_allocation: if let Permission::Unclear(setting) = permission { Some(setting) } else { None },
        };
        (description, adapter)
    };
    found.into_iter().enumerate().map(describe).collect()
}

/// Every adapter that can run the kernels, best first, but for cards that a scheduler has given to other jobs. The variable `WGPU_BACKEND` narrows the back ends.
pub fn adapters() -> Vec<Adapter> {
    list(if is_forked() { 0 } else { BACKENDS.len() }).into_iter().map(|(description, _)| description).collect()
}

/// Whether the machine may have a hardware GPU. Asking starts no back end.
pub(crate) fn may_have_hardware() -> bool {
    let has_files = !cfg!(target_os = "linux") || HARDWARE_FILES.iter().any(|file| Path::new(file).exists());
    has_files && Backends::from_env().is_none_or(|allowed| !allowed.is_empty())
}

fn suits(adapter: &Adapter, device: Device) -> bool {
    is_meant(adapter, device) && (adapter.unclear_allocation.is_none() || matches!(device, Device::Adapter(_)))
}

/// The refusal, if the only hardware that `device` could mean may belong to another job.
fn refuse_if_unclear(all: &[Adapter], device: Device) -> Result<()> {
    let meant = || all.iter().filter(|adapter| is_meant(adapter, device) && !adapter.is_software());
    match meant().find_map(|adapter| adapter.unclear_allocation.as_ref()) {
        Some(setting) if !meant().any(|adapter| suits(adapter, device)) => fail!(
            Gpu,
            "it is not clear which card {} means, and another may belong to another job; name yours as gpu:N, from bethe devices",
            crate::error::printable(setting)
        ),
        _ => Ok(()),
    }
}

fn is_meant(adapter: &Adapter, device: Device) -> bool {
    match device {
        Device::Auto => !adapter.is_software(),
        Device::Gpu => true,
        Device::Adapter(index) => adapter.index == index,
        Device::Vulkan | Device::Metal | Device::Dx12 | Device::Gl => adapter.backend == device.to_string(),
        Device::Cpu | Device::Reference => false,
    }
}

/// What a rank's `device` means, if `place` ranks on its machine come before it: the best adapters take turns.
pub(crate) fn in_turn(device: Device, place: usize) -> Result<Option<Device>> {
    let Some((best, _)) = choose(device)? else { return Ok(None) };
    let started = STARTED.iter().take_while(|backend| backend.get().is_some()).count();
    let all: Vec<Adapter> = list(started).into_iter().map(|(adapter, _)| adapter).collect();
    Ok(Some(Device::Adapter(equal_of(&best, &all, device, place))))
}

/// Each back end lists the same GPUs again, so only the best one's counts.
fn equal_of(best: &Adapter, all: &[Adapter], device: Device, place: usize) -> usize {
    let is_equal =
        |other: &&Adapter| suits(other, device) && (&other.kind, &other.backend) == (&best.kind, &best.backend);
    all.iter().filter(is_equal).cycle().nth(place).unwrap_or(best).index
}

/// The best adapter for `device`. Back ends are started one at a time, until no later one could have a better.
/// `None` only for `Device::Auto`, if there is no hardware.
pub(super) fn choose(device: Device) -> Result<Option<Found>> {
    let may_have_hardware = may_have_hardware();
    if device == Device::Auto && !may_have_hardware {
        return Ok(None);
    }
    if is_forked() {
        fail!(
            Gpu,
            "a GPU cannot be used in the fork of a process that has used one; start the child with 'spawn', or use the device cpu"
        );
    }
    for count in 1..=BACKENDS.len() {
        let listed = list(count);
        refuse_if_unclear(&Vec::from_iter(listed.iter().map(|(adapter, _)| adapter.clone())), device)?;
        let Some(found) = listed.into_iter().find(|(adapter, _)| suits(adapter, device)) else { continue };
        let is_first_hardware = !found.0.is_software() && found.0.index == 0;
        if is_first_hardware || !may_have_hardware || count == BACKENDS.len() {
            return Ok(Some(found));
        }
    }
    let all: Vec<String> = adapters().iter().map(Adapter::to_string).collect();
    match device {
        Device::Auto => Ok(None),
        _ if all.is_empty() => fail!(Gpu, "no GPU adapter was found: {WHAT_TO_INSTALL}"),
        _ => fail!(Gpu, "there is no adapter for the device {device}; there is {}", all.join(" and ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn four_adapters() -> Vec<Adapter> {
        let listed = [("discrete", "vulkan"), ("discrete", "vulkan"), ("discrete", "gl"), ("integrated", "vulkan")];
        let adapter = |(index, (kind, backend)): (usize, (&str, &str))| Adapter {
            index,
            name: String::new(),
            backend: backend.into(),
            kind: kind.into(),
            driver: String::new(),
            max_buffer_bytes: 0,
            max_workgroups: 0,
            timestamps: false,
            unclear_allocation: None,
        };
        listed.into_iter().enumerate().map(adapter).collect()
    }

    #[test]
    fn a_card_that_may_be_another_jobs_is_used_only_by_its_number() {
        let mut all = four_adapters();
        all[0].unclear_allocation = Some("ROCR_VISIBLE_DEVICES=1".into());
        assert!(!suits(&all[0], Device::Auto) && refuse_if_unclear(&all, Device::Auto).is_ok());
        let refusal = refuse_if_unclear(&all[..1], Device::Vulkan).unwrap_err();
        assert!(refusal.to_string().contains("ROCR_VISIBLE_DEVICES=1"));
        assert!(suits(&all[0], Device::Adapter(0)) && refuse_if_unclear(&all[..1], Device::Adapter(0)).is_ok());
    }

    #[test]
    fn the_ranks_of_a_machine_take_its_best_gpus_in_turn() {
        let all = four_adapters();
        assert_eq!([0, 1, 2, 3].map(|place| equal_of(&all[0], &all, Device::Gpu, place)), [0, 1, 0, 1]);
        assert_eq!([0, 1].map(|place| equal_of(&all[1], &all, Device::Adapter(1), place)), [1, 1]);
    }
}

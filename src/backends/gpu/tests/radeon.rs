//! AMD's shader compiler from Mesa, which builds pipelines for a card that is not there, and says what they need.
//!
//! The tests and `benches/kernels.rs` share this file. Its `unsafe` blocks are calls to Vulkan, on handles that are made
//! here and outlive them.

use std::ffi::OsStr;
use std::process::Command;

use ash::vk;
use naga::back::spv;

/// The chip of the Radeon RX 6800 XT.
const FAMILY: (&str, &str) = ("RADV_FORCE_FAMILY", "navi21");
/// The least threads in one of its subgroups.
pub const SUBGROUP_SIZE: usize = 32;
const WAVES: u64 = 16;
const DRIVERS: &str = "/usr/share/vulkan/icd.d";

/// What the compiler has made of a shader.
pub struct Compiled {
    /// Vector registers for each thread.
    pub registers: u64,
    /// Registers and bytes that went to memory for lack of room.
    pub spilled: u64,
    /// The waves of 64 threads that a SIMD unit can hold at once, of 16.
    pub waves: u64,
    pub instructions: u64,
    pub assembly: String,
}

pub struct Compiler {
    device: ash::Device,
    executables: ash::khr::pipeline_executable_properties::Device,
    /// What the driver reports for a kernel that fills a SIMD unit. Some versions count each wave of 64 threads twice.
    most_waves: u64,
    /// The loader, which must stay loaded.
    _entry: ash::Entry,
}

impl Compiler {
    /// The driver takes its card from the environment, which would mislead every other use of Vulkan in the process. So
    /// this first runs the program again with `arguments`, and gives `None` once that has succeeded.
    pub fn in_a_process_of_its_own(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Option<Self> {
        if std::env::var_os(FAMILY.0).is_some() {
            return Some(Self::open().expect("Mesa's Radeon driver must open its null device"));
        }
        let names = [format!("radeon_icd.{}.json", std::env::consts::ARCH), "radeon_icd.json".into()];
        let driver = names.iter().map(|name| std::path::Path::new(DRIVERS).join(name)).find(|path| path.exists());
        let driver =
            driver.expect("install mesa-vulkan-drivers, which has AMD's compiler; or set BETHE_SKIP_GPU_TESTS=1");
        let mut again = Command::new(std::env::current_exe().unwrap());
        again.args(arguments).env(FAMILY.0, FAMILY.1).env("VK_ICD_FILENAMES", &driver).env("VK_DRIVER_FILES", &driver);
        assert!(again.env_remove("VK_INSTANCE_LAYERS").status().unwrap().success());
        None
    }

    fn open() -> Result<Self, Box<dyn std::error::Error>> {
        let entry = unsafe { ash::Entry::load() }?;
        let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_3);
        let instance =
            unsafe { entry.create_instance(&vk::InstanceCreateInfo::default().application_info(&application), None) }?;
        let card = *unsafe { instance.enumerate_physical_devices() }?.first().ok_or("there is no device")?;
        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let extensions =
            [ash::khr::pipeline_executable_properties::NAME.as_ptr(), ash::ext::robustness2::NAME.as_ptr()];
        // wgpu asks for robust buffers, and naga then leaves their bounds to the hardware.
        let features = vk::PhysicalDeviceFeatures::default().robust_buffer_access(true);
        let mut robustness = vk::PhysicalDeviceRobustness2FeaturesEXT::default().robust_buffer_access2(true);
        let mut statistics =
            vk::PhysicalDevicePipelineExecutablePropertiesFeaturesKHR::default().pipeline_executable_info(true);
        let wanted = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_extension_names(&extensions)
            .enabled_features(&features)
            .push_next(&mut robustness)
            .push_next(&mut statistics);
        let device = unsafe { instance.create_device(card, &wanted, None) }?;
        let executables = ash::khr::pipeline_executable_properties::Device::new(&instance, &device);
        let compiler = Self { device, executables, most_waves: WAVES, _entry: entry };
        Ok(Self {
            most_waves: compiler.compile("@compute @workgroup_size(64) fn main() {}", false, false).waves,
            ..compiler
        })
    }

    /// Compiles WGSL with the options that wgpu would use. The assembly takes longer than all the rest.
    pub fn compile(&self, source: &str, is_unchecked: bool, with_assembly: bool) -> Compiled {
        let (words, bindings) = translate(source, is_unchecked);
        let device = &self.device;
        let module =
            unsafe { device.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&words), None) }.unwrap();
        let set = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
        let sets = [unsafe { device.create_descriptor_set_layout(&set, None) }.unwrap()];
        let layout =
            unsafe { device.create_pipeline_layout(&vk::PipelineLayoutCreateInfo::default().set_layouts(&sets), None) };
        let stage = vk::PipelineShaderStageCreateInfo::default()
            .stage(vk::ShaderStageFlags::COMPUTE)
            .module(module)
            .name(c"main");
        let mut flags = vk::PipelineCreateFlags::CAPTURE_STATISTICS_KHR;
        if with_assembly {
            flags |= vk::PipelineCreateFlags::CAPTURE_INTERNAL_REPRESENTATIONS_KHR;
        }
        let wanted = [vk::ComputePipelineCreateInfo::default().flags(flags).stage(stage).layout(layout.unwrap())];
        let pipeline = unsafe { device.create_compute_pipelines(vk::PipelineCache::null(), &wanted, None) }.unwrap()[0];
        let executable = vk::PipelineExecutableInfoKHR::default().pipeline(pipeline);
        let statistics = unsafe { self.executables.get_pipeline_executable_statistics(&executable) }.unwrap();
        let value_of = |name: &std::ffi::CStr| {
            let found = statistics.iter().find(|own| own.name_as_c_str() == Ok(name));
            // All of this driver's statistics are counts.
            unsafe { found.unwrap_or_else(|| panic!("the driver does not report {name:?}")).value.u64 }
        };
        Compiled {
            registers: value_of(c"VGPRs"),
            spilled: value_of(c"Spilled VGPRs") + value_of(c"Spilled SGPRs") + value_of(c"Scratch size"),
            waves: WAVES * value_of(c"Subgroups per SIMD") / self.most_waves,
            instructions: value_of(c"Instructions"),
            assembly: if with_assembly { self.assembly(&executable) } else { String::new() },
        }
    }

    fn assembly(&self, executable: &vk::PipelineExecutableInfoKHR) -> String {
        let mut forms =
            unsafe { self.executables.get_pipeline_executable_internal_representations(executable) }.unwrap();
        let mut texts: Vec<Vec<u8>> = forms.iter().map(|form| vec![0; form.data_size]).collect();
        forms.iter_mut().zip(&mut texts).for_each(|(form, text)| form.p_data = text.as_mut_ptr().cast());
        let fill = self.executables.fp().get_pipeline_executable_internal_representations_khr;
        unsafe { fill(self.device.handle(), executable, &mut (forms.len() as u32), forms.as_mut_ptr()) }
            .result()
            .unwrap();
        let found = forms
            .iter()
            .position(|form| form.name_as_c_str() == Ok(c"Assembly"))
            .expect("the driver has no disassembler");
        String::from_utf8_lossy(&texts[found]).into()
    }
}

/// A shader's SPIR-V, and the buffers that it uses.
fn translate(source: &str, is_unchecked: bool) -> (Vec<u32>, Vec<vk::DescriptorSetLayoutBinding<'static>>) {
    use naga::proc::BoundsCheckPolicy::{Restrict, Unchecked};
    let module = naga::front::wgsl::parse_str(source).unwrap();
    let mut validator =
        naga::valid::Validator::new(naga::valid::ValidationFlags::all(), naga::valid::Capabilities::SUBGROUP);
    let info = validator.validate(&module).unwrap();
    let index = if is_unchecked { Unchecked } else { Restrict };
    let options = spv::Options {
        lang_version: (1, 6),
        fake_missing_bindings: true,
        bounds_check_policies: naga::proc::BoundsCheckPolicies { index, buffer: Unchecked, ..Default::default() },
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        force_loop_bounding: !is_unchecked,
        emit_int_div_checks: !is_unchecked,
        ..Default::default()
    };
    let entry = spv::PipelineOptions { shader_stage: naga::ShaderStage::Compute, entry_point: "main".into() };
    let binding_of = |(handle, global): (naga::Handle<naga::GlobalVariable>, &naga::GlobalVariable)| {
        let is_uniform = global.space == naga::AddressSpace::Uniform;
        let kind =
            if is_uniform { vk::DescriptorType::UNIFORM_BUFFER_DYNAMIC } else { vk::DescriptorType::STORAGE_BUFFER };
        let number = global.binding.filter(|_| !info.get_entry_point(0)[handle].is_empty())?.binding;
        let binding =
            vk::DescriptorSetLayoutBinding::default().binding(number).descriptor_type(kind).descriptor_count(1);
        Some(binding.stage_flags(vk::ShaderStageFlags::COMPUTE))
    };
    (
        spv::write_vec(&module, &info, &options, Some(&entry)).unwrap(),
        module.global_variables.iter().filter_map(binding_of).collect(),
    )
}

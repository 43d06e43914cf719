//! From shader files to pipelines, with their buffers bound by name.

use std::sync::{Arc, PoisonError};

use wgpu::naga;

use super::Gpu;
use super::recorder::Params;
use crate::error::{Result, fail};

/// The text of a file under `shaders/`.
macro_rules! shader {
    ($path:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $path, ".wgsl"))
    };
}
pub(super) use shader;

pub(super) const WORKGROUP: usize = 64;

/// How many threads work on each item.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum ThreadsPerItem {
    One,
    Workgroup,
}

impl ThreadsPerItem {
    pub fn items_per_workgroup(self, reduces: bool) -> usize {
        match self {
            Self::One if reduces => 8 * WORKGROUP,
            Self::One => WORKGROUP,
            Self::Workgroup => 1,
        }
    }
}

/// A kernel file defines either `run` or, if it reduces, `measure`.
pub(super) fn reduces(kernel: &str) -> bool {
    kernel.contains("fn measure(")
}

/// A whole shader, from a family's `prelude` of constants and shared files, and one kernel.
pub(super) fn source(team: ThreadsPerItem, prelude: &str, kernel: &str) -> String {
    let team = if team == ThreadsPerItem::One { shader!("shared/alone") } else { shader!("shared/together") };
    let entry = if reduces(kernel) { shader!("shared/reduce") } else { shader!("shared/each") };
    [shader!("shared/params"), shader!("shared/math"), team, prelude, kernel, entry].join("\n")
}

pub(super) struct Pipeline {
    pipeline: wgpu::ComputePipeline,
    layout: wgpu::BindGroupLayout,
    /// The buffers that the kernel uses, with their bindings.
    buffers: Vec<(String, u32)>,
}

/// A pipeline with its buffers.
pub(super) struct Kernel {
    pipeline: Arc<Pipeline>,
    bindings: wgpu::BindGroup,
    pub items_per_workgroup: usize,
    pub reduces: bool,
}

impl Kernel {
    pub fn set(&self, pass: &mut wgpu::ComputePass, params_offset: u32) {
        pass.set_pipeline(&self.pipeline.pipeline);
        pass.set_bind_group(0, &self.bindings, &[params_offset]);
    }
}

pub(super) fn parse(source: &str) -> Result<(naga::Module, naga::valid::ModuleInfo)> {
    let module = naga::front::wgsl::parse_str(source)
        .or_else(|cause| fail!(Gpu, "a shader is invalid: {}", cause.emit_to_string(source)))?;
    let info = naga::valid::Validator::new(naga::valid::ValidationFlags::all(), naga::valid::Capabilities::empty())
        .validate(&module);
    Ok((module, info.or_else(|cause| fail!(Gpu, "a shader is invalid: {}", cause.emit_to_string(source)))?))
}

impl Gpu {
    /// `buffer` finds each buffer by the name that the shader gives it.
    pub(super) fn kernel<'a>(
        &self,
        team: ThreadsPerItem,
        prelude: &str,
        kernel: &str,
        params: &'a wgpu::Buffer,
        buffer: impl Fn(&str) -> &'a wgpu::Buffer,
    ) -> Result<Kernel> {
        let pipeline = self.pipeline(source(team, prelude, kernel))?;
        let entry = |(name, binding): &(String, u32)| {
            let (buffer, size) = if name == "params" {
                (params, wgpu::BufferSize::new(size_of::<Params>() as u64))
            } else {
                (buffer(name), None)
            };
            wgpu::BindGroupEntry {
                binding: *binding,
                resource: wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer, offset: 0, size }),
            }
        };
        let entries: Vec<_> = pipeline.buffers.iter().map(entry).collect();
        let bindings = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.layout,
            entries: &entries,
        });
        Ok(Kernel {
            pipeline,
            bindings,
            items_per_workgroup: team.items_per_workgroup(reduces(kernel)),
            reduces: reduces(kernel),
        })
    }

    fn pipeline(&self, source: String) -> Result<Arc<Pipeline>> {
        #[cfg(test)]
        let source = self.sabotage.map_or(source.clone(), |(right, wrong)| source.replace(right, wrong));
        let mut pipelines = self.pipelines.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(pipeline) = pipelines.get(&source) {
            return Ok(pipeline.clone());
        }
        let (module, info) = parse(&source)?;
        let mut buffers = Vec::new();
        let mut entries = Vec::new();
        for (_, global) in
            module.global_variables.iter().filter(|(handle, _)| !info.get_entry_point(0)[*handle].is_empty())
        {
            let (Some(name), Some(naga::ResourceBinding { binding, .. })) = (global.name.clone(), global.binding)
            else {
                continue;
            };
            let ty = match global.space {
                naga::AddressSpace::Storage { access } => {
                    wgpu::BufferBindingType::Storage { read_only: !access.contains(naga::StorageAccess::STORE) }
                }
                _ => wgpu::BufferBindingType::Uniform,
            };
            let ty = wgpu::BindingType::Buffer { ty, has_dynamic_offset: name == "params", min_binding_size: None };
            entries.push(wgpu::BindGroupLayoutEntry {
                binding,
                visibility: wgpu::ShaderStages::COMPUTE,
                ty,
                count: None,
            });
            buffers.push((name, binding));
        }
        let layout =
            self.device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries });
        let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: Some(&self.device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                bind_group_layouts: &[Some(&layout)],
                ..Default::default()
            })),
            module: &self.device.create_shader_module(wgpu::ShaderModuleDescriptor {
                label: None,
                source: wgpu::ShaderSource::Wgsl(source.as_str().into()),
            }),
            entry_point: None,
            // Every kernel writes its workgroup memory before it reads it.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: None,
        });
        Ok(pipelines.entry(source).or_insert(Arc::new(Pipeline { pipeline, layout, buffers })).clone())
    }
}

//! From a kernel's source to a pipeline with its buffers.

use std::sync::{Arc, OnceLock};

use wgpu::naga;

use super::Gpu;
use super::buffers::{BufferId, Buffers};
use super::params::Params;
use super::shaders::{Entry, KernelId, Shader, Variant};
use crate::error::{Result, fail};
use crate::tasks::locked;

/// The binding of `params`, the one uniform buffer.
const PARAMS_BINDING: u32 = 0;

pub(super) struct Pipeline {
    pipeline: wgpu::ComputePipeline,
    layout: wgpu::BindGroupLayout,
    /// The storage buffers that the kernel uses, with their bindings.
    buffers: Vec<(BufferId, u32)>,
}

/// A pipeline, which the first thread that needs it compiles while any others wait.
pub(super) type SharedPipeline = Arc<OnceLock<Result<Arc<Pipeline>>>>;

/// A pipeline with its buffers.
pub(super) struct Kernel {
    pipeline: Arc<Pipeline>,
    bindings: wgpu::BindGroup,
    pub entry: Entry,
    pub items_per_workgroup: usize,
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
    let info = naga::valid::Validator::new(naga::valid::ValidationFlags::all(), naga::valid::Capabilities::SUBGROUP)
        .validate(&module);
    Ok((module, info.or_else(|cause| fail!(Gpu, "a shader is invalid: {}", cause.emit_to_string(source)))?))
}

impl Gpu {
    /// `buffers` must hold every storage buffer that the kernel uses.
    pub(super) fn kernel(
        &self,
        id: KernelId,
        variant: &Variant,
        params: &wgpu::Buffer,
        buffers: &Buffers,
    ) -> Result<Kernel> {
        let pipeline = self.pipeline(variant.shader(id, self.subgroup_size)?)?;
        let entry = |binding, buffer, size| wgpu::BindGroupEntry {
            binding,
            resource: wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer, offset: 0, size }),
        };
        let mut entries = vec![entry(PARAMS_BINDING, params, wgpu::BufferSize::new(size_of::<Params>() as u64))];
        for &(wanted, binding) in &pipeline.buffers {
            let Some(buffer) = buffers.get(&wanted) else {
                fail!(Gpu, "the kernel {id:?} lacks the buffer {wanted:?}")
            };
            entries.push(entry(binding, buffer, None));
        }
        let bindings = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.layout,
            entries: &entries,
        });
        let entry = id.entry();
        Ok(Kernel { pipeline, bindings, entry, items_per_workgroup: variant.threads.items_per_workgroup(entry) })
    }

    /// Compiles shaders on another thread of `scope`, so that `kernel` finds them ready. It reports any failure.
    pub(super) fn compile_meanwhile<'scope>(
        &'scope self,
        scope: &'scope std::thread::Scope<'scope, '_>,
        shaders: Vec<Shader>,
    ) {
        if self.allows_threads() {
            let compile =
                move || self.guard(|| shaders.into_iter().try_for_each(|shader| self.pipeline(shader).map(drop)));
            _ = std::thread::Builder::new().spawn_scoped(scope, compile);
        }
    }

    fn pipeline(&self, shader: Shader) -> Result<Arc<Pipeline>> {
        #[cfg(test)]
        let shader = match self.sabotage {
            Some((right, wrong)) => Shader { source: shader.source.replace(right, wrong), ..shader },
            None => shader,
        };
        let shared = locked(&self.pipelines).entry(shader.clone()).or_default().clone();
        shared.get_or_init(|| self.compile(&shader).map(Arc::new)).clone()
    }

    fn module(&self, shader: &Shader) -> wgpu::ShaderModule {
        let descriptor = wgpu::ShaderModuleDescriptor {
            label: None,
            source: wgpu::ShaderSource::Wgsl(shader.source.as_str().into()),
        };
        if !shader.is_unchecked {
            return self.device.create_shader_module(descriptor);
        }
        // SAFETY: every loop of these kernels counts up to a bound, no divisor is 0, and every index comes from the
        // host's own layout of a validated model. `tests/platforms/validation --shaders` checks their use of buffers.
        unsafe { self.device.create_shader_module_trusted(descriptor, wgpu::ShaderRuntimeChecks::unchecked()) }
    }

    fn compile(&self, shader: &Shader) -> Result<Pipeline> {
        let (module, info) = parse(&shader.source)?;
        let entry = |binding, ty| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: binding == PARAMS_BINDING, min_binding_size: None },
            count: None,
        };
        let mut buffers = Vec::new();
        let mut entries = vec![entry(PARAMS_BINDING, wgpu::BufferBindingType::Uniform)];
        for (handle, global) in module.global_variables.iter() {
            if let naga::AddressSpace::Storage { access } = global.space
                && let Some(naga::ResourceBinding { binding, .. }) = global.binding
                && !info.get_entry_point(0)[handle].is_empty()
            {
                let read_only = !access.contains(naga::StorageAccess::STORE);
                entries.push(entry(binding, wgpu::BufferBindingType::Storage { read_only }));
                buffers.push((BufferId::named(global.name.as_deref().unwrap_or_default())?, binding));
            }
        }
        let layout =
            self.device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries });
        let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: Some(&self.device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                bind_group_layouts: &[Some(&layout)],
                ..Default::default()
            })),
            module: &self.module(shader),
            entry_point: None,
            // Every kernel writes its workgroup memory before it reads it.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: self.cache.as_ref().map(|cache| &cache.pipelines),
        });
        Ok(Pipeline { pipeline, layout, buffers })
    }
}

//! Compiled kernels, whose buffers are bound by their names in the shader.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use super::adapter::Adapter;
use super::cache::CacheFile;
use super::kernel::Kernel;

pub(super) struct Pipeline {
    pub name: String,
    pub compiled: wgpu::ComputePipeline,
    layout: wgpu::BindGroupLayout,
    bindings: HashMap<String, u32>,
}

/// The kernels of one device.
pub(super) struct Pipelines {
    device: wgpu::Device,
    compiled: Mutex<HashMap<Kernel, Arc<Pipeline>>>,
    /// The driver's machine code from earlier runs. Only Vulkan offers it.
    cache: Option<wgpu::PipelineCache>,
    cache_file: CacheFile,
    has_unsaved: AtomicBool,
}

impl Pipelines {
    /// The cache spares each process the driver's compiler, which `docs/performance.md` times.
    #[allow(unsafe_code)]
    pub fn new(device: &wgpu::Device, adapter: &Adapter) -> Self {
        let cache_file = CacheFile::of(adapter, "shaders");
        let cache = device.features().contains(wgpu::Features::PIPELINE_CACHE).then(|| {
            let saved: Option<Vec<u8>> = cache_file.load();
            let data = saved.as_deref();
            // SAFETY: the data has to come from `get_data`. Only `save` writes this file, and its
            // hash was checked. wgpu itself drops data from another adapter or driver.
            unsafe {
                device.create_pipeline_cache(&wgpu::PipelineCacheDescriptor {
                    label: None,
                    data,
                    fallback: true,
                })
            }
        });
        let (device, compiled) = (device.clone(), Mutex::default());
        Self { device, compiled, cache, cache_file, has_unsaved: false.into() }
    }

    /// Compiles a kernel when it is first used.
    pub fn get(&self, kernel: Kernel) -> Arc<Pipeline> {
        let compiled = || self.compiled.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = compiled().get(&kernel) {
            return known.clone();
        }
        log::debug!("compiling {kernel:?}");
        let pipeline = Arc::new(self.compile(kernel.name(), kernel.source()));
        compiled().insert(kernel, pipeline.clone());
        self.has_unsaved.store(true, Ordering::Relaxed);
        pipeline
    }

    /// Keeps any newly compiled kernels for later runs.
    pub fn save(&self) {
        let has_unsaved = self.has_unsaved.swap(false, Ordering::Relaxed);
        let cache = self.cache.as_ref().filter(|_| has_unsaved);
        if let Some(data) = cache.and_then(wgpu::PipelineCache::get_data) {
            self.cache_file.save(&data);
        }
    }

    pub fn compile(&self, name: String, source: String) -> Pipeline {
        let device = &self.device;
        let (bindings, entries): (HashMap<_, _>, Vec<_>) =
            source.lines().filter_map(declared_binding).unzip();
        let layout = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label: None,
            entries: &entries,
        });
        let layouts = wgpu::PipelineLayoutDescriptor {
            bind_group_layouts: &[Some(&layout)],
            ..Default::default()
        };
        let source = wgpu::ShaderSource::Wgsl(source.into());
        let compiled = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: Some(&name),
            layout: Some(&device.create_pipeline_layout(&layouts)),
            module: &device
                .create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source }),
            entry_point: Some("main"),
            // Every kernel writes its workgroup memory before reading it.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: self.cache.as_ref(),
        });
        Pipeline { name, compiled, layout, bindings }
    }
}

impl Pipeline {
    pub fn bind(
        &self,
        device: &wgpu::Device,
        buffers: &[(&str, &wgpu::Buffer)],
    ) -> wgpu::BindGroup {
        let entries: Vec<_> = (buffers.iter())
            .map(|&(name, buffer)| wgpu::BindGroupEntry {
                binding: self.bindings[name],
                resource: buffer.as_entire_binding(),
            })
            .collect();
        device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &self.layout,
            entries: &entries,
        })
    }
}

/// Reads a line such as `@group(0) @binding(1) var<storage, read> name: Type;`.
fn declared_binding(line: &str) -> Option<((String, u32), wgpu::BindGroupLayoutEntry)> {
    let (binding, rest) = line.strip_prefix("@group(0) @binding(")?.split_once(") var<")?;
    let (space, rest) = rest.split_once("> ")?;
    let (binding, name) = (binding.parse().ok()?, rest.split_once(':')?.0);
    let ty = match space {
        "uniform" => wgpu::BufferBindingType::Uniform,
        _ => wgpu::BufferBindingType::Storage { read_only: space == "storage, read" },
    };
    let ty = wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None };
    let entry = wgpu::BindGroupLayoutEntry {
        binding,
        visibility: wgpu::ShaderStages::COMPUTE,
        ty,
        count: None,
    };
    Some(((name.to_owned(), binding), entry))
}

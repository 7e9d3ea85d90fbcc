//! A compiled kernel, whose buffers are bound by their names in the shader.

use std::collections::HashMap;

pub(super) struct Pipeline {
    pub compiled: wgpu::ComputePipeline,
    layout: wgpu::BindGroupLayout,
    bindings: HashMap<String, u32>,
}

impl Pipeline {
    pub fn new(device: &wgpu::Device, label: &str, source: String) -> Self {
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
        let module = wgpu::ShaderModuleDescriptor {
            label: None,
            source: wgpu::ShaderSource::Wgsl(source.into()),
        };
        let compiled = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: Some(label),
            layout: Some(&device.create_pipeline_layout(&layouts)),
            module: &device.create_shader_module(module),
            entry_point: Some("main"),
            // Every kernel writes its workgroup memory before reading it.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: None,
        });
        Self { compiled, layout, bindings }
    }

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

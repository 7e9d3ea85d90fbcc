//! The kernels: their WGSL, put together from `shaders/`, and their pipelines.

use std::collections::{HashMap, HashSet};

use super::adapter::KernelShape;
use crate::backend::Method;

const PROX: &str = include_str!("../../shaders/prox.wgsl");
const BATCH: &str = include_str!("../../shaders/batch.wgsl");
const PARTIALS: &str = include_str!("../../shaders/partials.wgsl");
const PRODUCT: &str = include_str!("../../shaders/product.wgsl");
const WALK: &str = include_str!("../../shaders/walk.wgsl");
const SHARE: &str = include_str!("../../shaders/share.wgsl");
const STAGED_PRODUCT: &str = include_str!("../../shaders/staged_product.wgsl");
const SPARSE_PRODUCT: &str = include_str!("../../shaders/sparse_product.wgsl");
const WEIGH: &str = include_str!("../../shaders/weigh.wgsl");
const MEASURE: &str = include_str!("../../shaders/measure.wgsl");
const UPDATE: &str = include_str!("../../shaders/update.wgsl");
const THRESHOLD: &str = include_str!("../../shaders/threshold.wgsl");
const STREAM: &str = include_str!("../../shaders/stream.wgsl");

/// The invocations of a workgroup in the kernels that have one for each element.
pub(super) const WORKGROUP: usize = 64;

/// The tiles that a workgroup of [`Kernel::Stream`] reads.
pub(super) const STREAM_SPAN: usize = 64 * WORKGROUP;

/// A kernel with all that is fixed when it is compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kernel {
    /// `width` is that of a job tile.
    Product {
        adjoint: bool,
        width: usize,
        tiling: Tiling,
        panels: usize,
    },
    /// `width` is 1 or 4.
    SparseProduct {
        width: usize,
        outer: usize,
        inner: usize,
    },
    Weigh {
        segmented: bool,
    },
    Measure {
        segmented: bool,
        invocations: usize,
    },
    Update {
        momentum: bool,
    },
    Threshold,
    Stream,
}

/// How a dense product spreads its work over a workgroup.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Tiling {
    /// The blocks of outputs that an invocation sums.
    pub blocks: usize,
    /// The invocations across the outputs, and those that split a sum among them.
    pub outer: usize,
    pub inner: usize,
    /// Whether tiles pass through workgroup memory.
    pub is_staged: bool,
}

impl Tiling {
    /// For a job tile of this `width`, and a matrix with so many tiles in a row.
    pub fn new(shape: KernelShape, adjoint: bool, width: usize, row: usize) -> Self {
        // Neighbours lie along a row of tiles, as far as it reaches.
        let along = if row < 32 { 4 } else { 32 };
        let (blocks, outer, inner) = match shape {
            // With so few outputs, only splitting the sum keeps a processor's SIMD units busy.
            KernelShape::Software if adjoint && row <= 4 && width == 1 => (row.min(2), 1, 8),
            KernelShape::Software => (if width > 4 { 4 } else { 2 }, 16, 1),
            KernelShape::Hardware if width > 4 => (2, 32, 1),
            KernelShape::Hardware if adjoint => (2, along, 128 / along),
            KernelShape::Hardware => (2, 128 / along, along),
        };
        Self { blocks, outer, inner, is_staged: shape == KernelShape::Hardware && width > 4 }
    }
}

/// The invocations across the segments of a sparse product, and those that share one.
pub(super) fn sparse_invocations(shape: KernelShape, mean_length: usize) -> (usize, usize) {
    match shape {
        KernelShape::Software => (64, 1),
        KernelShape::Hardware if mean_length < 32 => (32, 4),
        KernelShape::Hardware => (4, 32),
    }
}

impl KernelShape {
    /// The panels that a dispatch binds if the matrix has more than one. FXC's time grows steeply
    /// with the panels times the registers, and one more dispatch costs little beside reading a panel.
    pub(super) fn bound_panels(self, width: usize) -> usize {
        if self == Self::Software && width > 4 { 1 } else { 4 }
    }

    /// The invocations of [`Kernel::Measure`] that add up one job's sums.
    pub(super) fn measuring_invocations(self) -> usize {
        match self {
            Self::Software => 8,
            Self::Hardware => 128,
        }
    }
}

impl Kernel {
    /// Every variant that the host asks for in one shape. The checks in real compilers cover these.
    pub fn variants(shape: KernelShape) -> Vec<Self> {
        let mut kernels = vec![Self::Threshold, Self::Stream];
        for flag in [false, true] {
            let invocations = shape.measuring_invocations();
            kernels.push(Self::Update { momentum: flag });
            kernels.push(Self::Weigh { segmented: flag });
            kernels.push(Self::Measure { segmented: flag, invocations });
        }
        // Lengths on each side of every choice that a length decides.
        for length in [1, 2, 8, 32] {
            let (outer, inner) = sparse_invocations(shape, length);
            kernels.extend([1, 4].map(|width| Self::SparseProduct { width, outer, inner }));
            for width in [1, 4, 16, 64].into_iter().filter(|&w| w <= shape.widest_tile()) {
                for adjoint in [false, true] {
                    let tiling = Tiling::new(shape, adjoint, width, length);
                    let product = |panels| Self::Product { adjoint, width, tiling, panels };
                    kernels.extend([1, shape.bound_panels(width)].map(product));
                }
            }
        }
        let mut seen = HashSet::new();
        kernels.retain(|&kernel| seen.insert(kernel));
        kernels
    }

    pub fn source(self) -> String {
        let split = |outer: usize, inner: usize| {
            format!("const OUTER = {outer}u;\nconst INNER = {inner}u;\n")
        };
        match self {
            Self::Product { adjoint, width, tiling, panels } => {
                let Tiling { blocks, outer, inner, is_staged } = tiling;
                let jobs = if width == 1 { "vec4f" } else { "mat4x4f" };
                let tile_groups = width.div_ceil(4);
                let groups = if is_staged { 2 } else { tile_groups };
                let constants = format!(
                    "alias Jobs = {jobs};\nconst ADJOINT = {adjoint};\nconst BLOCKS = {blocks}u;\n\
                     const GROUPS = {groups}u;\nconst TILE_GROUPS = {tile_groups}u;\n"
                );
                let body = match is_staged {
                    true => STAGED_PRODUCT.to_owned(),
                    false => repeat(WALK, "$p", panels) + PRODUCT,
                };
                let source = [&constants, &split(outer, inner), SHARE, &body].concat();
                [("$p", panels), ("$b", blocks), ("$g", groups)].into_iter().fold(source, unroll)
            }
            Self::SparseProduct { width, outer, inner } => {
                format!("const WIDTH = {width}u;\n{}{SPARSE_PRODUCT}", split(outer, inner))
            }
            Self::Weigh { segmented } => {
                format!("const SEGMENTED = {segmented};\n{PARTIALS}{WEIGH}")
            }
            Self::Measure { segmented, invocations } => {
                format!(
                    "const SEGMENTED = {segmented};\nconst INVOCATIONS = {invocations}u;\n{PROX}{BATCH}{PARTIALS}{MEASURE}"
                )
            }
            Self::Update { momentum } => {
                let (slack, raise, ease) = (Method::SLACK, Method::RAISE, Method::EASE);
                let rule = format!(
                    "const SLACK = {slack:?};\nconst RAISE = {raise:?};\nconst EASE = {ease:?};\n"
                );
                format!("const MOMENTUM = {momentum};\n{rule}{PROX}{BATCH}{UPDATE}")
            }
            Self::Threshold => format!("{PROX}{THRESHOLD}"),
            Self::Stream => format!("const SPAN = {STREAM_SPAN}u;\n{STREAM}"),
        }
    }
}

/// Copies of a text, with a mark in it replaced by 0, 1 and so on.
fn repeat(text: &str, mark: &str, count: usize) -> String {
    (0..count).map(|index| text.replace(mark, &index.to_string())).collect()
}

/// Repeats each line that has the mark. Drivers do not reliably unroll a loop over a register tile.
fn unroll(source: String, (mark, count): (&str, usize)) -> String {
    let lines = source.split_inclusive('\n');
    lines.map(|line| repeat(line, mark, if line.contains(mark) { count } else { 1 })).collect()
}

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

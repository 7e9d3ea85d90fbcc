//! Finding adapters, and the options for opening one.

use std::pin::Pin;

use wgpu::Backends;

use super::search::Search;
use crate::error::{Error, Result};

/// The most storage buffers that a kernel needs.
const STORAGE_BUFFERS: u32 = 7;

/// A buffer is refused if it would take the device past this share of the memory that the system
/// grants the process. Beyond that, Vulkan and DX12 drivers page, or reset the device.
const BUDGET_PERCENT: u8 = 95;

/// The variable that sets the shape of the kernels where the options do not.
const SHAPE_VARIABLE: &str = "PROXFIT_KERNEL_SHAPE";

/// A device that can run the shaders.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Adapter {
    /// Its name.
    pub name: String,
    /// Whether it is hardware, and of which kind.
    pub kind: AdapterKind,
    /// The graphics interface: `vulkan`, `metal`, `dx12` or `gl`.
    pub backend: String,
    /// The driver's name and version.
    pub driver: String,
}

/// The kinds of adapter, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum AdapterKind {
    /// A GPU with its own memory.
    Discrete,
    /// A GPU that shares the host's memory.
    Integrated,
    /// A virtual GPU, or one that the driver says nothing of.
    Other,
    /// A driver that runs shaders on the CPU.
    Software,
}

impl std::fmt::Display for AdapterKind {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(match self {
            Self::Discrete => "discrete",
            Self::Integrated => "integrated",
            Self::Other => "other",
            Self::Software => "software",
        })
    }
}

/// How the kernels divide their work. Either shape gives right answers on any adapter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KernelShape {
    /// Neighbouring invocations read neighbouring memory, and cooperate through workgroup memory.
    Hardware,
    /// Invocations work alone, since a barrier is slow on a CPU.
    Software,
}

/// How to open a [`Gpu`](super::Gpu). The default suits the adapter, and uses all that it offers.
#[derive(Clone, Debug, Default)]
pub struct GpuOptions {
    pub(super) shape: Option<KernelShape>,
    webgpu_limits: bool,
    buffer_bytes: Option<u64>,
    memory_bytes: Option<u64>,
}

impl GpuOptions {
    /// Forces the shape of the kernels.
    #[must_use]
    pub fn shape(self, shape: KernelShape) -> Self {
        Self { shape: Some(shape), ..self }
    }

    /// Stays within WebGPU's default limits, whatever more the adapter offers.
    #[must_use]
    pub fn webgpu_limits(self, webgpu_limits: bool) -> Self {
        Self { webgpu_limits, ..self }
    }

    /// Keeps each buffer within this size, or within 4 KiB if that is more.
    #[must_use]
    pub fn max_buffer_bytes(self, bytes: u64) -> Self {
        Self { buffer_bytes: Some(bytes), ..self }
    }

    /// Refuses a matrix that would take more than this on the device.
    #[must_use]
    pub fn max_matrix_bytes(self, bytes: u64) -> Self {
        Self { memory_bytes: Some(bytes), ..self }
    }

    /// These options, with the shape that the environment asks for if they have none.
    pub(super) fn or_from_env(&self) -> Result<Self> {
        let shape = match std::env::var(SHAPE_VARIABLE).unwrap_or_default().as_str() {
            "" => None,
            "hardware" => Some(KernelShape::Hardware),
            "software" => Some(KernelShape::Software),
            other => {
                let message =
                    format!("{SHAPE_VARIABLE} is {other:?}; it must be hardware or software");
                return Err(Error::InvalidInput(message));
            }
        };
        Ok(Self { shape: self.shape.or(shape), ..self.clone() })
    }

    /// The most that a matrix may take. wgpu reports no budget on Metal, where the largest buffer
    /// is the system's own measure of what can stay resident.
    pub(super) fn matrix_bytes(&self, adapter: &wgpu::Adapter) -> u64 {
        let is_metal = adapter.get_info().backend == wgpu::Backend::Metal;
        let budget = if is_metal { adapter.limits().max_buffer_size } else { u64::MAX };
        self.memory_bytes.unwrap_or(budget)
    }

    pub(super) fn limits(&self, offered: wgpu::Limits) -> wgpu::Limits {
        // Larger allocations fail on many drivers that advertise them.
        const LARGEST_BUFFER: u64 = 1 << 30;
        let limits = if self.webgpu_limits {
            wgpu::Limits::default().or_worse_values_from(&offered)
        } else {
            offered
        };
        let wanted = self.buffer_bytes.unwrap_or(LARGEST_BUFFER).clamp(4096, LARGEST_BUFFER);
        let binding =
            limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(wanted);
        wgpu::Limits { max_storage_buffer_binding_size: binding, ..limits }
    }
}

/// A search among the usable adapters that the environment allows.
pub(super) fn search() -> Search<wgpu::Adapter, impl Fn(Backends) -> Found> {
    let allowed = Backends::from_env().unwrap_or_default();
    Search::new(|backends| -> Found { Box::pin(usable(backends)) }, allowed, may_have_hardware())
}

type Found = Pin<Box<dyn Future<Output = Vec<(wgpu::Adapter, Adapter)>> + Send>>;

async fn usable(backends: Backends) -> Vec<(wgpu::Adapter, Adapter)> {
    let defaults = wgpu::InstanceDescriptor {
        flags: wgpu::InstanceFlags::empty(),
        memory_budget_thresholds: wgpu::MemoryBudgetThresholds {
            for_resource_creation: Some(BUDGET_PERCENT),
            for_device_loss: None,
        },
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    };
    let instance =
        wgpu::Instance::new(wgpu::InstanceDescriptor { backends, ..defaults.with_env() });
    let name = std::env::var("WGPU_ADAPTER_NAME").unwrap_or_default().to_lowercase();
    let mut found = Vec::new();
    for adapter in instance.enumerate_adapters(backends).await {
        let flags = adapter.get_downlevel_capabilities().flags;
        let description = describe(adapter.get_info());
        if flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
            && adapter.limits().max_storage_buffers_per_shader_stage >= STORAGE_BUFFERS
            && description.name.to_lowercase().contains(&name)
        {
            found.push((adapter, description));
        }
    }
    found
}

/// Linux reaches a GPU through a device file. Without one, loading the drivers would only take
/// time and let them print.
pub(crate) fn may_have_hardware() -> bool {
    const FILES: [&str; 5] = ["dri", "nvidiactl", "dxg", "mali0", "kgsl-3d0"];
    let exists = |name: &&str| std::path::Path::new("/dev").join(name).exists();
    !cfg!(target_os = "linux") || FILES.iter().any(exists)
}

/// What in the environment may have hidden an adapter, as part of a sentence.
pub(super) fn restrictions() -> String {
    let setting = |name: &str| std::env::var(name).ok().map(|value| format!("{name}={value}"));
    let set: Vec<String> =
        ["WGPU_BACKEND", "WGPU_ADAPTER_NAME"].into_iter().filter_map(setting).collect();
    if set.is_empty() { String::new() } else { format!(" with {}", set.join(" and ")) }
}

fn describe(info: wgpu::AdapterInfo) -> Adapter {
    let kind = match info.device_type {
        wgpu::DeviceType::DiscreteGpu => AdapterKind::Discrete,
        wgpu::DeviceType::IntegratedGpu => AdapterKind::Integrated,
        wgpu::DeviceType::Cpu => AdapterKind::Software,
        wgpu::DeviceType::VirtualGpu | wgpu::DeviceType::Other => AdapterKind::Other,
    };
    let driver = format!("{} {}", info.driver, info.driver_info).trim().to_owned();
    Adapter { name: info.name, kind, backend: info.backend.to_string(), driver }
}

//! Finding adapters, and the options for opening one.

/// The most storage buffers that a kernel needs.
const STORAGE_BUFFERS: u32 = 7;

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
    pub(super) memory_bytes: Option<u64>,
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

/// The usable adapters that the environment allows, best first.
pub(super) async fn list() -> Vec<(wgpu::Adapter, Adapter)> {
    let allowed = wgpu::Backends::from_env().unwrap_or_default();
    let name = std::env::var("WGPU_ADAPTER_NAME").unwrap_or_default().to_lowercase();
    let mut found: Vec<(wgpu::Adapter, Adapter)> = Vec::new();
    // Opening GL is slow and its drivers are noisy, so it is the last resort.
    for backends in [allowed - wgpu::Backends::GL, allowed & wgpu::Backends::GL] {
        if backends.is_empty() || !found.is_empty() {
            continue;
        }
        let defaults = wgpu::InstanceDescriptor {
            flags: wgpu::InstanceFlags::empty(),
            ..wgpu::InstanceDescriptor::new_without_display_handle()
        };
        let instance =
            wgpu::Instance::new(wgpu::InstanceDescriptor { backends, ..defaults.with_env() });
        for adapter in instance.enumerate_adapters(backends).await {
            let computes = adapter
                .get_downlevel_capabilities()
                .flags
                .contains(wgpu::DownlevelFlags::COMPUTE_SHADERS);
            let description = describe(adapter.get_info());
            if computes
                && adapter.limits().max_storage_buffers_per_shader_stage >= STORAGE_BUFFERS
                && description.name.to_lowercase().contains(&name)
            {
                found.push((adapter, description));
            }
        }
    }
    found.sort_by_key(|(_, adapter)| adapter.kind);
    found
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

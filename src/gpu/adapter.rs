//! What an adapter is, and the options for opening one.

use wgpu::Features;

use crate::error::{Error, Result};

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
    pub(super) adapter: Option<Adapter>,
    webgpu_limits: bool,
    buffer_bytes: Option<u64>,
    memory_bytes: Option<u64>,
    without_subgroups: bool,
    pub(super) times_kernels: bool,
}

impl GpuOptions {
    /// Opens this one of [`Gpu::adapters`](super::Gpu::adapters), and no other.
    #[must_use]
    pub fn adapter(self, adapter: &Adapter) -> Self {
        Self { adapter: Some(adapter.clone()), ..self }
    }

    /// Forces the shape of the kernels.
    #[must_use]
    pub fn shape(self, shape: KernelShape) -> Self {
        Self { shape: Some(shape), ..self }
    }

    /// Stays within WebGPU's default limits and features, whatever more the adapter offers.
    #[must_use]
    pub fn webgpu_limits(self, webgpu_limits: bool) -> Self {
        Self { webgpu_limits, ..self }
    }

    /// Keeps each buffer within this size, or within 4 KiB if that is more.
    #[must_use]
    pub fn max_buffer_bytes(self, bytes: u64) -> Self {
        Self { buffer_bytes: Some(bytes), ..self }
    }

    /// Keeps the matrix on the device within this size. Of a larger one, only the working sets are
    /// uploaded, and a working set that is larger still is refused.
    #[must_use]
    pub fn max_matrix_bytes(self, bytes: u64) -> Self {
        Self { memory_bytes: Some(bytes), ..self }
    }

    /// Times each dispatch by the device's clock, for [`Gpu::kernel_totals`](super::Gpu::kernel_totals).
    /// That slows the host down.
    #[doc(hidden)]
    #[must_use]
    pub fn time_kernels(self) -> Self {
        Self { times_kernels: true, ..self }
    }

    /// These options, with the environment's switches for testing.
    pub(super) fn or_from_env(&self) -> Result<Self> {
        let shapes = [("hardware", KernelShape::Hardware), ("software", KernelShape::Software)];
        Ok(Self {
            shape: self.shape.or(choice("PROXFIT_KERNEL_SHAPE", shapes)?),
            without_subgroups: choice("PROXFIT_SUBGROUPS", [("on", false), ("off", true)])?
                .unwrap_or(false),
            ..self.clone()
        })
    }

    /// The most that a matrix may take. wgpu reports no budget on Metal, where the largest buffer
    /// is the system's own measure of what can stay resident.
    pub(super) fn matrix_bytes(&self, adapter: &wgpu::Adapter) -> u64 {
        let is_metal = adapter.get_info().backend == wgpu::Backend::Metal;
        let budget = if is_metal { adapter.limits().max_buffer_size } else { u64::MAX };
        self.memory_bytes.unwrap_or(budget)
    }

    pub(super) fn features(&self, offered: Features) -> Features {
        let mut wanted = Features::TIMESTAMP_QUERY | Features::PIPELINE_CACHE;
        wanted.set(Features::SUBGROUP, !self.without_subgroups);
        if self.webgpu_limits { Features::empty() } else { offered & wanted }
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

/// Which of two words an environment variable holds, if it is set.
fn choice<T>(variable: &str, words: [(&str, T); 2]) -> Result<Option<T>> {
    let (given, [first, second]) = (std::env::var(variable).unwrap_or_default(), words);
    if given.is_empty() {
        return Ok(None);
    }
    let message = format!("{variable} is {given:?}; it must be {} or {}", first.0, second.0);
    let found = [first, second].into_iter().find(|(word, _)| *word == given);
    found.map(|(_, value)| Some(value)).ok_or(Error::InvalidInput(message))
}

//! What an adapter is, and the options for opening one.

use crate::error::{Error, Result};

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
    pub(super) adapter: Option<Adapter>,
    webgpu_limits: bool,
    buffer_bytes: Option<u64>,
    memory_bytes: Option<u64>,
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

    pub(super) fn features(&self, offered: wgpu::Features) -> wgpu::Features {
        if self.webgpu_limits {
            wgpu::Features::empty()
        } else {
            offered & wgpu::Features::SUBGROUP
        }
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

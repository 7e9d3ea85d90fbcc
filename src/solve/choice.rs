//! Whether to use a GPU.

use super::{Device, Settings};
use crate::backend::Backend;
use crate::error::Result;

/// The size of a call.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
pub(crate) struct Workload {
    pub rows: usize,
    pub features: usize,
    /// The values in the matrix that the iterations read, which may be a Gram matrix.
    pub entries: usize,
    /// Targets times folds times penalties.
    pub lanes: usize,
    pub lambdas: usize,
    /// Whether a penalty has a function of the user's, which the shaders cannot call.
    pub has_function: bool,
}

impl Workload {
    pub fn fits(&self) -> usize {
        self.lanes * self.lambdas
    }
}

type Opened<'a> = Option<(Box<dyn Backend + 'a>, String)>;

/// The GPU back end and its adapter's name, if the fits are to run there.
#[cfg(not(feature = "gpu"))]
pub(super) fn gpu<'a>(settings: &'a Settings, _: &Workload) -> Result<Opened<'a>> {
    if settings.device == Device::Gpu {
        Err(crate::error::GpuError::NotBuilt.into())
    } else {
        Ok(None)
    }
}

/// The GPU back end and its adapter's name, if the fits are to run there.
#[cfg(feature = "gpu")]
pub(super) fn gpu<'a>(settings: &'a Settings, workload: &Workload) -> Result<Opened<'a>> {
    use crate::backend::Method;
    use crate::gpu::{Gpu, GpuBackend};

    let gpu = match (settings.device, &settings.gpu) {
        (Device::Cpu, _) => None,
        _ if workload.has_function => None,
        (Device::Gpu, Some(gpu)) => Some(gpu.clone()),
        (Device::Gpu, None) => Some(Gpu::new()?),
        (Device::Auto, _) => super::cost::worthwhile(settings, workload),
    };
    let method = settings.method().unwrap_or(Method::Accelerated);
    Ok(gpu.map(|gpu| {
        let name = gpu.adapter().name.clone();
        (Box::new(GpuBackend::new(gpu, method, settings.gpu.is_some())) as Box<dyn Backend>, name)
    }))
}

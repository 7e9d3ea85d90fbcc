//! The gradient methods on a GPU. All use of wgpu is in this module.

mod adapter;
mod backend;
mod context;
mod increment;
mod kernel;
mod layout;
mod operator;
mod resident;
mod round;
mod scaling;
mod search;
mod segments;
mod teams;
#[cfg(test)]
mod tests;
mod tiles;
mod timing;

use std::sync::Arc;

use ndarray::Array1;

pub(crate) use adapter::may_have_hardware;
pub use adapter::{Adapter, AdapterKind, GpuOptions, KernelShape};
pub(crate) use backend::{GpuBackend, WINDOW};
pub use timing::KernelTimes;

use crate::error::{Result, ensure};
use crate::penalty::{CPU_ONLY, Penalty};
use context::Context;

/// An open GPU. It keeps the device, the compiled shaders and the last uploaded matrix from one fit
/// to the next. Clones share them, and any number of threads may use it at once.
///
/// ```no_run
/// use proxfit::{Data, Gpu, Regression};
///
/// let (x, y) = (proxfit::ndarray::array![[1.0], [-1.0]], proxfit::ndarray::array![8.0, 2.0]);
/// let regression = Regression::default().gpu(&Gpu::new()?);
/// for lambda in [2.0, 1.0] {
///     println!("{}", regression.fit(&Data::new(&x, &y), lambda)?.coefficients());
/// }
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone)]
pub struct Gpu(Arc<Context>);

impl Gpu {
    /// Opens the best adapter that will open, which is a software one if there is no other. The
    /// environment variables `WGPU_BACKEND` and `WGPU_ADAPTER_NAME` narrow the choice.
    pub fn new() -> Result<Self> {
        Self::with_options(&GpuOptions::default())
    }

    /// Opens the best adapter with other than the default options.
    pub fn with_options(options: &GpuOptions) -> Result<Self> {
        pollster::block_on(Self::with_options_async(options))
    }

    /// As [`Self::with_options`], without blocking.
    pub async fn with_options_async(options: &GpuOptions) -> Result<Self> {
        Ok(Self(Arc::new(Context::open(&options.or_from_env()?).await?)))
    }

    /// The adapters that can run the shaders, best first.
    pub fn adapters() -> Vec<Adapter> {
        pollster::block_on(adapter::search().list())
    }

    /// The adapter that is open.
    pub fn adapter(&self) -> &Adapter {
        &self.0.adapter
    }

    /// Frees the device at once, for every clone. Fits that use it fail as if it had been lost.
    pub fn destroy(&self) {
        self.0.destroy();
    }

    /// [`Penalty::prox`], computed by the shaders in f32.
    pub fn prox(&self, penalty: &Penalty, values: &[f64], gamma: f64) -> Result<Array1<f64>> {
        let terms = penalty.terms_for_prox(values, gamma)?;
        ensure!(!penalty.has_function(), "{CPU_ONLY}");
        Ok(self.0.guarded(|| increment::prox(&self.0, &terms, values, gamma))?.into())
    }
}

impl std::fmt::Debug for Gpu {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Gpu").field(self.adapter()).finish()
    }
}

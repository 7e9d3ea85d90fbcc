//! The public handle of an open GPU.

use std::sync::Arc;

use ndarray::Array1;

use super::adapter::{Adapter, GpuOptions};
use super::context::{Context, lock};
use super::increment::prox_on_device;
use super::queue::Queue;
use super::resident::Kept;
use super::search::search_adapters;
use crate::error::{Error, Result, ensure};
use crate::penalty::{CPU_ONLY, Penalty};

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
pub struct Gpu {
    pub(super) context: Arc<Context>,
    pub(super) kept: Arc<Kept>,
}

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
        let context = Context::open(&options.or_from_env()?).await?;
        Ok(Self { context: context.into(), kept: Arc::default() })
    }

    /// The adapters that can run the shaders, best first.
    pub fn adapters() -> Vec<Adapter> {
        pollster::block_on(search_adapters().list())
    }

    /// The adapter that is open.
    pub fn adapter(&self) -> &Adapter {
        &self.context.adapter
    }

    /// Frees the device at once, for every clone. Fits that use it fail as if it had been lost.
    pub fn destroy(&self) {
        self.context.destroy();
    }

    /// [`Penalty::prox`], computed by the shaders in f32.
    pub fn prox(&self, penalty: &Penalty, values: &[f64], gamma: f64) -> Result<Array1<f64>> {
        let terms = penalty.terms_for_prox(values, gamma)?;
        ensure!(!penalty.has_function(), "{CPU_ONLY}");
        Ok(self.guarded(|| prox_on_device(&self.queue(), &terms, values, gamma))?.into())
    }

    /// For work that cannot be cancelled.
    pub(super) fn queue(&self) -> Queue<'_> {
        Queue::new(&self.context, &|| Ok(()))
    }

    /// Runs work that uses the device. After a fault the kept matrix is dropped, since it may be what
    /// was damaged.
    pub(super) fn guarded<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome = self.context.catch_faults(work);
        if matches!(outcome, Err(Error::Gpu(_))) {
            *lock(&self.kept) = None;
        }
        outcome
    }
}

impl std::fmt::Debug for Gpu {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Gpu").field(self.adapter()).finish()
    }
}

//! The public handle of an open GPU.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::channel::oneshot;
use ndarray::Array1;

use super::adapter::{Adapter, GpuOptions};
use super::context::Context;
use super::device::lock;
use super::increment::prox_on_device;
use super::process::Process;
use super::profile::{KernelTotals, Profile};
use super::queue::Queue;
use super::resident::Kept;
use crate::error::{Error, GpuError, Result, ensure};
use crate::penalty::{CPU_ONLY, Penalty};

/// A handle on an open GPU. It keeps the last uploaded matrix from one fit to the next. Clones share
/// that, and any number of threads may use it at once.
///
/// A process opens a device once. Every handle and every fit shares it and its compiled shaders, until
/// [`Gpu::close_unused`] or [`Gpu::destroy`] frees it.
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
        let context = Context::open(&options.or_from_env()?)?;
        Ok(Self { context: context.into(), kept: Arc::default() })
    }

    /// As [`Self::with_options`], without blocking.
    pub async fn with_options_async(options: &GpuOptions) -> Result<Self> {
        let ((sender, receiver), options) = (oneshot::channel(), options.clone());
        let failed = |error: &dyn std::error::Error| GpuError::Driver(error.to_string());
        let open = move || drop(sender.send(Self::with_options(&options)));
        std::thread::Builder::new().spawn(open).map_err(|error| failed(&error))?;
        receiver.await.map_err(|error| failed(&error))?
    }

    /// The adapters that can run the shaders, best first.
    pub fn adapters() -> Vec<Adapter> {
        Process::lock().search().list()
    }

    /// Frees the devices that this process has opened and that no handle or fit uses now.
    pub fn close_unused() {
        Process::lock().close_unused();
    }

    /// The adapter that is open.
    pub fn adapter(&self) -> &Adapter {
        &self.context.adapter
    }

    /// Ends this handle and its clones: fits that use them fail as if the device had been lost. The
    /// device is freed at once, unless a handle that was opened apart uses it too.
    pub fn destroy(&self) {
        *lock(&self.kept) = None;
        self.context.destroy();
    }

    /// What each kernel has taken so far, if [`GpuOptions::time_kernels`] asked for that and the
    /// adapter has timestamp queries.
    #[doc(hidden)]
    pub fn kernel_totals(&self) -> Option<BTreeMap<String, KernelTotals>> {
        self.context.profile.as_ref().map(Profile::totals)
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
        self.context.check_not_destroyed()?;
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

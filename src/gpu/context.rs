//! A handle's use of a device: the shape of its kernels, its limits and its pace.

use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use wgpu::{Buffer, BufferUsages, Features};

use super::adapter::{Adapter, AdapterKind, GpuOptions, KernelShape};
use super::device::{OpenDevice, destroyed};
use super::pace::Pace;
use super::process::Process;
use super::profile::Profile;
use crate::error::GpuError;
use crate::quadratic::Rates;

type Result<T> = std::result::Result<T, GpuError>;

pub(super) struct Context {
    open: Arc<OpenDevice>,
    pub adapter: Adapter,
    pub shape: KernelShape,
    pub has_subgroups: bool,
    /// The largest buffer, and the largest matrix.
    pub buffer_bytes: usize,
    pub matrix_bytes: usize,
    pub pace: Mutex<Pace>,
    /// The device's, unless a test makes some up.
    pub rates: Arc<OnceLock<Rates>>,
    /// If each kernel is timed.
    pub profile: Option<Profile>,
    is_destroyed: AtomicBool,
    /// Makes writes and dispatches do nothing, as in a submit that a watchdog ends.
    #[cfg(test)]
    pub drops_work: AtomicBool,
}

impl Deref for Context {
    type Target = OpenDevice;

    fn deref(&self) -> &OpenDevice {
        &self.open
    }
}

impl Context {
    pub fn open(options: &GpuOptions) -> Result<Self> {
        let open = Process::lock().open(options)?;
        let (adapter, features) = (open.adapter.clone(), open.request.features);
        let is_software = adapter.kind == AdapterKind::Software;
        let suited = if is_software { KernelShape::Software } else { KernelShape::Hardware };
        let shape = options.shape.unwrap_or(suited);
        let is_profiled = options.times_kernels && features.contains(Features::TIMESTAMP_QUERY);
        Ok(Self {
            pace: Pace::new(adapter.kind, shape).into(),
            rates: open.rates.clone(),
            shape,
            has_subgroups: features.contains(Features::SUBGROUP),
            adapter,
            buffer_bytes: open.request.limits.max_storage_buffer_binding_size as usize,
            matrix_bytes: options.matrix_bytes(&open.handle).try_into().unwrap_or(usize::MAX),
            profile: is_profiled.then(Profile::default),
            is_destroyed: false.into(),
            #[cfg(test)]
            drops_work: false.into(),
            open,
        })
    }

    pub fn destroy(&self) {
        self.is_destroyed.store(true, Ordering::Relaxed);
        Process::lock().close(&self.open);
    }

    pub fn check_not_destroyed(&self) -> Result<()> {
        if self.is_destroyed.load(Ordering::Relaxed) { Err(destroyed()) } else { Ok(()) }
    }

    pub fn check_matrix_size(&self, bytes: usize) -> Result<()> {
        let too_large = || GpuError::TooLarge(format!("its matrix would take {bytes} bytes"));
        if bytes > self.matrix_bytes { Err(too_large()) } else { Ok(()) }
    }

    /// A storage buffer of zeros. `what` names it if it is too large.
    pub fn zeros(&self, what: &str, bytes: usize) -> Result<Buffer> {
        if bytes > self.buffer_bytes {
            let most = self.buffer_bytes;
            let reason = format!("{what} would take {bytes} bytes, and a buffer holds {most}");
            return Err(GpuError::TooLarge(reason));
        }
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_DST | BufferUsages::COPY_SRC;
        Ok(self.buffer(bytes.max(16), usage))
    }
}

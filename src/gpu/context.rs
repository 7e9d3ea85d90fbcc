//! An open device: its buffers and pipelines, with every fault turned into an error.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use wgpu::{Buffer, BufferUsages};

use super::adapter::{Adapter, AdapterKind, GpuOptions, KernelShape};
use super::kernel::Kernel;
use super::pace::Pace;
use super::pipeline::Pipeline;
use super::search::{restrictions, search_adapters};
use crate::backend::Rates;
use crate::error::{Error, GpuError};

type Result<T> = std::result::Result<T, GpuError>;

/// A submit takes tens of milliseconds, so a device that is silent for this long is gone.
pub(super) const PATIENCE: Duration = Duration::from_secs(120);

/// Between two looks for an answer that has not come.
const PAUSE: Duration = Duration::from_micros(50);

pub(super) struct Context {
    pub adapter: Adapter,
    pub shape: KernelShape,
    pub has_subgroups: bool,
    /// The largest buffer, and the largest matrix.
    pub buffer_bytes: usize,
    pub matrix_bytes: usize,
    pub pace: Mutex<Pace>,
    /// Once they have been measured.
    pub rates: OnceLock<Rates>,

    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pipelines: Mutex<HashMap<Kernel, Arc<Pipeline>>>,
    /// A fault after which the device cannot be used.
    fault: Arc<OnceLock<GpuError>>,
    /// Makes writes and dispatches do nothing, as in a submit that a watchdog ends.
    #[cfg(test)]
    pub drops_work: std::sync::atomic::AtomicBool,
}

/// The data behind a lock stays valid if a holder panics, since each change to it is one assignment.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Context {
    pub async fn open(options: &GpuOptions) -> Result<Self> {
        let (mut search, mut first_error) = (search_adapters(), None);
        while let Some((handle, adapter)) = search.next().await {
            if options.adapter.as_ref().is_some_and(|wanted| *wanted != adapter) {
                continue;
            }
            let name = adapter.name.clone();
            match Self::on(&handle, adapter, options).await {
                Ok(context) => return Ok(context),
                Err(error) => {
                    log::warn!("{name} could not be opened: {error}");
                    first_error.get_or_insert(error);
                }
            }
        }
        Err(first_error.unwrap_or_else(|| GpuError::NoAdapter(restrictions())))
    }

    async fn on(handle: &wgpu::Adapter, adapter: Adapter, options: &GpuOptions) -> Result<Self> {
        let limits = options.limits(handle.limits());
        let features = options.features(handle.features());
        let request = wgpu::DeviceDescriptor {
            required_limits: limits.clone(),
            required_features: features,
            ..Default::default()
        };
        let opened = handle.request_device(&request).await;
        let (device, queue) = opened.map_err(|error| GpuError::Driver(error.to_string()))?;

        let fault = Arc::new(OnceLock::new());
        let (lost, uncaptured) = (fault.clone(), fault.clone());
        device.set_device_lost_callback(move |reason, message| {
            lost.get_or_init(|| {
                GpuError::DeviceLost(format!("{reason:?} {message}").trim().into())
            });
        });
        device.on_uncaptured_error(Arc::new(move |error| {
            uncaptured.get_or_init(|| classify(error));
        }));
        let is_software = adapter.kind == AdapterKind::Software;
        let suited = if is_software { KernelShape::Software } else { KernelShape::Hardware };
        let shape = options.shape.unwrap_or(suited);
        Ok(Self {
            pace: Pace::new(adapter.kind, shape).into(),
            rates: OnceLock::new(),
            shape,
            has_subgroups: features.contains(wgpu::Features::SUBGROUP),
            adapter,
            buffer_bytes: limits.max_storage_buffer_binding_size as usize,
            matrix_bytes: options.matrix_bytes(handle).try_into().unwrap_or(usize::MAX),

            device,
            queue,
            pipelines: Mutex::default(),
            fault,
            #[cfg(test)]
            drops_work: false.into(),
        })
    }

    pub fn destroy(&self) {
        self.fault.get_or_init(|| GpuError::DeviceLost("it was destroyed".into()));
        self.device.destroy();
    }

    fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| Err(fault.clone()))
    }

    /// Runs work that uses the device. What wgpu reports meanwhile, or panics with, becomes the error.
    pub fn catch_faults<T>(
        &self,
        work: impl FnOnce() -> crate::error::Result<T>,
    ) -> crate::error::Result<T> {
        self.check()?;
        let filters = [
            wgpu::ErrorFilter::Validation,
            wgpu::ErrorFilter::Internal,
            wgpu::ErrorFilter::OutOfMemory,
        ];
        let scopes = filters.map(|filter| self.device.push_error_scope(filter));
        let outcome = catch_unwind(AssertUnwindSafe(work));
        let reported: Vec<wgpu::Error> =
            scopes.into_iter().rev().filter_map(|scope| pollster::block_on(scope.pop())).collect();
        self.check()?;
        if let Some(error) = reported.into_iter().next() {
            return Err(classify(error).into());
        }
        outcome.unwrap_or_else(|panic| {
            let owned = panic.downcast_ref::<String>().map(String::as_str);
            let message = owned.or(panic.downcast_ref::<&str>().copied());
            Err(Error::Gpu(GpuError::Driver(message.unwrap_or("it panicked").into())))
        })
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

    pub fn buffer(&self, bytes: usize, usage: BufferUsages) -> Buffer {
        self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: bytes as u64,
            usage,
            mapped_at_creation: false,
        })
    }

    /// Compiles a kernel when it is first used.
    pub fn pipeline(&self, kernel: Kernel) -> Arc<Pipeline> {
        if let Some(known) = lock(&self.pipelines).get(&kernel) {
            return known.clone();
        }
        debug_assert!(Kernel::variants(self.shape).contains(&kernel), "{kernel:?} is unlisted");
        log::debug!("compiling {kernel:?}");
        let pipeline =
            Arc::new(Pipeline::new(&self.device, &format!("{kernel:?}"), kernel.source()));
        lock(&self.pipelines).insert(kernel, pipeline.clone());
        pipeline
    }

    /// Submits commands, with any writes before them.
    pub fn submit(&self, commands: wgpu::CommandBuffer) -> Result<wgpu::SubmissionIndex> {
        self.check()?;
        let submitted = self.queue.submit([commands]);
        self.check()?;
        submitted.ok_or_else(|| GpuError::Driver("it refused a submit".into()))
    }

    /// Waits until a submit has run.
    pub fn wait(&self, submitted: wgpu::SubmissionIndex) -> Result<()> {
        let submission_index = Some(submitted);
        let wait = wgpu::PollType::Wait { submission_index, timeout: Some(PATIENCE) };
        wait_for(PATIENCE, || match self.device.poll(wait.clone()) {
            // GL cuts every wait to about two seconds.
            Err(wgpu::PollError::Timeout) => self.check().map(|()| None),
            outcome => outcome.map(Some).map_err(lost),
        })?;
        self.check()
    }
}

/// Asks until there is an answer, or the device has been silent for too long.
pub(super) fn wait_for<T>(
    patience: Duration,
    mut ask: impl FnMut() -> Result<Option<T>>,
) -> Result<T> {
    let started = Instant::now();
    loop {
        if let Some(answer) = ask()? {
            return Ok(answer);
        }
        if started.elapsed() >= patience {
            return Err(lost(format!("it did not answer in {} s", patience.as_secs())));
        }
        std::thread::sleep(PAUSE);
    }
}

pub(super) fn lost(error: impl std::fmt::Display) -> GpuError {
    GpuError::DeviceLost(error.to_string())
}

fn classify(error: wgpu::Error) -> GpuError {
    match error {
        wgpu::Error::OutOfMemory { .. } => GpuError::TooLarge("its memory is full".into()),
        other => {
            GpuError::Driver(other.to_string().split_whitespace().collect::<Vec<_>>().join(" "))
        }
    }
}

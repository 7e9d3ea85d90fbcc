//! An open device, which every handle on it shares: its buffers and submits, with every fault turned into
//! an error.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use wgpu::{Buffer, BufferUsages};

use super::adapter::{Adapter, GpuOptions};
use super::pipeline::Pipelines;
use crate::error::{Error, GpuError};
use crate::quadratic::Rates;

type Result<T> = std::result::Result<T, GpuError>;

/// A submit takes tens of milliseconds, so a device that is silent for this long is gone.
pub(super) const PATIENCE: Duration = Duration::from_secs(120);

/// Between two looks for an answer that has not come.
const PAUSE: Duration = Duration::from_micros(50);

/// What is fixed when a device is opened. Handles that ask an adapter for the same share one device.
#[derive(PartialEq)]
pub(super) struct DeviceRequest {
    pub limits: wgpu::Limits,
    pub features: wgpu::Features,
}

impl DeviceRequest {
    pub fn new(handle: &wgpu::Adapter, options: &GpuOptions) -> Self {
        Self {
            limits: options.limits(handle.limits()),
            features: options.features(handle.features()),
        }
    }
}

pub(super) struct OpenDevice {
    pub handle: wgpu::Adapter,
    pub adapter: Adapter,
    pub request: DeviceRequest,
    /// Once they have been measured.
    pub rates: Arc<OnceLock<Rates>>,
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pub pipelines: Pipelines,
    /// A fault after which the device cannot be used.
    fault: Arc<OnceLock<GpuError>>,
}

/// The data behind a lock stays valid if a holder panics, since each change to it is one assignment.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl OpenDevice {
    pub fn new(handle: wgpu::Adapter, adapter: Adapter, request: DeviceRequest) -> Result<Self> {
        let descriptor = wgpu::DeviceDescriptor {
            required_limits: request.limits.clone(),
            required_features: request.features,
            ..Default::default()
        };
        let opened = pollster::block_on(handle.request_device(&descriptor));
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
        let pipelines = Pipelines::new(&device, &adapter);
        Ok(Self {
            handle,
            adapter,
            request,
            rates: Arc::default(),
            device,
            queue,
            pipelines,
            fault,
        })
    }

    pub fn destroy(&self) {
        self.fault.get_or_init(destroyed);
        self.device.destroy();
    }

    pub fn check(&self) -> Result<()> {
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

    pub fn buffer(&self, bytes: usize, usage: BufferUsages) -> Buffer {
        self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: bytes as u64,
            usage,
            mapped_at_creation: usage.contains(BufferUsages::MAP_WRITE),
        })
    }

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

pub(super) fn destroyed() -> GpuError {
    lost("it was destroyed")
}

fn classify(error: wgpu::Error) -> GpuError {
    match error {
        wgpu::Error::OutOfMemory { .. } => GpuError::TooLarge("its memory is full".into()),
        other => {
            GpuError::Driver(other.to_string().split_whitespace().collect::<Vec<_>>().join(" "))
        }
    }
}

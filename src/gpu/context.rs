//! An open device: buffers, pipelines, submitting and reading back, with every fault turned into an error.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use bytemuck::Pod;
use wgpu::{Buffer, BufferUsages};

use super::adapter::{self, Adapter, AdapterKind, GpuOptions, KernelShape};
use super::kernel::{Kernel, Pipeline};
use super::operator::Operator;
use crate::error::GpuError;

pub(super) type Result<T> = std::result::Result<T, GpuError>;

/// A submit takes tens of milliseconds, so a device that is silent for this long is gone.
const PATIENCE: Duration = Duration::from_secs(120);

/// The workgroups that every device allows along one axis.
pub(super) const MOST_WORKGROUPS: usize = 65_535;

pub(super) struct Context {
    pub adapter: Adapter,
    pub shape: KernelShape,
    /// The largest buffer, the most storage buffers in a dispatch, and the largest matrix.
    pub buffer_bytes: usize,
    pub storage_buffers: usize,
    pub matrix_bytes: u64,
    /// The last matrix, by the hash of its contents.
    pub kept: Mutex<Option<(u128, Arc<Operator>)>>,
    device: wgpu::Device,
    queue: wgpu::Queue,
    pipelines: Mutex<HashMap<Kernel, Arc<Pipeline>>>,
    /// A fault after which the device cannot be used.
    fault: Arc<OnceLock<GpuError>>,
    /// Makes submits do nothing, as one does that a watchdog ends.
    #[cfg(test)]
    pub drops_work: std::sync::atomic::AtomicBool,
}

/// A kernel with its buffers and its workgroups.
pub(super) struct Dispatch {
    pipeline: Arc<Pipeline>,
    buffers: wgpu::BindGroup,
    workgroups: [u32; 3],
}

/// The data behind a lock stays valid if a holder panics, since each change to it is one assignment.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Context {
    pub async fn open(options: &GpuOptions) -> Result<Self> {
        let found = adapter::list().await.into_iter().next();
        let (handle, adapter) =
            found.ok_or_else(|| GpuError::NoAdapter(adapter::restrictions()))?;
        let limits = options.limits(handle.limits());
        let request =
            wgpu::DeviceDescriptor { required_limits: limits.clone(), ..Default::default() };
        let (device, queue) = handle
            .request_device(&request)
            .await
            .map_err(|error| GpuError::Driver(error.to_string()))?;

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
        Ok(Self {
            shape: options.shape.unwrap_or(if is_software {
                KernelShape::Software
            } else {
                KernelShape::Hardware
            }),
            adapter,
            buffer_bytes: limits.max_storage_buffer_binding_size as usize,
            storage_buffers: limits.max_storage_buffers_per_shader_stage as usize,
            matrix_bytes: options.memory_bytes.unwrap_or(u64::MAX),
            kept: Mutex::default(),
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
    pub fn guarded<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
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
            return Err(classify(error));
        }
        outcome.unwrap_or_else(|panic| {
            let message = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            Err(GpuError::Driver(message.unwrap_or("it panicked").into()))
        })
    }

    /// A storage buffer of zeros. `what` names it if it is too large.
    pub fn zeros(&self, what: &str, bytes: usize) -> Result<Buffer> {
        if bytes > self.buffer_bytes {
            return Err(GpuError::TooLarge(format!(
                "{what} would take {bytes} bytes, and a buffer holds {}",
                self.buffer_bytes
            )));
        }
        Ok(self.buffer(
            bytes.max(16),
            BufferUsages::STORAGE | BufferUsages::COPY_DST | BufferUsages::COPY_SRC,
        ))
    }

    pub fn upload<T: Pod>(&self, what: &str, values: &[T]) -> Result<Buffer> {
        let buffer = self.zeros(what, size_of_val(values))?;
        self.write(&buffer, 0, values);
        Ok(buffer)
    }

    pub fn uniform<T: Pod>(&self, value: T) -> Buffer {
        let buffer = self.buffer(
            size_of::<T>().next_multiple_of(16),
            BufferUsages::UNIFORM | BufferUsages::COPY_DST,
        );
        self.write(&buffer, 0, &[value]);
        buffer
    }

    pub fn write<T: Pod>(&self, buffer: &Buffer, first: usize, values: &[T]) {
        self.queue.write_buffer(
            buffer,
            (first * size_of::<T>()) as u64,
            bytemuck::cast_slice(values),
        );
    }

    fn buffer(&self, bytes: usize, usage: BufferUsages) -> Buffer {
        self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: bytes as u64,
            usage,
            mapped_at_creation: false,
        })
    }

    /// Binds buffers by their names in the shader.
    pub fn dispatch(
        &self,
        kernel: Kernel,
        buffers: &[(&str, &Buffer)],
        workgroups: [usize; 3],
    ) -> Result<Dispatch> {
        if workgroups.iter().any(|&count| count > MOST_WORKGROUPS) {
            return Err(GpuError::TooLarge(format!(
                "a kernel would need {workgroups:?} workgroups"
            )));
        }
        let known = lock(&self.pipelines).get(&kernel).cloned();
        let pipeline = known.unwrap_or_else(|| Arc::new(Pipeline::new(&self.device, kernel)));
        lock(&self.pipelines).insert(kernel, pipeline.clone());
        let buffers = pipeline.bind(&self.device, buffers);
        Ok(Dispatch { pipeline, buffers, workgroups: workgroups.map(|count| count as u32) })
    }

    /// Submits dispatches, with any writes before them, and waits until they have run.
    pub fn run<'a>(&self, dispatches: impl IntoIterator<Item = &'a Dispatch>) -> Result<()> {
        #[cfg(test)]
        if self.drops_work.load(std::sync::atomic::Ordering::Relaxed) {
            return Ok(());
        }
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        for Dispatch { pipeline, buffers, workgroups: [x, y, z] } in dispatches {
            pass.set_pipeline(&pipeline.compiled);
            pass.set_bind_group(0, buffers, &[]);
            pass.dispatch_workgroups(*x, *y, *z);
        }
        drop(pass);
        self.submit(encoder)
    }

    /// Reads whole buffers back, with one wait for all of them.
    pub fn read<const N: usize>(&self, sources: [&Buffer; N]) -> Result<[Vec<u32>; N]> {
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let copies = sources.map(|source| {
            let copy = self
                .buffer(source.size() as usize, BufferUsages::MAP_READ | BufferUsages::COPY_DST);
            encoder.copy_buffer_to_buffer(source, 0, &copy, 0, None);
            let (sender, receiver) = std::sync::mpsc::channel();
            encoder.map_buffer_on_submit(&copy, wgpu::MapMode::Read, .., move |outcome| {
                drop(sender.send(outcome))
            });
            (copy, receiver)
        });
        self.submit(encoder)?;
        let mut contents = [const { Vec::new() }; N];
        for (words, (copy, receiver)) in contents.iter_mut().zip(copies) {
            // Another thread's poll may be the one that runs the callback, so this can take a moment.
            receiver.recv_timeout(PATIENCE).map_err(lost)?.map_err(lost)?;
            *words = bytemuck::pod_collect_to_vec(&copy.get_mapped_range(..).map_err(lost)?);
        }
        Ok(contents)
    }

    fn submit(&self, encoder: wgpu::CommandEncoder) -> Result<()> {
        self.check()?;
        let submitted = self.queue.submit([encoder.finish()]);
        self.check()?;
        let submission_index =
            Some(submitted.ok_or_else(|| GpuError::Driver("it refused a submit".into()))?);
        self.device
            .poll(wgpu::PollType::Wait { submission_index, timeout: Some(PATIENCE) })
            .map_err(lost)?;
        self.check()
    }
}

/// Workgroups along two axes, for a kernel that numbers them row by row.
pub(super) fn folded(workgroups: usize) -> [usize; 2] {
    let rows = workgroups.div_ceil(MOST_WORKGROUPS).max(1);
    [workgroups.div_ceil(rows), rows]
}

fn lost(error: impl std::fmt::Display) -> GpuError {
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

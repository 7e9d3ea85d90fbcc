//! An open device: buffers, pipelines, submitting and reading back, with every fault turned into an error.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use bytemuck::Pod;
use futures::channel::oneshot;
use wgpu::{Buffer, BufferUsages};

use super::adapter::{Adapter, AdapterKind, GpuOptions, KernelShape};
use super::kernel::{Kernel, Pipeline};
use super::search::{restrictions, search_adapters};
use crate::error::GpuError;

pub(super) type Result<T> = std::result::Result<T, GpuError>;

/// A submit takes tens of milliseconds, so a device that is silent for this long is gone.
const PATIENCE: Duration = Duration::from_secs(120);

/// Between two looks for an answer that has not come.
const PAUSE: Duration = Duration::from_micros(50);

/// The workgroups that every device allows along one axis.
pub(super) const MOST_WORKGROUPS: usize = 65_535;

pub(super) struct Context {
    pub adapter: Adapter,
    pub shape: KernelShape,
    /// The largest buffer, and the largest matrix.
    pub buffer_bytes: usize,
    matrix_bytes: u64,

    device: wgpu::Device,
    queue: wgpu::Queue,
    pipelines: Mutex<HashMap<Kernel, Arc<Pipeline>>>,
    /// A fault after which the device cannot be used.
    fault: Arc<OnceLock<GpuError>>,
    /// Makes writes and dispatches do nothing, as in a submit that a watchdog ends.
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
        let (mut search, mut first_error) = (search_adapters(), None);
        while let Some((handle, adapter)) = search.next().await {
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
        let request =
            wgpu::DeviceDescriptor { required_limits: limits.clone(), ..Default::default() };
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
        Ok(Self {
            shape: options.shape.unwrap_or(if is_software {
                KernelShape::Software
            } else {
                KernelShape::Hardware
            }),
            adapter,
            buffer_bytes: limits.max_storage_buffer_binding_size as usize,
            matrix_bytes: options.matrix_bytes(handle),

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
    pub fn catch_faults<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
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
            let owned = panic.downcast_ref::<String>().map(String::as_str);
            let message = owned.or(panic.downcast_ref::<&str>().copied());
            Err(GpuError::Driver(message.unwrap_or("it panicked").into()))
        })
    }

    pub fn check_matrix_size(&self, bytes: usize) -> Result<()> {
        let too_large = || GpuError::TooLarge(format!("its matrix would take {bytes} bytes"));
        if bytes as u64 > self.matrix_bytes { Err(too_large()) } else { Ok(()) }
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

    pub fn upload<T: Pod>(&self, what: &str, values: &[T]) -> Result<Buffer> {
        let buffer = self.zeros(what, size_of_val(values))?;
        self.write(&buffer, 0, values);
        Ok(buffer)
    }

    pub fn uniform<T: Pod>(&self, value: T) -> Buffer {
        let usage = BufferUsages::UNIFORM | BufferUsages::COPY_DST;
        let buffer = self.buffer(size_of::<T>().next_multiple_of(16), usage);
        self.write(&buffer, 0, &[value]);
        buffer
    }

    pub fn write<T: Pod>(&self, buffer: &Buffer, first: usize, values: &[T]) {
        #[cfg(test)]
        if self.drops_work.load(std::sync::atomic::Ordering::Relaxed) {
            return;
        }
        let offset = (first * size_of::<T>()) as u64;
        self.queue.write_buffer(buffer, offset, bytemuck::cast_slice(values));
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
        let pipeline = known.unwrap_or_else(|| {
            debug_assert!(Kernel::variants(self.shape).contains(&kernel), "{kernel:?} is unlisted");
            log::debug!("compiling {kernel:?}");
            Arc::new(Pipeline::new(&self.device, &format!("{kernel:?}"), kernel.source()))
        });
        lock(&self.pipelines).insert(kernel, pipeline.clone());
        Ok(self.bind(pipeline, buffers, workgroups))
    }

    /// As [`Self::dispatch`], for a shader that a test has altered.
    #[cfg(test)]
    pub fn dispatch_source(
        &self,
        source: String,
        buffers: &[(&str, &Buffer)],
        workgroups: usize,
    ) -> Dispatch {
        let pipeline = Pipeline::new(&self.device, "a test", source);
        self.bind(Arc::new(pipeline), buffers, [workgroups, 1, 1])
    }

    fn bind(
        &self,
        pipeline: Arc<Pipeline>,
        buffers: &[(&str, &Buffer)],
        workgroups: [usize; 3],
    ) -> Dispatch {
        let buffers = pipeline.bind(&self.device, buffers);
        Dispatch { pipeline, buffers, workgroups: workgroups.map(|count| count as u32) }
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

    /// Sends the writes so far, and waits until they have arrived. Metal reports a submit that was
    /// killed as finished, so one more write follows them and is read back.
    pub fn flush(&self) -> Result<()> {
        const RECEIPT: u32 = 1;
        let [words] = self.read([&self.upload("a receipt", &[RECEIPT])?])?;
        if words[0] == RECEIPT { Ok(()) } else { Err(lost("it dropped an upload")) }
    }

    /// Reads whole buffers back, with one wait for all of them.
    pub fn read<const N: usize>(&self, sources: [&Buffer; N]) -> Result<[Vec<u32>; N]> {
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let copies = sources.map(|source| {
            let copy = self
                .buffer(source.size() as usize, BufferUsages::MAP_READ | BufferUsages::COPY_DST);
            encoder.copy_buffer_to_buffer(source, 0, &copy, 0, None);
            let (sender, receiver) = oneshot::channel();
            encoder.map_buffer_on_submit(&copy, wgpu::MapMode::Read, .., move |outcome| {
                drop(sender.send(outcome))
            });
            (copy, receiver)
        });
        self.submit(encoder)?;
        let mut contents = [const { Vec::new() }; N];
        for (words, (copy, mut receiver)) in contents.iter_mut().zip(copies) {
            // Another thread's poll may be the one that runs the callback, so this can take a moment.
            wait_for(PATIENCE, || receiver.try_recv().map_err(lost))?.map_err(lost)?;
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

//! One call's use of a device: writing, dispatching and reading back, all counted and timed.

use std::cell::{Cell, RefCell, RefMut};
use std::ops::Deref;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytemuck::Pod;
use futures::channel::oneshot;
use wgpu::{Buffer, BufferUsages, CommandEncoder};

use super::context::{Context, PATIENCE, lock, lost, wait_for};
use super::kernel::Kernel;
use super::layout::Grid;
use super::pipeline::Pipeline;
use super::work::Work;
use crate::backend::{Diagnostics, Rates, Usage};
use crate::error::{CancelCheck, Result};

/// The workgroups that every device allows along one axis.
const MOST_WORKGROUPS: usize = 65_535;

/// Between two chances to cancel.
const CANCEL_INTERVAL: Duration = Duration::from_millis(200);

pub(super) struct Queue<'a> {
    context: &'a Context,
    usage: RefCell<Usage>,
    check_cancelled: CancelCheck<'a>,
    last_checked: Cell<Instant>,
    /// They run before the next dispatches, in the same submit.
    deferred: RefCell<Vec<Dispatch>>,
}

/// A kernel with its buffers, in as many runs of workgroups as keep each clear of a watchdog.
pub(super) struct Dispatch {
    pipeline: Arc<Pipeline>,
    runs: Vec<(wgpu::BindGroup, u32)>,
    /// The most that it does.
    work: Work,
    /// All its invocations, unless it stops by itself. Then the caller counts the work afterwards.
    invocations: Option<usize>,
}

impl Dispatch {
    /// On the reference card.
    pub fn seconds(&self) -> f64 {
        self.work.seconds() + self.runs.len() as f64 * Rates::REFERENCE.dispatch
    }

    pub fn stopping_by_itself(self) -> Self {
        Self { invocations: None, ..self }
    }
}

impl Deref for Queue<'_> {
    type Target = Context;

    fn deref(&self) -> &Context {
        self.context
    }
}

impl<'a> Queue<'a> {
    pub fn new(context: &'a Context, check_cancelled: CancelCheck<'a>) -> Self {
        let last_checked = Instant::now().into();
        Self {
            context,
            usage: RefCell::default(),
            check_cancelled,
            last_checked,
            deferred: RefCell::default(),
        }
    }

    pub fn usage(&self) -> Usage {
        *self.usage.borrow()
    }

    pub fn counts(&self) -> RefMut<'_, Diagnostics> {
        RefMut::map(self.usage.borrow_mut(), |usage| &mut usage.counts)
    }

    /// Counts the work of a kernel, in whose time a full card could have done `possible`.
    pub fn count_work(&self, work: Work, possible: Work) {
        let mut counts = self.counts();
        counts.flops += work.flops as u64;
        counts.bytes_moved += work.bytes as u64;
        counts.idle_flops += possible.flops.saturating_sub(work.flops) as u64;
        counts.idle_bytes += possible.bytes.saturating_sub(work.bytes) as u64;
    }

    /// `what` names the buffer if it is too large.
    pub fn upload<T: Pod>(&self, what: &str, values: &[T]) -> Result<Buffer> {
        let buffer = self.zeros(what, size_of_val(values).max(size_of::<T>()))?;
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
        if !self.drops_work() {
            let offset = (first * size_of::<T>()) as u64;
            self.queue.write_buffer(buffer, offset, bytemuck::cast_slice(values));
            self.counts().bytes_transferred += size_of_val(values) as u64;
        }
    }

    fn drops_work(&self) -> bool {
        #[cfg(test)]
        return self.context.drops_work.load(std::sync::atomic::Ordering::Relaxed);
        #[cfg(not(test))]
        false
    }

    /// Binds buffers by their names in the shader.
    pub fn dispatch(
        &self,
        kernel: Kernel,
        buffers: &[(&str, &Buffer)],
        workgroups: [usize; 3],
        work: Work,
    ) -> Dispatch {
        let started = Instant::now();
        let pipeline = self.pipeline(kernel);
        self.usage.borrow_mut().times.opening += started.elapsed();
        let invocations = workgroups.iter().product::<usize>() * kernel.invocations();
        Dispatch {
            invocations: Some(invocations),
            ..self.bind(pipeline, buffers, workgroups, work)
        }
    }

    pub fn bind(
        &self,
        pipeline: Arc<Pipeline>,
        buffers: &[(&str, &Buffer)],
        [width, height, depth]: [usize; 3],
        work: Work,
    ) -> Dispatch {
        let workgroups = width * height * depth;
        let submits = (work.seconds() / lock(&self.pace).budget) as usize + 1;
        let length = workgroups.div_ceil(submits).clamp(1, MOST_WORKGROUPS);
        let run = |first: usize| {
            let grid = Grid { first: first as u32, width: width as u32, height: height as u32 };
            let grid = self.uniform(grid);
            let buffers = pipeline.bind(&self.device, &[buffers, &[("grid", &grid)]].concat());
            (buffers, length.min(workgroups - first) as u32)
        };
        let runs = (0..workgroups).step_by(length).map(run).collect();
        Dispatch { pipeline, runs, work, invocations: None }
    }

    /// For dispatches whose results only the device needs, which saves waiting for them.
    pub fn defer(&self, dispatches: Vec<Dispatch>) {
        self.deferred.borrow_mut().extend(dispatches);
    }

    /// Submits dispatches, with any writes before them, and waits until they have run.
    pub fn run<'d>(&self, dispatches: impl IntoIterator<Item = &'d Dispatch>) -> Result<()> {
        self.run_and_read(dispatches, []).map(|[]| ())
    }

    /// The same, and then reads whole buffers back.
    pub fn run_and_read<'d, const N: usize>(
        &self,
        dispatches: impl IntoIterator<Item = &'d Dispatch>,
        sources: [&Buffer; N],
    ) -> Result<[Vec<u32>; N]> {
        let deferred = self.deferred.take();
        let mut all: Vec<&Dispatch> = dispatches.into_iter().collect();
        all.splice(..0, &deferred);
        let (mut encoder, seconds) = self.encode(all)?;
        let copies = sources.map(|source| {
            let usage = BufferUsages::MAP_READ | BufferUsages::COPY_DST;
            let copy = self.buffer(source.size() as usize, usage);
            encoder.copy_buffer_to_buffer(source, 0, &copy, 0, None);
            let (sender, receiver) = oneshot::channel();
            encoder.map_buffer_on_submit(&copy, wgpu::MapMode::Read, .., move |outcome| {
                drop(sender.send(outcome))
            });
            self.counts().bytes_transferred += source.size();
            (copy, receiver)
        });

        self.submit_and_wait(encoder, seconds)?;
        let mut contents = [const { Vec::new() }; N];
        for (words, (copy, mut receiver)) in contents.iter_mut().zip(copies) {
            // Another thread's poll may be the one that runs the callback, so this can take a moment.
            wait_for(PATIENCE, || receiver.try_recv().map_err(lost))?.map_err(lost)?;
            *words = bytemuck::pod_collect_to_vec(&copy.get_mapped_range(..).map_err(lost)?);
        }
        Ok(contents)
    }

    /// Sends the writes so far, and waits until they have arrived. Metal reports a submit that was
    /// killed as finished, so one more write follows them and is read back.
    pub fn flush(&self) -> Result<()> {
        const RECEIPT: u32 = 1;
        let [words] = self.run_and_read([], [&self.upload("a receipt", &[RECEIPT])?])?;
        if words[0] == RECEIPT { Ok(()) } else { Err(lost("it dropped an upload").into()) }
    }

    /// Submits the dispatches, but for the last that fit in one submit. It returns those, and their
    /// seconds on the reference card.
    fn encode<'d>(
        &self,
        dispatches: impl IntoIterator<Item = &'d Dispatch>,
    ) -> Result<(CommandEncoder, f64)> {
        let (mut pending, mut seconds) = (Vec::new(), 0.0);
        for dispatch in dispatches.into_iter().filter(|_| !self.drops_work()) {
            if let Some(invocations) = dispatch.invocations {
                self.count_work(dispatch.work, dispatch.work.on_a_full_card(invocations));
            }
            let each = dispatch.seconds() / dispatch.runs.len() as f64;
            for run in &dispatch.runs {
                if !pending.is_empty() && seconds + each > lock(&self.pace).budget {
                    self.submit_and_wait(self.pass(&pending), seconds)?;
                    (pending, seconds) = (Vec::new(), 0.0);
                }
                pending.push((&*dispatch.pipeline, run));
                seconds += each;
            }
        }
        Ok((self.pass(&pending), seconds))
    }

    fn pass(&self, runs: &[(&Pipeline, &(wgpu::BindGroup, u32))]) -> CommandEncoder {
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        for (pipeline, (buffers, workgroups)) in runs {
            pass.set_pipeline(&pipeline.compiled);
            pass.set_bind_group(0, buffers, &[]);
            pass.dispatch_workgroups(*workgroups, 1, 1);
        }
        drop(pass);
        self.counts().dispatches += runs.len() as u64;
        encoder
    }

    fn submit_and_wait(&self, encoder: CommandEncoder, seconds: f64) -> Result<()> {
        let commands = encoder.finish();
        let started = Instant::now();
        let submitted = self.submit(commands)?;
        let handed_over = Instant::now();
        self.wait(submitted)?;
        self.usage.borrow_mut().times.waiting += handed_over.elapsed();
        if seconds > 0.0 {
            lock(&self.pace).record(seconds, started.elapsed());
        }

        self.counts().submits += 1;
        self.counts().read_backs += 1;
        if self.last_checked.get().elapsed() >= CANCEL_INTERVAL {
            self.last_checked.set(Instant::now());
            (self.check_cancelled)()?;
        }
        Ok(())
    }
}

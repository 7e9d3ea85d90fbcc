//! One call's use of a device: writing, dispatching and reading back, all counted and timed.

use std::cell::{Cell, RefCell, RefMut};
use std::ops::{Deref, Range};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytemuck::Pod;
use futures::channel::oneshot;
use wgpu::{BindGroup, Buffer, BufferUsages, CommandEncoder};

use super::context::Context;
use super::device::{PATIENCE, lock, lost, wait_for};
use super::kernel::Kernel;
use super::layout::Grid;
use super::pipeline::Pipeline;
use super::profile::{MOST_TIMED, Timestamps};
use super::staging::{STAGED_BYTES, Staging};
use super::work::Work;
use crate::error::{CancelCheck, Result};
use crate::quadratic::{Diagnostics, Rates, Usage};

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
    staging: RefCell<Staging>,
}

/// A kernel with its buffers, in as many runs of workgroups as keep each clear of a watchdog.
pub(super) struct Dispatch {
    pipeline: Arc<Pipeline>,
    runs: Vec<Run>,
    /// The most that it does.
    work: Work,
    /// All its invocations, unless it stops by itself. Then the caller counts the work afterwards.
    invocations: Option<usize>,
}

/// Some consecutive workgroups of a dispatch.
struct Run {
    buffers: BindGroup,
    workgroups: u32,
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
            staging: RefCell::default(),
        }
    }

    pub fn usage(&self) -> Usage {
        *self.usage.borrow()
    }

    pub fn counts(&self) -> RefMut<'_, Diagnostics> {
        RefMut::map(self.usage.borrow_mut(), |usage| &mut usage.counts)
    }

    /// Counts the work of `each` workgroup of a kernel that stops by itself. It lasts as long as the slowest.
    pub fn count_workgroups(&self, dispatch: &Dispatch, each: &[Work], invocations: usize) {
        let slowest = each.iter().copied().max_by_key(|work| work.flops).unwrap_or_default();
        self.count_work(dispatch, each.iter().copied().sum(), slowest.on_a_full_card(invocations));
    }

    /// Counts the work of a kernel, in whose time a full card could have done `possible`.
    fn count_work(&self, dispatch: &Dispatch, work: Work, possible: Work) {
        if let Some(profile) = &self.profile {
            profile.add_work(&dispatch.pipeline.name, work);
        }
        let mut counts = self.counts();
        counts.flops += work.flops as u64;
        counts.bytes_moved += work.bytes as u64;
        counts.idle_flops += possible.flops.saturating_sub(work.flops) as u64;
        counts.idle_bytes += possible.bytes.saturating_sub(work.bytes) as u64;
    }

    /// `what` names the buffer if it is too large.
    pub fn upload<T: Pod>(&self, what: &str, values: &[T]) -> Result<Buffer> {
        let buffer = self.zeros(what, size_of_val(values).max(size_of::<T>()))?;
        self.write(&buffer, 0, values)?;
        Ok(buffer)
    }

    pub fn uniform<T: Pod>(&self, value: T) -> Buffer {
        let usage = BufferUsages::UNIFORM | BufferUsages::COPY_DST;
        let buffer = self.buffer(size_of::<T>().next_multiple_of(16), usage);
        self.stage(&buffer, 0, bytemuck::bytes_of(&value));
        buffer
    }

    /// The values arrive before the next dispatch runs. A long write is sent in pieces.
    pub fn write<T: Pod>(&self, buffer: &Buffer, first: usize, values: &[T]) -> Result<()> {
        let pieces = bytemuck::cast_slice(values).chunks(STAGED_BYTES);
        for (piece, offset) in pieces.zip((first * size_of::<T>()..).step_by(STAGED_BYTES)) {
            if self.staging.borrow().len() + piece.len() > STAGED_BYTES {
                self.flush()?;
            }
            self.stage(buffer, offset, piece);
        }
        Ok(())
    }

    fn stage(&self, buffer: &Buffer, offset: usize, bytes: &[u8]) {
        if !self.drops_work() {
            self.staging.borrow_mut().push(buffer, offset, bytes);
            self.counts().bytes_transferred += bytes.len() as u64;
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
        debug_assert!(Kernel::variants(self.shape).contains(&kernel), "{kernel:?} is unlisted");
        let started = Instant::now();
        let pipeline = self.pipelines.get(kernel);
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
            Run { buffers, workgroups: length.min(workgroups - first) as u32 }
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
        let (mut pending, mut seconds) = (Vec::new(), 0.0);
        for dispatch in all.into_iter().filter(|_| !self.drops_work()) {
            if let Some(invocations) = dispatch.invocations {
                self.count_work(dispatch, dispatch.work, dispatch.work.on_a_full_card(invocations));
            }
            let each = dispatch.seconds() / dispatch.runs.len() as f64;
            for run in &dispatch.runs {
                let is_full = seconds + each > lock(&self.pace).budget
                    || (self.profile.is_some() && pending.len() == MOST_TIMED);
                if is_full && !pending.is_empty() {
                    self.submit_and_read(&pending, seconds, [])?;
                    (pending, seconds) = (Vec::new(), 0.0);
                }
                pending.push((&*dispatch.pipeline, run));
                seconds += each;
            }
        }
        self.submit_and_read(&pending, seconds, sources)
    }

    /// Reads some ranges of a buffer's words, one after the other.
    pub fn read_parts(&self, source: &Buffer, parts: &[Range<usize>]) -> Result<Vec<u32>> {
        let mut encoder = self.staging.borrow_mut().encoder(self)?;
        let read = ReadBack::of_parts(self, &mut encoder, source, parts);
        self.counts().bytes_transferred += read.copy.size();
        self.submit_and_wait(encoder, 0.0)?;
        read.words()
    }

    /// Sends the writes so far, and waits until they have arrived. Metal reports a submit that was
    /// killed as finished, so one more write follows them and is read back.
    pub fn flush(&self) -> Result<()> {
        const RECEIPT: u32 = 1;
        let receipt = self.zeros("a receipt", size_of::<u32>())?;
        self.stage(&receipt, 0, bytemuck::bytes_of(&RECEIPT));
        let [words] = self.run_and_read([], [&receipt])?;
        if words[0] == RECEIPT { Ok(()) } else { Err(lost("it dropped an upload").into()) }
    }

    /// Sends the writes that no submit has carried yet, so that the next queue finds their values.
    pub fn finish(&self) -> Result<()> {
        if self.staging.borrow().len() > 0 {
            self.submit(self.staging.borrow_mut().encoder(self)?.finish())?;
            self.counts().submits += 1;
        }
        Ok(())
    }

    /// One submit: the writes so far, runs that take the reference card `seconds`, and the reads.
    fn submit_and_read<const N: usize>(
        &self,
        runs: &[(&Pipeline, &Run)],
        seconds: f64,
        sources: [&Buffer; N],
    ) -> Result<[Vec<u32>; N]> {
        self.check_not_destroyed()?;
        let mut encoder = self.staging.borrow_mut().encoder(self)?;
        let ticks = self.encode(&mut encoder, runs);
        let ticks = ticks.map(|ticks| ReadBack::new(self, &mut encoder, &ticks));
        let reads = sources.map(|source| ReadBack::new(self, &mut encoder, source));
        self.counts().bytes_transferred += sources.map(Buffer::size).iter().sum::<u64>();
        self.submit_and_wait(encoder, seconds)?;

        if let Some((profile, ticks)) = self.profile.as_ref().zip(ticks) {
            let kernels = runs.iter().map(|(pipeline, _)| &*pipeline.name);
            profile.add_times(kernels, &ticks.words()?, self.queue.get_timestamp_period());
        }
        let mut contents = [const { Vec::new() }; N];
        for (words, read) in contents.iter_mut().zip(reads) {
            *words = read.words()?;
        }
        Ok(contents)
    }

    /// If the kernels are timed, each run has a pass of its own, and this returns their timestamps.
    fn encode(&self, encoder: &mut CommandEncoder, runs: &[(&Pipeline, &Run)]) -> Option<Buffer> {
        let is_timed = self.profile.is_some() && !runs.is_empty();
        let timestamps = is_timed.then(|| Timestamps::new(self, runs.len()));
        for (number, runs) in runs.chunks(if is_timed { 1 } else { usize::MAX }).enumerate() {
            let timestamp_writes = timestamps.as_ref().map(|all| all.of_pass(number));
            let descriptor = wgpu::ComputePassDescriptor { label: None, timestamp_writes };
            let mut pass = encoder.begin_compute_pass(&descriptor);
            for (pipeline, Run { buffers, workgroups }) in runs {
                pass.set_pipeline(&pipeline.compiled);
                pass.set_bind_group(0, buffers, &[]);
                pass.dispatch_workgroups(*workgroups, 1, 1);
            }
        }
        self.counts().dispatches += runs.len() as u64;
        timestamps.map(|timestamps| timestamps.resolve(self, encoder))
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

/// A copy of a buffer that the host can read once its submit has run.
struct ReadBack {
    copy: Buffer,
    mapped: oneshot::Receiver<std::result::Result<(), wgpu::BufferAsyncError>>,
}

impl ReadBack {
    fn new(context: &Context, encoder: &mut CommandEncoder, source: &Buffer) -> Self {
        Self::of_parts(
            context,
            encoder,
            source,
            std::slice::from_ref(&(0..source.size() as usize / 4)),
        )
    }

    /// The `parts` are ranges of words.
    fn of_parts(
        context: &Context,
        encoder: &mut CommandEncoder,
        source: &Buffer,
        parts: &[Range<usize>],
    ) -> Self {
        let usage = BufferUsages::MAP_READ | BufferUsages::COPY_DST;
        let (copy, mut filled) =
            (context.buffer(parts.iter().map(|part| 4 * part.len()).sum(), usage), 0);
        for neighbours in parts.chunk_by(|a, b| a.end == b.start) {
            let [first, end] = [neighbours[0].start, neighbours[neighbours.len() - 1].end]
                .map(|word| 4 * word as u64);
            encoder.copy_buffer_to_buffer(source, first, &copy, filled, end - first);
            filled += end - first;
        }
        let (sender, mapped) = oneshot::channel();
        encoder.map_buffer_on_submit(&copy, wgpu::MapMode::Read, .., move |outcome| {
            drop(sender.send(outcome))
        });
        Self { copy, mapped }
    }

    fn words(mut self) -> Result<Vec<u32>> {
        // Another thread's poll may be the one that runs the callback, so this can take a moment.
        wait_for(PATIENCE, || self.mapped.try_recv().map_err(lost))?.map_err(lost)?;
        Ok(bytemuck::pod_collect_to_vec(&self.copy.get_mapped_range(..).map_err(lost)?))
    }
}

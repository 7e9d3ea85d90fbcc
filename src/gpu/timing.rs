//! Timing the kernels alone, for benchmarks and bug reports.

use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant};

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::conversion::{Tile, TileSource};
use super::handle::Gpu;
use super::kernel::{Kernel, STREAM_SPAN, WORKGROUP};
use super::queue::{Dispatch, Queue};
use super::slots::Slots;
use super::tiles::Tiles;
use super::work::Work;
use crate::error::{Result, ensure};
use crate::matrix::{Matrix, Stack};
use crate::simd::dot;

/// Each kernel is run in submits of about this length, and the fastest of `TRIALS` counts.
const SUBMIT: Duration = Duration::from_millis(15);
const TRIALS: usize = 7;

/// The time of one pass over a resident matrix.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
#[non_exhaustive]
pub struct KernelTimes {
    /// The size of the matrix on the device.
    pub bytes: u64,
    /// A shader that only reads it.
    pub stream: Duration,
    /// `A·u`, for all the vectors.
    pub forward: Duration,
    /// `Aᵀ·r`, for all the vectors.
    pub adjoint: Duration,
}

impl KernelTimes {
    /// The same passes over an f64 matrix on the CPU, with all its threads.
    pub fn on_cpu(rows: usize, columns: usize, vectors: usize) -> Result<Self> {
        check_size(rows, columns, vectors)?;
        let values = ndarray::Array2::from_elem((columns, rows), 0.5);
        let matrix = Matrix::from(values.t());
        let (stored, centre) = (matrix.store(None)?, vec![0.25; columns]);
        let coefficients = Stack::new((0..vectors).map(|_| (0..columns).map(|k| (k, 1.0))));
        let residuals = Mat::ones(rows, vectors);
        let lines = values.as_slice().unwrap_or_default();
        Ok(Self {
            bytes: stored.bytes() as u64,
            stream: quickest(TRIALS, || {
                Ok(lines.par_chunks(1 << 16).map(|part| dot(part, part)).sum::<f64>())
            })?,
            forward: quickest(TRIALS, || Ok(stored.product(&centre, &coefficients)))?,
            adjoint: quickest(TRIALS, || Ok(stored.adjoint(&centre, residuals.as_ref())))?,
        })
    }
}

fn check_size(rows: usize, columns: usize, vectors: usize) -> Result<()> {
    const MOST_VALUES: usize = 1 << 30;
    let fits = |a: usize, b: usize| (1..=MOST_VALUES).contains(&a.saturating_mul(b));
    ensure!(
        fits(rows, columns) && fits(rows.max(columns), vectors) && vectors <= 64,
        "cannot time {rows} × {columns} with {vectors} vectors"
    );
    Ok(())
}

impl Gpu {
    /// Times the products of a made-up dense matrix with up to 64 vectors at once.
    #[doc(hidden)]
    pub fn time_kernels(&self, rows: usize, columns: usize, vectors: usize) -> Result<KernelTimes> {
        check_size(rows, columns, vectors)?;
        let (queue, slots) = (&self.queue(), Slots::of(vectors, self.context.shape));
        self.guarded(|| {
            let read = |rows: Range<usize>,
                        columns: Range<usize>,
                        take: &mut dyn FnMut(usize, MatRef<f64>)| {
                take(rows.start, Mat::full(rows.len(), columns.len(), 0.5).as_ref())
            };
            let scale = &vec![1.0; columns];
            let tiles = Tiles::upload(
                queue,
                &TileSource { rows, columns, read: &read, scale },
                &mut |_| (),
            )?;
            let ones = vec![1.0_f32; rows.max(columns).next_multiple_of(4) * slots.len()];
            let input = queue.upload("the vectors", &ones)?;
            let product = |adjoint: bool| tiles.product(queue, adjoint, &slots, &input);
            Ok(KernelTimes {
                bytes: tiles.panels.iter().map(wgpu::Buffer::size).sum(),
                stream: fastest(queue, &streams(queue, &tiles)?, TRIALS)?,
                forward: fastest(queue, &product(false)?.dispatches, TRIALS)?,
                adjoint: fastest(queue, &product(true)?.dispatches, TRIALS)?,
            })
        })
    }
}

/// Dispatches that only read a matrix.
pub(super) fn streams(queue: &Queue, tiles: &Tiles) -> Result<Vec<Dispatch>> {
    let stream = |panel: &wgpu::Buffer| {
        let workgroups = (panel.size() as usize / size_of::<Tile>()).div_ceil(STREAM_SPAN);
        let results = queue.zeros("the sums", 16 * WORKGROUP * workgroups)?;
        let buffers = [("panel", panel), ("results", &results)];
        let work = Work { flops: 1, bytes: 4 } * (panel.size() as usize / 4);
        Ok(queue.dispatch(Kernel::Stream, &buffers, [workgroups, 1, 1], work))
    };
    tiles.panels.iter().map(stream).collect()
}

/// The time of some dispatches, in the fastest of several submits.
pub(super) fn fastest(queue: &Queue, dispatches: &[Dispatch], trials: usize) -> Result<Duration> {
    let (mut best, mut repeats) = (Duration::MAX, 1);
    for _ in 0..trials {
        let started = Instant::now();
        queue.run((0..repeats).flat_map(|_| dispatches))?;
        best = best.min(started.elapsed() / repeats);
        repeats = (SUBMIT.div_duration_f64(best) as u32).clamp(1, 1000);
    }
    Ok(best)
}

/// The time of the quickest of several runs on the host.
pub(super) fn quickest<T>(trials: usize, work: impl Fn() -> Result<T>) -> Result<Duration> {
    let mut least = Duration::MAX;
    for _ in 0..trials {
        let started = Instant::now();
        black_box(work()?);
        least = least.min(started.elapsed());
    }
    Ok(least)
}

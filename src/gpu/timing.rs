//! Timing the kernels alone, for benchmarks and bug reports.

use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant};

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::context::{Context, Dispatch, Result};
use super::handle::Gpu;
use super::kernel::{Kernel, STREAM_SPAN, WORKGROUP};
use super::slots::Slots;
use super::tiles::{Tile, TileSource, Tiles};
use crate::backend::MOST_SLOTS;
use crate::error::ensure;
use crate::matrix::Matrix;
use crate::simd::dot;

/// Each kernel is run in submits of about this length, and the fastest of `TRIALS` counts.
const SUBMIT: Duration = Duration::from_millis(30);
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
    pub fn on_cpu(rows: usize, columns: usize, vectors: usize) -> crate::error::Result<Self> {
        check_size(rows, columns, vectors)?;
        let values = ndarray::Array2::from_elem((columns, rows), 0.5);
        let matrix = Matrix::from(values.t());
        let (stored, centre, all) =
            (matrix.store(None)?, vec![0.25; columns], (0..columns).collect::<Vec<_>>());
        let (coefficients, residuals) = (Mat::ones(columns, vectors), Mat::ones(rows, vectors));
        let fastest = |pass: &dyn Fn()| {
            let timed = |_| {
                let started = Instant::now();
                pass();
                started.elapsed()
            };
            (0..TRIALS).map(timed).min().unwrap_or_default()
        };
        let lines = values.as_slice().unwrap_or_default();
        Ok(Self {
            bytes: stored.bytes() as u64,
            stream: fastest(&|| {
                _ = black_box(lines.par_chunks(1 << 16).map(|part| dot(part, part)).sum::<f64>())
            }),
            forward: fastest(&|| {
                _ = black_box(stored.product(&centre, &all, coefficients.as_ref()))
            }),
            adjoint: fastest(&|| _ = black_box(stored.adjoint(&centre, residuals.as_ref()))),
        })
    }
}

fn check_size(rows: usize, columns: usize, vectors: usize) -> crate::error::Result<()> {
    const MOST_VALUES: usize = 1 << 30;
    let fits = |a: usize, b: usize| (1..=MOST_VALUES).contains(&a.saturating_mul(b));
    ensure!(
        fits(rows, columns) && fits(rows.max(columns), vectors) && vectors <= MOST_SLOTS,
        "cannot time {rows} × {columns} with {vectors} vectors"
    );
    Ok(())
}

impl Gpu {
    /// Times the products of a made-up dense matrix with up to 64 vectors at once.
    #[doc(hidden)]
    pub fn time_kernels(
        &self,
        rows: usize,
        columns: usize,
        vectors: usize,
    ) -> crate::error::Result<KernelTimes> {
        check_size(rows, columns, vectors)?;
        let (context, slots) = (&*self.context, Slots::of(vectors, self.context.shape));
        Ok(self.guarded(|| {
            let read = |rows: Range<usize>, take: &mut dyn FnMut(usize, MatRef<f64>)| {
                take(rows.start, Mat::full(rows.len(), columns, 0.5).as_ref())
            };
            let scale = &vec![1.0; columns];
            let tiles = Tiles::upload(context, &TileSource { rows, columns, read: &read, scale })?;
            let ones = vec![1.0_f32; rows.max(columns).next_multiple_of(4) * slots.len()];
            let input = context.upload("the vectors", &ones)?;
            let stream = |panel: &wgpu::Buffer| {
                let workgroups = (panel.size() as usize / size_of::<Tile>()).div_ceil(STREAM_SPAN);
                let results = context.zeros("the sums", 16 * WORKGROUP * workgroups)?;
                let buffers = [("panel", panel), ("results", &results)];
                context.dispatch(Kernel::Stream, &buffers, [workgroups, 1, 1])
            };
            let streams = tiles.panels.iter().map(stream).collect::<Result<Vec<_>>>()?;
            let product = |adjoint: bool| tiles.product(context, adjoint, &slots, &input);
            Ok(KernelTimes {
                bytes: tiles.panels.iter().map(wgpu::Buffer::size).sum(),
                stream: fastest(context, &streams)?,
                forward: fastest(context, &product(false)?.dispatches)?,
                adjoint: fastest(context, &product(true)?.dispatches)?,
            })
        })?)
    }
}

fn fastest(context: &Context, dispatches: &[Dispatch]) -> Result<Duration> {
    let (mut best, mut repeats) = (Duration::MAX, 1);
    for _ in 0..TRIALS {
        let started = Instant::now();
        context.run((0..repeats).flat_map(|_| dispatches))?;
        best = best.min(started.elapsed() / repeats);
        repeats = (SUBMIT.div_duration_f64(best) as u32).clamp(1, 1000);
    }
    Ok(best)
}

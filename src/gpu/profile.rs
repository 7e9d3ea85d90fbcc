//! Each kernel's time by the device's own clock, from timestamp queries.

use std::collections::BTreeMap;
use std::sync::Mutex;

use serde::Serialize;
use wgpu::{Buffer, BufferUsages, CommandEncoder, QuerySet};

use super::device::{OpenDevice, lock};
use super::work::Work;

/// The most dispatches of a submit that can be timed, with a query at each end.
pub(super) const MOST_TIMED: usize = wgpu::QUERY_SET_MAX_QUERIES as usize / 2;

/// All the dispatches of one kernel.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[doc(hidden)]
#[non_exhaustive]
pub struct KernelTotals {
    /// How many there were.
    pub dispatches: u64,
    /// Their time on the device.
    pub seconds: f64,
    /// Their arithmetic, as in [`Diagnostics`](crate::Diagnostics).
    pub flops: u64,
    /// Their memory traffic, likewise.
    pub bytes_moved: u64,
}

/// The totals by the kernels' names.
#[derive(Default)]
pub(super) struct Profile(Mutex<BTreeMap<String, KernelTotals>>);

impl Profile {
    pub fn add_work(&self, kernel: &str, work: Work) {
        let mut all = lock(&self.0);
        let totals = all.entry(kernel.into()).or_default();
        totals.flops += work.flops as u64;
        totals.bytes_moved += work.bytes as u64;
    }

    /// `words` are the [`Timestamps`] of the dispatches of these kernels, in ticks of `period` ns.
    pub fn add_times<'k>(
        &self,
        kernels: impl Iterator<Item = &'k str>,
        words: &[u32],
        period: f32,
    ) {
        let (mut all, ticks) = (lock(&self.0), bytemuck::pod_collect_to_vec::<_, [u64; 2]>(words));
        for (kernel, [start, end]) in kernels.zip(ticks) {
            let totals = all.entry(kernel.into()).or_default();
            totals.dispatches += 1;
            totals.seconds += 1e-9 * f64::from(period) * end.saturating_sub(start) as f64;
        }
    }

    pub fn totals(&self) -> BTreeMap<String, KernelTotals> {
        lock(&self.0).clone()
    }
}

/// The start and the end of each compute pass of one submit.
pub(super) struct Timestamps(QuerySet);

impl Timestamps {
    pub fn new(device: &OpenDevice, passes: usize) -> Self {
        let (ty, count) = (wgpu::QueryType::Timestamp, 2 * passes as u32);
        Self(device.device.create_query_set(&wgpu::QuerySetDescriptor { label: None, ty, count }))
    }

    pub fn of_pass(&self, pass: usize) -> wgpu::ComputePassTimestampWrites<'_> {
        wgpu::ComputePassTimestampWrites {
            query_set: &self.0,
            beginning_of_pass_write_index: Some(2 * pass as u32),
            end_of_pass_write_index: Some(2 * pass as u32 + 1),
        }
    }

    /// A buffer that has them once these commands have run.
    pub fn resolve(&self, device: &OpenDevice, encoder: &mut CommandEncoder) -> Buffer {
        let usage = BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC;
        let ticks = device.buffer(size_of::<u64>() * self.0.count() as usize, usage);
        encoder.resolve_query_set(&self.0, 0..self.0.count(), &ticks, 0);
        ticks
    }
}

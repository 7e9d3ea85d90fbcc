//! The handle that fits with `device="gpu"` share, so that a matrix is uploaded only once.

use std::sync::Mutex;

use proxfit::Gpu;
use pyo3::prelude::*;

use crate::running::lock;

/// With the process that opened it. It is locked only under the GIL, so never during a fork.
static KEPT: Mutex<Option<(u32, Gpu)>> = Mutex::new(None);

pub fn kept(_: Python<'_>) -> Option<Gpu> {
    let mut kept = lock(&KEPT);
    // A driver's handles must not be used in a forked process, not even to free them.
    std::mem::forget(kept.take_if(|(process, _)| *process != std::process::id()));
    kept.as_ref().map(|(_, gpu)| gpu.clone())
}

pub fn keep(py: Python<'_>, gpu: Option<Gpu>) {
    let _dropped_after_the_lock = kept(py);
    *lock(&KEPT) = gpu.map(|gpu| (std::process::id(), gpu));
}

/// Frees the GPU, and the last matrix on it, that fits keep for the next.
#[pyfunction]
pub fn close_gpu(py: Python<'_>) {
    keep(py, None);
    py.detach(Gpu::close_unused);
}

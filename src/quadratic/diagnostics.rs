//! The counts and the times of a GPU's work.

use std::ops::AddAssign;
use std::time::Duration;

/// What a GPU did in one call, for all its fits together. On the CPU every count is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The most bytes of the matrix that were on the device at one time.
    pub bytes_resident: u64,
    /// The most buffers that those were spread over.
    pub buffers: u64,
    /// Bytes of the matrix that were uploaded.
    pub bytes_uploaded: u64,
    /// Bytes of the matrix that the shaders' products covered.
    pub bytes_read: u64,
    /// Iterations that the shaders ran. A batch of fits counts as many as its slowest took.
    pub iterations: u64,
    /// Compute dispatches.
    pub dispatches: u64,
    /// Command buffers that were submitted.
    pub submits: u64,
    /// Times that the host waited for an answer: for values, or for word that a submit had run.
    pub read_backs: u64,
    /// Arithmetic operations of every kernel, padding and finished fits included. A multiply-add is 2.
    pub flops: u64,
    /// Bytes that every kernel read from the device's memory or wrote to it. A value counts each time
    /// that a workgroup loads it.
    pub bytes_moved: u64,
    /// Bytes that crossed between the host and the device, both ways.
    pub bytes_transferred: u64,
    /// What kernels of fewer than 10,000 invocations would have added to `flops`, had they had that
    /// many. A card is not full with fewer, so it could have done this in the same time.
    pub idle_flops: u64,
    /// What those kernels would have added to `bytes_moved`.
    pub idle_bytes: u64,
}

/// The parts of a call's time in which the host did none of the work. On the CPU both are 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GpuTimes {
    /// Finding and opening the device, and compiling shaders.
    pub opening: Duration,
    /// Waiting for the device.
    pub waiting: Duration,
}

/// The counts of two calls together.
impl AddAssign for Diagnostics {
    fn add_assign(&mut self, other: Self) {
        self.bytes_resident = self.bytes_resident.max(other.bytes_resident);
        self.buffers = self.buffers.max(other.buffers);
        self.bytes_uploaded += other.bytes_uploaded;
        self.bytes_read += other.bytes_read;
        self.iterations += other.iterations;
        self.dispatches += other.dispatches;
        self.submits += other.submits;
        self.read_backs += other.read_backs;
        self.flops += other.flops;
        self.bytes_moved += other.bytes_moved;
        self.bytes_transferred += other.bytes_transferred;
        self.idle_flops += other.idle_flops;
        self.idle_bytes += other.idle_bytes;
    }
}

impl AddAssign for GpuTimes {
    fn add_assign(&mut self, other: Self) {
        self.opening += other.opening;
        self.waiting += other.waiting;
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub counts: Diagnostics,
    pub times: GpuTimes,
}

impl AddAssign for Usage {
    fn add_assign(&mut self, other: Self) {
        self.counts += other.counts;
        self.times += other.times;
    }
}

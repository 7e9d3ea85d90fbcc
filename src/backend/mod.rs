//! The seam between the driver and a device: advance some jobs, and hand back their iterates.

mod method;
mod schedule;
mod working_set;

use std::sync::Arc;

pub(crate) use method::{Carry, Method};
#[cfg(feature = "gpu")]
pub(crate) use schedule::Stage;
pub use schedule::StepSchedule;
pub(crate) use working_set::WorkingSet;

use crate::certificate::Certificate;
use crate::design::{Check, Design, Point};
use crate::error::GpuError;
use crate::problem::Problem;

/// The most jobs in a GPU's batch.
pub(crate) const MOST_SEATS: usize = 64;

/// One fit in progress: a target of a problem at one `λ`.
pub(crate) struct Job<'a> {
    /// Jobs of one lane differ only in `λ`. They come one after the other, by falling `λ`.
    pub lane: usize,
    pub problem: &'a Problem<'a>,
    pub target: usize,
    pub lambda: f64,
    /// The last checked iterate. A new job starts from its lane's.
    pub check: Arc<Check>,
    pub certificate: Certificate,
    pub tol: f64,
    pub iterations: usize,
    /// How often it has been advanced.
    pub rounds: usize,
    /// The iterations that a gradient method should take before the next check.
    pub pace: usize,
    /// The iterations left before the cap.
    pub allowance: usize,
    pub carry: Carry,
}

/// A check costs a pass over the data and, on a GPU, a read-back. No round is shorter than this.
pub(crate) const SHORTEST: usize = 32;

impl Job<'_> {
    /// The iterations to take on a working set. One that lacks features is not worth solving well.
    pub fn pace_on(&self, is_complete: bool) -> usize {
        if is_complete { self.pace } else { SHORTEST }
    }
}

/// Where a job got to.
pub(crate) struct Advance {
    pub point: Point,
    pub iterations: usize,
    pub carry: Carry,
}

/// A lane that may start more jobs.
#[derive(Clone, Copy)]
pub(crate) struct Outlook<'a> {
    pub design: &'a Design<'a>,
    /// Of its last iterate.
    pub nonzeros: usize,
    /// The lanes that are solved together, and those of them that have this design.
    pub lanes: usize,
    pub sharing: usize,
}

pub(crate) trait Backend: Send {
    /// How many values of `λ` a lane should have in progress.
    fn window(&self, lane: Outlook) -> usize;

    /// Advances the first jobs, in a time that leaves room to cancel. Any others wait for a later round.
    fn advance(&mut self, jobs: &[Job]) -> Result<Vec<Advance>, GpuError>;

    /// Forgets what was kept for the last lanes.
    fn start_over(&mut self);

    /// What the device has done so far.
    fn diagnostics(&self) -> Diagnostics {
        Diagnostics::default()
    }
}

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
    /// Iterations that the shaders ran. One iteration advances every fit in its batch.
    pub iterations: u64,
    /// Compute dispatches.
    pub dispatches: u64,
    /// Command buffers that were submitted.
    pub submits: u64,
    /// Times that the host read iterates back.
    pub read_backs: u64,
}

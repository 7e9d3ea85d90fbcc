//! The seam between the driver and a device. A back end minimises a quadratic model plus a penalty.
//! It does not know which loss made the model, and never decides that a fit is done.

mod diagnostics;
mod frame;
mod job;
mod method;
mod rates;
mod schedule;
mod subproblem;
mod trend;
mod units;
mod working_set;

pub(crate) use diagnostics::Usage;
pub use diagnostics::{Diagnostics, GpuTimes};
pub(crate) use frame::narrow;
pub(crate) use job::{
    Backend, Change, Increments, Iterate, Job, JobState, LinkBackend, Momentum, PathSize,
    QuadraticModel, SHORTEST_ROUND,
};
pub(crate) use method::Method;
pub use rates::Rates;
pub use schedule::StepSchedule;
pub(crate) use subproblem::Subproblem;
pub(crate) use trend::{Line, Trend};
pub(crate) use units::{Quadratic, Units};
pub(crate) use working_set::WorkingSet;
#[cfg(feature = "gpu")]
pub(crate) use {frame::Frame, subproblem::Iteration};

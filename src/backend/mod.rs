//! The seam between the driver and a device. A back end minimises a quadratic model plus a penalty.
//! It does not know which loss made the model, and never decides that a fit is done.

mod diagnostics;
mod job;
mod method;
mod rates;
mod schedule;
mod working_set;

pub(crate) use diagnostics::Usage;
pub use diagnostics::{Diagnostics, GpuTimes};
pub(crate) use job::{
    Backend, Iterate, Job, JobState, Momentum, PathSize, QuadraticModel, SHORTEST_ROUND,
};
pub(crate) use method::Method;
pub use rates::Rates;
pub use schedule::StepSchedule;
pub(crate) use working_set::WorkingSet;

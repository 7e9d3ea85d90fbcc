//! The seam between the loop of `path` and a device. A back end minimises a quadratic model plus a penalty.
//! It does not know which loss made the model, and never decides that a fit is done.
//!
//! Beside the seam is what back ends share: the working set, the operator that owns its columns and its Gram
//! matrix, the guess of where a path goes, and the cost rules.

pub(crate) mod costs;
mod diagnostics;
mod draft;
mod job;
mod method;
mod operator;
mod rates;
mod restricted;
mod schedule;
mod trend;
mod working_set;

pub(crate) use diagnostics::Usage;
pub use diagnostics::{Diagnostics, GpuTimes};
pub(crate) use draft::{Draft, Drafting, Drafts};
pub(crate) use job::{
    Backend, Evaluated, Iterate, Job, JobState, Momentum, NewtonStep, PathSize, QuadraticModel,
    SHORTEST_ROUND,
};
pub(crate) use method::Method;
pub(crate) use operator::{Hessian, Operator, Products, WholeGram, products_on};
pub use rates::Rates;
pub(crate) use restricted::{Model, Restricted};
pub use schedule::StepSchedule;
pub(crate) use trend::{Blend, Trend};
pub(crate) use working_set::WorkingSet;

//! Picks the device and the solver, and runs fits until they are certified.

mod anderson;
#[cfg(feature = "gpu")]
mod auto;
mod batch;
mod check;
mod classes;
mod descent;
mod drafts;
mod driver;
mod engine;
mod finished;
mod history;
mod options;
mod path_state;
mod rough;
mod running;
mod settings;
mod stopping;

pub(crate) use driver::solve_paths;
pub(crate) use engine::Engine;
pub(crate) use finished::{Fit, Termination};
pub use options::{Device, DeviceInfo, DeviceKind, Progress, Solver, Status, UseMoments};
pub(crate) use settings::{Settings, Tolerance, Workload};

//! Picks the device and the solver, and runs fits until they are certified.

mod anderson;
#[cfg(feature = "gpu")]
mod auto;
mod cause;
mod check;
mod classes;
mod descent;
mod driver;
mod engine;
#[cfg(feature = "gpu")]
mod forecast;
mod history;
mod options;
mod path_state;
mod relaxation;
mod request;
mod rough;
mod running;
mod settings;
mod stopping;

pub(crate) use cause::Cause;
pub(crate) use driver::solve_paths;
pub(crate) use engine::Engine;
pub use options::{Device, DeviceInfo, DeviceKind, Progress, Solver, Status, UseMoments};
pub use relaxation::Relaxation;
pub(crate) use request::{Fit, FitTest, Path, Termination};
pub(crate) use settings::{Settings, Tolerance, Workload};

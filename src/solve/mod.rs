//! Picks the device and the solver, and runs fits until they are certified.

#[cfg(feature = "gpu")]
mod auto;
mod cause;
mod check;
#[cfg(feature = "gpu")]
mod cost;
mod driver;
mod engine;
mod history;
mod options;
mod path;
mod path_state;
mod proximal_newton;
mod refine;
mod relaxation;
mod running;
mod screening;
mod settings;
mod stopping;
mod termination;

pub(crate) use cause::Cause;
pub(crate) use driver::solve_paths;
pub(crate) use engine::Engine;
pub use options::{Device, DeviceInfo, DeviceKind, Progress, Solver, Status, UseMoments};
pub(crate) use path::{Fit, Path};
pub(crate) use refine::Anchor;
pub use relaxation::Relaxation;
pub(crate) use settings::{Settings, Tolerance, Workload};
pub(crate) use termination::Termination;

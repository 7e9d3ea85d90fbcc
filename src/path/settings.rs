//! What the driver is told of a call.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::options::{Device, Progress, Solver};
use crate::error::{Error, Result};
use crate::proof::INWARDS;
use crate::quadratic::{Method, StepSchedule};

/// The size of a call.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
pub(crate) struct Workload {
    pub features: usize,
    /// Targets times folds times penalties.
    pub paths: usize,
    pub lambdas: usize,
    /// The linear predictors of a row, and the fits that the host has to prove even beside a GPU.
    pub outputs: usize,
    pub proved: usize,
    /// The values that the matrix stores, and whether a pass is over those and not over moments.
    pub entries: usize,
    pub needs_rows: bool,
    /// Whether a device can follow its paths by itself, and whether the matrix is sparse.
    pub can_draft: bool,
    pub is_sparse: bool,
    /// Whether a penalty has a function of the user's, which the shaders cannot call.
    pub has_function: bool,
}

/// The gap that a fit has to prove.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Tolerance {
    /// As a share of the certificate's scale.
    Relative(f64),
    Absolute(f64),
}

impl Tolerance {
    /// What the error of a certificate with this scale has to fall to.
    pub fn relative(self, scale: f64) -> f64 {
        match self {
            Self::Relative(tol) => tol,
            Self::Absolute(gap) => (INWARDS * gap / scale).min(f64::MAX),
        }
    }

    pub fn absolute(self) -> Option<f64> {
        if let Self::Absolute(gap) = self { Some(gap) } else { None }
    }

    pub fn halved(self) -> Self {
        match self {
            Self::Relative(tol) => Self::Relative(0.5 * tol),
            Self::Absolute(gap) => Self::Absolute(0.5 * gap),
        }
    }
}

type Callback = dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync;

/// The settings that the driver needs.
#[derive(Clone)]
pub(crate) struct Settings {
    pub device: Device,
    pub solver: Solver,
    pub schedule: StepSchedule,
    pub tol: f64,
    pub max_iter: usize,
    pub callback: Option<Arc<Callback>>,
    #[cfg(feature = "gpu")]
    pub gpu: Option<crate::gpu::Gpu>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            device: Device::Auto,
            solver: Solver::Auto,
            schedule: StepSchedule::default(),
            tol: 1e-8,
            max_iter: 100_000,
            callback: None,
            #[cfg(feature = "gpu")]
            gpu: None,
        }
    }
}

impl Settings {
    /// The gradient method that was asked for, if any.
    pub(super) fn method(&self) -> Option<Method<'_>> {
        match self.solver {
            Solver::ForwardBackward => Some(Method::ForwardBackward(&self.schedule)),
            Solver::Accelerated => Some(Method::Fista),
            Solver::Auto | Solver::Coordinate => None,
        }
    }

    /// Tells the callback, which may cancel.
    pub fn report(&self, progress: &Progress) -> Result<()> {
        match &self.callback {
            Some(callback) if callback(progress).is_break() => Err(Error::Cancelled),
            _ => Ok(()),
        }
    }

    /// The defaults, for fits that only prepare the user's. The callback can still cancel them.
    pub fn preparing(&self) -> Self {
        let quiet = |callback: Arc<Callback>| -> Arc<Callback> {
            Arc::new(move |_| callback(&Progress::default()))
        };
        Self { callback: self.callback.clone().map(quiet), ..Self::default() }
    }
}

impl std::fmt::Debug for Settings {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("Settings");
        fields.field("device", &self.device).field("solver", &self.solver);
        fields.field("schedule", &self.schedule);
        fields.field("tol", &self.tol).field("max_iter", &self.max_iter).finish_non_exhaustive()
    }
}

//! How a fit is solved, and what can be said of how it went.

use serde::{Deserialize, Serialize};

/// Where the iterations run. A model's certificate is always computed on the CPU, in f64.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Device {
    /// The CPU, unless the size of the call shows that a hardware GPU would finish it
    /// sooner. If the GPU fails, the fit goes on from its last checked iterate on the CPU, and a warning is logged.
    #[default]
    Auto,
    /// The CPU. No graphics driver is loaded.
    Cpu,
    /// The best adapter, a software one if there is no other. A fault of it is an error. The CPU only finishes a fit that f32 cannot.
    Gpu,
}

/// The algorithm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Solver {
    /// `Coordinate` on the CPU and `Accelerated` on a GPU.
    #[default]
    Auto,
    /// The paper's Algorithm 2.9, with the parameters of a [`StepSchedule`](crate::StepSchedule).
    ForwardBackward,
    /// FISTA with restart and a step size for each feature, on a working set. On a GPU, penalties
    /// with no power below 2 take conjugate gradients with thresholding instead.
    Accelerated,
    /// Coordinate descent with Newton steps, on a working set. It runs on the CPU only.
    Coordinate,
}

impl std::fmt::Display for Solver {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

/// Whether to reduce the rows to their [`Moments`](crate::Moments) before solving.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum UseMoments {
    /// For tall dense data, where it is faster and fits in memory.
    #[default]
    Auto,
    /// Always. It takes memory for the square of the number of features. As with `Auto`, a call
    /// that the moments cannot decide is solved again from the rows.
    Always,
    /// Never.
    Never,
}

/// How a fit ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    /// The certificate meets the tolerance.
    Converged,
    /// The cap on iterations came first.
    IterationLimit,
    /// Rounding keeps it from the tolerance. [`Model::cause`](crate::Model::cause) says why.
    Stalled,
    /// An infinite dictionary reached its cap on features first.
    FeatureLimit,
    /// The loss falls for ever along some features, as when they separate the classes.
    /// [`Model::cause`](crate::Model::cause) names them.
    NoMinimum,
}

impl std::fmt::Display for Status {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

/// The device that ran a fit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// Whether it is the CPU or a GPU.
    pub kind: DeviceKind,
    /// The adapter's name, or `cpu`.
    pub name: String,
}

/// The kinds of device. A software adapter counts as a GPU, since it runs the shaders.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DeviceKind {
    /// The host's processor.
    Cpu,
    /// An adapter.
    Gpu,
}

/// What the progress callback is told after each check. The figures of a single fit are those of
/// the oldest one in progress. During long preparation, such as a Gram matrix, every figure is 0.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// The fits that have ended, counting each target, fold and `λ`.
    pub finished: usize,
    /// All the fits of the call.
    pub total: usize,
    /// The fit's `λ`.
    pub lambda: f64,
    /// Its iterations so far.
    pub iterations: usize,
    /// Its objective.
    pub objective: f64,
    /// Its duality gap, which may be crude until the fit is nearly done.
    pub gap: Option<f64>,
    /// Its relative gap, or an estimate of it, which has to fall to the tolerance.
    pub error: f64,
}

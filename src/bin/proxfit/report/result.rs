//! All that `fit`, `path` and `cv` have to say.

use std::time::Duration;

use proxfit::report::summary::Context;
use proxfit::{CvFit, Diagnostics, GpuTimes, Model};

use crate::args::{FitArgs, Task};
use crate::input::Dataset;

pub struct Report<'a> {
    pub task: Task,
    pub args: &'a FitArgs,
    /// By target or class, then by `λ`. There is at least one.
    pub models: &'a [Model],
    /// One for each model, if cross-validation chose them.
    pub curves: &'a [CvFit],
    pub dataset: &'a Dataset,
    pub context: Context<'a>,
    pub read: Duration,
    pub compute: Duration,
    /// Of every call that went into `compute`.
    pub diagnostics: Diagnostics,
    pub gpu_times: GpuTimes,
}

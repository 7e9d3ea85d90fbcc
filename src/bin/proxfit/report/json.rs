//! The result as JSON. Scripts rely on these names.

use std::io::{Result, Write};
use std::time::Duration;

use proxfit::report::Effect;
use proxfit::report::summary::{feature_name, is_first_class, positive};
use proxfit::{
    CvFit, DeviceInfo, Diagnostics, Family, GpuTimes, Group, Model, Relaxation, RelaxedCurve,
    Solver, Status,
};
use serde::Serialize;

use super::result::Report;
use crate::args::Task;

#[derive(Serialize)]
struct Output<'a> {
    family: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    classes: Option<&'a [String]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    positive: Option<&'a str>,
    features: Vec<String>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    groups: &'a [Group],
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    joint: bool,
    rows: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    dictionary: Option<Dictionary<'a>>,
    device: &'a DeviceInfo,
    solver: Solver,
    seconds: Seconds,
    diagnostics: &'a Diagnostics,
    fits: Vec<Fit<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    cv: Vec<Curve<'a>>,
}

#[derive(Serialize)]
struct Dictionary<'a> {
    features: usize,
    infinite: bool,
    kappa: f64,
    ranges: &'a [(f64, f64)],
}

#[derive(Serialize)]
pub(super) struct Seconds {
    read: f64,
    compute: f64,
    #[serde(flatten)]
    on_gpu: Option<GpuSeconds>,
}

/// They add up to `compute`.
#[derive(Serialize)]
struct GpuSeconds {
    opening: f64,
    waiting: f64,
    host: f64,
}

#[derive(Serialize)]
struct Fit<'a> {
    target: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    class: Option<&'a str>,
    lambda: f64,
    coefficients: Option<&'a [f64]>,
    intercept: f64,
    objective: f64,
    deviance_explained: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    huber_delta: Option<f64>,
    gap: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    gap_limit: Option<f64>,
    kkt_residual: f64,
    converged: bool,
    status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<&'a str>,
    iterations: usize,
    #[serde(flatten)]
    relaxation: Option<&'a Relaxation>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    curves: Vec<Effect>,
}

#[derive(Serialize)]
struct Curve<'a> {
    target: Option<&'a str>,
    measure: &'static str,
    lambdas: &'a [f64],
    mean: &'a [f64],
    std_error: &'a [f64],
    lambda_min: f64,
    lambda_1se: f64,
    grid_ended_early: bool,
    converged: bool,
    #[serde(flatten)]
    blends: Option<Blends<'a>>,
}

#[derive(Serialize)]
struct Blends<'a> {
    gamma_min: f64,
    gamma_1se: f64,
    relaxed: &'a [RelaxedCurve],
}

impl<'a> From<&'a Model> for Fit<'a> {
    fn from(model: &'a Model) -> Self {
        Self {
            target: model.target_name(),
            class: model.class(),
            lambda: model.lambda(),
            deviance_explained: model.deviance_explained(),
            huber_delta: if let Family::Huber { delta } = model.family() { delta } else { None },
            coefficients: model.coefficients().to_slice(),
            intercept: model.intercept(),
            objective: model.objective(),
            gap: model.gap(),
            gap_limit: model.gap_limit(),
            kkt_residual: model.kkt_residual(),
            converged: model.converged(),
            status: model.status(),
            cause: model.cause(),
            iterations: model.iterations(),
            relaxation: model.relaxation(),
            curves: Vec::new(),
        }
    }
}

impl<'a> From<&'a CvFit> for Curve<'a> {
    fn from(fit: &'a CvFit) -> Self {
        Self {
            target: fit.model().target_name(),
            measure: fit.measure().name(),
            lambdas: fit.lambdas(),
            mean: fit.mean(),
            std_error: fit.std_error(),
            lambda_min: fit.lambda_min(),
            lambda_1se: fit.lambda_1se(),
            grid_ended_early: fit.grid_ended_early(),
            converged: fit.converged(),
            blends: fit.model().relaxation().map(|_| Blends {
                gamma_min: fit.gamma_min(),
                gamma_1se: fit.gamma_1se(),
                relaxed: fit.relaxed_curves(),
            }),
        }
    }
}

impl Seconds {
    pub fn new(read: Duration, compute: Duration, gpu_times: GpuTimes) -> Self {
        let GpuTimes { opening, waiting, .. } = gpu_times;
        let on_gpu = (gpu_times != GpuTimes::default()).then(|| GpuSeconds {
            opening: opening.as_secs_f64(),
            waiting: waiting.as_secs_f64(),
            host: compute.saturating_sub(opening + waiting).as_secs_f64(),
        });
        Self { read: read.as_secs_f64(), compute: compute.as_secs_f64(), on_gpu }
    }
}

impl Report<'_> {
    pub fn write_json(&self, out: &mut dyn Write) -> Result<()> {
        let first = &self.models[0];
        let fit = |model| Fit {
            curves: if self.task == Task::Path { Vec::new() } else { self.context.effects(model) },
            ..Fit::from(model)
        };
        let output = Output {
            family: first.family().name(),
            classes: first.classes(),
            positive: positive(first),
            features: (0..first.coefficients().len())
                .map(|feature| feature_name(first, feature))
                .collect(),
            groups: first.groups(),
            joint: first.is_joint(),
            rows: self.dataset.data().rows(),
            dictionary: first.feature_map().map(|map| Dictionary {
                features: map.names().len(),
                infinite: map.is_infinite(),
                kappa: map.kappa(),
                ranges: map.ranges(),
            }),
            device: first.device(),
            solver: first.solver(),
            seconds: Seconds::new(self.read, self.compute, self.gpu_times),
            diagnostics: &self.diagnostics,
            fits: self.models.iter().map(fit).collect(),
            cv: self
                .curves
                .iter()
                .filter(|curve| is_first_class(curve.model()))
                .map(Curve::from)
                .collect(),
        };
        super::output::write_json(out, &output)
    }
}

//! The result as JSON. Scripts rely on these names.

use std::io::{Result, Write};

use proxfit::{CvFit, DeviceInfo, Diagnostics, GpuTimes, Model, Solver, Status};
use serde::Serialize;

use super::summary::{Report, feature_name};

#[derive(Serialize)]
struct Output<'a> {
    features: Vec<String>,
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
struct Seconds {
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
    lambda: f64,
    coefficients: Option<&'a [f64]>,
    intercept: f64,
    objective: f64,
    gap: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    gap_limit: Option<f64>,
    kkt_residual: f64,
    converged: bool,
    status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<&'a str>,
    iterations: usize,
}

#[derive(Serialize)]
struct Curve<'a> {
    target: Option<&'a str>,
    lambdas: Vec<f64>,
    mean: &'a [f64],
    std_error: &'a [f64],
    lambda_min: f64,
    lambda_1se: f64,
    converged: bool,
}

impl<'a> From<&'a Model> for Fit<'a> {
    fn from(model: &'a Model) -> Self {
        Self {
            target: model.target_name(),
            lambda: model.lambda(),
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
        }
    }
}

impl<'a> From<&'a CvFit> for Curve<'a> {
    fn from(fit: &'a CvFit) -> Self {
        Self {
            target: fit.model().target_name(),
            lambdas: fit.path().lambdas(),
            mean: fit.mean(),
            std_error: fit.std_error(),
            lambda_min: fit.lambda_min(),
            lambda_1se: fit.lambda_1se(),
            converged: fit.converged(),
        }
    }
}

impl Report<'_> {
    fn seconds(&self) -> Seconds {
        let GpuTimes { opening, waiting, .. } = self.gpu_times;
        let on_gpu = (self.gpu_times != GpuTimes::default()).then(|| GpuSeconds {
            opening: opening.as_secs_f64(),
            waiting: waiting.as_secs_f64(),
            host: self.compute.saturating_sub(opening + waiting).as_secs_f64(),
        });
        Seconds { read: self.read.as_secs_f64(), compute: self.compute.as_secs_f64(), on_gpu }
    }

    pub fn write_json(&self, out: &mut dyn Write) -> Result<()> {
        let first = &self.models[0];
        let output = Output {
            features: (0..first.coefficients().len())
                .map(|feature| feature_name(first, feature))
                .collect(),
            rows: self.rows,
            dictionary: first.feature_map().map(|map| Dictionary {
                features: map.names().len(),
                infinite: map.is_infinite(),
                kappa: map.kappa(),
                ranges: map.ranges(),
            }),
            device: first.device(),
            solver: first.solver(),
            seconds: self.seconds(),
            diagnostics: &self.diagnostics,
            fits: self.models.iter().map(Fit::from).collect(),
            cv: self.curves.iter().map(Curve::from).collect(),
        };
        serde_json::to_writer(&mut *out, &output)?;
        writeln!(out)
    }
}

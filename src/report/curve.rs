//! An error curve, in a form that the Python package can pickle.

use serde::{Deserialize, Serialize};

use crate::fit::{CvFit, RelaxedCurve};
use crate::loss::{Family, Measure};

/// Its parts are those of the same names in [`CvFit`].
#[derive(Clone, Serialize, Deserialize)]
pub struct Curve {
    pub lambdas: Vec<f64>,
    pub mean: Vec<f64>,
    pub std_error: Vec<f64>,
    pub relaxed_curves: Vec<RelaxedCurve>,
    pub chosen: usize,
    pub lambda_min: f64,
    pub lambda_1se: f64,
    pub gamma_min: f64,
    pub measure: Measure,
    /// What its figures are, in words.
    pub meaning: String,
    pub folds: usize,
    pub unconverged_fold_fits: usize,
    pub grid_ended_early: bool,
}

impl Curve {
    pub fn of(fit: &CvFit) -> Self {
        let is_summed = fit.model().is_joint() && fit.model().class().is_none();
        let meaning = match fit.measure() {
            Measure::Deviance if fit.model().family() != Family::Gaussian => "mean deviance",
            Measure::Mae if is_summed => "sum of the targets' mean absolute errors",
            Measure::Mae => "mean absolute error",
            Measure::Auc => "AUC",
            Measure::Error => "share of wrong classes",
            Measure::CIndex => "C-index",
            _ if is_summed => "sum of the targets' mean squared errors",
            _ => "mean squared error",
        };
        Self {
            lambdas: fit.lambdas().to_vec(),
            mean: fit.mean().to_vec(),
            std_error: fit.std_error().to_vec(),
            relaxed_curves: fit.relaxed_curves().to_vec(),
            chosen: fit.chosen(),
            lambda_min: fit.lambda_min(),
            lambda_1se: fit.lambda_1se(),
            gamma_min: fit.gamma_min(),
            measure: fit.measure(),
            meaning: meaning.into(),
            folds: fit.fold_errors().nrows(),
            unconverged_fold_fits: fit.unconverged_fold_fits(),
            grid_ended_early: fit.grid_ended_early(),
        }
    }
}

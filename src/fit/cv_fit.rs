//! What a cross-validation gives the user: its error curve, and the model and the penalty that it chooses.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, stack};

use super::curves::{Choice, RelaxedCurve};
use super::cv::CrossValidation;
use super::path_fit::PathFit;
use super::results::{Outcome, Validation};
use super::sketch::Sketch;
use crate::loss::Measure;
use crate::model::Model;
use crate::path::Status;

/// A score that improves by less than this share of itself from one `λ` to the next has levelled off.
const SLIGHT_GAIN: f64 = 1e-4;

/// The error curve, and the path on all the rows. If the fits were relaxed, both are those of the chosen `gamma`.
#[derive(Clone, Debug, PartialEq)]
pub struct CvFit {
    path: PathFit,
    folds: Arc<Validation>,
    held_out: Option<Array1<f64>>,
    sketch: Sketch,
    needs_rows: bool,
}

impl CvFit {
    pub(super) fn new(
        Outcome { models, validation, held_out, sketch, needs_rows }: Outcome,
    ) -> Self {
        let folds = validation.expect("the call was cross-validated");
        Self { path: PathFit::new(models), folds, held_out, sketch, needs_rows }
    }

    fn curve(&self) -> &RelaxedCurve {
        &self.folds.curves.blends[self.folds.curves.chosen().blend]
    }

    /// The model on all the rows, at the `λ` that the rule chose.
    pub fn model(&self) -> &Model {
        self.among(self.path.models())
    }

    /// The chosen one of some models, which are a whole path or that model alone.
    pub(super) fn among<'a, T>(&self, path: &'a [T]) -> &'a T {
        if let [only] = path { only } else { &path[self.chosen()] }
    }

    /// The values of `λ` that were compared. An automatic grid may have [ended early](Self::grid_ended_early).
    pub fn lambdas(&self) -> &[f64] {
        &self.folds.curves.lambdas
    }

    /// Whether the smallest values of an automatic grid were left out, as they could not win.
    pub fn grid_ended_early(&self) -> bool {
        self.folds.has_ended_early
    }

    /// For each row, its linear predictor at the chosen `λ` from the fold that held it out, with any offset added. The
    /// [inverse link](Model::inverse_link) of the [model](Self::model) turns these into predictions. It is NaN if no fold held
    /// the row out, and the mean if several did. There are none unless the rows were in memory.
    pub fn held_out_predictors(&self) -> Option<ArrayView1<'_, f64>> {
        self.held_out.as_ref().map(|own| own.view())
    }

    /// A column of those for each of the `fits`, if there are any and all have them.
    #[doc(hidden)]
    pub fn held_out_columns<'a>(fits: impl IntoIterator<Item = &'a Self>) -> Option<Array2<f64>> {
        let columns: Option<Vec<_>> = fits.into_iter().map(Self::held_out_predictors).collect();
        stack(Axis(1), &columns?).ok()
    }

    /// The place of the chosen `λ` in the grid.
    pub fn chosen(&self) -> usize {
        self.folds.curves.chosen().lambda
    }

    /// The models on all the rows, at every `λ` that was compared, if the [path was kept](CrossValidation::keep_path).
    pub fn path(&self) -> &PathFit {
        &self.path
    }

    /// It is empty unless it was [asked for](CrossValidation::sketch_path).
    #[doc(hidden)]
    pub fn sketch(&self) -> &Sketch {
        &self.sketch
    }

    /// What was scored.
    pub fn measure(&self) -> Measure {
        self.folds.curves.measure
    }

    /// The mean score of the held-out rows at each `λ`. For squares that is their squared error by default.
    pub fn mean(&self) -> &[f64] {
        &self.curve().mean
    }

    /// The standard error of that mean, from the spread of the folds. With one fold it is 0.
    pub fn std_error(&self) -> &[f64] {
        &self.curve().std_error
    }

    /// The error of each fold that has weight (a row) at each `λ` (a column). It is NaN for an AUC or
    /// a C-index with no pair of rows to compare, and such a fold does not count in the mean.
    pub fn fold_errors(&self) -> ArrayView2<'_, f64> {
        self.folds.errors.view()
    }

    /// How each of those fits ended.
    pub fn fold_statuses(&self) -> ArrayView2<'_, Status> {
        self.folds.statuses.view()
    }

    /// The [cause](Model::cause) of the first of those fits that stalled.
    pub fn fold_cause(&self) -> Option<&str> {
        self.folds.cause.as_deref()
    }

    /// Whether any fit, in a fold or on all the rows, [needs the rows](Model::needs_rows).
    pub fn needs_rows(&self) -> bool {
        self.needs_rows
    }

    /// The `λ` of [`Rule::Minimum`](crate::Rule::Minimum).
    pub fn lambda_min(&self) -> f64 {
        self.lambdas()[self.folds.curves.minimum.lambda]
    }

    /// The `λ` of [`Rule::OneStandardError`](crate::Rule::OneStandardError).
    pub fn lambda_1se(&self) -> f64 {
        self.lambdas()[self.folds.curves.within_error.lambda]
    }

    /// Whether the best score is at the smallest `λ` of the grid and is still improving there, so that a smaller
    /// one may predict better.
    pub fn grid_ends_too_soon(&self) -> bool {
        let (curves, lambdas, least) = (&self.folds.curves, self.lambdas(), self.lambda_min());
        let above = (0..lambdas.len()).filter(|&at| lambdas[at] > least);
        let next = above.min_by(|&a, &b| lambdas[a].total_cmp(&lambdas[b]));
        let best = curves.cost(curves.minimum);
        let is_improving = |lambda: usize| {
            curves.cost(Choice { lambda, ..curves.minimum }) - best > SLIGHT_GAIN * best.abs()
        };
        least > 0.0 && lambdas.iter().all(|&own| own >= least) && next.is_some_and(is_improving)
    }

    /// The curve of each `gamma`, if the fits were relaxed.
    pub fn relaxed_curves(&self) -> &[RelaxedCurve] {
        if self.model().relaxation().is_some() { &self.folds.curves.blends } else { &[] }
    }

    /// The `gamma` of [`Rule::Minimum`](crate::Rule::Minimum), which is 1 unless the fits were relaxed.
    pub fn gamma_min(&self) -> f64 {
        self.folds.curves.blends[self.folds.curves.minimum.blend].gamma
    }

    /// The `gamma` of [`Rule::OneStandardError`](crate::Rule::OneStandardError).
    pub fn gamma_1se(&self) -> f64 {
        self.folds.curves.blends[self.folds.curves.within_error.blend].gamma
    }

    /// How many of the folds' fits did not converge. A refit that did not is left out of the choice, and counts only if
    /// every blend had one.
    pub fn unconverged_fold_fits(&self) -> usize {
        let is_refit_lacking =
            !self.relaxed_curves().is_empty() && self.mean()[self.chosen()].is_infinite();
        let refits =
            self.folds.errors.iter().filter(|error| is_refit_lacking && error.is_infinite());
        self.folds.statuses.iter().filter(|&&status| status != Status::Converged).count()
            + refits.count()
    }

    /// Whether the chosen model and every fit behind the error curve converged.
    pub fn converged(&self) -> bool {
        self.unconverged_fold_fits() == 0 && self.model().converged()
    }
}

/// Warns once of the grids that [end too soon](CvFit::grid_ends_too_soon).
pub(super) fn warn_of_short_grids<'a>(
    cv: &CrossValidation,
    fits: impl IntoIterator<Item = &'a CvFit>,
) {
    let is_cut_short =
        |fit: &&CvFit| fit.grid_ends_too_soon() && fit.chosen() == fit.folds.curves.minimum.lambda;
    if let Some(fit) = fits.into_iter().find(is_cut_short).filter(|_| cv.warn_of_short_grid) {
        let trend = if fit.measure().is_larger_better() {
            "score is still rising"
        } else {
            "error is still falling"
        };
        log::warn!(
            "cross-validation chose the last and smallest lambda of the grid, where the held-out {trend}; \
             a grid that goes lower may predict better"
        );
    }
}

/// The cross-validation of each of several penalties.
#[derive(Clone, Debug, PartialEq)]
pub struct SearchFit {
    fits: Vec<CvFit>,
}

impl SearchFit {
    pub(super) fn new(fits: Vec<CvFit>) -> Self {
        Self { fits }
    }

    /// One for each penalty, in their order.
    pub fn fits(&self) -> &[CvFit] {
        &self.fits
    }

    /// The place of the penalty whose curve reaches the best score.
    pub fn best_index(&self) -> usize {
        let least = |index: usize| {
            let curves = &self.fits[index].folds.curves;
            curves.cost(curves.minimum)
        };
        (0..self.fits.len()).min_by(|&a, &b| least(a).total_cmp(&least(b))).unwrap_or(0)
    }

    /// That penalty's cross-validation.
    pub fn best(&self) -> &CvFit {
        &self.fits[self.best_index()]
    }
}

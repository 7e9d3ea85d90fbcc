//! The error curve of a cross-validation, and the `λ` and the penalty that it chooses.

use ndarray::{Array2, ArrayView2};

use super::cv::{CrossValidation, Rule};
use super::path_fit::PathFit;
use super::results::{FoldOutcome, Outcome};
use crate::model::Model;
use crate::solve::Status;

/// The error curve, and the path on all the rows.
#[derive(Clone, Debug, PartialEq)]
pub struct CvFit {
    path: PathFit,
    fold_errors: Array2<f64>,
    fold_statuses: Array2<Status>,
    fold_cause: Option<String>,
    needs_rows: bool,
    mean: Vec<f64>,
    std_error: Vec<f64>,
    /// Places in the grid.
    minimum: usize,
    within_error: usize,
    rule: Rule,
}

impl CvFit {
    pub(super) fn new(outcome: Outcome, cv: &CrossValidation) -> Self {
        let needs_rows = outcome.needs_rows();
        let Outcome { models, folds } = outcome;
        let shape = (folds.len(), models.len());
        let fold_errors = Array2::from_shape_fn(shape, |(fold, at)| folds[fold].errors[at]);
        let fold_statuses = Array2::from_shape_fn(shape, |(fold, at)| folds[fold].statuses[at]);
        let weight = |fold: &FoldOutcome| if cv.equal_folds { 1.0 } else { fold.weight };
        let total: f64 = folds.iter().map(weight).sum();
        let average = |at: usize, of: &dyn Fn(f64) -> f64| {
            folds.iter().map(|fold| weight(fold) / total * of(fold.errors[at])).sum::<f64>()
        };
        let places = 0..models.len();
        let mean: Vec<f64> = places.clone().map(|at| average(at, &|error| error)).collect();
        let spread = |at: usize| {
            // Errors are squares already, so their own squares are taken in units of the mean.
            let unit = mean[at].max(f64::MIN_POSITIVE);
            let variance = average(at, &|error| ((error - mean[at]) / unit).powi(2));
            unit * (variance / (folds.len() - 1).max(1) as f64).sqrt()
        };
        let std_error: Vec<f64> = places.clone().map(spread).collect();
        let largest_within = |limit: f64| {
            let within = places.clone().rev().filter(|&at| mean[at] <= limit);
            within.max_by(|&a, &b| models[a].lambda().total_cmp(&models[b].lambda())).unwrap_or(0)
        };
        let minimum = largest_within(mean.iter().copied().fold(f64::INFINITY, f64::min));
        let within_error = largest_within(mean[minimum] + std_error[minimum]);
        Self {
            path: PathFit::new(models),
            fold_errors,
            fold_statuses,
            fold_cause: folds.into_iter().find_map(|fold| fold.cause),
            needs_rows,
            mean,
            std_error,
            minimum,
            within_error,
            rule: cv.rule,
        }
    }

    /// The model on all the rows, at the `λ` that the rule chose.
    pub fn model(&self) -> &Model {
        &self.path.models()[self.chosen()]
    }

    /// The place of that `λ` in the grid.
    pub fn chosen(&self) -> usize {
        if self.rule == Rule::Minimum { self.minimum } else { self.within_error }
    }

    /// The models on all the rows, at every `λ`.
    pub fn path(&self) -> &PathFit {
        &self.path
    }

    /// The weighted squared error on held-out rows, at each `λ`.
    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// The standard error of that mean, from the spread of the folds. With one fold it is 0.
    pub fn std_error(&self) -> &[f64] {
        &self.std_error
    }

    /// The error of each fold that has weight (a row) at each `λ` (a column).
    pub fn fold_errors(&self) -> ArrayView2<'_, f64> {
        self.fold_errors.view()
    }

    /// How each of those fits ended.
    pub fn fold_statuses(&self) -> ArrayView2<'_, Status> {
        self.fold_statuses.view()
    }

    /// The [cause](Model::cause) of the first of those fits that stalled.
    pub fn fold_cause(&self) -> Option<&str> {
        self.fold_cause.as_deref()
    }

    /// Whether any fit, in a fold or on all the rows, [needs the rows](Model::needs_rows).
    pub fn needs_rows(&self) -> bool {
        self.needs_rows
    }

    /// The `λ` of [`Rule::Minimum`].
    pub fn lambda_min(&self) -> f64 {
        self.path.models()[self.minimum].lambda()
    }

    /// The `λ` of [`Rule::OneStandardError`].
    pub fn lambda_1se(&self) -> f64 {
        self.path.models()[self.within_error].lambda()
    }

    /// How many of the folds' fits did not converge.
    pub fn unconverged_fold_fits(&self) -> usize {
        self.fold_statuses.iter().filter(|&&status| status != Status::Converged).count()
    }

    /// Whether the chosen model and every fit behind the error curve converged.
    pub fn converged(&self) -> bool {
        self.unconverged_fold_fits() == 0 && self.model().converged()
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

    /// The place of the penalty whose curve reaches the least error.
    pub fn best_index(&self) -> usize {
        let least = |index: usize| self.fits[index].mean[self.fits[index].minimum];
        (0..self.fits.len()).min_by(|&a, &b| least(a).total_cmp(&least(b))).unwrap_or(0)
    }

    /// That penalty's cross-validation.
    pub fn best(&self) -> &CvFit {
        &self.fits[self.best_index()]
    }
}

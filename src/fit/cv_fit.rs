//! The error curve of a cross-validation, and the `λ` and the penalty that it chooses.

use std::cmp::Ordering;

use ndarray::{Array2, ArrayView2};

use super::cv::{CrossValidation, Rule};
use super::path_fit::PathFit;
use super::results::{FoldOutcome, Outcome};
use crate::loss::Measure;
use crate::model::Model;
use crate::path::Status;

/// A score that improves by less than this share of itself from one `λ` to the next has levelled off.
const SLIGHT_GAIN: f64 = 1e-4;

/// The error curve, and the path on all the rows. If the fits were relaxed, both are those of the chosen `gamma`.
#[derive(Clone, Debug, PartialEq)]
pub struct CvFit {
    path: PathFit,
    fold_errors: Array2<f64>,
    fold_statuses: Array2<Status>,
    fold_cause: Option<String>,
    needs_rows: bool,
    /// One for each `gamma`, or one alone.
    curves: Vec<RelaxedCurve>,
    minimum: Choice,
    within_error: Choice,
    rule: Rule,
    measure: Measure,
}

/// The error curve of one blend.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct RelaxedCurve {
    /// The share of the penalised fit.
    pub gamma: f64,
    /// The mean score at each `λ`. It is infinite where a refit did not converge.
    pub mean: Vec<f64>,
    /// Its standard error.
    pub std_error: Vec<f64>,
}

/// Places among the curves, and in the grid.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Choice {
    curve: usize,
    lambda: usize,
}

impl RelaxedCurve {
    fn new(Outcome { models, folds }: &Outcome, cv: &CrossValidation) -> Self {
        let is_per_event = models[0].family().is_cox() && cv.measure == Measure::Deviance;
        let weight =
            |fold: &FoldOutcome| if cv.equal_folds && !is_per_event { 1.0 } else { fold.weight };
        // A fold in which no pair of rows can be compared has no AUC or C-index at any λ.
        let is_scored = |fold: &&FoldOutcome| {
            !cv.measure.is_larger_better() || !fold.errors.iter().any(|error| error.is_nan())
        };
        let scored: Vec<&FoldOutcome> = folds.iter().filter(is_scored).collect();
        let total: f64 = scored.iter().map(|fold| weight(fold)).sum();
        let average = |at: usize, of: &dyn Fn(f64) -> f64| {
            scored.iter().map(|fold| weight(fold) / total * of(fold.errors[at])).sum::<f64>()
        };
        let gamma = models[0].relaxation().map_or(1.0, |own| own.gamma);
        let mean = |at: usize| match gamma < 1.0 && !models[at].converged() {
            true => as_cost(cv.measure, f64::INFINITY),
            false => average(at, &|error| error),
        };
        let mean: Vec<f64> = (0..models.len()).map(mean).collect();
        let spread = |at: usize| {
            // Errors are squares already, so their own squares are taken in units of the mean.
            let unit = mean[at].abs().max(f64::MIN_POSITIVE);
            let variance = average(at, &|error| ((error - mean[at]) / unit).powi(2));
            if unit.is_infinite() {
                unit
            } else {
                unit * (variance / (scored.len().max(2) - 1) as f64).sqrt()
            }
        };
        Self { gamma, std_error: (0..models.len()).map(spread).collect(), mean }
    }
}

impl CvFit {
    /// One for each penalty and each target or class. The outcomes have that many blends each.
    pub(super) fn all(outcomes: Vec<Outcome>, blends: usize, cv: &CrossValidation) -> Vec<Self> {
        let (count, mut outcomes) = (outcomes.len() / blends, outcomes.into_iter());
        (0..count).map(|_| Self::new(outcomes.by_ref().take(blends).collect(), cv)).collect()
    }

    fn new(mut outcomes: Vec<Outcome>, cv: &CrossValidation) -> Self {
        let needs_rows = outcomes.iter().any(Outcome::needs_rows);
        let curves: Vec<RelaxedCurve> =
            outcomes.iter().map(|outcome| RelaxedCurve::new(outcome, cv)).collect();
        let grid = &outcomes[0].models;
        let choices = || {
            (0..curves.len())
                .flat_map(|curve| (0..grid.len()).map(move |lambda| Choice { curve, lambda }))
        };
        let cost = |at: Choice| as_cost(cv.measure, curves[at.curve].mean[at.lambda]);
        let simplest_within = |limit: f64| {
            let strength = |at: &Choice| (grid[at.lambda].lambda(), curves[at.curve].gamma);
            let within = choices().rev().filter(|&at| cost(at) <= limit);
            within
                .max_by(|a, b| strength(a).partial_cmp(&strength(b)).unwrap_or(Ordering::Equal))
                .unwrap_or_default()
        };
        let minimum = simplest_within(choices().map(cost).fold(f64::INFINITY, f64::min));
        let within_error = simplest_within(
            cost(minimum) + curves[minimum.curve].std_error[minimum.lambda].max(0.0),
        );
        let chosen = if cv.rule == Rule::Minimum { minimum } else { within_error };
        let Outcome { models, folds } = outcomes.swap_remove(chosen.curve);
        let shape = (folds.len(), models.len());
        Self {
            path: PathFit::new(models),
            fold_errors: Array2::from_shape_fn(shape, |(fold, at)| folds[fold].errors[at]),
            fold_statuses: Array2::from_shape_fn(shape, |(fold, at)| folds[fold].statuses[at]),
            fold_cause: folds.into_iter().find_map(|fold| fold.cause),
            needs_rows,
            curves,
            minimum,
            within_error,
            rule: cv.rule,
            measure: cv.measure,
        }
    }

    fn choice(&self) -> Choice {
        if self.rule == Rule::Minimum { self.minimum } else { self.within_error }
    }

    /// The model on all the rows, at the `λ` that the rule chose.
    pub fn model(&self) -> &Model {
        &self.path.models()[self.chosen()]
    }

    /// The place of that `λ` in the grid.
    pub fn chosen(&self) -> usize {
        self.choice().lambda
    }

    /// The models on all the rows, at every `λ`.
    pub fn path(&self) -> &PathFit {
        &self.path
    }

    /// What was scored.
    pub fn measure(&self) -> Measure {
        self.measure
    }

    /// The mean score of the held-out rows at each `λ`. For squares that is their squared error by default.
    pub fn mean(&self) -> &[f64] {
        &self.curves[self.choice().curve].mean
    }

    /// The standard error of that mean, from the spread of the folds. With one fold it is 0.
    pub fn std_error(&self) -> &[f64] {
        &self.curves[self.choice().curve].std_error
    }

    /// The error of each fold that has weight (a row) at each `λ` (a column). It is NaN for an AUC or
    /// a C-index with no pair of rows to compare, and such a fold does not count in the mean.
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
        self.path.models()[self.minimum.lambda].lambda()
    }

    /// The `λ` of [`Rule::OneStandardError`].
    pub fn lambda_1se(&self) -> f64 {
        self.path.models()[self.within_error.lambda].lambda()
    }

    /// Whether the best score is at the smallest `λ` of the grid and is still improving there, so that a smaller
    /// one may predict better.
    pub fn grid_ends_too_soon(&self) -> bool {
        let (models, mean) = (self.path.models(), &self.curves[self.minimum.curve].mean);
        let least = self.lambda_min();
        let above = (0..models.len()).filter(|&at| models[at].lambda() > least);
        let next = above.min_by(|&a, &b| models[a].lambda().total_cmp(&models[b].lambda()));
        let best = as_cost(self.measure, mean[self.minimum.lambda]);
        let is_improving =
            |at: usize| as_cost(self.measure, mean[at]) - best > SLIGHT_GAIN * best.abs();
        least > 0.0
            && models.iter().all(|model| model.lambda() >= least)
            && next.is_some_and(is_improving)
    }

    /// The curve of each `gamma`, if the fits were relaxed.
    pub fn relaxed_curves(&self) -> &[RelaxedCurve] {
        if self.model().relaxation().is_some() { &self.curves } else { &[] }
    }

    /// The `gamma` of [`Rule::Minimum`], which is 1 unless the fits were relaxed.
    pub fn gamma_min(&self) -> f64 {
        self.curves[self.minimum.curve].gamma
    }

    /// The `gamma` of [`Rule::OneStandardError`].
    pub fn gamma_1se(&self) -> f64 {
        self.curves[self.within_error.curve].gamma
    }

    /// How many of the folds' fits did not converge. A refit that did not is left out of the choice, and counts only if
    /// every blend had one.
    pub fn unconverged_fold_fits(&self) -> usize {
        let is_refit_lacking =
            !self.relaxed_curves().is_empty() && self.mean()[self.chosen()].is_infinite();
        let refits =
            self.fold_errors.iter().filter(|error| is_refit_lacking && error.is_infinite());
        self.fold_statuses.iter().filter(|&&status| status != Status::Converged).count()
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
        |fit: &&CvFit| fit.grid_ends_too_soon() && fit.chosen() == fit.minimum.lambda;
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

/// A score, with the sign that makes less better.
fn as_cost(measure: Measure, score: f64) -> f64 {
    if measure.is_larger_better() { -score } else { score }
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
            let CvFit { curves, minimum, measure, .. } = &self.fits[index];
            as_cost(*measure, curves[minimum.curve].mean[minimum.lambda])
        };
        (0..self.fits.len()).min_by(|&a, &b| least(a).total_cmp(&least(b))).unwrap_or(0)
    }

    /// That penalty's cross-validation.
    pub fn best(&self) -> &CvFit {
        &self.fits[self.best_index()]
    }
}

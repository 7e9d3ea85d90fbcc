//! A call on features that are all known: plan, solve, and collect the results.

use super::plan::Plan;
use super::request::{Lambdas, Request};
use super::results::{Outcome, outcomes};
use super::solutions::{SPARE_MEMORY, Solutions};
use super::training::Training;
use crate::error::{Result, ensure};
use crate::solve::{Device, Progress, UseMoments};

/// Below this many values a single fit is quick either way, and rows round less than moments.
const FEW_ENTRIES: usize = 1 << 15;

/// The features up to which moments cost a single fit less than its passes over the rows would.
const FEW_FEATURES: usize = 256;

/// Larger than the memory of most machines, where a failed allocation would end the process.
const MOST_MOMENT_BYTES: usize = 16 << 30;

pub(super) fn fit_finite(request: Request) -> Result<Vec<Outcome>> {
    let regression = request.regression;
    let training = Training::new(request)?;
    training.warn_of_skipped_folds();
    regression.check_start(request.data)?;
    let terms = request.terms()?;
    let check_cancelled = || regression.settings.report(&Progress::default());
    let fit = |from_moments: bool| {
        let (whole, folds) =
            training.losses(from_moments, regression.standardize, &check_cancelled)?;
        let problems = request.problems(&whole, &terms);
        let plan = Plan::new(request, &training, &problems)?;
        let mut solutions = Solutions::new(regression, request, &plan, &whole.design)?;
        solutions.solve(request, &plan, (problems, folds), &terms, None)?;
        outcomes(&training, &plan, &solutions, &whole)
    };
    let results = fit(wants_moments(request, &training)?)?;
    // Moments square the condition number, so the rows may decide what they cannot.
    let needs_rows = results.iter().any(Outcome::needs_rows);
    if needs_rows && training.x().is_some() { fit(false) } else { Ok(results) }
}

fn wants_moments(request: Request, training: &Training) -> Result<bool> {
    let Some(x) = training.x() else { return Ok(true) };
    let (rows, features, folds) = (x.rows(), x.columns(), training.fold_weights.len());
    let (targets, use_moments) = (request.data.targets(), request.regression.use_moments);
    let bytes = features.saturating_mul(features + targets).saturating_mul(8 * (2 * folds + 2));
    if use_moments != UseMoments::Auto {
        ensure!(
            use_moments == UseMoments::Never || bytes <= MOST_MOMENT_BYTES,
            "the moments of {features} features would take {} GiB; fit from the rows",
            bytes >> 30
        );
        return Ok(use_moments == UseMoments::Always);
    }
    let lambdas = if let Lambdas::Grid(grid) = request.lambdas { grid.len() } else { 1 };
    let is_single_fit = lambdas * targets * (folds + 1) == 1;
    let pays = match request.regression.settings.device {
        _ if !is_single_fit => rows >= features,
        _ if x.entries() < FEW_ENTRIES => false,
        Device::Gpu => rows >= 4 * features,
        _ => rows >= 4 * features && features <= FEW_FEATURES,
    };
    let is_dense = 4 * x.entries() >= rows.saturating_mul(features);
    Ok(pays && is_dense && bytes <= x.bytes() + SPARE_MEMORY)
}

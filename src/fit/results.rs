//! From the fits of a call to its models and held-out errors.

use std::sync::Arc;

use rayon::prelude::*;

use super::data::Data;
use super::plan::{Plan, PlannedPath};
use super::solutions::Solutions;
use super::training::Training;
use crate::error::{Result, ensure};
use crate::loss::Loss;
use crate::model::{Model, Origin, Summary};
use crate::solve::{Fit, Status};

/// The coefficients that are worth waking a thread to write.
const VALUES_PER_TASK: usize = 1 << 16;

/// The results for one penalty and one target, in the order of the grid.
pub(super) struct Outcome {
    pub models: Vec<Model>,
    pub folds: Vec<FoldOutcome>,
}

pub(super) struct FoldOutcome {
    pub weight: f64,
    /// The held-out error and the status at each `λ`.
    pub errors: Vec<f64>,
    pub statuses: Vec<Status>,
    /// Why the first fit to stall did.
    pub cause: Option<String>,
    needs_rows: bool,
}

impl Outcome {
    pub fn needs_rows(&self) -> bool {
        self.models.iter().any(Model::needs_rows) || self.folds.iter().any(|fold| fold.needs_rows)
    }
}

/// By penalty, then by target. Every path is complete. `whole` is the loss on all the rows.
pub(super) fn outcomes(
    training: &Training,
    plan: &Plan,
    solutions: &Solutions,
    whole: &Loss,
) -> Result<Vec<Outcome>> {
    for (path, solved) in plan.paths.iter().zip(&solutions.paths) {
        for (lambda, fit) in path.lambdas.iter().zip(&solved.fits) {
            ensure!(
                fit.certificate.objective.is_finite() && fit.intercept.is_finite(),
                "the objective overflows at lambda = {lambda:e}; rescale the data, the bounds or the penalty"
            );
        }
    }
    let (data, fold_weights) = (training.data, &training.fold_weights);
    let per_task = VALUES_PER_TASK / (data.features() + 1) + 1;
    let usage = solutions.engine.usage();
    let origin = Arc::new(Origin {
        device: solutions.engine.device(),
        solver: solutions.engine.solver(),
        diagnostics: usage.counts,
        gap_limit: plan.tolerance.absolute(),
        times: usage.times,
    });
    let outcome = |(index, path): (usize, &PlannedPath)| {
        let solved = |fold: usize| &solutions.paths[fold * plan.paths.len() + index].fits;
        let model = |&place: &usize| {
            let (lambda, fit) = (path.lambdas[place], &solved(0)[place]);
            model(data, whole, path.target, lambda, fit, &origin)
        };
        let models = path.places.par_iter().with_min_len(per_task).map(model).collect();
        let mut folds = Vec::new();
        for (fold, &weight) in (1..).zip(fold_weights) {
            let fits = || path.places.iter().map(|&place| &solved(fold)[place]);
            let cause = fits().find_map(|fit| fit.termination.cause.as_ref());
            folds.push(FoldOutcome {
                weight,
                errors: fits().map(|fit| fit.held_out).collect(),
                statuses: fits().map(|fit| fit.termination.status).collect(),
                cause: cause.map(|cause| data.describe(cause)),
                needs_rows: fits().any(|fit| fit.termination.needs_rows),
            });
        }
        Outcome { models, folds }
    };
    Ok(plan.paths.par_iter().enumerate().with_min_len(per_task).map(outcome).collect())
}

fn model(
    data: &Data,
    loss: &Loss,
    target: usize,
    lambda: f64,
    fit: &Fit,
    origin: &Arc<Origin>,
) -> Model {
    let Fit { point, certificate, termination, .. } = fit;

    let gap_in_f32 = certificate.gap.zip(fit.cost_of_f32).map(|(gap, cost)| 2.0 * gap + cost);
    let summary = Summary {
        target: data.target_names.as_ref().map(|names| names[target].clone()),
        lambda,
        intercept: fit.intercept,
        objective: certificate.objective,
        loss: fit.loss,
        null_loss: loss.null_loss(target),
        gap: certificate.gap.map(|gap| gap.min(f64::MAX)),
        gap_in_f32: gap_in_f32.map(|gap| gap.min(f64::MAX)),
        kkt_residual: certificate.kkt_residual.min(f64::MAX),
        status: termination.status,
        cause: termination.cause.as_ref().map(|cause| data.describe(cause)),
        needs_rows: termination.needs_rows,
        iterations: fit.iterations,
        origin: origin.clone(),
    };
    Model {
        coefficients: point.to_dense(data.features()).into(),
        deviations: point.support().map(|k| loss.design.deviation[k]).collect(),
        feature_names: data.feature_names.clone(),
        feature_map: data.feature_map.clone(),
        summary,
    }
}

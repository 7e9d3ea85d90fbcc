//! From the fits of a call to its models and held-out errors.

use std::sync::Arc;

use rayon::prelude::*;

use super::data::Data;
use super::plan::Plan;
use super::request::Request;
use super::solutions::Solutions;
use super::training::Training;
use crate::error::{Result, ensure};
use crate::loss::{Family, Loss, Response};
use crate::matrix::Point;
use crate::model::{BaselineHazard, Link, Model, Origin, Summary};
use crate::path::{Fit, Relaxation, Status};
use crate::penalty::Group;

/// The coefficients that are worth waking a thread to write.
const VALUES_PER_TASK: usize = 1 << 16;

/// The results for one penalty, one target and one blend, in the order of the grid.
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

/// By penalty, then by target or class, then by blend. Every path is complete. `whole` is the loss on all the rows.
pub(super) fn outcomes(
    request: Request,
    training: &Training,
    plan: &Plan,
    solutions: &Solutions,
    whole: &Loss,
) -> Result<Vec<Outcome>> {
    for (path, solved) in plan.paths.iter().zip(&solutions.paths) {
        for (lambda, fit) in path.lambdas.iter().cycle().zip(&solved.fits) {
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
    let groups = request.groups()?;
    let worst = if training.measure.is_larger_better() { f64::NEG_INFINITY } else { f64::INFINITY };
    let outcome = |index: usize, output: usize, blend: usize| {
        let path = &plan.paths[index];
        let solved = |fold: usize| {
            &solutions.paths[fold * plan.paths.len() + index].fits[blend * path.lambdas.len()..]
                [..path.lambdas.len()]
        };
        let links = links(data, whole, (path.target, output), solved(0));
        let shared = Shared {
            data,
            loss: whole,
            target: path.target,
            output,
            is_joint: request.penalties[path.penalty].is_joint() && whole.outputs() > 1,
            groups: &groups[path.penalty],
            origin: &origin,
        };
        let model =
            |&place: &usize| shared.model(path.lambdas[place], &solved(0)[place], links.get(place));
        let models = path.places.par_iter().with_min_len(per_task).map(model).collect();
        let mut folds = Vec::new();
        for (fold, &weight) in (1..).zip(fold_weights) {
            let fits = || path.places.iter().map(|&place| &solved(fold)[place]);
            let cause = fits().find_map(|fit| fit.termination.cause.as_ref());
            folds.push(FoldOutcome {
                weight,
                errors: fits()
                    .map(|fit| if fit.held_out == f64::INFINITY { worst } else { fit.held_out })
                    .collect(),
                statuses: fits().map(|fit| fit.termination.status).collect(),
                cause: cause.map(|cause| data.describe(cause)),
                needs_rows: fits().any(|fit| fit.termination.needs_rows),
            });
        }
        Outcome { models, folds }
    };
    let (outputs, blends) = (training.outputs(), request.gammas().len().max(1));
    let of_output = |at: usize| outcome(at / blends / outputs, at / blends % outputs, at % blends);
    let all = (0..plan.paths.len() * outputs * blends).into_par_iter().with_min_len(per_task);
    let outcomes: Vec<Outcome> = all.map(of_output).collect();
    for Outcome { folds, .. } in outcomes.iter().filter(|_| training.measure.is_larger_better()) {
        ensure!(
            folds.iter().any(|fold| !fold.errors[0].is_nan()),
            "no fold holds out a pair of rows that the measure {} can compare; use fewer folds",
            training.measure.name()
        );
    }
    Ok(outcomes)
}

/// What the linear predictor of one output stands for, in each fit. Plain least squares has none.
fn links(data: &Data, loss: &Loss, (target, output): (usize, usize), fits: &[Fit]) -> Vec<Link> {
    let offset = data.offset();
    let Some(deviance) = loss.deviance() else {
        return offset.map_or(Vec::new(), |_| vec![Link { offset, ..Link::default() }; fits.len()]);
    };
    let Response { family, classes, survival, .. } = deviance.targets[target].response;
    let link = Link {
        family: *family,
        classes: classes.clone(),
        class: (*family == Family::Multinomial).then_some(output),
        offset,
        saturated_loss: deviance.targets[target].saturated_loss,
        baselines: Vec::new(),
        mean_predictor: None,
    };
    let mut links = vec![link; fits.len()];
    let points: Vec<&Point> = fits.iter().map(|fit| &fit.point).collect();
    let (times, hazards) = deviance.log_hazards(target, &points);
    for ((link, strata), point) in links.iter_mut().zip(hazards).zip(points) {
        link.mean_predictor = Some(deviance.mean_predictor(target, point));
        let baseline = |(stratum, steps): (usize, Vec<f64>)| BaselineHazard {
            stratum: survival.stratum_names.get(stratum).cloned(),
            times: times[stratum].clone(),
            log_hazards: steps.into_iter().map(|log| log.clamp(f64::MIN, f64::MAX)).collect(),
        };
        link.baselines = strata.into_iter().enumerate().map(baseline).collect();
    }
    links
}

/// What the models of one output share along a path.
struct Shared<'a> {
    data: &'a Data<'a>,
    loss: &'a Loss<'a>,
    target: usize,
    output: usize,
    is_joint: bool,
    groups: &'a Arc<[Group]>,
    origin: &'a Arc<Origin>,
}

impl Shared<'_> {
    fn model(&self, lambda: f64, fit: &Fit, link: Option<&Link>) -> Model {
        let Self { data, loss, target, output, is_joint, groups, origin } = *self;
        // The outputs of squares are the user's targets.
        let (column, null_loss) = match loss.deviance() {
            Some(_) => (target, loss.null_loss(target)),
            None => (target + output, loss.targets.variance[target + output]),
        };
        let Fit { point, certificate, termination, .. } = fit;
        let (first, saturated_loss) =
            (output * data.features(), link.map_or(0.0, |link| link.saturated_loss));
        let own = || point.iter().filter(|(k, _)| (first..first + data.features()).contains(k));
        let mut coefficients = vec![0.0; data.features()];
        own().for_each(|(k, value)| coefficients[k - first] = value);

        let gap_in_f32 = fit.cost_of_f32.map(|cost| 2.0 * certificate.gap + cost);
        let summary = Summary {
            target: data.target_names.as_ref().map(|names| names[column].clone()),
            lambda,
            intercept: fit.part(output).intercept,
            objective: certificate.objective + saturated_loss,
            loss: fit.part(output).loss + saturated_loss,
            null_loss: null_loss + saturated_loss,
            gap: Some(certificate.gap.min(f64::MAX)),
            gap_in_f32: gap_in_f32.map(|gap| gap.min(f64::MAX)),
            kkt_residual: certificate.kkt_residual.min(f64::MAX),
            status: termination.status,
            cause: termination.cause.as_ref().map(|cause| data.describe(cause)),
            needs_rows: termination.needs_rows,
            iterations: fit.iterations,
            link: link.cloned().map(Box::new),
            joint_place: is_joint.then_some(output),
            relaxation: fit.relaxation.as_deref().map(|own| {
                Box::new(Relaxation {
                    penalised_objective: own.penalised_objective + saturated_loss,
                    refit_objective: own
                        .refit_objective
                        .map(|objective| objective + saturated_loss),
                    ..*own
                })
            }),
            origin: origin.clone(),
        };
        Model {
            coefficients: coefficients.into(),
            deviations: own().map(|(k, _)| loss.design.deviation[k]).collect(),
            feature_names: data.feature_names.clone(),
            feature_map: data.feature_map.clone(),
            groups: groups.clone(),
            summary,
        }
    }
}

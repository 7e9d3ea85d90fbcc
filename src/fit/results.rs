//! From the fits of a call to its models and held-out errors.

use std::sync::Arc;

use ndarray::{Array1, Array2};
use rayon::prelude::*;

use super::curves::{Averaging, Curves};
use super::data::Data;
use super::held_out::held_out_predictors;
use super::plan::{Plan, PlannedPath};
use super::request::Request;
use super::sketch::{Sketch, SketchedFit};
use super::stretches::SolvedPath;
use super::training::Training;
use crate::error::{Result, ensure};
use crate::loss::{Family, Loss, Response};
use crate::matrix::Point;
use crate::model::{BaselineHazard, Link, Model, Origin, Summary};
use crate::path::{Engine, Fit, Status};
use crate::penalty::Group;
use crate::proof::Relaxation;

/// The coefficients that are worth waking a thread to write.
const VALUES_PER_TASK: usize = 1 << 16;

/// The results for one penalty and one target or class.
pub(super) struct Outcome {
    /// In the order of the grid.
    pub models: Vec<Model>,
    /// The classes of a multinomial share it, and so do joint targets.
    pub validation: Option<Arc<Validation>>,
    /// The linear predictor of each row, from the folds that held it out.
    pub held_out: Option<Array1<f64>>,
    pub sketch: Sketch,
    /// Whether any fit came from moments that could not settle it.
    pub needs_rows: bool,
}

/// What the folds of one path gave.
#[derive(Debug, PartialEq)]
pub(super) struct Validation {
    pub curves: Curves,
    /// Of the chosen blend, with a row for each fold and a column for each `λ`.
    pub errors: Array2<f64>,
    pub statuses: Array2<Status>,
    /// Why the first fit to stall did.
    pub cause: Option<String>,
    pub has_ended_early: bool,
}

impl Validation {
    fn new(averaging: &Averaging, data: &Data, path: &PlannedPath, solved: &SolvedPath) -> Self {
        let curves = averaging.curves(solved, &path.lambdas, &path.places);
        let fit = |(fold, at): (usize, usize)| {
            &solved.folds[fold][path.places[at] * curves.blends.len() + curves.chosen().blend]
        };
        let fits = Array2::from_shape_fn((solved.folds.len(), curves.lambdas.len()), fit);
        let cause = fits.iter().find_map(|fit| fit.termination.cause.as_ref());
        Self {
            errors: fits.map(|fit| averaging.score(fit)),
            statuses: fits.map(|fit| fit.termination.status),
            cause: cause.map(|cause| data.describe(cause)),
            has_ended_early: curves.lambdas.len() < path.places.len(),
            curves,
        }
    }
}

/// By penalty, then by target or class. `whole` is the loss on all the rows.
pub(super) fn outcomes(
    request: Request,
    training: &Training,
    (plan, solved): (&Plan, &[SolvedPath]),
    (engine, whole): (&Engine, &Loss),
) -> Result<Vec<Outcome>> {
    let (data, outputs, blends) = (training.data, training.outputs(), request.blends());
    let per_task = VALUES_PER_TASK / (data.features() + 1) + 1;
    let averaging = request.cv.map(|cv| Averaging::new(request, cv, &training.fold_weights));
    let validate = |(path, solved)| {
        averaging.as_ref().map(|own| Arc::new(Validation::new(own, data, path, solved)))
    };
    let validations: Vec<_> =
        plan.paths.par_iter().zip(solved).with_min_len(per_task).map(validate).collect();
    let mut chosen = Vec::new();
    for (path, validation) in plan.paths.iter().zip(validations.iter().flatten()) {
        ensure!(
            !training.measure.is_larger_better()
                || validation.errors.column(0).iter().any(|error| !error.is_nan()),
            "no fold holds out a pair of rows that the measure {} can compare; use fewer folds",
            training.measure.name()
        );
        let choice = validation.curves.chosen();
        chosen.push(path.places[choice.lambda] * blends + choice.blend);
    }
    let mut held_out = held_out_predictors(training, plan, (solved, &chosen), whole)?.into_iter();

    let usage = engine.usage();
    let origin = Arc::new(Origin {
        device: engine.device(),
        solver: engine.solver(),
        diagnostics: usage.counts,
        gap_limit: plan.tolerance.absolute(),
        times: usage.times,
    });
    let groups = request.groups()?;
    let outcome = |(at, held_out): (usize, Option<Array1<f64>>)| {
        let (index, output) = (at / outputs, at % outputs);
        let (path, solved, validation) = (&plan.paths[index], &solved[index], &validations[index]);
        let (lambdas, fits) = returned_fits(path, solved, validation.as_deref());
        for (lambda, fit) in lambdas.iter().zip(&fits) {
            ensure!(
                fit.certificate.objective.is_finite() && fit.intercept.is_finite(),
                "the objective overflows at lambda = {lambda:e}; rescale the data, the bounds or the penalty"
            );
        }
        let links = links(data, whole, (path.target, output), &fits);
        let shared = Shared {
            data,
            loss: whole,
            target: path.target,
            output,
            is_joint: request.penalties[path.penalty].is_joint() && whole.outputs() > 1,
            groups: &groups[path.penalty],
            origin: &origin,
        };
        let model = |at: usize| shared.model(lambdas[at], fits[at], links.get(at));
        let mut all_fits = solved.folds.iter().flatten().chain(&solved.whole);
        let models: Vec<Model> =
            (0..fits.len()).into_par_iter().with_min_len(per_task).map(model).collect();
        Ok(Outcome {
            sketch: match request.cv.and_then(|cv| cv.sketch_step) {
                Some(step) if !solved.sketch.is_empty() => {
                    shared.sketch(path, (&solved.sketch, step), &models[0])
                }
                Some(_) => Sketch::of(&models),
                None => Sketch::default(),
            },
            models,
            validation: validation.clone(),
            held_out,
            needs_rows: all_fits.any(|fit| fit.termination.needs_rows),
        })
    };
    let all = Vec::from_iter((0..plan.paths.len() * outputs).map(|at| (at, held_out.next())));
    let outcomes: Vec<Result<_>> =
        all.into_par_iter().with_min_len(per_task).map(outcome).collect();
    outcomes.into_iter().collect()
}

/// The fits on all the rows that become models, in the order of the grid, and the `λ` of each.
fn returned_fits<'a>(
    path: &PlannedPath,
    solved: &'a SolvedPath,
    validation: Option<&Validation>,
) -> (Vec<f64>, Vec<&'a Fit>) {
    let Some(Validation { curves, .. }) = validation else {
        return path.places.iter().map(|&at| (path.lambdas[at], &solved.whole[at])).unzip();
    };
    if let [only] = &solved.whole[..] {
        return (vec![curves.lambdas[curves.chosen().lambda]], vec![only]);
    }
    let fit = |&at: &usize| &solved.whole[at * curves.blends.len() + curves.chosen().blend];
    curves.lambdas.iter().copied().zip(path.places.iter().map(fit)).unzip()
}

/// What the linear predictor of one output stands for, in each fit. Plain least squares has none.
fn links(data: &Data, loss: &Loss, (target, output): (usize, usize), fits: &[&Fit]) -> Vec<Link> {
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
    /// The `rough` fits are those at every `step`-th value of `λ`. The `chosen` model joins them.
    fn sketch(&self, path: &PlannedPath, (rough, step): (&[Fit], usize), chosen: &Model) -> Sketch {
        let features = self.data.features();
        let sketched = |&place: &usize| {
            let lambda = path.lambdas[place];
            if lambda == chosen.lambda() {
                return Some(SketchedFit::of(chosen));
            }
            let fit = rough.get(place / step).filter(|_| place.is_multiple_of(step))?;
            let own = fit.point.iter().filter(|(k, _)| k / features == self.output);
            let scaled =
                own.map(|(k, value)| (k % features, value * self.loss.design.deviation[k]));
            let has_converged = fit.termination.status == Status::Converged;
            Some(SketchedFit { lambda, nonzeros: scaled.collect(), has_converged })
        };
        let fits = path.places.iter().filter_map(sketched).collect();
        Sketch { fits, names: self.data.feature_names.clone() }
    }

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

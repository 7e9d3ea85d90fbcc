//! Relaxed fits: each fit of a path is refitted on its own nonzero features, with no thresholds and no norms,
//! and the two are blended.

use rayon::prelude::*;

use crate::error::Result;
use crate::loss::Part;
use crate::matrix::Point;
use crate::path::{Engine, Fit, Status, solve_paths};
use crate::penalty::Term;
use crate::problem::{Path, Problem};
use crate::proof::{Certificate, Relaxation};

/// The coefficients that the refits of one batch have in all (about 64 MB), as each has its own penalty.
const COEFFICIENTS_TOGETHER: usize = 1 << 19;

/// A path that has been solved, with the terms of its penalty before they were scaled.
pub(super) struct Penalised<'p, 'a> {
    pub path: &'p Path<'a>,
    pub terms: &'p [Term<'a>],
    pub fits: Vec<Fit>,
}

/// A fit of a path, by their places, and the features that it is refitted on.
struct Wanted {
    path: usize,
    fit: usize,
    features: Vec<usize>,
}

/// For each path, the blends at one `λ` after the other. A blend whose refit did not converge has an
/// infinite held-out error. A fold keeps the coefficients of its last `λ` alone.
pub(super) fn relax<'e>(
    engine: &mut Engine<'e>,
    paths: &[Penalised],
    standardized: bool,
    gammas: &[f64],
) -> Result<Vec<Vec<Fit>>> {
    let (wanted, places) = distinct_refits(paths, gammas.iter().any(|&gamma| gamma < 1.0));
    engine.expect_more(wanted.len());
    let coefficients = paths.first().map_or(1, |own| own.path.problem.penalty.terms.len());
    let mut refits = Vec::with_capacity(wanted.len());
    for wanted in wanted.chunks(COEFFICIENTS_TOGETHER.div_ceil(coefficients)) {
        let problems: Vec<Problem> = wanted
            .par_iter()
            .map(|own| paths[own.path].restricted(&own.features, standardized))
            .collect();
        let refit = |(&Wanted { path, fit, .. }, problem)| {
            let Penalised { path, fits, .. } = &paths[path];
            let lambdas = &path.lambdas[fit..=fit];
            Path {
                problem,
                lambdas,
                start: fits[fit].point.clone(),
                intercepts: Vec::new(),
                spent: 0,
                most_kept: usize::MAX,
                is_far_enough: None,
                ..**path
            }
        };
        let refit_paths: Vec<Path> = wanted.iter().zip(&problems).map(refit).collect();
        refits.extend(solve_paths(engine, &refit_paths)?.into_iter().flatten());
    }
    let of_path = |(own, places): (&Penalised, &Vec<usize>)| {
        let mut by_gamma = Vec::new();
        for &gamma in gammas {
            let refit = |fit: usize| (gamma < 1.0).then(|| &refits[places[fit]]);
            let mut own_blends: Vec<Fit> =
                (0..own.fits.len()).map(|fit| own.blend(fit, refit(fit), gamma)).collect();
            if 0.0 < gamma && gamma < 1.0 {
                score(own.path, &mut own_blends);
            }
            for (place, blend) in own_blends.iter_mut().enumerate() {
                if refit(place).is_some_and(|refit| refit.termination.status != Status::Converged) {
                    blend.held_out = f64::INFINITY;
                    if own.path.is_fold {
                        blend.termination = own.fits[place].termination.clone();
                    }
                }
                if own.path.is_fold && place + 1 < own.fits.len() {
                    blend.forget_point();
                }
            }
            by_gamma.push(own_blends.into_iter());
        }
        let mut blends = Vec::with_capacity(gammas.len() * own.fits.len());
        for _ in &own.fits {
            blends.extend(by_gamma.iter_mut().flat_map(Iterator::next));
        }
        blends
    };
    Ok(paths.par_iter().zip(&places).map(of_path).collect())
}

/// The refits to solve, and for each fit of each path the place of its own among them. Neighbours with the same
/// features share one, unless a power term makes it depend on `λ`.
fn distinct_refits(paths: &[Penalised], is_needed: bool) -> (Vec<Wanted>, Vec<Vec<usize>>) {
    let (mut wanted, mut places) = (Vec::<Wanted>::new(), vec![Vec::new(); paths.len()]);
    for (path, own) in paths.iter().enumerate().filter(|_| is_needed) {
        let columns = own.path.problem.loss.features().columns();
        let is_flat = own.terms.iter().all(|term| term.eta == 0.0 && term.curve.is_none());
        for (fit, Fit { point, .. }) in own.fits.iter().enumerate() {
            let mut features: Vec<usize> = point.support().map(|k| k % columns).collect();
            features.sort_unstable();
            features.dedup();
            if !(is_flat
                && wanted.last().is_some_and(|last| last.path == path && last.features == features))
            {
                wanted.push(Wanted { path, fit, features });
            }
            places[path].push(wanted.len() - 1);
        }
    }
    (wanted, places)
}

impl<'a> Penalised<'_, 'a> {
    /// The problem of a refit.
    fn restricted(&self, features: &[usize], standardized: bool) -> Problem<'a> {
        let loss = self.path.problem.loss;
        let mut terms = vec![Term::boxed(0.0, 0.0); loss.features().columns()];
        features.iter().for_each(|&k| terms[k] = self.terms[k].relaxed());
        Problem::new(loss, &terms, standardized)
    }

    /// Its loss and its held-out error are still those of the refit.
    fn blend(&self, index: usize, refit: Option<&Fit>, gamma: f64) -> Fit {
        let fit = &self.fits[index];
        let finite_gap = |fit: &Fit| fit.certificate.gap.min(f64::MAX);
        let relaxation = Some(Box::new(Relaxation {
            gamma,
            penalised_objective: fit.certificate.objective,
            penalised_gap: Some(finite_gap(fit)),
            refit_objective: refit.map(|refit| refit.certificate.objective),
            refit_gap: refit.map(finite_gap),
        }));
        let Some(refit) = refit else { return Fit { relaxation, ..fit.clone() } };
        let mix = |own: f64, refitted: f64| {
            if own == refitted { own } else { gamma * own + (1.0 - gamma) * refitted }
        };
        let terms = &self.path.problem.penalty.terms;
        let mut support: Vec<usize> = fit.point.support().chain(refit.point.support()).collect();
        support.sort_unstable();
        support.dedup();
        let values = fit.point.at(&support).into_iter().zip(refit.point.at(&support));
        let point = Point::ascending(
            support
                .iter()
                .zip(values)
                .map(|(&k, (own, refitted))| (k, terms[k].clamp(mix(own, refitted)))),
        );
        let objective = mix(fit.certificate.objective, refit.certificate.objective);
        let rounding = 2.0
            * f64::EPSILON
            * (fit.certificate.objective.abs() + refit.certificate.objective.abs());
        let certificate = Certificate {
            objective,
            gap: mix(finite_gap(fit), finite_gap(refit)) + rounding,
            kkt_residual: fit.certificate.kkt_residual.max(refit.certificate.kkt_residual),
            ..refit.certificate
        };
        let part = |(own, refitted): (&Part, &Part)| Part {
            intercept: mix(own.intercept, refitted.intercept),
            ..*refitted
        };
        let deciding = if fit.termination.status == Status::Converged { refit } else { fit };
        let mut termination = deciding.termination.clone();
        termination.needs_rows |= fit.termination.needs_rows;
        Fit {
            point,
            intercept: mix(fit.intercept, refit.intercept),
            parts: fit.parts.iter().zip(&refit.parts).map(part).collect(),
            certificate,
            cost_of_f32: None,
            termination,
            iterations: fit.iterations + refit.iterations,
            relaxation,
            ..*refit
        }
    }
}

/// Gives blends their own loss and held-out error.
fn score(Path { problem, target, .. }: &Path, blends: &mut [Fit]) {
    const TOGETHER: usize = 16;
    if let Some(deviance) = problem.loss.deviance() {
        return blends.par_iter_mut().for_each(|blend| {
            let intercepts: Vec<f64> =
                (0..deviance.outputs).map(|output| blend.part(output).intercept).collect();
            (blend.loss, blend.held_out) = deviance.score(*target, &blend.point, &intercepts);
            blend.parts.iter_mut().for_each(|part| part.loss = blend.loss);
        });
    }
    // The best intercept of squares is linear in the coefficients, so it is the blend's own.
    for blends in blends.chunks_mut(TOGETHER) {
        let points = blends.iter().map(|blend| (*target, blend.point.clone())).collect();
        for (blend, at) in blends.iter_mut().zip(problem.loss.evaluate(points)) {
            (blend.loss, blend.held_out, blend.parts) = (at.returned_loss(), at.held_out, at.parts);
        }
    }
}

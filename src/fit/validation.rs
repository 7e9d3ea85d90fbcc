//! Cross-validation: which fits it solves, and how accurately.
//!
//! Only the chosen model is proved at the tolerance, or the path on all the rows if that is kept. A fold's fit has to get its
//! score right and no more, and an automatic grid ends once the rest of it cannot win.

use super::curves::{Averaging, Choice, Curves};
use super::cv::{CrossValidation, Rule};
use super::folds::is_partition;
use super::scouts::{Scouted, Scouts, interpolates};
use super::stretches::{SolvedPath, Stretch, StretchSolver};
use super::training::Training;
use crate::error::Result;
use crate::loss::Measure;
use crate::matrix::Point;
use crate::path::{Fit, Settings, Status};
use crate::penalty::Term;
use crate::problem::FitTest;

/// The nonzeros that the folds' fits keep in all (4 MB). A fit that is needed without its coefficients is solved again.
const KEPT_NONZEROS: usize = 1 << 18;

/// With up to this many rows times coefficients, the chosen model does not start from a fold's. So its last digits do not depend on the folds.
const SMALL: usize = 1 << 14;

/// A score this many standard errors from the limit of [`Rule::OneStandardError`] is too close to call.
const TOO_CLOSE: f64 = 0.05;

struct Validator<'v, 'a, 'f, 'e> {
    solver: &'v mut StretchSolver<'a, 'f, 'e>,
    averaging: Averaging<'a>,
    solved: Vec<SolvedPath>,
    /// For each penalty.
    rough_tols: Vec<f64>,
    keeps_path: bool,
}

/// The fits of each planned path. Every fold has its coefficients at the chosen `λ`.
pub(super) fn cross_validate<'a>(
    solver: &mut StretchSolver<'a, '_, '_>,
    training: &Training,
    cv: &'a CrossValidation,
) -> Result<Vec<SolvedPath>> {
    let (request, plan) = (solver.request, solver.plan);
    // A refit's score jumps with the features of its fit, and a blend is left out if it fails on all the rows.
    let is_relaxed = !request.gammas().is_empty();
    let (tol, rows) = (request.regression.settings.tol, training.weighted_rows());
    let rough_tol =
        |terms: &Vec<Term>| if is_relaxed { 0.0 } else { fold_tolerance(tol, rows, terms) };
    let rough_tols = solver.terms.iter().map(rough_tol).collect();
    let mut validator = Validator {
        solver,
        averaging: Averaging::new(request, cv, &training.fold_weights),
        solved: plan.paths.iter().map(|_| SolvedPath::new(plan.folds)).collect(),
        rough_tols,
        keeps_path: cv.keep_path || is_relaxed,
    };
    let scouts = Scouts::new(cv.grid.len(), [plan.folds, rows], is_partition(&training.folds));
    let may_end = plan.is_automatic && !cv.whole_grid && cv.grid.falls();
    match scouts.filter(|_| may_end) {
        Some(scouts) => validator.fit_until_the_rest_cannot_win(&scouts)?,
        None => _ = validator.fit_up_to(&vec![cv.grid.len(); plan.paths.len()])?,
    }
    if cv.rule == Rule::OneStandardError && !is_relaxed {
        validator.settle_close_calls()?;
    }
    validator.fit_chosen()?;
    Ok(validator.solved)
}

/// The gap of a fold's fit, as a share of what is at stake in it. It closes in on `tol` as that tightens, and meets it near 1e-12.
///
/// A standard error is about `1/√rows` of the score. The gap of a lasso is of the first order in the error of its coefficients, like
/// the error of the score. Where a penalty curves, the gap is of the second order, and the score errs by about its root.
fn fold_tolerance(tol: f64, rows: usize, terms: &[Term]) -> f64 {
    const LOOSEST: f64 = 1e-4;
    const FIRST_ORDER: f64 = 0.01;
    const SECOND_ORDER: f64 = 0.003;
    let curves = |term: &Term| term.eta > 0.0 || term.curve.is_some() || term.is_grouped();
    let with_thresholds = terms.iter().filter(|term| term.low < 0.0 && 0.0 < term.high).count();
    let of_score = match terms.iter().any(curves) || 10 * with_thresholds < 9 * terms.len() {
        true => SECOND_ORDER / rows as f64,
        false => FIRST_ORDER / (rows as f64).sqrt(),
    };
    of_score.min(LOOSEST) * (tol / Settings::default().tol).min(1.0).powi(2)
}

impl Validator<'_, '_, '_, '_> {
    fn rough_tol(&self, path: usize) -> f64 {
        self.rough_tols[self.solver.plan.paths[path].penalty]
    }

    fn curves(&self, path: usize) -> Curves {
        let planned = &self.solver.plan.paths[path];
        self.averaging.curves(&self.solved[path], &planned.lambdas, &planned.places)
    }

    /// The coefficients of a converged fit that has kept them, at the `λ` nearest to one with this index.
    fn start_near(&self, fits: &[Fit], index: usize) -> Option<Point> {
        let blends = self.solver.request.blends();
        let is_sound = |fit: &Fit| {
            fit.is_kept && fit.termination.status == Status::Converged && fit.held_out.is_finite()
        };
        let sound = fits.iter().enumerate().rev().filter(|(_, fit)| is_sound(fit));
        sound.min_by_key(|(at, _)| (at / blends).abs_diff(index)).map(|(_, fit)| fit.point.clone())
    }

    fn fit_until_the_rest_cannot_win(&mut self, scouts: &Scouts) -> Result<()> {
        let plan = self.solver.plan;
        let request = self.solver.request;
        // A Cox fold's score is in other units than its loss.
        let scores_loss =
            request.measure() == Measure::Deviance && !request.regression.family.is_cox();
        let is_far_enough = scores_loss.then_some(&interpolates as &FitTest);
        let stretch = |(fold, path): (Option<usize>, usize)| {
            let lambdas = scouts.stops.iter().map(|&index| plan.paths[path].lambdas[index]);
            let whole = Stretch::new(fold, path, Vec::from_iter(lambdas));
            Stretch { rough_tol: scouts.rough_tol(), most_kept: 0, is_far_enough, ..whole }
        };
        let stretches = Vec::from_iter(plan.pairs(false, scouts.folds).map(stretch));
        let mut of_scouts =
            Vec::from_iter(plan.paths.iter().map(|_| SolvedPath::new(scouts.folds)));
        for (stretch, mut fits) in stretches.iter().zip(self.solver.solve(&stretches)?) {
            // A scout that has ended early stays where it is.
            while fits.len() < scouts.stops.len() * request.blends() {
                fits.extend_from_within(fits.len() - request.blends()..);
            }
            of_scouts[stretch.path].append(stretch.fold, fits);
        }
        let scouted: Vec<Option<Scouted>> =
            of_scouts.into_iter().map(|own| scouts.scouted(&self.averaging, &own)).collect();
        loop {
            let end = |(path, scouted): (usize, &Option<Scouted>)| {
                let known = (!self.solved[path].folds[0].is_empty()).then(|| self.curves(path));
                let end = |own| scouts.end(own, self.averaging.cv.measure, known.as_ref());
                scouted.as_ref().map_or(plan.paths[path].lambdas.len(), end)
            };
            let ends = Vec::from_iter(scouted.iter().enumerate().map(end));
            log::debug!("the folds go on to {:?} values of lambda", &ends[..ends.len().min(8)]);
            if !self.fit_up_to(&ends)? {
                return Ok(());
            }
        }
    }

    /// Takes each path on until it has as many values of `λ` as its end says. Returns whether any lacked some.
    fn fit_up_to(&mut self, ends: &[usize]) -> Result<bool> {
        let (plan, blends) = (self.solver.plan, self.solver.request.blends());
        let sketch_step = self.averaging.cv.sketch_step.filter(|_| !self.keeps_path);
        let indices = |fold: Option<usize>, path: usize| {
            let step = sketch_step.filter(|_| fold.is_none()).unwrap_or(1);
            (self.solved[path].of(fold).len() / blends * step..ends[path]).step_by(step)
        };
        let stretch = |(fold, path): (Option<usize>, usize)| {
            let lambdas =
                Vec::from_iter(indices(fold, path).map(|at| plan.paths[path].lambdas[at]));
            let of_path = KEPT_NONZEROS / (plan.folds * plan.paths.len());
            (!lambdas.is_empty()).then(|| Stretch {
                start: self.start_near(self.solved[path].of(fold), ends[path]),
                rough_tol: if fold.is_none() && self.keeps_path {
                    0.0
                } else {
                    self.rough_tol(path)
                },
                most_kept: fold.map_or(usize::MAX, |_| of_path * lambdas.len() / ends[path]),
                ..Stretch::new(fold, path, lambdas)
            })
        };
        let pairs = plan.pairs(self.keeps_path || sketch_step.is_some(), plan.folds);
        let stretches = Vec::from_iter(pairs.filter_map(stretch));
        for (stretch, fits) in stretches.iter().zip(self.solver.solve(&stretches)?) {
            self.solved[stretch.path].append(stretch.fold, fits);
        }
        Ok(!stretches.is_empty())
    }

    /// The rule of one standard error jumps by a whole step of the grid if a score crosses its limit. So where one is near that,
    /// the folds solve it to the call's tolerance, and the best score too.
    fn settle_close_calls(&mut self) -> Result<()> {
        let plan = self.solver.plan;
        let close_calls = |path: usize| {
            let (curves, places) = (self.curves(path), &plan.paths[path].places);
            let (limit, margin) =
                (curves.limit_of_one_error(), TOO_CLOSE * curves.error_at_minimum());
            let is_close = |&lambda: &usize| {
                places[lambda] <= places[curves.within_error.lambda]
                    && (curves.cost(Choice { blend: 0, lambda }) - limit).abs() < margin
            };
            let mut close = Vec::from_iter((0..curves.lambdas.len()).filter(is_close));
            close.extend((!close.is_empty()).then_some(curves.minimum.lambda));
            Vec::from_iter(std::collections::BTreeSet::from_iter(
                close.iter().map(|&at| places[at]),
            ))
        };
        let indices = Vec::from_iter((0..plan.paths.len()).map(close_calls));
        let stretch = |(fold, path): (Option<usize>, usize)| {
            let start = self.start_near(self.solved[path].of(fold), *indices[path].first()?);
            let lambdas = indices[path].iter().map(|&index| plan.paths[path].lambdas[index]);
            Some(Stretch {
                start,
                most_kept: 0,
                ..Stretch::new(fold, path, Vec::from_iter(lambdas))
            })
        };
        let stretches = Vec::from_iter(plan.pairs(false, plan.folds).filter_map(stretch));
        for (stretch, fits) in stretches.iter().zip(self.solver.solve(&stretches)?) {
            let earlier = self.solved[stretch.path].of_mut(stretch.fold);
            for (&index, fit) in indices[stretch.path].iter().zip(fits) {
                if fit.termination.status == Status::Converged {
                    earlier[index] = fit;
                }
            }
        }
        Ok(())
    }

    /// Fits all the rows at the chosen `λ`, from a fold's coefficients. A fold that has not kept its own there fits it again.
    fn fit_chosen(&mut self) -> Result<()> {
        let (plan, blends) = (self.solver.plan, self.solver.request.blends());
        let chosen = |path: usize| {
            let Choice { blend, lambda } = self.curves(path).chosen();
            (plan.paths[path].places[lambda], blend)
        };
        let chosen = Vec::from_iter((0..plan.paths.len()).map(chosen));
        let design = &self.solver.whole[0].loss.design;
        let is_large = design.rows.saturating_mul(design.columns()) > SMALL;
        let is_deviance = self.solver.whole[0].loss.deviance().is_some();
        let stretch = |(fold, path): (Option<usize>, usize)| {
            let ((index, blend), fits) =
                (chosen[path], &self.solved[path].folds[fold.unwrap_or(0)]);
            // Where few rows are all but separated, a deviance's last digits settle best along its path.
            let first = if fold.is_none() && !is_large && is_deviance { 0 } else { index };
            (fold.is_none() || !fits[index * blends + blend].is_kept).then(|| Stretch {
                // An automatic grid starts at its first answer.
                start: self
                    .start_near(fits, index)
                    .filter(|_| index > 0 && (fold.is_some() || is_large)),
                rough_tol: fold.map_or(0.0, |_| self.rough_tol(path)),
                ..Stretch::new(fold, path, &plan.paths[path].lambdas[first..=index])
            })
        };
        let pairs = plan.pairs(!self.keeps_path, plan.folds);
        let stretches = Vec::from_iter(pairs.filter_map(stretch));
        for (Stretch { fold, path, .. }, mut fits) in
            stretches.iter().zip(self.solver.solve(&stretches)?)
        {
            let ((index, blend), solved) = (chosen[*path], &mut self.solved[*path]);
            let Some(fold) = *fold else {
                solved.sketch = std::mem::replace(&mut solved.whole, Vec::from_iter(fits.pop()));
                continue;
            };
            // The curve stays as it was chosen on.
            let earlier = &mut solved.folds[fold][index * blends + blend];
            *earlier = Fit { held_out: earlier.held_out, ..fits.swap_remove(blend) };
        }
        Ok(())
    }
}

//! How far a path has got: the fits that have ended, and those in progress.

use std::sync::Arc;

use rayon::prelude::*;

use super::descent::{COARSE_STEP, Descent};
use super::engine::{Rules, path_size};
use super::finished::{Fit, Termination};
use super::history::History;
use super::options::Status;
use super::running::RunningFit;
use super::stopping::loosened;
use crate::design::Curvature;
use crate::loss::Evaluation;
use crate::problem::Path;
use crate::proof::{Candidate, Cause, Certificate, cost_of_f32};
use crate::quadratic::{JobState, NewtonStep, PathSize, SHORTEST_ROUND, Trend};

/// A fit of a deviance takes about this many rounds. So that share of a window starts in each, from fits that are near.
const ROUNDS_PER_FIT: usize = 3;

/// A fit of a deviance waits while its `λ` is below this share of a running fit's. From further away it takes more steps than
/// sharing their passes saves.
const REACH: f64 = 0.2;

/// A path whose `λ` falls below this share of itself in one step is hard to predict, so its reach is shorter.
const LONG_STEP: f64 = 0.85;

/// The nonzeros of finished fits that are worth waking a thread for.
const NONZEROS_PER_TASK: usize = 1 << 12;

pub(super) struct PathState<'a> {
    path: &'a Path<'a>,
    pub number: usize,
    /// The paths that are solved together, and those of them that have this one's design.
    paths: usize,
    sharing: usize,
    /// The checked iterate at the smallest `λ` that has one, and the place of that `λ`.
    warm_start: Arc<Evaluation>,
    warm_index: usize,
    trend: Trend<Arc<Evaluation>>,
    /// The fits that have begun, and all that will.
    started: usize,
    end: usize,
    /// By falling `λ`.
    pub running: Vec<RunningFit<'a>>,
    fits: Vec<Option<Fit>>,
    /// The nonzeros that those have kept.
    kept: usize,
    /// For a deviance.
    lead: Option<Lead>,
    /// Why a fit had no minimum. At a `λ` above 0, that holds for every `λ`.
    no_minimum: Option<Cause>,
}

/// Where the fit with the smallest `λ` has got to, which need not have been checked.
struct Lead {
    index: usize,
    point: Arc<Evaluation>,
    curvature: Arc<Curvature>,
    /// The error after its first step.
    first_error: Option<f64>,
}

impl<'a> PathState<'a> {
    pub fn new(
        path: &'a Path<'a>,
        number: usize,
        mut start: Evaluation,
        [paths, sharing]: [usize; 2],
    ) -> Self {
        let (curvature, start) = (start.take_curvature(), Arc::new(start));
        let lead = path.problem.loss.deviance().map(|deviance| Lead {
            index: 0,
            point: start.clone(),
            curvature: curvature.unwrap_or_else(|| deviance.curvature(path.target, &start)),
            first_error: None,
        });
        Self {
            path,
            number,
            paths,
            sharing,
            warm_start: start,
            warm_index: 0,
            trend: Trend::default(),
            started: 0,
            end: path.lambdas.len(),
            running: Vec::with_capacity(1),
            fits: path.lambdas.iter().map(|_| None).collect(),
            kept: 0,
            lead,
            no_minimum: None,
        }
    }

    pub fn finished(&self) -> usize {
        self.started - self.running.len()
    }

    pub fn into_fits(self) -> Vec<Fit> {
        let mut fits = Vec::with_capacity(self.fits.len());
        fits.extend(self.fits.into_iter().flatten());
        fits
    }

    /// How many of the running fits take part in the next round. A slow one is alone, so that the Hessian is its own.
    fn stepping_count(&self) -> usize {
        let first = self.running.first().and_then(|fit| fit.descent.as_ref());
        if first.is_some_and(|descent| descent.steps >= NewtonStep::MANY) { 1 } else { usize::MAX }
    }

    pub fn stepping(&self) -> impl Iterator<Item = &RunningFit<'a>> {
        self.running.iter().take(self.stepping_count())
    }

    pub fn stepping_mut(&mut self) -> impl Iterator<Item = &mut RunningFit<'a>> {
        let count = self.stepping_count();
        self.running.iter_mut().take(count)
    }

    /// Starts fits until the path has a full window. Those that are solved already end at once.
    pub fn start_fits(&mut self, rules: Rules, has_rough_gradients: bool) {
        let (path, Rules { settings, tolerance, .. }) = (self.path, rules);
        let loss = path.problem.loss;
        let null_loss = loss.null_loss(path.target);
        let tol = tolerance.relative(null_loss);
        let tol = loosened(tol, path.rough_tol, [self.warm_start.loss, null_loss, null_loss]);
        let mut window = (rules.window)(PathSize {
            nonzeros: self.warm_start.point.len() / loss.outputs(),
            has_rough_gradients,
            paths: self.paths,
            sharing: self.sharing,
            ..path_size(loss)
        });
        if self.lead.is_some() {
            let earlier = self.running.len();
            window =
                window.min(earlier + window.div_ceil(ROUNDS_PER_FIT)).min(self.stepping_count());
        }

        // An iterate that fails at one λ is not tried at the smaller ones.
        let mut failed: Option<Certificate> = None;
        while self.running.len() < window && self.started < self.end {
            let index = self.started;
            let is_too_far = |first: &RunningFit| {
                let is_long = path.lambdas[index] < LONG_STEP * path.lambdas[index - 1];
                let reach = if is_long { COARSE_STEP } else { REACH };
                path.lambdas[index] < reach * first.objective.lambda
            };
            if self.lead.is_some() && self.running.first().is_some_and(is_too_far) {
                break;
            }
            let (objective, evaluation) = (path.objective(index), self.warm_start.clone());
            let iterations_left = settings.max_iter - if index == 0 { path.spent } else { 0 };
            let certify = || Candidate::new(objective, &evaluation).certify_start(tol);
            let certificate = failed.filter(|_| iterations_left > 0).unwrap_or_else(certify);
            let mut fit = RunningFit {
                path: self.number,
                index,
                objective,
                rough_tol: path.rough_tol,
                evaluation,
                certificate,
                // A trend would leave the working set of a point of zeros empty.
                trend: if self.lead.is_none() && self.warm_start.point.len() > 0 {
                    self.trend.clone()
                } else {
                    Trend::default()
                },
                descent: None,
                state: JobState {
                    tol,
                    iterations_left,
                    round_length: SHORTEST_ROUND,
                    ..JobState::default()
                },
                history: History::new(&certificate, tol),
                termination: None,
                no_minimum: self.no_minimum.clone(),
            };
            self.started += 1;
            fit.termination = fit.decide(tolerance, settings.solver);
            if fit.termination.is_none() {
                failed = (certificate.error() > tol).then_some(certificate);
            }
            let has_ended = fit.termination.is_some();
            self.running.push(fit);
            if has_ended {
                self.record(settings.max_iter);
            }
        }
        let (Some(lead), trend) = (&self.lead, &self.trend) else { return };
        let new = self.running.iter().rev().take_while(|fit| fit.descent.is_none()).count();
        let first = self.running.len() - new;
        self.running[first..].par_iter_mut().for_each(|fit| {
            let prediction =
                trend.at(fit.objective.lambda, 2).filter(|_| lead.first_error.is_some());
            let error =
                lead.first_error.filter(|_| prediction.is_some()).unwrap_or_else(|| fit.error());
            let start = (lead.point.clone(), lead.curvature.clone());
            let mut descent = Descent::new(fit.objective, start, prediction, error, &fit.state);
            descent.go_on(fit.objective, trend);
            if fit.index == 0 && path.spent > 0 {
                descent.finish_in_one_step(&fit.state);
            }
            fit.descent = Some(Box::new(descent));
        });
    }

    /// Keeps the results of the fits that have ended. The others go into the next round.
    pub fn record(&mut self, max_iter: usize) {
        let is_new = |fit: &&RunningFit| fit.state.rounds == 0 && fit.termination.is_none();
        let checked = self.running.iter().rev().find(|fit| !is_new(fit));
        if let Some(last) = checked.filter(|fit| fit.index >= self.warm_index) {
            (self.warm_index, self.warm_start) = (last.index, last.evaluation.clone());
        }
        self.follow_trend();
        let mut ended = Vec::new();
        for mut fit in std::mem::take(&mut self.running) {
            if let Some(Termination { status: Status::NoMinimum, cause, .. }) = &fit.termination
                && fit.objective.lambda > 0.0
            {
                self.no_minimum.clone_from(cause);
            }
            fit.no_minimum.clone_from(&self.no_minimum);
            let Some(termination) = fit.termination.take() else {
                self.running.push(fit);
                continue;
            };
            let Evaluation { ref point, loss, held_out, .. } = *fit.evaluation;
            if self
                .path
                .is_far_enough
                .is_some_and(|test| test(fit.objective, point, [loss, held_out]))
            {
                self.end = self.started;
            }
            ended.push((fit, termination));
        }
        let per_task = NONZEROS_PER_TASK / (self.warm_start.point.len() + 1) + 1;
        let finish = |(fit, termination): (RunningFit, _)| {
            (fit.index, finished(&fit, termination, self.path, max_iter))
        };
        let results: Vec<(usize, Fit)> =
            ended.into_par_iter().with_min_len(per_task).map(finish).collect();
        for (index, mut fit) in results {
            fit.keep_if_room(self.path, index, &mut self.kept);
            self.fits[index] = Some(fit);
        }
        if self.finished() == self.end {
            (self.lead, self.trend) = (None, Trend::default());
        }
    }

    /// Squares follow their last fits. A deviance follows the last fit that each round has started: those are not solved
    /// yet, so they have to be as far apart as a prediction reaches.
    fn follow_trend(&mut self) {
        let has_moved = |fit: &&RunningFit| {
            fit.termination.is_some()
                || fit.state.rounds > 0
                || fit.descent.as_ref().is_some_and(|own| own.first_error.is_some())
        };
        let last = self.running.iter().rev().find(has_moved);
        for fit in self.running.iter().filter(has_moved) {
            let is_last = last.is_some_and(|last| last.index == fit.index);
            if self.lead.is_none() || is_last || self.trend.contains(fit.objective.lambda) {
                self.trend.record(fit.objective.lambda, fit.latest().clone());
            }
            if let (Some(lead), Some(descent)) = (&mut self.lead, &fit.descent)
                && is_last
                && fit.index >= lead.index
            {
                let (point, curvature) = (descent.best.clone(), descent.curvature.clone());
                *lead =
                    Lead { index: fit.index, point, curvature, first_error: descent.first_error };
            }
        }
    }
}

fn finished(fit: &RunningFit, termination: Termination, path: &Path, max_iter: usize) -> Fit {
    let RunningFit { objective, evaluation, certificate, state, .. } = fit;
    Fit {
        point: evaluation.point.clone(),
        is_kept: true,
        intercept: evaluation.intercept_of(0),
        parts: evaluation.parts_of(objective.problem.loss.outputs()),
        loss: evaluation.returned_loss(),
        held_out: evaluation.held_out,
        certificate: *certificate,
        cost_of_f32: if path.is_fold { None } else { cost_of_f32(*objective, evaluation) },
        termination,
        iterations: max_iter - state.iterations_left,
        relaxation: None,
    }
}

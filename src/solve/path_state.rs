//! How far a path has got: the fits that have ended, and those in progress.

use std::sync::Arc;

use rayon::prelude::*;

use super::cause::Cause;
use super::engine::Engine;
use super::history::History;
use super::options::Status;
use super::path::{Fit, Path};
use super::proximal_newton::NewtonPath;
use super::running::RunningFit;
use super::termination::Termination;
use crate::backend::{JobState, Line, PathSize, SHORTEST_ROUND, Trend};
use crate::loss::Evaluation;
use crate::matrix::Point;
use crate::problem::{Candidate, Certificate, cost_of_f32};

/// The trend of the gradients is followed for at most this multiple of the distance between two fits.
const FARTHEST: f64 = 64.0;

/// The nonzeros of finished fits that are worth waking a thread for.
const NONZEROS_PER_TASK: usize = 1 << 12;

pub(super) struct PathState<'a> {
    path: &'a Path<'a>,
    number: usize,
    /// The paths that are solved together, and those of them that have this one's design.
    paths: usize,
    sharing: usize,
    /// The checked iterate at the smallest `λ` that has been started, and the place of that `λ`.
    warm_start: Arc<Evaluation>,
    warm_index: usize,
    trend: Trend<Arc<Evaluation>>,
    /// The fits that have begun, and all that will.
    started: usize,
    end: usize,
    /// By falling `λ`.
    pub running: Vec<RunningFit<'a>>,
    fits: Vec<Option<Fit>>,
    /// For a loss other than squares.
    pub newton: Option<Box<NewtonPath<'a>>>,
    /// Why a fit had no minimum. At a `λ` above 0, that holds for every `λ`.
    no_minimum: Option<Cause>,
}

impl<'a> PathState<'a> {
    pub fn new(
        path: &'a Path<'a>,
        number: usize,
        start: Evaluation,
        [paths, sharing]: [usize; 2],
    ) -> Self {
        Self {
            path,
            number,
            paths,
            sharing,
            warm_start: Arc::new(start),
            warm_index: 0,
            trend: Trend::default(),
            started: 0,
            end: path.lambdas.len(),
            running: Vec::with_capacity(1),
            fits: path.lambdas.iter().map(|_| None).collect(),
            newton: path
                .problem
                .loss
                .deviance()
                .map(|deviance| Box::new(NewtonPath::new(deviance))),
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

    /// Starts fits until the path has a full window. Those that are solved already end at once.
    pub fn start_fits(&mut self, engine: &Engine, is_screened: bool) {
        let (path, settings) = (self.path, engine.settings);
        let loss = path.problem.loss;
        let tol = engine.tolerance.relative(loss.null_loss(path.target));
        let window = engine.backend().window(PathSize {
            design: loss.features(),
            outputs: loss.outputs(),
            nonzeros: self.warm_start.point.len() / loss.outputs(),
            takes_newton_steps: self.newton.is_some(),
            is_screened,
            paths: self.paths,
            sharing: self.sharing,
        });

        // An iterate that fails at one λ is not tried at the smaller ones.
        let mut failed: Option<Certificate> = None;
        while self.running.len() < window && self.started < self.end {
            let index = self.started;
            let (objective, evaluation) = (path.objective(index), self.warm_start.clone());
            let iterations_left = settings.max_iter - if index == 0 { path.spent } else { 0 };
            let certify = || Candidate::new(objective, &evaluation).certify(tol);
            let certificate = failed.filter(|_| iterations_left > 0).unwrap_or_else(certify);
            let mut fit = RunningFit {
                path: self.number,
                index,
                objective,
                evaluation,
                certificate,
                trend: self.line_to(objective.lambda),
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
            fit.termination = fit.decide(engine.tolerance, settings.solver);
            if fit.termination.is_none() {
                failed = (certificate.error() > tol).then_some(certificate);
            }
            self.running.push(fit);
            self.record(settings.max_iter);
        }
    }

    /// There is none to a point of zeros, whose working set must not be empty.
    fn line_to(&self, lambda: f64) -> Option<Line<Arc<Evaluation>>> {
        let Line { from, to, share } = self.trend.line_to(lambda, FARTHEST)?;
        (to.point.len() > 0).then(|| Line { from: from.clone(), to: to.clone(), share })
    }

    /// Keeps the results of the fits that have ended. The others go into the next round.
    pub fn record(&mut self, max_iter: usize) {
        if let Some(last) = self.running.last().filter(|fit| fit.index >= self.warm_index) {
            (self.warm_index, self.warm_start) = (last.index, last.evaluation.clone());
        }
        let mut ended = Vec::new();
        for mut fit in std::mem::take(&mut self.running) {
            if let Some(Termination { status: Status::NoMinimum, cause, .. }) = &fit.termination
                && fit.objective.lambda > 0.0
            {
                self.no_minimum.clone_from(cause);
            }
            fit.no_minimum.clone_from(&self.no_minimum);
            if fit.state.rounds > 0 || fit.termination.is_some() {
                self.trend.record(fit.objective.lambda, &fit.evaluation);
                self.newton.iter_mut().for_each(|newton| newton.record(&fit));
            }
            let Some(termination) = fit.termination.take() else {
                self.running.push(fit);
                continue;
            };
            if self
                .path
                .is_far_enough
                .is_some_and(|is_far_enough| is_far_enough(&fit.evaluation.point))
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
        results.into_iter().for_each(|(index, fit)| self.fits[index] = Some(fit));
        if self.finished() == self.end {
            (self.newton, self.trend) = (None, Trend::default());
        }
    }
}

fn finished(fit: &RunningFit, termination: Termination, path: &Path, max_iter: usize) -> Fit {
    let RunningFit { objective, evaluation, certificate, state, .. } = fit;
    Fit {
        point: if path.keeps_points { evaluation.point.clone() } else { Point::default() },
        intercept: evaluation.intercept_of(0),
        parts: evaluation.parts_of(objective.problem.loss.outputs()),
        loss: evaluation.returned_loss(),
        held_out: evaluation.held_out,
        certificate: *certificate,
        cost_of_f32: if path.keeps_points { cost_of_f32(*objective, evaluation) } else { None },
        termination,
        iterations: max_iter - state.iterations_left,
        relaxation: None,
    }
}

//! A fit in progress.

use std::sync::Arc;

use super::descent::Descent;
use super::finished::Termination;
use super::history::History;
use crate::loss::{Evaluation, Trial};
use crate::problem::Objective;
use crate::proof::{Candidate, Cause, Certificate};
use crate::quadratic::{Evaluated, Iterate, Job, JobState, QuadraticModel, Trend};

pub(super) struct RunningFit<'a> {
    /// Its path, and the place of its `λ` in that.
    pub path: usize,
    pub index: usize,
    pub objective: Objective<'a>,
    pub rough_tol: f64,
    /// The last checked iterate, and what that check proved. A new fit has the last one of its path.
    pub evaluation: Arc<Evaluation>,
    pub certificate: Certificate,
    /// The last fits of a path of squares, until this one has had a round.
    pub trend: Trend<Arc<Evaluation>>,
    /// The steps of a deviance since that check.
    pub descent: Option<Box<Descent>>,
    pub state: JobState,
    pub history: History,
    /// How it ended, until its path records that.
    pub termination: Option<Termination>,
    /// Why there is no minimum, if an earlier fit of its path has shown that.
    pub no_minimum: Option<Cause>,
}

impl RunningFit<'_> {
    /// The lowest point so far, which need not have been checked.
    pub fn latest(&self) -> &Arc<Evaluation> {
        self.descent.as_ref().map_or(&self.evaluation, |descent| &descent.best)
    }

    pub fn error(&self) -> f64 {
        self.descent
            .as_ref()
            .map_or(self.certificate.remaining(self.state.tol), |descent| descent.error)
    }

    /// A round that only shortens a step, or only checks, needs no quadratic model.
    pub fn has_job(&self) -> bool {
        self.descent.as_ref().is_none_or(|descent| descent.anchor().is_some())
    }

    pub fn job(&self) -> Option<Job<'_>> {
        let Self { path, objective, certificate, state, .. } = self;
        let (loss, penalty) = (objective.problem.loss, &objective.problem.penalty);
        let anchor =
            self.descent.as_ref().map_or(Some(&*self.evaluation), |descent| descent.anchor())?;
        let model = QuadraticModel {
            design: loss.features(),
            outputs: loss.outputs(),
            anchor: &anchor.point,
            value: self.latest().loss,
            gradient: &anchor.gradient.high,
            null_loss: objective.null_loss(),
        };
        Some(Job {
            path: *path,
            model,
            penalty,
            lambda: objective.lambda,
            error: self.descent.as_ref().map_or(self.error(), |descent| descent.error.min(1.0)),
            scale: certificate.scale,
            trend: self.trend.map(|at| Evaluated { point: &at.point, gradient: &at.gradient.high }),
            newton: self.descent.as_ref().map(|descent| descent.step(*objective, anchor)),
            state,
        })
    }

    /// The point to evaluate after a round.
    pub fn trial(&mut self, mut iterate: Option<Iterate>) -> Trial {
        self.trend = Trend::default();
        let least = usize::from(
            self.descent.as_ref().is_some_and(|descent| !descent.is_waiting_for_check()),
        );
        let iterations = iterate.as_ref().map_or(0, |iterate| iterate.iterations).max(least);
        self.state.iterations += iterations;
        self.state.iterations_left -= iterations;
        if let Some(descent) = &mut self.descent {
            return descent.trial(self.objective, iterate, &self.state);
        }
        let Iterate { point, momentum, .. } =
            iterate.take().expect("every round of squares has a job");
        self.state.momentum = momentum;
        Trial::checked(self.objective.target, point)
    }

    /// Takes the evaluation of that point. Returns whether the fit has had a check.
    pub fn consider(&mut self, evaluation: Evaluation) -> bool {
        match &mut self.descent {
            None => self.evaluation = Arc::new(evaluation),
            Some(descent) => {
                if !descent.consider(
                    self.objective,
                    (evaluation, &self.evaluation),
                    &mut self.state,
                ) {
                    return false;
                }
                // Steps towards separated classes can end where a deviance is about to overflow, and then cannot be checked.
                if descent.best.is_checked() {
                    self.evaluation = descent.best.clone();
                }
            }
        }
        self.state.rounds += 1;
        self.certificate = Candidate::new(self.objective, &self.evaluation).certify(self.state.tol);
        true
    }

    pub fn plan_step(&mut self) {
        if let (Some(descent), None) = (&mut self.descent, &self.termination) {
            descent.plan(self.objective, &self.state);
        }
    }
}

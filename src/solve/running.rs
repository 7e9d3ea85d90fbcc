//! A fit in progress.

use std::sync::Arc;

use super::cause::Cause;
use super::history::History;
use super::termination::Termination;
use crate::backend::{Iterate, Job, JobState, Line, QuadraticModel};
use crate::loss::Evaluation;
use crate::problem::{Certificate, Objective};

pub(super) struct RunningFit<'a> {
    /// Its path, and the place of its `λ` in that.
    pub path: usize,
    pub index: usize,
    pub objective: Objective<'a>,
    /// Of the last checked iterate. A new fit shares that of the fit before it.
    pub evaluation: Arc<Evaluation>,
    pub certificate: Certificate,
    /// From the last two fits of its path, until its first round is over.
    pub trend: Option<Line<Arc<Evaluation>>>,
    pub state: JobState,
    pub history: History,
    /// How it ended, until its path records that.
    pub termination: Option<Termination>,
    /// Why there is no minimum, if an earlier fit of its path has shown that.
    pub no_minimum: Option<Cause>,
}

/// Where a round has taken a fit.
pub(super) struct Advanced {
    pub iterate: Iterate,
    /// Of the centred columns, for a loss other than squares.
    pub intercepts: Vec<f64>,
}

impl RunningFit<'_> {
    /// The next round, with the loss replaced by its quadratic model at the last checked iterate.
    pub fn job(&self) -> Job<'_> {
        let Self { path, objective, evaluation, certificate, state, .. } = self;
        let model = QuadraticModel {
            design: objective.problem.loss.features(),
            outputs: objective.problem.loss.outputs(),
            anchor: &evaluation.point,
            value: evaluation.loss,
            gradient: &evaluation.gradient.high,
            null_loss: objective.null_loss(),
        };
        let (penalty, lambda) = (&objective.problem.penalty, objective.lambda);
        let (error, scale) = (certificate.remaining(state.tol), certificate.scale);
        let trend = self.trend.as_ref().map(|Line { from, to, share }| Line {
            from: &from.gradient.high[..],
            to: &to.gradient.high[..],
            share: *share,
        });
        Job { path: *path, model, penalty, lambda, error, scale, trend, state }
    }
}

//! How exactly a job is solved on its working set.

use crate::quadratic::{Job, WorkingSet};

/// The share of the tolerance that a job is solved to, which leaves room for rounding.
const MARGIN: f64 = 0.7;

/// A job that failed its check needs more accuracy than its working set shows, by this factor for each failure.
const TIGHTER: f64 = 0.3;

/// A working set of at most [`WorkingSet::FEW`] coefficients costs next to nothing, so it is solved this much more exactly.
const POLISH: f64 = 1e-4;

/// While features are missing from the working set, the error need only fall by this factor.
const ROUGH: f64 = 1e-2;

#[derive(Clone, Copy)]
pub(super) struct Aim {
    /// The error to reach, as a share of the job's scale.
    pub goal: f64,
    /// A solver that only estimates that error leaves at least and at most these shares of its first residual.
    least: f64,
    most: f64,
}

/// Whether a rough solve will do, as it only serves to find more features.
pub(super) fn is_rough(jobs: &[Job], wanted: &WorkingSet) -> bool {
    !wanted.complete && jobs.len() == 1
}

impl Aim {
    pub fn of(job: &Job, coefficients: usize, is_rough: bool) -> Self {
        let polish = if coefficients <= WorkingSet::FEW { POLISH } else { 1.0 };
        if let Some(step) = job.newton {
            let share = polish * step.share;
            return Self { goal: share * job.error, least: share, most: share };
        }
        let failures = job.state.rounds.saturating_sub(1).min(20);
        let goal = MARGIN * job.state.tol * TIGHTER.powi(failures as i32) * polish;
        if is_rough {
            return Self {
                goal: goal.max(ROUGH * job.error.min(ROUGH)),
                least: ROUGH,
                most: ROUGH,
            };
        }
        // A round that fell short shows how the error follows the residual.
        let shortfall = if job.state.rounds > 0 { job.state.tol / job.error } else { 1.0 };
        Self { goal, least: 0.0, most: TIGHTER * shortfall.min(1.0) }
    }

    /// For a penalty that curves everywhere, whose gap falls with the square of the residual.
    pub fn for_squared_residuals(self) -> Self {
        Self { least: self.least.sqrt(), most: self.most.sqrt(), ..self }
    }

    /// The residual to stop at, from the one that seems to meet the goal and the first.
    pub fn residual(&self, at_goal: f64, first: f64) -> f64 {
        at_goal.min(self.most * first).max(self.least * first)
    }
}

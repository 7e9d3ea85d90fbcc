//! When to check a fit next, and when to give up on it.

use crate::backend::{Job, SHORTEST};

/// Longer rounds would gain nothing: an f32 increment is spent after about five digits.
const LONGEST: usize = 1024;

/// Values that a round's products may read, so that progress is reported every second or so.
const ROUND_WORK: usize = 4_000_000_000;

/// Rounds without progress before a fit can count as stalled.
const PATIENCE: usize = 8;

/// The history of one fit.
pub(super) struct Pacing {
    last_error: f64,
    last_iterations: usize,
    best_error: f64,
    best_objective: f64,
    /// The rounds and the iterations at the last sign of progress.
    progress: (usize, usize),
}

impl Pacing {
    pub fn new(job: &Job) -> Self {
        Self {
            last_error: job.certificate.remaining(job.tol),
            last_iterations: 0,
            best_error: f64::INFINITY,
            best_objective: job.certificate.objective,
            progress: (0, 0),
        }
    }

    /// The iterations that the last round's rate predicts, within a doubling of that round.
    /// `work` is the number of values that an iteration reads.
    pub fn next_pace(&mut self, job: &Job, work: usize) -> usize {
        let (error, tol, last_pace) =
            (job.certificate.remaining(job.tol), job.tol, job.iterations - self.last_iterations);
        let rate = (self.last_error / error).ln() / last_pace as f64;
        let predicted =
            if rate > 0.0 { (1.1 * (error / tol).ln() / rate) as usize } else { last_pace * 3 / 2 };
        let pace =
            predicted.min(2 * last_pace).min(ROUND_WORK / work.max(1)).clamp(SHORTEST, LONGEST);
        (self.last_error, self.last_iterations) = (error, job.iterations);
        pace
    }

    /// Whether neither the error nor the objective has improved in the later half of the iterations.
    pub fn has_stalled(&mut self, job: &Job) -> bool {
        let Job { certificate, rounds, iterations, .. } = *job;
        let error = certificate.remaining(job.tol);
        let is_closer = error < 0.99 * self.best_error;
        let is_lower =
            certificate.objective < self.best_objective - 8.0 * f64::EPSILON * certificate.scale;
        if is_closer {
            self.best_error = error;
        }
        if is_lower {
            self.best_objective = certificate.objective;
        }
        if is_closer || is_lower {
            self.progress = (rounds, iterations);
        }
        rounds >= self.progress.0 + PATIENCE && iterations >= 2 * self.progress.1
    }
}

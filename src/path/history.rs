//! When to check a fit next, and when to give up on it.

use crate::proof::Certificate;
use crate::quadratic::{JobState, SHORTEST_ROUND, costs};

/// Rounds without progress before a fit can count as stalled.
const PATIENCE: usize = 8;

/// What the earlier rounds of a fit have shown.
#[derive(Default)]
pub(super) struct History {
    last_error: f64,
    last_iterations: usize,
    best_error: f64,
    best_objective: f64,
    /// At the last sign of progress.
    improved_round: usize,
    improved_iteration: usize,
    /// The iterations at which it first met the tolerance.
    pub converged_at: Option<usize>,
    /// The rounds of Newton steps that have met it.
    pub converged_rounds: usize,
    /// The iteration from which it may be refined again.
    pub refine_from: usize,
}

impl History {
    pub fn new(start: &Certificate, tol: f64) -> Self {
        let (last_error, best_objective) = (start.remaining(tol), start.objective);
        Self { last_error, best_error: f64::INFINITY, best_objective, ..Self::default() }
    }

    /// The iterations that the last round's rate predicts, within a doubling of that round.
    pub fn next_round_length(&mut self, certificate: &Certificate, state: &JobState) -> usize {
        let error = certificate.remaining(state.tol);
        let last_length = state.iterations - self.last_iterations;
        let rate = (self.last_error / error).ln() / last_length as f64;
        let needed = 1.1 * (error / state.tol).ln() / rate;
        let predicted = if rate > 0.0 { needed as usize } else { last_length * 3 / 2 };
        (self.last_error, self.last_iterations) = (error, state.iterations);
        predicted.min(2 * last_length).clamp(SHORTEST_ROUND, costs::MOST_ITERATIONS)
    }

    /// Whether neither the error nor the objective has improved in the later half of the iterations.
    pub fn has_stalled(&mut self, certificate: &Certificate, state: &JobState) -> bool {
        let error = certificate.remaining(state.tol);
        let rounding = 8.0 * f64::EPSILON * certificate.scale;
        let is_closer = error < 0.99 * self.best_error;
        let is_lower = certificate.objective < self.best_objective - rounding;
        if is_closer {
            self.best_error = error;
        }
        if is_lower {
            self.best_objective = certificate.objective;
        }
        if is_closer || is_lower {
            (self.improved_round, self.improved_iteration) = (state.rounds, state.iterations);
        }
        self.is_idle(state) && state.iterations >= 2 * self.improved_iteration
    }

    /// Whether the last rounds that `has_stalled` saw have shown no progress.
    pub fn is_idle(&self, state: &JobState) -> bool {
        state.rounds >= self.improved_round + PATIENCE
    }
}

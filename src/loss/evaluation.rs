//! What one pass over the data says of a point.

use crate::matrix::Point;
use crate::precise::{Quad, Quads};

#[derive(Clone, Debug)]
pub(crate) struct Evaluation {
    pub point: Point,
    pub loss: f64,
    /// It has low parts after a precise evaluation.
    pub gradient: Quads,
    /// The loss on the held-out rows, or 0 if there are none.
    pub held_out: f64,
    /// The best intercept for the point. The user gets its high part.
    pub intercept: Quad,
    pub errors: Errors,
}

/// The part of an evaluation that takes the pass.
pub(super) struct Sums {
    pub loss: f64,
    pub gradient: Quads,
    pub held_out: f64,
}

/// How far the figures of an evaluation can be from their exact values on the user's data.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Errors {
    /// An entry of the gradient errs by at most this times its column's size in the design.
    pub gradient: f64,
    pub loss: f64,
    pub intercept: f64,
    /// It is 0 on rows, where a held-out error is a sum of squares and nothing cancels.
    pub held_out: f64,
    /// An estimate of the error of the loss, which is far below its bound.
    pub likely_loss: f64,
}

impl Evaluation {
    /// The loss with the intercept rounded to f64, as the user gets it.
    pub fn returned_loss(&self) -> f64 {
        self.loss + self.intercept.1.powi(2)
    }

    /// A bound on what the rounding of the intercept adds to the loss.
    pub fn intercept_cost(&self) -> f64 {
        (self.intercept.1.abs() + self.errors.intercept).powi(2)
    }
}

/// The evaluations on so many features that are worth waking a thread to finish.
pub(super) fn per_task(features: usize) -> usize {
    (1 << 14) / (features + 1) + 1
}

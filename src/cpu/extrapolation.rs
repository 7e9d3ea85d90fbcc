//! Starts a fit on the line through the coefficients of the last two.

use super::subproblem::Subproblem;
use crate::backend::{Job, Line, Trend};
use crate::matrix::Point;

/// The line is followed for at most this multiple of the distance between the two fits.
const FARTHEST: f64 = 1.5;

/// The same for jobs that are solved together, and so have no nearer fit to start from.
const FARTHEST_TOGETHER: f64 = 16.0;

pub(super) type Extrapolation = Trend<Point>;

impl Extrapolation {
    /// The values of some coefficients on the line, at a new job's `λ`.
    pub(super) fn predict(&self, job: &Job, features: &[usize]) -> Option<Vec<f64>> {
        let line = self.line_to(job.lambda, FARTHEST_TOGETHER).filter(|_| job.state.rounds == 0)?;
        let (from, to) = (line.from.at(features), line.to.at(features));
        Some(Line { from: &from[..], to: &to[..], share: line.share }.values())
    }

    /// Moves each coefficient along the line to `λ`, or to its next kink or bound. Returns whether
    /// there was a line to follow.
    pub(super) fn extend(&self, at: &mut Subproblem, lambda: f64) -> bool {
        let Some(Line { from, to, share }) = self.line_to(lambda, FARTHEST) else { return false };
        let follow = |(place, &value): (usize, &f64)| {
            let feature = at.hessian.features[place];
            let step = share * (to.get(feature) - from.get(feature));
            at.terms[place].stop_at_kink(value, value + step)
        };
        let mut next: Vec<f64> = at.values.iter().enumerate().map(follow).collect();
        at.stop_groups_at_zero(&mut next);
        let product = at.hessian.product_of(&at.step_to(&next));
        at.move_to(next, &product);
        true
    }
}

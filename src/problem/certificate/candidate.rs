//! A point to certify, and its coordinates that add to the bound.

use super::scaled::{Bound, Coordinate};
use crate::loss::Evaluation;
use crate::matrix::Statistics;
use crate::problem::objective::Objective;
use crate::problem::tail::Tail;

/// The zeros that a list of coordinates has room for before it has to grow.
const SPARE: usize = 64;

#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub objective: Objective<'a>,
    pub evaluation: &'a Evaluation,
    /// Where the dual point is taken from.
    pub anchor: &'a Evaluation,
    /// A bound on `D`.
    pub distance: f64,
    /// The features that a truncation leaves out, scanned at the anchor.
    pub tails: &'a [Tail],
}

impl<'a> Candidate<'a> {
    /// A point that is its own anchor.
    pub fn new(objective: Objective<'a>, evaluation: &'a Evaluation) -> Self {
        Self { objective, evaluation, anchor: evaluation, distance: 0.0, tails: &[] }
    }

    pub(super) fn bound<'b>(&'b self, coordinates: &'b [Coordinate], scale: f64) -> Bound<'b> {
        let loss = self.evaluation.loss + self.evaluation.errors.loss;
        Bound { distance: self.distance, tails: self.tails, ..Bound::new(coordinates, loss, scale) }
    }

    /// The coordinates that may not be inactive, if the gradient of each column errs by at most
    /// `radius` times its size. The others add nothing to any bound.
    pub(super) fn active(&self, radius: f64) -> Vec<Coordinate<'a>> {
        let Self { objective, evaluation: Evaluation { point, loss, .. }, .. } = *self;
        let (penalty, design) = (&objective.problem.penalty, objective.design());
        let gradients = &self.anchor.gradient.high;
        let share = 2.0 * penalty.error;
        let coordinate = |k: usize, value: f64| {
            let (term, gradient) = (objective.term(k), gradients[k]);
            let margin = radius * design.sizes[k] + share * (gradient.abs() + term.reward());
            Coordinate { feature: k, term, value, gradient, margin, deviation: design.deviation[k] }
        };
        let mut coordinates = Vec::with_capacity(gradients.len().min(point.len() + SPARE));
        coordinates.extend(point.iter().map(|(k, value)| coordinate(k, value)));
        let mut support = point.support().peekable();
        let safe = objective.lambda * (1.0 - share).max(0.0);
        let columns = penalty.inactive_slopes.iter().zip(gradients).zip(&design.sizes);
        for (k, ((&(from, to), gradient), size)) in columns.enumerate() {
            // At λ = 0 an infinite end gives NaN, which counts as active.
            let margin = radius * size;
            let is_inactive =
                (safe * from <= -gradient - margin) & (margin - gradient <= safe * to);
            if !is_inactive {
                while support.next_if(|&feature| feature < k).is_some() {}
                if support.peek() != Some(&k) {
                    coordinates.push(coordinate(k, 0.0));
                }
            }
        }
        let residuals = loss.sqrt() + self.distance + radius;
        let margin = 4.0 * Statistics::SMALLEST_VARIANCE.sqrt() * residuals;
        let (gradient, deviation) = (0.0, 0.0);
        for &(feature, term) in &penalty.underflows {
            let (term, value) = (term.times(objective.lambda), point.get(feature));
            coordinates.push(Coordinate { feature, term, value, gradient, margin, deviation });
        }
        coordinates
    }
}

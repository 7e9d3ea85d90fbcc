//! The proof of accuracy. Take any *anchor* `v`, with `s = −∇F(v)` and `D = ‖X·(u − v)‖`. With the
//! penalties `g_k` at `λ`, and any `c` in `[0, 1]`,
//!
//! ```text
//! J(u) − min J  ≤  ((1 − c)·√F(u) + c·D)² + Σ_k [ g_k(u_k) + g_k*(c·s_k) − c·s_k·u_k ]
//! ```
//!
//! Each `s_k` is known only to within a margin, and the worst value within it counts.
//! `docs/mathematics.md` has the derivation and the rounding analysis.

mod pinned;
mod scaled;

use crate::design::Check;
use crate::matrix::Statistics;
use crate::penalty::Term;
use crate::problem::{Problem, Tail};
use pinned::Scope;
use scaled::Bound;

/// Keeps a scaled slope on the right side of a threshold despite rounding.
pub(crate) const INWARDS: f64 = 1.0 - 4.0 * f64::EPSILON;

/// The roundings of a term of the gap besides its additions. The terms are all positive.
const ROUNDINGS_PER_TERM: usize = 16;

/// Covers the rounding of the sums in [`cost_of_f32`].
const SLACK: f64 = 1e-6;

/// How close a point is to optimal.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Certificate {
    pub objective: f64,
    /// What the tolerance is relative to: the larger of `|objective|` and the loss at `u = 0`.
    pub scale: f64,
    /// There is none if it needs a factorisation that is too large.
    pub gap: Option<f64>,
    pub kkt_residual: f64,
    /// What a solver would take the error to be. It leaves rounding out, and proves nothing.
    pub estimate: f64,
}

/// What the certificate needs of one coefficient.
#[derive(Clone, Copy)]
pub(crate) struct Coordinate<'a> {
    pub feature: usize,
    /// The penalty, times `λ`.
    pub term: Term<'a>,
    pub value: f64,
    /// `−∂F/∂u`, and a bound on its error.
    pub pull: f64,
    pub margin: f64,
    pub deviation: f64,
}

/// A point to certify, and the anchor that the dual point is taken from.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub problem: &'a Problem<'a>,
    pub target: usize,
    pub lambda: f64,
    pub check: &'a Check,
    pub anchor: &'a Check,
    /// A bound on `D`.
    pub distance: f64,
    /// The features that a truncation leaves out, scanned at the anchor.
    pub tails: &'a [Tail],
}

impl<'a> Candidate<'a> {
    /// A point that is its own anchor.
    pub fn new(problem: &'a Problem<'a>, target: usize, lambda: f64, check: &'a Check) -> Self {
        Self { problem, target, lambda, check, anchor: check, distance: 0.0, tails: &[] }
    }

    /// The certificate of an iterate. It factorises only once the iterate seems to meet `tol`.
    pub fn certify(&self, tol: f64) -> Certificate {
        let certificate = self.certify_within(&[], tol);
        if certificate.error() <= tol || certificate.estimate > tol {
            return certificate;
        }
        self.certify_within(&[Scope::Needed], tol)
    }

    /// The certificate after every bound has been tried, or one has met `tol`.
    pub fn certify_thoroughly(&self, tol: f64) -> Certificate {
        self.certify_within(&[Scope::Needed, Scope::All], tol)
    }

    fn certify_within(&self, scopes: &[Scope], tol: f64) -> Certificate {
        let Self { problem, target, lambda, check, anchor, .. } = *self;
        let penalty = lambda * problem.penalty(&check.point);
        let objective = check.returned_loss() + penalty;
        let scale = problem.design.targets.variance[target].max(objective.abs());
        let spread = kkt_scale(problem, target, check.loss);

        let underflow = if scale > 0.0 { f64::MIN_POSITIVE } else { 0.0 };
        // The last two terms are for the objective as it is printed, and not for the point.
        let rounding = underflow
            + check.intercept_cost()
            + check.errors.likely_loss
            + 2.0 * f64::EPSILON * (check.loss + penalty.abs());
        let of_sum = (problem.terms.len() + ROUNDINGS_PER_TERM) as f64 * f64::EPSILON;
        let inflation = 1.0 + of_sum + 4.0 * problem.penalty_error();
        let finish = |bound: f64| {
            if bound.is_nan() { f64::INFINITY } else { inflation * (bound + rounding) }
        };

        let coordinates = self.active(anchor.errors.gradient);
        let mut gap = Some(finish(self.bound(&coordinates, scale).least()));
        for &scope in scopes {
            let Some(best) = gap.filter(|&gap| gap > tol * scale) else { break };
            gap = match self.pinned_gap(&coordinates, scope, scale, tol) {
                Some(bound) => Some(best.min(finish(bound))),
                None if scope == Scope::Needed => None,
                None => gap,
            };
        }

        let is_own_anchor = std::ptr::eq(check, anchor);
        let own = || Self::new(problem, target, lambda, check).active(0.0);
        let mut own = if is_own_anchor { coordinates } else { own() };
        let kkt_residual = kkt_residual(&own, spread).max(relative(check.intercept_cost(), scale));
        let mut certificate = Certificate { objective, scale, gap, kkt_residual, estimate: 0.0 };
        certificate.estimate = certificate.error();
        if certificate.estimate > tol {
            own.iter_mut().for_each(|coordinate| coordinate.margin = 0.0);
            certificate.estimate = estimate(&own, check.loss, scale, spread);
        }
        certificate
    }

    fn bound<'b>(&'b self, coordinates: &'b [Coordinate], scale: f64) -> Bound<'b> {
        let loss = self.check.loss + self.check.errors.loss;
        Bound { distance: self.distance, tails: self.tails, ..Bound::new(coordinates, loss, scale) }
    }

    /// The coordinates that may not be at rest on zero, if the gradient of each column errs by at
    /// most `radius` times its size. The others add nothing to any bound.
    fn active(&self, radius: f64) -> Vec<Coordinate<'a>> {
        let Self { problem, lambda, check, anchor, .. } = *self;
        let (gradient, sizes) = (&anchor.gradient.high, &problem.design.sizes.of);
        let share = 2.0 * problem.penalty_error();
        let coordinate = |k: usize, value: f64| {
            let (term, pull) = (problem.terms[k].times(lambda), -gradient[k]);
            let margin = radius * sizes[k] + share * (pull.abs() + term.reward());
            let deviation = problem.design.deviation[k];
            Coordinate { feature: k, term, value, pull, margin, deviation }
        };
        let mut coordinates: Vec<_> =
            check.point.iter().map(|(k, value)| coordinate(k, value)).collect();
        let mut support = check.point.support().peekable();
        let safe = lambda * (1.0 - share).max(0.0);
        for (k, ((&(from, to), gradient), size)) in
            problem.rest.iter().zip(gradient).zip(sizes).enumerate()
        {
            // At λ = 0 an infinite end gives NaN, which counts as active.
            let margin = radius * size;
            let at_rest = (safe * from <= -gradient - margin) & (margin - gradient <= safe * to);
            if !at_rest {
                while support.next_if(|&feature| feature < k).is_some() {}
                if support.peek() != Some(&k) {
                    coordinates.push(coordinate(k, 0.0));
                }
            }
        }
        let residuals = check.loss.sqrt() + self.distance + radius;
        let margin = 4.0 * Statistics::SMALLEST_VARIANCE.sqrt() * residuals;
        for &(feature, term) in &problem.underflows {
            let (term, value) = (term.times(lambda), check.point.get(feature));
            coordinates.push(Coordinate {
                feature,
                term,
                value,
                pull: 0.0,
                margin,
                deviation: 0.0,
            });
        }
        coordinates
    }
}

impl Certificate {
    /// The figure that the tolerance applies to. It is infinite if anything overflowed.
    pub fn error(&self) -> f64 {
        let error = self.gap.map_or(self.kkt_residual, |gap| relative(gap, self.scale));
        if self.objective.is_finite() && !error.is_nan() { error } else { f64::INFINITY }
    }

    /// The error to judge a solver's progress by. Until the estimate meets `tol`, the gap may be
    /// only the crude one that needs no factorisation.
    pub fn remaining(&self, tol: f64) -> f64 {
        if self.estimate > tol { self.estimate } else { self.error() }
    }
}

/// What rounding a point to f32 adds to twice its gap. For the change `Δ`, that is the second
/// difference of `J`, since `J(u − Δ) ≥ min J`. There is none if `u ± Δ` leaves the bounds.
pub(crate) fn cost_of_f32(problem: &Problem, lambda: f64, check: &Check) -> Option<f64> {
    let features = &problem.design.features;
    let change = |value: f64| f64::from(value as f32) - value;
    let mut mean = change(check.intercept.0);
    let mut mean_error = check.intercept_cost().sqrt();
    let (mut spread, mut penalty) = (0.0, 0.0);
    for (k, value) in check.point.iter() {
        let (term, size) = (problem.terms[k].times(lambda), change(value).abs());
        if value - size < term.lower || value + size > term.upper {
            return None;
        }
        mean += change(value) * features.mean[k];
        mean_error += size * (SLACK * features.mean[k].abs() + features.mean_error[k]);
        spread += size * features.spread[k];
        penalty += size * (term.curved_slope(value + size) - term.curved_slope(value - size));
    }
    let cost = 2.0 * (spread.powi(2) + (mean.abs() + mean_error).powi(2)) + penalty;
    Some((1.0 + SLACK) * cost).filter(|cost| cost.is_finite())
}

/// The objective of a fit that diverges grows without end, so it is no scale for the KKT residual.
pub(crate) fn kkt_scale(problem: &Problem, target: usize, loss: f64) -> f64 {
    problem.design.targets.variance[target].max(loss)
}

/// The error of a point among only these coordinates, for a solver to judge its own progress by: the
/// gap of those that have one without a factorisation, plus the KKT residual of the others.
pub(crate) fn estimate(coordinates: &[Coordinate], loss: f64, scale: f64, kkt_scale: f64) -> f64 {
    let gap =
        |coordinates: &[Coordinate]| relative(Bound::new(coordinates, loss, scale).least(), scale);
    if coordinates.iter().all(|coordinate| coordinate.term.is_coercive()) {
        return gap(coordinates);
    }
    let (coercive, others): (Vec<_>, Vec<_>) =
        coordinates.iter().partition(|coordinate| coordinate.term.is_coercive());
    gap(&coercive) + kkt_residual(&others, kkt_scale)
}

fn relative(error: f64, scale: f64) -> f64 {
    if error == 0.0 { 0.0 } else { error / scale }
}

/// The most that minimising over one coefficient would move the fitted values, in units of `√scale`.
fn kkt_residual(coordinates: &[Coordinate], scale: f64) -> f64 {
    let movement = |&Coordinate { term, value, pull, deviation, .. }: &Coordinate| {
        let step = 0.5 / (deviation * deviation);
        deviation * (term.prox(value + step * pull, step) - value).abs()
    };
    let moves = coordinates.iter().filter(|coordinate| coordinate.deviation > 0.0).map(movement);
    relative(moves.fold(0.0, f64::max), scale.sqrt())
}

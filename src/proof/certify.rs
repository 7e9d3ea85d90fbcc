//! The certificate of a point: the least of the bounds, with every rounding error added.

use super::candidate::Candidate;
use super::estimate::{Estimate, estimate_error, kkt_residual, relative};
use super::loss_bound::LossBound;
use super::minorant::Margins;
use super::pinned::Scope;
use crate::loss::{Evaluation, RowSource};
use crate::problem::Objective;
use crate::route::Route;

/// The roundings of a term of the gap besides its additions. The terms are all positive.
const ROUNDINGS_PER_TERM: usize = 16;

/// With a KKT residual above this, the error is at least its square. The crudest bound is then good
/// enough to judge progress by, and it is much the cheapest.
const FAR_OFF: f64 = 0.25;

/// A start whose estimate is this many tolerances will not be proved.
const FAR: f64 = 10.0;

/// Covers the rounding of the sums in [`cost_of_f32`].
const SLACK: f64 = 1e-6;

/// How close a point is to optimal.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Certificate {
    pub objective: f64,
    /// What the tolerance is relative to: the larger of `|objective|` and the loss at `u = 0`.
    pub scale: f64,
    pub gap: f64,
    pub kkt_residual: f64,
    /// What a solver would take the error to be. It leaves rounding out, and proves nothing.
    pub estimate: f64,
}

impl Candidate<'_> {
    /// The certificate of an iterate. It factorises only once the iterate seems to meet `tol`.
    pub fn certify(&self, tol: f64) -> Certificate {
        let certificate = self.certify_within(&[], tol);
        if certificate.error() <= tol || certificate.estimate > tol {
            return certificate;
        }
        self.certify_within(&[Scope::Needed], tol)
    }

    /// The certificate of a point that a fit starts from. A large ridge fit that is plainly far off gets no gap, which is dear.
    pub fn certify_start(&self, tol: f64) -> Certificate {
        let Self { objective: Objective { problem, lambda, .. }, evaluation, .. } = *self;
        if evaluation.local.is_some() && self.is_large_ridge() {
            let Estimate { error: estimate, kkt_residual, .. } = self.estimate(evaluation);
            let objective = evaluation.loss + lambda * problem.penalty.value(&evaluation.point);
            let scale = self.objective.null_loss().max(objective.abs());
            if estimate > FAR * tol {
                return Certificate {
                    objective,
                    scale,
                    gap: f64::INFINITY,
                    kkt_residual,
                    estimate,
                };
            }
        }
        self.certify(tol)
    }

    /// The certificate after every bound has been tried, or one has met `tol`.
    pub fn certify_thoroughly(&self, tol: f64) -> Certificate {
        self.certify_within(&[Scope::Needed, Scope::All, Scope::AllInPlace], tol)
    }

    fn routes(&self) -> impl Iterator<Item = Route> {
        let (loss, at) = (self.objective.problem.loss, self.anchor);
        let of_gradient = match loss.deviance().map(|deviance| &deviance.rows) {
            Some(RowSource::InMemory(_)) => Route::Deviance,
            Some(RowSource::Partitioned(_)) => Route::Partitions,
            None if at.gradient.is_precise() => Route::DoubleDouble,
            None if loss.design.is_from_moments() => Route::Moments,
            None if loss.design.is_sparse() => Route::SparseRows,
            None => Route::DenseRows,
        };
        let others = [
            at.roughness.is_some().then_some(Route::SixteenBits),
            self.objective.has_groups().then_some(Route::Groups),
            (!self.tails.is_empty()).then_some(Route::Tail),
        ];
        others.into_iter().flatten().chain([of_gradient])
    }

    fn certify_within(&self, scopes: &[Scope], tol: f64) -> Certificate {
        let Self { objective: Objective { problem, lambda, .. }, evaluation, anchor, .. } = *self;
        self.routes().for_each(Route::log);
        let penalty = lambda * problem.penalty.value(&evaluation.point);
        let objective = evaluation.returned_loss() + penalty;
        let scale = self.objective.null_loss().max(objective.abs());
        // The objective of a fit that diverges grows without end, so it is no scale for this.
        let kkt_scale = self.objective.null_loss().max(evaluation.loss);

        let underflow = if scale > 0.0 { f64::MIN_POSITIVE } else { 0.0 };
        // The last three terms are for the objective as it is printed, and not for the point.
        let rounding = underflow
            + evaluation.intercept_cost()
            + evaluation.errors.likely_loss
            + 2.0 * problem.loss.target_error * evaluation.loss.sqrt()
            + 2.0 * f64::EPSILON * (evaluation.loss + penalty.abs());
        let of_sum = (problem.penalty.terms.len() + ROUNDINGS_PER_TERM) as f64 * f64::EPSILON;
        let inflation = 1.0 + of_sum + 4.0 * problem.penalty.error;
        let finish = |bound: f64| {
            // Targets that move by `e` move the root of a gap by at most `2e`.
            let moved = 2.0 * problem.loss.target_error;
            let of_targets = if moved > 0.0 { moved * (moved + 2.0 * bound.sqrt()) } else { 0.0 };
            if bound.is_nan() { f64::INFINITY } else { inflation * (bound + of_targets + rounding) }
        };

        let coordinates = self.active(anchor.errors.gradient);
        let is_own_anchor = std::ptr::eq(evaluation, anchor);
        let own = (!is_own_anchor).then(|| Self::new(self.objective, evaluation).active(0.0));
        let of_intercept = relative(evaluation.intercept_cost(), scale);
        let kkt_residual =
            kkt_residual(own.as_ref().unwrap_or(&coordinates), kkt_scale).max(of_intercept);

        let separable = self.separable(&coordinates, Margins::Covered, scale);
        let bound = self.bound(&separable.coordinates, separable.slack, scale);
        if scopes.is_empty() && is_own_anchor && kkt_residual > FAR_OFF && tol < FAR_OFF * FAR_OFF {
            let gap = finish(bound.at(0.0));
            let estimate = relative(gap, scale);
            if gap.is_finite() && estimate > tol {
                return Certificate { objective, scale, gap, kkt_residual, estimate };
            }
        }
        let mut least = bound.least();
        if least > tol * scale {
            least = least.min(self.bound_with_rewards(&coordinates, scale));
        }
        let mut gap = finish(least);
        for &scope in scopes {
            if gap > tol * scale {
                gap = gap.min(finish(self.pinned_gap(&coordinates, scope, scale, tol)));
            }
        }

        let mut certificate = Certificate { objective, scale, gap, kkt_residual, estimate: 0.0 };
        certificate.estimate = certificate.error();
        if certificate.estimate > tol {
            let mut own = own.unwrap_or(coordinates);
            own.iter_mut().for_each(|coordinate| coordinate.margin = 0.0);
            let loss =
                LossBound { loss: evaluation.loss, ..LossBound::of(self.objective, evaluation) };
            certificate.estimate = estimate_error(&own, loss, scale, kkt_scale);
        }
        certificate
    }
}

impl Certificate {
    /// The figure that the tolerance applies to. It is infinite if anything overflowed.
    pub fn error(&self) -> f64 {
        let error = relative(self.gap, self.scale);
        if self.objective.is_finite() && !error.is_nan() { error } else { f64::INFINITY }
    }

    /// The error to judge a solver's progress by. Until the estimate meets `tol`, the gap may be
    /// only the crude one that needs no factorisation.
    pub fn remaining(&self, tol: f64) -> f64 {
        if self.estimate > tol { self.estimate } else { self.error() }
    }
}

/// What rounding a point to f32 adds to twice its gap. For the change `Δ`, that is the second
/// difference of `J`, since `J(u − Δ) ≥ min J`. There is none if `u ± Δ` leaves the bounds, or
/// for a loss other than squares.
pub(crate) fn cost_of_f32(objective: Objective, evaluation: &Evaluation) -> Option<f64> {
    if evaluation.local.is_some() {
        return None;
    }
    let features = &objective.design().features;
    let change = |value: f64| f64::from(value as f32) - value;
    let outputs = objective.problem.loss.outputs();
    let mut cost = 0.0;
    for (output, point) in
        evaluation.point.split(features.mean.len() / outputs, outputs).iter().enumerate()
    {
        let mut mean = change(evaluation.intercept_of(output));
        let mut mean_error = evaluation.intercept_cost().sqrt();
        let mut spread = 0.0;
        for (k, value) in point.iter() {
            let (term, size) = (objective.term(k), change(value).abs());
            if value - size < term.lower || value + size > term.upper {
                return None;
            }
            mean += change(value) * features.mean[k];
            mean_error += size * (SLACK * features.mean[k].abs() + features.mean_error[k]);
            spread += size * features.spread[k];
            cost += size * (term.curved_slope(value + size) - term.curved_slope(value - size));
        }
        cost += 2.0 * (spread.powi(2) + (mean.abs() + mean_error).powi(2));
    }
    if objective.has_groups() {
        // ‖x + d‖ + ‖x − d‖ − 2‖x‖ is at most ‖d‖²/‖x‖.
        let shares = evaluation.point.iter().map(|(_, value)| (change(value) / value).powi(2));
        let norms = objective.problem.penalty.value_of_norms(&evaluation.point);
        cost += shares.fold(0.0, f64::max) * objective.lambda * norms;
    }
    Some((1.0 + SLACK) * cost).filter(|cost| cost.is_finite())
}

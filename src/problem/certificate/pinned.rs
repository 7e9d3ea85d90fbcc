//! The bound for coefficients whose gradient has to be exact.
//!
//! With no penalty to lean on, the least error in `s_k` makes a conjugate infinite. Such
//! coefficients are *pinned*: the anchor moves, in them alone, to where each `s_k` is exactly a
//! subgradient of its penalty. That point is never computed. A Cholesky factor bounds its distance,
//! and the distance widens the margins of the other coefficients.

use std::collections::BTreeMap;

use super::candidate::Candidate;
use super::scaled::{Bound, Coordinate};
use crate::precise::{Quad, sum_of_products};
use crate::problem::basis::{Basis, Dependence};

/// Wider margins can call for more pins. A point near the optimum needs one round or two.
const MOST_ROUNDS: usize = 4;

/// The coefficients that are pinned if their gradient may be no subgradient.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    /// Those that no scaling of the dual point would help.
    Needed,
    /// All with no power term. This serves a tiny `λ` or a huge bound.
    All,
}

/// The subgradient that each pinned feature's `s_k` is moved to.
type Pins = BTreeMap<usize, f64>;

impl Candidate<'_> {
    /// There is no bound if the factor would be too large.
    pub(super) fn pinned_gap(
        &self,
        active: &[Coordinate],
        scope: Scope,
        scale: f64,
        tol: f64,
    ) -> Option<f64> {
        let mut pins: Pins = active.iter().filter_map(|at| at.pin(scope)).collect();
        let mut least = f64::INFINITY;
        for round in 0..MOST_ROUNDS {
            if pins.is_empty() {
                break;
            }
            let features: Vec<usize> = pins.keys().copied().collect();
            let Some(basis) = self.objective.problem.basis(&features) else {
                return (round > 0).then_some(least);
            };
            let moved = self.distance_to(&pins, &basis);
            // A tail has no margin, so its anchor must not move by more than rounding.
            if !self.tails.is_empty() && moved > f64::EPSILON * scale.sqrt() {
                break;
            }
            let exact = exactly_pinned(&pins, &basis);
            let active = self.active(self.anchor.errors.gradient + 2.0 * moved);
            let is_pinned = |at: &Coordinate| exact.binary_search(&at.feature).is_ok();
            let (pinned, others): (Vec<_>, Vec<_>) = active.into_iter().partition(is_pinned);
            let bound = Bound {
                distance: self.distance + moved,
                pinned: pinned.iter().map(|at| at.term.fenchel_gap(at.value, 0.0)).sum(),
                ..self.bound(&others, scale)
            };
            least = least.min(bound.least());
            let before = pins.len();
            pins.extend(others.iter().filter_map(|at| at.pin(scope)));
            if pins.len() == before || least <= 0.5 * tol * scale || !basis.spans_the_rest {
                break;
            }
        }
        Some(least)
    }

    /// A bound on how far the anchor's fitted values move.
    fn distance_to(&self, pins: &Pins, basis: &Basis) -> f64 {
        let Self { objective, anchor, .. } = *self;
        let penalty = &objective.problem.penalty;
        basis.distance(|k| {
            let of_gradient = anchor.errors.gradient * objective.design().sizes[k];
            let slopes = pins[&k].abs() + 2.0 * objective.lambda * penalty.terms[k].reward();
            let excess = anchor.gradient.get(k) + Quad::from(pins[&k]);
            (excess, of_gradient + penalty.error * slopes)
        })
    }
}

/// In ascending order: the independent features, and the dependent ones whose pins follow from theirs.
fn exactly_pinned(pins: &Pins, basis: &Basis) -> Vec<usize> {
    let (independent, dependent) = basis.features.split_at(basis.independent);
    let mut exact = independent.to_vec();
    if basis.spans_the_rest && pins.values().all(|&slope| slope == 0.0) {
        exact.extend(dependent);
    } else {
        for (&feature, Dependence { terms, is_exact }) in dependent.iter().zip(&basis.dependences) {
            let slopes = terms.iter().map(|&(k, factor)| (factor.into(), pins[&k].into()));
            let are_zero = terms.iter().all(|(k, _)| pins[k] == 0.0);
            if are_zero || (*is_exact && sum_of_products(slopes).0 == 0.0) {
                exact.push(feature);
            }
        }
    }
    exact.sort_unstable();
    exact
}

impl Coordinate<'_> {
    /// Its feature and the nearest end of its subdifferential, if it is to be pinned.
    fn pin(&self, scope: Scope) -> Option<(usize, f64)> {
        let Self { feature, term, value, gradient, margin, deviation } = *self;
        let s = -gradient;
        let (least, most) = term.subdifferential(value);
        if term.eta > 0.0 || deviation == 0.0 || (least <= s - margin && s + margin <= most) {
            return None;
        }
        let slope = if (s - least).abs() < (most - s).abs() { least } else { most };
        let (from, to) = term.dual_domain();
        let is_needed = (slope == to && to <= 0.0) || (slope == from && from >= 0.0);
        (slope.is_finite() && (is_needed || scope == Scope::All)).then_some((feature, slope))
    }
}

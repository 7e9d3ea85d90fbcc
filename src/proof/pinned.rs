//! The bound for coefficients whose gradient has to be exact.
//!
//! With no penalty to lean on, the least error in `s_k` makes a conjugate infinite. Such
//! coefficients are *pinned*: the anchor moves, in them alone, to where each `s_k` is exactly a
//! subgradient of its penalty. That point is never computed. A Cholesky factor bounds its distance,
//! and the distance widens the margins of the other coefficients.

use std::collections::BTreeMap;

use super::candidate::Candidate;
use super::loss_bound::DISTANCE_PER_LENGTH;
use super::minorant::{Margins, Separable};
use super::scaled::{Bound, Coordinate};
use crate::penalty::length;
use crate::precise::{Quad, sum_of_products};
use crate::problem::Objective;
use crate::problem::{Basis, Dependence};

/// Wider margins can call for more pins. Rounds of pinning end once this many have failed to halve the bound.
const MOST_IDLE_ROUNDS: usize = 4;

/// The coefficients that are pinned if their gradient may be no subgradient.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    /// The coefficients that no scaling of the dual point would help.
    Needed,
    /// All with no power term. This serves a tiny `λ` or a huge bound.
    All,
    /// The same, but those that only the other pins put in doubt are pinned at their own gradients. Moving them to the
    /// end of a threshold can widen the margins again and again, though only there do dependent columns' pins cancel.
    AllInPlace,
}

/// The subgradient that each pinned feature's `s_k` is moved to.
pub(super) type Pins = BTreeMap<usize, f64>;

/// Pinned coefficients, sorted out.
pub(super) struct Independent {
    /// The coefficients that the anchor moves in.
    pub coefficients: Vec<usize>,
    /// The coefficients whose pins then hold exactly, in ascending order.
    exact: Vec<usize>,
    spans_the_rest: bool,
}

/// What moving the anchor does.
struct Pinned {
    exact: Vec<usize>,
    /// What `D` grows by, and the error of each other gradient, for a column of size 1.
    distance: f64,
    radius: f64,
    /// What the move adds to how far Huber's dual point may be beyond `2δ`, halved.
    largest: f64,
    /// Whether more pins could help.
    spans_the_rest: bool,
}

impl Candidate<'_> {
    /// It is infinite if the factor would be too large.
    pub(super) fn pinned_gap(
        &self,
        active: &[Coordinate],
        scope: Scope,
        scale: f64,
        tol: f64,
    ) -> f64 {
        let terms = &self.objective.problem.penalty.terms;
        let pins_with = |margins: Margins| -> Pins {
            self.separable(active, margins, scale)
                .coordinates
                .iter()
                .filter_map(|at| at.pin(scope))
                .collect()
        };
        let (mut pins, mut margins) = (pins_with(Margins::Covered), Margins::Covered);
        let is_grouped = |k: &usize| self.objective.has_groups() && terms[*k].is_grouped();
        // A pin in a group is a slope of its minorant, which then has to stay as it is.
        if pins.keys().any(is_grouped) {
            (pins, margins) = (pins_with(Margins::Ignored), Margins::Ignored);
        }
        let (mut least, mut idle_rounds) = (f64::INFINITY, 0);
        while !pins.is_empty() && idle_rounds < MOST_IDLE_ROUNDS {
            let Some(Pinned { exact, distance, radius, largest, spans_the_rest }) = self.pin(&pins)
            else {
                break;
            };
            if self.tails.iter().any(|tail| radius > tail.radius) {
                break;
            }
            let active = self.active(self.anchor.errors.gradient + radius);
            let is_pinned = |at: &Coordinate| exact.binary_search(&at.feature).is_ok();
            let Separable { coordinates, slack } = self.separable(&active, margins, scale);
            let (pinned, others): (Vec<_>, Vec<_>) =
                coordinates.iter().copied().partition(is_pinned);
            let unpinned = self.bound(&others, slack, scale);
            let bound = Bound {
                loss: unpinned.loss.moved_by(largest),
                distance: self.distance + distance,
                pinned: pinned.iter().map(|at| at.term.fenchel_gap(at.value, 0.0)).sum(),
                ..unpinned
            };
            let (own, half) = (bound.least(), 0.5 * least);
            idle_rounds += if own < half { 0 } else { 1 };
            least = least.min(own);
            let before = pins.len();
            let may_be_pinned =
                |at: &&Coordinate| margins == Margins::Ignored || !is_grouped(&at.feature);
            pins.extend(others.iter().filter(may_be_pinned).filter_map(|at| at.later_pin(scope)));
            if pins.len() == before || least <= 0.5 * tol * scale || !spans_the_rest {
                break;
            }
        }
        least
    }

    /// There is none if the factor would be too large.
    fn pin(&self, pins: &Pins) -> Option<Pinned> {
        let Self { objective: Objective { problem, target, .. }, anchor, .. } = *self;
        let Independent { coefficients, exact, spans_the_rest } = self.independent(pins)?;
        let (Some(deviance), Some(local)) = (problem.loss.deviance(), &anchor.local) else {
            let mut distances = Vec::new();
            for (first, own) in self.by_output(pins) {
                let basis = problem.basis(&own.keys().copied().collect::<Vec<_>>())?;
                distances.push(basis.distance(|k| self.excess(pins, first + k)));
            }
            let distance = length(distances.iter().copied());
            return Some(Pinned {
                exact,
                distance,
                radius: 2.0 * distance,
                largest: 0.0,
                spans_the_rest,
            });
        };
        let excess = coefficients.iter().map(|&k| self.excess(pins, k));
        let excess: Vec<(f64, f64)> =
            excess.map(|(value, error)| (value.0, error + value.1.abs())).collect();
        let shift = deviance.shift(target, anchor, &coefficients, &excess);
        let (distance, radius) =
            (DISTANCE_PER_LENGTH * shift.length, local.sensitivity * shift.length);
        let spans_the_rest = spans_the_rest && distance.is_finite();
        Some(Pinned { exact, distance, radius, largest: shift.largest, spans_the_rest })
    }

    /// How far a coefficient's gradient is from its pin, and a bound on the error of that.
    fn excess(&self, pins: &Pins, k: usize) -> (Quad, f64) {
        let Self { objective, anchor, .. } = *self;
        let penalty = &objective.problem.penalty;
        let radius = anchor.errors.gradient + anchor.rough_radius_of(k);
        let of_gradient = radius * objective.design().sizes[k];
        let slopes = pins[&k].abs() + 2.0 * objective.lambda * penalty.terms[k].reward();
        let excess = anchor.gradient.get(k) + Quad::from(pins[&k]);
        (excess, of_gradient + penalty.error * slopes)
    }

    /// For each output that has pins, its first coefficient and its pins by feature.
    fn by_output(&self, pins: &Pins) -> impl Iterator<Item = (usize, Pins)> {
        let count = self.objective.problem.loss.features().columns();
        let own = move |first: usize| {
            (
                first,
                pins.range(first..first + count)
                    .map(|(k, &pin)| (k - first, pin))
                    .collect::<Pins>(),
            )
        };
        (0..self.objective.design().columns())
            .step_by(count)
            .map(own)
            .filter(|(_, own)| !own.is_empty())
    }

    /// There are none if a factor would be too large.
    pub(super) fn independent(&self, pins: &Pins) -> Option<Independent> {
        let problem = self.objective.problem;
        let count = problem.loss.features().columns();
        let outputs = self.objective.design().columns() / count;
        let mut all =
            Independent { coefficients: Vec::new(), exact: Vec::new(), spans_the_rest: true };
        for (first, own) in self.by_output(pins) {
            let basis = problem.basis(&own.keys().copied().collect::<Vec<_>>())?;
            all.coefficients.extend(basis.features[..basis.independent].iter().map(|k| first + k));
            all.exact.extend(exactly_pinned(&own, &basis).into_iter().map(|k| first + k));
            all.spans_the_rest &= basis.spans_the_rest;
        }
        if problem.loss.deviance().is_none() {
            return Some(all);
        }
        // A feature's gradients sum to 0 over a multinomial's classes, so the last follows from the others.
        let follows = |&k: &usize| {
            let classes = (k % count..).step_by(count).take(outputs);
            let is_last = outputs > 1 && k / count == outputs - 1;
            is_last
                && classes.clone().all(|k| all.exact.binary_search(&k).is_ok())
                && cancel(classes.map(|k| pins[&k]))
        };
        all.coefficients.retain(|k| !follows(k));
        Some(all)
    }
}

/// Whether slopes are 0, or are opposite in pairs, so that their roundings cancel too.
fn cancel(slopes: impl Iterator<Item = f64>) -> bool {
    let mut slopes: Vec<f64> = slopes.collect();
    slopes.sort_by(f64::total_cmp);
    slopes.iter().zip(slopes.iter().rev()).all(|(low, high)| *low == -high)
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
    pub(super) fn pin(&self, scope: Scope) -> Option<(usize, f64)> {
        let Self { feature, term, value, gradient, margin, deviation } = *self;
        let s = -gradient;
        let (least, most) = term.subdifferential(value);
        if term.eta > 0.0 || deviation == 0.0 || (least <= s - margin && s + margin <= most) {
            return None;
        }
        let slope = if (s - least).abs() < (most - s).abs() { least } else { most };
        let (from, to) = term.dual_domain();
        let is_needed = (slope == to && to <= 0.0) || (slope == from && from >= 0.0);
        (slope.is_finite() && (is_needed || scope != Scope::Needed)).then_some((feature, slope))
    }

    /// The same, once other pins have widened its margin.
    fn later_pin(&self, scope: Scope) -> Option<(usize, f64)> {
        let (feature, end) = self.pin(scope)?;
        let (least, most) = self.term.subdifferential(self.value);
        let stays = scope == Scope::AllInPlace && self.pin(Scope::Needed).is_none();
        Some((feature, if stays { (-self.gradient).max(least).min(most) } else { end }))
    }
}

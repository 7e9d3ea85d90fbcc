//! The proof of accuracy. With `s = −∇F(u)`, the penalties `g_k` at `λ`, and any `c` in `[0, 1]`,
//!
//! ```text
//! J(u) − min J  ≤  (1 − c)²·F(u) + Σ_k [ g_k(u_k) + g_k*(c·s_k) − c·s_k·u_k ]
//! ```
//!
//! Where no such bound is finite, the test is the KKT residual. `docs/mathematics.md` has both.

use crate::design::{Check, Point};
use crate::penalty::Term;
use crate::problem::{Problem, Tail};

/// Keeps a scaled slope on the right side of a threshold despite rounding.
pub(crate) const INWARDS: f64 = 1.0 - 4.0 * f64::EPSILON;

/// A coefficient that explains less than this share of the target's deviation counts as 0 when a
/// scaling is chosen. With `r` near 1 the power term has nearly its full slope there already.
const NEARLY_ZERO: f64 = 1e-14;

/// How close a point is to optimal.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Certificate {
    pub objective: f64,
    /// What the tolerance is relative to: the larger of `|objective|` and the loss at `u = 0`.
    pub scale: f64,
    pub gap: Option<f64>,
    pub kkt_residual: f64,
}

/// What the certificate needs of one coefficient.
#[derive(Clone, Copy)]
pub(crate) struct Coordinate<'a> {
    /// The penalty, times `λ`.
    pub term: Term<'a>,
    pub value: f64,
    /// `−∂F/∂u`.
    pub pull: f64,
    pub deviation: f64,
}

impl Certificate {
    /// `tol` only decides whether a costly second bound is worth trying.
    pub fn new(problem: &Problem, target: usize, lambda: f64, check: &Check, tol: f64) -> Self {
        Self::of(problem, target, lambda, check, &[], tol)
    }

    /// The certificate among the features of `tails` too, which were scanned at the [`dual_anchor`].
    pub fn with_tails(
        problem: &Problem,
        target: usize,
        lambda: f64,
        check: &Check,
        tails: &[Tail],
    ) -> Self {
        Self::of(problem, target, lambda, check, tails, 0.0)
    }

    fn of(
        problem: &Problem,
        target: usize,
        lambda: f64,
        check: &Check,
        tails: &[Tail],
        tol: f64,
    ) -> Self {
        let design = problem.design;
        let penalty = lambda * problem.penalty(&check.point);
        let objective = check.loss + penalty;
        let scale = design.targets.variance[target].max(objective.abs());
        let coordinates = restless(problem, lambda, check);
        let gap = problem.has_gap(lambda).then(|| {
            let mut bound = match problem.free_basis() {
                Some(_) => projected_gap(problem, target, lambda, check, tails, scale),
                None => gap(&coordinates, tails, check.loss, scale),
            };
            // With a tiny λ, rounding in the gradient swamps the thresholds. Least squares then
            // gives the better bound.
            let slack = scaled_gap(&coordinates, 0.0, 0.0);
            if bound > tol * scale
                && slack < tol * scale
                && kkt_residual(&coordinates, scale).powi(2) < tol
            {
                let least =
                    problem.whole_basis().and_then(|basis| basis.project(design, target, check));
                bound = least.map_or(bound, |(least, rest)| {
                    bound.min(
                        (check.loss - least.loss).max(0.0)
                            + rest
                            + slack
                            + design.rounding(target, &least),
                    )
                });
            }
            bound + design.rounding(target, check) + 4.0 * f64::EPSILON * penalty.abs()
        });
        let spread = kkt_scale(problem, target, check.loss);
        let kkt_residual =
            kkt_residual(&coordinates, spread).max(relative(design.rounding(target, check), scale));
        Self { objective, scale, gap, kkt_residual }
    }

    /// The figure that the tolerance applies to. It is infinite if anything overflowed.
    pub fn error(&self) -> f64 {
        let error = self.gap.map_or(self.kkt_residual, |gap| relative(gap, self.scale));
        if self.objective.is_finite() && !error.is_nan() { error } else { f64::INFINITY }
    }
}

/// The objective of a fit that diverges grows without end, so it is no scale for the KKT test.
pub(crate) fn kkt_scale(problem: &Problem, target: usize, loss: f64) -> f64 {
    problem.design.targets.variance[target].max(loss)
}

/// The point whose residuals, times `c`, are the dual point of the gap.
pub(crate) fn dual_anchor(problem: &Problem, target: usize, check: &Check) -> Point {
    let projected =
        problem.free_basis().and_then(|basis| basis.project(problem.design, target, check));
    projected.map_or_else(|| check.point.clone(), |(projected, _)| projected.point)
}

/// The error of a point among only these coordinates, for a solver to judge its own progress by.
pub(crate) fn estimate(coordinates: &[Coordinate], has_gap: bool, loss: f64, scale: f64) -> f64 {
    if !has_gap {
        return kkt_residual(coordinates, scale);
    }
    if !coordinates.iter().any(|coordinate| coordinate.term.is_free()) {
        return relative(gap(coordinates, &[], loss, scale), scale);
    }
    let (free, others): (Vec<_>, Vec<_>) =
        coordinates.iter().partition(|coordinate| coordinate.term.is_free());
    relative(gap(&others, &[], loss, scale), scale) + kkt_residual(&free, scale)
}

fn relative(error: f64, scale: f64) -> f64 {
    if error == 0.0 { 0.0 } else { error / scale }
}

/// The coordinates that are not at rest on zero. The others add nothing to any bound.
fn restless<'a>(problem: &Problem<'a>, lambda: f64, check: &Check) -> Vec<Coordinate<'a>> {
    let coordinate = |k: usize, value: f64| Coordinate {
        term: problem.terms[k].times(lambda),
        value,
        pull: -check.gradient[k],
        deviation: problem.design.deviation[k],
    };
    let mut coordinates: Vec<_> =
        check.point.iter().map(|(k, value)| coordinate(k, value)).collect();
    let mut support = check.point.support().peekable();
    for (k, (&(from, to), gradient)) in problem.rest.iter().zip(&check.gradient).enumerate() {
        // At λ = 0 an infinite end gives NaN, which counts as restless.
        let at_rest = (lambda * from <= -gradient) & (-gradient <= lambda * to);
        if !at_rest {
            while support.next_if(|&feature| feature < k).is_some() {}
            if support.peek() != Some(&k) {
                coordinates.push(coordinate(k, 0.0));
            }
        }
    }
    coordinates
}

/// The gap after the free features are projected out of the residual, plus what that gained.
fn projected_gap(
    problem: &Problem,
    target: usize,
    lambda: f64,
    check: &Check,
    tails: &[Tail],
    scale: f64,
) -> f64 {
    let design = problem.design;
    let Some((projected, rest)) =
        problem.free_basis().and_then(|basis| basis.project(design, target, check))
    else {
        return scaled_gap(&restless(problem, lambda, check), check.loss, 0.0);
    };
    let mut coordinates = restless(problem, lambda, &projected);
    coordinates.retain(|coordinate| !coordinate.term.is_free());
    let gained =
        (check.loss - projected.loss).max(0.0) + rest + design.rounding(target, &projected);
    gained + gap(&coordinates, tails, projected.loss, scale)
}

/// The least gap at three scalings: the largest that is finite, the largest at which no
/// coefficient is pulled outwards, and 0. Tails add the largest at which they rest too.
fn gap(coordinates: &[Coordinate], tails: &[Tail], loss: f64, scale: f64) -> f64 {
    let (mut finite, mut settled) = (1.0_f64, 1.0_f64);
    let size = NEARLY_ZERO * scale.sqrt();
    for &Coordinate { term, value, pull, deviation } in coordinates.iter().filter(|c| c.pull != 0.0)
    {
        let upwards = pull > 0.0;
        let (from, to) = term.dual_domain();
        finite = finite.min(INWARDS * if upwards { to } else { from } / pull);
        if value != if upwards { term.upper } else { term.lower } {
            let outwards = (value * pull.signum()).max(size / deviation).copysign(pull);
            settled = settled.min(INWARDS * term.slope(outwards, upwards) / pull);
        }
    }
    let at = |c: f64| {
        scaled_gap(coordinates, loss, c) + tails.iter().map(|tail| tail.gap(c)).sum::<f64>()
    };
    let resting = tails.iter().map(|tail| INWARDS * tail.resting_scaling()).fold(finite, f64::min);
    let smaller = [settled, resting].into_iter().filter(|&c| 0.0 < c && c < finite);
    let least = smaller.map(at).fold(at(finite.max(0.0)), f64::min);
    if least > loss { least.min(at(0.0)) } else { least }
}

fn scaled_gap(coordinates: &[Coordinate], loss: f64, c: f64) -> f64 {
    let terms = coordinates.iter().map(|at| at.term.fenchel_gap(at.value, c * at.pull));
    (1.0 - c).powi(2) * loss + terms.sum::<f64>()
}

/// The most that minimising over one coefficient would move the fitted values, in units of `√scale`.
fn kkt_residual(coordinates: &[Coordinate], scale: f64) -> f64 {
    let movement = |&Coordinate { term, value, pull, deviation }: &Coordinate| {
        let step = 0.5 / (deviation * deviation);
        deviation * (term.prox(value + step * pull, step) - value).abs()
    };
    let moves = coordinates.iter().filter(|coordinate| coordinate.deviation > 0.0).map(movement);
    relative(moves.fold(0.0, f64::max), scale.sqrt())
}

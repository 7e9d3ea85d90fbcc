//! Where a path starts.
//!
//! As `λ` grows, each coefficient is driven into the set where its penalty is least, and the loss
//! chooses among those points: this is the base fit. `λ_max` is the least `λ` that holds it there.

use super::objective::Problem;
use crate::loss::Evaluation;
use crate::penalty::Term;

/// Where no `λ` holds a coefficient still, the path starts at the `λ` that lets it move this share
/// of the way that least squares would move it alone.
const FIRST_SHARE: f64 = 1e-2;

/// A gradient below this share of the largest possible is the base fit's own error.
const NEGLIGIBLE: f64 = 1e-11;

impl Problem<'_> {
    /// The bounds of the base fit, which has no other penalty.
    pub fn base_terms(&self) -> Vec<Term<'static>> {
        self.penalty.terms.iter().map(Term::flat_part).collect()
    }

    /// `λ_max`, given the base fit. There is none if that fit is the answer at every `λ`.
    pub fn lambda_max(&self, target: usize, base: &Evaluation) -> Option<f64> {
        let magnitude = self.loss.magnitude(target, &base.point);
        let point = base.point.to_dense(self.penalty.terms.len());
        let mut lambda_max = 0.0_f64;
        for (k, term) in self.penalty.terms.iter().enumerate() {
            let (gradient, deviation) = (base.gradient.high[k], self.loss.design.deviation[k]);
            let (flat, upwards) = (term.flat_part(), gradient < 0.0);
            let edge = if upwards { flat.upper } else { flat.lower };
            let bound = if upwards { term.upper } else { term.lower };
            let is_negligible = gradient.abs() <= NEGLIGIBLE * deviation * magnitude;
            if is_negligible || point[k] != edge || edge == bound {
                continue;
            }
            let is_kink = edge == 0.0 || edge == term.lower || edge == term.upper;
            let moved = edge - FIRST_SHARE * gradient / (2.0 * deviation * deviation);
            let slope = match term.slope(edge, upwards) {
                slope if is_kink && slope != 0.0 => slope,
                _ => term.slope(moved, upwards),
            };
            let lambda = (gradient / slope).abs();
            if lambda.is_finite() {
                lambda_max = lambda_max.max(lambda);
            }
        }
        (lambda_max > 0.0).then_some(lambda_max)
    }
}

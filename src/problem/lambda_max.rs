//! Where a path starts.
//!
//! As `λ` grows, each coefficient is driven into the set where its penalty is least, and the loss
//! chooses among those points: this is the base fit. `λ_max` is the least `λ` that holds it there.

use super::Problem;
use crate::design::Check;
use crate::penalty::Term;

/// Where no `λ` holds a coefficient still, the path starts at the `λ` that lets it move this share
/// of the way that least squares would move it alone.
const FIRST_SHARE: f64 = 1e-2;

/// A gradient below this share of the largest possible is the base fit's own error.
const NEGLIGIBLE: f64 = 1e-11;

impl Problem<'_> {
    /// The bounds of the base fit, which has no other penalty.
    pub fn base_terms(&self) -> Vec<Term<'static>> {
        self.terms.iter().map(Term::flat_part).collect()
    }

    /// `λ_max`, given the base fit. There is none if that fit is the answer at every `λ`.
    pub fn lambda_max(&self, target: usize, base: &Check) -> Option<f64> {
        let magnitude = self.design.magnitude(target, &base.point);
        let point = base.point.to_dense(self.terms.len());
        let holding = |k: usize| {
            let (term, pull, deviation) =
                (&self.terms[k], -base.gradient.high[k], self.design.deviation[k]);
            let (flat, upwards) = (term.flat_part(), pull > 0.0);
            let (edge, bound) =
                if upwards { (flat.upper, term.upper) } else { (flat.lower, term.lower) };
            if pull.abs() <= NEGLIGIBLE * deviation * magnitude || point[k] != edge || edge == bound
            {
                return 0.0;
            }
            let is_kink = edge == 0.0 || edge == term.lower || edge == term.upper;
            let slope = match term.slope(edge, upwards) {
                slope if is_kink && slope != 0.0 => slope,
                _ => term.slope(edge + FIRST_SHARE * pull / (2.0 * deviation * deviation), upwards),
            };
            Some((pull / slope).abs()).filter(|lambda| lambda.is_finite()).unwrap_or(0.0)
        };
        Some((0..self.terms.len()).map(holding).fold(0.0, f64::max)).filter(|&lambda| lambda > 0.0)
    }
}

//! A penalty on the columns of one design.

use super::unbounded::unbounded_feature;
use crate::design::Design;
use crate::matrix::Point;
use crate::penalty::Term;

pub(crate) struct ScaledPenalty<'a> {
    /// The penalty at `λ = 1`, in the user's units. A constant column is fixed at its best value.
    pub terms: Vec<Term<'a>>,
    /// For each feature, the values of `−∇F/λ` at which a coefficient of 0 is optimal. It is empty
    /// unless it holds 0, so that it also holds every smaller multiple of a value within it.
    pub inactive_slopes: Vec<(f64, f64)>,
    /// The features that count as constant because their squares underflow, each with a penalty that
    /// is at most its true one. The proof has to cover them.
    pub underflows: Vec<(usize, Term<'a>)>,
    /// A feature that makes the objective unbounded below at every `λ > 0`.
    pub unbounded: Option<usize>,
    /// A bound on the relative error of the slopes, from `λ` and from standardising.
    pub error: f64,
    /// The deviations of the columns, if they are standardised.
    deviations: Option<&'a [f64]>,
}

impl<'a> ScaledPenalty<'a> {
    pub(super) fn new(design: &'a Design, terms: &[Term<'a>], standardized: bool) -> Self {
        let scaled = |(term, &deviation): (&Term<'a>, &f64)| {
            if standardized && deviation > 0.0 { term.standardized(deviation) } else { *term }
        };
        let mut terms: Vec<Term> = terms.iter().zip(&design.deviation).map(scaled).collect();
        let least = |term: Term<'a>| if standardized { term.times(0.0) } else { term };
        let underflows = design.features.underflows.iter().map(|&k| (k, least(terms[k]))).collect();
        let unbounded = unbounded_feature(design, &terms);
        for &k in &design.constant {
            let best = terms[k].maximiser(0.0);
            let best = if best.is_finite() { best } else { terms[k].clamp(0.0) };
            (terms[k].lower, terms[k].upper) = (best + 0.0, best + 0.0);
        }
        let of_variances = if standardized { design.features.variance_error } else { 0.0 };
        Self {
            inactive_slopes: terms.iter().map(Term::inactive_slopes).collect(),
            terms,
            underflows,
            unbounded,
            error: 4.0 * f64::EPSILON + of_variances,
            deviations: standardized.then_some(&design.deviation),
        }
    }

    /// The size of the unit in which the penalty sees a coefficient, as a factor on the user's.
    pub fn scale(&self, feature: usize) -> f64 {
        self.deviations.map(|all| all[feature]).filter(|&deviation| deviation > 0.0).unwrap_or(1.0)
    }

    /// `Σ_k g_k(u_k)`.
    pub fn value(&self, point: &Point) -> f64 {
        point.iter().map(|(k, value)| self.terms[k].value(value)).sum()
    }

    /// The point within the bounds that is nearest to `start`, or to 0.
    pub fn feasible(&self, start: Option<&[f64]>) -> Point {
        let value = |k: usize| self.terms[k].clamp(start.map_or(0.0, |start| start[k]));
        (0..self.terms.len()).map(|k| (k, value(k))).collect()
    }
}

//! A loss together with a penalty on each feature, for every `λ`.

mod basis;
mod factor;
mod lambda_max;
mod runaway;
mod tail;

use std::sync::{Arc, Mutex, PoisonError};

pub(crate) use basis::{Basis, Dependence};
pub(crate) use tail::Tail;

use crate::design::{Design, Point};
use crate::penalty::Term;

pub(crate) struct Problem<'a> {
    pub design: &'a Design<'a>,
    /// The penalty at `λ = 1`, in the user's units. A constant column is pinned to its best value.
    pub terms: Vec<Term<'a>>,
    /// For each feature, the values of `−∇F/λ` at which a coefficient of 0 is optimal. It is empty
    /// unless it holds 0, so that it also holds every smaller multiple of a value within it.
    pub rest: Vec<(f64, f64)>,
    pub standardized: bool,
    /// The features that count as constant because their squares underflow, each with a penalty that
    /// is at most its true one. The proof has to cover them.
    pub underflows: Vec<(usize, Term<'a>)>,
    /// A feature that makes the objective unbounded below at every `λ > 0`.
    pub runaway: Option<usize>,
    /// The last basis that was asked for, with its features. Neighbouring fits often want the same.
    basis: Mutex<Option<(Vec<usize>, Arc<Basis>)>>,
}

impl<'a> Problem<'a> {
    pub fn new(design: &'a Design<'a>, terms: &[Term<'a>], standardized: bool) -> Self {
        let scaled = |(term, &deviation): (&Term<'a>, &f64)| {
            if standardized && deviation > 0.0 { term.standardized(deviation) } else { *term }
        };
        let mut terms: Vec<Term> = terms.iter().zip(&design.deviation).map(scaled).collect();
        let least = |term: Term<'a>| if standardized { term.times(0.0) } else { term };
        let underflows = design.features.underflows.iter().map(|&k| (k, least(terms[k]))).collect();
        let runaway = runaway::find(design, &terms);
        for (term, _) in terms.iter_mut().zip(&design.deviation).filter(|pair| *pair.1 == 0.0) {
            let best = Some(term.maximiser(0.0))
                .filter(|best| best.is_finite())
                .unwrap_or(term.clamp(0.0));
            (term.lower, term.upper) = (best + 0.0, best + 0.0);
        }
        let rest = terms.iter().map(Term::rest).collect();
        Self { design, terms, rest, standardized, underflows, runaway, basis: Mutex::default() }
    }

    /// The basis of some features that are not constant, unless it would be too large.
    pub fn basis(&self, features: &[usize]) -> Option<Arc<Basis>> {
        let last = || self.basis.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, basis)) = last().as_ref().filter(|last| last.0 == features) {
            return Some(basis.clone());
        }
        let basis = Arc::new(Basis::new(self.design, features, &[])?);
        *last() = Some((features.to_vec(), basis.clone()));
        Some(basis)
    }

    /// A bound on the relative error of a penalty's slopes, from `λ` and from standardising.
    pub fn penalty_error(&self) -> f64 {
        let of_variances =
            if self.standardized { self.design.features.variance_error } else { 0.0 };
        4.0 * f64::EPSILON + of_variances
    }

    /// The size of the unit in which the penalty sees a coefficient, as a factor on the user's.
    pub fn scale(&self, feature: usize) -> f64 {
        let deviation = self.design.deviation[feature];
        if self.standardized && deviation > 0.0 { deviation } else { 1.0 }
    }

    /// `Σ_k g_k(u_k)`.
    pub fn penalty(&self, point: &Point) -> f64 {
        point.iter().map(|(k, value)| self.terms[k].value(value)).sum()
    }

    /// The point within the bounds that is nearest to `start`, or to 0.
    pub fn feasible(&self, start: Option<&[f64]>) -> Point {
        let value = |k: usize| self.terms[k].clamp(start.map_or(0.0, |start| start[k]));
        (0..self.terms.len()).map(|k| (k, value(k))).collect()
    }
}

//! A loss together with a penalty on each feature, for every `λ`.

mod basis;
mod lambda_max;
mod runaway;
mod tail;

use std::sync::OnceLock;

pub(crate) use basis::Basis;
pub(crate) use tail::Tail;

use crate::design::{Design, Form, Point};
use crate::penalty::Term;

pub(crate) struct Problem<'a> {
    pub design: &'a Design<'a>,
    /// The penalty at `λ = 1`, in the user's units. A constant column is pinned to its best value.
    pub terms: Vec<Term<'a>>,
    /// For each feature, the values of `−∇F/λ` at which a coefficient of 0 is optimal. It is empty
    /// unless it holds 0, so that it also holds every smaller multiple of a value within it.
    pub rest: Vec<(f64, f64)>,
    pub standardized: bool,
    /// A feature that makes the objective unbounded below at every `λ > 0`.
    pub runaway: Option<usize>,
    /// Whether the free features are so dependent that moments give no gap, though rows would.
    pub needs_rows: bool,
    /// Whether a duality gap exists at `λ > 0`, and at `λ = 0`.
    has_gap: [bool; 2],
    free: Option<Basis>,
    all: OnceLock<Option<Basis>>,
}

impl<'a> Problem<'a> {
    pub fn new(design: &'a Design<'a>, terms: &[Term<'a>], standardized: bool) -> Self {
        let scaled = |(term, &deviation): (&Term<'a>, &f64)| {
            if standardized && deviation > 0.0 { term.standardized(deviation) } else { *term }
        };
        let mut terms: Vec<Term> = terms.iter().zip(&design.deviation).map(scaled).collect();
        let runaway = runaway::find(design, &terms);
        for (term, _) in terms.iter_mut().zip(&design.deviation).filter(|pair| *pair.1 == 0.0) {
            let best = Some(term.maximiser(0.0))
                .filter(|best| best.is_finite())
                .unwrap_or(term.clamp(0.0));
            (term.lower, term.upper) = (best + 0.0, best + 0.0);
        }
        let free: Vec<usize> = (0..terms.len()).filter(|&k| terms[k].is_free()).collect();
        let varying = design.deviation.iter().filter(|&&deviation| deviation > 0.0).count();
        let free =
            (!free.is_empty() && free.len() < varying).then(|| Basis::new(design, free)).flatten();
        let needs_rows = matches!(design.form, Form::Gram(_))
            && free.as_ref().is_some_and(|free| !free.is_exact);
        let free = free.filter(|_| !needs_rows);
        let has_gap = [
            terms.iter().all(|&term| term.is_coercive() || (term.is_free() && free.is_some())),
            terms.iter().all(|&term| term.times(0.0).is_coercive()),
        ];
        let rest = terms.iter().map(Term::rest).collect();
        Self {
            design,
            terms,
            rest,
            standardized,
            runaway,
            needs_rows,
            has_gap,
            free,
            all: OnceLock::new(),
        }
    }

    /// As the start of an infinite problem, whose loss least squares on these features does not bound.
    pub fn truncated(self) -> Self {
        Self { all: OnceLock::from(None), ..self }
    }

    /// Whether fits are certified by a duality gap. Otherwise the KKT residual is the test.
    pub fn has_gap(&self, lambda: f64) -> bool {
        self.has_gap[usize::from(lambda == 0.0)]
    }

    /// The features with neither a penalty nor a bound, if they are to be projected out.
    pub fn free_basis(&self) -> Option<&Basis> {
        self.free.as_ref()
    }

    /// All the features, for bounding the loss by that of least squares.
    pub fn whole_basis(&self) -> Option<&Basis> {
        let varying =
            || (0..self.terms.len()).filter(|&k| self.design.deviation[k] > 0.0).collect();
        self.all.get_or_init(|| Basis::new(self.design, varying())).as_ref()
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

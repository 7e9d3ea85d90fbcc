//! Iterative refinement, for the fits that f64 cannot finish or cannot prove.
//!
//! The iterate is evaluated again in double-double. If that proves too little, Newton steps find the
//! minimiser to about 30 digits. The answer is that point rounded to f64, and the unrounded point is
//! the anchor of its certificate.

mod intercept;
mod newton;

use crate::backend::Job;
use crate::certificate::{Candidate, Certificate};
use crate::design::{Check, Point};
use crate::precise::{Quad, UNIT};
use crate::problem::Problem;
use newton::Newton;

/// The share of the tolerance that the rounding of the intercept may take.
const INTERCEPT_SHARE: f64 = 0.01;

/// Steps on the unpenalised features of an anchor. The first gains three digits or more.
const ANCHOR_STEPS: usize = 3;

pub(super) struct Refined {
    pub check: Check,
    pub certificate: Certificate,
    /// Whether the minimiser was found, so that more iterations would not help.
    pub is_finished: bool,
}

/// Coefficients in double-double, and their evaluation.
pub(crate) struct Anchor {
    pub coefficients: Vec<(usize, Quad)>,
    check: Check,
}

/// `tol` is what a converged fit has to prove. `suffices` says if there is no need to move.
pub(super) fn refine(
    job: &Job,
    tol: f64,
    suffices: impl Fn(&Check, &Certificate) -> bool,
) -> Refined {
    let Job { problem, target, lambda, .. } = *job;
    let start = Anchor::at(problem, target, &job.check.point).check;
    let certificate = Candidate::new(problem, target, lambda, &start).certify(tol);
    if suffices(&start, &certificate) {
        return Refined { check: start, certificate, is_finished: false };
    }

    let mut newton = Newton::new(problem, target, lambda, start.clone());
    let is_finished = newton.run();
    let anchor = newton.into_anchor();
    let mut check = Anchor::at(problem, target, &anchor.check.point).check;
    if check.intercept_cost() > INTERCEPT_SHARE * tol * certificate.scale {
        let point = intercept::with_exact_intercept(problem, lambda, &check);
        check = Anchor::at(problem, target, &point).check;
    }
    let refined = anchor.candidate(problem, target, lambda, &check).certify_thoroughly(tol);
    let is_lower =
        refined.objective + check.errors.loss <= certificate.objective + start.errors.loss;
    if refined.error() <= tol || (is_lower && certificate.error() > tol) {
        return Refined { check, certificate: refined, is_finished };
    }
    let anchored = anchor.candidate(problem, target, lambda, &start).certify_thoroughly(tol);
    let certificate = if anchored.error() < certificate.error() { anchored } else { certificate };
    Refined { check: start, certificate, is_finished }
}

impl Anchor {
    fn at(problem: &Problem, target: usize, point: &Point) -> Self {
        Self::of(problem, target, point.iter().map(|(k, value)| (k, value.into())).collect())
    }

    fn of(problem: &Problem, target: usize, coefficients: Vec<(usize, Quad)>) -> Self {
        Self { check: problem.design.evaluate_precisely(target, &coefficients), coefficients }
    }

    /// The precise check of a point, and an anchor for it on which least squares is solved for the
    /// features that have neither a penalty nor a bound.
    pub fn projected(problem: &Problem, target: usize, point: &Point) -> (Check, Self) {
        let mut anchor = Self::at(problem, target, point);
        let check = anchor.check.clone();
        let free: Vec<usize> =
            (0..problem.terms.len()).filter(|&k| problem.terms[k].is_free()).collect();
        let Some(basis) = (!free.is_empty()).then(|| problem.basis(&free)).flatten() else {
            return (check, anchor);
        };
        for _ in 0..ANCHOR_STEPS {
            let mut values = anchor.to_dense(problem);
            let (step, _) = basis.newton_step(|k| -anchor.check.gradient.get(k));
            step.into_iter().for_each(|(k, change)| values[k] += change);
            anchor = Self::of(problem, target, nonzeros(&values));
        }
        (check, anchor)
    }

    fn to_dense(&self, problem: &Problem) -> Vec<Quad> {
        let mut values = vec![Quad::ZERO; problem.terms.len()];
        self.coefficients.iter().for_each(|&(k, value)| values[k] = value);
        values
    }

    /// A point with this anchor.
    pub fn candidate<'a>(
        &'a self,
        problem: &'a Problem<'a>,
        target: usize,
        lambda: f64,
        check: &'a Check,
    ) -> Candidate<'a> {
        let distance = self.distance_to(problem, check);
        Candidate {
            anchor: &self.check,
            distance,
            ..Candidate::new(problem, target, lambda, check)
        }
    }

    /// A bound on `‖X·(u − v)‖`, whose square is `F(u) − F(v) − ∇F(v)·(u − v)`.
    fn distance_to(&self, problem: &Problem, check: &Check) -> f64 {
        let mut changes = self.to_dense(problem);
        check.point.iter().for_each(|(k, value)| changes[k] -= Quad::from(value));
        let changes = nonzeros(&changes);
        if changes.is_empty() {
            return 0.0;
        }
        let anchor = &self.check;
        let mut square = check.loss - anchor.loss;
        let mut error = check.errors.loss + anchor.errors.loss;
        let mut size = check.loss + anchor.loss;
        for &(k, change) in &changes {
            let term = anchor.gradient.high[k] * change.0;
            square += term;
            size += term.abs() * changes.len() as f64;
            error += anchor.errors.gradient * problem.design.sizes.of[k] * change.0.abs();
        }
        (square + error + 4.0 * UNIT * size).sqrt()
    }
}

fn nonzeros(values: &[Quad]) -> Vec<(usize, Quad)> {
    values.iter().copied().enumerate().filter(|entry| entry.1.0 != 0.0).collect()
}

//! The steps of a refinement, and the choice between its answer and its start.

use super::anchor::Anchor;
use super::intercept::with_exact_intercept;
use super::newton::Newton;
use crate::loss::Evaluation;
use crate::matrix::Point;
use crate::problem::Objective;
use crate::proof::candidate::Candidate;
use crate::proof::certify::Certificate;

/// The share of the tolerance that the rounding of the intercept may take.
const INTERCEPT_SHARE: f64 = 0.01;

pub(crate) struct Refined {
    pub evaluation: Evaluation,
    pub certificate: Certificate,
    /// Whether the minimiser was found, so that more iterations would not help.
    pub is_finished: bool,
}

/// `tol` is what a converged fit has to prove. `suffices` says if there is no need to move.
pub(crate) fn refine(
    objective: Objective,
    point: &Point,
    tol: f64,
    suffices: impl Fn(&Evaluation, &Certificate) -> bool,
) -> Refined {
    let evaluate = |point: &Point| Anchor::at(objective, point).evaluation;
    let start = evaluate(point);
    let certificate = Candidate::new(objective, &start).certify(tol);
    if suffices(&start, &certificate) {
        return Refined { evaluation: start, certificate, is_finished: false };
    }

    // Its Newton steps are for one output and no norms.
    if objective.has_groups() || objective.problem.loss.outputs() > 1 {
        let certificate = Candidate::new(objective, &start).certify_thoroughly(tol);
        return Refined { evaluation: start, certificate, is_finished: false };
    }
    let mut newton = Newton::new(objective, start.clone());
    let is_finished = newton.run();
    let anchor = newton.into_anchor();
    let mut end = evaluate(&anchor.evaluation.point);
    if end.intercept_cost() > INTERCEPT_SHARE * tol * certificate.scale {
        end = evaluate(&with_exact_intercept(objective, &end));
    }
    let refined = anchor.candidate(objective, &end).certify_thoroughly(tol);
    let is_lower = refined.objective + end.errors.loss <= certificate.objective + start.errors.loss;
    if refined.error() <= tol || (is_lower && certificate.error() > tol) {
        return Refined { evaluation: end, certificate: refined, is_finished };
    }
    let anchored = anchor.candidate(objective, &start).certify_thoroughly(tol);
    let certificate = if anchored.error() < certificate.error() { anchored } else { certificate };
    Refined { evaluation: start, certificate, is_finished }
}

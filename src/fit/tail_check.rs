//! Whether a fit on a truncation also solves the infinite problem.

use std::sync::{Mutex, PoisonError};

use crate::dictionary::{Cut, Truncation};
use crate::path::{Fit, Status, Termination, Tolerance};
use crate::penalty::Term;
use crate::problem::{Objective, Path, Tail};
use crate::proof::Candidate;
use crate::proof::{Anchor, Cause};

pub(super) struct TailCheck<'a> {
    truncation: &'a Truncation,
    /// For each penalty, the term of the features that are left out.
    terms: &'a [Term<'a>],
    tolerance: Tolerance,
    growth: Mutex<Growth>,
}

/// The cuts of the truncation that have to grow, and those that are likely to have to.
#[derive(Default)]
pub(super) struct Growth {
    pub needed: Vec<usize>,
    pub likely: Vec<usize>,
}

impl<'a> TailCheck<'a> {
    pub fn new(truncation: &'a Truncation, terms: &'a [Term<'a>], tolerance: Tolerance) -> Self {
        Self { truncation, terms, tolerance, growth: Mutex::default() }
    }

    /// The fits up to the first that needs a longer truncation, and that one.
    pub fn review(&self, path: &Path, penalty: usize, new: Vec<Fit>) -> (Vec<Fit>, Option<Fit>) {
        let mut fits = Vec::new();
        for (index, mut fit) in new.into_iter().enumerate() {
            if !self.is_final(path.objective(index), self.terms[penalty], &mut fit) {
                return (fits, Some(fit));
            }
            fits.push(fit);
        }
        (fits, None)
    }

    /// Gives a fit the certificate and the status of the infinite problem, unless a longer
    /// truncation could do better.
    fn is_final(&self, objective: Objective, term: Term, fit: &mut Fit) -> bool {
        let Objective { problem, target, lambda } = objective;
        let cuts = &self.truncation.cuts;
        let tol = self.tolerance.relative(fit.certificate.scale);
        let budget = 0.5 * tol * fit.certificate.scale / cuts.len() as f64;
        let (evaluation, anchor) = Anchor::projected(objective, &fit.point);
        // The proof may still move the anchor by this much, to make the gradients of free coefficients exact.
        let radius = 2.0 * f64::EPSILON * fit.certificate.scale.sqrt();
        let (gradients, errors) = problem.loss.row_gradients(
            target,
            &anchor.coefficients,
            anchor.gradient_error() + radius,
        );
        let scan = |cut: &Cut| {
            let fittable = cut.octave..self.truncation.reach(cut);
            let (masses, errors) = (cut.masses(&gradients), cut.masses(&errors));
            Tail::scan(
                &*cut.series,
                (&masses, &errors),
                radius,
                fittable,
                term.times(lambda),
                budget,
            )
        };
        let tails: Vec<Tail> = cuts.iter().map(scan).collect();
        let candidate = Candidate { tails: &tails, ..anchor.candidate(objective, &evaluation) };
        fit.certificate = candidate.certify_thoroughly(tol);

        let needed: Vec<usize> =
            (0..cuts.len()).filter(|&cut| tails[cut].gap(1.0) > budget).collect();
        let can_help = |&cut: &usize| self.truncation.can_grow(cut) && !tails[cut].is_out_of_reach;
        let is_proved = fit.certificate.error() <= tol;
        let status = match fit.termination.status {
            _ if is_proved => Status::Converged,
            Status::IterationLimit => Status::IterationLimit,
            _ if needed.is_empty() => Status::Stalled,
            _ if needed.iter().any(can_help) => {
                let mut growth = self.growth.lock().unwrap_or_else(PoisonError::into_inner);
                growth.needed.extend(needed);
                growth.likely.extend((0..cuts.len()).filter(|&cut| tails[cut].is_close_to(budget)));
                return false;
            }
            _ => Status::FeatureLimit,
        };
        let cause = fit.termination.cause.take().unwrap_or(Cause::Rounding);
        let cause = (status == Status::Stalled).then_some(cause);
        fit.termination = Termination { cause, ..status.into() };
        true
    }

    /// In an order that does not depend on which thread came first.
    pub fn into_growth(self) -> Growth {
        let mut growth = self.growth.into_inner().unwrap_or_else(PoisonError::into_inner);
        growth.needed.sort_unstable();
        growth.likely.sort_unstable();
        growth
    }
}

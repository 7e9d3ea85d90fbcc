//! Whether a checked fit ends, goes on, or is refined first.

use std::sync::Arc;

use super::cause::Cause;
use super::pacing::Pacing;
use super::refine::{Refined, refine};
use super::{Settings, Solver, Status, Tolerance};
use crate::backend::Job;
use crate::certificate::{Candidate, Certificate};
use crate::design::Check;

/// The tolerance's scale is poor if it is this many times the loss, or what the features explain.
const POOR_SCALE: f64 = 1e4;

/// The least error that a solver in f64 is asked for, unless the tolerance is less.
const FINEST: f64 = 1e-13;

/// A KKT residual that f64 cannot improve on.
const SETTLED: f64 = 1e-14;

/// A gap of this share leaves the fitted values right to 13 digits, so an exact fit can end.
const EXACT: f64 = 1e-26;

/// The iterations that a converged fit may go on for, beyond as many as it has taken.
const EXTRA_ITERATIONS: usize = 256;

/// A fit that takes longer than this is refined, as its columns are likely to be nearly dependent.
const SLOW: usize = 2048;

/// Rounding, and not the solver, holds a proof back once the error is this many times the
/// estimate, or this many times the KKT residual.
const ABOVE_ESTIMATE: f64 = 10.0;
const ABOVE_KKT: f64 = 1e3;

/// A loss or a held-out error has to be known to this share of its size.
const KNOWN: f64 = 1e-2;

/// With a mean variance inflation above this, moments in f64 give two digits fewer than QR.
const INFLATED: f64 = 1e3;

/// How a fit ended.
#[derive(Clone, Debug)]
pub(crate) struct Ending {
    pub status: Status,
    /// Why, if it stalled.
    pub cause: Option<Cause>,
    /// Whether it came from moments that could not settle it.
    pub needs_rows: bool,
}

/// What the decision remembers of one fit.
pub(super) struct Stopping {
    pacing: Pacing,
    /// The iterations at which it first met the tolerance.
    converged_at: Option<usize>,
    /// It is not refined again before so many iterations.
    refine_from: usize,
}

impl From<Status> for Ending {
    fn from(status: Status) -> Self {
        Self { status, cause: None, needs_rows: false }
    }
}

impl Stopping {
    pub fn new(job: &Job) -> Self {
        Self { pacing: Pacing::new(job), converged_at: None, refine_from: 0 }
    }

    /// Ends the job, or sets its aim and its pace for another round.
    pub fn decide(
        &mut self,
        job: &mut Job,
        tolerance: Tolerance,
        settings: &Settings,
    ) -> Option<Ending> {
        let tol = tolerance.relative(job.certificate.scale);
        let is_converged =
            |job: &Job| job.certificate.error() <= tolerance.relative(job.certificate.scale);
        if is_done(job, &job.check, &job.certificate, tol) {
            return Some(Status::Converged.into());
        }
        if job.allowance == 0 {
            if !is_converged(job) {
                let candidate = Candidate::new(job.problem, job.target, job.lambda, &job.check);
                job.certificate = candidate.certify_thoroughly(tol);
            }
            let is_sound = is_converged(job) && is_held_out_known(job, &job.check);
            return Some(if is_sound { Status::Converged } else { Status::IterationLimit }.into());
        }
        job.tol = tol;
        if is_converged(job) {
            job.tol = goal(job, &job.check, &job.certificate, tol).max(tol.min(FINEST));
            self.converged_at.get_or_insert(job.iterations);
        }
        if job.rounds == 0 {
            return None;
        }

        let has_stalled = self.pacing.has_stalled(job);
        if has_stalled || self.wants_refinement(job, settings.solver) {
            let suffices =
                |check: &Check, certificate: &Certificate| is_done(job, check, certificate, tol);
            let Refined { check, certificate, is_finished } = refine(job, tol, suffices);
            // A finer check cannot take back a proof.
            if !is_converged(job) || certificate.error() <= tol {
                (job.check, job.certificate) = (Arc::new(check), certificate);
            }
            if is_converged(job) || is_finished || has_stalled {
                return Some(ending(job, is_converged(job), tol));
            }
            job.carry.velocity = Default::default();
            self.refine_from = 2 * job.iterations;
        }
        job.pace = self.pacing.next_pace(job, 2 * job.problem.design.entries());
        None
    }

    fn wants_refinement(&self, job: &Job, solver: Solver) -> bool {
        let Certificate { kkt_residual, estimate, scale, .. } = job.certificate;
        let error = job.certificate.error();
        let is_within_rounding = kkt_residual * scale.sqrt() <= job.check.errors.gradient;
        let is_held_back = (estimate <= job.tol && error > ABOVE_ESTIMATE * estimate)
            || (kkt_residual <= job.tol && error > ABOVE_KKT * kkt_residual);
        // The paper's algorithm is slow by nature, and is chosen to see it run.
        let is_slow = job.iterations >= SLOW && solver != Solver::ForwardBackward;
        let is_overdue =
            self.converged_at.is_some_and(|at| job.iterations >= 2 * at + EXTRA_ITERATIONS);
        let is_due =
            error <= job.tol || is_within_rounding || is_held_back || is_slow || is_overdue;
        is_due && job.iterations >= self.refine_from
    }
}

/// Whether a point needs no more work.
fn is_done(job: &Job, check: &Check, certificate: &Certificate, tol: f64) -> bool {
    certificate.error() <= goal(job, check, certificate, tol)
        && is_held_out_known(job, check)
        && !(is_least_squares(job) && certificate.gap.is_some() && certificate.scale > 0.0)
}

/// The error to aim for. It is below `tol` where one huge effect, or rows that nothing fits, make
/// the scale far larger than what the other coefficients can change.
fn goal(job: &Job, check: &Check, certificate: &Certificate, tol: f64) -> f64 {
    let explained = (job.problem.design.targets.variance[job.target] - check.loss).abs();
    let is_settled = certificate.kkt_residual <= SETTLED;
    let at_stake = if is_settled { check.loss } else { check.loss.min(explained) };
    if certificate.gap.is_none() {
        return tol;
    }
    let goal = tol * (POOR_SCALE * at_stake / certificate.scale).min(1.0);
    goal.max(EXACT.min(tol))
}

/// Ordinary least squares is always refined: its users expect the digits of a QR solve.
fn is_least_squares(job: &Job) -> bool {
    let mut columns = job.problem.terms.iter().zip(&job.problem.design.deviation);
    columns.all(|(term, &deviation)| deviation == 0.0 || term.times(job.lambda).is_free())
}

fn is_held_out_known(job: &Job, check: &Check) -> bool {
    // A fit that is exact has an error of 0, which is known if its bound is as small as on rows.
    let exact = || (SETTLED * job.problem.design.magnitude(job.target, &check.point)).powi(2);
    let error = check.errors.held_out;
    error <= KNOWN * check.held_out.max(check.loss) || error <= exact()
}

/// The ending of a job that has been refined.
fn ending(job: &Job, is_converged: bool, tol: f64) -> Ending {
    let design = job.problem.design;
    let cause = match is_converged {
        true => (!is_held_out_known(job, &job.check)).then_some(Cause::HeldOut),
        false => Some(Cause::of(job, tol)),
    };
    if cause.is_some() {
        let needs_rows = design.is_from_moments()
            && !matches!(cause, Some(Cause::Intercept | Cause::Underflow(_)));
        return Ending { status: Status::Stalled, cause, needs_rows };
    }
    let is_inflated = || {
        let varying: Vec<usize> =
            (0..design.columns()).filter(|&k| design.deviation[k] > 0.0).collect();
        let basis = job.problem.basis(&varying);
        basis.is_some_and(|basis| basis.inflation() > INFLATED * varying.len() as f64)
    };
    let needs_rows = design.has_plain_moments()
        && (job.check.errors.loss > KNOWN * job.check.loss
            || (is_least_squares(job) && is_inflated()));
    Ending { needs_rows, ..Status::Converged.into() }
}

//! Whether a checked fit ends, goes on, or is refined first.

use std::sync::Arc;

use super::finished::Termination;
use super::options::{Solver, Status};
use super::running::RunningFit;
use super::settings::Tolerance;
use crate::loss::Evaluation;
use crate::matrix::Point;
use crate::problem::Objective;
use crate::proof::{Candidate, Cause, Certificate, refine};
use crate::quadratic::JobState;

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

/// The rounds of Newton steps that it may go on for.
const EXTRA_ROUNDS: usize = 2;

/// With an estimated error below this, a deviance is near its minimum if it has one.
const STATIONARY: f64 = 1e-8;

/// A fit that takes this many iterations or rounds is refined, as its columns are likely to be nearly
/// dependent.
const SLOW: usize = 2048;
const MANY_ROUNDS: usize = 24;

/// Rounding, and not the solver, holds a proof back once the error is this many times the
/// estimate, or this many times the KKT residual.
const ABOVE_ESTIMATE: f64 = 10.0;
const ABOVE_KKT: f64 = 1e3;

/// A loss or a held-out error has to be known to this share of its size.
const KNOWN: f64 = 1e-2;

/// With a mean variance inflation above this, moments in f64 give two digits fewer than QR.
const INFLATED: f64 = 1e3;

impl RunningFit<'_> {
    /// Ends the fit, or sets the aim and the length of another round.
    pub(super) fn decide(&mut self, tolerance: Tolerance, solver: Solver) -> Option<Termination> {
        let objective = self.objective;
        let tol_of = |Self { certificate, evaluation, rough_tol, .. }: &Self| {
            let sizes = [evaluation.loss, objective.null_loss(), certificate.scale];
            loosened(tolerance.relative(certificate.scale), *rough_tol, sizes)
        };
        let tol = tol_of(self);
        let is_converged = |fit: &Self| fit.certificate.error() <= tol_of(fit);
        let is_done = |at: &Evaluation, certificate: &Certificate| {
            let needs_digits = || is_ordinary_least_squares(objective) && certificate.scale > 0.0;
            certificate.error() <= goal(objective, at, certificate, tol)
                && is_held_out_known(objective, at)
                && !needs_digits()
        };
        if is_done(&self.evaluation, &self.certificate) {
            return Some(Status::Converged.into());
        }
        if self.state.iterations_left == 0 {
            if !is_converged(self) {
                self.certificate =
                    Candidate::new(objective, &self.evaluation).certify_thoroughly(tol);
            }
            let is_sound = is_converged(self) && is_held_out_known(objective, &self.evaluation);
            return Some(if is_sound { Status::Converged } else { Status::IterationLimit }.into());
        }
        self.state.tol = tol;
        if is_converged(self) {
            let goal = goal(objective, &self.evaluation, &self.certificate, tol);
            self.state.tol = goal.max(tol.min(FINEST));
            self.history.converged_at.get_or_insert(self.state.iterations);
        }
        if self.state.rounds == 0 {
            return None;
        }

        let has_stalled = self.history.has_stalled(&self.certificate, &self.state);
        if !objective.is_least_squares() {
            return self.decide_on_deviance(tol);
        }
        if has_stalled || self.wants_refinement(solver) {
            let refined = refine(objective, &self.evaluation.point, tol, is_done);
            // A finer check cannot take back a proof.
            if !is_converged(self) || refined.certificate.error() <= tol {
                self.evaluation = Arc::new(refined.evaluation);
                self.certificate = refined.certificate;
            }
            if is_converged(self) || refined.is_finished || has_stalled {
                return Some(self.termination(is_converged(self), tol));
            }
            self.state.momentum.velocity = Point::default();
            self.history.refine_from = 2 * self.state.iterations;
        }
        self.state.round_length = self.history.next_round_length(&self.certificate, &self.state);
        None
    }

    /// Newton's steps have no finer arithmetic to turn to, and may meet a loss with no minimum.
    fn decide_on_deviance(&mut self, tol: f64) -> Option<Termination> {
        let candidate = Candidate::new(self.objective, &self.evaluation);
        let has_stalled = self.history.is_idle(&self.state);
        let is_stationary = self.certificate.estimate <= tol.max(STATIONARY) || has_stalled;
        let end =
            |status, cause| Some(Termination { status, cause: Some(cause), needs_rows: false });
        if is_stationary && let Some(cause) = &self.no_minimum {
            return end(Status::NoMinimum, cause.clone());
        }
        let Certificate { estimate, kkt_residual, .. } = self.certificate;
        // While the solver has work left, that is cheaper than a factorisation. A first check has rough intercepts.
        let is_held_back =
            self.certificate.error() > ABOVE_ESTIMATE * estimate && self.state.rounds > 1;
        let is_settled = estimate <= tol && kkt_residual <= SETTLED;
        if is_stationary
            && self.certificate.error() > tol
            && (is_held_back || has_stalled || is_settled)
        {
            self.certificate = candidate.certify_thoroughly(tol);
        }
        if self.certificate.error() <= tol {
            self.history.converged_rounds += 1;
            let goal = goal(self.objective, &self.evaluation, &self.certificate, tol);
            let is_settled = self.certificate.error() <= goal;
            return (is_settled || self.history.converged_rounds > EXTRA_ROUNDS)
                .then(|| Status::Converged.into());
        }
        let is_unproved = is_stationary && self.certificate.error() > STATIONARY.sqrt();
        if is_unproved && let Some(features) = candidate.receding_features() {
            return end(Status::NoMinimum, Cause::Receding(features));
        }
        (has_stalled || is_settled).then(|| self.termination(false, tol))
    }

    fn wants_refinement(&self, solver: Solver) -> bool {
        let Certificate { kkt_residual, estimate, scale, .. } = self.certificate;
        let JobState { tol, iterations, rounds, .. } = self.state;
        let error = self.certificate.error();
        let is_within_rounding = kkt_residual * scale.sqrt() <= self.evaluation.errors.gradient;
        let is_held_back = (estimate <= tol && error > ABOVE_ESTIMATE * estimate)
            || (kkt_residual <= tol.min(STATIONARY) && error > ABOVE_KKT * kkt_residual);
        // The paper's algorithm is slow by nature, and is chosen to see it run.
        let is_slow =
            (iterations >= SLOW || rounds >= MANY_ROUNDS) && solver != Solver::ForwardBackward;
        let is_overdue =
            self.history.converged_at.is_some_and(|at| iterations >= 2 * at + EXTRA_ITERATIONS);
        let is_due = error <= tol || is_within_rounding || is_held_back || is_slow || is_overdue;
        is_due && iterations >= self.history.refine_from
    }

    /// How a fit that has been refined ends.
    fn termination(&self, is_converged: bool, tol: f64) -> Termination {
        let (objective, evaluation) = (self.objective, &*self.evaluation);
        let design = objective.problem.loss.features();
        let cause = match is_converged {
            true => (!is_held_out_known(objective, evaluation)).then_some(Cause::HeldOut),
            false => Some(Cause::of(objective, evaluation, &self.certificate, tol)),
        };
        if cause.is_some() {
            let needs_rows = design.is_from_moments()
                && !matches!(cause, Some(Cause::Intercept | Cause::Underflow(_)));
            return Termination { status: Status::Stalled, cause, needs_rows };
        }
        let is_inflated = || {
            let varying: Vec<usize> =
                (0..design.columns()).filter(|&k| design.deviation[k] > 0.0).collect();
            let basis = objective.problem.basis(&varying);
            basis.is_some_and(|basis| basis.inflation() > INFLATED * varying.len() as f64)
        };
        let needs_rows = design.has_plain_moments()
            && (evaluation.errors.loss > KNOWN * evaluation.loss
                || (is_ordinary_least_squares(objective) && is_inflated()));
        Termination { needs_rows, ..Status::Converged.into() }
    }
}

/// The tolerance of a fit that may be rough, as a share of `scale`. At stake is the loss that it leaves, or what it explains if that is
/// less. So a huge effect hides none of the others, and the first fits of a path, whose scores vary least, are the most exact.
pub(super) fn loosened(tol: f64, rough_tol: f64, [loss, null_loss, scale]: [f64; 3]) -> f64 {
    let at_stake = loss.min((null_loss - loss).abs());
    tol.max(rough_tol * at_stake / scale)
}

/// The error to aim for. It is below `tol` where one huge effect, or rows that nothing fits, make
/// the scale far larger than what the other coefficients can change.
fn goal(objective: Objective, at: &Evaluation, certificate: &Certificate, tol: f64) -> f64 {
    let explained = (objective.null_loss() - at.loss).abs();
    let is_settled = certificate.kkt_residual <= SETTLED;
    let at_stake = if is_settled { at.loss } else { at.loss.min(explained) };
    let goal = tol * (POOR_SCALE * at_stake / certificate.scale).min(1.0);
    goal.max(EXACT.min(tol))
}

/// Ordinary least squares is always refined: its users expect the digits of a QR solve.
fn is_ordinary_least_squares(objective: Objective) -> bool {
    let mut columns = objective.design().deviation.iter().enumerate();
    objective.is_least_squares()
        && columns.all(|(k, &deviation)| deviation == 0.0 || objective.term(k).is_free())
}

fn is_held_out_known(Objective { problem, target, .. }: Objective, at: &Evaluation) -> bool {
    // A fit that is exact has an error of 0, which is known if its bound is as small as on rows.
    let exact = || (SETTLED * problem.loss.magnitude(target, &at.point)).powi(2);
    at.errors.held_out <= KNOWN * at.held_out.max(at.loss) || at.errors.held_out <= exact()
}

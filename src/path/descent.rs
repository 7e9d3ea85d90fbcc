//! The Newton steps of one fit of a deviance: where each is anchored, how far it is solved, the line search, and when
//! to check. Nothing here bears on the proof.

use std::sync::Arc;

use super::anderson::Anderson;
use super::classes::centre_classes;
use crate::design::Curvature;
use crate::loss::{Evaluation, Trial};
use crate::matrix::Point;
use crate::penalty::{length, stop_at_kinks};
use crate::problem::{Objective, ScaledPenalty};
use crate::proof::{Candidate, Estimate};
use crate::quadratic::{Blend, Iterate, JobState, NewtonStep, SHORTEST_ROUND, Trend, costs};

/// A step that takes `λ` below this share of itself is coarse: its fit waits for the last one, and starts from there.
pub(super) const COARSE_STEP: f64 = 0.5;

/// Such a fit tries going on as its path did, if that is expected to take it this share of the last fit's way.
const WORTH_A_PASS: f64 = 0.3;

/// The share of the tolerance that the steps aim at, and what each failed check multiplies that by.
const MARGIN: f64 = 0.8;
const TIGHTER: f64 = 0.2;

/// The intercepts of a first check may be this share of the tolerance from the best. That adds some ten times as much to the gap.
const INTERCEPT_SHARE: f64 = 1e-3;

/// A looser tolerance than this leaves them no further, as their error has to stay well below a small `λ`.
const LOOSEST: f64 = 1e-5;

/// The first check comes at this error at the latest. Further on, rounding would hide that classes are separated.
const FIRST_GOAL: f64 = 1e-9;

/// A small ridge fit that follows no path takes its KKT residual this much further. Its digits are cheap, its minimum exists,
/// and users compare its coefficients with other solvers'.
const LONE_RIDGE: f64 = 300.0;

/// The share of its error that a fit's first step leaves. Most of that error is from the guess of its features.
const FIRST_SHARE: f64 = 0.03;

/// A step with the exact Hessian leaves a share of the error that is this multiple of the error itself, within these limits.
const NEWTON: f64 = 10.0;
const LEAST_SHARE: f64 = 1e-3;
const MOST_SHARE: f64 = 0.1;

/// A model with an old Hessian is solved this much further than a step is expected to get.
const BEYOND: f64 = 0.3;

/// A model's gap can be far below its fit's, so a step without progress multiplies its share by this.
const AFTER_IDLE: f64 = 0.01;

/// A check comes after this many steps, or after `PATIENCE` that show no progress.
const MOST_STEPS: usize = 200;
const PATIENCE: usize = 12;

/// A step that raises the objective is shortened to within these shares of itself, down to `SHORTEST`.
const SHORTENED: (f64, f64) = (0.1, 0.5);
const SHORTEST: f64 = 1e-30;

/// A check comes once the objective has fallen to this multiple of its scale, below 0.
const DIVERGED: f64 = 1e12;

pub(super) struct Descent {
    /// The lowest point so far, with its objective and an estimate of its error.
    pub best: Arc<Evaluation>,
    objective: f64,
    pub error: f64,
    /// The error after the first step, which is a guess at that of the path's next fits.
    pub first_error: Option<f64>,
    pub curvature: Arc<Curvature>,
    /// How much the KKT residual counts in the error of a small problem.
    kkt_weight: f64,
    next: Next,
    anderson: Anderson,
    /// The share of the error that the next step should leave, and whether it is expected to be the last.
    share: f64,
    is_last: bool,
    /// The share that the last step left, and whether it had the exact Hessian.
    contraction: f64,
    had_own_hessian: bool,
    shortfall: f64,
    pub steps: usize,
    /// Since the last check: the steps, those in a row without progress, and the least error.
    unchecked: usize,
    idle: usize,
    least_error: f64,
}

/// How the next trial comes about.
enum Next {
    /// By a step from the best point.
    Step,
    /// By a step from a blend of points. The gradient is nearly linear in the coefficients, so that costs no pass.
    StepFrom(Evaluation),
    /// As a share of the way to a point that was too far.
    Towards(Arc<Evaluation>, f64),
    /// By going on from an earlier fit of the path through the best point, for this share of their distance.
    Beyond(Arc<Evaluation>, f64),
    /// It is the best point itself.
    Check,
}

/// The blend of some evaluations, within the bounds. If it goes on `from` a point, its coefficients also stop at their kinks.
fn blended(
    objective: Objective,
    blend: &Blend<&Arc<Evaluation>>,
    from: Option<&Point>,
) -> Evaluation {
    let ScaledPenalty { terms, norms, .. } = &objective.problem.penalty;
    let mut values = blend.of(|at| at.point.to_dense(terms.len()));
    if let Some(from) = from {
        values = stop_at_kinks(|k| &terms[k], norms, &from.to_dense(terms.len()), values);
    }
    let within = |(k, value): (usize, f64)| {
        (k, if value == 0.0 && from.is_none() { 0.0 } else { terms[k].clamp(value) })
    };
    let point = Point::ascending(values.into_iter().enumerate().map(within));
    let intercepts =
        [blend.of(|at| at.centred_intercepts()), blend.of(|at| at.intercept_gradient())];
    Evaluation::unchecked(
        point,
        (blend.nearest().loss, 0.0),
        blend.of(|at| &at.gradient.high),
        intercepts,
    )
}

impl Descent {
    /// `error` is that of the `start`. With a `prediction`, it is the error that a first step is expected to leave.
    pub fn new(
        objective: Objective,
        (start, curvature): (Arc<Evaluation>, Arc<Curvature>),
        prediction: Option<Blend<&Arc<Evaluation>>>,
        error: f64,
        state: &JobState,
    ) -> Self {
        let is_ridge = objective.problem.penalty.is_ridge && objective.lambda > 0.0;
        Self {
            kkt_weight: if is_ridge && prediction.is_none() { LONE_RIDGE } else { 1.0 },
            objective: start.loss
                + objective.lambda * objective.problem.penalty.value(&start.point),
            best: start,
            error,
            first_error: None,
            curvature,
            is_last: prediction.is_some() && error <= goal(state),
            next: prediction
                .map_or(Next::Step, |blend| Next::StepFrom(blended(objective, &blend, None))),
            anderson: Anderson::default(),
            share: if is_ridge { LEAST_SHARE } else { FIRST_SHARE },
            contraction: FIRST_SHARE,
            had_own_hessian: false,
            shortfall: 0.0,
            steps: 0,
            unchecked: 0,
            idle: 0,
            least_error: f64::INFINITY,
        }
    }

    /// After a coarse step of `λ`, first tries going on as the path's last fits did. Where rows are all but separated, the coefficients
    /// grow with `ln(1/λ)`. No polynomial in `λ` follows that, and Newton's steps fall far short of it.
    pub fn go_on(&mut self, objective: Objective, trend: &Trend<Arc<Evaluation>>) {
        let Some(fits @ [_, (before, earlier), (last, latest)]) = trend.fits() else { return };
        let is_coarse = 0.0 < objective.lambda && objective.lambda < COARSE_STEP * last;
        if !(is_coarse && Arc::ptr_eq(latest, &self.best)) {
            return;
        }
        let deviations = &objective.design().deviation;
        let values = fits.map(|fit| fit.1.point.to_dense(deviations.len()));
        let speed = |at: usize| {
            let changes = values[at].iter().zip(&values[at + 1]).zip(deviations);
            length(changes.map(|((from, to), deviation)| deviation * (to - from)))
                / (fits[at].0 / fits[at + 1].0).ln()
        };
        let speeds = [0, 1].map(speed);
        // A path that has slowed down is taken to go on slowing.
        let share = (speeds[1] / speeds[0]).min(1.0) * (last / objective.lambda).ln()
            / (before / last).ln();
        if share >= WORTH_A_PASS && speeds[1] > 0.0 {
            (self.next, self.is_last) = (Next::Beyond(earlier.clone(), share), false);
        }
    }

    /// For a start that has been solved roughly at the same `λ`. Newton's step from there doubles its digits.
    pub fn finish_in_one_step(&mut self, state: &JobState) {
        let needed = (0.5 * goal(state) / self.error).min(0.3);
        if needed >= self.error {
            (self.share, self.is_last, self.first_error) = (needed, true, Some(self.error));
        }
    }

    /// Where the next quadratic model is anchored, if the next trial needs one.
    pub fn anchor(&self) -> Option<&Evaluation> {
        match &self.next {
            Next::Step => Some(&self.best),
            Next::StepFrom(blend) => Some(blend),
            Next::Towards(..) | Next::Beyond(..) | Next::Check => None,
        }
    }

    pub fn is_waiting_for_check(&self) -> bool {
        matches!(self.next, Next::Check)
    }

    pub fn step<'s>(&'s self, objective: Objective<'s>, anchor: &'s Evaluation) -> NewtonStep<'s> {
        let deviance = objective.problem.loss.deviance().expect("only a deviance descends");
        NewtonStep {
            curvature: &self.curvature,
            coupling: &*deviance.targets[objective.target].likelihood,
            intercept_gradient: anchor.intercept_gradient(),
            latest: &self.best.point,
            share: self.share,
            taken: self.steps,
            shortfall: self.shortfall,
        }
    }

    /// `iterate` is the minimum of the quadratic model, if there was one.
    pub fn trial(
        &mut self,
        objective: Objective,
        iterate: Option<Iterate>,
        state: &JobState,
    ) -> Trial {
        let (mut point, mut intercepts) =
            (self.best.point.clone(), self.best.centred_intercepts().to_vec());
        if let (Some(anchor), Some(iterate)) = (self.anchor(), iterate) {
            let changes = anchor.centred_intercepts().iter().zip(&iterate.intercept_changes);
            intercepts = changes.map(|(intercept, change)| intercept + change).collect();
            (point, self.had_own_hessian) =
                (centre_classes(objective, iterate.point), iterate.had_own_hessian);
        } else if let Next::Towards(other, share) | Next::Beyond(other, share) = &self.next {
            let from = matches!(self.next, Next::Beyond(..)).then_some(&point);
            let share = if from.is_some() { -share } else { *share };
            let next =
                blended(objective, &Blend(vec![(share, other), (1.0 - share, &self.best)]), from);
            (intercepts, point) = (next.centred_intercepts().to_vec(), next.point);
        }
        let is_checked = self.is_waiting_for_check() || (self.is_last && self.anchor().is_some());
        let is_plain = state.rounds == 0 && !is_small(objective) && objective.lambda > 0.0;
        let slack = if is_plain {
            INTERCEPT_SHARE * state.tol.min(LOOSEST) * objective.null_loss().sqrt()
        } else {
            0.0
        };
        Trial {
            target: objective.target,
            point,
            intercepts,
            is_checked,
            slack,
            keeps_curvature: true,
        }
    }

    /// Takes a trial unless it raises the objective. Returns whether it is time to certify the best point.
    pub fn consider(
        &mut self,
        objective: Objective,
        (mut trial, checked): (Evaluation, &Evaluation),
        state: &mut JobState,
    ) -> bool {
        let (was_check, curvature) = (self.is_waiting_for_check(), trial.take_curvature());
        let penalty = objective.lambda * objective.problem.penalty.value(&trial.point);
        let (rise, scale) = (
            trial.loss + penalty - self.objective,
            objective.null_loss().max(self.objective.abs()),
        );
        // The rounding of a long sum grows as the root of its length.
        let of_length = 4.0 * (objective.design().rows as f64 / 256.0).sqrt().max(1.0);
        let noise = (of_length * trial.errors.likely_loss).min(scale)
            + of_length * self.best.errors.likely_loss
            + 16.0 * f64::EPSILON * penalty.abs();
        let is_finite = rise.is_finite() && crate::simd::sum(&trial.gradient.high).is_finite();
        self.steps += usize::from(!was_check);
        self.unchecked += 1;
        if is_finite && (rise <= noise || was_check) {
            self.objective = trial.loss + penalty;
            self.curvature = curvature.unwrap_or_else(|| self.curvature.clone());
            let estimate = Candidate::new(objective, &trial).estimate(if trial.is_checked() {
                &trial
            } else {
                checked
            });
            self.accept(objective, Arc::new(trial), estimate, (rise < -noise, was_check));
            if self.contraction > 0.3 {
                state.round_length =
                    costs::MOST_ITERATIONS.min(2 * state.round_length.max(SHORTEST_ROUND));
            }
        } else {
            self.step_back(objective, trial, rise);
        }
        log::trace!("lambda {:.3e}: step {} to {:.1e}", objective.lambda, self.steps, self.error);
        let is_stuck = self.idle >= PATIENCE
            || matches!(self.next, Next::Towards(_, share) if share < SHORTEST);
        let is_spent = self.unchecked >= MOST_STEPS || state.iterations_left == 0;
        let is_solved = self.first_error.is_some() && self.error <= goal(state);
        let is_due =
            is_solved || is_stuck || is_spent || self.objective < -DIVERGED * objective.null_loss();
        if was_check || (is_due && self.best.is_checked()) {
            (self.next, self.unchecked, self.idle, self.least_error) =
                (Next::Step, 0, 0, self.error);
            return true;
        } else if is_due {
            self.next = Next::Check;
        }
        false
    }

    fn accept(
        &mut self,
        objective: Objective,
        trial: Arc<Evaluation>,
        estimate: Estimate,
        (has_fallen, was_check): (bool, bool),
    ) {
        let Estimate { error, kkt_residual, movements } = estimate;
        let error =
            if is_small(objective) { error.max(self.kkt_weight * kkt_residual) } else { error };
        if self.first_error.is_some() && !was_check {
            self.contraction = (error / self.error).min(1.0);
            let digits =
                self.contraction.ln() / (NEWTON * self.error).clamp(3.0 * LEAST_SHARE, 0.5).ln();
            self.shortfall = (1.0 - digits).max(0.0);
        }
        self.idle = if error < 0.9 * self.least_error || has_fallen { 0 } else { self.idle + 1 };
        (self.error, self.least_error) = (error, self.least_error.min(error));
        self.first_error.get_or_insert(error);
        self.anderson.record(trial.clone(), movements, !self.had_own_hessian);
        (self.best, self.next) = (trial, Next::Step);
    }

    /// After a trial that raised the objective by `rise`.
    fn step_back(&mut self, objective: Objective, trial: Evaluation, rise: f64) {
        let (best, penalty) = (&self.best, &objective.problem.penalty);
        let along = |at: &Evaluation| {
            at.point.dot(&best.gradient.high)
                + crate::simd::dot(at.centred_intercepts(), best.intercept_gradient())
                + objective.lambda * penalty.value(&at.point)
        };
        let slope = along(&trial) - along(best);
        // The minimum of the parabola with this slope and this rise.
        let share = (0.5 * slope / (slope - rise)).max(SHORTENED.0).min(SHORTENED.1);
        self.next = match std::mem::replace(&mut self.next, Next::Step) {
            Next::StepFrom(_) | Next::Check | Next::Beyond(..) => Next::Step,
            // A step that points uphill came from a model that was solved too roughly.
            Next::Step if slope >= 0.0 => {
                self.share *= AFTER_IDLE;
                Next::Step
            }
            Next::Step => Next::Towards(Arc::new(trial), share),
            Next::Towards(far, last) => Next::Towards(far, last * share),
        };
        (self.anderson, self.shortfall) = (Anderson::default(), 1.0);
        self.idle += usize::from(slope >= 0.0 || slope.is_nan());
    }

    /// Shares the digits that are still missing among as few steps as are likely to gain them.
    pub fn plan(&mut self, objective: Objective, state: &JobState) {
        if !matches!(self.next, Next::Step) || self.first_error.is_none() {
            return self.is_last = false;
        }
        let needed = (0.5 * goal(state) / self.error).clamp(f64::MIN_POSITIVE, 0.3);
        let is_limited = self.contraction > 2.0 * self.share;
        let (likely, beyond) = match self.had_own_hessian {
            true => (NEWTON * self.error, 1.0),
            false => {
                (if is_limited { self.contraction } else { BEYOND * self.contraction }, BEYOND)
            }
        };
        let steps = (needed.ln() / likely.clamp(LEAST_SHARE, MOST_SHARE).ln()).ceil();
        self.share = beyond * needed.powf(steps.recip()) * AFTER_IDLE.powi(self.idle.min(4) as i32);
        // A ridge fit has no features to guess, and its digits cost less than more steps would.
        if objective.problem.penalty.is_ridge {
            self.share = self.share.min(LEAST_SHARE.max(needed));
        }
        self.is_last = steps <= 1.0 && self.idle == 0;
        if let Some(blend) = self.anderson.blend() {
            self.next = Next::StepFrom(blended(objective, &blend, None));
        }
    }
}

/// A small problem is solved until its coefficients' digits have settled too.
fn is_small(objective: Objective) -> bool {
    costs::is_small(objective.problem.loss.features(), objective.problem.loss.outputs())
}

/// The error at which a fit is checked.
fn goal(state: &JobState) -> f64 {
    let goal = MARGIN * state.tol * TIGHTER.powi(state.rounds.saturating_sub(1).min(20) as i32);
    if state.rounds == 0 { goal.max(FIRST_GOAL) } else { goal }
}

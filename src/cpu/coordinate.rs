//! Coordinate descent with Newton steps. Sweeps find out which coefficients are off their kinks and
//! bounds; Newton's method then solves for those, however correlated they are.

use super::cache::Cache;
use super::cholesky::Factor;
use super::extrapolation::Extrapolation;
use super::newton::{NewtonStep, diagonal_shift, newton_step};
use super::subproblem::Subproblem;
use crate::backend::{Iterate, Job, Momentum, WorkingSet};
use crate::matrix::Selection;

/// The share of the tolerance that a subproblem is solved to, which leaves room for rounding.
const MARGIN: f64 = 0.7;

/// A working set this small costs next to nothing, so it is solved this much more exactly.
const SMALL: usize = 64;
const POLISH: f64 = 1e-4;

/// While features are missing from the working set, the error need only fall by this factor.
const PARTIAL: f64 = 1e-2;

/// How far Newton's equations are solved while coefficients still join and leave them.
const ROUGH: f64 = 0.05;

/// A round ends after reading about this many values, after so many iterations, or after so many
/// cycles without progress.
const ROUND_WORK: usize = 2_000_000_000;
const MOST_ITERATIONS: usize = 1024;
const PATIENCE: usize = 12;

/// What a path keeps from one round to the next.
#[derive(Default)]
pub(super) struct Workspace {
    pub cache: Cache,
    factor: Factor,
    extrapolation: Extrapolation,
}

/// Solves a path's jobs one after the other, each new one from where the last ended.
pub(super) fn coordinate_descent(
    jobs: &[Job],
    wanted: &WorkingSet,
    workspace: &mut Workspace,
    memory: usize,
) -> Vec<Iterate> {
    let hessian = workspace.cache.cover(jobs[0].model.design, &wanted.features, memory);
    workspace.factor.follow(hessian.features);
    let mut at = Subproblem::new(hessian, &jobs[0]);
    let mut iterates = Vec::new();
    for (index, job) in jobs.iter().enumerate() {
        match index {
            0 => {}
            _ if job.state.rounds == 0 => at.take_penalty(job),
            _ => at = Subproblem::new(hessian, job),
        }
        // A job that keeps failing its check needs more accuracy than the subproblem shows.
        let failures = job.state.rounds.saturating_sub(1).min(20);
        let mut goal = MARGIN * job.state.tol * 0.3_f64.powi(failures as i32);
        goal *= if at.len() <= SMALL { POLISH } else { 1.0 };
        if !wanted.complete && jobs.len() == 1 {
            goal = goal.max(PARTIAL * job.error.min(PARTIAL));
        }
        let is_predicted =
            job.state.rounds == 0 && workspace.extrapolation.extend(&mut at, job.lambda);
        let aim = Aim { goal, is_predicted, must_sweep: !wanted.complete };
        let iterations = solve(&mut at, &mut workspace.factor, job, aim);
        let point = at.point_of(&at.values);
        workspace.extrapolation.record(job.lambda, &point);
        iterates.push(Iterate { point, iterations, momentum: Momentum::default() });
    }
    iterates
}

struct Aim {
    goal: f64,
    /// A prediction stands in for the first Newton step.
    is_predicted: bool,
    /// Where many features wait outside, those inside may add little to the error. They still have
    /// to enter, or the next working set would be the same.
    must_sweep: bool,
}

/// Returns the number of sweeps and Newton steps.
fn solve(at: &mut Subproblem, factor: &mut Factor, job: &Job, aim: Aim) -> usize {
    let Aim { goal, is_predicted, mut must_sweep } = aim;
    let products = ROUND_WORK / (at.len() * at.hessian.column_cost() + 1);
    let most = job.state.iterations_left.min(MOST_ITERATIONS);
    let last_step = factor.steps + products;
    let (mut iterations, mut best, mut idle) = (0, f64::INFINITY, 0);
    let mut accuracy = ROUGH;
    while iterations < most && (iterations < PATIENCE || iterations + factor.steps < last_step) {
        let outcome = match iterations {
            0 if is_predicted => NewtonStep::Taken,
            _ => newton_step(at, factor, accuracy),
        };
        if outcome != NewtonStep::Nothing {
            iterations += 1;
        }
        if outcome == NewtonStep::Blocked {
            continue;
        }
        let gradients = at.gradients(Selection::all(at.len()));
        let error = at.error(job, &gradients);
        let is_solved = error <= goal && iterations > 0 && !must_sweep;
        if is_solved || idle >= PATIENCE || iterations == most {
            break;
        }
        let is_closer = error < 0.9 * best;
        let sweep = if is_closer && outcome == NewtonStep::Taken {
            sweep(at, violating(at, &gradients))
        } else {
            sweep(at, 0..at.len())
        };
        (iterations, must_sweep) = (iterations + 1, false);
        let moved = sweep.gain > f64::EPSILON * job.scale;
        if is_closer || moved {
            idle = 0;
        } else if error <= job.state.tol {
            idle = PATIENCE;
        } else {
            idle += 1;
        }
        best = best.min(error);
        accuracy = if sweep.changes > 0 { ROUGH } else { (0.3 * goal / error).clamp(1e-8, ROUGH) };
    }
    iterations
}

/// The coefficients that want to move, apart from those that Newton's steps solve for exactly.
fn violating(at: &Subproblem, gradients: &[f64]) -> Vec<usize> {
    let violates = |&place: &usize| {
        let term = &at.terms[place];
        let is_solved = || term.is_quadratic() && diagonal_shift(at, place).is_some();
        !(term.is_inactive(at.values[place], gradients[place]) || is_solved())
    };
    (0..at.len()).filter(violates).collect()
}

struct Sweep {
    /// A lower bound on how much the objective fell.
    gain: f64,
    /// Coefficients that moved to another piece of their penalty.
    changes: usize,
}

/// Minimises over each of some coefficients in turn.
fn sweep(at: &mut Subproblem, places: impl IntoIterator<Item = usize>) -> Sweep {
    let mut sweep = Sweep { gain: 0.0, changes: 0 };
    for place in places {
        let (term, value, variance) = (at.terms[place], at.values[place], at.variance[place]);
        if variance == 0.0 {
            continue;
        }
        let step = 0.5 / variance;
        let next = term.prox(value - step * at.gradient(place), step);
        if next != value {
            at.hessian.add(place, next - value, &mut at.product);
            at.values[place] = next;
            sweep.gain += variance * (next - value) * (next - value);
            if term.smooth_piece(next) != term.smooth_piece(value) {
                sweep.changes += 1;
            }
        }
    }
    sweep
}
